"""The source wavelet, with its delay, bubble and ghosts, and the filters that shape it to zero phase.

Each filter is a response at the frequencies of a real transform of `padded_length`.
"""

import numpy as np
from scipy import fft

from gpumva.core import Axis, Survey, ramp
from gpumva.core.first_arrivals import sampled, unit_peak
from gpumva.core.spectra import padded_length
from gpumva.errors import InputError
from gpumva.processing.marine.near_traces import NearTraces
from gpumva.runtime import storage

BUBBLE = (0.2, 0.4)  # s after the shot: an air gun's first bubble is over by the one, and the last by the other
LATE = 0.25  # periods: a wavelet that peaks later than this is not of zero phase
LINE_SOURCE = -np.pi / 4  # the phase that a zero-phase source has after spreading in 2D, which migration expects
_FLOOR = 0.01  # of the peak amplitude: weaker frequencies are not raised any further
_SHORT = 1.5  # periods: the length of the wavelet that is left
_STRETCH = 1.4  # of the floor's time: later reflections are near the critical angle
_SAMPLED_TRACES = 2000


def _frequencies(time: Axis) -> np.ndarray:
    return fft.rfftfreq(padded_length(time.count), time.step)


def _minimum_phase(log_amplitude: np.ndarray, time: Axis, seconds: float) -> np.ndarray:
    """The logarithm of the causal spectrum with this amplitude, less its ripples from lags beyond these `seconds`."""
    lags = np.arange(length := padded_length(time.count))
    lifter = 2 * ramp(time.step * lags, seconds, 0.6 * seconds) * (lags < length // 2)
    lifter[0] = 1
    return fft.rfft(fft.irfft(log_amplitude, length) * lifter)


class TraceSpectrum:
    """That of the nearer traces, which hold little stretch and few refractions.

    At sea it is that of the floor's reflection in the `near` traces, and of the bubble behind it. Its logarithm is
    then averaged over offsets, which cancels the reflections that have another moveout.
    """

    def __init__(self, survey: Survey, near: NearTraces | None = None) -> None:
        distance, t, self._time = np.abs(survey.offset), survey.time.values, survey.time
        if near:
            vertical = np.interp(survey.midpoints[-1], near.x, near.floor_time)
            floor = np.hypot(vertical, distance / near.velocity)
            stretch = floor / vertical
            chosen = sampled(np.flatnonzero(stretch <= max(_STRETCH, np.percentile(stretch, 5))), _SAMPLED_TRACES)
            lag = t - floor[chosen, None]
            window = ramp(lag, -2.5 * near.period, -1.5 * near.period) * ramp(lag, 2 * BUBBLE[1], BUBBLE[1])
        else:
            chosen = sampled(np.flatnonzero(distance <= np.percentile(distance, 25)), _SAMPLED_TRACES)
            window = t.clip(0) * ramp(t, t[-1], 0.9 * t[-1])
        traces = unit_peak(storage.rows(survey.samples, chosen)) * window
        traces /= np.linalg.norm(traces, axis=1, keepdims=True) + 1e-30
        each = np.square(np.abs(fft.rfft(traces, padded_length(len(t))))) + 1e-30
        power = each.mean(axis=0)
        self.period = float(power.sum() / (power @ _frequencies(self._time)))
        self._log = 0.5 * np.log((each if near else power[None]) / power.max() + _FLOOR**2).mean(axis=0)
        self._short = self._smoothed(self._log)

    def _smoothed(self, log_amplitude: np.ndarray) -> np.ndarray:
        """The amplitude spectrum of a short wavelet."""
        return np.exp(_minimum_phase(log_amplitude, self._time, _SHORT * self.period).real)

    def from_minimum_phase(self, seconds: float) -> np.ndarray:
        """Turns a minimum-phase wavelet of up to that length into a short one of zero phase.

        The wavelet is taken to have this amplitude spectrum.
        """
        return self._short / np.exp(_minimum_phase(self._log, self._time, seconds))

    def from_signature(self, signature: tuple[tuple[float, float], ...]) -> np.ndarray:
        """Turns a `signature` of (time, amplitude) into a wavelet of zero phase, with its smoothed spectrum."""
        times, amplitudes = np.transpose(signature)
        if np.ptp(times) > self._time.last - self._time.first or np.diff(times).min() > 2 * self._time.step:
            raise InputError(
                f"processing.signature has {len(times)} samples from {times[0]:g} to {times[-1]:g} s, "
                f"but the traces have {self._time.count} samples of {self._time.step:g} s; give its times in seconds"
            )
        spectrum = np.exp(-2j * np.pi * np.outer(_frequencies(self._time), times)) @ (amplitudes * np.gradient(times))
        spectrum /= np.abs(spectrum).max()
        power = np.abs(spectrum) ** 2 + _FLOOR**2
        return self._smoothed(0.5 * np.log(power)) * spectrum.conj() / power

    def whitening(self) -> np.ndarray:
        """Takes out the amplitude of the wavelet, but not that of spreading in 2D."""
        return np.sqrt(_frequencies(self._time) * self.period) / self._short

    def wavelets(self, response: np.ndarray) -> tuple[Axis, np.ndarray]:
        """The wavelet that a filter with this `response` takes the traces to have, and the one that it leaves."""
        step, after = self._time.step, (self._short - self._short.min()) * np.exp(1j * LINE_SOURCE)
        lags = np.arange(-round(2 * self.period / step), round(min(8 * self.period, self._time.last / 2) / step))
        pair = fft.irfft([after / (response + 1e-30), after], padded_length(self._time.count))[:, lags]
        return Axis(len(lags), step, lags[0] * step), pair / np.abs(pair).max(axis=1, keepdims=True)


def advance(time: Axis, seconds: float) -> np.ndarray:
    return np.exp(2j * np.pi * seconds * _frequencies(time))
