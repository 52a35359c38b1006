"""Wave-equation migration of a line to subsurface-offset gathers, and the angle gathers that come from them."""

from typing import Self

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid
from gpumva.core.medium import Medium
from gpumva.core.resampling import resample_image
from gpumva.gathers.angle_domain import AngleDomain, between, to_angles
from gpumva.gathers.apertures import migrated_together
from gpumva.gathers.base import Gathers
from gpumva.gathers.illumination import illumination
from gpumva.gathers.image import IMAGE_STEP, DepthMigration, within_record
from gpumva.gathers.image_gathers import RESULT_WINDOWS, Delivered, ImageGathers
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.wavefields import Migrated
from gpumva.processing.common.preprocessing import Preprocessed


class AngleGathers(ImageGathers):
    """They are migrated as (subsurface offset, z, x), and their panels are (angle, z, x)."""

    axis = "angle"
    spectra = 25
    imager = DepthMigration

    def __init__(
        self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, graded: bool = False
    ) -> None:
        super().__init__(backend, plan, survey, grid, graded=graded)
        self._angles, self.count = plan.angles, len(plan.angles)
        self._lags = plan.offset_cells(grid)  # which is also the index of zero offset
        self._by_lag = op.ImagingCondition(True, self._lags)
        self._recorded = self.driver.parts(self._by_lag, keep=True)

    @classmethod
    def for_result(cls, backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> Self:
        return cls(backend, plan, survey, plan.grid(IMAGE_REFINEMENT), graded=True)

    def _migrate(self, medium: Medium, image: Array | None) -> Migrated:
        parts, survey = self._recorded, None
        if image is not None:
            parts, survey = self.driver.parts(self._by_lag), self.driver.remodel(medium, image)
        migrated = migrated_together(parts, self.driver.encode(survey), medium, 2 * self._lags + 1)
        return migrated._replace(image=migrated.gathers[self._lags])

    def panels(self, gathers: Array) -> np.ndarray:
        transform = to_angles(self.backend, self.grid, self._lags, self._angles, self.plan.alias_blur)
        return self.backend.to_host(transform.forward(gathers))

    def for_picking(self, panels: np.ndarray) -> tuple[Gathers, Array]:
        """A dozen of the angles at most, on the grid of the inversion."""
        chosen = slice(0, None, 1 + len(panels) // 12)
        fewer = AngleGathers(self.backend, self.plan, self.driver.survey, self.plan.grid())
        fewer._angles, fewer.count, fewer.window_scale = self._angles[chosen], len(panels[chosen]), RESULT_WINDOWS
        values = np.stack([resample_image(panel, self.grid, fewer.grid) for panel in panels[chosen]])
        return fewer, self.backend.asarray(values)

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        rays = op.Reflections(media[0], *self._centres, dip, self._by_panel(self._angles))
        return rays, self.spread.recorded(rays) * self.spread.within(abs(rays.offset))

    def illumination(self, grid: Grid) -> Array:
        return illumination(self.backend, self.plan, self.near.on(grid), self._angles)

    def domain(self, whole: MigrationPlan) -> AngleDomain:
        backend, angles = self.backend, self._angles
        weights = illumination(backend, self.plan, self.near, between(angles))
        return AngleDomain(backend, self.grid, self._lags, angles, weights, whole.wavelength, whole.alias_blur)

    def deliver(self, medium: Medium, suffix: str) -> Delivered:
        near = self.step_for(medium.on(self.grid), 1 if suffix else IMAGE_STEP).near
        gathers, _, stack, _ = self.migrate(near)
        recorded = within_record(self.backend, self.plan, near)
        image = resample_image(self.backend.to_host(stack) * recorded, self.grid, medium.grid)
        panels = self.panels(gathers) * recorded
        return Delivered(Migrated(panels), image, panels, self.grid, {})
