"""Rays from a reflector up to source and receiver, and the reflection tomography that they give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.base import RayPaths, RisingRays
from gpumva.core import Array, Grid, Ground
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.separable import Separable, gaussian_windows

_WIDEST = 1.4  # radians: the angle of incidence up to which an offset is sought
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
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        slowness: Array,
        smoothing: tuple[float, float],
        ground: Ground | None = None,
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
        self.table = self._tables[0]

    def slowness(self, z: Array, x: Array) -> Array:
        """Where a ray that rises from these points begins."""
        depths, positions = self.grid.z, self.grid.x
        slab = (z / depths.step - 1e-3).clip(0, depths.count - 1).astype(np.int32)
        index = ((x - positions.first) / positions.step).clip(0, positions.count - 1.001)
        column, share = index.astype(np.int32), index % 1
        return self.table[slab, column, 0] * (1 - share) + self.table[slab, column + 1, 0] * share

    def _rising(self, z: Array, x: Array, p: Array, side: int) -> RisingRays:
        # x counts from the grid's edge, or map coordinates would swamp single precision.
        origin = self.backend.xp.stack([(values + 0 * p).ravel() for values in (z, x - self.grid.x.first, p)])
        table, steps = self._tables[side % len(self._tables)], (self.grid.x.step, self.grid.z.step)
        return RisingRays(table, *steps, self._deepest[side], self.backend.asarray(origin))

    def climb(self, z: Array, x: Array, p: Array, side: int = SOURCES) -> Leg:
        """Up from the points (`z`, `x`), which broadcast to the shape of the horizontal slownesses `p`.

        They end on the ground of the sources if `side` is 0, and on that of the receivers if it is 1.
        """
        end, *rest = self.backend.kernels.climb_rays(self._rising(z, x, p, side)).reshape(4, *p.shape)
        return Leg(end + self.grid.x.first, *rest)


class _Traveltimes(Operator):
    """From a change of slowness to that of the times of rising rays. Those that are not `used` stay at zero."""

    def __init__(self, medium: RayMedium, z: Array, x: Array, p: Array, used: Array, side: int) -> None:
        backend, depths = medium.backend, medium.grid.z
        super().__init__(backend, Space(medium.grid.shape), Space(p.shape))
        slabs = (backend.xp.ceil(z / depths.step).clip(0, depths.count) * used).astype(np.int32).ravel()
        starts = backend.asarray(backend.xp.concatenate([0 * slabs[:1], backend.xp.cumsum(slabs)]))
        self._paths = RayPaths(starts, backend.xp.zeros((int(starts[-1]), 2), backend.real))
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
        angle: That of incidence, in radians; positive if the receiver lies towards larger x than the source.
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
        down, up = (each.slowness(z, x) for each in (medium, converted or medium))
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

    It takes (wave, z, x) in s/m: the P slowness and, for PS reflections, the S slowness. A reflection keeps
    its time, offset and position along the line, so by Fermat's principle

        dz = - (integral of ds along both legs) / (q_source + q_receiver)

    where q are the vertical slownesses at the reflector (Stork, 1992).
    """

    def __init__(self, rays: Reflections, used: Array | None = None) -> None:
        down, up = rays.media[0], rays.media[-1]
        super().__init__(down.backend, Space((len(rays.media), *down.grid.shape)), Space(rays.time.shape))
        used = (rays.cosine > 0) & (True if used is None else used)
        self._scale = used / -(rays.delay + 1e-30)
        self._stack = self.backend.xp.stack
        if up is down and down.one_surface:  # both legs in one launch
            p = self._stack(rays._p)
            self._legs = [(0, _Traveltimes(down, rays.z + 0 * p, rays.x, p, used, SOURCES))]
        else:
            waves = 0, len(rays.media) - 1
            self._legs = [
                (wave, _Traveltimes(rays.media[wave], rays.z[None], rays.x, p[None], used, side))
                for wave, p, side in zip(waves, rays._p, (SOURCES, RECEIVERS), strict=True)
            ]

    def _forward(self, x: Array) -> Array:
        return self._scale * sum(legs.forward(x[wave]).sum(axis=0) for wave, legs in self._legs)

    def _adjoint(self, y: Array) -> Array:
        times, change = self._scale * y, self.backend.xp.zeros(self.domain.shape, self.backend.real)
        for wave, legs in self._legs:
            change[wave] += legs.adjoint(self._stack([times] * legs.range.shape[0]))
        return change
