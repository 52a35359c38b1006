"""Wave-equation migration to surface-offset gathers, or to plane-wave gathers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from gpumva import operators as op
from gpumva.backends.base import Condition
from gpumva.core import Array, ramp
from gpumva.errors import InputError
from gpumva.gathers.apertures import (
    WHOLE_LINE,
    Aperture,
    Part,
    memory_shares,
    migrated_together,
    shared_out,
    shot_apertures,
)
from gpumva.gathers.offset_bins import OffsetBins
from gpumva.gathers.plane_waves import PlaneWaves
from gpumva.gathers.wavefields import Band, Encoder, Migrated, Wavefields
from gpumva.processing.common.preprocessing import Preprocessed


class SurfaceMigration(ABC):
    """Migrates `survey` to gathers (offset or plane wave, z, x), in any slowness."""

    by_plane_wave = False

    def __init__(self, band: Band, survey: Preprocessed, bins: OffsetBins, waves: PlaneWaves) -> None:
        self._band, self._survey, self._bins, self._waves = band, survey, bins, waves
        self._bands, ground = [band], band.ground
        if ground and not ground.one_surface and self._swaps():  # the swapped traces need the surfaces swapped too
            self._bands.append(band.swapped())
        self._parts, self.propagations = [], 0  # the wavefields that are extrapolated at each frequency
        apertures = self._apertures()
        for each in self._bands:
            bands = shared_out(each, apertures)
            for own, aperture, share in zip(bands, apertures, memory_shares(bands), strict=True):
                condition, counts = self._layout(aperture)
                self._parts.append(Part(Wavefields(own, condition, counts, (each is band) * share), aperture))
                self.propagations += sum(counts)

    @property
    def sections(self) -> np.ndarray:
        """The offset or ray parameter of each."""
        return self._bins.offsets

    def _apertures(self) -> list[Aperture]:
        return [WHOLE_LINE]

    @abstractmethod
    def _layout(self, aperture: Aperture) -> tuple[Condition, tuple[int, int]]:
        """The imaging condition, and the numbers of source and of receiver wavefields."""

    @abstractmethod
    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        """The source and receiver wavefields at its frequencies."""

    def migrate(self, slowness: Array) -> Migrated:
        return migrated_together(self._parts, self._surface, slowness, len(self.sections))

    def _swaps(self) -> bool:
        """Whether any trace is migrated with its source and receiver changed over."""
        return bool(self._bins.swapped.any())

    def _own(self, propagator: op.Propagator, spectra: Array, swapped: np.ndarray) -> Array:
        """Without the traces that belong to the other order of the two surfaces."""
        if len(self._bands) == 1:
            return spectra
        return spectra * self._band.backend.asarray(1.0 * (swapped == (propagator.ground is not self._band.ground)))

    def _spectra(self, propagator: op.Propagator, traces: np.ndarray) -> Array:
        spectrum = op.Spectrum(self._band.backend, len(traces), self._survey.time, propagator.frequencies)
        return spectrum.streamed(self._survey.samples, traces)

    def _plane_sources(self, propagator: op.Propagator, p: np.ndarray) -> Array:
        """Unbroken plane waves over the length of the line that has sources.

        Their sum with the receivers' codes rebuilds a point source wherever a shot lies, however
        sparse or irregular the shots are.
        """
        x, shots, reach = self._band.grid.x, self._bins.source_x, self._band.plan.wavelength
        taper = ramp(np.minimum(x.values - shots.min(), shots.max() - x.values), -3 * reach, -reach)
        return Encoder(propagator, x.values, self._bins.side * p, taper, x.first).sources()

    def _plane_receivers(
        self, propagator: op.Propagator, p: np.ndarray, dp: np.ndarray, source_x: np.ndarray, receiver_x: np.ndarray
    ) -> op.Encoding:
        """The factor f dp dx makes plane waves add up as shots do."""
        x = self._band.grid.x
        shots, shot = np.unique(source_x.round(2), return_inverse=True)
        amplitude = np.outer(propagator.frequencies, dp * x.step)[:, :, None]
        return Encoder(propagator, shots, self._bins.side * p, amplitude, x.first).receivers(receiver_x, shot)


class OffsetsByPlaneWaves(SurfaceMigration):
    """Surface-offset gathers by plane-wave encoding (Liu's eq. 4)."""

    def _layout(self, aperture: Aperture) -> tuple[Condition, tuple[int, int]]:
        of_bin, wave = np.nonzero(self._waves.weights)
        return op.Pairing(wave, of_bin), (len(self._waves.ray_parameters), len(wave))

    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        bins, p, parts = self._bins, self._waves.ray_parameters, []
        for traces, dp in zip(bins.traces, self._waves.weights, strict=True):
            ends = bins.source_x[traces], bins.receiver_x[traces]
            encoding = self._plane_receivers(propagator, p[dp > 0], dp[dp > 0], *ends)
            parts.append(
                encoding.forward(self._own(propagator, self._spectra(propagator, traces), bins.swapped[traces]))
            )
        return self._plane_sources(propagator, p), self._band.backend.xp.concatenate(parts, axis=1)


class OffsetsByShots(SurfaceMigration):
    """Surface-offset gathers shot by shot (Liu's eq. 3): the reference, and the cheaper way for very few shots."""

    def _swaps(self) -> bool:
        return False

    def _apertures(self) -> list[Aperture]:
        every = shot_apertures(self._band.plan, self._band.grid)
        return [each for each in every if (self._bins.of_trace[each.traces] >= 0).any()]

    def _by_bin(self, aperture: Aperture) -> Iterator[tuple[int, np.ndarray]]:
        """The bins that have traces in it, each with those."""
        traces = np.arange(len(self._survey.shot))[aperture.traces]
        of_trace = self._bins.of_trace[traces]
        return ((index, traces[of_trace == index]) for index in np.unique(of_trace[of_trace >= 0]))

    def _layout(self, aperture: Aperture) -> tuple[Condition, tuple[int, int]]:
        pairs = [
            (shot, index) for index, traces in self._by_bin(aperture) for shot in np.unique(self._survey.shot[traces])
        ]
        shot, of_bin = np.transpose(pairs)
        sources = range(len(self._survey.shot_x))[aperture.shots]
        return op.Pairing(shot - sources.start, of_bin), (len(sources), len(pairs))

    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        survey, parts = self._survey, []
        for _, traces in self._by_bin(aperture):
            shots, shot = np.unique(survey.shot[traces], return_inverse=True)
            encoding = Encoder(propagator, survey.shot_x[shots]).receivers(survey.receiver_x[traces], shot)
            parts.append(encoding.forward(self._spectra(propagator, traces)))
        sources = Encoder(propagator, survey.shot_x[aperture.shots]).sources()
        return sources, self._band.backend.xp.concatenate(parts, axis=1)


class PlaneWaveGathers(SurfaceMigration):
    """One image for each plane wave that leaves towards the receivers, with all offsets in it."""

    by_plane_wave = True

    def _swaps(self) -> bool:
        return True

    @property
    def sections(self) -> np.ndarray:
        return self._waves.ray_parameters[self._waves.ray_parameters >= 0]

    def _layout(self, aperture: Aperture) -> tuple[Condition, tuple[int, int]]:
        p = self.sections
        if len(p) < 3:
            raise InputError(
                f"only {len(p)} plane waves leave towards the receivers of {self._survey.name}, and moveout needs "
                "three; widen migration.ray_parameters, or check the mute"
            )
        return op.ImagingCondition(), (len(p), len(p))

    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        # Each trace also counts as its reciprocal, which carries the spread on through zero offset.
        bins, p = self._bins, self.sections
        traces = np.concatenate(bins.traces)
        fade = ramp(np.abs(self._survey.offset[traces]), 1.02 * bins.ranges.max(), 0.8 * bins.ranges.max())
        spectra = self._spectra(propagator, traces) * self._band.backend.asarray(fade)
        ends = bins.source_x[traces], bins.receiver_x[traces]
        encodings = (self._plane_receivers(propagator, p, np.gradient(p), *pair) for pair in (ends, ends[::-1]))
        both = (self._own(propagator, spectra, swapped) for swapped in (bins.swapped[traces], ~bins.swapped[traces]))
        return self._plane_sources(propagator, p), sum(map(op.Encoding.forward, encodings, both))


SurfaceDriver = Callable[[Band, Preprocessed, OffsetBins, PlaneWaves], SurfaceMigration]


def offset_migration(band: Band, survey: Preprocessed, bins: OffsetBins, waves: PlaneWaves) -> SurfaceMigration:
    """To surface-offset gathers, with the plan's encoding."""
    return (OffsetsByShots if band.plan.settings.encoding == "shot" else OffsetsByPlaneWaves)(band, survey, bins, waves)
