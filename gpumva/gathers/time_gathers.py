"""Kirchhoff time migration to offset gathers at selected places."""

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import MigrationPlan
from gpumva.processing.common.preprocessing import Preprocessed


def time_grids(plan: MigrationPlan) -> tuple[Grid, Grid]:
    """Of the gathers, and of the windows in which they are picked. `z` is two-way time."""
    survey, steps = plan.acquisition, plan.preprocessing
    lateral = [Axis.covering(each.min(), each.max(), plan.wavelength) for each in survey.midpoints]
    fine, coarse = (Axis.covering(0, survey.time.last, step) for step in (0.3 / steps.band[1], 0.75 * steps.period))
    return Grid.of(fine, *lateral), Grid.of(coarse, *lateral)


class TimeGathers:
    def __init__(self, backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> None:
        self.backend, self.plan, self._survey = backend, plan, survey
        self.bins = offset_bins(plan, narrow=True)
        self.grid, self.windows = time_grids(plan)

    @staticmethod
    def copy_bytes(plan: MigrationPlan, grid: Grid) -> int:
        """The size of one copy of them on a `grid` in time."""
        return 4 * len(offset_bins(plan, narrow=True).offsets) * grid.size

    def _effective_eta(self, velocity: np.ndarray, grid: Grid) -> np.ndarray | None:
        """The mean of the plan's above each time, whose depth is taken from the RMS `velocity`."""
        cells = Grid.of(self.plan.grid().z, *grid.lateral)
        if not (anisotropy := self.plan.anisotropy(cells)):
            return None
        depths = velocity * grid.along_z(grid.z.values) / 2 + self.plan.floating_datum(*grid.places)
        eta = np.take_along_axis(anisotropy.eta, cells.z.nearest(depths), axis=0)
        return (np.cumsum(eta, axis=0) / grid.along_z(np.arange(1, len(eta) + 1))).clip(-0.1, 1)

    def migrate(self, velocity: np.ndarray, grid: Grid, stacked: bool = False) -> Array:
        """To an image for each offset bin, in an RMS `velocity` on `grid`."""
        bins = self.bins.of_trace.clip(-1, 0) if stacked else self.bins.of_trace
        dip = min(self.plan.settings.max_dip + 15, 90)
        highest, ground = self.plan.preprocessing.band[1], self.plan.ground
        eta = self._effective_eta(velocity, grid)
        migration = op.TimeMigration(self.backend, self._survey, grid, velocity, highest, bins, dip, True, ground, eta)
        return migration.streamed(self._survey.samples)
