"""Velocity functions: velocity against depth or time at one place, as wells and velocity analyses give it."""

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core.model import FASTEST, SLOWEST
from gpumva.errors import InputError

_THINNEST = 0.01  # of a function's length. Dix's formula would turn the rounding of closer picks into layers


def _layers(time: np.ndarray, velocity: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The time of each layer's base, and its velocity, from RMS or average velocities."""
    kept = np.flatnonzero(np.diff(np.r_[np.ceil(time / (_THINNEST * time[-1])), np.inf]) * (time > 0))
    time, power = time[kept], 2 if kind == "rms" else 1
    mean = np.diff(np.r_[0, time * velocity[kept] ** power]) / np.diff(np.r_[0, time])
    if (wrong := np.flatnonzero((mean < SLOWEST**power) | (mean > FASTEST**power))).size:
        raise InputError(
            f"as {kind} velocities, the values down to {time[wrong[0]]:g} s need rock of under {SLOWEST:g} or over "
            f"{FASTEST:g} m/s; correct that pick, which may be a multiple, or check model.velocity_type"
        )
    return time, mean ** (1 / power)


def in_depth(time: np.ndarray, velocity: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The points of a `Profile`, along vertical rays. The `time` is two-way, and `kind` a model.velocity_type."""
    if not (0 < time[-1] < np.inf and (np.diff(time) >= 0).all()):
        raise InputError("its times must rise, and go beyond 0; sort them")
    if not ((velocity >= SLOWEST) & (velocity <= FASTEST)).all():
        raise InputError(f"its velocities are not all between {SLOWEST:g} and {FASTEST:g} m/s; check model.units")
    if kind == "interval":
        finer = np.setdiff1d(np.linspace(0, time[-1], 100), time)
        times = np.r_[time, finer]
        order = np.argsort(times, kind="stable")[np.count_nonzero(time < 0) :]
        velocities = np.r_[velocity, np.interp(finer, time, velocity)][order]
        return scipy.integrate.cumulative_trapezoid(velocities, times[order] / 2, initial=0), velocities
    bases, layers = _layers(time, velocity, kind)
    depths = np.cumsum(layers * np.diff(np.r_[0, bases]) / 2)
    return np.r_[0, np.repeat(depths, 2)[:-1]], np.repeat(layers, 2)
