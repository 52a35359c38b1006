"""What wells say of a model: vertical times between depths, each with its error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import sparse as host_sparse

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid, Well
from gpumva.imaging.plan import MigrationPlan
from gpumva.operators import Operator
from gpumva.operators.base import sparse

# The errors of a time: in periods, and as a share of it. They include the detail that no smooth model holds.
_CHECKSHOT, _MARKER = (0.015, 0.002), (0.05, 0.002)
_SONIC = 0.03  # over a wavelength. Logs are faster than seismic waves by about this much
_APART = 0.5  # wavelengths. Levels that are closer share their errors
_GAP = 0.1  # wavelengths of a log that may be bridged


def _across(x: Axis, place: float) -> np.ndarray:
    return (1 - np.abs(np.arange(x.count) - np.clip(x.index(np.array(place)), 0, x.count - 1))).clip(0)


def _down(z: Axis, depths: np.ndarray) -> np.ndarray:
    """(depth, z): the metres of each cell that lie above it. The last cell goes on downwards."""
    tops = (z.values - z.step / 2).clip(0)
    return (depths[:, None] - tops).clip(0, np.r_[np.diff(tops), np.inf])


def column(values: np.ndarray, grid: Grid, x: float) -> np.ndarray:
    return values @ _across(grid.x, x)


def vertical_times(slowness: np.ndarray, z: Axis, depths: np.ndarray) -> np.ndarray:
    """One way, from depth 0, through a column of `slowness`."""
    return _down(z, depths) @ slowness


@dataclass(frozen=True, eq=False)
class Borehole:
    """A well on the line. Its depths are the run's, and its `image_markers` have become `markers`."""

    well: Well
    x: float
    datum: float  # the depth from which its times count

    def _levels(self, rows: np.ndarray, ways: int, errors: tuple, plan: MigrationPlan, bottom: float) -> np.ndarray:
        """Under relief, times count from the first level, since the rock above the ground is a convention."""
        ground = float(plan.floating_datum(np.array([self.x]))[0])
        depth, time = rows[(rows[:, 0] > ground) & (rows[:, 0] <= bottom)].T / [[1], [ways]]
        top = self.datum
        if plan.ground and len(depth):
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
        kinds = (self.well.checkshots, 1, _CHECKSHOT), (self.well.markers, 2, _MARKER)
        rows = [self._levels(*kind, plan, bottom) for kind in kinds]
        return np.concatenate([*rows, self._intervals(plan, bottom)]) / (1, 1, 1, self.well.weight)

    def model_times(self, ties: np.ndarray, slowness: np.ndarray, grid: Grid) -> np.ndarray:
        top, base = (vertical_times(column(slowness, grid, self.x), grid.z, depths) for depths in ties.T[:2])
        return base - top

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
        along = np.interp(reach, grid.z.values, column(slowness, grid, self.x))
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
            down = (_down(grid.z, base) - _down(grid.z, top)) / error[:, None]
            rows.append(
                host_sparse.kron(host_sparse.csr_array(down), host_sparse.csr_array(_across(grid.x, hole.x)[None]))
            )
            times.append(time / error)
        self._times = backend.asarray(np.concatenate(times))
        self.operator = sparse(backend, backend.csr(host_sparse.vstack(rows).tocsr()), grid.shape, self._times.shape)

    def misfit(self, slowness: Array) -> Array:
        return self.operator.forward(slowness) - self._times
