"""Envelopes and filters of traces (..., time) on the host."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from gpumva.core.resampling import delayed
from gpumva.core.survey import Survey
from gpumva.runtime import storage, threads


def analytic(traces: np.ndarray) -> np.ndarray:
    """Its modulus is the envelope. Not scipy.signal's hilbert, whose import would add a second to every command."""
    count = traces.shape[-1]
    length = 2 * fft.next_fast_len(count, real=True)
    spectrum = fft.rfft(traces, length)
    spectrum[..., 1:-1] *= 2
    return fft.ifft(spectrum, length)[..., :count]


def padded_length(count: int) -> int:
    """Of a transform in which no filter wraps round into the record."""
    return fft.next_fast_len(2 * count, real=True)


def blockwise(survey: Survey, new_traces: Callable[[slice], np.ndarray]) -> Survey:
    """With the samples that `new_traces` makes for each block of its traces, on the host's threads."""
    samples = storage.allocate_like(survey.samples)

    def work(block: slice) -> None:
        samples[block] = new_traces(block)

    threads.for_each(work, storage.blocks(samples, survey.samples))
    return replace(survey, samples=samples)


def convolved(traces: np.ndarray, response: np.ndarray) -> np.ndarray:
    """With the filter whose `response` is given at the frequencies of a real transform of `padded_length`."""
    length = padded_length(traces.shape[1])
    return fft.irfft(fft.rfft(traces, length) * response, length)[:, : traces.shape[1]]


def filtered(survey: Survey, response: np.ndarray) -> Survey:
    """With each trace `convolved`."""
    scale, response = storage.peak(survey.samples), response.astype(np.complex64)  # so that no transform overflows
    return blockwise(survey, lambda block: scale * convolved(survey.samples[block] / scale, response))


def _taper(half: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half)).astype(np.float32)


def window_spectra(traces: np.ndarray, half: int) -> np.ndarray:
    """(trace, window, frequency), of windows that are centred on every `half`-th sample and overlap by half."""
    padded = np.pad(traces, ((0, 0), (half, half + -traces.shape[1] % half)))
    return fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, 2 * half, axis=1)[:, ::half] * _taper(half))


def from_windows(spectra: np.ndarray, count: int) -> np.ndarray:
    """The inverse of `window_spectra`, for traces of `count` samples."""
    half = spectra.shape[2] - 1
    windows = fft.irfft(spectra) * _taper(half)
    return (windows[:, :-1, half:] + windows[:, 1:, :half]).reshape(len(spectra), -1)[:, :count]


def shifted(survey: Survey, seconds: np.ndarray) -> Survey:
    """With each trace later by its own time."""
    return blockwise(survey, lambda block: delayed(survey.samples[block], seconds[block] / survey.time.step))


def scaled(survey: Survey, gains: np.ndarray) -> Survey:
    """With each trace multiplied by its own gain."""
    return blockwise(survey, lambda block: survey.samples[block] * gains[block, None])
