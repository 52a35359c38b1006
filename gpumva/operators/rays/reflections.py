"""Rays from a reflector up to source and receiver, and the reflection tomography that they give."""

import math
from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.base import Aim, RayPaths, RayRock, RayVolume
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
    matrices = (
        _slab_means(grid.z, smoothing[0], merged),
        *(gaussian_windows(axis, smoothing[1]) for axis in grid.lateral),
    )
    return Separable(backend, grid.shape, matrices)


@lru_cache(8)
def _with_derivatives(backend: Backend, x: Axis) -> BandedMatrix:
    """For each column: the value, its two derivatives by x, and a zero."""
    slope = np.gradient(unit := np.eye(x.count), x.step, axis=0)
    table = np.stack([unit, slope, np.gradient(slope, x.step, axis=0), 0 * slope], axis=1)
    return BandedMatrix(backend, table.reshape(-1, x.count))


@lru_cache(8)
def _to_table(backend: Backend, grid: Grid, smoothing: tuple[float, float]) -> Separable:
    """It is made on the device, since beams take a new grid and a new smoothing in each iteration."""
    across = _with_derivatives(backend, grid.x).along(0, gaussian_windows(grid.x, smoothing[1], xp=backend.xp))
    return Separable(backend, grid.shape, (_slab_means(grid.z, smoothing[0], 1, backend.xp), across))


def _with_slopes(backend: Backend, grid: Grid, smoothing: tuple[float, float], fields: Array) -> Array:
    """The table of a `RayVolume`."""
    xp, values = backend.xp, _to_levels(backend, grid, smoothing, 1).of_each(fields)
    y, x = (np.gradient(np.eye(axis.count), axis.step, axis=0) for axis in grid.lateral)
    slopes = (Separable(backend, grid.shape, each).of_each(values) for each in ((None, y), (None, None, x)))
    return xp.stack([values, *slopes, 0 * values], axis=-1)


class RayMedium:
    """A slowness model as the ray tracer takes it. kernels/ray.h has the equations.

    Args:
        backend: Where it computes.
        grid: The depths, from 0, and the positions, in metres.
        slowness: In s/m, (z, x) or (z, y, x).
        smoothing: The standard deviations in z and x, in metres, of the Gaussian that it is smoothed with.
        ground: Where rising rays end. By default, at depth 0.
        anisotropy: That of VTI rock. It is smoothed likewise.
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
        fields, self.is_vti = [backend.asarray(slowness)], bool(anisotropy)
        if anisotropy:
            epsilon, delta = checked_anisotropy(backend, anisotropy, grid.shape)
            fields += [1 + 2 * epsilon, 2 * (epsilon - delta)]
        self.one_surface = ground is None or ground.one_surface
        depths = ground.depths(*grid.places) if ground else np.zeros((2, 1))
        if grid.y:
            tables = _with_slopes(backend, grid, self._smoothing, backend.xp.stack(fields))
            if ground:
                tables[0, :2, ..., 3] = backend.asarray(depths)
            self.table = tables[0]
            self.volume = RayVolume(tables, grid.y.step, grid.x.step, grid.z.step, float(depths.max()))
            return
        tabulate = _to_table(backend, grid, self._smoothing).forward
        self.table, *parts = (tabulate(values).reshape(*grid.shape, 4) for values in fields)
        self.anisotropy_table = backend.xp.concatenate([part[..., :2] for part in parts], axis=-1) if parts else None
        self._tables = [self.table, self.table if self.one_surface else self.table.copy()]
        self._deepest = depths.max(axis=1).tolist()
        if ground:
            for table, depth in zip(self._tables, depths, strict=True):
                table[..., 3] = backend.asarray(depth)

    def _rock(self, side: int, origin: float) -> RayRock:
        """Under the stations of one `side`. x counts from `origin`, or map coordinates would swamp single precision."""
        z, x = self.grid.z, self.grid.x
        return RayRock(self._tables[side], x.first - origin, x.step, z.step, self._deepest[side], self.anisotropy_table)


def stacked_rows(backend: Backend, *values: Array) -> Array:
    """Broadcast together, and stacked."""
    shape = np.broadcast_shapes(*(getattr(each, "shape", ()) for each in values))
    rows = backend.xp.empty((len(values), *shape), backend.real)
    for row, each in enumerate(values):
        rows[row] = each
    return rows


class _Traveltimes(Operator):
    """From a change of a `field` to that of the times of rays that rise from `origin`: z, x and p.

    In 3D, x and p are each a pair of y and x. x counts from the grid's edge. Rays with a z of 0 stay at zero.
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
        if grid.is_3d:
            backend.kernels.keep_paths_3d(medium.volume, side, origin, self._paths, merged, field)
        else:
            backend.kernels.keep_paths(medium._rock(side, grid.x.first), origin, self._paths, merged, field)

    def _forward(self, x: Array) -> Array:
        change = self.backend.asarray(self._to_levels.forward(x))
        return self.backend.kernels.integrate_paths(self._paths, change).reshape(self.range.shape)

    def _adjoint(self, y: Array) -> Array:
        levels, *lateral = self._to_levels.range.shape
        change = self.backend.kernels.spread_paths(self._paths, y.ravel(), (levels, math.prod(lateral)))
        return self._to_levels.adjoint(change.reshape(levels, *lateral))


def _reflected(medium: RayMedium, converted: RayMedium | None, aim: Aim, rows: Array) -> Array:
    """`Kernels.reflect_rays` of `rows` (4, ...), whose x counts from the grid's edge."""
    origin = medium.grid.x.first
    rocks = medium._rock(SOURCES, origin), (converted or medium)._rock(RECEIVERS, origin)
    return medium.backend.kernels.reflect_rays(*rocks, aim, rows.reshape(4, -1)).reshape(-1, *rows.shape[1:])


class Reflections:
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
        self._p = legs[:, 4]  # at the reflector
        return self

    def origins(self, used: Array, legs: slice) -> Array:
        """Where those of its two `legs` begin, as the kernels take it. A ray that is not `used` has no depth."""
        medium = self.media[0]
        return stacked_rows(medium.backend, self.z * used, self.x - medium.grid.x.first, self._p[legs])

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


class TracedReflections(Protocol):
    """What `Reflections` and, in 3D, `ShotReflections` have in common."""

    z: Array
    angle: Array
    offset: Array
    time: Array
    cosine: Array
    delay: Array

    @property
    def media(self) -> tuple[RayMedium, ...]: ...
    def origins(self, used: Array, legs: slice) -> Array: ...


class ReflectionTomography(Operator):
    """From a change of slowness to the change in depth of migrated reflections, in metres.

    Args:
        rays: The `Reflections`, or in 3D the `ShotReflections`.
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
        if fields and (not down.is_vti or not set(fields) <= set(THOMSEN)):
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
            for row, field in ((wave, 0), *thomsen * (not wave)):
                self._legs.append((row, _Traveltimes(medium, origin, side, field, merged)))

    def _forward(self, x: Array) -> Array:
        return self._scale * sum(legs.forward(x[wave]).sum(axis=0) for wave, legs in self._legs)

    def _adjoint(self, y: Array) -> Array:
        times, change = self._scale * y, self.backend.xp.zeros(self.domain.shape, self.backend.real)
        for wave, legs in self._legs:
            change[wave] += legs.adjoint(self.backend.xp.broadcast_to(times, legs.range.shape))
        return change
