"""A model of layers whose velocities vary along them, and reflections from flat layers under each control point."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from gpumva.axes import Axis, Grid
from gpumva.methods.plan import Plan


@dataclass(frozen=True, eq=False)
class Layers:
    """Each array is (layer, control point), from the top down. The picks are those that the last update came from."""

    base: np.ndarray
    vp: np.ndarray
    vs: np.ndarray  # 0 until it has been analysed
    phase: np.ndarray  # of the PP wavelet at the base; NaN if the user gave the layer
    pp_picks: np.ndarray  # (layer, 4, control point): depth, velocity, confidence and r
    ps_picks: np.ndarray

    @classmethod
    def none(cls, points: int) -> "Layers":
        return cls(*np.zeros((4, 0, points)), *np.zeros((2, 0, 4, points)))

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray]) -> "Layers":
        return cls(*(state[item.name] for item in fields(cls)))

    def __len__(self) -> int:
        return len(self.base)

    def first(self, count: int) -> "Layers":
        return Layers(*(values[:count] for values in vars(self).values()))

    def with_layer(self, index: int, **values: np.ndarray | float) -> "Layers":
        """With these values in layer `index`, which may be a new one at the bottom."""
        arrays = {
            name: np.concatenate([array, np.zeros((index + 1 - min(len(array), index + 1), *array.shape[1:]))])
            for name, array in vars(self).items()
        }
        for name, value in values.items():
            arrays[name][index] = value
        return replace(self, **arrays)

    def top(self, index: int) -> np.ndarray:
        return self.base[index - 1] if index else np.zeros(self.base.shape[1])


def control_points(plan: Plan) -> Axis:
    """Under all stations, a third of a wavelength apart."""
    return Axis.covering(*plan.survey.extent, plan.wavelength / 3)


def layered_slowness(
    grid: Grid, points: Axis, bases: np.ndarray, velocities: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """The slowness of the layers over that `below` (z, x). A cell that a base cuts is averaged."""
    slowness, z = below, grid.z.values[:, None]
    for base, velocity in zip(bases[::-1], velocities[::-1], strict=True):
        above = ((np.interp(grid.x.values, points.values, base) - z) / grid.z.step + 0.5).clip(0, 1)
        slowness = slowness + above * (1 / np.interp(grid.x.values, points.values, velocity) - slowness)
    return slowness


def bisect(rising: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Where `rising` is zero, element by element, or else the nearer end."""
    for _ in range(22):
        middle = (low + high) / 2
        under = rising(middle) < 0
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return (low + high) / 2


def offset_and_time(thickness: np.ndarray, legs: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the ray p through layers of `thickness` (layer, ...), with the velocities `legs` (down or up, layer, ...)."""
    cosine = np.sqrt(1 - np.minimum(p * legs, 0.9999) ** 2)
    return (thickness * p * legs / cosine).sum(axis=(0, 1)), (thickness / legs / cosine).sum(axis=(0, 1))


def reflection_time(thickness: np.ndarray, legs: np.ndarray, offset: np.ndarray) -> np.ndarray:
    p = bisect(
        lambda p: offset_and_time(thickness, legs, p)[0] - offset, 0 * offset, 1 / legs.max(axis=(0, 1)) + 0 * offset
    )
    reached, time = offset_and_time(thickness, legs, p)
    return time + p * (offset - reached)


@dataclass(frozen=True, eq=False)
class Column:
    """Flat layers under each control point: the overburden, and a last layer that goes on downwards."""

    above: np.ndarray  # (layer - 1, point) thickness
    legs: np.ndarray  # (down or up, layer, point) velocity
    converted: bool

    def _thickness(self, last: np.ndarray) -> np.ndarray:
        return np.concatenate([self.above, np.maximum(last, 1)[None]])

    def ray(self, depth: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return offset_and_time(self._thickness(depth - self.above.sum(axis=0)), self.legs, p)

    def with_velocity(self, velocity: np.ndarray) -> "Column":
        """Of the last layer: vs if the wave is converted, and else vp."""
        legs = self.legs.copy()
        legs[int(self.converted) :, -1] = velocity
        return replace(self, legs=legs)

    def time(self, depth: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return reflection_time(self._thickness(depth - self.above.sum(axis=0)), self.legs, offset)

    def depth_in(self, other: "Column", depth: np.ndarray) -> np.ndarray:
        """Where an event at `depth` and zero offset moves in the `other` column."""
        top, ours, theirs = self.above.sum(axis=0), *((1 / column.legs[:, -1]).sum(axis=0) for column in (self, other))
        return top + (depth - top) * ours / theirs

    def flattening_velocity(self, depth: np.ndarray, r: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The last layer's own velocity, for an event on z^2 = depth^2 + r h^2 (Han's eq. 16).

        r speaks of the whole way down, and eqs. 19 and 20 overstate it for PS. So the event is turned
        back into times at zero offset and at `offset`, and the layer is made to fit both.
        """
        time = self.time(np.sqrt(np.maximum(depth**2 + r * (offset / 2) ** 2, 1)), offset)

        def too_fast(velocity: np.ndarray) -> np.ndarray:
            trial = self.with_velocity(velocity)
            return time - trial.time(self.depth_in(trial, depth), offset)

        return bisect(too_fast, 0.6 * self.legs[1, -1], 1.6 * self.legs[1, -1])

    def matching_velocity(self, depth: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The vs that moves a PS event from `depth` to the `wanted` one of PP (Han's eqs. 21 and 22)."""
        (vp, vs), top = self.legs[:, -1], self.above.sum(axis=0)
        found, right = np.maximum(depth - top, 1), np.maximum(wanted - top, 1)
        return right / np.maximum(found / vs - (right - found) / vp, right / vp)


def along_layer(
    x: np.ndarray, at: np.ndarray, values: np.ndarray, weights: np.ndarray, sigma: float, reach: float = 0.0
) -> np.ndarray:
    """A smooth curve at `x` through `values` picked `at`: robust straight lines fitted in Gaussian windows.

    Beyond the picks that carry weight it goes straight on for about `reach`, and levels off.
    """
    weights = weights / (weights.max() + 1e-30) + 1e-9
    trusted = at[weights >= 0.2 * weights.max()]

    def fit(where: np.ndarray, weights: np.ndarray) -> np.ndarray:
        nearest = where.clip(trusted.min(), trusted.max())
        distance, beyond = (at - nearest[:, None]) / sigma, reach * np.tanh((where - nearest) / (reach + 1e-9)) / sigma
        window = weights / (1 + 0.25 * distance**2) ** 2 * (np.exp(-0.25 * distance**2) + 1e-6)
        window /= window.sum(axis=1, keepdims=True)
        centre, mean = (window * distance).sum(axis=1, keepdims=True), window @ values
        spread = window * (distance - centre)
        return mean + (beyond - centre[:, 0]) * (spread @ values) / ((spread * distance).sum(axis=1) + 1e-3)

    robust = weights
    for _ in range(3):
        error = np.abs(values - fit(at, robust))
        robust = weights / (1 + (error / (4 * np.average(error, weights=robust) + 1e-9)) ** 2) ** 2
    return fit(x, robust)
