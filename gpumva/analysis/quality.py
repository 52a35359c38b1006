"""How flat the angle gathers are, which needs no true model."""

import numpy as np

from gpumva.analysis.semblance import along_curves, scan
from gpumva.backends import Backend, reference_backend
from gpumva.core import Axis, Dataset, Grid, averaging, ramp, resample_smooth
from gpumva.imaging.illumination import illumination
from gpumva.imaging.plan import MigrationPlan
from gpumva.operators.separable import gaussian_windows

_ERRORS = Axis(49, 0.5, -12.0)  # per cent by which the velocity is too fast
_SPECTRA = 25  # places along the line


class Coherence:
    """The semblance of `gathers` (angle, z, x) over the illuminated angles, in windows on `grid`."""

    def __init__(
        self, backend: Backend, plan: MigrationPlan, fine: Grid, slowness: np.ndarray, gathers: np.ndarray
    ) -> None:
        self._angles, self._wavelength = plan.angles, plan.wavelength
        axes, sizes = (fine.z, fine.x), (0.5 * plan.wavelength, plan.wavelength)
        self.grid = Grid(*(Axis.covering(axis.first, axis.last, size) for axis, size in zip(axes, sizes, strict=True)))
        down = averaging(fine.z, self.grid.z) @ gaussian_windows(fine.z, self.grid.z.step)
        along = averaging(fine.x, self.grid.x) @ gaussian_windows(fine.x, self.grid.x.step)
        slowness = resample_smooth(slowness, fine, self.grid)
        self._illumination = backend.to_host(illumination(backend, plan, self.grid, slowness, self._angles))
        # Changes of amplitude with angle are not moveout, and would favour a fast model, which has fewer angles.
        gathers = np.diff(gathers, axis=1, prepend=gathers[:, :1])
        energy = np.array([down @ section**2 @ along.T for section in gathers])
        gains = np.sqrt(energy.max(axis=0) / (energy + 0.03 * energy.max(axis=0) + 1e-30))
        fold, stack, power = np.zeros((3, *fine.shape))
        self._fine, self._columns = fine, np.unique(np.linspace(0, fine.x.count - 1, _SPECTRA).astype(int))
        self._shown = []
        for coverage, gain, section in zip(self._illumination, gains, gathers, strict=True):
            weight = resample_smooth(coverage, self.grid, fine)
            section = resample_smooth(gain, self.grid, fine) * section
            self._shown.append((weight[:, self._columns], section[:, self._columns]))
            fold, stack, power = fold + weight, stack + weight * section, power + weight * section**2
        stack, power = (down @ values @ along.T for values in (stack**2 / (fold + 1e-9), power))
        self._semblance = stack / (power + 1e-30)
        # A window counts if it holds events, and sees them over more than a few angles.
        self._weight = power / (power + 0.2 * power.mean() + 1e-30) * ramp(self._illumination.mean(axis=0), 0.1, 0.5)

    def flatness(self) -> float:
        """The mean semblance: 1 if every event is the same at every angle."""
        return float((self._weight * self._semblance).sum() / (self._weight.sum() + 1e-30))

    def spectra(self) -> dict[str, Dataset]:
        """Semblance along the curves of flat reflectors under an error of velocity, by its paths in result.h5."""
        z, host = self._fine.z, reference_backend()
        weights, gathers = (np.array(part) for part in zip(*self._shown, strict=True))
        fold = weights.sum(axis=0) + 1e-9
        tangent = np.tan(self._angles)[:, None]
        stretches = (np.sqrt((1 + ((1 + error / 100) ** 2 - 1) * tangent**2).clip(0)) for error in _ERRORS.values)
        corrected = along_curves(host, gathers, (stretch * np.arange(z.count) for stretch in stretches))
        by_fold = ((trial, flat * fold**0.5) for trial, flat in corrected)  # so that depths count by their fold
        _, stack, power = scan(host, by_fold, weights / fold, gaussian_windows(z, 0.3 * self._wavelength))
        semblance = stack / (power + 1e-30) * (power / (power + 0.1 * power.mean() + 1e-30)).mean(axis=0)
        return {
            "moveout/error": Dataset(_ERRORS.values, units="percent"),
            "moveout/z": Dataset(z.values, units="m"),
            "moveout/x": Dataset(self._fine.x.values[self._columns], units="m"),
            "moveout/semblance": Dataset(semblance.astype(np.float32), ("error", "z", "x")),
        }
