"""What wells say of a model: vertical times between depths, each with its error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import sparse as host_sparse

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid, Well
from gpumva.core.constraints import Constraint
from gpumva.core.wells import averaged
from gpumva.gathers.plan import MigrationPlan
from gpumva.operators import Operator
from gpumva.operators.base import sparse

# The errors of a time: in periods, and as a share of it. They include the detail that no smooth model holds.
_CHECKSHOT, _MARKER = (0.015, 0.002), (0.05, 0.002)
_SONIC = 0.03  # over a wavelength. Logs are faster than seismic waves by about this much
_APART = 0.5  # wavelengths. Levels that are closer share their errors
_GAP = 0.1  # wavelengths of a log that may be bridged
_SAME_DEPTH = 1.0  # metres
_MOST_LEVELS = 500  # of one kind. Any more are averaged, since each holds a column of the grid


def _down(z: Axis, depths: np.ndarray) -> np.ndarray:
    """(depth, z): the metres of each cell that lie above it. The last cell goes on downwards."""
    tops = (z.values - z.step / 2).clip(0)
    return (depths[:, None] - tops).clip(0, np.r_[np.diff(tops), np.inf])


def thinned(levels: np.ndarray) -> np.ndarray:
    """A table that is sampled like a log, averaged down to a few hundred levels."""
    return averaged(levels, np.ptp(levels[:, 0]) / _MOST_LEVELS or 1.0) if len(levels) > _MOST_LEVELS else levels


@dataclass(frozen=True, eq=False)
class Borehole(Constraint):
    """A well on the line. Its depths are the run's, and its `image_markers` have become `markers`."""

    well: Well
    x: float  # of its head
    datum: float  # the depth from which its times count, unless a level has a time of 0
    drift: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)))  # rows of depth, and of metres along the line
    is_relative: bool = False  # whether the times of its check shots count from a level that is not known

    def x_at(self, depths: np.ndarray) -> np.ndarray:
        return self.x + np.interp(depths, *self.drift.T)

    def along(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """The `values` of a grid in the hole, at each of its depths."""
        places = zip(self.x_at(grid.z.values), values, strict=True)
        return np.array([np.interp(x, grid.x.values, row) for x, row in places])

    def paths(self, top: np.ndarray, base: np.ndarray, grid: Grid) -> host_sparse.csr_array:
        """(path, cell): the metres in each cell of vertical paths, each of which ends in the hole at its `base`."""
        down = host_sparse.coo_array(_down(grid.z, base) - _down(grid.z, top))
        left, share = np.divmod(np.clip(grid.x.index(self.x_at(base)), 0, grid.x.count - 1)[down.row], 1)
        columns = np.r_[left, left + 1].astype(int).clip(max=grid.x.count - 1)
        cells = np.tile(down.col.astype(int), 2) * grid.x.count + columns
        lengths = np.tile(down.data, 2) * np.r_[1 - share, share]
        shape = len(base), grid.z.count * grid.x.count
        paths = host_sparse.csr_array((lengths, (np.tile(down.row, 2), cells)), shape)
        paths.eliminate_zeros()
        return paths

    def _levels(
        self, rows: np.ndarray, errors: tuple, plan: MigrationPlan, bottom: float, is_relative: bool = False
    ) -> np.ndarray:
        """The ties of `rows` of depth and one-way time.

        They count from the first level if time 0 is not at the datum; and under relief, since the rock above the ground
        is a convention.
        """
        ground, top = float(plan.floating_datum(np.array([self.x]))[0]), self.datum
        if len(rows) and rows[0, 1] <= 0:
            is_relative = abs(np.interp(0, rows[:, 1], rows[:, 0]) - top) > _SAME_DEPTH
        depth, time = thinned(rows[(rows[:, 0] > ground) & (rows[:, 0] <= bottom)]).T
        if (plan.ground or is_relative) and len(depth):
            top, depth, time = depth[0], depth[1:], time[1:] - time[0]
        together = np.abs(depth[:, None] - depth) < _APART / 2 * plan.sensed_wavelength
        error = np.hypot(errors[0] * plan.preprocessing.period, errors[1] * time) * together.sum(axis=1) ** 0.5
        return np.c_[top + 0 * depth, depth, time, error]

    def _intervals(self, plan: MigrationPlan, bottom: float) -> np.ndarray:
        """Of the sonic log, in runs without a gap."""
        log, wavelength, rows = self.well.sonic, plan.sensed_wavelength, [np.zeros((0, 4))]
        log = log[(log[:, 0] >= 0) & (log[:, 0] <= bottom)]
        widest = max(_GAP * wavelength, 1.5 * float(np.median(np.diff(log[:, 0])))) if len(log) > 1 else 0
        for run in np.split(log, np.flatnonzero(np.diff(log[:, 0]) > widest) + 1):
            if len(run) > 1 and (length := np.ptp(run[:, 0])):
                edges = np.linspace(run[0, 0], run[-1, 0], max(1, round(length / wavelength)) + 1)
                down = scipy.integrate.cumulative_trapezoid(run[:, 1], run[:, 0], initial=0)
                time = np.diff(np.interp(edges, run[:, 0], down))
                rows.append(np.c_[edges[:-1], edges[1:], time, _SONIC * time * (wavelength / np.diff(edges)) ** 0.5])
        return np.concatenate(rows)

    def ties(self, plan: MigrationPlan, bottom: float) -> np.ndarray:
        """Rows of top, base, one-way time and its standard error, above the depth `bottom`."""
        checkshots = self._levels(self.well.checkshots, _CHECKSHOT, plan, bottom, self.is_relative)
        markers = self._levels(self.well.markers / (1, 2), _MARKER, plan, bottom)
        return np.r_[checkshots, markers, self._intervals(plan, bottom)] / (1, 1, 1, self.well.weight)

    def model_times(self, ties: np.ndarray, slowness: np.ndarray, grid: Grid) -> np.ndarray:
        return self.paths(ties[:, 0], ties[:, 1], grid) @ slowness.ravel()

    def misties(self, plan: MigrationPlan, slowness: np.ndarray, grid: Grid) -> np.ndarray:
        """Rows of depth, and of the metres by which the model images it too deep.

        A sonic log counts only where there is nothing else, and from its own top.
        """
        has_levels = len(self.well.checkshots) or len(self.well.markers)
        own = replace(self, well=replace(self.well, sonic=np.zeros((0, 2)))) if has_levels else self
        ties = own.ties(plan, grid.z.last)
        ties = ties[np.argsort(ties[:, 1])]
        late = ties[:, 2] - self.model_times(ties, slowness, grid)
        reach = np.linspace(-grid.z.last, 2 * grid.z.last, 6 * grid.z.count)
        along = np.interp(reach, grid.z.values, self.along(slowness, grid))
        times = scipy.integrate.cumulative_trapezoid(along, reach, initial=0)
        found = np.interp(np.interp(ties[:, 1], reach, times) + (late if has_levels else late.cumsum()), times, reach)
        return np.c_[ties[:, 1], found - ties[:, 1]]


class Ties(NamedTuple):
    """Linearised, for `Posterior`. Both are in standard errors."""

    misfit: Array  # the model's times less those of the wells
    sensitivity: Operator  # from a change of the model


class WellTimes:
    """Those of the `boreholes`, in standard errors. `operator` gives them for a slowness on `grid`."""

    def __init__(self, backend: Backend, plan: MigrationPlan, boreholes: Sequence[Borehole], grid: Grid) -> None:
        self._backend, rows, times = backend, [], []
        for hole in boreholes:
            top, base, time, error = hole.ties(plan, grid.z.last).T
            rows.append(host_sparse.diags_array(1 / error) @ hole.paths(top, base, grid))
            times.append(time / error)
        self._times = backend.asarray(np.concatenate(times))
        self.operator = sparse(backend, backend.csr(host_sparse.vstack(rows).tocsr()), grid.shape, self._times.shape)

    def misfit(self, slowness: Array) -> Array:
        return self.operator.forward(slowness) - self._times
