"""How flat the angle gathers are, and where they constrain the velocity. Neither needs a true model."""

import numpy as np

from gpumva.axes import Axis, Grid
from gpumva.methods.plan import Plan
from gpumva.objectives.illumination import illumination
from gpumva.operators.separable import gaussian_windows
from gpumva.resampling import averaging, ramp, resample_smooth

_PRIOR = 0.1  # the uncertainty of log velocity with no data
_PRECISION = 0.03  # cycles, of the moveout in one window of a fully coherent gather


class Coherence:
    """The semblance of `gathers` (angle, z, x) over the angles that the survey lights, in windows on `grid`."""

    def __init__(self, plan: Plan, fine: Grid, slowness: np.ndarray, angles: np.ndarray, gathers: np.ndarray) -> None:
        self._angles, self._period, self._wavelength = angles, plan.conditioning.period, plan.wavelength
        axes, sizes = (fine.z, fine.x), (0.5 * plan.wavelength, plan.wavelength)
        self.grid = Grid(*(Axis.covering(axis.first, axis.last, size) for axis, size in zip(axes, sizes, strict=True)))
        down, along = (
            averaging(axis, coarse) @ gaussian_windows(axis, coarse.step)
            for axis, coarse in zip(axes, (self.grid.z, self.grid.x), strict=True)
        )
        self._slowness = resample_smooth(slowness, fine, self.grid)
        self._lit = illumination(plan.survey, plan.conditioning, self.grid, self._slowness, angles)
        # Changes of amplitude with angle are not moveout, and would favour a fast model, which lights fewer angles.
        gathers = np.diff(gathers, axis=1, prepend=gathers[:, :1])
        energy = np.array([down @ panel**2 @ along.T for panel in gathers])
        gains = np.sqrt(energy.max(axis=0) / (energy + 0.03 * energy.max(axis=0) + 1e-30))
        fold, stack, power = np.zeros((3, *fine.shape))
        for lit, gain, panel in zip(self._lit, gains, gathers, strict=True):
            weight, panel = resample_smooth(lit, self.grid, fine), resample_smooth(gain, self.grid, fine) * panel
            fold, stack, power = fold + weight, stack + weight * panel, power + weight * panel**2
        stack, power = (down @ values @ along.T for values in (stack**2 / (fold + 1e-9), power))
        self._semblance = stack / (power + 1e-30)
        # A window counts if it holds events, and sees them over more than a few angles.
        self._weight = power / (power + 0.2 * power.mean() + 1e-30) * ramp(self._lit.mean(axis=0), 0.1, 0.5)

    def flatness(self) -> float:
        """The mean semblance: 1 if every event is the same at every angle."""
        return float((self._weight * self._semblance).sum() / (self._weight.sum() + 1e-30))

    def constraint(self) -> np.ndarray:
        """On `grid`, the share of a prior uncertainty that moveout removes, in flat layers under each x.

        The prior is correlated over a wavelength, so this speaks of the velocity at that scale.
        """
        z, count = self.grid.z.values, self.grid.z.count
        prior = np.exp(-0.5 * ((z[:, None] - z) / self._wavelength) ** 2)
        trust, above = self._weight * ramp(self._semblance, 0.3, 0.9), np.tri(count, k=-1)[:, None]
        sine, cosine = np.sin(self._angles)[:, None], np.cos(self._angles)[:, None]
        result = np.zeros(self.grid.shape)
        for column, s in enumerate(self._slowness.T):
            # (reflector, angle, layer): cycles of delay for a unit change of log slowness, less those of a bulk shift.
            slant = np.sqrt(1 - (sine * s[:, None, None] / s).clip(0, 0.97) ** 2)
            delay = above * 2 * self.grid.z.step * s / slant / self._period
            weight = (self._lit[:, :, column] * trust[:, column]).T[:, :, None] / len(self._angles)
            bulk = (weight * cosine * delay).sum(axis=1) / ((weight * cosine**2).sum(axis=1) + 1e-30)
            rows = (np.sqrt(weight) * (delay - cosine * bulk[:, None]) * _PRIOR / _PRECISION).reshape(-1, count)
            posterior = np.linalg.solve(np.eye(count) + prior @ rows.T @ rows, prior)
            result[:, column] = 1 - np.sqrt(posterior.diagonal().clip(0, 1))
        return result @ gaussian_windows(self.grid.x, self.grid.x.step).T
