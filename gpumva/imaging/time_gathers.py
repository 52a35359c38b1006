"""Kirchhoff time migration to offset gathers at selected places."""

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.imaging.offset_bins import offset_bins
from gpumva.imaging.plan import MigrationPlan
from gpumva.processing.preprocessing import Preprocessed


def time_grids(plan: MigrationPlan) -> tuple[Grid, Grid]:
    """Of the gathers, and of the windows in which they are picked. `z` is two-way time."""
    survey, steps = plan.acquisition, plan.preprocessing
    midpoint = (survey.source_x + survey.receiver_x) / 2
    x = Axis.covering(midpoint.min(), midpoint.max(), plan.wavelength)
    fine, coarse = (Axis.covering(0, survey.time.last, step) for step in (0.3 / steps.band[1], 0.75 * steps.period))
    return Grid(fine, x), Grid(coarse, x)


class TimeGathers:
    def __init__(self, backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> None:
        self.backend, self.plan, self._survey = backend, plan, survey
        self.bins = offset_bins(plan, narrow=True)
        self.grid, self.windows = time_grids(plan)

    def migrate(self, velocity: np.ndarray, grid: Grid, stacked: bool = False) -> Array:
        """To (offset bin, time, x), in an RMS `velocity` on `grid`."""
        bins = self.bins.of_trace.clip(-1, 0) if stacked else self.bins.of_trace
        dip = min(self.plan.settings.max_dip + 15, 90)
        highest, ground = self.plan.preprocessing.band[1], self.plan.ground
        migration = op.TimeMigration(self.backend, self._survey, grid, velocity, highest, bins, dip, ground=ground)
        return migration.streamed(self._survey.samples)
