"""Time-migrated offset gathers at selected places, and their semblance as they are continued in velocity."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpumva import operators as op
from gpumva.axes import Array, Axis, Grid
from gpumva.backends import Backend
from gpumva.methods.offset_classes import offset_classes
from gpumva.methods.plan import Plan
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.resampling import averaging, ramp, reading_at, resample_smooth

_OVERSAMPLING = 12  # for the implicit scheme: eq. 36 then leaves a twentieth of the speed at the top of the band
_WIDEST = 45.0  # degrees of straight rays, beyond which moveout is far from a hyperbola


def analysis_grids(plan: Plan) -> tuple[Grid, Grid]:
    """Of the gathers, and of the picks. `z` is two-way time."""
    survey, how = plan.survey, plan.conditioning
    midpoint = (survey.source_x + survey.receiver_x) / 2
    x = Axis.covering(midpoint.min(), midpoint.max(), plan.wavelength)
    fine, coarse = (Axis.covering(0, survey.time.last, step) for step in (0.3 / how.band[1], 0.75 * how.period))
    return Grid(fine, x), Grid(coarse, x)


class Spectra(NamedTuple):
    """Local sums over gathers continued to each `change` of 1 / v^2. The arrays are (change, time, x)."""

    change: Axis
    stack: Array  # the power of the weighted mean over offset
    power: Array  # the weighted mean of the power
    chance: Array  # (time, x) the semblance of noise
    reach: Array  # (time, x) the cycles of moveout that a unit change of log velocity makes


class TimeGathers:
    def __init__(self, backend: Backend, plan: Plan, quiet: bool = False) -> None:
        self.backend, self.plan, self.classes = backend, plan, offset_classes(plan, quiet)
        self.grid, self.windows = analysis_grids(plan)
        self._panel = np.full(len(plan.survey.samples), -1)
        for index, traces in enumerate(self.classes.traces):
            self._panel[traces] = index

    def migrate(self, velocity: np.ndarray, grid: Grid, stacked: bool = False) -> Array:
        """`velocity` is on `grid`."""
        plan, panel = self.plan, self._panel.clip(-1, 0) if stacked else self._panel
        dip, highest = plan.settings.migration.max_dip + 15, plan.conditioning.band[1]
        migration = op.TimeMigration(self.backend, plan.survey, grid, velocity, highest, panel, min(dip, 90))
        return migration.streamed(plan.survey.samples)

    def weights(self, velocity: np.ndarray) -> np.ndarray:
        """(offset, time, x) on the windows: whether a flat reflection in `velocity` was recorded and is of use."""
        plan, (first, last) = self.plan, self.classes.midpoints.T[:, :, None, None]
        how, record, x = plan.conditioning, plan.survey.time, self.windows.x.values
        offset, tau = self.classes.offsets[:, None, None], self.windows.z.values[:, None]
        time, widest = np.hypot(tau, offset / velocity), min(_WIDEST, plan.settings.migration.max_angle)
        weights = ramp(np.degrees(np.arctan2(offset, velocity * tau)), widest, 0.7 * widest)
        weights *= ramp(time - np.maximum(how.mute_time(offset), record.first), 0, 1.5 * how.period)
        weights *= ramp(time, record.last, record.last - 2 * how.period)
        fresnel = velocity * np.sqrt(how.period * (tau + how.period)) / 2
        return weights * ramp(np.minimum(x - first, last - x) / fresnel, -0.5, 1)

    def _continued(self, gathers: Array, reference: float, change: Axis) -> Iterator[tuple[int, Array]]:
        """The gathers at each velocity, as though they had been migrated in `reference`."""
        backend, grid, offsets = self.backend, self.grid, self.classes.offsets
        velocities = (reference**-2 + change.values) ** -0.5
        if self.plan.settings.inversion.continuation == "exact":
            for index, velocity in enumerate(velocities):
                yield index, op.GatherContinuation(backend, grid, offsets, reference, velocity).forward(gathers)
            return
        fine = Grid(Axis((grid.z.count - 1) * (parts := _OVERSAMPLING // 3) + 1, grid.z.step / parts), grid.x)
        refine = reading_at(grid.z.index(fine.z.values)[None], grid.z.count).toarray()
        start, rest = (
            Separable(backend, gathers.shape, (None, refine, None)).forward(gathers),
            round(-change.first / change.step),
        )
        for way in (range(rest, change.count), range(rest - 1, -1, -1)):
            wave, now = start, reference
            for index in way:
                step = op.GatherContinuation(backend, fine, offsets, now, velocities[index], scheme="implicit")
                wave, now = step.forward(wave), velocities[index]
                yield index, wave[:, ::parts]

    def spectra(self, velocity: np.ndarray, reference: float, least: np.ndarray, greatest: np.ndarray) -> Spectra:
        """For gathers migrated in `velocity`, to cover true ones from `least` to `greatest`; all on the windows."""
        backend, period, time = self.backend, self.plan.conditioning.period, self.grid.z
        weights, tau = self.weights(velocity), self.windows.z.values[:, None]
        fold = weights.sum(axis=0) + 1e-6
        share, squares = weights / fold, self.classes.offsets[:, None, None] ** 2
        spread = np.sqrt((share * (squares - (share * squares).sum(axis=0)) ** 2).sum(axis=0))
        rate = spread / (2 * (tau + period) * period)  # RMS cycles of moveout for a unit change of 1 / v^2
        step = min(0.06 / (rate.max() + 1e-30), 0.1 / velocity.max() ** 2)
        low = max(float((greatest**-2 - velocity**-2).min()), -0.97 * reference**-2)
        high = max(float((least**-2 - velocity**-2).max()), step)
        step = max(step, (high - low) / 200)
        change = Axis.covering(step * np.ceil(low / step), high, step)
        gathers = self.migrate(resample_smooth(velocity, self.windows, self.grid), self.grid)
        fine = Separable(backend, share.shape, (None, averaging(self.windows.z, time).toarray(), None)).forward(share)
        stack, power = backend.xp.zeros((2, change.count, *self.grid.shape), backend.real)
        for index, wave in self._continued(gathers, reference, change):
            weighted = fine * wave
            stack[index], power[index] = weighted.sum(axis=0) ** 2, (weighted * wave).sum(axis=0)
        down = averaging(time, self.windows.z) @ gaussian_windows(time, 0.4 * period)
        local = Separable(backend, stack.shape, (None, down, None))
        chance = np.where(fold > 0.5, (share**2).sum(axis=0), 1)
        reach = ndimage.minimum_filter1d(2 * rate / velocity**2, 3, axis=0)
        return Spectra(change, local.forward(stack), local.forward(power), *map(backend.asarray, (chance, reach)))
