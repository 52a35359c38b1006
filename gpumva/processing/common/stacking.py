"""A brute stack of a few midpoint bins, and the one velocity for each time that suits it."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from gpumva.core import Array, Survey, typical_spacing
from gpumva.core.first_arrivals import unit_peak
from gpumva.core.model import FASTEST, SLOWEST
from gpumva.core.picking import best_path
from gpumva.runtime import storage

_BINS, _FOLD = 160, 12  # at most
_STRIP = 0.1  # of the midpoints of a 3D survey: those nearest its middle inline
_STRETCH = 1.4
_TRIALS = np.geomspace(SLOWEST, 0.99 * FASTEST, 180)  # m/s
_APART = 12  # trials: a factor of 1.4
_CLEAR = 0.4  # of the clearest event: a weaker one says little of the velocity


def midpoint_bins(survey: Survey) -> np.ndarray:
    """The number of each trace's bin. The bins are wide enough to hold every offset."""
    middle, receivers = survey.midpoints[-1], typical_spacing(survey.receiver_x, survey.shot) or 1.0
    width = np.clip(typical_spacing(survey.shot_x) or 0, receivers, 4 * receivers)
    return ((middle - middle.min()) / width + 0.01).astype(int)


class BruteStack:
    """Of the nearer half of the offsets. Its methods take the samples of the `traces` that it chose."""

    def __init__(self, survey: Survey) -> None:
        middle, distance = survey.midpoints[-1], np.abs(survey.offset)
        bins = midpoint_bins(survey)
        bins, every = np.divmod(bins, 1 + bins.max() // _BINS)
        chosen = (every == 0) & (distance <= np.median(distance))
        for across in survey.midpoints[:-1]:
            aside = np.abs(across - np.median(across))
            chosen &= aside <= np.quantile(aside[chosen], _STRIP)
        near = np.flatnonzero(chosen)
        near = near[np.lexsort((distance[near], bins[near]))]
        self.traces, self._time = near[:: 1 + len(near) // (_BINS * _FOLD)], survey.time
        self._bin, self._distance = bins[self.traces], distance[self.traces]
        self.x = np.linspace(middle.min(), middle.max(), bins.max() + 1)

    def _stacker(self, traces: np.ndarray, some: slice = slice(None)) -> Callable[[Array], np.ndarray]:
        """From a velocity to the stack of each bin that these traces fall in."""
        t, bins = self._time.values, self._bin[some]
        members = (bins == np.unique(bins)[:, None]).astype(np.float32)
        distances, which = np.unique(self._distance[some], return_inverse=True)
        padded = np.pad(traces[some], ((0, 0), (0, 1)))  # with a zero, which the muted samples read
        starts = padded.shape[1] * np.arange(len(padded))[:, None]

        def stack(velocity: Array) -> np.ndarray:
            times = np.sqrt(t**2 + (distances[:, None] / velocity) ** 2)
            index = np.where(times <= _STRETCH * t, np.rint(self._time.index(times)).clip(0, len(t)), len(t))
            return members @ padded.take(index.astype(int)[which] + starts)

        return stack

    def stack(self, traces: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """(x, time)."""
        stack = np.zeros((len(self.x), self._time.count), np.float32)
        stack[np.unique(self._bin)] = self._stacker(traces / (np.abs(traces).max() or 1))(velocity)
        return stack

    def _spectrum(self, traces: np.ndarray) -> tuple[np.ndarray, int]:
        """The power of the stack (time, trial) in the middle of the line, at every so many samples."""
        some, width = slice(len(traces) * 2 // 5, len(traces) * 3 // 5 + 1), max(1, self._time.count // 40)
        power = [np.square(stack).sum(axis=0) for stack in map(self._stacker(traces, some), _TRIALS)]
        return ndimage.uniform_filter1d(np.array(power), 2 * width, axis=1)[:, ::width].T, width

    def velocity(self, traces: np.ndarray) -> np.ndarray:
        """One for each time."""
        score, width = self._spectrum(traces)
        moves = np.arange(-1, 6)[:, None]  # the velocity rises more readily than it falls
        origins, cost = (np.arange(len(_TRIALS)) - moves).clip(0, len(_TRIALS) - 1), 0.02 * np.abs(moves)[:, :, None]
        scaled = score / (score.max(axis=1, keepdims=True) + 1e-3 * score.max() + 1e-30)
        path = best_path(scaled[:, :, None], origins, lambda _: cost)[:, 0]
        smooth = ndimage.gaussian_filter1d(_TRIALS[path], 1.5, mode="nearest")
        return np.interp(np.arange(self._time.count), width * np.arange(len(path)), smooth)

    def first_velocity(self, traces: np.ndarray) -> float:
        """That of the first event which stacks clearly better at one velocity than at those to either side."""
        score = self._spectrum(traces)[0]
        best, rows = score.argmax(axis=1), np.arange(len(score))
        beside = np.max([score[rows, (best + side).clip(0, len(_TRIALS) - 1)] for side in (-_APART, _APART)], axis=0)
        clarity = score[rows, best] - beside
        peaks = (clarity >= _CLEAR * clarity.max()) & (clarity == ndimage.maximum_filter1d(clarity, 5))
        return float(_TRIALS[best[peaks.argmax()]])


def first_stacking_velocity(survey: Survey) -> float:
    """That of the shallowest clear reflection, in m/s."""
    brute = BruteStack(survey)
    traces = unit_peak(storage.rows(survey.samples, brute.traces))
    level = np.sqrt(ndimage.uniform_filter1d(np.square(traces), max(3, survey.time.count // 4)).clip(0))
    return brute.first_velocity(traces / (level + 0.01))
