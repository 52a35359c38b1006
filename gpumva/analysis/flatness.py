"""How flat the gathers are, which needs no true model."""

from dataclasses import replace

import numpy as np

from gpumva.analysis.semblance import along_curves, scan
from gpumva.backends import Backend, reference_backend
from gpumva.core import Array, Axis, Dataset, Model, averaging, ramp, resample_smooth
from gpumva.core.medium import Medium
from gpumva.gathers.image_gathers import ImageGathers
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.low_band import low_band
from gpumva.gathers.plan import MigrationPlan
from gpumva.operators.separable import gaussian_windows
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.runtime.phases import phase

_ERRORS = Axis(49, 0.5, -12.0)  # per cent by which the velocity is too fast


class Coherence:
    """The semblance of the `panels` of some `gathers` where they are illuminated, in windows on `grid`."""

    def __init__(self, gathers: ImageGathers, panels: np.ndarray) -> None:
        backend, plan, strip = gathers.backend, gathers.plan, gathers.strip
        self._angles, self._wavelength, fine = plan.angles, plan.wavelength, strip.cells
        self.grid = strip.grid.covering(0.5 * plan.wavelength, plan.wavelength)
        pairs = zip(strip.grid.axes, self.grid.axes, strict=True)
        host = replace(reference_backend(), communicator=backend.communicator)
        mean = strip.averages(host, [averaging(a, b) @ gaussian_windows(a, b.step) for a, b in pairs]).of_each
        recorded, (panels, presence) = backend.to_host(gathers.illumination(self.grid)), gathers.per_shot(panels)
        # Changes of amplitude with angle are not moveout, and would favour a fast model, which has fewer angles.
        panels = np.diff(panels, axis=1, prepend=panels[:, :1])
        energy = np.array([mean(panel**2) for panel in panels])
        gains = np.sqrt(energy.max(axis=0) / (energy + 0.03 * energy.max(axis=0) + 1e-30))
        fold, stack, power = np.zeros((3, *fine.shape))
        self._fine, self._columns = fine, np.unique(np.linspace(0, fine.x.count - 1, gathers.spectra).astype(int))
        self._shown, self._ranks = [], backend.communicator
        for coverage, present, gain, panel in zip(recorded, presence, gains, panels, strict=True):
            weight = resample_smooth(coverage, self.grid, fine) * present
            panel = resample_smooth(gain, self.grid, fine) * panel
            self._shown.append((weight[..., self._columns], panel[..., self._columns]))
            fold, stack, power = fold + weight, stack + weight * panel, power + weight * panel**2
        stack, power = mean(stack**2 / (fold + 1e-9)), mean(power)
        self._semblance = stack / (power + 1e-30)
        # A window counts if it holds events, and sees them over more than a few angles.
        seen = recorded.reshape(-1, gathers.azimuths, *self.grid.shape).max(axis=1).mean(axis=0)
        self._weight = power / (power + 0.2 * power.mean() + 1e-30) * ramp(seen, 0.1, 0.5)

    def flatness(self) -> float:
        """The mean semblance: 1 if every event is the same at every angle."""
        return self._ranks.agreed(float((self._weight * self._semblance).sum() / (self._weight.sum() + 1e-30)))

    def spectra(self) -> dict[str, Dataset]:
        """Semblance along the curves of flat reflectors under an error of velocity, by its paths in result.h5."""
        if not self._columns.size:
            return {}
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


@phase("the check of flatness")
def flatness(
    backend: Backend, plan: MigrationPlan, survey: Preprocessed, model: Model, relative: bool = False
) -> float:
    """That of the gathers of a `model`, on the grid of the inversion.

    Where the offsets show little moveout, it favours a model that is too fast, since that lights fewer angles.
    `relative` takes that out, at three times the cost: it divides by the flatness of remodelled gathers.
    """
    kind = gathers_of(survey)
    plan, survey, grid = low_band(plan.in_anisotropy_of(model), survey, kind.guard_share)
    medium = Medium.of(model.grid, 1 / model.velocity).on(grid)
    gathers = kind(backend, plan, survey, grid, graded=True).step_for(medium)

    def of(values: Array) -> float:
        return Coherence(gathers, gathers.panels(values)).flatness()

    if not relative:
        return of(gathers.migrate(medium).gathers)
    recorded, remodelled = gathers.with_remodelled(medium)
    return of(recorded) / (of(remodelled.gathers) + 1e-30)
