"""The earth that two-way waves cross, and its parts as a propagator takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from gpumva.core import Axis, Grid, Ground, Model, resample_smooth
from gpumva.errors import InputError
from gpumva.operators.twoway.cells import band_limited_on
from gpumva.operators.twoway.ground import carried_up
from gpumva.operators.twoway.limits import check_size

_COLUMNS, _ROWS = 12, 24  # in a wavelength at the peak frequency, to hold relief and reflectors
_BYTES = 32  # for each cell of each field, while a propagator moves it onto its own cells
_CONTRAST, _ALL_CONTRASTS = 1.1, 1.4  # the most that density rises at one reflector, and over all of them
_ROCK = 2200.0  # kg/m3


def check_contrasts(model: Model) -> None:
    if all(np.allclose(values, values.flat[0]) for values in (model.velocity, *model.fields.values())):
        raise InputError(f"{model.name} has no contrasts to reflect from; give it some, or list reflectors")


def at_places(values: np.ndarray, axes: Sequence[Axis], places: np.ndarray, order: int = 1) -> np.ndarray:
    """An array on lateral `axes`, at `places` (axis, station), by splines of this `order`."""
    index = [axis.index(at) for axis, at in zip(axes, places, strict=True)]
    return ndimage.map_coordinates(values, index, order=order, mode="nearest")


def _moved(name: str, values: np.ndarray, own: Grid, grid: Grid, is_water: np.ndarray | None) -> np.ndarray:
    """A field on a finer `grid`. Water and rock are not mixed, which would lay a bed of very slow S waves between."""

    def mean(values: np.ndarray) -> np.ndarray:
        if is_water is None or not is_water.any():
            return resample_smooth(values, own, grid)
        parts = 1.0 * is_water, values * is_water, values * ~is_water
        share, wet, dry = (resample_smooth(each, own, grid) for each in parts)
        return np.where(share > 0.5, wet, dry) / np.maximum(share, 1 - share)

    if name == "q":
        return (1 / mean(1 / values).clip(1e-30)).clip(values.min())
    return mean(values).clip(values.min(), values.max())


@dataclass(frozen=True)
class Part:
    """Some columns of an `Earth`, with the depth of the `ground` under each if it is a free surface with relief."""

    model: Model
    ground: np.ndarray | None

    def ground_among(self, cells: Grid, places: np.ndarray) -> np.ndarray:
        """Its depth at `places` (axis, station), as those `cells` hold it. They round its corners."""
        assert self.ground is not None
        return at_places(band_limited_on(self.ground, self.model.grid.lateral, cells.lateral), cells.lateral, places, 3)


@dataclass(frozen=True)
class Earth:
    """A model, with any `relief` that is a free surface, and flat `reflectors` at which its density rises."""

    model: Model
    has_free_surface: bool
    relief: Ground | None
    reflectors: Sequence[float]

    def _ground_on(self, grid: Grid) -> np.ndarray | None:
        return self.relief.depths(*grid.places)[0] if self.relief else None

    @cached_property
    def ground(self) -> np.ndarray | None:
        """The depth of the relief under each column of the model."""
        return self._ground_on(self.model.grid)

    def _rock(self, values: np.ndarray, columns: tuple[slice, ...]) -> np.ndarray:
        """Those columns of a field, without any air."""
        values = values[(slice(None), *columns)]
        return values if self.ground is None else carried_up(values, self.model.grid, self.ground[columns])

    def slowest(self, columns: tuple[slice, ...]) -> float:
        """The velocity of the slowest wave in those columns."""
        velocities = [
            self._rock(each, columns) for each in (self.model.velocity, self.model.fields.get("vs")) if each is not None
        ]
        return min(float(each.min(where=each > 0, initial=np.inf)) for each in velocities)

    def _grid_for(self, own: Grid, wavelength: float) -> Grid:
        """The model's `own`, unless it is too coarse for the relief or the reflectors, or begins above the surface."""
        z, lateral = own.z, own.lateral
        if self.reflectors and z.step > wavelength / _ROWS:
            z = Axis.covering(z.first, z.last, wavelength / _ROWS)
        if self.has_free_surface:  # relief needs a row above it, since the cells' ground may overshoot
            z = Axis.covering(-z.step if self.relief else 0, z.last, z.step)
        if self.relief:
            lateral = tuple(Axis.covering(a.first, a.last, min(a.step, wavelength / _COLUMNS)) for a in lateral)
        return Grid.of(z, *lateral)

    def _density_steps(self, grid: Grid) -> np.ndarray:
        """A factor against depth. A step of density reflects alike at every angle, and changes no traveltime."""
        count = len(self.reflectors)
        above = ((grid.z.values[:, None] - self.reflectors) / grid.z.step + 0.5).clip(0, 1).sum(axis=1)
        return grid.along_z(min(_CONTRAST, _ALL_CONTRASTS ** (1 / count)) ** (above - count / 2))

    def part(self, columns: tuple[slice, ...], peak_frequency: float, memory: float) -> Part:
        own = self.model.grid.window(*columns)
        grid = self._grid_for(own, self.slowest(columns) / peak_frequency)
        check_size(grid.shape, _BYTES * (1 + len(self.model.fields)), memory)
        whole = {"velocity": self.model.velocity, **self.model.fields}
        fields = {name: self._rock(values, columns) for name, values in whole.items()}
        if grid != own:
            is_water = fields["vs"] == 0 if "vs" in fields else None
            fields = {name: _moved(name, values, own, grid, is_water) for name, values in fields.items()}
        if self.reflectors:
            fields["density"] = fields.get("density", np.full(grid.shape, _ROCK)) * self._density_steps(grid)
        return Part(
            replace(self.model, velocity=fields.pop("velocity"), grid=grid, fields=fields), self._ground_on(grid)
        )
