"""Residual moveout (RMO) by windowed correlation (Liu's eqs. 16 to 18)."""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from gpumva.backends import Backend
from gpumva.backends.graphs import replayed
from gpumva.core import Array, averaging
from gpumva.operators import Operator, Windows
from gpumva.operators.separable import BandedMatrix, derivative, gaussian_smoothing

_FINE = 4  # gathers are resampled this much finer in depth, and interpolated linearly from there
_MEMORY = 0.6  # what is left of the pilot after each panel, while following events
_PERSISTENCE = 0.7  # how much of the last increase in shift is expected again
_NEIGHBOURS = 0.1  # how much the other azimuths count, which bridges the gaps between sparse shots
_CHANCE = 0.4  # noise alone correlates this well in one window
_QUIET = 0.05  # of the mean energy: weaker windows are not raised any further
_REACH = 3  # windows above and below, from which events reach into one


class Rmo(NamedTuple):
    """The arrays are (panel, window z, window x)."""

    shift: Array  # metres by which the event lies below the pilot's
    coherence: Array  # the correlation coefficient there
    confidence: Array  # from 0 to 1
    averaging: Operator  # to `shift`, from the depths of events at the very centres of the windows


def at_rows(backend: Backend, values: Array, index: Array, axes: int = 2) -> Array:
    """`values` (..., z, x) interpolated linearly at the fractional rows `index`, which is (..., m, x) or (m, x).

    With three `axes`, both have a y too.
    """
    columns = math.prod(values.shape[1 - axes :])
    panels, rows = (backend.asarray(each).reshape(-1, each.shape[-axes], columns) for each in (values, index))
    return backend.kernels.read_rows(panels, rows).reshape(*values.shape[:-axes], *index.shape[-axes:])


@replayed
def resampled(backend: Backend, gathers: Array, index: Array) -> Array:
    """`at_rows` for gathers, which oscillate."""
    length = next_fast_len(gathers.shape[1] + 16)
    fine = backend.fft.irfft(backend.fft.rfft(gathers, length, axis=1), _FINE * length, axis=1)
    return backend.asarray(_FINE * at_rows(backend, fine, _FINE * index, gathers.ndim - 1))


def _power(signal: Array) -> Array:
    return signal.real**2 + signal.imag**2


def _overall(values: Array) -> Array:
    """The mean of each panel."""
    return values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)


def _coherence(product: Array, power: Array, energy: Array, cover: Array) -> Array:
    """The correlation coefficient of a pilot with this `power` and a panel with this `energy`."""
    return abs(product) * ((power + 0.01 * _overall(power)) * (energy + 0.02 * cover) + 1e-30) ** -0.5


class _Filters:
    """Those between the cells and the `windows`. Each takes arrays with any number of axes before the grid's."""

    def __init__(self, windows: Windows) -> None:
        backend, grid, centres = windows.backend, windows.grid, windows.centres
        hats, *lateral = (averaging(*pair).toarray() for pair in zip(centres.axes, grid.axes, strict=True))
        self.spread = windows.strip.spreading(backend, (hats, *lateral)).of_each
        self.smooth = gaussian_smoothing(backend, centres.axes, tuple(axis.step for axis in centres.axes)).of_each
        down, *across = windows.gaussians
        hats = np.pad(hats.T, ((_REACH, _REACH), (0, 0)))
        taps = np.concatenate([down * hats[tap : tap + len(down)] for tap in range(2 * _REACH + 1)])
        self.taps = windows.strip.averages(backend, (taps, *across)).of_each  # of a window, by the nearest window
        self._down, self._derivative, *self._across = (
            BandedMatrix(backend, m) for m in windows.strip.from_cells((down, derivative(grid.z), *across))
        )
        rows = np.arange(len(down)) + np.arange(-_REACH, _REACH + 1)[:, None]
        self.around = backend.asarray(rows.clip(0, len(down) - 1))  # (tap, window z)
        self.inside = backend.asarray(grid.along_z(1.0 * (rows == rows.clip(0, len(down) - 1))))
        self.opposite = backend.asarray(np.arange(len(rows))[::-1, None])  # of each tap
        self.levels = backend.asarray(grid.along_z(np.arange(grid.z.count, dtype=float)))
        self.length = next_fast_len(grid.z.count + 16)  # of transforms in depth
        self.cycles = backend.asarray(grid.along_z(np.fft.rfftfreq(self.length)))
        self.backend, self.windows, self.axes = backend, windows, len(grid.axes)

    def _along_z(self, matrix: BandedMatrix, values: Array) -> Array:
        values = self.backend.asarray(values)
        return matrix.along(values.ndim - self.axes, values.view(self.backend.real)).view(values.dtype)

    def mean(self, values: Array) -> Array:
        """Real or complex, in each window."""
        values = self._along_z(self._down, values)
        for axis, matrix in enumerate(self._across, values.ndim - self.axes + 1):
            values = matrix.along(axis, values)
        return self.windows.strip.total(self.backend, values)

    def derivative(self, values: Array) -> Array:
        """By depth."""
        return self._along_z(self._derivative, values)


_filters = lru_cache(4)(_Filters)


class _Averaging(Operator):
    """A pick is the mean moveout of the events in its window, by their `strength` (panel, z, x).

    So windows that hold the same event say the same, and nothing about the rock between their centres.
    """

    def __init__(self, filters: _Filters, weights: tuple[Array, Array, Array]) -> None:
        super().__init__(filters.backend, filters.windows.range, filters.windows.range)
        self._around, (self._taps, self._transposed, self._share) = filters.around, weights

    @staticmethod
    def weights(filters: _Filters, illumination: Array, strength: Array) -> tuple[Array, Array, Array]:
        taps = filters.taps(strength).reshape(len(illumination), -1, *illumination.shape[1:])
        taps = taps * (illumination > 0)[:, filters.around] * filters.inside
        taps = taps / (taps.sum(axis=1, keepdims=True) + 1e-30)
        transposed = taps[:, filters.opposite, filters.around] * filters.inside
        return taps, transposed, illumination / (illumination.sum(axis=0) + 1e-30)

    def _summed(self, taps: Array, values: Array) -> Array:
        return (taps * self.backend.xp.take(values, self._around, axis=1)).sum(axis=1)

    def _forward(self, x: Array) -> Array:
        return self._summed(self._taps, x - (self._share * x).sum(axis=0))

    def _adjoint(self, y: Array) -> Array:
        moveout = self._summed(self._transposed, y)
        return moveout - self._share * moveout.sum(axis=0)


class RmoPicker:
    """Picks `gathers` (panel, z, x) whose panels run from near to far.

    Each event is followed outwards. A panel is moved by the shift that those before it predict, and
    what is left comes from the phase of its correlation with them. So the total may be many cycles,
    and none is skipped. Every panel is then correlated with the aligned stack of the others, which
    takes out the error that following has piled up.

    `illumination` (panel, window z, window x) says between 0 and 1 where a panel can hold true events.
    In 3D, `fold` (offset, azimuth, y, x) counts the shots in each panel, which leave gaps if they are sparse. The
    azimuths are followed side by side, with one pilot. That and the gathers are on the strip of the `windows`.
    """

    def __init__(self, windows: Windows, illumination: Array, gathers: Array, fold: Array | None = None) -> None:
        self._backend = backend = windows.backend
        self._fold, self._azimuths = fold, 1 if fold is None else fold.shape[1]
        self.windows, self.illumination = windows, backend.asarray(illumination)
        self._filters = filters = _filters(windows)
        self._spread, self._smooth, self._mean = filters.spread, filters.smooth, filters.mean
        self._derivative, self._levels = filters.derivative, filters.levels
        self._gathers = gathers

    @cached_property
    def _illuminated(self) -> Array:
        return self._spread(self.illumination)

    def _weights(self) -> tuple[Array, Array, Array]:
        """Those of each cell in a pilot and in a correlation, and the share of each window that has shots."""
        if self._fold is None:
            return self._illuminated, self._illuminated + 0.01, 1.0
        present = self._fold.reshape(-1, 1, *self._fold.shape[2:]).clip(0, 1) + 0 * self._illuminated
        return self._illuminated * present, (self._illuminated + 0.01) * (present + 1e-3), self._mean(present) + 1e-3

    def _analytic(self) -> Array:
        """The refined analytic signal of the derivative by depth, which favours the sharp part of the wavelet."""
        fft, filters = self._backend.fft, self._filters
        spectrum = fft.rfft(self._gathers, filters.length, axis=1) * filters.cycles
        if self._fold is not None:
            spectrum /= self._fold.reshape(-1, 1, *self._fold.shape[2:]) + 1e-3
        return fft.ifft(spectrum, _FINE * filters.length, axis=1)[:, : _FINE * self.windows.grid.z.count]

    def _balanced(self, fine: Array) -> Array:
        """With about the same strength in every window that holds events."""
        energy = self._mean(_power(fine[:, ::_FINE]))
        floor = _QUIET * (energy * self.illumination).sum() / (self.illumination.sum() + 1e-30) + 1e-30
        gain = self._spread(self._smooth(energy + floor) ** -0.5)[:, :, None]
        return self._backend.asarray(fine.reshape(*gain.shape[:2], _FINE, *gain.shape[3:]) * gain).reshape(fine.shape)

    def _mean_wavenumber(self, fine: Array) -> Array:
        """In radians a metre, in each window of each panel."""
        xp, step = self._backend.xp, self.windows.grid.z.step / _FINE
        turns = self._mean(fine[:, 2::_FINE] * fine[:, 1::_FINE].conj())
        wavenumber = xp.angle(turns + 0.01 * turns.mean()) / step
        return xp.maximum(wavenumber, 0.2 * xp.angle(turns.mean()) / step + 1e-9)

    def _sample(self, fine: Array, shift: Array) -> Array:
        """Refined panels at z + shift."""
        rows = (self._levels + shift / self.windows.grid.z.step) * _FINE
        return at_rows(self._backend, fine, rows, self._filters.axes)

    def _correlate(self, pilot: Array, panel: Array, weight: Array) -> tuple[Array, Array, Array]:
        """The windowed product of the `pilot` and the conjugate of `panel`, and the energy of each."""
        product = self._mean(pilot * panel.conj() * weight)
        return product, self._mean(_power(pilot) * weight), self._mean(_power(panel) * weight)

    def _stretch_phase(self, pilot: Array, panel: Array, weight: Array, match: Array, power: Array) -> Array:
        """The part of the phase that comes from a tilt between the two spectra, as stretch gives far offsets.

        Such a tilt adds a multiple of the pilot's derivative, which turns the phase where events lie off centre.
        `match` and `power` are the windowed products of the panel and of the pilot with the pilot's conjugate.
        """
        slope, power = self._derivative(pilot), power + 1e-3 * _overall(power) + 1e-30
        weighted = slope.conj() * weight
        rate = self._mean(weighted * pilot).conj() / power
        spread = self._mean((weighted * slope).real) / power - _power(rate) + (0.05 * rate.imag) ** 2 + 1e-30
        rest = self._mean(weighted * panel) - rate.conj() * match
        tilt = (rest * match.conj()).imag / (spread * _power(match) + 1e-30)
        return -self._backend.xp.arctan(tilt * rate.real)

    def _follow(self, fine: Array, wavenumber: Array, weight: Array, cover: Array) -> tuple[Array, Array]:
        """The shifts in each window, and the panels at those shifts."""
        xp, spread, smooth = self._backend.xp, self._spread, self._smooth
        shifts, aligned = xp.zeros(cover.shape, cover.dtype), xp.empty(weight.shape, fine.dtype)
        rings = [slice(first, first + self._azimuths) for first in range(0, len(fine), self._azimuths)]
        aligned[rings[0]], trend = fine[rings[0], ::_FINE], shifts[rings[0]]
        pilot = (aligned[rings[0]] * weight[rings[0]]).sum(axis=0)
        for inner, ring in pairwise(rings):
            guess = shifts[inner] + _PERSISTENCE * trend
            product, power, energy = self._correlate(pilot, self._sample(fine[ring], spread(guess)), weight[ring])
            phase, coherence = xp.angle(product), _coherence(product, power, energy, cover[ring])
            trust = coherence**4 * self.illumination[ring] * xp.cos(phase / 2) ** 2
            moved, trust = (
                each + _NEIGHBOURS * (each.mean(axis=0) - each)
                for each in (smooth(trust * phase / wavenumber[ring]), smooth(trust))
            )
            shifts[ring] = guess + moved / (trust + 0.02)
            trend = shifts[ring] - shifts[inner]
            aligned[ring] = self._sample(fine[ring], spread(shifts[ring]))
            pilot = _MEMORY * pilot + (aligned[ring] * weight[ring]).sum(axis=0)
        return shifts, aligned

    def pick(self) -> Rmo:
        shift, coherence, confidence, weights = _picked(self._filters, self.illumination, self._gathers, self._fold)
        return Rmo(shift, coherence, confidence, _Averaging(self._filters, weights))

    def _pick(self) -> tuple:
        fine, (illuminated, weight, filled) = self._balanced(self._analytic()), self._weights()
        wavenumber, cover = self._mean_wavenumber(fine), self._mean(weight)
        shifts, aligned = self._follow(fine, wavenumber, weight, cover)
        del fine
        strength = (_power(aligned) + 1e-6) * weight
        followed = self._mean(strength * self._spread(shifts)) / self._mean(strength)
        pilots = (stack := (aligned * illuminated).sum(axis=0)) - aligned * illuminated
        product, power, energy = self._correlate(pilots, aligned, weight)
        phase = self._backend.xp.angle(product) - self._stretch_phase(pilots, aligned, weight, product.conj(), power)
        coherence, energy = _coherence(product, power, energy, cover), energy / cover
        # The pilot lacks the panel itself, and so lies off the mean of all on the far side.
        counted = self.illumination * filled
        share = counted / (counted.sum(axis=0) + 1e-6)
        shift = followed + (1 - share) * phase / wavenumber
        above_chance = ((coherence - _CHANCE) / (1 - _CHANCE)).clip(0, 1)
        confidence = above_chance**2 * 0.3 / (1.3 - coherence.clip(0, 1) ** 2) * energy / (energy + 0.2)
        weights = _Averaging.weights(self._filters, counted, abs(stack * aligned) * weight)
        return shift, coherence, confidence * counted, weights

    def stack(self, gathers: Array) -> Array:
        """The image (z, x) of the first panels, where they are illuminated."""
        return (gathers * self._illuminated[: len(gathers)]).sum(axis=0)

    def pilot(self, gathers: Array, shift: Array) -> Array:
        """For each panel, the stack of the `gathers` along their picked `shift`, moved to where its events lie."""
        rows = self._spread(shift) / self.windows.grid.z.step
        fold = self._illuminated.sum(axis=0) + 0.01
        stack = self.stack(resampled(self._backend, gathers, self._levels + rows)) / fold
        return resampled(self._backend, stack + 0 * rows, self._levels - rows)


@replayed
def _picked(filters: _Filters, illumination: Array, gathers: Array, fold: Array | None) -> tuple:
    return RmoPicker(filters.windows, illumination, gathers, fold)._pick()
