"""Mute, band-pass, gain and balancing, and the measurement of the band."""

from dataclasses import dataclass, field, replace
from typing import NewType

import numpy as np
from scipy import fft, ndimage

from gpumva.core import Array, Axis, Survey, ramp
from gpumva.core.first_arrivals import sample_of
from gpumva.core.spectra import convolved, filtered, padded_length
from gpumva.errors import InputError
from gpumva.runtime import storage, threads

Preprocessed = NewType("Preprocessed", Survey)
"""A survey that is ready to migrate."""

_BAND_LEVEL = 0.2  # the band ends where the spectrum falls to this fraction of its peak
_OCTAVES = 2.5  # and spans at most this: what lies below is ground roll, swell or boundary noise
_NARROWEST = 2.5  # the top of a band over its bottom. With less, the wavelet rings
_AGC_FLOOR = 0.3  # of the trace's RMS: quieter stretches are not raised any further


@dataclass(frozen=True)
class Preprocessing:
    """What is done to each trace, in this order."""

    mute_velocity: float  # m/s. Samples before |offset| / mute_velocity + mute_delay are zeroed; 0 mutes nothing
    mute_delay: float  # s
    band: tuple[float, float]  # Hz
    gain: float  # power of time
    agc: float  # s, window of the automatic gain control; 0 for none
    balance: bool  # scale every trace to the same RMS
    first_breaks: np.ndarray | None = field(default=None, compare=False)  # s, of each trace: the mute is no earlier

    @property
    def period(self) -> float:
        """That of the middle of the band."""
        return 2 / sum(self.band)

    def usable_share(self, share: float) -> float:
        """That `share` of the top of the band, or more if it would leave little over an octave."""
        return float(np.clip(_NARROWEST * self.band[0] / self.band[1], share, 1))

    def mute_time(self, offset: np.ndarray) -> np.ndarray:
        """Of each trace."""
        if not self.mute_velocity:
            return np.full(offset.shape, -np.inf)
        line = np.abs(offset) / self.mute_velocity
        return (line if self.first_breaks is None else np.maximum(line, self.first_breaks)) + self.mute_delay

    def recorded(self, record: Axis, offset: Array, time: Array, mute: tuple, end: tuple, weight: Array = 1) -> Array:
        """The `weight` of each arrival, tapered to 0 where it is not clear of the mute and the ends of the `record`.

        The taper rises between the two numbers of periods after the `mute`, and likewise before the `end`.
        """
        start = 0 * offset + record.first
        if self.mute_velocity:
            start = (abs(offset) / self.mute_velocity + self.mute_delay).clip(record.first, None)
        before_end = ramp(time, *(record.last - periods * self.period for periods in end))
        return weight * before_end * ramp(time - start, *(periods * self.period for periods in mute))


def _rms(samples: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(samples), axis=1, keepdims=True)) + np.float32(1e-30)


def _running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Over a triangle: a box of `width` samples, twice."""
    for _ in range(2):
        values = ndimage.uniform_filter1d(values, width, mode="constant")
    return values.clip(0)


def lowered(band: tuple[float, float], highest: float) -> tuple[float, float]:
    """With its top at `highest`, or above that if it would leave little over an octave."""
    return band[0], min(band[1], max(highest, _NARROWEST * band[0]))


def signal_band(survey: Survey, mute_velocity: float, highest: float = np.inf) -> tuple[float, float]:
    """The band in hertz that holds the energy behind the first arrivals; or the part of it that is `lowered`."""
    survey, t = sample_of(survey), survey.time.values
    first = np.abs(survey.offset)[:, None] / mute_velocity if mute_velocity else 0.0
    margin = 0.1 * (t[-1] - t[0])
    window = ramp(t, first + 0.5 * margin, first + margin) * ramp(t, t[-1], t[-1] - margin)
    muted = survey.samples * window
    amplitude = np.abs(fft.rfft(muted / _rms(muted))).mean(axis=0)
    frequency = fft.rfftfreq(survey.time.count, survey.time.step)
    if len(frequency) < 8 or not amplitude[1:].any():
        raise InputError(f"{survey.name}: too little signal behind the mute to find a band; set processing.band")
    amplitude = ndimage.gaussian_filter1d(amplitude, 1 / frequency[1])
    # Weighted by frequency when looking for the peak, which must not be that of low-frequency noise.
    peak = int((amplitude * np.sqrt(frequency)).argmax())
    weak = np.flatnonzero(amplitude < _BAND_LEVEL * amplitude[peak])
    high = min(frequency[weak[weak > peak].min(initial=len(frequency) - 1)], 0.8 * frequency[-1])
    low, high = lowered((frequency[weak[weak < peak].max(initial=0)], high), highest)
    low = max(low, high / 2**_OCTAVES)
    return round(float(min(low, high / 2)), 1), round(float(high), 1)


def band_taper(frequency: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """Zero outside `band`, and one over its middle."""
    low, high = band
    return ramp(frequency, low, low + 0.2 * (high - low)) * ramp(frequency, high, high - 0.25 * (high - low))


def low_passed(survey: Preprocessed, high: float) -> Preprocessed:
    """With nothing left above `high` hertz."""
    frequency = fft.rfftfreq(padded_length(survey.time.count), survey.time.step)
    return Preprocessed(filtered(survey, ramp(frequency, high, 0.75 * high)))


def preprocess(survey: Survey, steps: Preprocessing) -> Preprocessed:
    """All the steps in one pass over the traces, which come out with an RMS near one."""
    t, dt = survey.time.values, survey.time.step
    taper = band_taper(fft.rfftfreq(padded_length(len(t)), dt), steps.band).astype(np.float32)
    gain = (np.maximum(t, 0) ** steps.gain).astype(np.float32)
    scale, out = storage.peak(survey.samples), storage.allocate_like(survey.samples)
    starts, width = steps.mute_time(survey.offset).clip(t[0] - 2 * steps.period), 2 * round(0.3 * steps.agc / dt) + 1

    def work(block: slice) -> float:
        start, which = np.unique(starts[block], return_inverse=True)  # offsets repeat from shot to shot
        mutes = ramp(t, start[:, None], start[:, None] + steps.period) * ramp(t, t[-1], t[-1] - steps.period)
        mutes = mutes.astype(np.float32)
        traces = convolved(survey.samples[block] / scale * mutes[which], taper) * gain
        if steps.agc:
            weight, power = _running_mean(np.square(mutes), width)[which], _running_mean(np.square(traces), width)
            level = np.sqrt(power / (weight + 1e-2) + (_AGC_FLOOR * _rms(traces)) ** 2)
            traces *= _rms(traces) / np.maximum(level, 1e-30)
        if steps.balance:
            traces *= _rms(mutes)[which] / _rms(traces)
        out[block] = traces
        return float(np.square(traces).sum(dtype=np.float64))

    energy, ranks = sum(threads.mapped(work, storage.blocks(out, survey.samples))), storage.holders(out)
    if not (energy := sum(ranks.gathered(energy)) if ranks else energy):
        raise InputError(f"{survey.name}: nothing is left after the mute; check processing.mute_velocity and the units")
    for block in storage.blocks(out):
        out[block] *= np.float32((out.size / energy) ** 0.5)
    return Preprocessed(replace(survey, samples=out))
