"""PP and PS offset gathers of a plan's data by beam migration, and their spectra at the control points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array, Axis, Grid
from gpumva.backends import Backend
from gpumva.methods.beam.layers import Column, control_points
from gpumva.methods.offset_classes import offset_classes
from gpumva.methods.plan import Plan
from gpumva.objectives.spectra import Spectra, semblance_spectra
from gpumva.operators.separable import Separable, derivative, gaussian_windows
from gpumva.resampling import ramp
from gpumva.survey import Survey

_ANALYSED = 0.8  # of migration.max_angle. Nearer the critical angle a reflection changes phase


class Analysis(NamedTuple):
    spectra: Spectra
    offset: np.ndarray  # (z,) about the longest that the spectra use


class BeamGathers:
    def __init__(self, backend: Backend, plan: Plan, quiet: bool = False) -> None:
        self.backend, self.plan, self.points = backend, plan, control_points(plan)
        self.classes = offset_classes(plan, quiet)
        self._panel = np.full(len(plan.survey.samples), -1)
        for index, traces in enumerate(self.classes.traces):
            self._panel[traces] = index
        self._separated: dict[tuple, tuple[Survey, Survey]] = {}

    def waves(self, surface: tuple[np.ndarray, np.ndarray]) -> tuple[Survey, ...]:
        """PP and, with two components, PS: separated with the `surface` vp and vs at the control points."""
        plan = self.plan
        if plan.shear is None:
            return (plan.survey,)
        # In steps of 1 %, which is finer than the separation can tell, so that it is seldom repeated.
        vp, vs = (
            1.01 ** np.rint(np.log(np.interp(plan.survey.shot_x, self.points.values, v)) / np.log(1.01))
            for v in surface
        )
        if (key := (*vp, *vs)) not in self._separated:
            self._separated = {key: plan.shear.separated(plan.conditioning, vp, vs)}
        return self._separated[key]

    def grid(self, bottom: float, velocity: float) -> Grid:
        """Fine enough in depth for an image in this mean of the two legs' velocities."""
        whole = self.plan.grid()
        return replace(
            whole, z=Axis.covering(0, min(bottom, whole.z.last), velocity / self.plan.conditioning.band[1] / 6)
        )

    def migrate(
        self, survey: Survey, grid: Grid, down: np.ndarray, up: np.ndarray | None, columns: Axis, stacked: bool = False
    ) -> Array:
        """Gathers (offset class, z, column), each the mean of its traces.

        Those that are to be `stacked` fade from the widest angle that is analysed, since nothing else will mute them.
        """
        backend, settings = self.backend, self.plan.settings.migration
        migration = op.BeamMigration(
            backend,
            survey,
            grid,
            backend.asarray(down),
            self.plan.conditioning.band,
            converted=None if up is None else backend.asarray(up),
            panel=self._panel,
            columns=columns,
            max_dip=settings.max_dip,
            max_angle=settings.max_angle * (_ANALYSED if stacked else 1),
        )
        counts = np.array([len(traces) for traces in self.classes.traces])
        return migration.streamed(survey.samples) * backend.asarray((counts.mean() / counts)[:, None, None])

    def sharpened(self, gathers: Array, z: Axis, cycle: float) -> Array:
        """With high frequencies and strong offsets favoured, for the last digits of r.

        The phase of a reflection drifts with angle, and that passes for moveout. The drift falls with
        frequency, and is greatest where the reflection coefficient nears zero.
        """
        slope = derivative(z)
        gathers = Separable(self.backend, gathers.shape, (None, slope.T @ slope, None)).forward(gathers)
        smoothing = None, gaussian_windows(z, cycle), gaussian_windows(self.points, self.plan.wavelength)
        power = Separable(self.backend, gathers.shape, smoothing).forward(gathers**2)
        return gathers * (power / (power.max(axis=0) + 1e-30)) ** 0.5

    def longest_offset(self, column: Column, depths: np.ndarray) -> np.ndarray:
        """For a reflector at each of `depths`: that of the widest ray that is recorded clear of the mute."""
        plan, how = self.plan, self.plan.conditioning
        mean = Column(
            column.above.mean(axis=1)[:, None, None], column.legs.mean(axis=2)[:, :, None, None], column.converted
        )
        widest = np.sin(np.radians(_ANALYSED * plan.settings.migration.max_angle)) / mean.legs[0, -1]
        p = np.linspace(0, 1, 40)[:, None] * np.minimum(widest, 0.9 / mean.legs.max())
        mean = replace(mean, above=mean.above + 0 * p + 0 * depths)
        offset, time = mean.ray(depths + 0 * p, p)
        clear = (time > how.mute_time(offset) + 1.5 * how.period) & (time < plan.survey.time.last - 1.5 * how.period)
        return (offset * clear).max(axis=0)

    def analyse(self, gathers: Array, z: Axis, column: Column, reach: float, cycle: float) -> Analysis:
        """Spectra for r within `reach` of 0. `cycle` is the length of one in depth."""
        offsets, longest = self.classes.offsets, self.longest_offset(column, z.values)
        weights = ramp(offsets[:, None], 1.1 * longest + 1, 0.85 * longest)
        weights *= (weights > 0.3).sum(axis=0) >= 3
        longest = np.minimum(longest, offsets[-1])
        # A step in r moves the far end of a curve by at most an eighth of a cycle.
        step = min(0.02, cycle / 8 / float(((longest / 2) ** 2 / (2 * z.values + cycle)).max() + 1e-9))
        half = int(np.clip(reach / step, 4, 60))
        r = Axis(2 * half + 1, reach / half, -reach)
        return Analysis(semblance_spectra(self.backend, gathers, z, offsets / 2, weights, r, cycle / 2), longest)

    def cover(self, depth: float, offset: float) -> np.ndarray:
        """Between 0 and 1 at each control point: whether offsets up to this one light it, clear of the line's ends."""
        classes, x, fresnel = self.classes, self.points.values, np.sqrt(self.plan.wavelength * depth / 2)
        ends = classes.midpoints[classes.offsets <= max(offset, classes.offsets[0])]
        inside = np.minimum(x - ends[:, 0].max(), ends[:, 1].min() - x)
        margin = 1.5 * fresnel + (0.25 * offset if self.plan.shear else 0)  # PS reflects nearer the receiver
        return ramp(inside, min(0.5 * margin, inside.max() - margin), min(1.5 * margin, inside.max())) + 1e-6
