"""How flat the angle gathers are, and where they constrain the velocity. Neither needs a true model."""

import numpy as np

from gpumva.axes import Axis, Dataset, Grid
from gpumva.methods.plan import Plan
from gpumva.objectives.illumination import illumination
from gpumva.operators.separable import gaussian_windows
from gpumva.resampling import averaging, ramp, reading_at, resample_smooth

_ERRORS, _SPECTRA = Axis(49, 0.5, -12.0), 25  # per cent by which the velocity is too fast; places along the line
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
        self._fine, self._columns = fine, np.unique(np.linspace(0, fine.x.count - 1, _SPECTRA).astype(int))
        self._shown = []
        for lit, gain, panel in zip(self._lit, gains, gathers, strict=True):
            weight, panel = resample_smooth(lit, self.grid, fine), resample_smooth(gain, self.grid, fine) * panel
            self._shown.append((weight[:, self._columns], panel[:, self._columns]))
            fold, stack, power = fold + weight, stack + weight * panel, power + weight * panel**2
        stack, power = (down @ values @ along.T for values in (stack**2 / (fold + 1e-9), power))
        self._semblance = stack / (power + 1e-30)
        # A window counts if it holds events, and sees them over more than a few angles.
        self._weight = power / (power + 0.2 * power.mean() + 1e-30) * ramp(self._lit.mean(axis=0), 0.1, 0.5)

    def flatness(self) -> float:
        """The mean semblance: 1 if every event is the same at every angle."""
        return float((self._weight * self._semblance).sum() / (self._weight.sum() + 1e-30))

    def spectra(self) -> dict[str, Dataset]:
        """Semblance along the curves of flat reflectors under an error of velocity, by its paths in result.h5."""
        z, x = self._fine.z, self._fine.x.values[self._columns]
        fold, stack, power = np.zeros((3, _ERRORS.count, z.count, len(x)))
        for angle, (weight, panel) in zip(self._angles, self._shown, strict=True):
            stretch = np.sqrt((1 + ((1 + _ERRORS.values / 100) ** 2 - 1) * np.tan(angle) ** 2).clip(0))
            along = (reading_at(np.outer(stretch, np.arange(z.count)).reshape(1, -1), z.count) @ panel).reshape(
                fold.shape
            )
            fold, stack, power = fold + weight, stack + weight * along, power + weight * along**2
        down = gaussian_windows(z, 0.3 * self._wavelength)
        stack, power = down @ (stack**2 / (fold + 1e-9)), down @ power
        semblance = stack / (power + 1e-30) * (power / (power + 0.1 * power.mean() + 1e-30)).mean(axis=0)
        return {
            "moveout/error": Dataset(_ERRORS.values, units="percent"),
            "moveout/z": Dataset(z.values, units="m"),
            "moveout/x": Dataset(x, units="m"),
            "moveout/semblance": Dataset(semblance.astype(np.float32), ("error", "z", "x")),
        }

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
