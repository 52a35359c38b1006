"""Echoes of the source, such as a ghost or a bubble: weaker copies that follow every event by the same time.

Under an isolated reflector, an echo passes for a second one with too much moveout, and so for a slow layer. A thin bed
also puts one event behind another, but only at one depth, and by a time that falls with offset.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from gpumva.core import Survey, ramp
from gpumva.core.first_arrivals import mean_period, sample_of
from gpumva.core.spectra import analytic, padded_length

_HEAD = 1.5  # periods to each side of an event's peak, which stand for the wavelet
_EARLIEST = 2.0  # periods. An earlier echo is part of the wavelet
_LATEST = (14.0, 7.0)  # periods, tried in turn. The two events of a trace must lie this far apart
# On lines with few reflectors, removing echoes about halves the error.
_FAINTEST = 0.05  # of an event's amplitude. Beds alone reach about half of this
_FLOOR = 0.1  # of the peak of the wavelet's power, below which an echo is not measured
_LOUDEST = 0.7  # the filter would ring without end as an echo neared the size of its event


class Echoes(NamedTuple):
    delay: float  # s, of the strongest
    size: float  # its amplitude over that of the event
    inverse: np.ndarray  # the filter that removes them all, at the frequencies of a real transform of `padded_length`


def _responses(survey: Survey, signal: np.ndarray, period: float, reach: int) -> np.ndarray:
    """(group, lag): the mean correlation of the two strongest events of each trace with the samples round them.

    The groups are the earlier event and the later, at far offsets and at near. Times are in samples, and lag 0 is in
    the middle. `signal` holds the analytic traces.
    """
    lags, peaks = np.arange(-reach, reach + 1), []
    envelope, distance = np.abs(signal) * survey.time.values.clip(0), np.abs(survey.offset)
    for _ in range(2):
        peaks.append(envelope.argmax(axis=1))
        envelope *= np.abs(np.arange(survey.time.count) - peaks[-1][:, None]) > reach
    signal, groups = np.pad(signal, ((0, 0), (reach, reach))), []
    for peak in np.sort(peaks, axis=0):
        windows = np.take_along_axis(signal, peak[:, None] + reach + lags, axis=1)
        wavelets = windows * ramp(np.abs(lags), _HEAD * period + 1, _HEAD * period / 3).astype(np.float32)
        products = fft.ifft(fft.fft(windows) * fft.fft(wavelets).conj())
        products = fft.fftshift(products, axes=1) / (np.abs(products).max(axis=1, keepdims=True) + 1e-30)
        groups += [products[side].mean(axis=0) for side in np.array_split(np.argsort(distance), 2)]
    return np.array(groups) / (np.abs(groups).max(axis=1, keepdims=True) + 1e-30)


def _found(survey: Survey, signal: np.ndarray, period: float, latest: float) -> Echoes | None:
    reach = round((latest + _HEAD) * period)
    responses, lags = _responses(survey, signal, period, reach), np.arange(-reach, reach + 1)
    mean = responses.mean(axis=0)
    shared = (responses * mean.conj()).real.min(axis=0) / (np.abs(mean) + 1e-30)
    shared *= (np.abs(lags) >= _EARLIEST * period) & (np.abs(lags) <= latest * period)
    # No echo comes ahead of its event. What all of the groups show there is other beds, or the wavelet's sidelobes.
    least = max(_FAINTEST, 2 * np.abs(responses).min(axis=0)[lags <= -_EARLIEST * period].max())
    if shared[reach:].max() < least:
        return None
    near = ndimage.distance_transform_edt((shared < least) | (lags < 0))
    head = ramp(np.abs(lags), _EARLIEST * period, _HEAD * period)
    windows = np.array([head, ramp(near, _HEAD * period, period / 2) * (1 - head) * (lags > 0)])
    typical = np.median(responses.real, axis=0) + 1j * np.median(responses.imag, axis=0)
    cycles = np.outer(lags, fft.rfftfreq(padded_length(survey.time.count)))
    wavelet, echoes = (typical * windows) @ np.exp(-2j * np.pi * cycles)
    ratio = echoes * wavelet.conj() / (np.abs(wavelet) ** 2 + (_FLOOR * np.abs(wavelet).max()) ** 2)
    best = reach + int(shared[reach:].argmax())
    inverse = 1 / (1 + ratio / (np.abs(ratio) / _LOUDEST).clip(1))
    return Echoes(float(lags[best] * survey.time.step), float(np.abs(typical[best])), inverse)


def find_echoes(survey: Survey) -> Echoes | None:
    """Those that follow early events and late ones alike, at near offsets and at far."""
    if len(survey.samples) < 2:
        return None
    survey = sample_of(survey)
    period = mean_period(survey.samples * survey.time.values.clip(0).astype(np.float32))
    fitting = (latest for latest in _LATEST if 2 * (latest + _HEAD) * period < survey.time.count)
    signal = analytic(survey.samples)
    return next(filter(None, (_found(survey, signal, period, latest) for latest in fitting)), None)
