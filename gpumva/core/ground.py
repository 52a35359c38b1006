"""The surfaces on which the stations lie, where they are not at depth 0."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core.axes import Grid
from gpumva.core.survey import Acquisition
from gpumva.errors import InputError

SOURCES, RECEIVERS = 0, 1


@dataclass(frozen=True, eq=False)
class Ground:
    """The depths of the stations along a line or over an area. They are linear between its places, and constant beyond.

    Args:
        x: Rising positions, in metres.
        source: The depth of the sources at each, in metres. In 3D, it is (y, x).
        receiver: That of the receivers.
        velocity: In m/s. Vertical rays cross at it what is left between a station and the nearest level of a grid.
        floating: The smooth depth from which a time migration counts. By default, midway between the two surfaces.
        y: In 3D, rising positions at right angles to x.
    """

    x: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    velocity: float
    floating: np.ndarray | None = None
    y: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def _axes(self) -> dict[str, np.ndarray]:
        """Its positions by their letters, in the order of an array's axes."""
        return {name: values for name in "yx" if (values := getattr(self, name)) is not None}

    def __post_init__(self) -> None:
        axes, surfaces = self._axes.values(), (self.source, self.receiver)
        rising = all(np.ndim(each) == 1 and (np.diff(each) > 0).all() for each in axes)
        alike = rising and all(np.shape(each) == tuple(map(len, axes)) for each in surfaces)
        if not (alike and all(np.isfinite(each).all() for each in (*axes, *surfaces)) and self.velocity > 0):
            places = " and ".join(self._axes)
            raise InputError(
                f"the ground needs rising {places}, a source and a receiver depth at each, and a positive velocity"
            )

    @property
    def one_surface(self) -> bool:
        """Whether source and receiver can change places without changing depths."""
        return np.array_equal(self.source, self.receiver)

    def _at(self, surface: np.ndarray, x: np.ndarray, y: np.ndarray | None) -> np.ndarray:
        places, axes = [at for at in (y, x) if at is not None], self._axes.values()
        if len(places) != len(axes):
            raise InputError("a Ground needs a y for a 3D grid or survey, and none for a line")
        if y is None:
            return np.interp(x, self.x, surface)
        index = (np.interp(at, known, np.arange(len(known))) for at, known in zip(places, axes, strict=True))
        return scipy.ndimage.map_coordinates(surface, np.broadcast_arrays(*index), float, order=1, mode="nearest")

    def depths(self, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        """Those of the `SOURCES` and of the `RECEIVERS` at these places, as two rows."""
        return np.stack([self._at(depth, x, y) for depth in (self.source, self.receiver)])

    def at_stations(self, survey: Acquisition) -> np.ndarray:
        """The depths of the source and of the receiver of each trace, as two rows."""
        return np.stack([self.depths(*survey.sources.T)[SOURCES], self.depths(*survey.receivers.T)[RECEIVERS]])

    def floating_datum(self, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        return self.depths(x, y).mean(axis=0) if self.floating is None else self._at(self.floating, x, y)

    def slopes(self, x: np.ndarray, reach: float) -> np.ndarray:
        """Of `depths` along a line, between the places `reach` metres to either side."""
        return (self.depths(x + reach) - self.depths(x - reach)) / (2 * reach)

    def swapped(self) -> "Ground":
        return replace(self, source=self.receiver, receiver=self.source)

    def midway(self) -> "Ground":
        return replace(self, source=(depth := (self.source + self.receiver) / 2), receiver=depth)

    def deeper_by(self, metres: float) -> "Ground":
        floating = None if self.floating is None else self.floating + metres
        return replace(self, source=self.source + metres, receiver=self.receiver + metres, floating=floating)

    def _top(self, grid: Grid) -> np.ndarray:
        return self.depths(*grid.places).min(axis=0)

    def below(self, grid: Grid) -> np.ndarray:
        """The share of each cell that lies under the shallower surface."""
        return ((grid.along_z(grid.z.values) - self._top(grid)) / grid.z.step + 1).clip(0, 1)

    def at_ground(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """Those of an array on `grid`, on the shallower surface."""
        return np.take_along_axis(values, grid.z.nearest(self._top(grid))[None], axis=0)[0]

    def continued(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """An array on `grid`, with its values at the ground carried up to the top."""
        rows = grid.z.nearest(self._top(grid))
        return np.take_along_axis(values, np.maximum(grid.along_z(np.arange(grid.z.count)), rows), axis=0)
