"""The one-way migration of shots or plane waves, and its adjoint. Images and gathers are made with it."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid, ramp
from gpumva.core.medium import Medium
from gpumva.gathers.apertures import migrated_together, parts_of, shared_out, shot_apertures
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import WHOLE_LINE, Aperture, Band, Encode, Encoder, Wavefields
from gpumva.processing.common.preprocessing import Preprocessed, preprocess
from gpumva.runtime import trace_exchange
from gpumva.runtime.phases import phase

# Times the plane waves, for modelling: in traces, unlike in an image, the crosstalk between shots does not stack away.
MODELLING_WAVES = 3
_UNTAPERED = 0.85  # of the longest offset
_STACK = op.ImagingCondition(stacked=True)


def offset_taper(offset: np.ndarray, start: float = _UNTAPERED) -> np.ndarray:
    """Softens the far end of the spread, which would otherwise diffract, from this `start`ing share of it on."""
    distance = np.abs(offset)
    longest = distance.max()
    if np.ptp(distance) <= 0.2 * longest:
        return np.ones(len(offset))
    return ramp(distance, 1.02 * longest, start * longest)


class OneWayMigration:
    """Migrates `survey` on `grid`, in any medium there. `graded` is as for `Band`, and `reach` for `shot_apertures`.

    The traces fade out beyond the `untapered` share of the longest offset.
    """

    def __init__(
        self,
        backend: Backend,
        plan: MigrationPlan,
        survey: Preprocessed,
        grid: Grid,
        graded: bool = False,
        untapered: float = _UNTAPERED,
        reach: float | None = None,
    ) -> None:
        self.backend, self.plan, self.survey, self.grid = backend, plan, survey, grid
        weights = offset_taper(survey.offset, untapered)
        if plan.settings.encoding == "plane-wave":
            weights = weights * plan.layout.plane_wave_taper(survey, plan.wavelength)
        self._weights = backend.asarray(weights)
        self.bands = shared_out(Band(backend, plan, grid, graded), shot_apertures(plan, grid, reach))
        self._scale: float | None = None  # of the stack, as the first one sets it

    def step_for(self, medium: Medium, share: float = 1.0, centred: bool = False) -> Self:
        """As `Band.step_for`."""
        for band in self.bands:
            band.step_for(medium, share, centred)
        return self

    def _encoder(self, propagator: op.Propagator, aperture: Aperture, oversampling: int = 1) -> Encoder:
        if self.plan.settings.encoding == "shot":
            return Encoder(propagator, self.survey.shot_positions[aperture.shots])
        ray_parameters, outward = self.plan.ray_parameters(oversampling)
        # Weighted by frequency along each axis, plane waves add up as shots do. The ends of their range would ring.
        weights = (propagator.frequencies / self.bands[0].frequencies[-1]) ** len(self.grid.lateral)
        amplitude = np.sqrt(np.outer(weights, ramp(outward, 1.05, 0.85)))[:, :, None]
        return Encoder(propagator, self.survey.shot_positions, ray_parameters, amplitude)

    def _source_count(self, aperture: Aperture, oversampling: int = 1) -> int:
        if aperture is WHOLE_LINE:
            return self.plan.source_count(oversampling)
        return len(self.survey.shot_x[aperture.shots])

    def _receivers(self, encoder: Encoder, aperture: Aperture) -> op.Encoding:
        shot = self.survey.shot[aperture.traces]
        return encoder.receivers(self.survey.receiver_positions[aperture.traces], shot - shot.min())

    def _spectrum(self, propagator: op.Propagator, traces: np.ndarray) -> op.Spectrum:
        return op.Spectrum(self.backend, len(traces), self.survey.time, propagator.frequencies)

    @cached_property
    def _run(self) -> slice:
        """The traces of the apertures in which this rank has a share."""
        count = len(self.survey.samples)
        runs = [band.aperture.traces.indices(count)[:2] for band in self.bands if band.own.size] or [(0, 0)]
        return slice(runs[0][0], runs[-1][1])

    @cached_property
    def _traces(self) -> Array:
        return trace_exchange.borrowed(self.survey.samples, self._run)

    def _surface(self, traces: np.ndarray, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        encoder, traces = self._encoder(propagator, aperture), traces[aperture.traces]
        spectra = self._spectrum(propagator, traces).streamed(traces) * self._weights[aperture.traces]
        return encoder.sources(), self._receivers(encoder, aperture).forward(spectra)

    def encode(self, other: Preprocessed | None = None) -> Encode:
        """That of the survey's traces, or of `other` ones in their place. All ranks must ask for it together."""
        traces = self._traces if other is None else trace_exchange.borrowed(other.samples, self._run)
        return partial(self._surface, traces)

    def parts(self, condition: op.ImagingCondition, keep: bool = False, scale: float | None = None) -> list[Wavefields]:
        """With `keep`, they hold their encoded wavefields for the next migration."""
        counts = (self._source_count(band.aperture) for band in self.bands)
        return parts_of(self.bands, [(condition, (count, count)) for count in counts], keep, scale)

    def stack(self, medium: Medium, traces: np.ndarray | None = None) -> Array:
        """The image of the survey, or of other `traces` in its place. It is linear in those."""
        if traces is None:
            parts, encode = self.parts(_STACK, scale=self._scale), self.encode()
        else:
            parts, encode = self.parts(_STACK, scale=self._stack_scale(medium)), partial(self._surface, traces)
        (image,) = migrated_together(parts, encode, medium, 1).gathers
        self._scale = parts[len(parts) // 2].scale
        return image

    def _stack_scale(self, medium: Medium) -> float:
        if self._scale is None:
            self.stack(medium)
        return self._scale or 1.0

    @phase("Born modelling")
    def _born(self, medium: Medium, image: Array, oversampling: int) -> np.ndarray:
        survey = self.survey
        traces = trace_exchange.blank_run(survey.samples, self._run)
        for band in (band for band in self.bands if band.own.size):
            aperture = band.aperture
            part, own = aperture.part(medium), traces[aperture.traces]
            slowness, anisotropy = part["slowness"], self.plan.anisotropy_in(part)
            for propagator in map(band.propagator, band.batches(2 * self._source_count(aperture, oversampling))):
                encoder = self._encoder(propagator, aperture, oversampling)
                levels = band.levels(propagator.frequencies)
                migration = op.Migration(propagator, slowness, encoder.sources(), _STACK, anisotropy, levels)
                born = migration @ self._receivers(encoder, aperture)
                self._spectrum(propagator, own).add_adjoint(born.adjoint(image[None, ..., *aperture.columns]), own)
                del encoder, migration, born  # before the next batch takes as much again
        return trace_exchange.summed(traces, survey.samples, self.backend.communicator)

    def remodel(self, medium: Medium, image: Array) -> Preprocessed:
        """What this survey would have recorded if `medium` were true and `image` the earth, by Born modelling."""
        traces = self._born(medium, image, MODELLING_WAVES)
        return preprocess(replace(self.survey, samples=traces), self.plan.preprocessing)

    def demigrate(self, medium: Medium, image: Array) -> np.ndarray:
        """The adjoint of `stack`."""
        return self._born(medium, image * self._stack_scale(medium), 1) * self.backend.to_host(self._weights)[:, None]
