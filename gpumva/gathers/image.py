"""The image that a run delivers, as a linear operator on the traces."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gpumva.core import Array, Survey, ramp, resample_smooth
from gpumva.core.resampling import image_from_finer, resample_image
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.operators import Operator, Space

_STEP = 0.6  # of the depth step of the analysis


class DepthMigration(Operator):
    """From preprocessed traces (trace, time) to the image on `grid`. The adjoint is Born modelling.

    `slowness` is on the plan's result grid. `survey` holds the preprocessed traces, in the order that the
    operator takes them: that of the `given` survey if there is one, and otherwise the driver's. The depths of
    `grid` count from a datum that lies `height` metres under its top. An image that is `delivered` takes
    shorter depth steps than one that is only for comparison.
    """

    def __init__(
        self,
        driver: SubsurfaceMigration,
        slowness: np.ndarray,
        given: Survey | None = None,
        height: float = 0.0,
        delivered: bool = True,
    ) -> None:
        self._driver, self._grid = driver, driver.plan.result_grid
        self.grid = replace(self._grid, z=replace(self._grid.z, first=0.0 - height))
        self.survey: Survey = driver.survey
        self._merge = sparse.eye_array(len(self.survey.samples), dtype=np.float32)
        if given is not None:
            matches = _same_positions(driver.survey, given)
            samples = matches.T @ driver.survey.samples
            self.survey = replace(given, samples=samples, source_elevation=None, receiver_elevation=None, readings=())
            self._merge = sparse.diags_array(1 / matches.sum(axis=1)) @ matches
        super().__init__(driver.backend, Space(self.survey.samples.shape), Space(self.grid.shape))
        self.slowness = resample_smooth(slowness, self._grid, driver.grid)
        driver.step_for(self.slowness, _STEP if delivered else 1)
        # Beyond the end of the record, a model that is much too slow would show the start of it again.
        time = 2 * driver.grid.z.step * np.cumsum(self.slowness, axis=0)
        end = driver.survey.time.last
        under: np.ndarray | float = 1.0
        if ground := driver.plan.ground:
            time, under = time - ground.at_ground(time, driver.grid), ground.below(driver.grid)
        self._recorded = (under * ramp(time, 1.1 * end, end)).astype(self.backend.real)

    def _image(self, stack: Array) -> np.ndarray:
        return resample_image(self.backend.to_host(stack) * self._recorded, self._driver.grid, self._grid)

    def image(self) -> np.ndarray:
        """That of `survey`."""
        return self._image(self._driver.stack(self.backend.asarray(self.slowness)))

    def image_and_gathers(self) -> tuple[np.ndarray, np.ndarray]:
        """The image of `survey`, and its angle gathers on the driver's grid, from one migration."""
        driver = self._driver
        gathers = driver.migrate(self.backend.asarray(self.slowness)).gathers
        return self._image(gathers[driver.offset_cells]), driver.angle_gathers(gathers) * self._recorded

    def _forward(self, x: Array) -> Array:
        backend = self.backend
        stack = self._driver.migrate_traces(backend.asarray(self.slowness), self._merge @ backend.to_host(x))
        return backend.asarray(self._image(stack))

    def _adjoint(self, y: Array) -> Array:
        backend = self.backend
        stack = image_from_finer(backend.to_host(y), self._driver.grid, self._grid)
        traces = self._driver.demigrate(backend.asarray(self.slowness), backend.asarray(stack * self._recorded))
        return backend.asarray(self._merge.T @ traces)


def _same_positions(first: Survey, second: Survey) -> sparse.csr_array:
    """1 where a trace of the first and one of the second share a source and a receiver position."""
    positions = [np.concatenate(survey.stations).round(2).T for survey in (first, second)]
    places, place = np.unique(np.concatenate(positions), axis=0, return_inverse=True)
    at_place = sparse.eye_array(len(places), dtype=np.float32, format="csr")[place.ravel()]
    return at_place[: len(positions[0])] @ at_place[len(positions[0]) :].T
