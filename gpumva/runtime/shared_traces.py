"""The samples of a 3D survey, of which each rank holds one run of the traces."""

from typing import Any, NoReturn, TypeAlias

import numpy as np

from gpumva.runtime.ranks import Communicator, run_of


class TraceRun:
    """The `values` of the traces from number `first` on. It is indexed by slices of their numbers in the survey."""

    def __init__(self, values: np.ndarray, first: int) -> None:
        self.values, self.run = values, slice(first, first + len(values))

    def _local(self, traces: slice) -> slice:
        start, stop = (self.run.start, self.run.stop) if traces == slice(None) else (traces.start, traces.stop)
        if not self.run.start <= start <= stop <= self.run.stop:
            raise IndexError(f"traces {start} to {stop} are on another rank")
        return slice(start - self.run.start, stop - self.run.start)

    def __getitem__(self, traces: slice) -> np.ndarray:
        return self.values[self._local(traces)]

    def __setitem__(self, traces: slice, values: np.ndarray) -> None:
        self.values[self._local(traces)] = values


Samples: TypeAlias = Any
"""Traces (trace, sample): a NumPy array, or `SharedTraces`."""


class SharedTraces(TraceRun):
    """It stands for an array of `count` traces, which the `ranks` hold in equal runs. `storage` passes over it."""

    ndim, dtype = 2, np.dtype(np.float32)

    def __init__(self, values: np.ndarray, count: int, ranks: Communicator) -> None:
        super().__init__(values, run_of(count, ranks.rank, ranks.size).start)
        self.ranks, self.shape = ranks, (count, values.shape[1])
        self.size = count * values.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def held_by(self, rank: int) -> slice:
        return run_of(len(self), rank, self.ranks.size)

    def among(self, traces: np.ndarray, rank: int) -> np.ndarray:
        """Whether that rank holds each."""
        run = self.held_by(rank)
        return (traces >= run.start) & (traces < run.stop)

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("each rank holds only a part of the traces of a 3D survey; `samples.run` is this rank's slice")
