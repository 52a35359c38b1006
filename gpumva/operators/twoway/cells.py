"""The cubic cells of finite differences, and a model on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse, special

from gpumva.backends.time_steps import ROWS, STRIP
from gpumva.core import Axis, Grid, ramp
from gpumva.core.resampling import averaging, on_each_axis
from gpumva.errors import InputError
from gpumva.operators.twoway.absorption import LAYER, MARGIN, grazed_width

Surface = Literal["absorbing", "ghosts", "free"]

GHOST_CELLS = 8  # the depth of the deepest station that can have a ghost without the multiples
_REACH, _KAISER = 4, 6.5  # of the windowed sinc, which is within 0.2 % down to four cells in a wavelength
_OVERSHOOT = 1.1  # beyond the range of the model, as far as its ringing may go


def windowed_sinc(distance: np.ndarray) -> np.ndarray:
    inside = (1 - (distance / _REACH) ** 2).clip(0)
    is_whole = np.abs(distance - np.rint(distance)) < 1e-9  # these are made exactly zero, and so cost nothing
    sinc = np.where(is_whole, np.abs(distance) < 0.5, np.sinc(distance))
    return sinc * (inside > 0) * special.i0(_KAISER * inside**0.5) / special.i0(_KAISER)


def _low_pass(source: Axis, target: Axis) -> sparse.csr_array:
    """It keeps what the `target` resolves, so an interface stays where it is between two cells."""
    ratio = target.step / source.step
    if ratio < 1:
        return averaging(source, target)
    index, reach = source.index(target.values), math.ceil(_REACH * ratio)
    samples = np.rint(index).astype(int)[:, None] + np.arange(-reach, reach + 1)
    weights = windowed_sinc((samples - index[:, None]) / ratio)
    weights /= weights.sum(axis=1, keepdims=True)
    places = np.arange(target.count).repeat(samples.shape[1]), samples.clip(0, source.count - 1).ravel()
    return sparse.csr_array((weights.ravel(), places), (target.count, source.count))


def band_limited_on(values: np.ndarray, source: Sequence[Axis], target: Sequence[Axis]) -> np.ndarray:
    return values if source == target else on_each_axis(values, map(_low_pass, source, target))


def property_on(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """A positive property of the rock, on the cells of another grid."""
    found = band_limited_on(values, source.axes, target.axes)
    return found.clip(values.min() / _OVERSHOOT, values.max() * _OVERSHOOT)


def grid_for(model_grid: Grid, given: Grid | None, coarsest: float, why: str) -> Grid:
    """The `given` one if it will do, or else cells of the `coarsest` size over the model, from depth 0 or above."""
    if given is None:
        top = coarsest * math.floor(model_grid.z.first / coarsest)
        lateral = (Axis.covering(axis.first, axis.last, coarsest) for axis in model_grid.lateral)
        return Grid.of(Axis.covering(top, model_grid.z.last, coarsest), *lateral)
    if len(given.axes) != len(model_grid.axes) or not np.allclose([axis.step for axis in given.axes], given.z.step):
        raise InputError("finite differences need a grid with the model's axes, and the same step along each")
    if given.z.step > coarsest * (1 + 1e-6):
        raise InputError(
            f"cells of {given.z.step:g} m are too coarse for {why}; give cells of at most {coarsest:.4g} m, lower the "
            "top of the band, or leave out the grid"
        )
    return given


def cells_above(surface: Surface, layer: int, has_relief: bool = False) -> int:
    """Those over the top of a grid that has a `layer` of so many on its other sides."""
    if surface == "free":
        return MARGIN if has_relief else 0
    return MARGIN + grazed_width(layer) + (GHOST_CELLS if surface == "ghosts" else 0)


@dataclass(frozen=True)
class Cells:
    """Those of a `grid`, with so many more above its `top`, and room for a `layer` of so many on every other side."""

    grid: Grid
    top: int
    layer: int = LAYER[0]
    along_x: int = 0  # the layers at the ends of x may need more

    @property
    def strip(self) -> int:
        """The cells before the grid along x."""
        return STRIP * math.ceil((MARGIN + max(self.layer, self.along_x)) / STRIP)

    @cached_property
    def pads(self) -> tuple[tuple[int, int], ...]:
        side, (nz, *across, nx) = MARGIN + self.layer, self.grid.shape
        down = self.top, side + -(self.top + nz + side) % ROWS
        return down, *((side, side) for _ in across), (self.strip, self.strip + -nx % STRIP)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(count + sum(pads) for count, pads in zip(self.grid.shape, self.pads, strict=True))

    @property
    def inner(self) -> tuple[slice, ...]:
        """Where the grid lies among them."""
        return tuple(slice(first, first + count) for count, (first, _) in zip(self.grid.shape, self.pads, strict=True))

    def padded(self, values: np.ndarray) -> np.ndarray:
        """An array on the grid, or on its lateral axes, with its edges continued."""
        return np.pad(values, self.pads[-values.ndim :], "edge")

    def short_of_layers(self) -> np.ndarray:
        """1 on the grid, from where it falls to 0 where the layers begin."""
        kept = np.ones(self.shape)
        for axis, (count, inner) in enumerate(zip(self.shape, self.inner, strict=True)):
            outside = np.maximum(inner.start - np.arange(count), np.arange(count) + 1 - inner.stop)
            kept *= ramp(outside, MARGIN, 0).reshape(-1, *[1] * (kept.ndim - axis - 1))
        return kept

    def index(self, places: np.ndarray) -> np.ndarray:
        """From rows of metres along each axis to rows of fractional cells."""
        firsts = [axis.first - first * axis.step for axis, (first, _) in zip(self.grid.axes, self.pads, strict=True)]
        return (places - firsts) / self.grid.z.step
