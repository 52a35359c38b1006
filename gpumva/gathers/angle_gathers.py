"""Wave-equation migration to subsurface-offset gathers, and the angle gathers that come from them."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid, ramp
from gpumva.gathers.apertures import (
    WHOLE_LINE,
    Aperture,
    Part,
    memory_shares,
    migrated_together,
    shared_out,
    shot_apertures,
)
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import Band, Encoder, Migrated, Wavefields
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.processing.common.preprocessing import Preprocessed, preprocess
from gpumva.runtime import trace_exchange
from gpumva.runtime.phases import phase

# Times the plane waves, for modelling: in traces, unlike in an image, the crosstalk between shots does not stack away.
MODELLING_WAVES = 3
_STACK = op.ImagingCondition(stacked=True)


def to_angles(backend: Backend, grid: Grid, offset_cells: int, angles: np.ndarray, blur: float) -> op.Operator:
    """From subsurface offset to angle, smoothed along x by a Gaussian of `blur` metres.

    The smoothing removes the steep noise that coarsely spaced stations alias into the gathers.
    """
    transform = op.AngleTransform(backend, grid, offset_cells, angles, reciprocal=True)
    return Separable(backend, transform.range.shape, (None, None, gaussian_windows(grid.x, blur))) @ transform


def _offset_taper(offset: np.ndarray, start: float) -> np.ndarray:
    """Softens the far end of the spread, which would otherwise diffract, from this `start`ing share of it on."""
    distance = np.abs(offset)
    longest = distance.max()
    if np.ptp(distance) <= 0.2 * longest:
        return np.ones(len(offset))
    return ramp(distance, 1.02 * longest, start * longest)


class SubsurfaceMigration:
    """Migrates `survey` to gathers (subsurface offset, z, x) on `grid`, in any slowness.

    That may be any medium that `MigrationPlan.rock` takes. In 3D, the only subsurface offset is zero.
    `graded` is as for `Band`.
    """

    untapered = 0.85  # of the longest offset
    reach: float | None = None  # as `shot_apertures` takes it

    def __init__(
        self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, graded: bool = False
    ) -> None:
        self.backend, self.plan, self.survey, self.grid = backend, plan, survey, grid
        self.offset_cells = plan.offset_cells(grid)  # which is also the index of zero offset
        weights = _offset_taper(survey.offset, self.untapered)
        if plan.settings.encoding == "plane-wave" and not grid.is_3d:
            inside = np.minimum(survey.source_x - survey.shot_x[0], survey.shot_x[-1] - survey.source_x)
            weights = weights * ramp(inside, -0.3 * plan.wavelength, 2 * plan.wavelength)
        self._weights = backend.asarray(weights)
        self._band, self._apertures = Band(backend, plan, grid, graded), shot_apertures(plan, grid, self.reach)
        self._bands = shared_out(self._band, self._apertures)
        self._by_lag = op.ImagingCondition(True, self.offset_cells)
        self._recorded = self._parts(self._by_lag, keep=not grid.is_3d)  # a volume is imaged once
        self._middle = self._recorded[len(self._recorded) // 2].wavefields  # which holds the scale

    def step_for(self, medium: Array, share: float = 1.0, centred: bool = False) -> Self:
        """As `Band.step_for`. The encoded wavefields are kept."""
        medium = self.backend.to_host(medium)
        for band, aperture in zip(self._bands, self._apertures, strict=True):
            band.step_for(medium[..., *aperture.columns], share, centred)
        return self

    def _encoder(self, propagator: op.Propagator, aperture: Aperture, oversampling: int = 1) -> Encoder:
        if self.plan.settings.encoding == "shot":
            return Encoder(propagator, self.survey.shot_positions[aperture.shots])
        ray_parameters, outward = self.plan.ray_parameters(oversampling)
        # Weighted by frequency along each axis, plane waves add up as shots do. The ends of their range would ring.
        weights = (propagator.frequencies / self._band.frequencies[-1]) ** len(self.grid.lateral)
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
        count, pairs = len(self.survey.samples), zip(self._bands, self._apertures, strict=True)
        runs = [aperture.traces.indices(count)[:2] for band, aperture in pairs if band.own.size] or [(0, 0)]
        return slice(runs[0][0], runs[-1][1])

    def _own_traces(self, samples: np.ndarray) -> Array:
        """All ranks must ask for theirs together."""
        return trace_exchange.borrowed(samples, self._run)

    @cached_property
    def _traces(self) -> Array:
        return self._own_traces(self.survey.samples)

    def _surface(self, traces: np.ndarray, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        encoder, traces = self._encoder(propagator, aperture), traces[aperture.traces]
        spectra = self._spectrum(propagator, traces).streamed(traces) * self._weights[aperture.traces]
        return encoder.sources(), self._receivers(encoder, aperture).forward(spectra)

    def _parts(self, condition: op.ImagingCondition, keep: bool = False, scale: float | None = None) -> list[Part]:
        parts = []
        for band, aperture, share in zip(self._bands, self._apertures, memory_shares(self._bands), strict=True):
            count = self._source_count(aperture)
            parts.append(Part(Wavefields(band, condition, (count, count), keep * share, scale), aperture))
        return parts

    def migrate(self, slowness: Array) -> Migrated:
        encode = partial(self._surface, self._traces)
        return migrated_together(self._recorded, encode, slowness, 2 * self.offset_cells + 1)

    def stack(self, slowness: Array) -> Array:
        """The image (z, x), which is the zero offset of `migrate` at about half of the cost."""
        parts = self._parts(_STACK, scale=self._middle.scale)
        (image,) = migrated_together(parts, partial(self._surface, self._traces), slowness, 1).gathers
        self._middle.scale = parts[len(parts) // 2].wavefields.scale
        return image

    def angle_gathers(self, gathers: Array) -> np.ndarray:
        """On the host, (angle, z, x)."""
        transform = to_angles(self.backend, self.grid, self.offset_cells, self.plan.angles, self.plan.alias_blur)
        return self.backend.to_host(transform.forward(gathers))

    @phase("Born modelling")
    def _born(self, medium: Array, image: Array, oversampling: int) -> np.ndarray:
        survey = self.survey
        traces = trace_exchange.blank_run(survey.samples, self._run)
        for band, aperture in zip(self._bands, self._apertures, strict=True):
            if not band.own.size:
                continue
            slowness, anisotropy = self.plan.rock(band.grid, medium[..., *aperture.columns])
            own = traces[aperture.traces]
            for propagator in map(band.propagator, band.batches(2 * self._source_count(aperture, oversampling))):
                encoder = self._encoder(propagator, aperture, oversampling)
                levels = band.levels(propagator.frequencies)
                migration = op.Migration(propagator, slowness, encoder.sources(), _STACK, anisotropy, levels)
                born = migration @ self._receivers(encoder, aperture)
                self._spectrum(propagator, own).add_adjoint(born.adjoint(image[None, ..., *aperture.columns]), own)
                del encoder, migration, born  # before the next batch takes as much again
        return trace_exchange.summed(traces, survey.samples, self.backend.communicator)

    def remodel(self, slowness: Array, image: Array) -> Preprocessed:
        """What this survey would have recorded if `slowness` were true and `image` the earth, by Born modelling."""
        traces = self._born(slowness, image, MODELLING_WAVES)
        return preprocess(replace(self.survey, samples=traces), self.plan.preprocessing)

    def migrate_remodelled(self, slowness: Array, gathers: Array) -> Migrated:
        """The gathers of data remodelled from `gathers`. Their moveout comes from gaps, ends and mutes alone."""
        traces = self._own_traces(self.remodel(slowness, gathers[self.offset_cells]).samples)
        return migrated_together(self._parts(self._by_lag), partial(self._surface, traces), slowness, len(gathers))

    def with_remodelled(self, slowness: Array) -> tuple[Array, Migrated]:
        """The gathers, and those of data remodelled from them."""
        gathers = self.migrate(slowness).gathers
        return gathers, self.migrate_remodelled(slowness, gathers)

    def _scale(self, slowness: Array) -> float:
        if self._middle.scale is None:
            self.stack(slowness)
        return self._middle.scale or 1.0

    def migrate_traces(self, slowness: Array, traces: np.ndarray) -> Array:
        """The image (z, x) of other samples in the survey's place. It is linear in them."""
        parts = self._parts(_STACK, scale=self._scale(slowness))
        return migrated_together(parts, partial(self._surface, traces), slowness, 1).gathers[0]

    def demigrate(self, slowness: Array, image: Array) -> np.ndarray:
        """The adjoint of `migrate_traces`."""
        return self._born(slowness, image * self._scale(slowness), 1) * self.backend.to_host(self._weights)[:, None]
