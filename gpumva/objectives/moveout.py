"""Residual moveout by windowed correlation (Liu's eqs. 16 to 18), and the weight of each measurement."""

from typing import NamedTuple

import numpy as np

from gpumva.axes import Array, Axis
from gpumva.backends import Backend
from gpumva.operators import Operator, Space, Windows
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.resampling import sinc_weights

_FINE = 4  # gathers are resampled this much finer in depth, and interpolated linearly from there
_LAGS = np.linspace(-0.4, 0.4, 7)  # searched round the predicted shift, in cycles
_MEMORY = 0.6  # what is left of the pilot after each panel, while following events
_PERSISTENCE = 0.7  # how much of the last increase in shift is expected again
_CHANCE = 0.5  # the best of several lags correlates this well on noise alone
_OUTLIER = 6.0  # times the mean moveout: a pick this far off counts half
_TOP_DOWN = 2.5  # picks count as depth to this negative power


class Moveout(NamedTuple):
    shift: Array  # (panel, window z, window x) metres by which the event lies below the pilot's
    coherence: Array  # the same shape: the correlation coefficient there, or 0 where no peak was found
    pilot: Array  # (panel, z, x) the stack of the other panels, moved to where this panel's events lie


def _interpolation(source: Axis, target: Axis) -> np.ndarray:
    return np.maximum(1 - np.abs(source.index(target.values)[:, None] - np.arange(source.count)), 0)


class MoveoutMeter:
    """Measures gathers (panel, z, x) whose panels run from near to far.

    Each event is followed outwards. A panel is moved by the shift that those before it predict, and
    searched only within a third of a cycle of that, so the total may be many cycles and none is
    skipped. Every panel is then correlated with the aligned stack of the others, which takes out
    the error that following has piled up.

    `lit` (panel, window z, window x) says between 0 and 1 where a panel can hold true events, and
    `cycle` (window z, window x) is the length of a cycle in depth.
    """

    def __init__(self, windows: Windows, lit: Array, cycle: Array) -> None:
        self._backend = backend = windows.backend
        self.windows, (z, x), centres = windows, (windows.grid.z, windows.grid.x), windows.centres
        self._average = Windows(backend, windows.grid, 1, windows.sigma)
        self._spread = Separable(backend, centres.shape, (_interpolation(centres.z, z), _interpolation(centres.x, x)))
        smoothing = [gaussian_windows(axis, axis.step) for axis in (centres.z, centres.x)]
        self._smooth = Separable(backend, centres.shape, smoothing)
        rows, weights = sinc_weights(np.arange(z.count * _FINE) / _FINE)
        self._refine = backend.asarray(((rows[:, :, None] == np.arange(z.count)) * weights[:, :, None]).sum(axis=1))
        self._levels = backend.asarray(np.arange(z.count, dtype=float)[:, None])
        self._cycle, self.lit = backend.asarray(cycle), backend.asarray(lit)

    def __call__(self, gathers: Array) -> Moveout:
        xp, spread = self._backend.xp, self._spread.forward
        fine = self._refine @ self._balanced(gathers)
        shifts = self._follow(fine)
        aligned = xp.stack([self._sample(panel, spread(shift)) for panel, shift in zip(fine, shifts, strict=True)])
        weights = xp.stack([spread(lit) for lit in self.lit])
        others = (aligned * weights).sum(axis=0) - aligned * weights
        found = [self._correlate(*each) for each in zip(others, fine, shifts, strict=True)]
        shift, coherence = (xp.stack(part) for part in zip(*found, strict=True))
        # The pilot lacks the panel itself, and so lies off the mean of all on the far side.
        share = self.lit / (self.lit.sum(axis=0) + 1e-6)
        shift = shift - share * (shift - xp.stack(shifts))
        pilot = [self._sample(self._refine @ panel, -spread(by)) for panel, by in zip(others, shifts, strict=True)]
        return Moveout(shift, coherence, xp.stack(pilot))

    def near_stack(self, gathers: Array) -> Array:
        """The image of the nearer half of the panels."""
        return sum(gathers[k] * self._spread.forward(self.lit[k]) for k in range(len(gathers) // 2))

    def _balanced(self, gathers: Array) -> Array:
        """With about the same strength in every window that holds events."""
        energy = self.windows.forward(gathers**2)
        floor = 0.05 * (energy * self.lit).sum() / self.lit.sum() + 1e-30
        gain = [self._spread.forward(self._smooth.forward(panel + floor) ** -0.5) for panel in energy]
        return gathers * self._backend.xp.stack(gain)

    def _follow(self, fine: Array) -> list[Array]:
        spread, smooth = self._spread.forward, self._smooth.forward
        shifts, trend = [0 * self._cycle], 0 * self._cycle
        pilot = fine[0, ::_FINE] * spread(self.lit[0] + 0.01)
        for panel, lit in zip(fine[1:], self.lit[1:], strict=True):
            guess = shifts[-1] + _PERSISTENCE * trend
            shift, coherence = self._correlate(pilot, panel, guess)
            weight = coherence**4 * lit
            shifts.append(guess + smooth(weight * (shift - guess)) / (smooth(weight) + 0.02))
            trend = shifts[-1] - shifts[-2]
            pilot = _MEMORY * pilot + self._sample(panel, spread(shifts[-1])) * spread(lit + 0.01)
        return shifts

    def _sample(self, fine: Array, shift: Array) -> Array:
        """A refined panel at z + shift."""
        xp = self._backend.xp
        index = ((self._levels + shift / self.windows.grid.z.step) * _FINE).clip(0, len(fine) - 1.001)
        row = index.astype(np.int32)
        above, below = (xp.take_along_axis(fine, at, axis=0) for at in (row, row + 1))
        return above + (below - above) * (index - xp.floor(index))

    def _correlate(self, pilot: Array, fine: Array, guess: Array) -> tuple[Array, Array]:
        """The shift near `guess` that correlates best, between samples by a parabola, and the coefficient there."""
        xp = self._backend.xp

        def average(values: Array) -> Array:
            return self._average.forward(values[None])[0]

        power, coefficients = average(pilot**2), []
        power = power + 0.01 * power.mean() + 1e-30
        base, cycle = self._spread.forward(guess), self._spread.forward(self._cycle)
        for lag in _LAGS.tolist():
            moved = self._sample(fine, base + lag * cycle)
            coefficients.append(average(pilot * moved) / xp.sqrt(power * (average(moved**2) + 0.02)))
        table = xp.stack(coefficients)
        best = table[1:-1].argmax(axis=0)[None] + 1
        before, peak, after = (xp.take_along_axis(table, best + side, axis=0)[0] for side in (-1, 0, 1))
        bend = xp.maximum(2 * peak - before - after, 1e-6)
        fraction = (0.5 * (after - before) / bend).clip(-1, 1)
        lag = (best[0].astype(peak.dtype) + fraction) * float(_LAGS[1] - _LAGS[0]) + float(_LAGS[0])
        coherence = (peak + 0.25 * (after - before) * fraction).clip(0, 1) * (abs(fraction) < 1)
        return average(base) + lag * self._cycle, coherence


class RelativeShift(Operator):
    """Shifts (panel, window z, window x) less their weighted mean over the panels, times `weights`.

    The true depth of an event is unknown, so only this much is moveout. `bulk` keeps a share of the mean.
    """

    def __init__(self, backend: Backend, weights: Array, bulk: float = 0.0) -> None:
        super().__init__(backend, Space(weights.shape), Space(weights.shape))
        self._weights, self._share = weights, (1 - bulk) * weights**2 / ((weights**2).sum(axis=0) + 1e-30)

    def _forward(self, x: Array) -> Array:
        return self._weights * (x - (self._share * x).sum(axis=0))

    def _adjoint(self, y: Array) -> Array:
        y = self._weights * y
        return y - self._share * y.sum(axis=0)


def pick_weights(meter: MoveoutMeter, shift: Array, coherence: Array, cycles: Array, wavelength: float) -> Array:
    """Weights that make the squared norm of `RelativeShift` a robust mean of moveout in cycles, squared.

    `cycles` is the number in a metre of depth. Shallow picks count most: until the overburden is
    right, the deep ones are mostly wrong events.
    """
    depth = meter.windows.backend.asarray(meter.windows.centres.z.values[:, None] / wavelength + 2)
    confidence = meter.lit * (coherence - _CHANCE).clip(0, None) ** 2 / (1.5 - coherence**2) * depth**-_TOP_DOWN
    share = confidence = confidence / (confidence.sum() + 1e-30)
    for _ in range(2):
        error = cycles * (shift - (share * cycles**2 * shift).sum(axis=0) / ((share * cycles**2).sum(axis=0) + 1e-30))
        share = confidence / (1 + (error / (_OUTLIER * (confidence * abs(error)).sum() + 1e-6)) ** 2)
    return cycles * (share / (share.sum() + 1e-30)) ** 0.5
