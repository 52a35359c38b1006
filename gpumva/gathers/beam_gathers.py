"""Gaussian-beam migration to PP and PS offset gathers."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.core.medium import Medium
from gpumva.gathers.base import Gathers
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import Migrated
from gpumva.processing.common.preprocessing import Preprocessed, preprocess
from gpumva.processing.pipeline import Components

ANALYSED = 0.8  # of migration.max_angle. Nearer the critical angle a reflection changes phase
_FEWEST = 3  # offset bins that show moveout


def control_points(plan: MigrationPlan) -> Axis:
    """Under all stations, a third of a wavelength apart."""
    return Axis.covering(*plan.acquisition.extent, plan.wavelength / 3)


class BeamGathers:
    """Of `survey`, or of the PP and PS waves in a `pair` of components."""

    def __init__(self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, pair: Components | None) -> None:
        self.backend, self.plan, self._survey, self.components = backend, plan, survey, pair
        self.points = control_points(plan)
        self.bins = offset_bins(plan, narrow=True)
        self._separated: dict[tuple, tuple[Preprocessed, Preprocessed]] = {}

    def surface(self, medium: Medium) -> tuple[np.ndarray, np.ndarray]:
        """The vp and vs at the control points, of a `medium` on the host. With no S waves, both are vp."""
        tops = (self.plan.at_stations(slowness, medium.grid) for slowness in medium.values)
        velocities = [1 / np.interp(self.points.values, medium.grid.x.values, top) for top in tops]
        return velocities[0], velocities[-1]

    def waves(self, surface: tuple[np.ndarray, np.ndarray]) -> tuple[Preprocessed, ...]:
        """PP and, with two components, PS: separated with the `surface` vp and vs at the control points."""
        if self.components is None:
            return (self._survey,)
        # In steps of 1 %, which is finer than the separation can tell, so that it is seldom repeated.
        under_shots = (np.interp(self._survey.shot_x, self.points.values, velocity) for velocity in surface)
        vp, vs = (1.01 ** np.rint(np.log(velocity) / np.log(1.01)) for velocity in under_shots)
        if (key := (*vp, *vs)) not in self._separated:
            self._separated = {key: self.components.separated(self.plan.preprocessing, vp, vs)}
        return self._separated[key]

    def grid(self, bottom: float, velocity: float) -> Grid:
        """Fine enough in depth for an image in this mean of the two legs' velocities."""
        whole = self.plan.grid()
        step = velocity / self.plan.preprocessing.band[1] / 6
        return Grid(Axis.covering(0, min(bottom, whole.z.last), step), whole.x)

    def operator(self, survey: Preprocessed, grid: Grid, down: Array, up: Array, **keys: Any) -> op.BeamMigration:
        """In the P slowness `down`, and the S slowness `up` or None for PP. The `keys` are those of the operator."""
        backend, plan = self.backend, self.plan
        keys |= {"max_dip": plan.settings.max_dip, "ground": plan.ground, "anisotropy": plan.anisotropy(grid)}
        down, up = backend.asarray(down), None if up is None else backend.asarray(up)
        return op.BeamMigration(backend, survey, grid, down, plan.preprocessing.band, converted=up, **keys)

    def migrate(
        self, survey: Preprocessed, grid: Grid, down: Array, up: Array, columns: Axis, stacked: bool = False
    ) -> Array:
        """Gathers (offset bin, z, column), each the mean of its traces. `up` is the S slowness, or None for PP.

        Those that are to be `stacked` fade from the widest angle that is analysed, since nothing else will mute them.
        """
        widest = self.plan.settings.max_angle * (ANALYSED if stacked else 1)
        migration = self.operator(survey, grid, down, up, panel=self.bins.of_trace, columns=columns, max_angle=widest)
        counts = np.array([len(traces) for traces in self.bins.traces])
        return migration.streamed(survey.samples) * self.backend.asarray((counts.mean() / counts)[:, None, None])

    def for_tomography(self, medium: Medium) -> list["BeamOffsetGathers"]:
        """PP and, with two components, PS to each side that has a spread. All share one grid."""
        pp, *ps = self.waves(self.surface(medium.mapped(self.backend.to_host)))
        fine = self.grid(np.inf, 1.5 * 2 / float((medium["slowness"] + medium.values[-1]).max()))
        bins = offset_bins(self.plan).of_trace
        sides = [side for side in (1, -1) if len(np.unique(bins[(pp.offset * side > 0) & (bins >= 0)])) >= _FEWEST]
        converted = [BeamOffsetGathers(self, each, fine, side) for each in ps for side in sides]
        return [BeamOffsetGathers(self, pp, fine, None), *converted]


class BeamOffsetGathers(Gathers):
    """The offset bins of PP waves, or of the PS waves whose receivers lie on one `side` of the source.

    Source and receiver of a PS wave cannot change places, so each side has rays, and so moveout, of its own.
    """

    def __init__(self, source: BeamGathers, survey: Preprocessed, grid: Grid, side: int | None) -> None:
        bins = offset_bins(source.plan)
        self._source, self._survey, self._converted = source, survey, side is not None
        self._bin = np.where(survey.offset * (side or 0) >= 0, bins.of_trace, -1)
        present, counts = np.unique(self._bin[self._bin >= 0], return_counts=True)
        self._bin = np.where(self._bin >= 0, np.searchsorted(present, self._bin), -1)
        super().__init__(source.backend, source.plan, grid)
        self._offsets = self._by_panel((side or bins.side) * bins.offsets[present])
        self.count, self._gain = len(present), self._by_panel(1 / counts)

    def _migrate(self, medium: Medium, image: Array | None) -> Migrated:
        survey, widest = self._survey, self.plan.settings.max_angle
        down, up = medium["slowness"], medium["shear"] if self._converted else None
        migration = self._source.operator(survey, self.grid, down, up, panel=self._bin, max_angle=widest)
        if image is not None:
            traces = self.backend.to_host(migration.adjoint(image + 0 * self._gain))
            steps = replace(self.plan.preprocessing, balance=False, gain=0.0)
            survey = preprocess(replace(survey, samples=traces), steps)
        return Migrated(migration.streamed(survey.samples) * self._gain)

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        up = media[1] if self._converted else None
        rays = op.Reflections.at_offsets(media[0], *self._centres, dip, self._offsets, up)
        return rays, self.spread.recorded_at(rays, self._offsets)
