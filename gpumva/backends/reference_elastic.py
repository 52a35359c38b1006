"""kernels/elastic.cu in NumPy. Every cell takes part in every step."""

import numpy as np
from scipy import ndimage

from gpumva.backends.reference_acoustic import station_matrix
from gpumva.backends.time_steps import CHANNELS, DERIVATIVES, VX, VZ, XX, XZ, ZZ, ElasticMedium, Patches, Schedule

_HALVES = (1, 0), (0, 1), (0, 0), (0, 0), (1, 1)  # whether each field lies half a cell ahead, along z and along x


def derivative(values: np.ndarray, number: int, weights: np.ndarray, surface: np.ndarray | None) -> np.ndarray:
    """That of `DERIVATIVES`, of `values` whose last axes are z and x. The weights are as in `ElasticMedium`."""
    _, axis, ahead = DERIVATIVES[number]
    slope = ndimage.correlate1d(values, weights, axis - 2, mode="constant", origin=-ahead)
    if surface is not None:
        radius, rows, nx = len(weights) // 2, surface.shape[2], values.shape[-1]
        wider = np.pad(values[..., : rows + radius, :], [(0, 0)] * (values.ndim - 2) + [(radius, radius)] * 2)
        slope[..., :rows, :] = 0
        for tap, own in enumerate(surface[number], ahead):
            z, x = (radius, tap) if axis else (tap, radius)
            slope[..., :rows, :] += own * wider[..., z : z + rows, x : x + nx]
    return slope


class ReferenceElastic:
    """A medium, made ready for shots."""

    def __init__(self, medium: ElasticMedium) -> None:
        self._medium, self._dtype = medium, medium.coefficients.dtype.type
        down, along = (layer.astype(self._dtype) for layer in medium.layers)
        self._layers = down[..., None], along
        self._sponges = [down[z, 3, :, None] * along[x, 3] for z, x in _HALVES]

    def _derivatives(self, fields: np.ndarray, filters: np.ndarray, first: int) -> list[np.ndarray]:
        """Four of them, stretched in the layers."""
        slopes = []
        for number, (field, axis, ahead) in enumerate(DERIVATIVES[first : first + 4], first):
            slope = derivative(fields[field], number, self._medium.weights, self._medium.surface)
            gain, decay, damping, _ = self._layers[axis][ahead]
            output = filters[number] + gain * slope
            filters[number] = decay * output + gain * slope
            slopes.append(slope - damping * output)
        return slopes

    def _add(self, fields: np.ndarray, field: int, change: np.ndarray) -> None:
        medium = self._medium
        if field >= XX and medium.loss is not None:
            for relaxed, (speed, weight) in zip(fields[field + 3 :: 3], medium.relaxations.tolist(), strict=True):
                change -= medium.loss[int(field == XZ)] * weight * (fields[field] - relaxed)
                relaxed += speed * (fields[field] - relaxed)
        fields[field] = (fields[field] + change) * self._sponges[field]

    def records(
        self, senders: Patches, listeners: Patches, schedule: Schedule, steps: range, signals: np.ndarray, threads: int
    ) -> np.ndarray:
        """What a batch of shots records from rest, in those `steps`. Both it and the `signals` are (step, station).

        A force and the pressure belong to the start of a step, and a volume and the velocities to its middle. So many
        `threads` share the work.
        """
        medium, shots = self._medium, len(schedule.first)
        at_vz, at_vx, c11, c33, c13, c55 = medium.coefficients
        shape = shots * len(CHANNELS), *c11.shape
        send, listen = (station_matrix(each, shape, self._dtype) for each in (senders, listeners))
        fields, filters = (np.zeros((n, shots, *c11.shape), self._dtype) for n in (5 + 3 * len(medium.relaxations), 8))
        records = np.zeros((schedule.steps, len(listeners.shot)), self._dtype)
        for step in steps:
            down, right, volume = (signals[step] @ send).reshape(shots, -1, *c11.shape).swapaxes(0, 1)
            xx_x, zz_z, xz_x, xz_z = self._derivatives(fields, filters, 4)
            self._add(fields, VZ, at_vz * (zz_z + xz_x + down))
            self._add(fields, VX, at_vx * (xx_x + xz_z + right))
            records[step] = listen @ np.stack([fields[VZ], fields[VX], -(fields[XX] + fields[ZZ]) / 2], axis=1).ravel()
            vx_x, vz_z, vz_x, vx_z = self._derivatives(fields, filters, 0)
            vx_x, vz_z = vx_x - volume / 2, vz_z - volume / 2
            self._add(fields, XX, c11 * vx_x + c13 * vz_z)
            self._add(fields, ZZ, c13 * vx_x + c33 * vz_z)
            self._add(fields, XZ, c55 * (vz_x + vx_z))
        return records
