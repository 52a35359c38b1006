"""The memory of a run, as the sum of what its parts hold: traces, images, sweeps, gathers, picks and rays.

Sizes are in bytes. The counts of arrays are measured peaks on a CPU, with a margin; benchmarks/whole_runs.py and
benchmarks/area.py check them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Grid
from gpumva.gathers.illumination import ray_grid
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.wavefields import frequency_bytes
from gpumva.operators.oneway.periodic import line_width
from gpumva.runtime import storage
from gpumva.runtime.machine import INTERPRETER
from gpumva.workflow.budget.reverse_time import reverse_time_costs
from gpumva.workflow.plan import Plan

PER_TRACE = 500  # bytes of geometry and of encoding
PER_SEGMENT = 12  # bytes of a ray in one cell
_CONTEXT = 300 * 2**20  # on a GPU: the work areas of cuFFT and cuBLAS
_CLEANED, _LATTICES = 2, 6  # copies of the traces that the steps for raw records add, and that the demultiple adds
_HOST_IMAGES = 5  # arrays of doubles, on the grid of the image and on that of the result
_LEVELS = 14  # real arrays of one depth level that a lane works in


class Hardware(NamedTuple):
    ranks: int
    on_gpu: bool
    breadth: Callable[[int], tuple[int, int]]  # as that of `ReferenceKernels`
    threads: int = 1  # that each take a shot by finite differences

    @classmethod
    def of(cls, backend: Backend) -> "Hardware":
        on_gpu = backend.xp is not np
        return cls(backend.communicator.size, on_gpu, backend.kernels.breadth, 1 if on_gpu else backend.threads)


class MemoryUse(NamedTuple):
    """Bytes, on each rank."""

    fixed: int  # gathers, models, and traces that are not streamed
    worker: int = 0  # the wavefields that one worker keeps for the way back up, and its copy of the gathers
    frequency: int = 0  # the encoded wavefields of one frequency
    frequencies: int = 0  # their number
    workers: int = 0
    snapshots: int = 0  # what a reverse-time migration can use beyond its least

    def plus(self, fixed: int) -> "MemoryUse":
        return self._replace(fixed=self.fixed + fixed)

    @property
    def least(self) -> int:
        return self.fixed + self.worker + 2 * self.frequency

    @property
    def ample(self) -> int:
        """The budget with which nothing is computed twice."""
        return self.fixed + self.workers * self.worker + max(2 * self.frequencies * self.frequency, self.snapshots)


class OutputCost(NamedTuple):
    """The time of a run's outputs, as profiled, in migrations on the grid of the analysis."""

    image: float  # the image alone
    final: float  # the image and the gathers of the final model
    initial: float  # what those of the initial model add
    method: float  # the share of the method's own `Cost.outputs` that is not among these


def image_bytes(grid: Grid) -> int:
    """Those of one image on the `grid` and its absorbing margins."""
    return 4 * grid.z.count * line_width(grid)


class RunMemory(ABC):
    """What a plan asks of the rank that holds most. A subclass adds the terms of one kind of gathers."""

    trace_copies = 6  # as read, sorted, preprocessed, low-passed, remodelled and that preprocessed
    output_cost: OutputCost
    last_resort: str  # the remedy for a job that fits no budget
    waits_for_ranks = False  # whether picking and fitting wait for sums over the ranks, which no CUDA graph can hold
    traffic = 0  # what the rank sends in an iteration, at most, if the ranks share out the gathers

    def __init__(self, hardware: Hardware, plan: Plan) -> None:
        self.hardware, self.plan, self._survey, self._migration = hardware, plan, plan.traces.z, plan.migration
        self._footprint, self._grid, self._ranks = plan.settings.method.memory, plan.migration.grid(), hardware.ranks
        self._holders = hardware.ranks if self._survey.station_pattern.shares_traces else 1
        self._own_traces = self._survey.samples.nbytes // self._holders * (2 if plan.traces.x else 1)
        self._spills = storage.spills(self._survey.samples.nbytes // self._holders)
        self.reverse_time = reverse_time_costs(plan)

    @abstractmethod
    def _phases(self) -> Iterator[MemoryUse]:
        """The sweeps, gathers, picks and rays of each phase of the run. One phase ends before the next begins."""

    @abstractmethod
    def _beside_gpu_phases(self) -> int:
        """What a GPU keeps of the geometry and of the models throughout the run."""

    def _sweeps(self, plan: MigrationPlan, grid: Grid, wavefields: int, kept: int) -> MemoryUse:
        """A migration to subsurface offset, in which each lane keeps so many real arrays at all depths."""
        image, offsets = image_bytes(grid), 2 * plan.offset_cells(grid) + 1
        lanes, workers = self.hardware.breadth(wavefields)
        worker = image * (offsets + 1 + lanes * kept) + 4 * _LEVELS * lanes * line_width(grid)
        return MemoryUse(3 * offsets * image, worker, frequency_bytes(plan, grid, wavefields), 2, workers)

    def _segments(self, picks: int) -> int:
        """Those of the rays of so many picks, with one for each lateral axis in each level.

        A ray has two legs. The levels are pairs of slabs, and on average a leg crosses half of them.
        """
        return picks * ray_grid(self._migration, self._grid).z.count * len(self._grid.lateral) // 2

    @property
    def traces(self) -> int:
        """All the copies of the rank's own traces, and those that it borrows to migrate."""
        cleaned, copies = self.plan.cleaned, self.trace_copies
        if cleaned.applied:
            copies += _CLEANED
        if cleaned.settings.demultiple:
            copies += _LATTICES
        if self._holders > 1:
            copies += 1 if self._migration.settings.encoding == "shot" else self._holders
        return self._own_traces * copies

    @property
    def scratch(self) -> int:
        """The scratch files that the run is still to map. The traces as they were read are mapped already."""
        return self.traces - self._own_traces if self._spills else 0

    @property
    def images(self) -> int:
        """The models and images on the host."""
        plan = self.plan.whole_band
        cells = plan.grid(IMAGE_REFINEMENT).size + plan.result_grid.size
        two_way = max((cost.host + cost.planning for cost in self.reverse_time if self.hardware.on_gpu), default=0)
        return 8 * _HOST_IMAGES * cells * (2 if plan.thomsen else 1) + two_way

    @property
    def host(self) -> int:
        """What the rank holds on the host even if it has a GPU, apart from the traces."""
        return INTERPRETER + PER_TRACE * len(self._survey.samples) + self.images

    @property
    def is_mostly_two_way(self) -> bool:
        """Whether a reverse-time migration needs more than any other phase."""
        return any(all(cost.least > phase.fixed for phase in self._phases()) for cost in self.reverse_time)

    @cached_property
    def use(self) -> MemoryUse:
        """The peak, on the GPU if there is one."""
        threads = self.hardware.threads
        two_way = (MemoryUse(cost.least, snapshots=cost.for_speed(threads)) for cost in self.reverse_time)
        peak = MemoryUse(*map(max, zip(*self._phases(), *two_way, strict=True)))
        if self.hardware.on_gpu:
            return peak.plus(_CONTEXT + self._beside_gpu_phases())
        return peak.plus(self.host if self._spills else self.host + self.traces)
