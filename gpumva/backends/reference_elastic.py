"""kernels/elastic.cu in NumPy."""

import numpy as np

from gpumva.backends.base import ElasticShots

_DERIVATIVE = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)
_MIDPOINT = np.array([-5, 49, -245, 1225, 1225, -245, 49, -5]) / 2048


class ReferenceElastic:
    """Part of `ReferenceKernels`."""

    def elastic_shots(self, shots: ElasticShots) -> np.ndarray:
        (_, nz, nx), top = shots.medium.shape, shots.top
        first, end = 4 * nx, (nz - 4) * nx
        p, lame, shear, sponge, light_x, light_z = shots.medium.reshape(6, -1)[:, first:end]

        def staggered(field: np.ndarray, stride: int, backward: bool = False) -> np.ndarray:
            def at(n: int) -> np.ndarray:
                return field[first + (n - backward) * stride : end + (n - backward) * stride]

            return np.sum([weight * (at(n + 1) - at(-n)) for n, weight in enumerate(_DERIVATIVE)], axis=0)

        def advance(field: np.ndarray, change: np.ndarray) -> None:
            field[first:end] = ((field[first:end] + change) * sponge + 1e-18) - 1e-18

        records = np.zeros(shots.records_shape, shots.medium.dtype)
        for source, record in zip(shots.sources, records, strict=True):
            fields = np.zeros((5, nz, nx), shots.medium.dtype)
            vx, vz, xx, zz, xz = fields.reshape(5, -1)
            for step, push in enumerate(shots.wavelet, start=-shots.lead):
                advance(vx, light_x * (staggered(xx, 1) + staggered(xz, nx, True)))
                advance(vz, light_z * (staggered(xz, 1, True) + staggered(zz, nx)))
                if step >= 0 and step % shots.every == 0:
                    record[step // shots.every] = _MIDPOINT @ fields[1, top - 4 : top + 4], fields[0, top]
                along, down = staggered(vx, 1, True), staggered(vz, nx, True)
                advance(xx, p * along + lame * down)
                advance(zz, lame * along + p * down)
                advance(xz, shear * (staggered(vx, nx) + staggered(vz, 1)))
                fields[2:4, top] += push * source
        return records
