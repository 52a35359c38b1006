"""From the fields of a model to the density and the stiffnesses on staggered cells."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpumva.core import Grid, Model, resample_smooth
from gpumva.errors import InputError
from gpumva.operators.twoway.cells import Cells, property_on
from gpumva.operators.twoway.elastic_surface import ahead_of, round_corners

_RINGING = 5  # cells, over which a sharpened interface rings
_ITERATIONS = 6  # each at least halves the error
_ANGLES = 7  # from the vertical to the horizontal, at which the velocities of VTI rock are compared


class Stiffness(NamedTuple):
    """In pascals."""

    c11: np.ndarray
    c33: np.ndarray
    c13: np.ndarray
    c55: np.ndarray

    @classmethod
    def of(cls, model: Model, density: np.ndarray) -> "Stiffness":
        """By Thomsen's (1986) definitions. Water is isotropic."""
        if "vs" not in model.fields:
            raise InputError(f'elastic waves need an S velocity; give {model.name} the field "vs", with 0 in water')
        vp, vs = model.velocity, model.fields["vs"]
        if (vs >= vp).any():
            raise InputError(f"{model.name}: vs must be below vp, but {_first(model, vs >= vp)}; are the two swapped?")
        epsilon, delta = (each * (vs > 0) for each in model.anisotropy or (0.0, 0.0))
        c33, c55 = density * vp**2, density * vs**2
        c11, squared = c33 * (1 + 2 * epsilon), (c33 - c55) * (c33 * (1 + 2 * delta) - c55)
        c13 = np.sqrt(squared.clip(0)) - c55
        if (is_impossible := (vs > 0) & ((squared < 0) | (c13**2 >= c11 * c33))).any():
            raise InputError(
                f"{model.name}: no rock has such an epsilon and delta where {_first(model, is_impossible)}; bring "
                "delta nearer to epsilon, and both nearer to 0"
            )
        return cls(c11, c33, c13, c55)

    def c13_in_layers(self) -> np.ndarray:
        """With delta no more than epsilon. Otherwise S waves can grow in a layer (Becache and others, 2003)."""
        c11, c33, c13, c55 = self
        return np.minimum(c13, np.sqrt(((c11 - c55) * (c33 - c55)).clip(0)) - c55)

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Over all directions, the least modulus of S waves and the greatest of P waves."""
        (c11, c33, c13, c55), least, greatest = self, self.c55, self.c33
        for sine2 in np.linspace(0, 1, _ANGLES)[1:]:
            along, down = (c11 - c55) * sine2, (c33 - c55) * (1 - sine2)
            apart = np.sqrt((along - down) ** 2 + 4 * (c13 + c55) ** 2 * sine2 * (1 - sine2))
            least = np.minimum(least, c55 + (along + down - apart) / 2)
            greatest = np.maximum(greatest, c55 + (along + down + apart) / 2)
        return least, greatest


def _first(model: Model, is_wrong: np.ndarray) -> str:
    z, x = np.argwhere(is_wrong)[0]
    place = f"({model.grid.z.values[z]:g}, {model.grid.x.values[x]:g}) m"
    return f"vs is {model.fields['vs'][z, x]:g} m/s and vp {model.velocity[z, x]:g} at {place}"


def staggered(grid: Grid, down: float, right: float) -> Grid:
    """Moved by these parts of a cell."""
    return Grid(*(replace(axis, first=axis.first + by * axis.step) for axis, by in ((grid.z, down), (grid.x, right))))


class Rock:
    """A medium on a `grid`, put on some `cells`. The means are those of thin level beds (Backus, 1962).

    No cell holds both water and rock, which would glue the two together. The two cells at the seabed meet where it
    lies, so their `heights` are not 1. No shear stress acts on water. `density` is that at vz and at vx.
    """

    def __init__(self, stiffness: Stiffness, density: np.ndarray, grid: Grid, cells: Cells) -> None:
        c11, c33, c13, c55 = stiffness
        self._grid, self._cells, self._is_rock = grid, cells, c55 > 0
        self._rock = self._mean(1.0 * self._is_rock)
        self.is_solid = self._rock > 0.5
        self._rise = self._rise_of_seabed()
        self.heights = heights = 1 - np.diff(self._rise, axis=0, prepend=0)
        is_near = ndimage.maximum_filter(self.is_solid, 2 * _RINGING + 1) & ndimage.maximum_filter(
            ~self.is_solid, 2 * _RINGING + 1
        )

        def sharp(values: np.ndarray, at_the_bed: np.ndarray, down: float = 0, right: float = 0) -> np.ndarray:
            found = cells.padded(property_on(values, grid, staggered(cells.grid, down, right)))
            return np.where(is_near, at_the_bed, found)

        mass = self._summed(density)
        at_vz, at_vx = ((mass + ahead_of(mass, axis)) / 2 for axis in (0, 1))
        self.density = np.array([sharp(density, at_vz, down=0.5), sharp(density, at_vx, right=0.5)])
        kept, vertical = cells.short_of_layers(), 1 / sharp(1 / c33, self._summed(1 / c33))
        blend = (kept, c13), (1 - kept, stiffness.c13_in_layers())
        ratio = sum(part * self._summed(cross / c33) for part, cross in blend)
        in_a_plate = self.is_solid * sum(part * self._summed(c11 - cross**2 / c33) for part, cross in blend)
        compliance = self._mean(self._is_rock / c55.clip(1), 0.5) * (heights + ahead_of(heights, 0)) / 2
        shear = (round_corners(self.is_solid) == 4) * self._mean(1.0 * self._is_rock, 0.5) / compliance.clip(1e-30)
        self.stiffness = Stiffness(in_a_plate + ratio**2 * vertical, vertical, ratio * vertical, shear)

    def _mean(self, values: np.ndarray, shift: float = 0) -> np.ndarray:
        return self._cells.padded(resample_smooth(values, self._grid, staggered(self._cells.grid, shift, shift)))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Over the height of each cell, in the water or the rock that fills it."""
        if self._is_rock.all():
            return self._mean(values)
        own = np.where(self.is_solid, self._mean(values * self._is_rock), self._mean(values * ~self._is_rock))
        return self.heights * own / np.where(self.is_solid, self._rock, 1 - self._rock)

    def _rise_of_seabed(self) -> np.ndarray:
        """Above the bottom of the last cell of water: the rock in the water near it, less the water in the rock."""
        reach = math.ceil(self._grid.z.step / self._cells.grid.z.step) + 1
        rise = ndimage.correlate1d(self._rock - self.is_solid, np.ones(2 * reach), axis=0, mode="constant")
        return ahead_of(rise, 0).clip(-0.5, 0.5) * (ahead_of(self.is_solid, 0) & ~self.is_solid)

    def among_cells(self, index: np.ndarray) -> np.ndarray:
        """Rows of fractional cells, moved as the seabed was to lie between two."""
        found = index.copy()
        for _ in range(_ITERATIONS):
            at = (found - (0.5, 0)).T
            found[:, 0] = index[:, 0] + ndimage.map_coordinates(self._rise, at, order=1, mode="nearest")
        return found
