"""kernels/rays.cu in NumPy."""

import numpy as np

from gpumva.backends.base import RayFans, RayPaths, RisingRays

_LEAST_COSINE = 0.15

_Ray = list[np.ndarray]  # x, p, time and, if it is traced dynamically, Q and P


def _joined(rays: RayFans | RisingRays) -> np.ndarray:
    """The medium, with any anisotropy after it."""
    return rays.medium if rays.anisotropy is None else np.concatenate([rays.medium, rays.anisotropy], axis=2)


def _in_vti(slab: np.ndarray, columns: np.ndarray, ray: _Ray) -> tuple[_Ray, np.ndarray, list[np.ndarray]]:
    """As `_rates`; and the derivatives of q by slowness, epsilon and delta."""
    x, p, _, *paraxial = ray
    s, a, b = (np.interp(x, columns, slab[:, index]) for index in (0, 4, 6))
    s_x, s_xx, a_x, b_x = (np.interp(x, columns, slab[:, index], left=0, right=0) for index in (1, 2, 5, 7))
    b, b_x = b / s**2, (b_x - 2 * b * s_x / s) / s**2
    below = np.maximum(1 - b * p**2, 1e-3)
    whole = (s**2 - a * p**2) / below
    q = np.sqrt(f := np.maximum(whole, (_LEAST_COSINE * s) ** 2))
    q_p, q_x = p * (b * f - a) / below / q, (s * s_x + p**2 * (b_x * f - a_x) / 2) / below / q
    rates = [-q_p, q_x, q - p * q_p]
    if paraxial:
        q_pp = ((b * f - a + 4 * b * p * q * q_p) / below - q_p**2) / q
        q_xp = (p * (b_x * f - a_x + 2 * b * q * q_x + b_x * p * q * q_p) / below - q_p * q_x) / q
        q_xx = ((s_x**2 + s * s_xx + 2 * b_x * p**2 * q * q_x) / below - q_x**2) / q
        rates += [-q_pp * paraxial[1] - q_xp * paraxial[0], q_xp * paraxial[1] + q_xx * paraxial[0]]
    by_fields = s - f * b * p**2 / s, p**2 * (f / s**2 - 1), -(p**2) * f / s**2
    return rates, q * (whole > (_LEAST_COSINE * s) ** 2), [each / below / q for each in by_fields]


def _rates(slab: np.ndarray, columns: np.ndarray, ray: _Ray) -> tuple[_Ray, np.ndarray]:
    """The derivatives of `ray` by depth; and q, which is 0 where the ray has ended."""
    if slab.shape[1] > 4:
        return _in_vti(slab, columns, ray)[:2]
    x, p, _, *paraxial = ray
    s, s_x = np.interp(x, columns, slab[:, 0]), np.interp(x, columns, slab[:, 1], left=0, right=0)
    q = np.sqrt(np.maximum(s**2 - p**2, (_LEAST_COSINE * s) ** 2))
    rates = [p / q, s * s_x / q, s**2 / q]
    if paraxial:
        big_q, big_p = paraxial
        s_xx = np.interp(x, columns, slab[:, 2], left=0, right=0)
        shear, focus = p * s * s_x / q**3, (s_x**2 + s * s_xx - (s * s_x / q) ** 2) / q
        rates += [s**2 / q**3 * big_p - shear * big_q, shear * big_p + focus * big_q]
    return rates, q * (s**2 - p**2 > (_LEAST_COSINE * s) ** 2)


def _advanced(ray: _Ray, rates: _Ray, h: np.ndarray) -> _Ray:
    return [value + h * rate for value, rate in zip(ray, rates, strict=True)]


def _below_stations(fans: RayFans, columns: np.ndarray, below: np.ndarray, ray: _Ray) -> tuple[_Ray, np.ndarray]:
    """The fans at the first level `below` their stations, and which rays get there."""
    ray, alive = [values.copy() for values in ray], np.ones(ray[0].shape, bool)
    medium = _joined(fans)
    for station in np.flatnonzero((below > 0) | (fans.station_slope != 0)):
        slab, slope = medium[max(below[station] - 1, 0)], fans.station_slope[station]
        own, part = [values[station] for values in ray], below[station] * fans.dz - fans.station_z[station]
        s = np.interp(own[0], columns, slab[:, 0])
        along = own[1] + s * slope
        room = (1 + slope**2) * s**2 - along**2
        own[1] = (along - slope * np.sqrt(room.clip(0))) / (1 + slope**2)
        rates, q = _rates(slab, columns, own)
        rates, q = _rates(slab, columns, _advanced(own, rates, 0.5 * part * (q > 0)))
        alive[station] = (q > 0) & (room > 0)
        for values, new in zip(ray, _advanced(own, rates, part * (q > 0)), strict=True):
            values[station] = new
    return ray, alive


def _under_ground(slab: np.ndarray, columns: np.ndarray, ray: _Ray, depth: np.ndarray, h: np.ndarray) -> np.ndarray:
    """How much of the next `h` metres a ray at `depth` can rise before it meets the ground."""
    here, there = (np.interp(x, columns, slab[:, 3]) for x in (ray[0], ray[0] + h * _rates(slab, columns, ray)[0][0]))
    room, closing = (depth - here).clip(0), h + there - here
    return np.where(room < closing, h * room / closing.clip(1e-30), h * (room > 0))


def _taps(paths: RayPaths) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each segment: its ray, the flat index of the cell on its left, and the weights of that and the next."""
    ray = np.repeat(np.arange(len(paths.starts) - 1), np.diff(paths.starts))
    return ray, paths.path[:, 0].astype(int), paths.path[:, 1:].T


class ReferenceRays:
    """Part of `ReferenceKernels`."""

    def trace_rays(self, fans: RayFans) -> tuple[np.ndarray, np.ndarray]:
        x, p = np.meshgrid(fans.station_x, fans.ray_parameters, indexing="ij")
        ray, root = [x, p, 0 * x, 1 + 0j * x, 1j * fans.spread + 0 * x], 1 + 0j * x
        table = np.zeros((*x.shape, fans.rows, 8), fans.medium.dtype)
        position = np.full(table.shape[:3], np.nan, table.dtype)
        columns = fans.first + fans.step * np.arange(fans.medium.shape[1])
        below = (fans.station_z / fans.dz + 0.999).astype(int).clip(0, len(fans.medium))
        ray, going = _below_stations(fans, columns, below, ray)
        for z, slab in enumerate(_joined(fans)):
            rates, q = _rates(slab, columns, ray)
            waiting = z < below[:, None]
            alive = going & ~waiting & (q > 0)
            m, either = ray[4] / ray[3], ray[3] ** -0.5
            root = np.where((either * root.conj()).real < 0, -either, either)
            row = np.stack([ray[0], ray[2], ray[1], q, m.real, m.imag, root.real, root.imag], axis=-1)
            table[alive, z], position[alive, z] = row[alive], ray[0][alive]
            rates, q = _rates(slab, columns, _advanced(ray, rates, 0.5 * fans.dz * alive))
            alive &= q > 0
            ray, going = _advanced(ray, rates, fans.dz * alive), np.where(waiting, going, alive)
        return table, position

    def climb_rays(self, rays: RisingRays, paths: RayPaths | None = None) -> np.ndarray:
        depth, x, p = rays.origin
        nz, nx, _ = rays.medium.shape
        columns, medium = rays.step * np.arange(nx), _joined(rays)
        ray, cosine = [x, p, 0 * x], np.ones(x.shape)
        if rays.deepest > 0:
            cosine *= depth >= np.interp(x, columns, rays.medium[0, :, 3])
        for z in reversed(range(min(int(depth.max(initial=0) / rays.dz) + 1, nz))):
            h = (depth - z * rays.dz).clip(0, rays.dz) * (cosine > 0)
            if z * rays.dz < rays.deepest:
                free = _under_ground(rays.medium[z], columns, ray, z * rays.dz + h, h)
                depth, h = depth * (free >= h), free
            rates, q = _rates(medium[z], columns, ray)
            midway = _advanced(ray, rates, 0.5 * h * (q > 0))
            rates, q = _rates(medium[z], columns, midway)
            ray = _advanced(ray, rates, h * (q > 0))
            here = q / np.sqrt(q**2 + midway[1] ** 2 + 1e-30)
            cosine = np.where(h > 0, np.minimum(cosine, here), cosine)
            if paths:
                kept = z < np.diff(paths.starts)
                time = h / here.clip(_LEAST_COSINE)
                if rays.anisotropy is not None:
                    time = h * _in_vti(medium[z], columns, midway)[2][paths.field]
                (column, share), time = np.divmod((midway[0] / rays.step).clip(0, nx - 1.001), 1), time * (here > 0)
                segments = z * nx + column, time * (1 - share), time * share
                paths.path[paths.starts[:-1][kept] + z] = np.stack(segments, axis=1)[kept]
        return np.stack([ray[0], ray[2], ray[1], cosine]).astype(rays.medium.dtype)

    def integrate_paths(self, paths: RayPaths, change: np.ndarray) -> np.ndarray:
        ray, cell, (left, right) = _taps(paths)
        values = left * change.ravel()[cell] + right * change.ravel()[cell + 1]
        return np.bincount(ray, values, len(paths.starts) - 1).astype(change.dtype)

    def spread_paths(self, paths: RayPaths, times: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        ray, cell, weights = _taps(paths)
        change = np.bincount(np.r_[cell, cell + 1], (weights * times[ray]).ravel(), shape[0] * shape[1])
        return change.reshape(shape).astype(times.dtype)
