"""Wave-equation migration to surface-offset gathers, or to plane-wave gathers."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from gpumva import operators as op
from gpumva.core import Array, ramp
from gpumva.core.medium import Medium
from gpumva.errors import InputError
from gpumva.gathers.apertures import Imaging, migrated_together, parts_of, shared_out, shot_apertures
from gpumva.gathers.base import Gathers
from gpumva.gathers.offset_bins import OffsetBins
from gpumva.gathers.one_way import OneWayMigration
from gpumva.gathers.plane_waves import PlaneWaves
from gpumva.gathers.wavefields import WHOLE_LINE, Aperture, Band, Encoder, Migrated
from gpumva.processing.common.preprocessing import Preprocessed


class OffsetGathers(Gathers):
    """Gathers (offset or plane wave, z, x) of a line, with the depth steps of the `band`."""

    def __init__(self, band: Band, survey: Preprocessed, bins: OffsetBins, waves: PlaneWaves) -> None:
        self._band, self._survey, self._bins, self._waves = band, survey, bins, waves
        super().__init__(band.backend, band.plan, band.grid)
        self.count, self._bands, ground = len(self.coordinates), [band], band.ground
        if ground and not ground.one_surface and self._swaps():  # the swapped traces need the surfaces swapped too
            self._bands.append(band.swapped())
        apertures, self._parts = self._apertures(), []
        imagings = [self._imaging(aperture) for aperture in apertures]
        for each in self._bands:
            self._parts += parts_of(shared_out(each, apertures), imagings, each is band, 1.0)
        self.propagations = sum(sum(part.counts) for part in self._parts)  # wavefields at each frequency

    @property
    def coordinates(self) -> np.ndarray:
        """The offset or ray parameter of each panel."""
        return self._bins.offsets

    def _apertures(self) -> list[Aperture]:
        return [WHOLE_LINE]

    @abstractmethod
    def _imaging(self, aperture: Aperture) -> Imaging:
        """That of the shots of an aperture."""

    @abstractmethod
    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        """The source and receiver wavefields at its frequencies."""

    def _migrate(self, medium: Medium, image: Array | None) -> Migrated:
        if image is None:
            return migrated_together(self._parts, self._surface, medium, self.count)
        modelling = OneWayMigration(self.backend, self.plan, self._survey, self.grid)
        survey = modelling.step_for(self._band.near or medium).remodel(medium, image)
        return type(self)(self._band, survey, self._bins, self._waves).migrate(medium)

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        offsets = self._by_panel(self._bins.side * self.coordinates)
        rays = op.Reflections.at_offsets(media[0], *self._centres, dip, offsets)
        return rays, self.spread.recorded_at(rays, offsets)

    def _swaps(self) -> bool:
        """Whether any trace is migrated with its source and receiver changed over."""
        return bool(self._bins.swapped.any())

    def _own(self, propagator: op.Propagator, spectra: Array, swapped: np.ndarray) -> Array:
        """Without the traces that belong to the other order of the two surfaces."""
        if len(self._bands) == 1:
            return spectra
        return spectra * self.backend.asarray(1.0 * (swapped == (propagator.ground is not self._band.ground)))

    def _spectra(self, propagator: op.Propagator, traces: np.ndarray) -> Array:
        spectrum = op.Spectrum(self.backend, len(traces), self._survey.time, propagator.frequencies)
        return spectrum.streamed(self._survey.samples, traces)

    def _plane_sources(self, propagator: op.Propagator, p: np.ndarray) -> Array:
        """Unbroken plane waves over the length of the line that has sources.

        Their sum with the receivers' codes rebuilds a point source wherever a shot lies, however
        sparse or irregular the shots are.
        """
        x, shots, reach = self.grid.x, self._bins.source_x, self.plan.wavelength
        taper = ramp(np.minimum(x.values - shots.min(), shots.max() - x.values), -3 * reach, -reach)
        return Encoder(propagator, x.values, self._bins.side * p, taper, x.first).sources()

    def _plane_receivers(
        self, propagator: op.Propagator, p: np.ndarray, dp: np.ndarray, source_x: np.ndarray, receiver_x: np.ndarray
    ) -> op.Encoding:
        """The factor f dp dx makes plane waves add up as shots do."""
        x = self.grid.x
        shots, shot = np.unique(source_x.round(2), return_inverse=True)
        amplitude = np.outer(propagator.frequencies, dp * x.step)[:, :, None]
        return Encoder(propagator, shots, self._bins.side * p, amplitude, x.first).receivers(receiver_x, shot)


class OffsetsByPlaneWaves(OffsetGathers):
    """Surface-offset gathers by plane-wave encoding (Liu's eq. 4)."""

    def _imaging(self, aperture: Aperture) -> Imaging:
        of_bin, wave = np.nonzero(self._waves.weights)
        return op.Pairing(wave, of_bin), (len(self._waves.ray_parameters), len(wave))

    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        bins, p, parts = self._bins, self._waves.ray_parameters, []
        for traces, dp in zip(bins.traces, self._waves.weights, strict=True):
            ends = bins.source_x[traces], bins.receiver_x[traces]
            encoding = self._plane_receivers(propagator, p[dp > 0], dp[dp > 0], *ends)
            spectra = self._own(propagator, self._spectra(propagator, traces), bins.swapped[traces])
            parts.append(encoding.forward(spectra))
        return self._plane_sources(propagator, p), self.backend.xp.concatenate(parts, axis=1)


class OffsetsByShots(OffsetGathers):
    """Surface-offset gathers shot by shot (Liu's eq. 3): the reference, and the cheaper way for very few shots."""

    def _swaps(self) -> bool:
        return False

    def _apertures(self) -> list[Aperture]:
        every = shot_apertures(self.plan, self.grid)
        return [each for each in every if (self._bins.of_trace[each.traces] >= 0).any()]

    def _by_bin(self, aperture: Aperture) -> Iterator[tuple[int, np.ndarray]]:
        """The bins that have traces in it, each with those."""
        traces = np.arange(len(self._survey.shot))[aperture.traces]
        of_trace = self._bins.of_trace[traces]
        return ((index, traces[of_trace == index]) for index in np.unique(of_trace[of_trace >= 0]))

    def _imaging(self, aperture: Aperture) -> Imaging:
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
        return sources, self.backend.xp.concatenate(parts, axis=1)


class PlaneWaveGathers(OffsetGathers):
    """One image for each plane wave that leaves towards the receivers, with all offsets in it."""

    def _swaps(self) -> bool:
        return True

    @property
    def coordinates(self) -> np.ndarray:
        return self._waves.ray_parameters[self._waves.ray_parameters >= 0]

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        side = self._bins.side
        rays = op.Reflections.of_plane_waves(media[0], *self._centres, dip, self._by_panel(side * self.coordinates))
        return rays, self.spread.recorded(rays) * self.spread.within(side * rays.offset)

    def _imaging(self, aperture: Aperture) -> Imaging:
        p = self.coordinates
        if len(p) < 3:
            raise InputError(
                f"only {len(p)} plane waves leave towards the receivers of {self._survey.name}, and moveout needs "
                "three; widen migration.ray_parameters, or check the mute"
            )
        return op.ImagingCondition(), (len(p), len(p))

    def _surface(self, aperture: Aperture, propagator: op.Propagator) -> tuple[Array, Array]:
        # Each trace also counts as its reciprocal, which carries the spread on through zero offset.
        bins, p = self._bins, self.coordinates
        traces = np.concatenate(bins.traces)
        fade = ramp(np.abs(self._survey.offset[traces]), 1.02 * bins.ranges.max(), 0.8 * bins.ranges.max())
        spectra = self._spectra(propagator, traces) * self.backend.asarray(fade)
        ends = bins.source_x[traces], bins.receiver_x[traces]
        encodings = (self._plane_receivers(propagator, p, np.gradient(p), *pair) for pair in (ends, ends[::-1]))
        both = (self._own(propagator, spectra, swapped) for swapped in (bins.swapped[traces], ~bins.swapped[traces]))
        return self._plane_sources(propagator, p), sum(map(op.Encoding.forward, encodings, both))


SurfaceDriver = Callable[[Band, Preprocessed, OffsetBins, PlaneWaves], OffsetGathers]


def offset_migration(band: Band, survey: Preprocessed, bins: OffsetBins, waves: PlaneWaves) -> OffsetGathers:
    """To surface-offset gathers, with the plan's encoding."""
    return (OffsetsByShots if band.plan.settings.encoding == "shot" else OffsetsByPlaneWaves)(band, survey, bins, waves)
