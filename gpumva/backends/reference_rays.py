"""kernels/rays.cu and kernels/reflections.cu in NumPy."""

import numpy as np

from gpumva.backends.base import Aim, RayFans, RayPaths, RayRock
from gpumva.core import Anisotropy

LEAST_COSINE = 0.15
_WIDEST, _HALVINGS, _SNELL = 1.4, 7, 3

_Ray = list[np.ndarray]  # x, p, time and, if it is traced dynamically, Q and P


def _joined(rays: RayFans | RayRock) -> np.ndarray:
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
    q = np.sqrt(f := np.maximum(whole, (LEAST_COSINE * s) ** 2))
    q_p, q_x = p * (b * f - a) / below / q, (s * s_x + p**2 * (b_x * f - a_x) / 2) / below / q
    rates = [-q_p, q_x, q - p * q_p]
    if paraxial:
        q_pp = ((b * f - a + 4 * b * p * q * q_p) / below - q_p**2) / q
        q_xp = (p * (b_x * f - a_x + 2 * b * q * q_x + b_x * p * q * q_p) / below - q_p * q_x) / q
        q_xx = ((s_x**2 + s * s_xx + 2 * b_x * p**2 * q * q_x) / below - q_x**2) / q
        rates += [-q_pp * paraxial[1] - q_xp * paraxial[0], q_xp * paraxial[1] + q_xx * paraxial[0]]
    by_fields = s - f * b * p**2 / s, p**2 * (f / s**2 - 1), -(p**2) * f / s**2
    return rates, q * (whole > (LEAST_COSINE * s) ** 2), [each / below / q for each in by_fields]


def _rates(slab: np.ndarray, columns: np.ndarray, ray: _Ray) -> tuple[_Ray, np.ndarray]:
    """The derivatives of `ray` by depth; and q, which is 0 where the ray has ended."""
    if slab.shape[1] > 4:
        return _in_vti(slab, columns, ray)[:2]
    x, p, _, *paraxial = ray
    s, s_x = np.interp(x, columns, slab[:, 0]), np.interp(x, columns, slab[:, 1], left=0, right=0)
    q = np.sqrt(np.maximum(s**2 - p**2, (LEAST_COSINE * s) ** 2))
    rates = [p / q, s * s_x / q, s**2 / q]
    if paraxial:
        big_q, big_p = paraxial
        s_xx = np.interp(x, columns, slab[:, 2], left=0, right=0)
        shear, focus = p * s * s_x / q**3, (s_x**2 + s * s_xx - (s * s_x / q) ** 2) / q
        rates += [s**2 / q**3 * big_p - shear * big_q, shear * big_p + focus * big_q]
    return rates, q * (s**2 - p**2 > (LEAST_COSINE * s) ** 2)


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


def under_ground(depth: np.ndarray, h: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """How much of the next `h` metres a ray at `depth` can rise, under ground that goes from `here` to `there`."""
    room, closing = (depth - here).clip(0), h + there - here
    return np.where(room < closing, h * room / closing.clip(1e-30), h * (room > 0))


def _under_ground(slab: np.ndarray, columns: np.ndarray, ray: _Ray, depth: np.ndarray, h: np.ndarray) -> np.ndarray:
    here, there = (np.interp(x, columns, slab[:, 3]) for x in (ray[0], ray[0] + h * _rates(slab, columns, ray)[0][0]))
    return under_ground(depth, h, here, there)


def _climb(rock: RayRock, depth: np.ndarray, x: np.ndarray, p: np.ndarray, kept: tuple = ()) -> list[np.ndarray]:
    """x, time, p and the least cosine, at the ground.

    `kept` holds two arrays (slab, ray) and a field. They get the derivative of the time by that, and the mean x.
    """
    nz, nx, _ = rock.medium.shape
    columns, medium = rock.first + rock.step * np.arange(nx), _joined(rock)
    ray, cosine = [x, p, 0 * x], np.ones(x.shape)
    if rock.deepest > 0:
        cosine *= depth >= np.interp(x, columns, rock.medium[0, :, 3])
    for z in reversed(range(min(int(depth.max(initial=0) / rock.dz) + 1, nz))):
        h = (depth - z * rock.dz).clip(0, rock.dz) * (cosine > 0)
        if z * rock.dz < rock.deepest:
            free = _under_ground(rock.medium[z], columns, ray, z * rock.dz + h, h)
            depth, h = depth * (free >= h), free
        rates, q = _rates(medium[z], columns, ray)
        midway = _advanced(ray, rates, 0.5 * h * (q > 0))
        rates, q = _rates(medium[z], columns, midway)
        ray = _advanced(ray, rates, h * (q > 0))
        here = q / np.sqrt(q**2 + midway[1] ** 2 + 1e-30)
        cosine = np.where(h > 0, np.minimum(cosine, here), cosine)
        if kept:
            times, middles, field = kept
            rate = 1 / here.clip(LEAST_COSINE)
            if rock.anisotropy is not None:
                rate = _in_vti(medium[z], columns, midway)[2][field]
            times[z], middles[z] = h * rate * (here > 0), midway[0] - rock.first
    return [ray[0], ray[2], ray[1], cosine]


def _slowness(rock: RayRock, z: np.ndarray, x: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Of plane waves at this `angle`, where a ray that rises from these points begins."""
    medium = _joined(rock)
    slab = (z / rock.dz - 1e-3).clip(0, len(medium) - 1).astype(int)
    column, share = np.divmod(((x - rock.first) / rock.step).clip(0, medium.shape[1] - 1.001), 1)
    left, right = (medium[slab, column.astype(int) + side].T for side in (0, 1))
    at = left + share * (right - left)
    if rock.anisotropy is None:
        return at[0]
    return at[0] * Anisotropy((at[4] - 1) / 2, (at[4] - at[6] - 1) / 2).slowness(np, angle)


def _reflected(
    down: RayRock, up: RayRock, z: np.ndarray, x: np.ndarray, dip: np.ndarray, angle: np.ndarray
) -> np.ndarray:
    s_down, reflected = _slowness(down, z, x, dip - angle), angle
    for _ in range(1 if up.anisotropy is None else _SNELL):
        s_up = _slowness(up, z, x, dip + reflected)
        reflected = np.arcsin((s_down / s_up * np.sin(angle)).clip(-1, 1))
    tilts = np.clip([dip - angle, dip + reflected], -np.pi / 2, np.pi / 2)
    p, q = np.array([s_down, s_up]) * [np.sin(tilts), np.cos(tilts)]
    s, r = _climb(down, z, x, p[0]), _climb(up, z, x, p[1])
    whole = angle, r[0] - s[0], (r[0] + s[0]) / 2, s[1] + r[1], np.minimum(s[3], r[3]), q.sum(axis=0)
    return np.array([*whole, *s, p[0], *r, p[1]])


def _ray_of_segment(paths: RayPaths) -> np.ndarray:
    return np.repeat(np.arange(len(paths.starts) - 1), np.diff(paths.starts))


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

    def reflect_rays(self, down: RayRock, up: RayRock, aim: Aim, given: np.ndarray) -> np.ndarray:
        z, x, dip, wanted = given

        def at(angle: np.ndarray) -> np.ndarray:
            found = _reflected(down, up, z, x, dip, angle)
            later = (aim == Aim.OFFSET) * (wanted - found[1]) * (found[13] - found[8]) / 2
            return np.vstack([found, found[3] + later]).astype(given.dtype)

        if aim == Aim.ANGLE:
            return at(wanted)

        def missed(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = _reflected(down, up, z, x, dip, angle)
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

    def keep_paths(self, rock: RayRock, origin: np.ndarray, paths: RayPaths, merged: int, field: int) -> None:
        (nz, nx, _), counts = rock.medium.shape, np.diff(paths.starts)
        times, middles = np.zeros((2, -(-nz // merged) * merged, len(counts)))
        _climb(rock, origin[0], origin[1], origin[2], (times, middles, field))
        time, size, moment = (
            each.reshape(-1, merged, len(counts)).sum(axis=1).T for each in (times, abs(times), abs(times) * middles)
        )
        kept = np.arange(time.shape[1]) < counts[:, None]
        column, share = np.divmod((moment / (size * rock.step + 1e-300)).clip(0, nx - 1.001)[kept], 1)
        paths.cells[:] = np.nonzero(kept)[1] * nx + column
        paths.weights[:] = time[kept, None] * np.stack([1 - share, share], axis=1)

    def integrate_paths(self, paths: RayPaths, change: np.ndarray) -> np.ndarray:
        values = (paths.weights * change.ravel()[paths.cells[:, None] + [0, 1]]).sum(axis=1)
        return np.bincount(_ray_of_segment(paths), values, len(paths.starts) - 1).astype(change.dtype)

    def spread_paths(self, paths: RayPaths, times: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        cells, values = paths.cells[:, None] + [0, 1], paths.weights * times[_ray_of_segment(paths), None]
        return np.bincount(cells.ravel(), values.ravel(), shape[0] * shape[1]).reshape(shape).astype(times.dtype)
