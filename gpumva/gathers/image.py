"""The image that a run delivers, as a linear operator on the traces."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gpumva.backends import Backend
from gpumva.core import Array, Survey, ramp
from gpumva.core.medium import Medium
from gpumva.core.resampling import image_from_finer, resample_image
from gpumva.gathers.one_way import OneWayMigration
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.operators import Operator, Space
from gpumva.processing.common.preprocessing import Preprocessed

IMAGE_STEP = 0.6  # of the depth step of the analysis


def within_record(backend: Backend, plan: MigrationPlan, medium: Medium) -> np.ndarray:
    """From 1 under the ground to 0 beyond the end of the record, where a far too slow model shows its start again."""
    grid, end = medium.grid, plan.acquisition.time.last
    time = 2 * grid.z.step * np.cumsum(medium["slowness"], axis=0)
    under: np.ndarray | float = 1.0
    if ground := plan.ground:
        time, under = time - ground.at_ground(time, grid), ground.below(grid)
    return (under * ramp(time, 1.1 * end, end)).astype(backend.real)


class DepthMigration(Operator):
    """From preprocessed traces (trace, time) to the image on `grid`. The adjoint is Born modelling.

    The `medium` is on the plan's result grid. `survey` holds the preprocessed traces, in the order that the
    operator takes them: that of the `given` survey if there is one. The depths of `grid` count from a datum that
    lies `height` metres under its top.
    """

    def __init__(
        self,
        backend: Backend,
        plan: MigrationPlan,
        survey: Preprocessed,
        medium: Medium,
        given: Survey | None = None,
        height: float = 0.0,
    ) -> None:
        fine, self._grid = medium.on(plan.grid(IMAGE_REFINEMENT)), plan.result_grid
        self._driver = OneWayMigration(backend, plan, survey, fine.grid, graded=True).step_for(fine, IMAGE_STEP)
        self._medium, self._recorded = fine.mapped(backend.asarray), within_record(backend, plan, fine)
        self.grid = replace(self._grid, z=replace(self._grid.z, first=0.0 - height))
        self.survey: Survey = survey
        self._merge = sparse.eye_array(len(self.survey.samples), dtype=np.float32)
        if given is not None:
            matches = _same_positions(survey, given)
            samples = matches.T @ survey.samples
            self.survey = replace(given, samples=samples, source_elevation=None, receiver_elevation=None, readings=())
            self._merge = sparse.diags_array(1 / matches.sum(axis=1)) @ matches
        super().__init__(backend, Space(self.survey.samples.shape), Space(self.grid.shape))

    def _image(self, stack: Array) -> np.ndarray:
        return resample_image(self.backend.to_host(stack) * self._recorded, self._driver.grid, self._grid)

    def image(self) -> np.ndarray:
        """That of `survey`."""
        return self._image(self._driver.stack(self._medium))

    def _forward(self, x: Array) -> Array:
        stack = self._driver.stack(self._medium, self._merge @ self.backend.to_host(x))
        return self.backend.asarray(self._image(stack))

    def _adjoint(self, y: Array) -> Array:
        backend = self.backend
        stack = image_from_finer(backend.to_host(y), self._driver.grid, self._grid)
        traces = self._driver.demigrate(self._medium, backend.asarray(stack * self._recorded))
        return backend.asarray(self._merge.T @ traces)


def _same_positions(first: Survey, second: Survey) -> sparse.csr_array:
    """1 where a trace of the first and one of the second share a source and a receiver position."""
    positions = [np.concatenate(survey.stations).round(2).T for survey in (first, second)]
    places, place = np.unique(np.concatenate(positions), axis=0, return_inverse=True)
    at_place = sparse.eye_array(len(places), dtype=np.float32, format="csr")[place.ravel()]
    return at_place[: len(positions[0])] @ at_place[len(positions[0]) :].T
