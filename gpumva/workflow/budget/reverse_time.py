"""The memory and the time of a reverse-time migration, worked out from its plan with none of its arrays."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.time_steps import STRIP
from gpumva.core import Array, Axis, Grid, Model
from gpumva.core.medium import Medium
from gpumva.diagnostics.throughput import best_time
from gpumva.gathers.backscatter import pulse
from gpumva.gathers.gather_positions import delivered_columns, gather_columns
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.reverse_time_plan import Lags, ReverseTimePlan, columns_averaged
from gpumva.gathers.source_bins import source_bins
from gpumva.operators.twoway.absorption import layer_width
from gpumva.operators.twoway.acoustic import Acoustic
from gpumva.operators.twoway.cells import Cells, cells_above
from gpumva.operators.twoway.footprint import station_bytes
from gpumva.operators.twoway.limits import check_duration, check_size
from gpumva.operators.twoway.shots import Batch, Shots
from gpumva.operators.twoway.stations import ShotLayout
from gpumva.operators.twoway.time_dispersion import bytes_to_resample
from gpumva.runtime.ranks import Communicator
from gpumva.workflow.plan import Plan

# Bytes for each cell of a window, each with what VTI rock adds: while the propagator is made, and once it is.
_PLANNING, _PROPAGATOR = (112, 56), (44, 32)
_CONDITION = 48  # and for the imaging condition
_ROCK = 48, 48  # for each cell of the model under the window
_COURANT = 0.6  # v dt / h times the root of the number of axes, at least, where the density has steps
_SNAPSHOTS = 3.3  # in a period at the top of the band, at most
_PERIODS = 8  # by which the steps outlast the record
_TIMED = {2: (96, 320), 3: (32, 32, 32)}  # cells, by the number of axes


class ReverseTimeCost:
    """Of the image of a `layout`, or of that and its `gathers`. Sizes are bytes on each rank.

    They bound those of the propagator's own `Footprint`, which only a propagator that has been made can give.
    """

    def __init__(self, layout: ReverseTimePlan, gathers: bool) -> None:
        self.layout, self._plan, self._gathers = layout, layout.plan, gathers
        self._lags, self._fields = layout.lags if gathers else Lags(), 2 if layout.plan.thomsen else 1
        (lowest, self._highest), step = self._plan.preprocessing.band, layout.cells.z.step
        self._layer = layer_width(lowest, step, layout.velocities[2])
        top = cells_above("absorbing", self._layer)
        windows = [Cells(layout.cells.window(*group.columns), top, self._layer) for group in layout.groups]
        self._work = sum(len(g.shots) * math.prod(w.shape) for g, w in zip(layout.groups, windows, strict=True))
        largest = max(windows, key=lambda window: window.grid.size)
        self.shape = largest.shape  # with its absorbing layers
        self._cells, self._volume = math.prod(self.shape), 4 * math.prod(count + STRIP for count in self.shape)
        result_grid = self._plan.result_grid
        self._rock = result_grid.window(*columns_averaged(result_grid, largest.grid)).size

        self._time = self._plan.acquisition.time
        self._periods = self._time.last * self._highest + _PERIODS
        epsilon = max([0.0, *(float(each.values.max()) for each in self._plan.thomsen.values())])
        speed = layout.velocities[2] * math.sqrt(len(self.shape) * (1 + 2 * epsilon))
        self._steps = Axis.covering(0, self._periods / self._highest, _COURANT * step / speed)

    @classmethod
    def planned(cls, plan: MigrationPlan, gathers: bool) -> "ReverseTimeCost":
        """In the plan's own model. It raises if the cells or the record are past the propagator's limits."""
        cost = cls(ReverseTimePlan(plan, Medium.of(plan.model.grid, 1 / plan.model.velocity)), gathers)
        check_size(cost.shape, 0, math.inf)
        check_duration(cost._time, pulse(cost._highest)[0], cost._highest)
        return cost

    def _for_its_rock(self, sizes: tuple[int, int]) -> int:
        return sum(sizes[: self._fields])

    @cached_property
    def _state(self) -> int:
        """The wavefields of one shot, and the filters of its absorbing layers."""
        in_layers = sum(self._cells * (2 * self._layer + STRIP // 2) // count for count in self.shape)
        return 2 * self._fields * self._volume + 4 * 5 * in_layers

    @cached_property
    def _snapshots(self) -> int:
        return 4 * self._fields * self._cells * math.ceil(_SNAPSHOTS * self._periods)

    @cached_property
    def _traces(self) -> int:
        """Those of the largest shot."""
        return int(np.bincount(self._plan.acquisition.shot).max())

    @cached_property
    def _working(self) -> int:
        """What one shot holds beside its snapshots. A twentieth of those is for the tables of where its waves are."""
        station = station_bytes(self._steps, self._time, len(self.shape), 4)
        volumes = self._volume * (2 * self._fields + self._lags.panels)
        return 2 * self._state + volumes + (self._traces + 1) * station + self._snapshots // 20

    @cached_property
    def _resampling(self) -> int:
        times = self._time, pulse(self._highest)[0]
        return int(sum(bytes_to_resample(time, self._steps, self._highest) for time in times))

    @property
    def planning(self) -> int:
        """On the host, while the propagator of a window is made."""
        return self._cells * self._for_its_rock(_PLANNING) + self._rock * self._for_its_rock(_ROCK) + self._resampling

    @property
    def shots(self) -> int:
        """The least for the finite differences: one shot at a time, which makes most of its snapshots twice."""
        shared = self._cells * self._for_its_rock(_PROPAGATOR) + self._volume * (self._lags.panels + 2)
        snapshots = min(self._snapshots, 2 * math.isqrt(self._snapshots * self._state) + self._state)
        return max(self.planning, shared + self._resampling + self._working + snapshots)

    @property
    def host(self) -> int:
        """The images and the traces of one window, and the gathers of the initial and the final model."""
        plan, shots = self._plan, len(self.layout.groups[0].shots)
        window = self._cells * _CONDITION + 4 * (2 * shots + 8) * self._traces * self._time.count
        if not self._gathers:
            return window
        if (grid := plan.grid()).is_3d:
            positions = grid.window(*gather_columns(plan, grid))
            return window + 5 * 4 * source_bins(plan).count * positions.window(*delivered_columns(positions)).size
        return window + 4 * (4 * self._lags.panels + 7 * len(plan.angles)) * plan.grid(IMAGE_REFINEMENT).size

    @property
    def least(self) -> int:
        return self.shots + self.host

    def for_speed(self, threads: int) -> int:
        """What the finite differences can use beyond their least."""
        return min(threads, len(self.layout.groups[0].shots)) * (self._working + self._snapshots)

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
        shots = Shots(propagator, ShotLayout.on(grid, places, places), True, self._lags.panels, self._lags.shift)
        wavelets, traces = map(backend.asarray, (np.tile(wavelet, (count, 1)), np.ones((count, record.count))))

        def work(batch: Batch) -> Array:
            return batch.correlated(batch.own_shots(wavelets), batch.own_traces(traces))

        seconds = best_time(lambda: list(shots.each(work))[-1], 0) / count / math.prod(propagator.cells.shape)
        return seconds * self._work * self._periods / band[1] / (propagator.steps.count * propagator.steps.step)


def reverse_time_costs(plan: Plan) -> list[ReverseTimeCost]:
    """Of the migrations that deliver one model: to its gathers, and to the image of the whole band if that differs."""
    if not plan.settings.migration.is_two_way:
        return []
    costs = [ReverseTimeCost.planned(plan.migration, gathers=not plan.job.image_only)]
    if plan.whole_band is not plan.migration:
        costs.append(ReverseTimeCost.planned(plan.whole_band, gathers=False))
    return costs
