"""What a plan asks of each rank, and the hardware that it is worked out for."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.cuda import SWEEPS_PER_PROCESSOR
from gpumva.gathers.illumination import ray_grid
from gpumva.gathers.plan import MigrationPlan

INTERPRETER = 240 * 2**20  # Python, its libraries, the report, and blocks of traces in passing
CONTEXT = 300 * 2**20  # on a GPU: the work areas of cuFFT and cuBLAS
PER_TRACE = 500  # bytes of geometry and of encoding
COPIES = 6  # of the traces: as read, sorted, preprocessed, low-passed, remodelled and that preprocessed
_WINDOWS, _SEGMENT = 0.5, 12  # of the picks, for each cell of the rays' grid; bytes of a ray in one level
_BLOCKS = SWEEPS_PER_PROCESSOR * 132  # that an H100 runs at once


class Hardware(NamedTuple):
    ranks: int
    on_gpu: bool
    breadth: Callable[[int], tuple[int, int]]  # as that of `Kernels`

    @classmethod
    def of(cls, backend: Backend) -> "Hardware":
        return cls(backend.communicator.size, backend.xp is not np, backend.kernels.breadth)

    @classmethod
    def gpus(cls, count: int) -> "Hardware":
        """Which need not be here."""
        return cls(count, True, lambda _: (1, _BLOCKS))


class MemoryUse(NamedTuple):
    """Bytes, on each rank."""

    fixed: int  # gathers, models, and traces that are not streamed
    worker: int  # the wavefields that one worker keeps for the way back up, and its copy of the gathers
    frequency: int  # the encoded wavefields of one frequency
    frequencies: int  # their number
    workers: int

    @property
    def least(self) -> int:
        return self.fixed + self.worker + 2 * self.frequency

    @property
    def ample(self) -> int:
        """With which nothing is computed twice."""
        return self.fixed + self.workers * self.worker + 2 * self.frequencies * self.frequency


def ray_paths(plan: MigrationPlan, sections: int) -> int:
    """Bytes, of two legs from each window of each section. On average a leg has half of the levels."""
    grid = ray_grid(plan, plan.grid())
    windows, levels = _WINDOWS * math.prod(grid.shape), grid.z.count / 2
    return int(sections * windows * levels * _SEGMENT)
