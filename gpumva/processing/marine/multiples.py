"""Surface-related multiple elimination (Verschuur, Berkhout and Wapenaar, 1992): predict, and subtract adaptively."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Survey, ramp
from gpumva.operators.separable import BandedMatrix, Separable, gaussian_windows
from gpumva.processing.common.wavelet import TraceSpectrum, advance
from gpumva.processing.marine.lattice import Lattice
from gpumva.processing.marine.sea import Sea
from gpumva.runtime import storage
from gpumva.runtime.phases import counted, phase

_PASSES = 2  # the second predicts from the primaries of the first, which gives multiples of each order their size
# The matching filters. Lengths are in periods.
_WHOLE_LINE = 0.75  # to each side: this one mends the phase and the spectrum
_LOCAL = 0.4  # to each side. Longer ones would take primaries too
_WINDOW = (12.0, 3.0)  # the widths of the Gaussians that these are fitted in: traces, and periods
_DAMPING = 0.05
_QUIET = 0.01  # of a trace's mean power: quieter stretches gain no more weight
_REWEIGHTINGS = 4
_SAMPLED_SHOTS = 24


@phase("prediction")
def predict(backend: Backend, primaries: np.ndarray, recorded: np.ndarray, out: np.ndarray) -> None:
    """The sum over bounce points of one leg's spectrum times the other's. All three are spectra on a `Lattice`.

    At each frequency that is a product of banded symmetric matrices, which is taken a spread's length at a time.
    """
    xp, (_, offsets, stations) = backend.xp, recorded.shape
    first, bounce, second = (np.arange(a * offsets, b * offsets) for a, b in ((0, 1), (-1, 2), (0, 2)))

    def cells(rows: np.ndarray, columns: np.ndarray) -> Array:
        """Of the padded spectra, whose last offset is zeros."""
        apart = np.minimum(np.abs(columns - rows[:, None]), offsets)
        return xp.asarray(apart * (stations + 3 * offsets) + offsets + np.minimum(columns, rows[:, None]))

    left, right = cells(first, bounce), cells(bounce, second)
    diagonals = xp.asarray(first * (2 * offsets + 1) + first[:, None])

    def work(frequency: int) -> None:
        legs = xp.zeros((2, offsets + 1, stations + 3 * offsets), np.complex64)
        spectra = np.stack([primaries[frequency], recorded[frequency]])
        legs[:, :offsets, offsets : offsets + stations] = xp.asarray(spectra)
        down, up = legs.reshape(2, -1)
        parts = [(down[left + at] @ up[right + at]).ravel()[diagonals] for at in range(0, stations, offsets)]
        out[frequency] = backend.to_host(xp.concatenate(parts, axis=1)[:, :stations])
        storage.release(primaries, recorded, out)

    backend.for_each(work, counted(range(len(out))))


def _lagged(backend: Backend, traces: Array, reach: int) -> Array:
    """(lag, trace, time)."""
    count = traces.shape[1]
    padded = backend.xp.zeros((len(traces), count + 2 * reach), traces.dtype)
    padded[:, reach : reach + count] = traces
    return backend.xp.stack([padded[:, lag : lag + count] for lag in range(2 * reach + 1)])


class _Subtraction:
    """Least squares with each sample weighted down by the power that is left there, so that primaries do not decide."""

    def __init__(self, backend: Backend, survey: Survey, period: float, first: np.ndarray) -> None:
        """`first` is the time of the first multiple in each trace. Nothing is taken from well before it."""
        self._start = survey.time.index(first - 2 * period)
        self._backend, self._samples, self._scale = backend, survey.samples, storage.peak(survey.samples)
        ends = np.r_[0, np.flatnonzero(np.diff(survey.shot)) + 1, len(survey.shot)]
        self._shots = [slice(first, end) for first, end in pairwise(ends)]
        self._period, self._time = period / survey.time.step, Axis(survey.time.count, 1.0)
        self._smoothing = BandedMatrix(backend, gaussian_windows(self._time, self._period))
        self._windows = gaussian_windows(self._time, _WINDOW[1] * self._period, _WINDOW[1] * self._period)

    def _each_shot(
        self, work: Callable[[slice, Array, Array], Any], shots: list[slice], predicted: np.ndarray
    ) -> Iterator:
        """`work` takes a shot, its traces, and the prediction (lag, sample) at each lag of the whole line's filter."""
        backend, scale, reach = self._backend, storage.peak(predicted) or 1, round(_WHOLE_LINE * self._period)

        def of_shot(shot: slice) -> Any:
            live = ramp(self._time.values - self._start[shot, None], 0, self._period)
            lagged = _lagged(backend, backend.asarray(predicted[shot] / scale * live), reach)
            traces = backend.asarray(self._samples[shot] / self._scale)
            storage.release(self._samples, predicted)
            return work(shot, traces, lagged.reshape(len(lagged), -1))

        return backend.mapped(of_shot, counted(shots))

    def _weights(self, primaries: Array) -> Array:
        power = self._smoothing.along(1, primaries**2)
        return 1 / (power + _QUIET * power.mean(axis=1, keepdims=True) + 1e-25)

    def _whole_line_filter(self, predicted: np.ndarray) -> Array:
        backend, sampled = self._backend, self._shots[:: 1 + len(self._shots) // _SAMPLED_SHOTS]
        taps = backend.xp.zeros(2 * round(_WHOLE_LINE * self._period) + 1, backend.real)

        def equations(_: slice, traces: Array, lagged: Array) -> np.ndarray:
            weighted = lagged * self._weights(traces - (taps @ lagged).reshape(traces.shape)).ravel()
            return np.c_[backend.to_host(weighted @ lagged.T), backend.to_host(weighted @ traces.ravel())]

        for _ in range(_REWEIGHTINGS):
            both = np.array(list(self._each_shot(equations, sampled, predicted)), np.float64).sum(axis=0)
            normal, target = both[:, :-1], both[:, -1]
            damping = (1e-4 * np.diag(normal).mean() + 1e-30) * np.eye(len(taps))
            taps = backend.asarray(np.linalg.solve(normal + damping, target))
        return taps

    def _local_match(self, traces: Array, weights: Array, model: Array) -> Array:
        """The change of `model` that fits best, by short filters that vary smoothly."""
        backend, xp = self._backend, self._backend.xp
        lagged = _lagged(backend, model, max(1, round(_LOCAL * self._period)))
        windows = gaussian_windows(Axis(len(traces), 1.0), _WINDOW[0], _WINDOW[0]), self._windows
        mean = Separable(backend, lagged.shape, (None, *windows))
        products = xp.stack([mean.forward(lagged * (weights * each)) for each in (*lagged, traces - model)])
        products = backend.to_host(products).transpose(2, 3, 1, 0)  # the normal equations of each window
        size = products[..., :1, :1]
        normal = products[..., :-1] + (_DAMPING * (size + size.mean()) + 1e-25) * np.eye(len(lagged))
        filters = np.linalg.solve(normal, products[..., -1:])[..., 0].transpose(2, 0, 1)
        spread = Separable(backend, filters.shape, (None, *((each / each.sum(axis=0)).T for each in windows)))
        return (spread.forward(backend.asarray(filters)) * lagged).sum(axis=0)

    @phase("subtraction")
    def subtract(self, predicted: np.ndarray) -> tuple[np.ndarray, float]:
        """The traces that are left, and the share of the weighted energy that the whole line's filter explains."""
        taps, out = self._whole_line_filter(predicted), storage.allocate(*self._samples.shape)

        def work(shot: slice, traces: Array, lagged: Array) -> list[float]:
            model, balance = (taps @ lagged).reshape(traces.shape), self._weights(traces)
            energies = [float((balance * each**2).sum()) for each in (traces - model, traces)]
            model += self._local_match(traces, self._weights(traces - model), model)
            out[shot] = self._scale * self._backend.to_host(traces - model)
            storage.release(out)
            return energies

        energy = np.sum(list(self._each_shot(work, self._shots, predicted)), axis=0)
        return out, float(1 - energy[0] / energy[1])


def demultipled(backend: Backend, survey: Survey, sea: Sea) -> tuple[Survey, float]:
    """Of a sorted survey whose stations are at the surface; and the share of its energy that was multiples."""
    lattice, period = Lattice(survey, sea.velocity, 2.2 / sea.period), sea.period
    depth = np.interp(survey.midpoints[-1], sea.x, sea.depth)
    start = np.hypot(2 * depth, survey.offset) / sea.velocity - 2 * period  # the direct wave predicts nothing
    recorded, predicted = lattice.spectra(survey.samples, start, period), lattice.allocate()
    subtraction = _Subtraction(backend, survey, period, np.hypot(4 * depth, survey.offset) / sea.velocity)
    # The prediction holds the wavelet twice, and likewise the time of the first sample.
    primaries, response = recorded, TraceSpectrum(survey).whitening() * advance(survey.time, -survey.time.first)
    for number in counted(range(1, _PASSES + 1)):
        predict(backend, primaries, recorded, predicted)
        samples, share = subtraction.subtract(lattice.traces(predicted, response))
        primaries = lattice.spectra(samples, start, period) if number < _PASSES else recorded
    return replace(survey, samples=samples), share
