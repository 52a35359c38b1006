"""What every kind of depth gathers has: panels from near to far, each with the rays that made it."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import Spread, resampled_medium
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import Migrated
from gpumva.operators.rays.reflections import TracedReflections
from gpumva.operators.separable import resampling
from gpumva.operators.strips import Strip


def window_count(plan: MigrationPlan, grid: Grid) -> int:
    """In each panel, if they have their usual size."""
    return math.prod(grid.covering(*(size * plan.sensed_wavelength for size in plan.layout.window)).shape)


class Gathers(ABC):
    """`count` panels, such as offset bins, which are migrated on `grid`. This rank holds a `strip` of them."""

    count: int
    window_scale = 1.0  # times the usual size of the windows in which they are picked
    azimuths = 1  # the panels at each offset
    own_fold: Array = None  # as `RmoPicker` takes it, where sparse shots leave gaps
    bent = False  # whether the acquisition bends events by more than a wrong model does, so that picks need remodelling

    def __init__(self, backend: Backend, plan: MigrationPlan, grid: Grid) -> None:
        self.backend, self.plan, self.grid, self.strip = backend, plan, grid, Strip(grid)

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.backend, self.plan)

    @cached_property
    def windows(self) -> op.Windows:
        down, along = (self.window_scale * size * self.plan.sensed_wavelength for size in self.plan.layout.window)
        return op.Windows(self.backend, self.strip, self.count, (down, along))

    @cached_property
    def stack_windows(self) -> op.Windows:
        """Of the same size, for one image on the grid of the migration."""
        return op.Windows(self.backend, self.grid, 1, self.windows.sigma)

    @cached_property
    def _centres(self) -> tuple[Array, Array]:
        centres = self.windows.centres
        return self.backend.asarray(centres.z.values[:, None]), self.backend.asarray(centres.x.values)

    def _by_panel(self, values: np.ndarray) -> Array:
        return self.backend.asarray(values[:, None, None].astype(float))

    def migrate(self, medium: Medium, image: Array | None = None) -> Migrated:
        """In a `medium` on any grid.

        With an `image`, they are the remodelled gathers: those that the survey would give if the medium were true
        and the image the earth. Their moveout comes from gaps, ends and mutes alone.
        """
        medium = medium.mapped(self.backend.asarray)
        migrated = self._migrate(resampled_medium(self.backend, medium, self.grid), image)
        if migrated.tomography is None or medium.grid == self.grid:
            return migrated
        coarsen = resampling(self.backend, medium.grid, self.grid, len(medium.names))
        return migrated._replace(tomography=migrated.tomography @ coarsen)

    @abstractmethod
    def _migrate(self, medium: Medium, image: Array | None) -> Migrated:
        """`migrate` in a medium on `grid`, on the device."""

    @abstractmethod
    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[TracedReflections, Array]:
        """One reflection for each panel in each window, and between 0 and 1 whether it was recorded.

        The `media` are those of P and of any S waves.
        """
