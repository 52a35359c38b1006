"""Common-offset Gaussian-beam migration, and the local slant stack that feeds it."""

import copy
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.fft import next_fast_len

from gpumva.backends import Backend
from gpumva.backends.base import BeamPairs
from gpumva.core import Anisotropy, Array, Axis, Grid, Ground, Survey, ramp, require_2d, typical_spacing
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.beams.fans import BeamSampling, GaussianBeams
from gpumva.operators.oneway.encoding import Spectrum

_OVERSAMPLING = 3.5  # of the local plane waves, which are interpolated linearly
_HOST_SECTIONS = 64  # in a launch, which keeps their plane waves in a cache
_DEVICE_BATCH = 2**29  # bytes of them


class LocalSlantStack(Operator):
    """From spectra (frequency, shot, section) to the local plane waves round a beam centre.

    Args:
        backend: Where it computes.
        sampling: It gives the window's width w, at the lowest frequency omega_r.
        frequencies: In hertz, evenly spaced.
        shot_x: The shots' distances from the beam centre, in metres.
        slopes: Of the plane waves, in s/m.
        sections: The number of common-offset sections.
        weights: A filter on the result, (frequency, slope).

    It is eqs. 10 and 11 of Han and others (2014), less the carrier, as kernels/beams.cu takes them:

        f(section, slope, t) = sum of D exp(i omega (t - slope x) - (omega / omega_r) x^2 / 2 w^2)
    """

    def __init__(
        self,
        backend: Backend,
        sampling: BeamSampling,
        frequencies: np.ndarray,
        shot_x: np.ndarray,
        slopes: np.ndarray,
        sections: int,
        weights: np.ndarray,
    ) -> None:
        xp, count, nt = backend.xp, len(frequencies), next_fast_len(math.ceil(_OVERSAMPLING * len(frequencies)))
        spectra = Space((count, len(shot_x), sections), True)
        super().__init__(backend, spectra, Space((sections, len(slopes), nt, 2), True))
        self.carrier, self.dt = float(frequencies[count // 2]), 1 / (nt * float(frequencies[1] - frequencies[0]))
        f, decay = backend.asarray(frequencies)[:, None, None], -0.5 / sampling.band[0] * (shot_x / sampling.width) ** 2
        window = backend.asarray(weights)[:, :, None] * xp.exp(f * backend.asarray(decay))
        phase = f * backend.asarray(-2 * np.pi * slopes[:, None] * shot_x)
        self._matrix = window * (xp.cos(phase) + 1j * xp.sin(phase))
        self._excess, self._below = backend.asarray(frequencies / self.carrier - 1), count // 2

    def _of_sections(self, count: int) -> "LocalSlantStack":
        """The same, for another number of sections."""
        other = copy.copy(self)
        other.domain = Space((*self.domain.shape[:2], count), True)
        other.range = Space((count, *self.range.shape[1:]), True)
        return other

    def _forward(self, x: Array) -> Array:
        stacks, below = (self._matrix @ x).transpose(2, 1, 0), self._below
        spectra = self.backend.xp.zeros(self.range.shape, self.backend.complex)
        for term, values in enumerate((stacks, stacks * self._excess)):
            spectra[:, :, : len(self._excess) - below, term] = values[..., below:]
            spectra[:, :, -below:, term] = values[..., :below]
        return self.backend.fft.ifft(spectra, axis=2, norm="forward", overwrite_x=True)

    def _adjoint(self, y: Array) -> Array:
        xp, spectra = self.backend.xp, self.backend.fft.fft(y, axis=2)
        band = xp.concatenate([spectra[:, :, -self._below :], spectra[:, :, : len(self._excess) - self._below]], axis=2)
        stacks = xp.ascontiguousarray((band[..., 0] + band[..., 1] * self._excess).transpose(2, 1, 0))
        return self._matrix.conj().transpose(0, 2, 1) @ stacks


class _Batch(NamedTuple):
    """Sections, each at its beam centre, which share a slant stack and a launch."""

    centre: np.ndarray
    section: np.ndarray
    shot: np.ndarray  # (shot of the stack, section), or -1 where the line has none
    stack: LocalSlantStack


class BeamMigration(Operator):
    """From traces (trace, time) to offset gathers (offset bin, z, x), by common-offset Gaussian beams.

    Args:
        backend: Where it computes.
        survey: It gives the geometry and the time axis.
        grid: The depths and positions, in metres.
        slowness: That of the way down, in s/m, (z, x).
        band: The lowest and highest frequency, in hertz.
        converted: For PS data, the slowness of the way up. Their polarity is then corrected.
        panel: Each trace's offset bin, or -1 to leave it out. By default all are in bin 0.
        columns: The positions of the gathers, in metres. By default, those of `grid`.
        max_dip: The steepest dip that is imaged, in degrees.
        max_angle: The widest angle of incidence, in degrees.
        ground: Where the stations lie. By default, at depth 0.
        anisotropy: That of the P waves in a VTI medium. S waves stay isotropic.

    It is eqs. 6 and 7 of Han and others (2014); kernels/beams.cu has the sum as it is evaluated.
    """

    def __init__(
        self,
        backend: Backend,
        survey: Survey,
        grid: Grid,
        slowness: Array,
        band: tuple[float, float],
        *,
        converted: Array | None = None,
        panel: np.ndarray | None = None,
        columns: Axis | None = None,
        max_dip: float = 60.0,
        max_angle: float = 50.0,
        ground: Ground | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        require_2d("BeamMigration", survey, grid)
        panel = np.zeros(len(survey.samples), int) if panel is None else np.asarray(panel)
        if panel.shape != survey.shot.shape or panel.max() < 0 or not 0 < band[0] < band[1]:
            raise InputError("beam migration needs a panel for each trace, not all of them -1, and a rising band")
        self._columns, self._converted = columns or grid.x, converted is not None
        gathers = Space((int(panel.max()) + 1, grid.z.count, self._columns.count))
        super().__init__(backend, Space(survey.samples.shape), gathers)
        means = [float(leg.mean()) for leg in (slowness, slowness if converted is None else converted)]
        self.sampling = sampling = BeamSampling(band, 2 / sum(means))
        # On every few shots, so that a regular line needs only one slant-stack matrix.
        (first, last), interval = survey.extent, typical_spacing(survey.shot_x) or np.inf
        spacing = interval * (sampling.spacing // interval) if 2 * interval < sampling.spacing else sampling.spacing
        before = math.ceil((survey.shot_x[0] - first) / spacing) + 1
        stations = Axis.covering(survey.shot_x[0] - before * spacing, last + spacing, spacing)

        def beams(leg: Array, side: int) -> GaussianBeams:
            x = stations.values
            surface = (ground.depths(x)[side], ground.slopes(x, spacing)[side]) if ground else (0.0, 0.0)
            is_shear = side == RECEIVERS and converted is not None
            vti = None if is_shear else anisotropy
            return GaussianBeams(backend, grid, leg, sampling, x, None, surface[0], surface[1], vti)

        self._down = self._up = beams(slowness, SOURCES)
        if converted is not None or (ground and not ground.one_surface):
            self._up = beams(slowness if converted is None else converted, RECEIVERS)
        self._ground, self._delays = ground, (0.0, 0.0)  # the vertical time of a metre on each leg
        if ground:
            slowness_ratio = self._up.surface_slowness / self._down.surface_slowness
            self._delays = 1 / ground.velocity, slowness_ratio / ground.velocity
        self._stations, self._shot_x = stations, survey.shot_x
        self._sort(survey, panel)
        self._choose_slopes(survey, max_dip)
        incidence = np.radians([min(max_angle + 15, 89), max_angle])
        opening = incidence + np.arcsin(np.sin(incidence) * min(1, means[0] / means[1]))
        cosines = np.cos(np.r_[opening, np.radians([min(max_dip + 15, 90), max_dip])]).tolist()
        self._tapers = dict(zip(("opening_none", "opening_full", "dip_none", "dip_full"), cosines, strict=True))

    def _sort(self, survey: Survey, panel: np.ndarray) -> None:
        """Into sections, whose offsets differ by too little to matter: a sixth of the shortest wavelength."""
        used, shortest = np.flatnonzero(panel >= 0), 1 / (self._up.surface_slowness * self.sampling.band[1])
        keys, section = np.unique(panel[used] + 1j * np.rint(survey.offset[used] / (shortest / 6)), return_inverse=True)
        self._panel = keys.real.astype(int)
        self._offset = np.bincount(section, survey.offset[used]) / np.bincount(section)
        backend, xp, count = self.backend, self.backend.xp, len(survey.shot_x) * len(keys)
        places = backend.asarray(survey.shot[used] * len(keys) + section)
        order = xp.argsort(places, kind="stable")
        starts = backend.asarray(xp.searchsorted(places[order], xp.arange(count + 1)))
        parts = xp.ones(len(used), backend.real), backend.asarray(used)[order], starts
        self._gather = backend.sparse.csr_matrix(parts, (count, len(panel)))

    def _choose_slopes(self, survey: Survey, max_dip: float) -> None:
        (low, high), step = self.sampling.band, 2 * self.sampling.ray_step
        down, up = self._down.surface_slowness, self._up.surface_slowness
        half = math.ceil((down + up) * math.sin(math.radians(min(max_dip + 10, 80))) / step)
        self._slopes = step * np.arange(-half, half + 1)
        self._first_sum = len(self._down.ray_parameters) // 2 + len(self._up.ray_parameters) // 2 - 2 * half
        # With room for the delays of the slant stack, which would wrap round.
        longest = survey.time.last - min(survey.time.first, 0) + self._slopes[-1] * self.sampling.width
        period = max(longest, 8 / (high - low))
        self._frequencies = f = np.arange(math.floor(low * period) + 1, math.ceil(high * period)) / period
        self._spectrum = Spectrum(self.backend, len(survey.samples), survey.time, f)
        # Slopes that the shot interval would confuse with flat events are left out.
        aliased = np.outer(f, np.abs(self._slopes)) * (typical_spacing(survey.shot_x) or 0)
        edge = ramp(np.abs(self._slopes), self._slopes[-1] + step, 0.85 * self._slopes[-1])
        self._weights = (f[:, None] / high) ** 2 * np.exp(0.25j * np.pi) * ramp(aliased, 0.9, 0.6) * edge

    def _centres(self) -> dict[int, np.ndarray]:
        """Those that have shots near them, each with the shots in its window."""
        windows, reach = {}, 2.5 * self.sampling.width
        for centre, x in enumerate(self._stations.values):
            shots = np.arange(*np.searchsorted(self._shot_x, [x - reach, x + reach]))
            if shots.size and np.abs(self._shot_x[shots] - x).min() < 1.5 * self.sampling.spacing:
                windows[centre] = shots
        return windows

    def _batches(self, share: slice = slice(None)) -> Iterator[_Batch]:
        """On a regular line one matrix serves every centre, so that they can all be launched together."""
        windows, sections = self._centres(), len(self._panel)
        near = {at: (self._shot_x[shots] - self._stations.values[at]).round(2) for at, shots in windows.items()}
        regular = len(every := np.unique(np.concatenate(list(near.values())))) <= 2 * max(map(len, near.values()))
        most = _HOST_SECTIONS
        if self.backend.xp is not np:
            each = 16 * len(self._slopes) * _OVERSAMPLING * len(self._frequencies)
            most = max(most, int(min(_DEVICE_BATCH, self.backend.wavefield_memory / 8) // each))

        @lru_cache(1)
        def stack(shot_x: tuple[float, ...]) -> LocalSlantStack:
            axes = self._frequencies, np.array(shot_x), self._slopes
            return LocalSlantStack(self.backend, self.sampling, *axes, most, self._weights)

        own = list(windows)[share]
        for centres in [own] if regular else [[centre] for centre in own]:
            shot_x = every if regular else near[centres[0]]
            shots = np.full((len(shot_x), len(centres)), -1)
            for column, centre in enumerate(centres):
                shots[np.searchsorted(shot_x, near[centre]), column] = windows[centre]
            for first in range(0, len(centres) * sections, most):
                which, section = np.divmod(np.arange(first, min(first + most, len(centres) * sections)), sections)
                slant_stack = stack(tuple(shot_x))._of_sections(len(section))
                yield _Batch(np.array(centres)[which], section, shots[:, which], slant_stack)

    def _receiver_stations(self, batch: _Batch) -> np.ndarray:
        return self._stations.nearest(self._stations.values[batch.centre] + self._offset[batch.section])

    def _levelled(self, batch: _Batch, spectra: Array, sign: int = 1) -> Array:
        """(frequency, shot, section), by vertical statics from each trace's stations to the depths of their beams."""
        spectra = spectra * self.backend.asarray(1.0 * (batch.shot >= 0))
        if not self._ground:
            return spectra
        shots, (down, up) = self._shot_x[batch.shot], self._delays
        source = self._ground.depths(shots)[SOURCES] - self._down.station_z[batch.centre]
        receiver = self._ground.depths(shots + self._offset[batch.section])[RECEIVERS]
        delay = down * source + up * (receiver - self._up.station_z[self._receiver_stations(batch)])
        rate = self.backend.asarray(-2j * np.pi * sign * self._frequencies[:, None, None])
        return spectra * self.backend.xp.exp(rate * self.backend.asarray(delay))

    def _pairs(self, batch: _Batch) -> BeamPairs:
        backend, sampling, offset = self.backend, self.sampling, self._offset[batch.section]
        x, down, up = self._stations.values[batch.centre], self._down, self._up
        station = self._receiver_stations(batch)
        return BeamPairs(
            source_table=down.table,
            source_position=down.position,
            receiver_table=up.table,
            receiver_position=up.position,
            centre=backend.asarray(batch.centre),
            station=backend.asarray(station),
            shift=backend.asarray(x + offset - up.station_x[station]),
            panel=backend.asarray(self._panel[batch.section]),
            first_sum=self._first_sum,
            converted=self._converted,
            first=self._columns.first - down.grid.x.first,
            step=self._columns.step,
            dt=batch.stack.dt,
            frequency=batch.stack.carrier,
            spread=sampling.spread,
            ray_step=sampling.ray_step,
            **self._tapers,
        )

    def _places(self, batch: _Batch) -> np.ndarray:
        """(shot of the stack, section): the flat index among all shots and sections."""
        return batch.shot.clip(0) * len(self._panel) + batch.section

    def _empty_image(self) -> Array:
        panels, _, columns = self.range.shape
        return self.backend.xp.zeros((panels, columns, self._down.position.shape[2]), self.backend.real)

    def _forward(self, x: Array) -> Array:
        return self._summed(self._spectrum.forward(x), slice(None))

    def streamed(self, samples: np.ndarray) -> Array:
        """`forward` of host `samples`, which reach the device a block at a time. The ranks share the beam centres."""
        return self.backend.total(self._summed(self._spectrum.streamed(samples), self.backend.communicator.share))

    def _summed(self, spectra: Array, share: slice) -> Array:
        xp, image = self.backend.xp, self._empty_image()
        spectra = self.backend.multiply(self._gather, spectra.T).T
        for batch in self._batches(share):
            local = self._levelled(batch, spectra[:, self.backend.asarray(self._places(batch))])
            self.backend.kernels.sum_beams(self._pairs(batch), xp.ascontiguousarray(batch.stack.forward(local)), image)
        return xp.ascontiguousarray(image[:, :, : self.range.shape[1]].transpose(0, 2, 1))

    def _adjoint(self, y: Array) -> Array:
        backend, image, count = self.backend, self._empty_image(), len(self._frequencies)
        image[:, :, : y.shape[1]] = y.transpose(0, 2, 1)
        spectra = backend.xp.zeros((len(self._shot_x) * len(self._panel), count), backend.complex)
        for batch in self._batches():
            traces = backend.kernels.spread_beams(self._pairs(batch), image, *batch.stack.range.shape[1:3])
            local = self._levelled(batch, batch.stack.adjoint(traces), -1).reshape(count, -1)
            places, row = np.unique(self._places(batch).ravel(), return_inverse=True)  # the windows of centres overlap
            merge = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
            spectra[backend.asarray(places)] += backend.multiply(backend.csr(merge), local.T)
        return self._spectrum.adjoint(backend.multiply(self._gather.T, spectra).T)
