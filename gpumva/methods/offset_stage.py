"""A stage on surface-offset or plane-wave gathers: its band, its windows, and what its rays light."""

from dataclasses import replace

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.methods.imager import Imager
from gpumva.methods.offset_classes import OffsetClasses, plane_waves
from gpumva.methods.offset_imager import offset_imager
from gpumva.methods.plan import Plan
from gpumva.methods.stages import Stage
from gpumva.methods.wavefields import Migrated
from gpumva.objectives.rays import ReflectedRays, local_dip
from gpumva.operators.separable import Separable
from gpumva.resampling import averaging, ramp

# Of the top of the band, in the first stage and in the others. The cost goes as the fourth power.
_BAND_SHARES = (0.6, 0.8)
_WINDOW = (0.5, 0.7)  # z and x, in wavelengths


class OffsetStage(Stage):
    """Migrates a low-passed copy of the data on a grid to match, with plane waves chosen at the anchor."""

    def __init__(self, backend: Backend, plan: Plan, classes: OffsetClasses, index: int, anchor: Array) -> None:
        super().__init__(backend, plan, index, anchor)
        low, high = plan.conditioning.band
        share = float(np.clip(2.5 * low / high, _BAND_SHARES[index > 0 or self.is_last], 1))
        whole, grid, self.band_plan = plan.grid(), plan.grid(share), plan.low_passed(share)
        matrices = averaging(whole.z, grid.z).toarray(), averaging(whole.x, grid.x).toarray()
        self.coarsen, self._classes = Separable(backend, whole.shape, matrices), classes
        slowness = backend.to_host(self.coarsen.forward(self.slowness(self.anchor)[0]))
        self._waves = plane_waves(self.band_plan, classes, grid, slowness)
        self._imager = offset_imager(backend, self.band_plan, grid, classes, self._waves)
        wavelength = self.band_plan.wavelength
        self.windows = op.Windows(
            backend, grid, len(self._imager.panels), (_WINDOW[0] * wavelength, _WINDOW[1] * wavelength)
        )

    def migrate(self, slowness: Array) -> Migrated:
        gathers, tomography = self._imager.migrate(self.coarsen.forward(slowness))
        return Migrated(gathers, tomography @ self.coarsen)

    def migrate_ideal(self, slowness: Array, image: Array) -> Migrated:
        """The gathers that this survey would give if `slowness` were true and `image` the earth."""
        plan, grid, slowness = self.band_plan, self.windows.grid, self.coarsen.forward(slowness)
        traces = Imager(self.backend, plan, grid).ideal_traces(slowness, image)
        ideal = replace(plan, survey=replace(plan.survey, samples=traces))
        gathers, tomography = offset_imager(self.backend, ideal, grid, self._classes, self._waves).migrate(slowness)
        return Migrated(gathers, tomography @ self.coarsen)

    def rays(self, slowness: Array, gathers: Array) -> ReflectedRays:
        dip, by_wave = local_dip(self.windows, gathers), self.settings.method == "pig"
        slowness = self.coarsen.forward(slowness)
        return ReflectedRays(self.windows, slowness, dip, self._classes.side, self._imager.panels, by_wave)

    def lit(self, rays: ReflectedRays) -> Array:
        """Between 0 and 1: whether each ray was recorded, clear of the mute and of the ends of the record and line."""
        backend, plan, classes = self.backend, self.band_plan, self._classes
        how, time, wavelength = plan.conditioning, plan.survey.time, plan.wavelength
        start = 0 * rays.offset + time.first
        if how.mute_velocity:
            start = (abs(rays.offset) / how.mute_velocity + how.mute_delay).clip(time.first, None)
        lit = ramp(rays.time, time.last, time.last - 3 * how.period) * ramp(rays.time - start, 0, 2 * how.period)
        widest = plan.settings.migration.max_angle
        lit *= ramp(rays.angle * (180 / np.pi), widest + 10, widest - 5) * ramp(rays.steepest, 1.05, 0.9)
        if self.settings.method == "pig":
            near, far = float(classes.ranges.min()), float(classes.ranges.max())
            lit *= ramp(rays.offset, 1.05 * far, 0.75 * far) * ramp(rays.offset, near - wavelength, near + wavelength)
        offsets = backend.asarray(classes.offsets)
        first, last = (backend.xp.interp(rays.offset, offsets, backend.asarray(end)) for end in classes.midpoints.T)
        fresnel = backend.asarray(np.sqrt(wavelength * (self.windows.centres.z.values[:, None] + wavelength) / 2))
        inside = backend.xp.minimum(rays.midpoint - first, last - rays.midpoint)
        lit = backend.asarray(lit * ramp(inside / fresnel, 0, 1.5))
        if float(lit.sum(axis=0).max()) < 1.5:
            raise self.no_moveout()
        return lit
