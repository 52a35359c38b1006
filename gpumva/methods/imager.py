"""Subsurface-offset gathers and angle gathers of a plan's data, in any slowness."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpumva import operators as op
from gpumva import storage
from gpumva.axes import Array, Grid
from gpumva.backends import Backend
from gpumva.conditioning import condition
from gpumva.methods.plan import Plan
from gpumva.methods.wavefields import Band, Migrated, Wavefields
from gpumva.objectives.frame import Frame, angle_gathers, between
from gpumva.objectives.illumination import illumination
from gpumva.operators.propagator import line_width
from gpumva.resampling import ramp
from gpumva.survey import typical_spacing

_ANGLE_STEP = 3.0  # degrees
# Times the plane waves, for modelling: in traces, unlike in an image, the crosstalk between shots does not stack away.
IDEAL_WAVES = 3


def _offset_taper(offset: np.ndarray) -> np.ndarray:
    """Softens the far end of the spread, which would otherwise diffract."""
    distance = np.abs(offset)
    longest = distance.max()
    if np.ptp(distance) <= 0.2 * longest:
        return np.ones(len(offset))
    return ramp(distance, 1.02 * longest, 0.85 * longest)


def alias_blur(plan: Plan) -> float:
    """A Gaussian this wide is down to a fiftieth at the wavenumber that the station spacing aliases."""
    survey = plan.survey
    gaps = (typical_spacing(survey.shot_x), typical_spacing(survey.receiver_x, survey.shot))
    return min(0.45 * max(gap or 0 for gap in gaps), 2 * plan.wavelength)


def lag_count(plan: Plan, grid: Grid) -> int:
    return min(max(2, round(plan.settings.migration.max_lag / grid.x.step)), (line_width(grid) - 1) // 2)


def gather_angles(plan: Plan) -> np.ndarray:
    widest = plan.settings.migration.max_angle
    return np.radians(np.linspace(0, widest, round(widest / _ANGLE_STEP) + 1))


def wave_count(plan: Plan, factor: int = 1) -> int:
    """Of source wavefields, with `factor` times the plane waves."""
    settings = plan.settings.migration
    return len(plan.survey.shot_x) if settings.encoding == "shot" else factor * settings.plane_waves


class Imager:
    """Subsurface-offset gathers (lag, z, x) on `grid`, and the tomographic operator that goes with them."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid) -> None:
        self.backend, self.plan, self.grid = backend, plan, grid
        survey, settings = plan.survey, plan.settings.migration
        self._blur, self.lags, self.angles = alias_blur(plan), lag_count(plan, grid), gather_angles(plan)
        weights = _offset_taper(survey.offset)
        if settings.encoding == "plane-wave":
            inside = np.minimum(survey.source_x - survey.shot_x[0], survey.shot_x[-1] - survey.source_x)
            weights = weights * ramp(inside, -0.3 * plan.wavelength, 2 * plan.wavelength)
        self._weights = backend.asarray(weights)
        self._band = Band(backend, plan, grid)
        self._recorded = self._wavefields(keep=True)

    def _encoded(self, propagator: op.Propagator, plane_waves: int) -> tuple[Array, op.Encoding]:
        """The source wavefield, and the encoding of traces that goes with it."""
        survey, settings, frequencies = self.plan.survey, self.plan.settings.migration, propagator.frequencies
        if settings.encoding == "shot":
            codes = op.shot_codes(frequencies, len(survey.shot_x))
        else:
            least, greatest = settings.ray_parameters
            codes = op.plane_wave_codes(frequencies, np.linspace(least, greatest, plane_waves), survey.shot_x)
            # Weighted by frequency, plane waves add up as shots do. The ends of their range would ring.
            taper = ramp(np.abs(np.linspace(-1, 1, plane_waves)), 1.05, 0.85)
            codes *= np.sqrt(np.outer(frequencies / self._band.frequencies[-1], taper))[:, :, None]
        source = op.source_wavefield(propagator, codes, survey.shot_x)
        return source, op.Encoding(propagator, codes, survey.receiver_x, survey.shot)

    def _spectrum(self, propagator: op.Propagator) -> op.Spectrum:
        survey = self.plan.survey
        return op.Spectrum(self.backend, len(survey.samples), survey.time, propagator.frequencies)

    def _surface(self, traces: np.ndarray, propagator: op.Propagator) -> tuple[Array, Array]:
        source, encoding = self._encoded(propagator, self.plan.settings.migration.plane_waves)
        return source, encoding.forward(self._spectrum(propagator).streamed(traces) * self._weights)

    def _wavefields(self, keep: bool) -> Wavefields:
        waves, imaging = wave_count(self.plan), op.Imaging(stacked=True, lags=self.lags)
        return Wavefields(self._band, imaging, (waves, waves), keep=keep, normalised=True)

    def migrate_ideal(self, slowness: Array, gathers: Array) -> Migrated:
        """What this survey would give if `slowness` were true and the image of `gathers` the earth.

        The image is Born-modelled into the survey's traces, which are conditioned and migrated like
        the real ones. Any moveout in the result comes from gaps, ends and mutes, not from velocity.
        """
        traces = self.ideal_traces(slowness, gathers[self.lags])
        return self._wavefields(keep=False).migrate(slowness, partial(self._surface, traces))

    def ideal_traces(self, slowness: Array, image: Array) -> np.ndarray:
        """`image` Born-modelled into the survey's traces, and conditioned."""
        plan, team = self.plan, self.backend.team
        traces, plane_waves = storage.allocate(*plan.survey.samples.shape), plan.settings.migration.plane_waves
        for propagator in self._band.batches(2 * wave_count(plan, IDEAL_WAVES)):
            source, encoding = self._encoded(propagator, IDEAL_WAVES * plane_waves)
            born = op.Migration(propagator, slowness, source, op.Imaging(stacked=True)) @ encoding
            self._spectrum(propagator).add_adjoint(born.adjoint(image[None]), traces)
            del source, encoding, born  # before the next batch takes as much again
        if team.size > 1:
            for block in storage.blocks(traces):
                traces[block] = team.total(traces[block])
        return condition(replace(plan.survey, samples=traces), plan.conditioning).samples

    def migrate(self, slowness: Array) -> Migrated:
        return self._recorded.migrate(slowness, partial(self._surface, self.plan.survey.samples))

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
