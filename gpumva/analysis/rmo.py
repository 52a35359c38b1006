"""Residual moveout (RMO) by windowed correlation (Liu's eqs. 16 to 18)."""

from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from gpumva.backends import Backend
from gpumva.core import Array, Axis
from gpumva.operators import Operator, Windows
from gpumva.operators.separable import Separable, derivative, gaussian_windows

_FINE = 4  # gathers are resampled this much finer in depth, and interpolated linearly from there
_MEMORY = 0.6  # what is left of the pilot after each section, while following events
_PERSISTENCE = 0.7  # how much of the last increase in shift is expected again
_CHANCE = 0.4  # noise alone correlates this well in one window
_QUIET = 0.05  # of the mean energy: weaker windows are not raised any further
_REACH = 3  # windows above and below, from which events reach into one


class Rmo(NamedTuple):
    """The arrays are (section, window z, window x)."""

    shift: Array  # metres by which the event lies below the pilot's
    coherence: Array  # the correlation coefficient there
    confidence: Array  # from 0 to 1
    averaging: Operator  # to `shift`, from the depths of events at the very centres of the windows


def _interpolation(source: Axis, target: Axis) -> np.ndarray:
    return np.maximum(1 - np.abs(source.index(target.values)[:, None] - np.arange(source.count)), 0)


def at_rows(backend: Backend, values: Array, index: Array) -> Array:
    """`values` (..., z, x) interpolated linearly at the fractional rows `index` (any number, x)."""
    xp, index = backend.xp, index.clip(0, values.shape[-2] - 1.001)
    rows = xp.broadcast_to(index.astype(np.int32), (*values.shape[:-2], *index.shape))
    above, below = (xp.take_along_axis(values, at, axis=values.ndim - 2) for at in (rows, rows + 1))
    return above + (below - above) * (index - xp.floor(index))


def resampled(backend: Backend, gathers: Array, index: Array) -> Array:
    """`at_rows` for gathers, which oscillate."""
    length = next_fast_len(gathers.shape[1] + 16)
    fine = backend.fft.irfft(backend.fft.rfft(gathers, length, axis=1), _FINE * length, axis=1)
    return backend.asarray(_FINE * at_rows(backend, fine, _FINE * index))


def _power(signal: Array) -> Array:
    return signal.real**2 + signal.imag**2


class _Averaging(Operator):
    """A pick is the mean moveout of the events in its window, by their `strength` (section, z, x).

    So windows that hold the same event say the same, and nothing about the rock between their centres.
    """

    def __init__(self, windows: Windows, illumination: Array, strength: Array) -> None:
        backend, z, centres = windows.backend, windows.grid.z, windows.centres.z
        super().__init__(backend, windows.range, windows.range)
        gaussians, hats = gaussian_windows(z, windows.sigma[0], windows.sigma[0]), _interpolation(centres, z).T
        across, hats = windows.across.forward(strength), np.pad(hats, ((_REACH, _REACH), (0, 0)))
        lit, taps = self._padded(illumination > 0), []
        for tap in range(2 * _REACH + 1):
            rows = slice(tap, tap + centres.count)
            share = Separable(backend, across.shape, (None, gaussians * hats[rows], None))
            taps.append(share.forward(across) * lit[:, rows])
        total = sum(taps) + 1e-30
        self._taps = [tap / total for tap in taps]
        self._share = illumination / (illumination.sum(axis=0) + 1e-30)

    def _padded(self, values: Array) -> Array:
        edge = self.backend.xp.zeros((len(values), _REACH, values.shape[2]), self.backend.real)
        return self.backend.xp.concatenate([edge, values, edge], axis=1)

    def _forward(self, x: Array) -> Array:
        moveout = self._padded(x - (self._share * x).sum(axis=0))
        return sum(weights * moveout[:, tap : tap + x.shape[1]] for tap, weights in enumerate(self._taps))

    def _adjoint(self, y: Array) -> Array:
        moveout = self._padded(0 * y)
        for tap, weights in enumerate(self._taps):
            moveout[:, tap : tap + y.shape[1]] += weights * y
        moveout = moveout[:, _REACH:-_REACH]
        return moveout - self._share * moveout.sum(axis=0)


class RmoPicker:
    """Picks `gathers` (section, z, x) whose sections run from near to far.

    Each event is followed outwards. A section is moved by the shift that those before it predict, and
    what is left comes from the phase of its correlation with them. So the total may be many cycles,
    and none is skipped. Every section is then correlated with the aligned stack of the others, which
    takes out the error that following has piled up.

    `illumination` (section, window z, window x) says between 0 and 1 where a section can hold true events.
    """

    def __init__(self, windows: Windows, illumination: Array, gathers: Array) -> None:
        self._backend = backend = windows.backend
        self.windows, grid, centres = windows, windows.grid, windows.centres
        self.illumination = backend.asarray(illumination)
        self._average = Windows(backend, grid, 1, windows.sigma)
        spreading = _interpolation(centres.z, grid.z), _interpolation(centres.x, grid.x)
        self._spread = Separable(backend, centres.shape, spreading).forward
        smoothing = [gaussian_windows(axis, axis.step) for axis in (centres.z, centres.x)]
        self._smooth = Separable(backend, centres.shape, smoothing).forward
        self._derivative = Separable(backend, grid.shape, (derivative(grid.z), None)).forward
        self._levels = backend.asarray(np.arange(grid.z.count, dtype=float)[:, None])
        self._lit = [self._spread(weight) for weight in self.illumination]
        self._fine = self._balanced(self._analytic(gathers))
        self._wavenumber = self._mean_wavenumber()

    def _analytic(self, gathers: Array) -> Array:
        """The refined analytic signal of the derivative by depth, which favours the sharp part of the wavelet."""
        backend, count = self._backend, self.windows.grid.z.count
        length = next_fast_len(count + 16)
        cycles = np.fft.rfftfreq(length)[:, None]
        spectrum = backend.fft.rfft(gathers, length, axis=1) * backend.asarray(cycles)
        return backend.asarray(backend.fft.ifft(spectrum, _FINE * length, axis=1)[:, : _FINE * count])

    def _mean(self, values: Array) -> Array:
        if values.dtype.kind == "c":
            return self._mean(values.real) + 1j * self._mean(values.imag)
        return self._average.forward(values[None])[0]

    def _balanced(self, fine: Array) -> Array:
        """With about the same strength in every window that holds events."""
        energy = self.windows.forward(_power(fine[:, ::_FINE]))
        floor = _QUIET * (energy * self.illumination).sum() / (self.illumination.sum() + 1e-30) + 1e-30
        gain = self._backend.xp.stack([self._spread(self._smooth(section + floor) ** -0.5) for section in energy])
        return fine * self._backend.xp.repeat(gain, _FINE, axis=1)

    def _mean_wavenumber(self) -> Array:
        """In radians a metre, in each window of each section."""
        xp, step = self._backend.xp, self.windows.grid.z.step / _FINE
        turns = xp.stack([self._mean(section[2::_FINE] * section[1::_FINE].conj()) for section in self._fine])
        wavenumber = xp.angle(turns + 0.01 * turns.mean()) / step
        return xp.maximum(wavenumber, 0.2 * xp.angle(turns.mean()) / step + 1e-9)

    def _sample(self, fine: Array, shift: Array) -> Array:
        """A refined section at z + shift."""
        return at_rows(self._backend, fine, (self._levels + shift / self.windows.grid.z.step) * _FINE)

    def _correlate(self, pilot: Array, section: Array, weight: Array) -> tuple[Array, Array, Array]:
        """The phase by which `section` lies below the `pilot`, their correlation coefficient, and its energy."""
        product = self._mean(pilot * section.conj() * weight)
        power, energy, share = (self._mean(values * weight) for values in (_power(pilot), _power(section), 1))
        coherence = abs(product) * ((power + 0.01 * power.mean()) * (energy + 0.02 * share) + 1e-30) ** -0.5
        return self._backend.xp.angle(product), coherence, energy / share

    def _stretch_phase(self, pilot: Array, section: Array, weight: Array) -> Array:
        """The part of the phase that comes from a tilt between the two spectra, as stretch gives far offsets.

        Such a tilt adds a multiple of the pilot's derivative, which turns the phase where events lie off centre.
        """
        slope = self._derivative(pilot.real) + 1j * self._derivative(pilot.imag)
        power = self._mean(_power(pilot) * weight)
        power = power + 1e-3 * power.mean() + 1e-30
        rate = self._mean(slope * pilot.conj() * weight) / power
        spread = self._mean(_power(slope) * weight) / power - _power(rate) + (0.05 * rate.imag) ** 2 + 1e-30
        match = self._mean(section * pilot.conj() * weight)
        rest = self._mean(section * slope.conj() * weight) - rate.conj() * match
        tilt = (rest * match.conj()).imag / (spread * _power(match) + 1e-30)
        return -self._backend.xp.arctan(tilt * rate.real)

    def _follow(self) -> list[Array]:
        spread, smooth = self._spread, self._smooth
        shifts, trend = [0 * self.illumination[0]], 0 * self.illumination[0]
        pilot = self._fine[0, ::_FINE] * (self._lit[0] + 0.01)
        for index in range(1, len(self._fine)):
            section, lit = self._fine[index], self._lit[index] + 0.01
            guess = shifts[-1] + _PERSISTENCE * trend
            phase, coherence, _ = self._correlate(pilot, self._sample(section, spread(guess)), lit)
            weight = coherence**4 * self.illumination[index] * self._backend.xp.cos(phase / 2) ** 2
            shifts.append(guess + smooth(weight * phase / self._wavenumber[index]) / (smooth(weight) + 0.02))
            trend = shifts[-1] - shifts[-2]
            pilot = _MEMORY * pilot + self._sample(section, spread(shifts[-1])) * lit
        return shifts

    def pick(self) -> Rmo:
        xp, shifts = self._backend.xp, self._follow()
        aligned = [self._sample(section, self._spread(by)) for section, by in zip(self._fine, shifts, strict=True)]
        stack, found = sum(section * lit for section, lit in zip(aligned, self._lit, strict=True)), []
        for section, lit, shift in zip(aligned, self._lit, shifts, strict=True):
            weight = (_power(section) + 1e-6) * (lit + 0.01)
            followed = self._mean(weight * self._spread(shift)) / self._mean(weight)
            pilot = stack - section * lit
            phase, coherence, energy = self._correlate(pilot, section, lit + 0.01)
            found.append((followed, phase - self._stretch_phase(pilot, section, lit + 0.01), coherence, energy))
        followed, phase, coherence, energy = (xp.stack(part) for part in zip(*found, strict=True))
        # The pilot lacks the section itself, and so lies off the mean of all on the far side.
        share = self.illumination / (self.illumination.sum(axis=0) + 1e-6)
        shift = followed + (1 - share) * phase / self._wavenumber
        above_chance = ((coherence - _CHANCE) / (1 - _CHANCE)).clip(0, 1)
        confidence = above_chance**2 * 0.3 / (1.3 - coherence.clip(0, 1) ** 2) * energy / (energy + 0.2)
        strength = abs(stack * xp.stack(aligned)) * (xp.stack(self._lit) + 0.01)
        averaging = _Averaging(self.windows, self.illumination, strength)
        return Rmo(shift, coherence, confidence * self.illumination, averaging)

    def stack(self, gathers: Array) -> Array:
        """The image (z, x) of the first sections, where they are illuminated."""
        return sum(section * lit for section, lit in zip(gathers, self._lit, strict=False))

    def pilot(self, gathers: Array, shift: Array) -> Array:
        """For each section, the stack of the `gathers` along their picked `shift`, moved to where its events lie."""
        backend = self._backend
        rows = [self._spread(each) / self.windows.grid.z.step for each in shift]
        aligned = [resampled(backend, each[None], self._levels + by)[0] for each, by in zip(gathers, rows, strict=True)]
        stack = self.stack(aligned)[None] / (sum(self._lit) + 0.01)
        return backend.xp.concatenate([resampled(backend, stack, self._levels - by) for by in rows])
