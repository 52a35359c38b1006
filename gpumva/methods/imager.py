"""A plan's data, encoded once and kept on the device, ready to be migrated in any slowness."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array, Grid
from gpumva.backends import Backend
from gpumva.conditioning import condition
from gpumva.methods.plan import Plan
from gpumva.objectives.frame import Frame, angle_gathers, between
from gpumva.objectives.illumination import illumination
from gpumva.resampling import ramp
from gpumva.survey import typical_spacing

_ANGLE_STEP = 3.0  # degrees


def _offset_taper(offset: np.ndarray) -> np.ndarray:
    """Softens the far end of the spread, which would otherwise diffract."""
    distance = np.abs(offset)
    longest = distance.max()
    if np.ptp(distance) <= 0.2 * longest:
        return np.ones(len(offset))
    return ramp(distance, 1.02 * longest, 0.85 * longest)


class Migrated(NamedTuple):
    gathers: Array  # (panel, z, x)
    tomography: op.Operator  # their derivative by slowness


def propagator_for(backend: Backend, plan: Plan, grid: Grid) -> op.Propagator:
    """At multiples of one over a period long enough that nothing wraps round into the image."""
    time, (low, high) = plan.survey.time, plan.conditioning.band
    deepest = 2 * grid.z.step * plan.slowness(grid).sum(axis=0).max()
    period = max(1.1 * (max(time.last, deepest) - min(time.first, 0)), 8 / (high - low))
    frequencies = np.arange(math.floor(low * period) + 1, math.ceil(high * period)) / period
    return op.Propagator(backend, grid, frequencies, plan.settings.migration.reference_ratio)


def alias_blur(plan: Plan) -> float:
    """A Gaussian this wide is down to a fiftieth at the wavenumber that the station spacing aliases."""
    survey = plan.survey
    gaps = (typical_spacing(survey.shot_x), typical_spacing(survey.receiver_x, survey.shot))
    return min(0.45 * max(gap or 0 for gap in gaps), 2 * plan.wavelength)


class Imager:
    """Subsurface-offset gathers (lag, z, x) on `grid`, and the tomographic operator that goes with them."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid) -> None:
        self.backend, self.plan, self.grid = backend, plan, grid
        survey, settings = plan.survey, plan.settings.migration
        self._propagator, self._blur = propagator_for(backend, plan, grid), alias_blur(plan)
        self.lags = min(max(2, round(settings.max_lag / grid.x.step)), (self._propagator.width - 1) // 2)
        self.angles = np.radians(np.linspace(0, settings.max_angle, round(settings.max_angle / _ANGLE_STEP) + 1))
        self._spectrum = op.Spectrum(backend, len(survey.samples), survey.time, self._propagator.frequencies)
        self._source, self._encoding = self._encoded(settings.plane_waves)
        weights = _offset_taper(survey.offset)
        if settings.encoding == "plane-wave":
            inside = np.minimum(survey.source_x - survey.shot_x[0], survey.shot_x[-1] - survey.source_x)
            weights = weights * ramp(inside, -0.3 * plan.wavelength, 2 * plan.wavelength)
        self._weights = backend.asarray(weights)
        self._receiver = self._receiver_wavefield(survey.samples)

    def _encoded(self, plane_waves: int) -> tuple[Array, op.Encoding]:
        """The source wavefield, and the encoding of traces that goes with it."""
        survey, settings, frequencies = self.plan.survey, self.plan.settings.migration, self._propagator.frequencies
        if settings.encoding == "shot":
            codes = op.shot_codes(frequencies, len(survey.shot_x))
        else:
            least, greatest = settings.ray_parameters
            codes = op.plane_wave_codes(frequencies, np.linspace(least, greatest, plane_waves), survey.shot_x)
            # Weighted by frequency, plane waves add up as shots do. The ends of their range would ring.
            taper = ramp(np.abs(np.linspace(-1, 1, plane_waves)), 1.05, 0.85)
            codes *= np.sqrt(np.outer(frequencies / frequencies[-1], taper))[:, :, None]
        source = op.source_wavefield(self._propagator, codes, survey.shot_x)
        return source, op.Encoding(self._propagator, codes, survey.receiver_x, survey.shot)

    def _receiver_wavefield(self, traces: Array) -> Array:
        """Scaled to give gathers of order one, whatever the survey."""
        receiver = self._encoding.forward(self._spectrum.forward(traces) * self._weights)
        powers = [self.backend.dot(field, field) / field.size for field in (self._source, receiver)]
        return receiver / math.sqrt(math.prod(powers) * math.prod(receiver.shape[:2]) + 1e-30)

    def migrate_ideal(self, slowness: Array, gathers: Array) -> Migrated:
        """What this survey would give if `slowness` were true and the image of `gathers` the earth.

        The image is Born-modelled into the survey's traces, which are conditioned and migrated like
        the real ones. Any moveout in the result comes from gaps, ends and mutes, not from velocity.
        """
        return self._migrate(slowness, self._receiver_wavefield(self.ideal_traces(slowness, gathers[self.lags])))

    def ideal_traces(self, slowness: Array, image: Array) -> np.ndarray:
        """`image` Born-modelled into the survey's traces, and conditioned."""
        plan = self.plan
        # More plane waves: in traces, unlike in an image, the crosstalk between shots does not stack away.
        source, encoding = self._encoded(3 * plan.settings.migration.plane_waves)
        born = op.Migration(self._propagator, slowness, source, op.Imaging(stacked=True)) @ encoding @ self._spectrum
        traces = born.adjoint(image[None])
        return condition(replace(plan.survey, samples=self.backend.to_host(traces)), plan.conditioning).samples

    def _migrate(self, slowness: Array, receiver: Array) -> Migrated:
        migration = op.Migration(self._propagator, slowness, self._source, op.Imaging(stacked=True, lags=self.lags))
        return Migrated(migration.forward(receiver), op.Tomography(migration, receiver))

    def migrate(self, slowness: Array) -> Migrated:
        return self._migrate(slowness, self._receiver)

    def image(self, slowness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image and the angle gathers, on the host."""
        gathers = self.migrate(self.backend.asarray(slowness)).gathers
        to_angles = angle_gathers(self.backend, self.grid, self.lags, self.angles, self._blur)
        return self.backend.to_host(gathers[self.lags]), self.backend.to_host(to_angles.forward(gathers))

    def frame(self, slowness: np.ndarray) -> Frame:
        """The frame for judging gathers migrated in about this slowness."""
        plan, survey = self.plan, self.plan.survey
        weights = illumination(survey, plan.conditioning, self.grid, slowness, between(self.angles))
        return Frame(self.backend, self.grid, self.lags, self.angles, weights, plan.wavelength, self._blur)
