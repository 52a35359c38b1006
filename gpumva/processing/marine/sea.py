"""The water layer of a model."""

from dataclasses import dataclass, replace

import numpy as np

from gpumva.core import Grid
from gpumva.core.constraints import Constraint

WATER = 1500.0  # m/s


@dataclass(frozen=True, eq=False)
class Sea(Constraint):
    """Water of one `velocity` in m/s, down to `depth` metres at each of the places `x`."""

    velocity: float
    x: np.ndarray
    depth: np.ndarray
    period: float = 0.0  # s, of the floor's reflection

    def share(self, grid: Grid) -> np.ndarray:
        """The share of each cell (z, x) that lies above the floor."""
        floor = np.interp(grid.x.values, self.x, self.depth)
        return ((floor - grid.z.values[:, None]) / grid.z.step + 0.5).clip(0, 1)

    def slowness(self, grid: Grid) -> float:
        return 1 / self.velocity

    def deeper_by(self, metres: float) -> "Sea":
        return replace(self, depth=self.depth + metres)
