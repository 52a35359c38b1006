"""How flat the gathers are, which needs no true model."""

from dataclasses import replace

import numpy as np

from gpumva.analysis.semblance import along_curves, scan
from gpumva.backends import reference_backend
from gpumva.core import Axis, Dataset, averaging, ramp, resample_smooth
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.gathers.illumination import illumination
from gpumva.gathers.shot_gathers import ShotGathers
from gpumva.gathers.shot_sections import level_reflections
from gpumva.operators.separable import gaussian_windows
from gpumva.operators.strips import Strip

_ERRORS = Axis(49, 0.5, -12.0)  # per cent by which the velocity is too fast
_SPECTRA = 25  # places along the line


class Coherence:
    """The semblance of the `gathers` of a `migration` over the illuminated sections, in windows on `grid`.

    They are its angle gathers (angle, z, x), or in 3D this rank's gathers as they are. `slowness` is on its grid.
    """

    def __init__(self, migration: SubsurfaceMigration, slowness: np.ndarray, gathers: np.ndarray) -> None:
        backend, plan = migration.backend, migration.plan
        strip = migration.strip if isinstance(migration, ShotGathers) else Strip(migration.grid)
        self._angles, self._wavelength, fine = plan.angles, plan.wavelength, strip.cells
        self.grid = strip.grid.covering(0.5 * plan.wavelength, plan.wavelength)
        pairs = zip(strip.grid.axes, self.grid.axes, strict=True)
        host = replace(reference_backend(), communicator=backend.communicator)
        mean = strip.averages(host, [averaging(a, b) @ gaussian_windows(a, b.step) for a, b in pairs]).of_each
        if isinstance(migration, ShotGathers):
            recorded, azimuths = level_reflections(migration, self.grid, slowness)[1], len(migration.bins.azimuths)
            shots = strip.part(migration.fold)[:, None].astype(gathers.dtype)
            gathers, presence = gathers / (shots + 1e-6), shots.clip(0, 1)
        else:
            recorded = illumination(backend, plan, self.grid, resample_smooth(slowness, fine, self.grid), self._angles)
            azimuths, presence = 1, np.ones(len(gathers))
        recorded = backend.to_host(recorded)
        # Changes of amplitude with angle are not moveout, and would favour a fast model, which has fewer angles.
        gathers = np.diff(gathers, axis=1, prepend=gathers[:, :1])
        energy = np.array([mean(section**2) for section in gathers])
        gains = np.sqrt(energy.max(axis=0) / (energy + 0.03 * energy.max(axis=0) + 1e-30))
        fold, stack, power = np.zeros((3, *fine.shape))
        self._fine, self._columns = fine, np.unique(np.linspace(0, fine.x.count - 1, _SPECTRA).astype(int))
        self._shown = []
        for coverage, present, gain, section in zip(recorded, presence, gains, gathers, strict=True):
            weight = resample_smooth(coverage, self.grid, fine) * present
            section = resample_smooth(gain, self.grid, fine) * section
            if not fine.is_3d:
                self._shown.append((weight[:, self._columns], section[:, self._columns]))
            fold, stack, power = fold + weight, stack + weight * section, power + weight * section**2
        stack, power = mean(stack**2 / (fold + 1e-9)), mean(power)
        self._semblance = stack / (power + 1e-30)
        # A window counts if it holds events, and sees them over more than a few angles.
        seen = recorded.reshape(-1, azimuths, *self.grid.shape).max(axis=1).mean(axis=0)
        self._weight = power / (power + 0.2 * power.mean() + 1e-30) * ramp(seen, 0.1, 0.5)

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
