"""Gaussian-beam migration to PP and PS offset gathers."""

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import MigrationPlan
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.processing.pipeline import Components

ANALYSED = 0.8  # of migration.max_angle. Nearer the critical angle a reflection changes phase


def control_points(plan: MigrationPlan) -> Axis:
    """Under all stations, a third of a wavelength apart."""
    return Axis.covering(*plan.acquisition.extent, plan.wavelength / 3)


class BeamGathers:
    """Of `survey`, or of the PP and PS waves in a `pair` of components."""

    def __init__(self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, pair: Components | None) -> None:
        self.backend, self.plan, self._survey, self.components = backend, plan, survey, pair
        self.points = control_points(plan)
        self.bins = offset_bins(plan, narrow=True)
        self._separated: dict[tuple, tuple[Preprocessed, Preprocessed]] = {}

    def waves(self, surface: tuple[np.ndarray, np.ndarray]) -> tuple[Preprocessed, ...]:
        """PP and, with two components, PS: separated with the `surface` vp and vs at the control points."""
        if self.components is None:
            return (self._survey,)
        # In steps of 1 %, which is finer than the separation can tell, so that it is seldom repeated.
        under_shots = (np.interp(self._survey.shot_x, self.points.values, velocity) for velocity in surface)
        vp, vs = (1.01 ** np.rint(np.log(velocity) / np.log(1.01)) for velocity in under_shots)
        if (key := (*vp, *vs)) not in self._separated:
            self._separated = {key: self.components.separated(self.plan.preprocessing, vp, vs)}
        return self._separated[key]

    def grid(self, bottom: float, velocity: float) -> Grid:
        """Fine enough in depth for an image in this mean of the two legs' velocities."""
        whole = self.plan.grid()
        step = velocity / self.plan.preprocessing.band[1] / 6
        return Grid(Axis.covering(0, min(bottom, whole.z.last), step), whole.x)

    def migrate(
        self, survey: Preprocessed, grid: Grid, down: Array, up: Array, columns: Axis, stacked: bool = False
    ) -> Array:
        """Gathers (offset bin, z, column), each the mean of its traces. `up` is the S slowness, or None for PP.

        Those that are to be `stacked` fade from the widest angle that is analysed, since nothing else will mute them.
        """
        backend, settings = self.backend, self.plan.settings
        migration = op.BeamMigration(
            backend,
            survey,
            grid,
            backend.asarray(down),
            self.plan.preprocessing.band,
            converted=None if up is None else backend.asarray(up),
            panel=self.bins.of_trace,
            columns=columns,
            max_dip=settings.max_dip,
            max_angle=settings.max_angle * (ANALYSED if stacked else 1),
            ground=self.plan.ground,
            anisotropy=self.plan.anisotropy(grid),
        )
        counts = np.array([len(traces) for traces in self.bins.traces])
        return migration.streamed(survey.samples) * backend.asarray((counts.mean() / counts)[:, None, None])
