"""What the near offsets of a marine line show: the sea floor, the water's velocity, the delay and the multiples."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse

from gpumva.core import Survey, ramp, typical_spacing
from gpumva.core.model import WATER_RANGE
from gpumva.core.picking import parabolic_peak
from gpumva.core.spectra import padded_length
from gpumva.processing.marine.sea import WATER, Sea
from gpumva.runtime import storage

_COLD_SEA = 1450.0  # a floor with a slower moveout than this is late
_LATEST = 1.5  # periods: a floor whose moveout alone asks for more delay is some other event
_AGREEMENT = 0.025  # between two measurements of it
_FASTEST_FLOOR = 1600.0  # m/s, of its moveout
_ECHO = 0.3  # the correlation of predicted multiples with the traces. Chance gives up to half of this
_TRIALS = np.arange(1200.0, 1751.0, 10.0)
_CHANNELS = 12  # the nearest, in which the floor is sought
_STRETCH = 1.7  # the most by which moveout may delay a sample: beyond it, the floor reflects past the critical angle
_FEWEST = 3  # offsets, for a moveout
_STRONG = 0.3  # of the strongest reflection: the floor is the first that reaches this
_COHERENT = 0.9  # the stack of a direct wave, over the mean of its traces
_FINER = 4  # samples in each of the record's, between which interpolation is linear
_MOST_BINS = 1000


class DirectWave(NamedTuple):
    velocity: float
    delay: float  # s, of the peak of its envelope
    span: float  # wavelengths of offset, over which it was measured


class Echo(NamedTuple):
    """How the multiples that the near traces predict compare with those recorded."""

    correlation: float
    delay: float  # s by which they are late, which is the delay of the wavelet


def _top(trials: np.ndarray, power: np.ndarray) -> float:
    best = int(power.argmax())
    return float(trials[best] + (trials[1] - trials[0]) * parabolic_peak(*power[best - 1 : best + 2] / power[best]))


class NearTraces:
    """The nearest offsets of a line, in midpoint bins, and the first strong reflection in them."""

    def __init__(self, survey: Survey, response: np.ndarray | float = 1.0) -> None:
        """As they are after a filter with this `response`, at the frequencies of `padded_length`."""
        distance, middle = np.abs(survey.offset), survey.midpoints[-1]
        spacing = typical_spacing(survey.receiver_x, survey.shot) or 1.0
        width = max(spacing, typical_spacing(survey.shot_x) or 0)
        bins = np.floor((middle - middle.min()) / width + 0.01).astype(int)
        near = distance < distance.min() + (_CHANNELS - 0.5) * spacing
        chosen = np.flatnonzero(near & (bins % (1 + bins.max() // _MOST_BINS) == 0))
        self._bin = np.unique(bins[chosen], return_inverse=True)[1]
        self._members = sparse.csr_array((np.ones(len(chosen), np.float32), (self._bin, np.arange(len(chosen)))))
        self.x = self._members @ middle[chosen] / self._members.sum(axis=1)
        self.time, self._offset = survey.time, distance[chosen, None]
        traces = storage.rows(survey.samples, chosen)
        length = padded_length(self.time.count)
        spectra = fft.rfft(traces / np.abs(traces).max(), length) * np.complex64(response)
        power = np.square(np.abs(spectra)).sum(axis=0)
        self.period = float(power.sum() / (power @ fft.rfftfreq(length, self.time.step) + 1e-30)) or self.time.step
        self._fine = np.empty((len(spectra), _FINER * self.time.count), spectra.dtype)  # analytic
        for block in storage.blocks(self._fine):
            self._fine[block] = fft.ifft(spectra[block], _FINER * length)[:, : self._fine.shape[1]]

    def _at(self, times: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each trace at its own row of `times`, or at that which `rows` names."""
        index = _FINER * self.time.index(times)
        held = index.clip(0, self._fine.shape[1] - 1.001)
        whole = held.astype(int)
        at = whole[rows] + self._fine.shape[1] * np.arange(len(self._fine))[:, None]
        below, above = self._fine.take(at), self._fine.take(at + 1)
        return (below + (above - below) * (held - whole).astype(np.float32)[rows]) * (np.abs(index - held) < 1)[rows]

    def _stack(self, zero_offset: np.ndarray, velocity: float, as_direct: bool = False) -> np.ndarray:
        """Analytic, (bin, time), along the hyperbolas of these times; or along the direct waves that cross them."""
        if zero_offset.ndim == 1:  # all bins share these times, and offsets repeat from bin to bin
            offset, rows = np.unique(self._offset[:, 0], return_inverse=True)
        else:
            zero_offset, offset, rows = zero_offset[self._bin], self._offset[:, 0], np.arange(len(self._bin))
        times = np.sqrt(zero_offset**2 + (offset[:, None] / velocity) ** 2)
        live = (times < _STRETCH * zero_offset).astype(np.float32)[rows]
        if as_direct:
            nearest = offset.min()
            times = np.hypot(zero_offset, nearest / velocity) + (offset[:, None] - nearest) / velocity
        fold = self._members @ live
        return self._members @ (self._at(times, rows) * live) * ((fold >= _FEWEST) / fold.clip(1))

    def _around(self, times: np.ndarray, periods: float) -> np.ndarray:
        return times[:, None] + self.period * np.linspace(-periods, periods, round(40 * periods) + 1)

    def _seen(self, t: np.ndarray) -> np.ndarray:
        """Whether a reflection at each time differs enough in its moveout to be told from the direct wave."""
        nearest = self._offset.min() / WATER
        farthest = (t * np.sqrt(_STRETCH**2 - 1)).clip(0, self._offset.max() / WATER)
        return np.hypot(t, nearest) + farthest - nearest - np.hypot(t, farthest) > 0.6 * self.period

    def may_be_a_multiple(self) -> bool:
        """Whether something stronger arrives from half the floor's depth, where no reflection could be picked."""
        times = np.hypot(self.floor_time[self._bin, None] * [0.5, 1], self._offset / WATER)
        nearest = self._offset[:, 0] <= np.percentile(self._offset, 15)
        earlier, floor = np.median(np.abs(self._at(times))[nearest], axis=0)
        return bool(earlier > floor) and not self._seen(self.floor_time / 2).any()

    @cached_property
    def _first_reflection(self) -> tuple[np.ndarray, np.ndarray]:
        """Its time in each bin, and whether that agrees with the bins beside it."""
        t, width = self.time.values, 2 * round(0.5 * self.period / self.time.step) + 1
        reflected, direct = (np.abs(self._stack(t, WATER, as_direct)) for as_direct in (False, True))
        score = (reflected - 1.2 * ndimage.maximum_filter1d(direct, width)).clip(0) * np.sqrt(t.clip(0)) * self._seen(t)
        peaks = reflected == ndimage.maximum_filter1d(reflected, width)
        peaks &= score > _STRONG * score.max(axis=1, keepdims=True)
        picks, picked = t[peaks.argmax(axis=1)], peaks.any(axis=1)
        if not picked.any():
            return picks, picked
        usual = np.interp(self.x, self.x[picked], ndimage.median_filter(picks[picked], 9, mode="mirror"))
        return usual, picked & (np.abs(picks - usual) < self.period / 2)

    @cached_property
    def velocity(self) -> float:
        """That of the first reflection's moveout, less the effect of its dip; 0 if it does not run along the line."""
        times, good = self._first_reflection
        if len(times) < _FEWEST or good.mean() < 0.7:
            return 0.0
        windows = self._around(times, 0.5)
        power = np.array([np.abs(self._stack(windows, trial))[good].max(axis=1).sum() for trial in _TRIALS])
        if not 0 < power.argmax() < len(power) - 1:
            return 0.0
        moveout = _top(_TRIALS, power)
        sine = np.gradient(ndimage.gaussian_filter1d(times, 3, mode="nearest"), self.x)[good] * moveout / 2
        return float(moveout / np.sqrt(1 + np.median(sine**2)))

    @cached_property
    def floor_time(self) -> np.ndarray:
        """In each bin, at zero offset: the peak of the envelope."""
        times, good = self._first_reflection
        windows = self._around(times, 0.5)
        power = np.abs(self._stack(windows, self.velocity or WATER)) ** 8
        good = good & power.any(axis=1)
        if not good.any():
            return times
        found = (power * windows).sum(axis=1)[good] / power.sum(axis=1)[good]
        return ndimage.gaussian_filter1d(np.interp(self.x, self.x[good], found), 1, mode="nearest")

    def floor_phase(self) -> float:
        """Of the floor's reflection, in radians."""
        return float(np.angle(self._stack(self.floor_time[:, None], self.velocity or WATER).sum()))

    def sea(self, velocity: float) -> Sea:
        """The floor lies along the normal ray from each bin."""
        path = velocity * self.floor_time / 2
        sine = np.gradient(ndimage.gaussian_filter1d(path, 2, mode="nearest"), self.x).clip(-0.7, 0.7)
        return Sea(velocity, np.maximum.accumulate(self.x - path * sine), path * np.sqrt(1 - sine**2))

    @cached_property
    def direct_wave(self) -> DirectWave | None:
        """In the traces where it comes well before the floor's reflection; None if it is not clear in those."""
        lags = self.period * np.linspace(-1, 3, 81)
        direct = self._offset / WATER
        clear = np.hypot(self.floor_time[self._bin, None], direct) - direct > 1.8 * self.period
        if not clear.any() or (span := np.ptp(self._offset[clear]) / (self.period * WATER)) < 0.7:
            return None
        before_floor = lags < np.median(self.floor_time) - 1.5 * self.period
        along = [self._at(self._offset / trial + lags)[clear[:, 0]] * before_floor for trial in _TRIALS[::2]]
        scale = 1 / (np.linalg.norm(along[len(along) // 2], axis=1) + 1e-30)
        power = np.abs([scale @ each for each in along])
        best, lag = np.unravel_index(power.argmax(), power.shape)
        if not 0 < best < len(power) - 1 or power[best, lag] < _COHERENT * scale @ np.abs(along[best][:, lag]):
            return None
        velocity = _top(_TRIALS[::2], power.max(axis=1))
        if not (1 - _AGREEMENT) * WATER_RANGE[0] < velocity < (1 + _AGREEMENT) * WATER_RANGE[1]:
            return None
        envelope = np.abs(scale @ (self._at(self._offset / velocity + lags)[clear[:, 0]] * before_floor)) ** 8
        return DirectWave(velocity, float(np.average(lags, weights=envelope)), float(span))

    @cached_property
    def _echo(self) -> Echo:
        """Over a level earth, the multiples of the surface are the zero-offset trace convolved with itself."""
        step, floor = self.time.step, self.floor_time[:, None]
        t = np.arange(round(min(self.time.last, 4.5 * floor.max()) / step)) * step
        from_floor = ramp(t, floor - 2 * self.period, floor - self.period)
        traces = self._stack(t, self.velocity or WATER).real * from_floor * np.sqrt(t)
        length = padded_length(len(t))
        predicted = fft.irfft(fft.rfft(traces, length) ** 2, length)[:, : len(t)]
        window = ramp(t, 2 * floor - 6 * self.period, 2 * floor - 4 * self.period)
        window *= ramp(t, floor + self.period, floor + 2 * self.period) * ramp(t, 4 * floor, 2.5 * floor)
        pair = [fft.rfft(each * window, length) for each in (predicted, traces)]
        pair = [each / (np.linalg.norm(each, axis=1, keepdims=True) + 1e-30) for each in pair]
        correlation = fft.ifft((pair[0] * pair[1].conj()).mean(axis=0), 16 * length) * 16 * length
        lags = fft.fftfreq(16 * length) * length * step
        likely, leeway = (self.direct_wave.delay, 0.3) if self.direct_wave else (1.3 * self.period, 1.6)
        best = (np.abs(correlation) * (np.abs(lags - likely) < leeway * self.period)).argmax()
        # The surface reverses the floor's polarity. A primary that only happens to be there seldom does.
        is_reversed = (correlation[best] * np.exp(-1j * self.floor_phase())).real < 0
        return Echo(float(np.abs(correlation[best]) * is_reversed), float(lags[best]))

    def has_multiples(self) -> bool:
        return self.velocity > 0 and self._echo.correlation > _ECHO

    def measured_delay(self) -> float | None:
        """Of the wavelet, in seconds, from the direct wave or else the multiples."""
        if self.velocity and self.direct_wave:
            return self.direct_wave.delay
        return self._echo.delay if self.has_multiples() else None

    def delay(self, water: float | None = None) -> float:
        """With neither of those, it is that which gives the floor the moveout of `water`, if it has too much."""
        if (measured := self.measured_delay()) is not None:
            return measured
        if not self.velocity or (water is None and self.velocity > _COLD_SEA):
            return 0.0
        live = self._offset[self._offset < WATER * np.median(self.floor_time) * np.sqrt(_STRETCH**2 - 1)]
        offset, water = np.sqrt(np.mean(live**2)), water or WATER
        apparent = np.hypot(np.median(self.floor_time), offset / self.velocity)  # the slope there is what was measured
        return float(apparent * (1 - (self.velocity / water) ** 2))

    def is_at_sea(self, towed: bool) -> bool:
        """Whether the first reflection may be a sea floor, given that the wavelet may still be late."""
        if not 0 < self.velocity < _FASTEST_FLOOR:
            return False
        return self.measured_delay() is not None or (towed and self.delay() < _LATEST * self.period)

    def water_velocity(self) -> float | None:
        """None unless it is that of water, and the direct wave and the floor agree on it."""
        direct = self.direct_wave if self.velocity else None
        velocity = direct.velocity if direct and direct.span > 1.5 else self.velocity
        agree = direct is None or abs(self.velocity / direct.velocity - 1) < _AGREEMENT
        return velocity if agree and WATER_RANGE[0] < velocity < WATER_RANGE[1] else None
