"""What is known of a model apart from the moveout. A run keeps all of it in one list.

Wells hold no cells, and are fitted together with the moveout. inversion/constraints/ places the wells, and chooses what
holds the top of the model.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from gpumva.core.axes import Grid
from gpumva.core.model import Model, check_velocity
from gpumva.core.resampling import resample_smooth
from gpumva.errors import InputError


class Constraint:
    """It may hold some cells against updates, and it may give their velocity. Its depths are those of the run."""

    def share(self, grid: Grid) -> np.ndarray:
        """Of each cell: from 1 where it is held, to 0 where it is left to the reflections."""
        return np.zeros(grid.shape)

    def slowness(self, grid: Grid) -> np.ndarray | float | None:
        """Of the held cells, in s/m. With None they keep that of the start."""
        return None

    def over(self, model: Model) -> Model:
        """The `model` with the held velocity in place."""
        slowness = self.slowness(model.grid)
        if slowness is None:
            return model
        share = self.share(model.grid)
        mixed = 1 / (share * slowness + (1 - share) / model.velocity)
        return replace(model, velocity=np.where(share > 0, mixed, model.velocity))


@dataclass(frozen=True, eq=False)
class Region(Constraint):
    """A part of the model that an inversion holds fixed. Beyond its grid, the values at the edges go on.

    Args:
        name: What messages and the result call it.
        grid: In metres, with the depths and positions of the model. In 3D, a (z, x) grid holds for every y.
        held: On that grid, from 1 where the velocity is held to 0 where it is free.
        velocity: That which it is held at, in m/s: a number, or an array on the grid. By default, that of the start.
    """

    name: str
    grid: Grid
    held: np.ndarray = field(repr=False)
    velocity: np.ndarray | float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "held", np.array(self.held, np.float64))
        if self.held.shape != self.grid.shape or np.asarray(self.velocity).shape not in ((), self.grid.shape):
            raise InputError(f"{self.name}: its arrays must have the shape of its grid, which is {self.grid.shape}")
        if not ((self.held >= 0) & (self.held <= 1)).all():
            raise InputError(f"{self.name}: held must lie between 0 (free) and 1 (held)")
        if self.velocity is not None:
            object.__setattr__(self, "velocity", np.full(self.grid.shape, self.velocity, np.float64))
            check_velocity(np.asarray(self.velocity)[self.held > 0], self.name)

    def share(self, grid: Grid) -> np.ndarray:
        return resample_smooth(self.held, self.grid, grid).clip(0, 1)

    def slowness(self, grid: Grid) -> np.ndarray | None:
        """The mean over the held part of each cell, so that the velocity of free cells plays no part."""
        if self.velocity is None:
            return None
        weighted = np.divide(self.held, self.velocity, out=np.zeros(self.grid.shape), where=self.held > 0)
        return resample_smooth(weighted, self.grid, grid) / self.share(grid).clip(1e-30)

    def deeper_by(self, metres: float) -> "Region":
        return replace(self, grid=self.grid.deeper_by(metres))


def constrained(model: Model, constraints: Iterable[Constraint]) -> Model:
    """Where two give a velocity, the later one wins."""
    for constraint in constraints:
        model = constraint.over(model)
    return model


def free_share(grid: Grid, constraints: Iterable[Constraint]) -> np.ndarray:
    """Of each cell: from 0 where some constraint holds it, to 1 where none does."""
    free = np.ones(grid.shape)
    for constraint in constraints:
        free *= 1 - constraint.share(grid)
    return free
