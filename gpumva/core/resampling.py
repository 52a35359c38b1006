"""Interpolation between axes, and the tapers that go with it."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import starmap

import numpy as np
from scipy import fft, sparse, special

from gpumva.core.axes import Array, Axis, Grid

_HALF_WIDTH = 4
_KAISER = 4.0
_TAPS = np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)
# The window's power series in 1 - (distance / _HALF_WIDTH)^2, highest term first: as exact as `i0`, and much faster.
_WINDOW = [(_KAISER / 2) ** (2 * k) / special.factorial(k) ** 2 / special.i0(_KAISER) for k in range(14, -1, -1)]


def ramp(values: Array, zero: Array, one: Array) -> Array:
    """A smooth step from 0 at `zero` to 1 at `one`, in either direction."""
    t = ((values - zero) / (one - zero)).clip(0, 1)
    return t * t * (3 - 2 * t)


def sinc_weights(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Samples and weights, (points, 8), that interpolate at fractional `index`.

    A Kaiser-windowed sinc: within 1 % up to two thirds of the Nyquist wavenumber.
    """
    samples = np.floor(index).astype(np.int64)[:, None] + _TAPS
    distance = samples - index[:, None]
    inside, window = 1 - (distance / _HALF_WIDTH) ** 2, np.zeros(distance.shape)
    for term in _WINDOW:
        window *= inside
        window += term
    sine = np.sin(np.pi * np.abs(index - np.rint(index), dtype=float))[:, None] * (-1.0) ** (_TAPS + 1) / np.pi
    return samples, window * np.divide(sine, distance, out=np.ones(distance.shape), where=distance != 0)


def _matrix(samples: np.ndarray, weights: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(samples)), samples.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, samples.clip(0, count - 1).ravel())), (len(samples), count))


def band_limited(source: Axis, target: Axis) -> sparse.csr_array:
    index = source.index(target.values)
    samples, weights = sinc_weights(index)
    inside = (index > -0.5) & (index < source.count - 0.5)
    return _matrix(samples, weights * inside[:, None], source.count)


def reading_at(index: np.ndarray, count: int) -> sparse.csr_array:
    """Reads each of several signals of `count` samples, laid end to end, at its row of fractional `index`.

    The interpolation is band-limited. A signal is zero beyond its ends, and where `index` is NaN.
    """
    samples, taps = sinc_weights(np.nan_to_num(index, nan=-9).clip(-9, count + 9).ravel())
    taps *= (samples >= 0) & (samples < count)
    columns = samples.clip(0, count - 1) + count * (np.arange(index.size) // index.shape[1])[:, None]
    starts = taps.shape[1] * np.arange(index.size + 1)
    return sparse.csr_array((taps.ravel(), columns.ravel(), starts), (index.size, len(index) * count))


FRACTIONS = 1024  # of a sample, at which there are weights in this table
SINC_TABLE = sinc_weights(np.linspace(0, 1 - 1e-9, FRACTIONS + 1))[1].astype(np.float32)


def read_at(signals: np.ndarray, index: np.ndarray) -> np.ndarray:
    """As `reading_at`, with no matrix, and to the nearest thousandth of a sample."""
    count, margin = signals.shape[1], 2 * _HALF_WIDTH
    index = index.clip(-_HALF_WIDTH - 1, count + _HALF_WIDTH - 1)
    before = np.floor(index)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(signals, ((0, 0), (margin, margin))), len(_TAPS), axis=1)
    taps = windows[np.arange(len(signals))[:, None], before.astype(int) + (margin + _TAPS[0])]
    return np.einsum("ijk,ijk->ij", taps, SINC_TABLE.take(np.rint((index - before) * FRACTIONS).astype(int), axis=0))


def delayed(traces: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Each trace later by its number of samples, which need not be whole. What leaves the record is lost."""
    count = traces.shape[1]
    if np.abs(shifts - np.rint(shifts)).max() < 1e-6:
        index = np.arange(count) - np.rint(shifts).astype(int)[:, None]
        return np.take_along_axis(traces, index.clip(0, count - 1), axis=1) * ((index >= 0) & (index < count))
    length = fft.next_fast_len(count + int(np.abs(shifts).max()) + 32, real=True)
    peak = np.abs(traces).max(axis=1, keepdims=True).clip(1e-37)  # so that the transform cannot overflow
    turns = np.exp(-2j * np.pi * np.outer(shifts, fft.rfftfreq(length))).astype(np.complex64)
    return fft.irfft(fft.rfft(traces / peak, length) * turns, length)[:, :count] * peak


def averaging(source: Axis, target: Axis) -> sparse.csr_array:
    """Linear interpolation onto a finer axis; onto a coarser one, the mean over each new cell."""
    index = source.index(target.values).clip(0, source.count - 1)
    half = max(target.step / source.step, 1) / 2
    samples = np.floor(index).astype(np.int64)[:, None] + np.arange(-int(half) - 1, int(half) + 3)
    overlap = np.minimum(samples + 0.5, index[:, None] + half) - np.maximum(samples - 0.5, index[:, None] - half)
    return _matrix(samples, overlap.clip(0) / (2 * half), source.count)


_kept_averaging = lru_cache(64)(averaging)


def on_each_axis(values: np.ndarray, matrices: Iterable[sparse.csr_array]) -> np.ndarray:
    for axis, matrix in enumerate(matrices):
        moved = values.swapaxes(0, axis)
        values = (matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]).swapaxes(0, axis)
    return values


def resample_smooth(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """A model-like array on another grid: no overshoot, no aliasing, and edge values held.

    A (z, x) array on a 3D grid is the same at every y.
    """
    missing = [Axis(1, axis.step) for axis in target.lateral[: -len(source.lateral)]]
    values, axes = np.expand_dims(values, tuple(range(1, 1 + len(missing)))), (source.z, *missing, *source.lateral)
    return on_each_axis(values, starmap(_kept_averaging, zip(axes, target.axes, strict=True)))


def resample_columns(gathers: np.ndarray, source: Axis, target: Axis) -> np.ndarray:
    """Oscillating (panel, z, x) gathers on an x axis that is at least as fine."""
    if source == target:
        return gathers
    matrix = band_limited(source, target).astype(gathers.dtype)
    return np.stack([(matrix @ panel.T).T for panel in gathers])


def resample_image(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """An oscillating array on a grid that is at least as fine; zero outside `source`."""
    return on_each_axis(values, map(band_limited, source.axes, target.axes)).astype(values.dtype)


def image_from_finer(values: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The adjoint of `resample_image`, from `target` to `source`."""
    return on_each_axis(values, (matrix.T for matrix in map(band_limited, source.axes, target.axes)))
