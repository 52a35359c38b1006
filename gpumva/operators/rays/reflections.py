"""Rays from a reflector up to source and receiver, and the reflection tomography that they give."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.base import Aim, RayPaths, RayTable
from gpumva.core import Anisotropy, Array, Axis, Grid, Ground, require_2d
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space, checked_anisotropy
from gpumva.operators.separable import BandedMatrix, Separable, gaussian_windows

MOST_CELLS, MOST_SEGMENTS = 2**24, 2**31 - 1  # the kernels count them in single precision, and in 32 bits


class Leg(NamedTuple):
    """Rays at the ground."""

    x: Array  # metres
    time: Array  # seconds
    p: Array  # the horizontal slowness of the rising ray, in s/m
    cosine: Array  # the least on the way, of the angle from the vertical; 0 if the ray never arrived


def _slab_means(z: Axis, smoothing: float, merged: int, xp: ModuleType = np) -> Array:
    """From the rows of a grid, smoothed, to levels of `merged` slabs."""
    levels = gaussian_windows(z, smoothing, xp=xp)
    rows = xp.arange(-(-z.count // merged) * merged + 1).clip(0, z.count - 1)
    return ((levels[rows[:-1]] + levels[rows[1:]]) / 2).reshape(-1, merged, z.count).mean(axis=1)


@lru_cache(8)
def _to_levels(backend: Backend, grid: Grid, smoothing: tuple[float, float], merged: int) -> Separable:
    lateral = (gaussian_windows(axis, smoothing[1]) for axis in grid.lateral)
    return Separable(backend, grid.shape, (_slab_means(grid.z, smoothing[0], merged), *lateral))


@lru_cache(8)
def _with_derivatives(backend: Backend, x: Axis) -> BandedMatrix:
    """For each column: the value, its two derivatives by x, and a zero."""
    slope = np.gradient(unit := np.eye(x.count), x.step, axis=0)
    table = np.stack([unit, slope, np.gradient(slope, x.step, axis=0), 0 * slope], axis=1)
    return BandedMatrix(backend, table.reshape(-1, x.count))


@lru_cache(8)
def _to_table(backend: Backend, grid: Grid, smoothing: tuple[float, float]) -> Separable:
    """It is made on the device, since beams take a new grid and a new smoothing in each iteration."""
    along_x = _with_derivatives(backend, grid.x).along(0, gaussian_windows(grid.x, smoothing[1], xp=backend.xp))
    others = (gaussian_windows(axis, smoothing[1]) for axis in grid.lateral[:-1])
    return Separable(backend, grid.shape, (_slab_means(grid.z, smoothing[0], 1, backend.xp), *others, along_x))


@lru_cache(8)
def _slope(backend: Backend, axis: Axis) -> BandedMatrix:
    return BandedMatrix(backend, np.gradient(np.eye(axis.count), axis.step, axis=0))


class RayMedium:
    """A slowness model as the ray tracer takes it. kernels/ray.h has the equations.

    Args:
        backend: Where it computes.
        grid: The depths, from 0, and the positions, in metres.
        slowness: In s/m, (z, x) or (z, y, x).
        smoothing: The standard deviations in z and x, in metres, of the Gaussian that it is smoothed with.
        ground: Where rising rays end. By default, at depth 0.
        anisotropy: That of a VTI medium. It is smoothed as the slowness is.
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        slowness: Array,
        smoothing: tuple[float, float],
        ground: Ground | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        if slowness.shape != grid.shape or min(grid.shape) < 2:
            raise InputError(f"slowness has shape {slowness.shape}; it must fill the grid, of {grid.shape}")
        if math.prod(grid.shape) > MOST_CELLS:
            raise InputError(f"rays take at most {MOST_CELLS:,} cells; give the RayMedium a coarser grid")
        self.backend, self.grid, self._smoothing = backend, grid, (float(smoothing[0]), float(smoothing[1]))
        fields = [backend.asarray(slowness)]
        if anisotropy:
            epsilon, delta = checked_anisotropy(backend, anisotropy, grid.shape)
            fields += [1 + 2 * epsilon, 2 * (epsilon - delta)]
        self.one_surface = ground is None or ground.one_surface
        tabulate, deepest = _to_table(backend, grid, self._smoothing).forward, (0.0, 0.0)
        values = backend.xp.stack([tabulate(each) for each in fields]) if anisotropy else tabulate(fields[0])
        values = values.reshape(-1, *grid.shape, 4)
        for number, axis in enumerate(grid.lateral[:-1], 2):
            values[..., number] = _slope(backend, axis).along(number, backend.asarray(values[..., 0]))
        if anisotropy:  # the numbers of its two fields alternate
            values[1:] = values[1:].reshape(2, -1, 2, 2).transpose(2, 1, 3, 0).reshape(2, *grid.shape, 4)
        if ground:
            depths = ground.depths(*grid.places)
            values[0, :2, ..., 3], deepest = backend.asarray(depths), (depths[SOURCES].max(), depths[RECEIVERS].max())
        self.table = values[0]
        self.tables = RayTable(values, grid.z.step, tuple(axis.step for axis in grid.lateral), deepest)


def stacked_rows(backend: Backend, *values: Array) -> Array:
    """Broadcast together, and stacked."""
    shape = np.broadcast_shapes(*(getattr(each, "shape", ()) for each in values))
    rows = backend.xp.empty((len(values), *shape), backend.real)
    for row, each in enumerate(values):
        rows[row] = each
    return rows


class _Traveltimes(Operator):
    """From a change of a `field` to that of the times of rays that rise from `origin`: z, x and p.

    x and p have a row for each lateral axis. x counts from the grid's edge, or map coordinates would swamp single
    precision. Rays with a z of 0 stay at zero.
    """

    def __init__(self, medium: RayMedium, origin: Array, side: int, field: int, merged: int) -> None:
        backend, xp, grid = medium.backend, medium.backend.xp, medium.grid
        super().__init__(backend, Space(grid.shape), Space(origin.shape[1:]))
        self._to_levels, origin = _to_levels(backend, grid, medium._smoothing, merged), origin.reshape(len(origin), -1)
        levels = xp.ceil(origin[0] / (merged * grid.z.step)).clip(0, self._to_levels.range.shape[0]).astype(np.int32)
        starts = xp.concatenate([0 * levels[:1], xp.cumsum(levels) * len(grid.lateral)])
        if (count := int(starts[-1])) > MOST_SEGMENTS:
            raise InputError(f"the rays have {count:,} segments, over the limit of {MOST_SEGMENTS:,}; trace fewer")
        self._paths = RayPaths(backend.asarray(starts), xp.zeros(count, np.int32), xp.zeros((count, 2), backend.real))
        backend.kernels.keep_paths(medium.tables, side, origin, self._paths, merged, field)

    def _forward(self, x: Array) -> Array:
        change = self.backend.asarray(self._to_levels.forward(x))
        return self.backend.kernels.integrate_paths(self._paths, change).reshape(self.range.shape)

    def _adjoint(self, y: Array) -> Array:
        levels, *lateral = self._to_levels.range.shape
        change = self.backend.kernels.spread_paths(self._paths, y.ravel(), (levels, math.prod(lateral)))
        return self._to_levels.adjoint(change.reshape(levels, *lateral))


def _reflected(medium: RayMedium, converted: RayMedium | None, aim: Aim, rows: Array) -> Array:
    """The kernel `reflect_rays` of `rows` (4, ...), whose x counts from the grid's edge."""
    up = converted or medium
    up_first = up.grid.x.first - medium.grid.x.first
    found = medium.backend.kernels.reflect_rays(medium.tables, up.tables, up_first, aim, rows.reshape(4, -1))
    return found.reshape(-1, *rows.shape[1:])


class TracedReflections:
    """What `Reflections` and `ShotReflections` have in common."""

    media: tuple[RayMedium, ...]
    z: Array
    angle: Array
    offset: Array
    time: Array
    cosine: Array
    delay: Array
    _place: Sequence[Array]  # of the points along each lateral axis, from the grid's edge
    _p: Array  # (leg, lateral axis, ...) at the points

    def origins(self, used: Array, legs: slice) -> Array:
        """Where those of its two `legs` begin, as the kernels take it. A ray that is not `used` has no depth."""
        return stacked_rows(self.media[0].backend, self.z * used, *self._place, *self._p[legs].swapaxes(0, 1))


class Reflections(TracedReflections):
    """Specular reflections, each traced from its point on a reflector up to the source and to the receiver.

    Args:
        medium: That of the P waves.
        z: The depths of the points, in metres.
        x: Their positions, in metres.
        dip: That of the reflector, in radians; positive if it deepens with x.
        angle: That of incidence of the wavefront, in radians; positive if the receiver lies towards larger x than the
            source.
        converted: For PS reflections, the medium of the S waves that rise to the receiver.

    The four arrays are on the device, and broadcast to the shape of the attributes. Those are `offset` and
    `midpoint` in metres, `time` in seconds, the legs `source` and `receiver`, and `delay`, which is the
    time that a metre more of depth adds.
    """

    def __init__(
        self, medium: RayMedium, z: Array, x: Array, dip: Array, angle: Array, converted: RayMedium | None = None
    ) -> None:
        self._trace(medium, converted, Aim.ANGLE, z, x, dip, angle)

    def _trace(self, medium: RayMedium, converted: RayMedium | None, aim: Aim, *given: Array) -> "Reflections":
        require_2d("Reflections", medium.grid)
        origin = medium.grid.x.first
        self.media = (medium, converted) if converted else (medium,)
        rows = stacked_rows(medium.backend, given[0], given[1] - origin, *given[2:])
        self.z, self.x, self.dip = rows[0], rows[1] + origin, rows[2]
        found = _reflected(medium, converted, aim, rows)
        self.angle, self.offset, midpoint, self.time, self.cosine, self.delay = found[:6]
        self.midpoint, legs = midpoint + origin, found[6:-1].reshape(2, 5, *rows.shape[1:])
        self.source, self.receiver = (Leg(leg[0] + origin, *leg[1:4]) for leg in legs)
        self._place, self._p = [self.x - origin], legs[:, 4:]
        return self

    @classmethod
    def at_offsets(
        cls, medium: RayMedium, z: Array, x: Array, dip: Array, offset: Array, converted: RayMedium | None = None
    ) -> "Reflections":
        """Those with this `offset`, the receiver's x less the source's; where there is none, the nearest to it."""
        return cls.__new__(cls)._trace(medium, converted, Aim.OFFSET, z, x, dip, offset)

    @classmethod
    def of_plane_waves(cls, medium: RayMedium, z: Array, x: Array, dip: Array, p: Array) -> "Reflections":
        """The PP reflections of waves that leave the surface with the horizontal slowness `p`."""
        return cls.__new__(cls)._trace(medium, None, Aim.RAY_PARAMETER, z, x, dip, p)


def times_at_offsets(
    medium: RayMedium, z: np.ndarray, x: np.ndarray, offset: np.ndarray, converted: RayMedium | None = None
) -> np.ndarray:
    """Of a few level reflectors, from the host and to it. Where no ray has the offset, the nearest is extrapolated."""
    rows = np.stack(np.broadcast_arrays(z, x - medium.grid.x.first, 0.0, offset))
    return medium.backend.to_host(_reflected(medium, converted, Aim.OFFSET, medium.backend.asarray(rows))[-1])


class ShotReflections(TracedReflections):
    """Specular PP reflections, each traced from its point on a reflector to a given source, and on to its receiver.

    Args:
        medium: That of the P waves.
        z: The depths of the points, in metres.
        place: Their y and x, in metres.
        dip: The apparent dips of the reflector along y and x, in radians; positive where it deepens.
        source: The y and x of the source, on the ground of the medium.

    On a line, the last three have only the row for x. `ReflectionTomography` takes these as it does `Reflections`.
    The rows are on the device, and broadcast to the shape of the attributes. Those are `offset` in metres,
    `time` in seconds, the `angle` of incidence, the `delay` that a metre more of depth adds, and the least `cosine` of
    the legs' angles from the vertical, which is 0 if one never arrived. `source` and `receiver` have rows of y and x,
    where the legs came up. In a shadow, the first is not the source that was given.
    """

    def __init__(self, medium: RayMedium, z: Array, place: Array, dip: Array, source: Array) -> None:
        backend, grid, xp = medium.backend, medium.grid, medium.backend.xp
        if {len(place), len(dip), len(source)} != {len(grid.lateral)}:
            raise InputError(f"place, dip and source must each have a row for {' and '.join(grid.names[1:])}")
        first = [axis.first for axis in grid.lateral]
        place, source = ([each - origin for each, origin in zip(at, first, strict=True)] for at in (place, source))
        rows = stacked_rows(backend, z, *place, *map(xp.tan, dip), *source)
        found = backend.kernels.aim_at_sources(medium.tables, rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
        # None is a view of those two, which take much memory.
        self.media, self.z, self._place = (medium,), xp.broadcast_to(backend.asarray(z * 1.0), rows.shape[1:]), place
        self.angle, (self.time, self.cosine, self.delay) = xp.arccos(found[0].clip(0, 1)), found[1:4].copy()
        legs = found[4:].reshape(2, 2, len(first), *rows.shape[1:])
        self.source, self.receiver = legs[:, 0] + backend.asarray(np.reshape(first, (-1, *[1] * self.z.ndim)) * 1.0)
        self.offset, self._p = abs(reduce(xp.hypot, self.receiver - self.source)), legs[:, 1].copy()


class ReflectionTomography(Operator):
    """From a change of slowness to the change in depth of migrated reflections, in metres.

    Args:
        rays: The `Reflections`, or the `ShotReflections`.
        used: Which of them count, by default all. The others, and those that never arrive, do not move.
        fields: Any of "epsilon" and "delta", whose changes it is to take too.
        merged: How many slabs of the grid a ray takes as one. Two halve its time and memory, and suit smooth changes.

    It takes (wave, z, x) in s/m: the P slowness and, for PS reflections, the S slowness; and then those
    `fields`. A reflection keeps its time, offset and position along the line, so by Fermat's principle

        dz = - (integral of ds along both legs) / (q_source + q_receiver)

    where q are the vertical slownesses at the reflector (Stork, 1992).
    """

    def __init__(
        self, rays: TracedReflections, used: Array | None = None, fields: Sequence[str] = (), merged: int = 1
    ) -> None:
        down, up, waves = rays.media[0], rays.media[-1], len(rays.media)
        if fields and (not down.tables.is_vti or not set(fields) <= set(THOMSEN)):
            raise InputError(f"the fields are {fields!r}; they must be among {THOMSEN}, and the medium anisotropic")
        if merged < 1:
            raise InputError(f"merged is {merged}; it must be 1 or more")
        super().__init__(down.backend, Space((waves + len(fields), *down.grid.shape)), Space(rays.time.shape))
        used = (rays.cosine > 0) & (True if used is None else used)
        self._scale = used / -(rays.delay + 1e-30)
        if up is down and down.one_surface:  # both legs in one launch
            legs = [(0, slice(2), SOURCES)]
        else:
            legs = [(0, slice(1), SOURCES), (waves - 1, slice(1, 2), RECEIVERS)]
        thomsen, self._legs = [(waves + row, 1 + THOMSEN.index(name)) for row, name in enumerate(fields)], []
        for wave, which, side in legs:
            medium, origin = rays.media[wave], rays.origins(used, which)
            for row, field in ((wave, 0), *(() if wave else thomsen)):
                self._legs.append((row, _Traveltimes(medium, origin, side, field, merged)))

    def _forward(self, x: Array) -> Array:
        return self._scale * sum(legs.forward(x[wave]).sum(axis=0) for wave, legs in self._legs)

    def _adjoint(self, y: Array) -> Array:
        times, change = self._scale * y, self.backend.xp.zeros(self.domain.shape, self.backend.real)
        for wave, legs in self._legs:
            change[wave] += legs.adjoint(self.backend.xp.broadcast_to(times, legs.range.shape))
        return change
