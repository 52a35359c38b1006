"""Rays from a reflector up to source and receiver, and the reflection tomography that they give."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.base import RayPaths, RisingRays
from gpumva.core import Anisotropy, Array, Grid, Ground
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space, checked_anisotropy
from gpumva.operators.separable import Separable, gaussian_windows

_WIDEST = 1.4  # radians: the angle of incidence up to which an offset is sought
_MOST_CELLS = 2**24  # a path holds their numbers in single precision
_SNELL = 3  # iterations for the angle of reflection, on which its slowness depends in VTI rock
_HALVINGS = 7  # of that range, before the last step interpolates


class Leg(NamedTuple):
    """Rays at the ground."""

    x: Array  # metres
    time: Array  # seconds
    p: Array  # the horizontal slowness of the rising ray, in s/m
    cosine: Array  # the least on the way, of the angle from the vertical; 0 if the ray never arrived


class RayMedium:
    """A slowness model as the ray tracer takes it. kernels/rays.cu has the equations.

    Args:
        backend: Where it computes.
        grid: The depths, from 0, and the positions, in metres.
        slowness: In s/m, (z, x).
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
        self.backend, self.grid = backend, grid
        levels, across = gaussian_windows(grid.z, smoothing[0]), gaussian_windows(grid.x, smoothing[1])
        slabs = (levels + np.r_[levels[1:], levels[-1:]]) / 2
        slope = np.gradient(across, grid.x.step, axis=0)
        self._to_slabs = Separable(backend, grid.shape, (slabs, across))
        slowness = backend.asarray(slowness)
        derivatives = slope, np.gradient(slope, grid.x.step, axis=0)
        parts = [self._to_slabs.forward(slowness)]
        parts += [Separable(backend, grid.shape, (slabs, matrix)).forward(slowness) for matrix in derivatives]
        self.one_surface = ground is None or ground.one_surface
        depths = ground.depths(grid.x.values) if ground else np.zeros((2, 1))
        self._deepest = depths.max(axis=1).tolist()
        surfaces = (0 * parts[0] + backend.asarray(depth) for depth in depths[: 2 - self.one_surface])
        self._tables = [backend.xp.stack([*parts, surface], axis=-1) for surface in surfaces]
        self.table, self.anisotropy_table = self._tables[0], None
        if anisotropy:
            epsilon, delta = checked_anisotropy(backend, anisotropy, grid.shape)
            operators = self._to_slabs, Separable(backend, grid.shape, (slabs, slope))
            parts = [each.forward(values) for values in (1 + 2 * epsilon, 2 * (epsilon - delta)) for each in operators]
            self.anisotropy_table = backend.xp.stack(parts, axis=-1)

    def _at(self, table: Array, z: Array, x: Array) -> Array:
        depths, positions = self.grid.z, self.grid.x
        slab = (z / depths.step - 1e-3).clip(0, depths.count - 1).astype(np.int32)
        index = ((x - positions.first) / positions.step).clip(0, positions.count - 1.001)
        column, share = index.astype(np.int32), index % 1
        return table[slab, column] * (1 - share) + table[slab, column + 1] * share

    def slowness(self, z: Array, x: Array, angle: Array = None) -> Array:
        """Where a ray that rises from these points begins: the vertical one, or that of waves at this `angle`."""
        vertical = self._at(self.table[..., 0], z, x)
        if angle is None or self.anisotropy_table is None:
            return vertical
        a, b = (self._at(self.anisotropy_table[..., index], z, x) for index in (0, 2))
        return vertical * Anisotropy((a - 1) / 2, (a - b - 1) / 2).slowness(self.backend.xp, angle)

    def _rising(self, z: Array, x: Array, p: Array, side: int) -> RisingRays:
        # x counts from the grid's edge, or map coordinates would swamp single precision.
        origin = self.backend.xp.stack([(values + 0 * p).ravel() for values in (z, x - self.grid.x.first, p)])
        table, steps = self._tables[side % len(self._tables)], (self.grid.x.step, self.grid.z.step)
        return RisingRays(table, *steps, self._deepest[side], self.backend.asarray(origin), self.anisotropy_table)

    def climb(self, z: Array, x: Array, p: Array, side: int = SOURCES) -> Leg:
        """Up from the points (`z`, `x`), which broadcast to the shape of the horizontal slownesses `p`.

        They end on the ground of the sources if `side` is 0, and on that of the receivers if it is 1.
        """
        end, *rest = self.backend.kernels.climb_rays(self._rising(z, x, p, side)).reshape(4, *p.shape)
        return Leg(end + self.grid.x.first, *rest)


class _Traveltimes(Operator):
    """From a change of a `field` to that of the times of rising rays. Those that are not `used` stay at zero."""

    def __init__(self, medium: RayMedium, z: Array, x: Array, p: Array, used: Array, side: int, field: int = 0) -> None:
        backend, depths = medium.backend, medium.grid.z
        super().__init__(backend, Space(medium.grid.shape), Space(p.shape))
        if math.prod(medium.grid.shape) > _MOST_CELLS:
            raise InputError(f"tomography by rays takes at most {_MOST_CELLS:,} cells; give it a coarser RayMedium")
        slabs = (backend.xp.ceil(z / depths.step).clip(0, depths.count) * used).astype(np.int32).ravel()
        starts = backend.asarray(backend.xp.concatenate([0 * slabs[:1], backend.xp.cumsum(slabs)]))
        self._paths = RayPaths(starts, backend.xp.zeros((int(starts[-1]), 3), backend.real), field)
        backend.kernels.climb_rays(medium._rising(z * used, x, p, side), self._paths)
        self._to_slabs = medium._to_slabs

    def _forward(self, x: Array) -> Array:
        change = self.backend.asarray(self._to_slabs.forward(x))
        return self.backend.kernels.integrate_paths(self._paths, change).reshape(self.range.shape)

    def _adjoint(self, y: Array) -> Array:
        return self._to_slabs.adjoint(self.backend.kernels.spread_paths(self._paths, y.ravel(), self.domain.shape))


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
        xp = medium.backend.xp
        self.media = (medium, converted) if converted else (medium,)
        self.z, self.x, self.dip, self.angle = (values + 0 * (z + x + dip + angle) for values in (z, x, dip, angle))
        down, reflected = medium.slowness(z, x, self.dip - angle), angle
        for _ in range(1 if (converted or medium).anisotropy_table is None else _SNELL):
            up = (converted or medium).slowness(z, x, self.dip + reflected)
            reflected = xp.arcsin((down / up * xp.sin(angle)).clip(-1, 1))
        tilts = (self.dip - angle).clip(-np.pi / 2, np.pi / 2), (self.dip + reflected).clip(-np.pi / 2, np.pi / 2)
        self._p = down * xp.sin(tilts[0]), up * xp.sin(tilts[1])
        self.source = medium.climb(z, x, self._p[0], SOURCES)
        self.receiver = (converted or medium).climb(z, x, self._p[1], RECEIVERS)
        self.offset, self.midpoint = self.receiver.x - self.source.x, (self.receiver.x + self.source.x) / 2
        self.time = self.source.time + self.receiver.time
        self.cosine = xp.minimum(self.source.cosine, self.receiver.cosine)
        self.delay = down * xp.cos(tilts[0]) + up * xp.cos(tilts[1])

    @classmethod
    def at_offsets(
        cls, medium: RayMedium, z: Array, x: Array, dip: Array, offset: Array, converted: RayMedium | None = None
    ) -> "Reflections":
        """Those with this `offset`, the receiver's x less the source's; where there is none, the nearest to it."""
        return _aimed(lambda angle: cls(medium, z, x, dip, angle, converted), lambda rays: rays.offset - offset)

    @classmethod
    def of_plane_waves(cls, medium: RayMedium, z: Array, x: Array, dip: Array, p: Array) -> "Reflections":
        """The PP reflections of waves that leave the surface with the horizontal slowness `p`."""
        return _aimed(lambda angle: cls(medium, z, x, dip, angle), lambda rays: -rays.source.p - p)


def _aimed(traced: Callable[[Array], Reflections], excess: Callable[[Reflections], Array]) -> Reflections:
    """By bisection on the angle, with which `excess` rises. A ray that never arrives is too wide."""
    rays = traced(0.0)
    xp, inner_excess = rays.media[0].backend.xp, excess(rays)
    side = 1 - 2 * (inner_excess > 0).astype(inner_excess.dtype)
    inner, outer_excess = 0 * side, side * 1e30
    for halving in range(1, _HALVINGS + 1):
        trial = inner + side * (_WIDEST / 2**halving)
        rays = traced(trial)
        found = xp.where(rays.cosine > 0, excess(rays), side * 1e30)
        short = side * found < 0
        inner, inner_excess = xp.where(short, trial, inner), xp.where(short, found, inner_excess)
        outer_excess = xp.where(short, outer_excess, found)
    share = abs(inner_excess) / (abs(inner_excess) + abs(outer_excess) + 1e-30)
    return traced(inner + side * share * (_WIDEST / 2**_HALVINGS))


class ReflectionTomography(Operator):
    """From a change of slowness to the change in depth of migrated reflections, in metres.

    Args:
        rays: The reflections.
        used: Which of them count, by default all. The others, and those that never arrive, do not move.
        fields: Any of "epsilon" and "delta", whose changes it is to take too.

    It takes (wave, z, x) in s/m: the P slowness and, for PS reflections, the S slowness; and then those
    `fields`. A reflection keeps its time, offset and position along the line, so by Fermat's principle

        dz = - (integral of ds along both legs) / (q_source + q_receiver)

    where q are the vertical slownesses at the reflector (Stork, 1992).
    """

    def __init__(self, rays: Reflections, used: Array | None = None, fields: Sequence[str] = ()) -> None:
        down, up, waves = rays.media[0], rays.media[-1], len(rays.media)
        if fields and (down.anisotropy_table is None or not set(fields) <= set(THOMSEN)):
            raise InputError(f"the fields are {fields!r}; they must be among {THOMSEN}, and the medium anisotropic")
        super().__init__(down.backend, Space((waves + len(fields), *down.grid.shape)), Space(rays.time.shape))
        used = (rays.cosine > 0) & (True if used is None else used)
        self._scale = used / -(rays.delay + 1e-30)
        self._stack = self.backend.xp.stack
        if up is down and down.one_surface:  # both legs in one launch
            legs = [(0, self._stack(rays._p), SOURCES)]
        else:
            legs = [(0, rays._p[0][None], SOURCES), (waves - 1, rays._p[1][None], RECEIVERS)]
        thomsen = [(waves + row, 1 + THOMSEN.index(name)) for row, name in enumerate(fields)]
        self._legs = [
            (row, _Traveltimes(rays.media[wave], rays.z + 0 * p, rays.x, p, used, side, field))
            for wave, p, side in legs
            for row, field in ((wave, 0), *thomsen * (not wave))
        ]

    def _forward(self, x: Array) -> Array:
        return self._scale * sum(legs.forward(x[wave]).sum(axis=0) for wave, legs in self._legs)

    def _adjoint(self, y: Array) -> Array:
        times, change = self._scale * y, self.backend.xp.zeros(self.domain.shape, self.backend.real)
        for wave, legs in self._legs:
            change[wave] += legs.adjoint(self._stack([times] * legs.range.shape[0]))
        return change
