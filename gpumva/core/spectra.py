"""Envelopes and filters of traces (..., time) on the host."""

from dataclasses import replace

import numpy as np
from scipy import fft

from gpumva.core import storage
from gpumva.core.survey import Survey


def analytic(traces: np.ndarray) -> np.ndarray:
    """Its modulus is the envelope. Not scipy.signal's hilbert, whose import would add a second to every command."""
    count = traces.shape[-1]
    spectrum = fft.rfft(traces, 2 * count)
    spectrum[..., 1:-1] *= 2
    return fft.ifft(spectrum, 2 * count)[..., :count]


def padded_length(count: int) -> int:
    """Of a transform in which no filter wraps round into the record."""
    return fft.next_fast_len(2 * count, real=True)


def filtered(survey: Survey, response: np.ndarray) -> Survey:
    """`response` is at the frequencies of a real transform of `padded_length`."""
    count, out = survey.time.count, storage.allocate(*survey.samples.shape)
    length, scale = padded_length(count), storage.peak(survey.samples)  # so that the transform cannot overflow
    for block in storage.blocks(out, survey.samples):
        spectra = fft.rfft(survey.samples[block] / scale, length) * response.astype(np.complex64)
        out[block] = scale * fft.irfft(spectra, length)[:, :count]
    return replace(survey, samples=out)
