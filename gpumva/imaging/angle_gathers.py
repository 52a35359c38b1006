"""Wave-equation migration to subsurface-offset gathers, and the angle gathers that come from them."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid, ramp, storage
from gpumva.core.phases import phase
from gpumva.imaging.plan import MigrationPlan
from gpumva.imaging.wavefields import Band, Encoder, Migrated, Wavefields
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.processing.preprocessing import Preprocessed, preprocess

# Times the plane waves, for modelling: in traces, unlike in an image, the crosstalk between shots does not stack away.
MODELLING_WAVES = 3


def to_angles(backend: Backend, grid: Grid, offset_cells: int, angles: np.ndarray, blur: float) -> op.Operator:
    """From subsurface offset to angle, smoothed along x by a Gaussian of `blur` metres.

    The smoothing removes the steep noise that coarsely spaced stations alias into the gathers.
    """
    transform = op.AngleTransform(backend, grid, offset_cells, angles, reciprocal=True)
    return Separable(backend, transform.range.shape, (None, None, gaussian_windows(grid.x, blur))) @ transform


def _offset_taper(offset: np.ndarray) -> np.ndarray:
    """Softens the far end of the spread, which would otherwise diffract."""
    distance = np.abs(offset)
    longest = distance.max()
    if np.ptp(distance) <= 0.2 * longest:
        return np.ones(len(offset))
    return ramp(distance, 1.02 * longest, 0.85 * longest)


class SubsurfaceMigration:
    """Migrates `survey` to gathers (subsurface offset, z, x) on `grid`, in any slowness.

    That may be any medium that `MigrationPlan.rock` takes.
    """

    def __init__(self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid) -> None:
        self.backend, self.plan, self.survey, self.grid = backend, plan, survey, grid
        self.offset_cells = plan.offset_cells(grid)  # which is also the index of zero offset
        weights = _offset_taper(survey.offset)
        if plan.settings.encoding == "plane-wave":
            inside = np.minimum(survey.source_x - survey.shot_x[0], survey.shot_x[-1] - survey.source_x)
            weights = weights * ramp(inside, -0.3 * plan.wavelength, 2 * plan.wavelength)
        self._weights = backend.asarray(weights)
        self._band = Band(backend, plan, grid)
        self._recorded = self._wavefields(self.offset_cells, keep=True)

    def step_for(self, medium: Array, share: float = 1.0, centred: bool = False) -> Self:
        """As `Band.step_for`. The encoded wavefields are kept."""
        self._band.step_for(medium, share, centred)
        return self

    def _encoder(self, propagator: op.Propagator, oversampling: int = 1) -> Encoder:
        if self.plan.settings.encoding == "shot":
            return Encoder(propagator, self.survey.shot_x)
        count = self.plan.source_count(oversampling)
        least, greatest = self.plan.settings.ray_parameters
        # Weighted by frequency, plane waves add up as shots do. The ends of their range would ring.
        taper = ramp(np.abs(np.linspace(-1, 1, count)), 1.05, 0.85)
        amplitude = np.sqrt(np.outer(propagator.frequencies / self._band.frequencies[-1], taper))[:, :, None]
        return Encoder(propagator, self.survey.shot_x, np.linspace(least, greatest, count), amplitude)

    def _spectrum(self, propagator: op.Propagator) -> op.Spectrum:
        return op.Spectrum(self.backend, len(self.survey.samples), self.survey.time, propagator.frequencies)

    def _surface(self, traces: np.ndarray, propagator: op.Propagator) -> tuple[Array, Array]:
        encoder = self._encoder(propagator)
        spectra = self._spectrum(propagator).streamed(traces) * self._weights
        return encoder.sources(), encoder.receivers(self.survey.receiver_x, self.survey.shot).forward(spectra)

    def _wavefields(self, lags: int, keep: bool = False, scale: float | None = None) -> Wavefields:
        count = self.plan.source_count()
        return Wavefields(self._band, op.ImagingCondition(True, lags), (count, count), keep, scale)

    def migrate(self, slowness: Array) -> Migrated:
        return self._recorded.migrate(slowness, partial(self._surface, self.survey.samples))

    def stack(self, slowness: Array) -> Array:
        """The image (z, x), which is the zero offset of `migrate` at about half of the cost."""
        wavefields = self._wavefields(0, scale=self._recorded.scale)
        (image,) = wavefields.migrate(slowness, partial(self._surface, self.survey.samples)).gathers
        self._recorded.scale = wavefields.scale
        return image

    def angle_gathers(self, gathers: Array) -> np.ndarray:
        """On the host, (angle, z, x)."""
        transform = to_angles(self.backend, self.grid, self.offset_cells, self.plan.angles, self.plan.alias_blur)
        return self.backend.to_host(transform.forward(gathers))

    @phase("Born modelling")
    def _born(self, medium: Array, image: Array, oversampling: int) -> np.ndarray:
        survey, communicator = self.survey, self.backend.communicator
        (slowness, anisotropy), stack = self.plan.rock(self.grid, medium), op.ImagingCondition(stacked=True)
        traces = storage.allocate(*survey.samples.shape)
        for propagator in self._band.batches(2 * self.plan.source_count(oversampling)):
            encoder = self._encoder(propagator, oversampling)
            migration = op.Migration(propagator, slowness, encoder.sources(), stack, anisotropy, self._band.levels)
            born = migration @ encoder.receivers(survey.receiver_x, survey.shot)
            self._spectrum(propagator).add_adjoint(born.adjoint(image[None]), traces)
            del encoder, migration, born  # before the next batch takes as much again
        if communicator.size > 1:
            for block in storage.blocks(traces):
                traces[block] = communicator.total(traces[block])
        return traces

    def remodel(self, slowness: Array, image: Array) -> Preprocessed:
        """What this survey would have recorded if `slowness` were true and `image` the earth, by Born modelling."""
        traces = self._born(slowness, image, MODELLING_WAVES)
        return preprocess(replace(self.survey, samples=traces), self.plan.preprocessing)

    def migrate_remodelled(self, slowness: Array, gathers: Array) -> Migrated:
        """The gathers of data remodelled from `gathers`. Their moveout comes from gaps, ends and mutes alone."""
        traces = self.remodel(slowness, gathers[self.offset_cells]).samples
        return self._wavefields(self.offset_cells).migrate(slowness, partial(self._surface, traces))

    def _scale(self, slowness: Array) -> float:
        if self._recorded.scale is None:
            self.stack(slowness)
        return self._recorded.scale or 1.0

    def migrate_traces(self, slowness: Array, traces: np.ndarray) -> Array:
        """The image (z, x) of other samples in the survey's place. It is linear in them."""
        wavefields = self._wavefields(0, scale=self._scale(slowness))
        return wavefields.migrate(slowness, partial(self._surface, traces)).gathers[0]

    def demigrate(self, slowness: Array, image: Array) -> np.ndarray:
        """The adjoint of `migrate_traces`."""
        return self._born(slowness, image * self._scale(slowness), 1) * self.backend.to_host(self._weights)[:, None]
