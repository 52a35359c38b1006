"""Automatic picks of the flattening velocity: the best path down each semblance spectrum."""

from typing import NamedTuple

import numpy as np

from gpumva.axes import Array, Axis, Grid
from gpumva.backends import Backend
from gpumva.methods.image_wave.gathers import Spectra
from gpumva.operators.separable import Separable, gaussian_windows

_TRIAL_STEP = 0.01  # of log velocity
_ROUGHNESS = 0.15
_FALLING = 6.0  # how much more it costs for the velocity to fall with time: multiples and ground roll are slow


class Picks(NamedTuple):
    """On the host, (time, x)."""

    velocity: np.ndarray
    confidence: np.ndarray
    semblance: np.ndarray  # (trial, time, x)
    trials: Axis  # of log velocity over the migration's


def _along_trials(backend: Backend, values: Array, index: Array) -> Array:
    """Linear interpolation along the first axis; zero beyond it."""
    xp, held = backend.xp, index.clip(0, len(values) - 1.001)
    below = held.astype(np.int32)
    low, high = (xp.take_along_axis(values, below + side, 0) for side in (0, 1))
    return (low + (held % 1) * (high - low)) * (abs(index - held) < 0.5)


def _best_path(backend: Backend, score: Array, trials: Axis, trend: Array, cost: np.ndarray) -> Array:
    """Viterbi's algorithm on `score` (trial, time, x). `trend` is the rise of log velocity that trial 0 stands for."""
    xp, jump = backend.xp, backend.asarray((trials.values[:, None] - trials.values)[:, :, None])
    total, origins = score[:, 0], []
    for row in range(1, score.shape[1]):
        options = total - float(cost[row]) * (jump**2 + _FALLING * xp.minimum(jump + trend[row - 1].clip(0), 0) ** 2)
        origins.append(options.argmax(axis=1))
        total = options.max(axis=1) + score[:, row]
    path = [total.argmax(axis=0)]
    for origin in reversed(origins):
        path.append(xp.take_along_axis(origin, path[-1][None], 0)[0])
    return xp.stack(path[::-1])


def pick(
    backend: Backend,
    spectra: Spectra,
    grid: Grid,
    velocity: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    width: float,
) -> Picks:
    """Between the `limits` on velocity, from spectra averaged over `width` metres of line."""
    xp, (least, greatest) = backend.xp, (np.log(limit / velocity) for limit in limits)
    trials = Axis.covering(_TRIAL_STEP * np.floor(least.min() / _TRIAL_STEP), greatest.max(), _TRIAL_STEP)
    logs = backend.asarray(trials.values[:, None, None])
    change = (xp.exp(-2 * logs) - 1) * backend.asarray(velocity**-2 / spectra.change.step)
    # Each gather counts by its semblance, less where it has little energy, and not where it shows no moveout.
    power = spectra.power + 0.1 * spectra.power.mean(axis=(0, 2), keepdims=True) + 0.02 * spectra.power.mean() + 1e-30
    excess = (spectra.stack - spectra.chance * spectra.power) / power * (spectra.reach / 2).clip(0, 1)
    excess = _along_trials(backend, excess, change - spectra.change.first / spectra.change.step)
    semblance = Separable(backend, excess.shape, (None, None, gaussian_windows(grid.x, width))).forward(excess).clip(0)
    semblance *= (logs >= backend.asarray(least - _TRIAL_STEP)) & (logs <= backend.asarray(greatest + _TRIAL_STEP))

    score = semblance / (semblance.max(axis=0).mean() + 1e-30)
    cost = _ROUGHNESS * (grid.z.values + 4 * grid.z.step) * grid.z.last / grid.z.step**2
    path = _best_path(backend, score, trials, backend.asarray(np.diff(np.log(velocity), axis=0)), cost)[None]
    # The path is stiff, so climb from it to the peak beside it.
    for _ in range(3):
        before, peak, after = (
            xp.take_along_axis(semblance, (path + side).clip(0, trials.count - 1), 0) for side in (-1, 0, 1)
        )
        centre, path = path, path + (after > xp.maximum(peak, before)) - 1 * (before > xp.maximum(peak, after))
    offset = (0.5 * (after - before) / (2 * peak - before - after).clip(1e-6)).clip(-1, 1)
    found = backend.to_host(trials.first + trials.step * (centre + offset)[0])
    confidence = backend.to_host((peak**2 / (semblance.max(axis=0) + 1e-30))[0])
    return Picks(velocity * np.exp(found), confidence.astype(float), semblance, trials)
