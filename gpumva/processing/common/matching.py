"""Remodelled traces, given the spectra and the amplitudes that the records have at each offset."""

import numpy as np
from scipy import fft, ndimage

from gpumva.core.spectra import blockwise, convolved, padded_length
from gpumva.processing.common.preprocessing import Preprocessed, Preprocessing
from gpumva.runtime import storage

_CLASSES, _SAMPLED = 24, 400  # of offset, and the traces that are measured in each
_BAND_SMOOTHING = 0.1  # of the band: a Gaussian that leaves the wavelet in a spectrum, and not the beds
_TIME_SMOOTHING = 1.5  # periods
_WEAK = 0.03  # of the peak of a spectrum or an envelope: weaker parts are not raised


def _smooth_rms(values: np.ndarray, width: float) -> np.ndarray:
    return np.sqrt(ndimage.gaussian_filter1d(np.square(np.abs(values), dtype=float).mean(axis=0), width))


def matched(modelled: Preprocessed, recorded: Preprocessed, steps: Preprocessing) -> Preprocessed:
    """Both have the same stations. The filters have zero phase, and the gains are smooth, so no event moves."""
    time, distance = recorded.time, np.abs(recorded.offset)
    length, classes = padded_length(time.count), (_CLASSES * distance / (distance.max() + 1e-6)).astype(int)
    in_band = _BAND_SMOOTHING * np.ptp(steps.band) * length * time.step
    in_time = _TIME_SMOOTHING * steps.period / time.step
    responses, gains = (np.zeros((_CLASSES, count), np.float32) for count in (length // 2 + 1, time.count))
    for each in np.unique(classes):
        members = np.flatnonzero(classes == each)
        ours, theirs = (storage.rows(s.samples, members[:: 1 + len(members) // _SAMPLED]) for s in (modelled, recorded))
        own, wanted = (_smooth_rms(fft.rfft(traces, length), in_band) for traces in (ours, theirs))
        responses[each] = wanted * own / (own**2 + (_WEAK * own.max()) ** 2 + 1e-30)
        own, wanted = (_smooth_rms(traces, in_time) for traces in (convolved(ours, responses[each]), theirs))
        gains[each] = np.hypot(wanted, _WEAK * wanted.max()) / np.hypot(own, _WEAK * own.max() + 1e-30)

    def new_traces(block: slice) -> np.ndarray:
        return convolved(modelled.samples[block], responses[classes[block]]) * gains[classes[block]]

    return Preprocessed(blockwise(modelled, new_traces))
