"""The processes that share a run: one alone, or the ranks of an MPI communicator.

Every rank runs the same method on the same model. Migrations are shared out, and in 3D so are the traces, the gathers
and the paths of rays. The rest may round differently from rank to rank, so each step, and each number that a decision
hangs on, is taken from rank 0.
"""

import os
import sys
import time
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gpumva.errors import InputError

_GRACE = 5.0  # seconds for which a rank that has failed waits for the others to fail likewise
_MESSAGE = 2**26  # values at a time. Most MPIs count their bytes in 32 bits
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_LAUNCHERS = ("OMPI_COMM_", "PMI_", "PMIX_", "PALS_")  # how their environment variables begin
_Value = TypeVar("_Value")


def launched_communicator() -> Any:
    """COMM_WORLD if mpiexec or srun started this process as one of several, and otherwise None."""
    names = (*_SIZES, "SLURM_STEP_NUM_TASKS")
    size = next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 1)
    if size == 1 or os.environ.get("GPUMVA_MPI") == "0":
        return None
    remedy = "or set GPUMVA_MPI=0 if the ranks run separate jobs"
    if not any(name.startswith(_LAUNCHERS) for name in os.environ):
        raise InputError(
            f"srun started {size} tasks with no PMI, so each would run the whole job and write the same checkpoint; "
            f"add --mpi=pmi2 or --mpi=pmix to srun, {remedy}"
        )
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{size} ranks need mpi4py ({error}); install gpumva's mpi extra, {remedy}") from error
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"the launcher of these {size} ranks is not from the MPI that mpi4py uses; use that one's, {remedy}"
        )
    return MPI.COMM_WORLD


def _wait(request: Any, seconds: float = float("inf")) -> bool:
    """MPI's own wait spins on a core that another rank may need, and ignores signals."""
    started = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - started) > seconds:
            return False
        time.sleep(min(0.002, waited / 10))
    return True


def _messages(values: np.ndarray) -> list[np.ndarray]:
    flat = values.reshape(-1)
    return [flat[first : first + _MESSAGE] for first in range(0, flat.size, _MESSAGE)]


class Communicator:
    """With a communicator, making one is collective, as is every method but `guarded`."""

    def __init__(self, comm: Any = None) -> None:
        self.rank, self.size, self.local_rank, self.local_size = 0, 1, 0, 1
        self._node = 0  # its first rank
        self.traffic = 0  # bytes that this rank has sent in sums and exchanges, if it sends twice the size of a sum
        if comm is not None and comm.size > 1:
            from mpi4py import MPI

            self._comm, self._failures, local = comm.Dup(), comm.Dup(), comm.Split_type(MPI.COMM_TYPE_SHARED)
            self.rank, self.size, self.local_rank, self.local_size = comm.rank, comm.size, local.rank, local.size
            self._node = local.bcast(comm.rank)
            local.Free()

    @property
    def share(self) -> slice:
        """This rank's part of a sequence of tasks. It may be empty."""
        return slice(self.rank, None, self.size)

    def _meet(self, step: int) -> None:
        """Ranks that have come to different steps would otherwise wait for ever, or add up unrelated arrays."""
        ours, steps = np.array([step], np.int64), np.empty(self.size, np.int64)
        _wait(self._comm.Iallgather(ours, steps))
        if (steps != step).any():
            raise RuntimeError("the ranks have fallen out of step; run them all on one kind of device")

    def total(self, values: np.ndarray) -> np.ndarray:
        if self.size == 1:
            return values
        self._meet(values.nbytes)
        ours, total = np.ascontiguousarray(values), np.empty(values.shape, values.dtype)
        # Not Allreduce, which may round differently on each rank.
        for mine, whole in zip(_messages(ours), _messages(total), strict=True):
            _wait(self._comm.Ireduce(mine, whole))
            _wait(self._comm.Ibcast(whole))
        self.traffic += 2 * values.nbytes
        return total

    def exchanged(self, outgoing: Callable[[int], np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
        """Every rank sends each rank its `outgoing` array. These are the ranks and arrays that come to this one.

        They come one at a time and in a fixed order, and must all be taken.
        """
        yield self.rank, outgoing(self.rank)
        for step in range(1, self.size):
            target, source = (self.rank + step) % self.size, (self.rank - step) % self.size
            ours = np.ascontiguousarray(outgoing(target))
            self._meet(-3)
            theirs = np.empty(self._comm.sendrecv(ours.shape, target, source=source), ours.dtype)
            requests = [self._comm.Irecv(part, source) for part in _messages(theirs)]
            for request in requests + [self._comm.Isend(part, target) for part in _messages(ours)]:
                _wait(request)
            self.traffic += ours.nbytes
            yield source, theirs

    def gathered(self, value: _Value) -> list[_Value]:
        if self.size == 1:
            return [value]
        self._meet(-1)
        return self._comm.allgather(value)

    def sharing(self, device: Hashable) -> int:
        """How many ranks of this one's node name the same `device`."""
        return self.gathered((self._node, device)).count((self._node, device))

    def agreed(self, value: _Value) -> _Value:
        """Rank 0's, of a `value` that every rank has worked out."""
        return self.from_root(lambda: value)

    def from_root(self, work: Callable[[], _Value]) -> _Value:
        """Rank 0 does the `work`, and every rank gets its result or its error."""
        if self.size == 1:
            return work()
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = work()
            except (InputError, OSError) as error:
                outcome = error
        self._meet(-2)
        outcome = self._comm.bcast(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An exception goes on if every rank has one. Otherwise the job is ended, since the others would wait."""
        try:
            yield
        except BaseException as error:
            if self.size > 1 and not _wait(self._failures.Ibarrier(), _GRACE):
                if not isinstance(error, InputError | OSError | MemoryError | KeyboardInterrupt):
                    traceback.print_exc()
                print(f"gpumva: rank {self.rank} failed: {error!r}; ending the job", file=sys.stderr, flush=True)
                signal_number = getattr(error, "signal_number", None)
                self._comm.Abort(128 + signal_number if signal_number else 2 if isinstance(error, InputError) else 1)
            raise


Communicator: TypeAlias = Communicator


def run_of(count: int, rank: int, ranks: int) -> slice:
    """That rank's part of so many items, which are shared out in equal runs."""
    return slice(count * rank // ranks, count * (rank + 1) // ranks)


def overlap(first: slice, second: slice) -> tuple[slice, slice]:
    """What two runs have in common, counted from the start of each."""
    start = max(first.start, second.start)
    stop = max(start, min(first.stop, second.stop))
    return slice(start - first.start, stop - first.start), slice(start - second.start, stop - second.start)
