"""The cells of a reverse-time migration, and the groups of shots that share a part of them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpumva.core import Axis, Grid, Model, ramp
from gpumva.core.medium import Medium
from gpumva.core.model import DENSITY_RANGE
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.operators.twoway.ground import carried_up

_CELLS = 4  # in the shortest wavelength. An image has half the wavelength of its waves, and would alias with fewer
_GROUP = 16  # shots. A survey orders its shots so that these lie close together
_REACH = 5  # cells from which a model is averaged onto one


class ShotGroup(NamedTuple):
    shots: range
    columns: tuple[slice, ...]  # of the cells, along each lateral axis


class Lags(NamedTuple):
    """The subsurface offsets of the gathers of a line."""

    each_way: int = 0
    shift: int = 0  # cells by which the two wavefields move apart from one to the next

    @property
    def panels(self) -> int:
        return 2 * self.each_way + 1


def _between(axis: Axis, first: float, last: float) -> slice:
    """The fewest that reach both places, as far as the `axis` does. There are at least two."""
    start, end = axis.index(np.array([first, last]))
    start = int(np.clip(math.floor(start), 0, axis.count - 2))
    return slice(start, int(np.clip(math.ceil(end), start + 1, axis.count - 1)) + 1)


def columns_under(grid: Grid, cells: Grid, margin: float = 0.0) -> list[slice]:
    """Those of a `grid` that cover some `cells`, and so many metres round them."""
    pairs = zip(grid.lateral, cells.lateral, strict=True)
    return [_between(axis, own.first - margin, own.last + margin) for axis, own in pairs]


def columns_averaged(grid: Grid, cells: Grid) -> list[slice]:
    """Those of a model's `grid` that are needed to put it on some `cells`."""
    return columns_under(grid, cells, _REACH * cells.z.step)


@dataclass(frozen=True, eq=False)
class ReverseTimePlan:
    """For the survey and the band of a `plan`, in a `medium` on the host that covers its model."""

    plan: MigrationPlan
    medium: Medium

    def ground_depth(self, grid: Grid) -> np.ndarray:
        """The depth of the shallower stations at each column."""
        ground = self.plan.ground
        return ground.depths(*grid.places).min(axis=0) if ground else np.zeros(grid.shape[1:])

    @cached_property
    def velocities(self) -> tuple[float, float, float]:
        """The least, the mean and the greatest under the ground."""
        slowness = carried_up(self.medium["slowness"], self.medium.grid, self.ground_depth(self.medium.grid))
        return 1 / float(slowness.max()), 1 / float(slowness.mean()), 1 / float(slowness.min())

    @cached_property
    def cells(self) -> Grid:
        """Over the whole model, since a steep reflector may lie well beyond the stations."""
        plan = self.plan
        delta = min(0.0, float(plan.thomsen["delta"].values.min())) if plan.thomsen else 0.0  # it slows oblique waves
        step = self.velocities[0] * math.sqrt(1 + 2 * delta) / plan.preprocessing.band[1] / _CELLS
        ends = zip(self.medium.grid.lateral, plan.acquisition.extents, strict=True)
        lateral = (Axis.covering(min(axis.first, first), max(axis.last, last), step) for axis, (first, last) in ends)
        return Grid.of(Axis.covering(0, plan.grid().z.last, step), *lateral)

    @cached_property
    def aperture(self) -> float:
        """Metres beyond the midpoints. By default, as far as a wave can go and return within the record."""
        travelled = self.velocities[1] * self.plan.acquisition.time.last / 2
        return self.plan.settings.aperture or max(self.cells.z.last, travelled)

    @cached_property
    def groups(self) -> list[ShotGroup]:
        """Each has the cells of its aperture, and at least those within two wavelengths of its stations."""
        survey, margin = self.plan.acquisition, 2 * self.plan.wavelength
        stations, count = survey.stations, len(survey.shot_x)
        firsts, group, runs = range(0, count, _GROUP), survey.shot // _GROUP, []
        for axis, places in zip(self.cells.lateral, stations.swapaxes(0, 1), strict=True):
            left, right = np.full(len(firsts), np.inf), np.full(len(firsts), -np.inf)
            np.minimum.at(left, group, np.minimum(places.min(axis=0) - margin, places.mean(axis=0) - self.aperture))
            np.maximum.at(right, group, np.maximum(places.max(axis=0) + margin, places.mean(axis=0) + self.aperture))
            runs.append([_between(axis, *ends) for ends in zip(left, right, strict=True)])
        pairs = zip(firsts, zip(*runs, strict=True), strict=True)
        return [ShotGroup(range(first, min(first + _GROUP, count)), columns) for first, columns in pairs]

    def groups_of(self, shots: slice) -> list[ShotGroup]:
        """Those that have any of a run of `shots`, with only these."""
        runs = (range(max(each.shots.start, shots.start), min(each.shots.stop, shots.stop)) for each in self.groups)
        return [group._replace(shots=run) for group, run in zip(self.groups, runs, strict=True) if run]

    def edge_taper(self, window: Grid) -> np.ndarray:
        """For each column of a group's cells. Where they end within the model, their image would leave a seam."""
        taper, width = np.ones(window.shape[1:], np.float32), self.plan.wavelength
        for places, own, whole in zip(window.places[::-1], window.lateral, self.cells.lateral, strict=True):
            if own.first > whole.first + own.step / 2:
                taper *= ramp(places, own.first, own.first + width)
            if own.last < whole.last - own.step / 2:
                taper *= ramp(places, own.last, own.last - width)
        return taper

    @cached_property
    def lags(self) -> Lags:
        """About as far apart as the columns of the result's gathers. A 3D survey has none."""
        if self.cells.is_3d:
            return Lags()
        step = self.cells.x.step
        shift = max(1, round(2 * self.plan.grid(IMAGE_REFINEMENT).x.step / step))
        return Lags(self.plan.offset_cells(self.cells.covering(step, shift * step / 2)), shift)

    def model_around(self, cells: Grid) -> Model:
        """The part of the medium that a window of the cells needs, with the rock carried up through any air.

        Its density keeps the impedance constant, so it reflects only at wide angles.
        Two-way waves grow without bound where eta is negative, so there epsilon is raised to delta.
        """
        columns = columns_averaged(self.medium.grid, cells)
        grid = self.medium.grid.window(*columns)
        ground = self.ground_depth(grid)
        fields = {name: carried_up(values[:, *columns], grid, ground) for name, values in self.medium.fields.items()}
        if "epsilon" in fields:
            fields["epsilon"] = np.maximum(fields["epsilon"], fields["delta"])
        slowness = fields.pop("slowness")
        least, _, greatest = self.velocities
        fields["density"] = (math.sqrt(math.prod(DENSITY_RANGE) * least * greatest) * slowness).clip(*DENSITY_RANGE)
        return Model(1 / slowness, grid, fields=fields)
