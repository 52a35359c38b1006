"""The image that a run delivers, as a linear operator on the traces."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gpumva.core import Array, Survey, ramp, resample_smooth
from gpumva.core.resampling import band_limited, resample_image
from gpumva.imaging.angle_gathers import SubsurfaceMigration
from gpumva.operators import Operator, Space

_STEP = 0.6  # of the depth step of the analysis


class DepthMigration(Operator):
    """From preprocessed traces (trace, time) to the image (z, x) on `grid`. The adjoint is Born modelling.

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
            self.survey = Survey(samples, given.time, given.source_x, given.receiver_x, given.line, given.name)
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
        backend, grid = self.backend, self._driver.grid
        stack = band_limited(grid.z, self._grid.z).T @ backend.to_host(y) @ band_limited(grid.x, self.grid.x)
        traces = self._driver.demigrate(backend.asarray(self.slowness), backend.asarray(stack * self._recorded))
        return backend.asarray(self._merge.T @ traces)


def _same_positions(first: Survey, second: Survey) -> sparse.csr_array:
    """1 where a trace of the first and one of the second share a source and a receiver position."""
    positions = [survey.source_x.round(2) + 1j * survey.receiver_x.round(2) for survey in (first, second)]
    places, place = np.unique(np.concatenate(positions), return_inverse=True)
    at_place = sparse.eye_array(len(places), dtype=np.float32, format="csr")[place]
    return at_place[: len(positions[0])] @ at_place[len(positions[0]) :].T
