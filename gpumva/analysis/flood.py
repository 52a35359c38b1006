"""Reflections from under known layers, and the velocities that their moveout and depth ask for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Axis, Grid, Ground
from gpumva.operators.rays.reflections import times_at_offsets

_FACTORS = np.exp(np.sinh(np.linspace(-3, 3, 13)) / 20)  # on a velocity: from 0.6 to 1.65, and close together near 1


def layered_slowness(
    grid: Grid, points: Axis, bases: np.ndarray, velocities: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """The slowness of the layers over that `below` (z, x). A cell that a base cuts is averaged."""
    slowness, z = below, grid.z.values[:, None]
    for base, velocity in zip(bases[::-1], velocities[::-1], strict=True):
        above = ((np.interp(grid.x.values, points.values, base) - z) / grid.z.step + 0.5).clip(0, 1)
        slowness = slowness + above * (1 / np.interp(grid.x.values, points.values, velocity) - slowness)
    return slowness


@dataclass(frozen=True, eq=False)
class Flood:
    """Layers at the control `points`, the last of which goes on downwards. Rays are traced on `grid`."""

    backend: Backend
    grid: Grid
    points: Axis
    bases: np.ndarray  # (layer - 1, point)
    legs: np.ndarray  # (down or up, layer, point) velocity
    converted: bool
    ground: Ground | None = None

    @property
    def top(self) -> np.ndarray:
        """Of the last layer."""
        surface = self.ground.depths(self.points.values).mean(axis=0) if self.ground else 0
        return np.maximum(self.bases.max(axis=0, initial=0), surface)

    @property
    def delay(self) -> np.ndarray:
        """The vertical time, down and up, of a metre of the last layer."""
        return (1 / self.legs[:, -1]).sum(axis=0)

    def slownesses(self, grid: Grid) -> list[np.ndarray]:
        """P and, if the wave is converted, S."""
        models = []
        for velocities in self.legs[: 1 + self.converted]:
            below = np.ones(grid.shape) / np.interp(grid.x.values, self.points.values, velocities[-1])
            models.append(layered_slowness(grid, self.points, self.bases, velocities[:-1], below))
        return models

    @cached_property
    def media(self) -> tuple[op.RayMedium, op.RayMedium | None]:
        """Those down to the reflector and, if the wave is converted, up from it."""
        smoothing, slownesses = (self.grid.z.step / 4, self.grid.x.step), self.slownesses(self.grid)
        down, *up = (op.RayMedium(self.backend, self.grid, each, smoothing, self.ground) for each in slownesses)
        return down, up[0] if up else None

    def with_velocity(self, velocity: np.ndarray) -> "Flood":
        """Of the last layer: vs if the wave is converted, and else vp."""
        legs = self.legs.copy()
        legs[int(self.converted) :, -1] = velocity
        return replace(self, legs=legs)

    def time(self, depth: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """From level reflectors at `depth` (..., point): the mean for the two signs of `offset`."""
        depth, offset = np.broadcast_arrays(np.maximum(depth, self.top + 1), offset)
        wanted = np.stack([offset, -offset])
        return times_at_offsets(self.media[0], depth, self.points.values, wanted, self.media[1]).mean(axis=0)

    def depth_in(self, other: "Flood", depth: np.ndarray) -> np.ndarray:
        """Where an event at `depth` and zero offset moves in the `other` flood."""
        return self.top + (depth - self.top) * self.delay / other.delay

    def flattening_velocity(self, depth: np.ndarray, r: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The last layer's own velocity, for an event on z^2 = depth^2 + r h^2 (Han's eq. 16).

        r speaks of the whole way down, and eqs. 19 and 20 overstate it for PS. So the event is turned
        back into times at zero offset and at `offset`, and the layer is made to fit both.
        """
        offsets, far = np.stack([0 * offset, offset]), np.sqrt(np.maximum(depth**2 + r * (offset / 2) ** 2, 1))
        seen = np.diff(self.time(np.stack([depth, far]), offsets), axis=0)[0]
        trials = [self.with_velocity(factor * self.legs[1, -1]) for factor in _FACTORS]
        moveouts = np.concatenate([np.diff(each.time(self.depth_in(each, depth), offsets), axis=0) for each in trials])
        rising = np.maximum.accumulate(seen - moveouts, axis=0)
        return self.legs[1, -1] * np.array([np.interp(0, excess, _FACTORS) for excess in rising.T])

    def matching_velocity(self, depth: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The vs that moves a PS event from `depth` to the `wanted` one of PP (Han's eqs. 21 and 22)."""
        vp, vs = self.legs[:, -1]
        found, right = np.maximum(depth - self.top, 1), np.maximum(wanted - self.top, 1)
        return right / np.maximum(found / vs - (right - found) / vp, right / vp)
