"""kernels/reflections_3d.cu in NumPy. A lateral pair is the complex number x + iy."""

from typing import NamedTuple

import numpy as np

from gpumva.backends.base import RayPaths, RayVolume
from gpumva.backends.reference_rays import LEAST_COSINE, under_ground
from gpumva.core.ground import RECEIVERS, SOURCES

_NEWTON_STEPS, _REFLECTION_STEPS, _STEEPEST_START = 6, 3, 2.0


class _Arrival(NamedTuple):
    place: np.ndarray
    time: np.ndarray
    cosine: np.ndarray
    across: np.ndarray  # the derivatives of the place by p
    along: np.ndarray


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b.conj()).real


def _no_longer_than(most: float, a: np.ndarray) -> np.ndarray:
    return a * np.minimum(1, most / (abs(a) + 1e-10))


def _cells(volume: RayVolume, place: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row and the column, and the shares of the next ones."""
    ny, nx = volume.medium.shape[2:4]
    row, far = np.divmod((place.imag / volume.y_step).clip(0, ny - 1.001), 1)
    column, right = np.divmod((place.real / volume.x_step).clip(0, nx - 1.001), 1)
    return row.astype(int), column.astype(int), far, right


def _interpolated(volume: RayVolume, level: np.ndarray | int, place: np.ndarray) -> np.ndarray:
    """(field, ray, 4)."""
    row, column, far, right = _cells(volume, place)
    corners = ((dy, dx, a * b) for dy, a in enumerate((1 - far, far)) for dx, b in enumerate((1 - right, right)))
    return np.sum([share[:, None] * volume.medium[:, level, row + dy, column + dx] for dy, dx, share in corners], 0)


def _ground(volume: RayVolume, side: int, place: np.ndarray) -> np.ndarray:
    return _interpolated(volume, side, place)[0, :, 3]


def _read(volume: RayVolume, level: np.ndarray | int, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each field, and its slope."""
    at, (ny, nx) = _interpolated(volume, level, place), volume.medium.shape[2:4]
    in_y = (place.imag >= 0) & (place.imag <= (ny - 1) * volume.y_step)
    in_x = (place.real >= 0) & (place.real <= (nx - 1) * volume.x_step)
    return at[..., 0], at[..., 2] * in_x + 1j * at[..., 1] * in_y


def _rates(volume: RayVolume, level: int, place: np.ndarray, p: np.ndarray, field: int) -> tuple[np.ndarray, ...]:
    """q, which is 0 where a ray has ended; the move of its place for a unit p; that of p; and dq by the `field`."""
    (s, *shape), (s_slope, *slopes) = _read(volume, level, place)
    (a, b), (a_slope, b_slope), p2 = shape or (1, 0), slopes or (0, 0), abs(p) ** 2
    b, b_slope = b / s**2, (b_slope - 2 * b * s_slope / s) / s**2
    below, floor = np.maximum(1 - b * p2, 1e-3), (LEAST_COSINE * s) ** 2
    whole = (s**2 - a * p2) / below
    q = np.sqrt(f := np.maximum(whole, floor))
    by_field = (s - f * b * p2 / s, p2 * (f / s**2 - 1), -p2 * f / s**2)[field]
    rates = a - b * f, s * s_slope + p2 * (b_slope * f - a_slope) / 2, by_field
    return q * (whole > floor), *(each / below / q for each in rates)


def _climb(
    volume: RayVolume,
    side: int,
    depth: np.ndarray,
    place: np.ndarray,
    p: np.ndarray,
    cosine: np.ndarray,
    kept: tuple = (),
) -> _Arrival:
    """`kept` holds two arrays (slab, ray) and a field. They get the derivative of the time by that, and the place."""
    time = across = along = 0 * depth
    field, cosine = kept[2] if kept else 0, cosine * (depth >= _ground(volume, side, place))
    for z in reversed(range(min(int(depth.max(initial=0) / volume.dz) + 1, volume.medium.shape[1]))):
        thickness = (depth - z * volume.dz).clip(0, volume.dz) * (cosine > 0)
        q, reach, pull, _ = _rates(volume, z, place, p, field)
        if z * volume.dz < volume.deepest:
            here, there = (_ground(volume, side, at) for at in (place, place + thickness * reach * p))
            free = under_ground(z * volume.dz + thickness, thickness, here, there)
            depth, thickness = np.where(free < thickness, 0, depth), free
        middle, midway = (start + thickness * (q > 0) / 2 * rate for start, rate in ((place, reach * p), (p, pull)))
        q, reach, pull, by_field = _rates(volume, z, middle, midway, field)
        h, here = thickness * (q > 0), q / np.sqrt(q**2 + abs(midway) ** 2 + 1e-30)
        place, p, time = place + h * reach * midway, p + h * pull, time + h * (q + reach * abs(midway) ** 2)
        across, along = across + h * reach, along + h * reach / (here**2 + 1e-6)
        cosine = np.where(thickness > 0, np.minimum(cosine, here), cosine)
        if kept:
            kept[0][z], kept[1][z] = h * by_field, middle
    return _Arrival(place, time, cosine, across, along)


class ReferenceRays3D:
    """Part of `ReferenceKernels`."""

    def reflect_rays_3d(self, volume: RayVolume, given: np.ndarray) -> np.ndarray:
        z, (place, slope, wanted) = given[0], given[2::2] + 1j * given[1::2]
        s, *shape = _read(volume, (z / volume.dz - 1e-3).clip(0, volume.medium.shape[1] - 1).astype(int), place)[0]
        a, b = shape or (1, 0)

        def slowness(sine2: np.ndarray) -> np.ndarray:
            half = (1 + (a - 1) * sine2) / 2
            return s / np.sqrt(half + np.sqrt(half**2 - b * sine2 * (1 - sine2)))

        height = (z - _ground(volume, SOURCES, wanted)).clip(0) + 1e-3
        tangent, good = _no_longer_than(_STEEPEST_START, (wanted - place) / height), 0 * place
        for _ in range(_NEWTON_STEPS + 1):
            t2 = abs(tangent) ** 2
            q_down = (s_down := slowness(t2 / (1 + t2))) / np.sqrt(1 + t2)
            source = _climb(volume, SOURCES, z, place, p_down := q_down * tangent, 1 + 0 * z)
            across, along = (1 / (each * q_down + 1e-3) for each in (source.across, source.along / (1 + t2)))
            miss, arrived = wanted - source.place, source.cosine > 0
            change = across * miss + (along - across) * _dot(tangent, miss) / (t2 + 1e-12) * tangent
            good = np.where(arrived, tangent, good)
            tangent = (good + tangent) / 2 + arrived * _no_longer_than(1, change)
        upright, s_up = (1 + abs(slope) ** 2) ** -0.5, s_down
        normal = upright * (q_down + _dot(slope, p_down))
        for _ in range(_REFLECTION_STEPS if shape else 1):
            both = upright * (normal + np.sqrt((s_up**2 - s_down**2 + normal**2).clip(0)))
            q_up, p_up = both - q_down, both * slope - p_down
            s_up = slowness(abs(p_up) ** 2 / (abs(p_up) ** 2 + q_up**2 + 1e-30))
        receiver = _climb(volume, RECEIVERS, z, place, p_up, source.cosine * (np.minimum(normal, q_up) > 0))
        pairs = (part for each in (source.place, p_down, receiver.place, p_up) for part in (each.imag, each.real))
        whole = normal / s_down, source.time + receiver.time, receiver.cosine, q_down + q_up
        return np.array([*whole, *pairs], given.dtype)

    def keep_paths_3d(
        self, volume: RayVolume, side: int, origin: np.ndarray, paths: RayPaths, merged: int, field: int
    ) -> None:
        (nz, ny, nx), counts = volume.medium.shape[1:4], np.diff(paths.starts) // 2
        times = np.zeros((-(-nz // merged) * merged, len(counts)))
        middles, (place, p) = times + 0j, origin[2::2] + 1j * origin[1::2]
        _climb(volume, side, origin[0], place, p, 1 + 0 * origin[0], (times, middles, field))
        time, size, moment = (
            each.reshape(-1, merged, len(counts)).sum(axis=1).T for each in (times, abs(times), abs(times) * middles)
        )
        kept = np.arange(time.shape[1]) < counts[:, None]
        row, column, far, right = (each[:, None] for each in _cells(volume, (moment / (size + 1e-30))[kept]))
        beside = (row + np.arange(2)) % 2
        paths.cells[:] = ((np.nonzero(kept)[1][:, None] * ny + row + beside) * nx + column).ravel()
        shares = time[kept, None] * np.where(beside, far, 1 - far)
        paths.weights[:] = np.stack([shares * (1 - right), shares * right], axis=-1).reshape(-1, 2)
