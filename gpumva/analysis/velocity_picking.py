"""Automatic picks of the flattening velocity: the best path down each semblance spectrum."""

from typing import NamedTuple

import numpy as np

from gpumva.analysis.continuation import VelocitySpectra
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.core.picking import parabolic_peak
from gpumva.gathers.time_gathers import TimeGathers
from gpumva.operators.separable import Separable, gaussian_windows

_TRIAL_STEP = 0.01  # of log velocity
_ROUGHNESS = 0.15
_FALLING = 6.0  # how much more it costs for the velocity to fall with time: multiples and ground roll are slow


class VelocityPicks(NamedTuple):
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


def _smooth_path(backend: Backend, score: Array, trials: Axis, grid: Grid, velocity: np.ndarray) -> Array:
    """The trial at each (time, x) along the best path down `score` (trial, time, x)."""
    stiffness = _ROUGHNESS * (grid.z.values + 4 * grid.z.step) * grid.z.last * (trials.step / grid.z.step) ** 2
    rise = np.diff(np.log(velocity), axis=0).clip(0) / trials.step  # of log velocity along one trial, in trials
    score, rise = score.reshape(*score.shape[:2], -1), backend.asarray(rise.reshape(len(rise), -1))
    return backend.kernels.best_paths(score, backend.asarray(stiffness), rise, _FALLING).reshape(grid.shape)


def pick_velocity(
    source: TimeGathers, spectra: VelocitySpectra, velocity: np.ndarray, limits: tuple, width: float
) -> VelocityPicks:
    """Between the `limits` on velocity, from spectra averaged over `width` metres of line."""
    backend, grid, xp = source.backend, source.windows, source.backend.xp
    least, greatest = (np.log(limit / velocity) for limit in limits)
    trials = Axis.covering(_TRIAL_STEP * np.floor(least.min() / _TRIAL_STEP), greatest.max(), _TRIAL_STEP)
    logs = backend.asarray(grid.along_z(trials.values[:, None]))
    change = (xp.exp(-2 * logs) - 1) * backend.asarray(velocity**-2 / spectra.change.step)
    # Each gather counts by its semblance, less where it has little energy, and not where it shows no moveout.
    at_time = spectra.total.mean(axis=(0, *range(2, spectra.total.ndim)), keepdims=True)
    power = spectra.total + 0.1 * at_time + 0.02 * spectra.total.mean() + 1e-30
    excess = (spectra.coherent - spectra.chance * spectra.total) / power * (spectra.reach / 2).clip(0, 1)
    excess = _along_trials(backend, excess, change - spectra.change.first / spectra.change.step)
    along = [gaussian_windows(axis, width, xp=xp) for axis in grid.lateral]
    semblance = Separable(backend, excess.shape, (None, None, *along)).forward(excess).clip(0)
    semblance *= (logs >= backend.asarray(least - _TRIAL_STEP)) & (logs <= backend.asarray(greatest + _TRIAL_STEP))

    score = semblance / (semblance.max(axis=0).mean() + 1e-30)
    path = _smooth_path(backend, score, trials, grid, velocity)[None]
    # The path is stiff, so climb from it to the peak beside it.
    for _ in range(3):
        neighbours = ((path + side).clip(0, trials.count - 1) for side in (-1, 0, 1))
        before, peak, after = (xp.take_along_axis(semblance, trial, 0) for trial in neighbours)
        centre, path = path, path + (after > xp.maximum(peak, before)) - 1 * (before > xp.maximum(peak, after))
    found = backend.to_host(trials.first + trials.step * (centre + parabolic_peak(before, peak, after))[0])
    confidence = backend.to_host((peak**2 / (semblance.max(axis=0) + 1e-30))[0])
    return VelocityPicks(velocity * np.exp(found), confidence.astype(float), semblance, trials)
