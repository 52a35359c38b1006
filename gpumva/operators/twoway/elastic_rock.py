"""From the fields of a model to the density and the stiffnesses on staggered cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva.core import Grid, Model, resample_smooth
from gpumva.errors import InputError
from gpumva.operators.twoway.cells import Cells, property_on
from gpumva.operators.twoway.elastic_surface import all_round_corners

WATER_DENSITY = 1000.0  # kg/m3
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

    A cell is water if most of it is. No shear stress acts at its corners, so the water slips along its bed.
    `density` is that at vz and at vx, and `water` the part of each cell that is water.
    """

    def __init__(self, stiffness: Stiffness, density: np.ndarray, grid: Grid, cells: Cells) -> None:
        def mean(values: np.ndarray, shift: float = 0) -> np.ndarray:
            return cells.padded(resample_smooth(values, grid, staggered(cells.grid, shift, shift)))

        def sharp(values: np.ndarray, down: float = 0, right: float = 0) -> np.ndarray:
            return cells.padded(property_on(values, grid, staggered(cells.grid, down, right)))

        c11, c33, c13, c55 = stiffness
        self.density = np.array([sharp(density, 0.5, 0), sharp(density, 0, 0.5)])
        self.water = mean((c55 == 0) * 1.0)
        self.is_solid = is_solid = self.water < 0.5
        vertical, ratio = 1 / sharp(1 / c33), np.where(is_solid, mean(c13 / c33), 1)
        horizontal = is_solid * mean(c11 - c13**2 / c33) + ratio**2 * vertical
        compliance = mean(np.divide(1, c55, out=np.zeros_like(c55), where=c55 > 0), 0.5)
        shear = all_round_corners(is_solid) * mean((c55 > 0) * 1.0, 0.5) / compliance.clip(1e-30)
        self.stiffness = Stiffness(horizontal, vertical, ratio * vertical, shear)
