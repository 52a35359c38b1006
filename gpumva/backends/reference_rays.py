"""kernels/rays.cu, kernels/reflections.cu and kernels/paths.cu in NumPy."""

import numpy as np

from gpumva.backends.base import Aim, RayPaths, RayTable
from gpumva.backends.reference_tracer import Ray, Rising, corners, dot, ground, rates, read
from gpumva.core import Array
from gpumva.core.ground import RECEIVERS, SOURCES

_WIDEST, _HALVINGS, _SNELL, _NEWTON_STEPS, _STEEPEST_START = 1.4, 7, 3, 6, 2.0
_INSET = 1e-3  # cells, as in `RayMedium::within`


def _below_stations(medium: RayTable, stations: np.ndarray, below: np.ndarray, ray: Ray) -> tuple[Ray, np.ndarray]:
    """The fans at the first level `below` their stations, and which rays get there."""
    ray, alive, (_, depths, slopes) = [values.copy() for values in ray], np.ones(ray[2].shape, bool), stations
    for station in np.flatnonzero((below > 0) | (slopes != 0)):
        z, slope = max(below[station] - 1, 0), slopes[station]
        own, part = [values[..., station, :] for values in ray], below[station] * medium.dz - depths[station]
        s = read(medium, z, own[0])[0, 0]
        along = own[1] + s * slope
        room = (1 + slope**2) * s**2 - along**2
        own[1] = (along - slope * np.sqrt(room.clip(0))) / (1 + slope**2)
        step = rates(medium, z, rates(medium, z, own).advance(own, part / 2))
        alive[station] = (step.q > 0) & (room[0] > 0)
        for values, new in zip(ray, step.advance(own, part), strict=True):
            values[..., station, :] = new
    return ray, alive


def _slowness(medium: RayTable, z: np.ndarray, x: np.ndarray, sine2: np.ndarray) -> np.ndarray:
    """Of plane waves, by the squared sine of their angle, where rays that rise from these points begin."""
    s, *shape = read(medium, (z / medium.dz - 1e-3).clip(0, medium.shape[0] - 1).astype(int), x, _INSET)[0]
    a, b = shape or (1, 0)
    half = (1 + (a - 1) * sine2) / 2
    return s / np.sqrt(half + np.sqrt(half**2 - b * sine2 * (1 - sine2)))


def _reflected(down: RayTable, up: RayTable, up_first: float, given: np.ndarray, angle: np.ndarray) -> np.ndarray:
    z, x, dip = given[0], given[1:2], given[2]
    s_down, reflected = _slowness(down, z, x, np.sin(dip - angle) ** 2), angle
    for _ in range(_SNELL if up.is_vti else 1):
        s_up = _slowness(up, z, x - up_first, np.sin(dip + reflected) ** 2)
        reflected = np.arcsin((s_down / s_up * np.sin(angle)).clip(-1, 1))
    tilts = np.clip([dip - angle, dip + reflected], -np.pi / 2, np.pi / 2)
    p, q = np.array([s_down, s_up]) * [np.sin(tilts), np.cos(tilts)]
    legs = Rising(down, SOURCES, z, x, p[:1]).arrived(), Rising(up, RECEIVERS, z, x - up_first, p[1:]).arrived()
    s, r = ((leg.x[0] + first, leg.time, leg.p[0], leg.cosine) for leg, first in zip(legs, (0, up_first), strict=True))
    whole = angle, r[0] - s[0], (r[0] + s[0]) / 2, s[1] + r[1], np.minimum(s[3], r[3]), q.sum(axis=0)
    return np.array([*whole, *s, p[0], *r, p[1]])


def _no_longer_than(most: float, a: np.ndarray) -> np.ndarray:
    return a * np.minimum(1, most / np.sqrt(dot(a, a) + 1e-20))


def _ray_of_segment(paths: RayPaths) -> np.ndarray:
    return np.repeat(np.arange(len(paths.starts) - 1), np.diff(paths.starts))


class ReferenceRays:
    """Part of `ReferenceKernels`."""

    def trace_rays(self, medium: RayTable, stations: Array, p: Array, spread: float, rows: int) -> tuple[Array, Array]:
        """The fans of kernels/rays.cu, and their positions, which are NaN below the end of a ray."""
        x, p = np.meshgrid(stations[0], p, indexing="ij")
        ray, root = [x[None], p[None], 0 * x, 1 + 0j * x[None], 1j * spread + 0 * x[None]], 1 + 0j * x
        table = np.zeros((*x.shape, rows, 8), medium.values.dtype)
        position = np.full(table.shape[:3], np.nan, table.dtype)
        below = (stations[1] / medium.dz + 0.999).astype(int).clip(0, medium.shape[0])
        ray, going = _below_stations(medium, stations, below, ray)
        for z in range(medium.shape[0]):
            step, waiting = rates(medium, z, ray), z < below[:, None]
            alive = going & ~waiting & (step.q > 0)
            (x,), (p,), time, (big_q,), (big_p,) = ray
            m, either = big_p / big_q, big_q**-0.5
            root = np.where((either * root.conj()).real < 0, -either, either)
            row = np.stack([x, time, p, step.q, m.real, m.imag, root.real, root.imag], axis=-1)
            table[alive, z], position[alive, z] = row[alive], x[alive]
            step = rates(medium, z, step.advance(ray, 0.5 * medium.dz * alive))
            ray, going = step.advance(ray, medium.dz * alive), np.where(waiting, going, alive & (step.q > 0))
        return table, position

    def reflect_rays(self, down: RayTable, up: RayTable, up_first: float, aim: Aim, given: np.ndarray) -> np.ndarray:
        """(17, rays) from (4, rays) on a line, as kernels/reflections.cu lists them."""
        wanted = given[3]

        def at(angle: np.ndarray) -> np.ndarray:
            found = _reflected(down, up, up_first, given, angle)
            later = (wanted - found[1]) * (found[13] - found[8]) / 2 if aim == Aim.OFFSET else 0
            return np.vstack([found, found[3] + later]).astype(given.dtype)

        if aim == Aim.ANGLE:
            return at(wanted)

        def missed(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = _reflected(down, up, up_first, given, angle)
            return (found[1] if aim == Aim.OFFSET else -found[8]) - wanted, found[4] > 0

        inner_excess = missed(inner := 0 * wanted)[0]
        side = np.where(inner_excess > 0, -1, 1).astype(given.dtype)
        outer_excess = side * 1e30
        for halving in range(1, _HALVINGS + 1):
            excess, arrived = missed(trial := inner + side * (_WIDEST / 2**halving))
            excess = np.where(arrived, excess, side * 1e30)
            short = side * excess < 0
            inner, inner_excess = np.where(short, trial, inner), np.where(short, excess, inner_excess)
            outer_excess = np.where(short, outer_excess, excess)
        share = abs(inner_excess) / (abs(inner_excess) + abs(outer_excess) + 1e-30)
        return at(inner + side * share * (_WIDEST / 2**_HALVINGS))

    def aim_at_sources(self, medium: RayTable, given: np.ndarray) -> np.ndarray:
        """(4 + 4 axes, rays) from (1 + 3 axes, rays), as kernels/reflections.cu lists them."""
        z, (x, slope, wanted) = given[0], np.split(given[1:], 3)
        height = (z - ground(medium, SOURCES, wanted)).clip(0) + 1e-3
        tangent, good = _no_longer_than(_STEEPEST_START, (wanted - x) / height), 0 * x
        for _ in range(_NEWTON_STEPS + 1):
            t2 = dot(tangent, tangent)
            q_down = (s_down := _slowness(medium, z, x, t2 / (1 + t2))) / np.sqrt(1 + t2)
            source = Rising(medium, SOURCES, z, x, p_down := q_down * tangent).arrived()
            across, along = (1 / (each * q_down + 1e-3) for each in (source.across, source.along / (1 + t2)))
            miss, arrived = wanted - source.x, source.cosine > 0
            change = across * miss + (along - across) * dot(tangent, miss) / (t2 + 1e-12) * tangent
            good = np.where(arrived, tangent, good)
            tangent = (good + tangent) / 2 + arrived * _no_longer_than(1, change)
        upright, s_up = (1 + dot(slope, slope)) ** -0.5, s_down
        normal = upright * (q_down + dot(slope, p_down))
        for _ in range(_SNELL if medium.is_vti else 1):
            both = upright * (normal + np.sqrt((s_up**2 - s_down**2 + normal**2).clip(0)))
            q_up, p_up = both - q_down, both * slope - p_down
            s_up = _slowness(medium, z, x, dot(p_up, p_up) / (dot(p_up, p_up) + q_up**2 + 1e-30))
        receiver = Rising(medium, RECEIVERS, z, x, p_up)
        receiver.cosine *= source.cosine * (np.minimum(normal, q_up) > 0)
        whole = normal / s_down, source.time + receiver.arrived().time, receiver.cosine, q_down + q_up
        return np.array([*whole, *source.x, *p_down, *receiver.x, *p_up], given.dtype)

    def keep_paths(self, medium: RayTable, side: int, origin: Array, paths: RayPaths, merged: int, field: int) -> None:
        """Fills the `paths` of rays from `origin` to the ground of a `side`, as kernels/paths.cu describes."""
        (nz, *lateral), (x, p) = medium.shape, np.split(origin[1:], 2)
        levels, rows = -(-nz // merged), 2 ** (len(x) - 1)
        sums = np.zeros((2 + len(x), origin.shape[1], levels))  # of the times, their sizes, and the moments of those
        for z, time, middle in Rising(medium, side, origin[0], x, p).crossings(field):
            sums[..., z // merged] += [time, abs(time), *(abs(time) * middle)]
        kept = np.arange(levels) < np.diff(paths.starts)[:, None] // rows
        sums = sums[:, kept]
        cells, shares = (each.T.reshape(-1, rows, 2) for each in corners(medium, sums[2:] / (sums[1] + 1e-300), _INSET))
        even_first = np.arange(len(cells))[:, None], (cells[:, :, 0] // lateral[-1] % 2).argsort(axis=1)
        paths.cells[:] = (np.nonzero(kept)[1][:, None] * np.prod(lateral) + cells[even_first][..., 0]).ravel()
        paths.weights[:] = (sums[0, :, None, None] * shares[even_first]).reshape(-1, 2)

    def integrate_paths(self, paths: RayPaths, change: np.ndarray) -> np.ndarray:
        values = (paths.weights * change.ravel()[paths.cells[:, None] + [0, 1]]).sum(axis=1)
        return np.bincount(_ray_of_segment(paths), values, len(paths.starts) - 1).astype(change.dtype)

    def spread_paths(self, paths: RayPaths, times: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        cells, values = paths.cells[:, None] + [0, 1], paths.weights * times[_ray_of_segment(paths), None]
        return np.bincount(cells.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape).astype(times.dtype)
