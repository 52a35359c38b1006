"""Between samples in true time and the steps of the scheme (Koene and others, 2018).

Steps of dt turn a wave of angular frequency w = (2 / dt) sin(W dt / 2) into one of W, and do it no other harm. So the
wavelet is moved from w to W, and the records are moved back. The step may then be as long as stability allows.
"""

import math

import numpy as np
from scipy.special import erfc

from gpumva.backends import Backend
from gpumva.core import Array, Axis, ramp

PASSED = 1.3  # times the top of the band: the transforms pass nothing above that
_EDGE = 0.05  # of the top of the band: the standard deviation of the filter's slope
_RINGING = 0.6 / _EDGE  # periods at the top of the band, after which the filter is down to 1e-4 of its peak
_TAIL = 4.0  # such periods, by which the steps go on after the record, and over which they fade out
_LEAD = 2.0  # before the wavelet, over which they fade in. A sudden start would send waves faster than any in the band
_BLOCK = 48  # samples
_STABLE = 0.98  # of the longest step that is
_LONGEST = 1.2  # radians in a step at the top of the band


def longest_step(eigenvalue: float, highest: float) -> float:
    """For a scheme in which the square of no angular frequency exceeds the `eigenvalue`."""
    return min(2 * _STABLE / math.sqrt(eigenvalue), _LONGEST / (2 * np.pi * highest))


def steps_for(start: float, end: float, step: float, highest: float) -> Axis:
    """The steps for a wavelet that begins at `start`, and a record that stops at `end`, up to a `highest` frequency."""
    return Axis.covering(start - _LEAD / highest, end + _TAIL / highest, step)


def stepped_frequency(frequency: np.ndarray | float, step: float) -> np.ndarray:
    """That at which the scheme carries a true `frequency`, both in hertz."""
    return np.arcsin(np.pi * step * np.asarray(frequency)) / (np.pi * step)


def greatest_speedup(highest: float, step: float) -> float:
    """Of a wave in the scheme, over its true speed."""
    return (1 - (np.pi * step * highest) ** 2) ** -0.5


class Resampling:
    """A banded matrix (sample, step), in dense blocks. For a wavelet it is applied transposed.

    The stepped values may `lag` behind their steps, by a part of one.
    """

    def __init__(
        self, backend: Backend, time: Axis, steps: Axis, highest: float, is_wavelet: bool, lag: float = 0
    ) -> None:
        self._backend, self._shape, self._blocks = backend, (time.count, steps.count), []
        times, dt, ringing = time.values - steps.first, steps.step, _RINGING / highest
        speedup = greatest_speedup(PASSED * highest, dt)
        fade = ramp(steps.values, steps.last, steps.last - _TAIL / highest)
        fade *= ramp(steps.values, steps.first, steps.first + _LEAD / highest)
        for first in range(0, time.count, _BLOCK):
            own = times[first : first + _BLOCK]
            start = max(0, math.floor((own[0] - ringing) / speedup / dt))
            near = np.arange(start, min(steps.count, math.ceil((own[-1] + ringing) / dt)))
            period = 2 * ringing + speedup * (own[-1] - start * dt) + ringing * speedup
            true = (np.arange(math.ceil(PASSED * highest * period)) + 0.5) / period
            stepped = stepped_frequency(true, dt)
            weights = erfc((true / highest - (1 + PASSED) / 2) / (_EDGE * 2**0.5)) / period
            weights *= time.step / np.cos(np.pi * dt * stepped) if is_wavelet else dt
            samples, turns = weights * _phases(own, true), _phases(dt * (near + lag), stepped)
            block = samples.view(float) @ turns.view(float).T * fade[near]
            self._blocks.append(
                (slice(first, first + len(own)), slice(start, start + len(near)), backend.asarray(block))
            )

    def to_samples(self, stepped: Array) -> Array:
        """From (step, station) to (station, sample)."""
        samples = self._backend.xp.empty((stepped.shape[1], self._shape[0]), self._backend.real)
        for rows, columns, block in self._blocks:
            samples[:, rows] = (block @ stepped[columns]).T
        return samples

    def to_steps(self, samples: Array) -> Array:
        """The adjoint of that."""
        stepped = self._backend.xp.zeros((self._shape[1], len(samples)), self._backend.real)
        for rows, columns, block in self._blocks:
            stepped[columns] += block.T @ samples[:, rows].T
        return stepped


def _phases(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(times, frequencies))
