"""From RMS velocity in time to interval velocity in depth, along vertical rays."""

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core import Axis, Grid
from gpumva.optimize.splines import Splines, Stiffness

_STIFFNESS = Stiffness(bend=0.003, slope=0.0003, across=0.003, twist=0.01)
_STEPS = 8
_FALL = 0.95  # of the fastest rock above


def running_mean(values: np.ndarray) -> np.ndarray:
    """From time 0 down the first axis."""
    mean = scipy.integrate.cumulative_trapezoid(values, axis=0, initial=0)
    mean[0] = values[0]
    return (mean.T / np.arange(len(values)).clip(1)).T


def interval_velocity(splines: Splines, rms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coefficients of the smooth log velocity whose RMS from time 0 best matches `rms`, by Gauss-Newton.

    Dix's formula differentiates, and so turns small errors into large or imaginary velocities. This cannot.
    """
    rms = rms.reshape(len(rms), -1)
    coefficients = splines.fit(np.log(rms), weights, _STIFFNESS)
    for _ in range(_STEPS):
        logarithm = splines.field(coefficients).reshape(rms.shape)
        squared = np.exp(2 * logarithm)
        mean = running_mean(squared)
        jacobian = running_mean(squared[:, :, None] * splines.down[:, None]) / mean[:, :, None]
        target = np.log(rms) - np.log(mean) / 2 + running_mean(squared * logarithm) / mean
        step = splines.fit(target, weights, _STIFFNESS, jacobian.transpose(1, 0, 2)) - coefficients
        coefficients += step * min(1, 0.5 / (np.abs(step).max() + 1e-30))
    return coefficients


def without_last_fall(velocity: np.ndarray) -> np.ndarray:
    """An interval `velocity` (down, x), lifted where it falls and never recovers, as it does on following multiples."""
    deeper = np.maximum.accumulate(velocity[::-1])[::-1]  # the fastest rock at or below each point
    return velocity * (_FALL * np.maximum.accumulate(velocity) / deeper).clip(1)


def depths(velocity: np.ndarray, time: Axis) -> np.ndarray:
    """Of each sample of an interval `velocity` (time, x)."""
    return scipy.integrate.cumulative_trapezoid(velocity, dx=time.step / 2, axis=0, initial=0)


def _interpolated(wanted: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Down each column. `wanted` and `known` may be one column that serves for all."""
    tables = (each.reshape(len(each), -1).T for each in (wanted, known, values))
    columns = zip(*(np.broadcast_to(each, (values[0].size, each.shape[1])) for each in tables), strict=True)
    return np.array([np.interp(*column) for column in columns]).T.reshape(-1, *values.shape[1:])


def to_depth(velocity: np.ndarray, time: Axis, z: Axis, datum: np.ndarray | float = 0.0) -> np.ndarray:
    """Time 0 is at the depth `datum`. Above that and below the end of the record, the velocity goes on."""
    return _interpolated(z.values, depths(velocity, time) + datum, velocity)


def vertical_velocity(nmo: np.ndarray, time: Axis, delta: np.ndarray, z: Axis, datum: np.ndarray) -> np.ndarray:
    """From an interval `nmo` velocity (time, x), with `delta` (z, x) at the depths that it gives."""
    velocity = nmo
    for _ in range(_STEPS):
        velocity = nmo / np.sqrt(1 + 2 * _interpolated(depths(velocity, time) + datum, z.values, delta))
    return velocity


def two_way_times(velocity: np.ndarray, grid: Grid, datum: np.ndarray | None = None) -> np.ndarray:
    """Of each cell. Time 0 is at the depth `datum` of each column, or else at 0."""
    times = scipy.integrate.cumulative_trapezoid(2 / velocity, dx=grid.z.step, axis=0, initial=0)
    if datum is not None:
        times -= _interpolated(np.broadcast_to(datum, times[:1].shape), grid.z.values, times)
    return times


def rms_velocity(
    velocity: np.ndarray, grid: Grid, time: Axis, datum: np.ndarray | None = None, delta: np.ndarray | float = 0.0
) -> np.ndarray:
    """On (time, x), of a vertical `velocity` in depth on `grid`. With `delta`, it is that of the NMO velocity."""
    times, nmo = two_way_times(velocity, grid, datum), velocity * np.sqrt(1 + 2 * delta)
    return np.sqrt(running_mean(_interpolated(time.values, times, nmo) ** 2))
