"""What every picker uses: the peak between samples, and the best path through a table of scores."""

from collections.abc import Callable

import numpy as np

from gpumva.core.axes import Array


def parabolic_peak(before: Array, peak: Array, after: Array, least_bend: float = 1e-6) -> Array:
    """How far the top of the parabola through three samples lies from the middle one, between -1 and 1."""
    return (0.5 * (after - before) / (2 * peak - before - after).clip(least_bend, None)).clip(-1, 1)


def near_lags(correlations: np.ndarray, reach: int) -> np.ndarray:
    """Of circular `correlations` (trace, lag): the lags within `reach` samples, and one more to each side."""
    return correlations.take(range(-reach - 1, reach + 2), axis=1, mode="wrap")


def peak_lag(scores: np.ndarray, either_sign: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The lag in samples of the peak of each trace's `near_lags`, and its score."""
    size, rows = np.abs(scores) if either_sign else scores, np.arange(len(scores))
    best = size[:, 1:-1].argmax(axis=1) + 1
    lag = best - scores.shape[1] // 2 + parabolic_peak(*(size[rows, best + side] for side in (-1, 0, 1)))
    return lag, scores[rows, best]


def best_path(scores: np.ndarray, origins: np.ndarray, cost: Callable[[int], np.ndarray]) -> np.ndarray:
    """The states (step, batch) with the greatest sum of `scores` (step, state, batch), by Viterbi's algorithm.

    `origins` (move, state) holds the states that each may be reached from, and `cost(step)` the price of
    each (move, state, batch). Both may broadcast over the states.
    """
    states = np.arange(scores.shape[1])[:, None]
    every_origin = origins + 0 * states.T
    total, came_from = scores[0], []
    for step in range(1, len(scores)):
        options = total[origins] - cost(step)
        came_from.append(every_origin[options.argmax(axis=0), states])
        total = options.max(axis=0) + scores[step]
    path = [total.argmax(axis=0)]
    for origin in reversed(came_from):
        path.append(np.take_along_axis(origin, path[-1][None], 0)[0])
    return np.stack(path[::-1])
