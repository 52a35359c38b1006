"""A free surface that follows relief.

The field is odd about the ground. So a cell in the air, at a distance d from it, would hold what a cell in the rock
does, times sin(k d) over that cell's own. To second order in k, that only adds a potential and a mass to the cell in
the rock. The scheme therefore stays symmetric and stable, and its kernel needs no more than it does for density.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from gpumva.core import Grid, Model
from gpumva.errors import InputError
from gpumva.operators.twoway.cells import Cells, band_limited_on

_THINNEST = 0.02  # cells. One whose centre is nearer to the ground counts as air


def check_ground(model: Model, surface: str, ground: np.ndarray | None, grid: Grid | None) -> None:
    top, bottom = (grid or model.grid).z.first, (grid or model.grid).z.last
    if ground is None and surface != "absorbing" and top != 0:
        raise InputError(f"a level surface lies at depth 0, but the cells begin at {top:g} m; give the ground")
    if ground is not None and (surface != "free" or np.shape(ground) != model.grid.shape[1:]):
        raise InputError(f'the ground needs surface = "free", and a depth for each column: {model.grid.shape[1:]}')
    if ground is not None and not (np.min(ground) >= top and np.max(ground) < bottom):
        raise InputError(f"the ground must lie inside {model.name}, between depths of {top:g} and {bottom:g} m")


def carried_up(values: np.ndarray, grid: Grid, depths: np.ndarray) -> np.ndarray:
    """With the first value under the ground in place of those above it, which may be those of air."""
    first = np.ceil(grid.z.index(depths)).clip(0, grid.z.count - 1).astype(int)
    return np.take_along_axis(values, np.maximum(grid.along_z(np.arange(grid.z.count)), first), axis=0)


def without_air(model: Model, ground: np.ndarray | None) -> Model:
    """With all its fields `carried_up` from any `ground`."""
    if ground is None:
        return model
    fields = {name: carried_up(values, model.grid, ground) for name, values in model.fields.items()}
    return replace(model, velocity=carried_up(model.velocity, model.grid, ground), fields=fields)


class Relief:
    """The ground among some `cells`, from its `depths` in metres under each column of a `grid`."""

    def __init__(self, cells: Cells, grid: Grid, depths: np.ndarray) -> None:
        depths = band_limited_on(depths, grid.lateral, cells.grid.lateral)
        self.level = cells.padded(cells.grid.z.index(depths) + cells.top)  # of each column, in cells
        self.slopes = np.reshape(np.gradient(self.level), (-1, *self.level.shape))
        self._cosine = (1 + (self.slopes**2).sum(axis=0)) ** -0.5
        self._rows = cells.shape[0]

    def distance(self, z: np.ndarray, *columns: np.ndarray | slice) -> np.ndarray:
        """Of these cells below the ground, at right angles to it."""
        return (z - self.level[columns]) * self._cosine[columns]

    def in_rock(self, z: np.ndarray, *columns: np.ndarray | slice) -> np.ndarray:
        return self.distance(z, *columns) > _THINNEST

    def depth_and_normal(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of fractional cells: how far each lies under the ground, and the unit vector into the rock."""
        level, *slopes = (
            ndimage.map_coordinates(each, index[:, 1:].T, mode="nearest") for each in (self.level, *self.slopes)
        )
        normal = np.c_[np.ones(len(index)), -np.transpose(slopes)]
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        return (index[:, 0] - level) * normal[:, 0], normal

    def terms(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a stencil of these `weights`: the potential along each axis, and the mass, which is infinite in air."""
        radius, lateral = len(weights) - 1, self.level.shape
        potential, mass = (
            np.zeros((len(lateral) + 1, self._rows, *lateral), np.float32),
            np.ones((self._rows, *lateral)),
        )
        rows = min(self._rows, int(self.level.max()) + radius + 2)
        z = np.arange(-radius, rows + radius).reshape(-1, *[1] * len(lateral))
        wider = np.pad(self.distance(z), [(0, 0)] + [(radius, radius)] * len(lateral), "edge")
        inner = (slice(radius, -radius),) * wider.ndim
        in_rock = wider[inner] > _THINNEST
        for axis, direction in product(range(wider.ndim), (-1, 1)):
            shifts = direction * np.arange(radius + 1)
            near = in_rock & np.any([np.roll(wider <= _THINNEST, shift, axis)[inner] for shift in shifts], axis=0)
            distances = np.array([np.roll(wider, shift, axis)[inner][near] for shift in shifts])
            terms = _terms_of_one_side(distances, weights)
            potential[axis, :rows][near] += terms[0]
            mass[:rows][near] += terms[1]
        mass[:rows][~in_rock] = np.inf
        return potential, mass


def _terms_of_one_side(distances: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the air adds to the potential and the mass. `distances` is (cells apart, cell), from rock into air.

    The ground is taken as a plane through the place where the stencil first leaves the rock. Its true distances
    farther on would make rough ground unstable.
    """
    first_in_air, cells = (distances <= _THINNEST).argmax(axis=0), np.arange(distances.shape[1])
    inside, outside = distances[first_in_air - 1, cells], distances[first_in_air, cells]
    to_ground, apart = first_in_air - 1 + inside / (inside - outside), np.arange(len(weights))[:, None]
    ratio = np.where(apart >= first_in_air, 1 - apart / to_ground, 0)  # of the field there to the cell's own
    return -weights @ ratio, -weights @ (ratio**3 - ratio) * np.minimum(distances[0], to_ground) ** 2 / 6
