"""The surfaces on which the stations lie, where they are not at depth 0."""

from dataclasses import dataclass, replace

import numpy as np

from gpumva.core.axes import Grid
from gpumva.errors import InputError

SOURCES, RECEIVERS = 0, 1


@dataclass(frozen=True, eq=False)
class Ground:
    """The depths of the stations along the line. They are linear between the places `x`, and constant beyond them.

    Args:
        x: Rising positions, in metres.
        source: The depth of the sources at each, in metres.
        receiver: That of the receivers.
        velocity: In m/s. Vertical rays cross at it what is left between a station and the nearest level of a grid.
        floating: The smooth depth from which a time migration counts. By default, midway between the two surfaces.
    """

    x: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    velocity: float
    floating: np.ndarray | None = None

    def __post_init__(self) -> None:
        arrays = self.x, self.source, self.receiver
        alike = len({np.shape(each) for each in arrays}) == 1 and np.ndim(self.x) == 1 and np.isfinite(arrays).all()
        if not (alike and (np.diff(self.x) > 0).all() and self.velocity > 0):
            raise InputError(
                "the ground needs rising x, a source and a receiver depth at each, and a positive velocity"
            )

    @property
    def one_surface(self) -> bool:
        """Whether source and receiver can change places without changing depths."""
        return np.array_equal(self.source, self.receiver)

    def depths(self, x: np.ndarray) -> np.ndarray:
        """(2, x): those of the `SOURCES` and of the `RECEIVERS`."""
        return np.stack([np.interp(x, self.x, depth) for depth in (self.source, self.receiver)])

    def floating_datum(self, x: np.ndarray) -> np.ndarray:
        return self.depths(x).mean(axis=0) if self.floating is None else np.interp(x, self.x, self.floating)

    def slopes(self, x: np.ndarray, reach: float) -> np.ndarray:
        """Of `depths`, between the places `reach` metres to either side."""
        return (self.depths(x + reach) - self.depths(x - reach)) / (2 * reach)

    def swapped(self) -> "Ground":
        return replace(self, source=self.receiver, receiver=self.source)

    def midway(self) -> "Ground":
        return replace(self, source=(depth := (self.source + self.receiver) / 2), receiver=depth)

    def deeper_by(self, metres: float) -> "Ground":
        floating = None if self.floating is None else self.floating + metres
        return Ground(self.x, self.source + metres, self.receiver + metres, self.velocity, floating)

    def _top(self, grid: Grid) -> np.ndarray:
        return self.depths(grid.x.values).min(axis=0)

    def below(self, grid: Grid) -> np.ndarray:
        """The share of each cell (z, x) that lies under the shallower surface."""
        return ((grid.z.values[:, None] - self._top(grid)) / grid.z.step + 1).clip(0, 1)

    def at_ground(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """Those of a (z, x) array on the shallower surface."""
        return values[grid.z.nearest(self._top(grid)), np.arange(grid.x.count)]

    def continued(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """A (z, x) array with its values at the ground carried up to the top."""
        rows = grid.z.nearest(self._top(grid))
        return np.take_along_axis(values, np.maximum(np.arange(grid.z.count)[:, None], rows), axis=0)
