"""The memory and the time of a reverse-time migration, worked out from its plan with none of its arrays."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.time_steps import PATCH, STRIP
from gpumva.core import Array, Axis, Grid, Model
from gpumva.core.medium import Medium
from gpumva.diagnostics.throughput import best_time
from gpumva.gathers.backscatter import pulse
from gpumva.gathers.gather_positions import delivered_columns, gather_columns
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.reverse_time_plan import Lags, ReverseTimePlan
from gpumva.gathers.source_bins import source_bins
from gpumva.operators.twoway.absorption import GRAZED_LAYER, LAYER, MARGIN
from gpumva.operators.twoway.acoustic import Acoustic
from gpumva.operators.twoway.cells import Cells
from gpumva.operators.twoway.limits import check_size
from gpumva.operators.twoway.shots import Batch, Shots
from gpumva.operators.twoway.stations import ShotLayout
from gpumva.runtime.ranks import Communicator
from gpumva.workflow.plan import Plan

_PER_CELL = 110, 70  # bytes on the host while a window is planned, and what VTI rock adds
_COURANT = 0.6  # v dt / h times the root of the number of axes, at least, where the density has steps
_SNAPSHOTS = 3.3  # in a period at the top of the band, at most
_PERIODS = 7  # by which the steps outlast the record
_TIMED = {2: (96, 320), 3: (32, 32, 32)}  # cells, by the number of axes


def _padded(grid: Grid) -> tuple[int, ...]:
    return Cells(grid, MARGIN + GRAZED_LAYER[0]).shape


class ReverseTimeCost:
    """Of the image of a `layout`, or of that and its `gathers`. Sizes are bytes on each rank."""

    def __init__(self, layout: ReverseTimePlan, gathers: bool) -> None:
        self.layout, self._plan, self._gathers = layout, layout.plan, gathers
        self._lags, self._fields = layout.lags if gathers else Lags(), 2 if layout.plan.thomsen else 1
        self._shapes = [_padded(layout.cells.window(*group.columns)) for group in layout.groups]
        self.shape = max(self._shapes, key=math.prod)  # of the largest window, with its absorbing layers
        self._cells, highest = math.prod(self.shape), self._plan.preprocessing.band[1]
        self._periods = self._plan.acquisition.time.last * highest + _PERIODS
        epsilon = max([0.0, *(float(each.values.max()) for each in self._plan.thomsen.values())])
        speed = layout.velocities[2] * math.sqrt(len(self.shape) * (1 + 2 * epsilon))
        self._steps = math.ceil(self._periods / highest * speed / (_COURANT * layout.cells.z.step))

    @classmethod
    def planned(cls, plan: MigrationPlan, gathers: bool) -> "ReverseTimeCost":
        """In the plan's own model. It raises if a window has too many cells."""
        cost = cls(ReverseTimePlan(plan, Medium.of(plan.model.grid, 1 / plan.model.velocity)), gathers)
        check_size(cost.shape, 0, math.inf)
        return cost

    @cached_property
    def _state(self) -> int:
        """The wavefields of one shot, and the filters of its absorbing layers."""
        in_layers = sum(self._cells * 2 * STRIP // count for count in self.shape)
        return 4 * (2 * self._fields * math.prod(count + LAYER[0] for count in self.shape) + 5 * in_layers)

    @cached_property
    def _snapshots(self) -> int:
        return 4 * self._fields * self._cells * math.ceil(_SNAPSHOTS * self._periods)

    @cached_property
    def _traces(self) -> int:
        """Those of the largest shot."""
        return int(np.bincount(self._plan.acquisition.shot).max())

    @cached_property
    def _working(self) -> int:
        """What one shot holds beside its snapshots."""
        stations = self._traces * (2 * self._steps + 5 * PATCH ** len(self.shape))
        return 2 * self._state + 4 * (stations + self._cells * (2 * self._fields + 2 * self._lags.count))

    @property
    def shots(self) -> int:
        """The least for the finite differences: one shot at a time, which makes most of its snapshots twice."""
        medium = 4 * self._cells * (6 + self._fields + self._lags.count)
        return (
            medium + self._working + min(self._snapshots, 2 * math.isqrt(self._snapshots * self._state) + self._state)
        )

    @property
    def least(self) -> int:
        return self.shots + self.host

    def for_speed(self, threads: int) -> int:
        """What the finite differences can use beyond their least."""
        return min(threads, len(self.layout.groups[0].shots)) * (self._working + self._snapshots)

    @property
    def host(self) -> int:
        """The rock and the traces of one window, and the gathers of the initial and the final model."""
        plan, shots = self._plan, len(self.layout.groups[0].shots)
        rock = self._cells * sum(_PER_CELL[: self._fields])
        window = rock + 4 * (2 * shots + 8) * self._traces * plan.acquisition.time.count
        if not self._gathers:
            return window
        if (grid := plan.grid()).is_3d:
            positions = grid.window(*gather_columns(plan, grid))
            return window + 5 * 4 * source_bins(plan).count * positions.window(*delivered_columns(positions)).size
        return window + 4 * (4 * self._lags.count + 7 * len(plan.angles)) * plan.grid(IMAGE_REFINEMENT).size

    def seconds(self, backend: Backend) -> float:
        """On one rank, scaled from the time of some shots in a small block of uniform rock."""
        step, band, velocity = self.layout.cells.z.step, self._plan.preprocessing.band, self.layout.velocities[2]
        grid = Grid.of(*(Axis(count, step) for count in _TIMED[len(self.shape)]))
        rock = {"density": 2000.0} | ({"epsilon": 0.1} if self._plan.thomsen else {})
        fields = {name: np.full(grid.shape, value) for name, value in rock.items()}
        model, (times, wavelet) = Model(np.full(grid.shape, velocity), grid, fields=fields), pulse(band[1])
        record = Axis.covering(0, 2 * grid.x.last / velocity, times.step)
        alone = replace(backend, communicator=Communicator())
        propagator = Acoustic(alone, model, record, band, wavelet_time=times, grid=grid)
        count = min(backend.threads, len(self.layout.groups[0].shots))
        places = np.tile([0.0, *(axis.last / 2 for axis in grid.lateral)], (count, 1))
        places[:, -1] += np.arange(count) * step / 2
        shots = Shots(propagator, ShotLayout.on(grid, places, places), True, self._lags.count, self._lags.shift)
        wavelets, traces = map(backend.asarray, (np.tile(wavelet, (count, 1)), np.ones((count, record.count))))

        def work(batch: Batch) -> Array:
            return batch.correlated(batch.own_shots(wavelets), batch.own_traces(traces))

        seconds = best_time(lambda: list(shots.each(work))[-1], 0) / count / math.prod(propagator.cells.shape)
        pairs = zip(self.layout.groups, self._shapes, strict=True)
        cells = sum(len(group.shots) * math.prod(shape) for group, shape in pairs)
        return seconds * cells * self._periods / band[1] / (propagator.steps.count * propagator.steps.step)


def reverse_time_costs(plan: Plan) -> list[ReverseTimeCost]:
    """Of the migrations that deliver one model: to its gathers, and to the image of the whole band if that differs."""
    if not plan.settings.migration.is_two_way:
        return []
    costs = [ReverseTimeCost.planned(plan.migration, gathers=not plan.job.image_only)]
    if plan.whole_band is not plan.migration:
        costs.append(ReverseTimeCost.planned(plan.whole_band, gathers=False))
    return costs
