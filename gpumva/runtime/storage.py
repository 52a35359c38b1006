"""Arrays of traces (trace, sample) that may be too large for memory, and passes over them a block at a time.

A large array is a mapped scratch file with no name, so it goes with the process. Each pass hands
the pages back as it goes, which keeps them from counting as this process's memory.

The passes also take `SharedTraces`. Each rank then goes over its own run, and all must make the same calls.
"""

import mmap
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.runtime.machine import ADDRESS_SPACE, free_memory, room_in_ulimits, size_in_words
from gpumva.runtime.ranks import Communicator, run_of
from gpumva.runtime.shared_traces import Samples, SharedTraces, TraceRun

_BLOCK_BYTES, _ROUND_BYTES = 2**22, 2**25
_SHARE = 32  # a run holds several copies of the traces at once
_spill: ContextVar[tuple[int, Path | None]] = ContextVar("spill", default=(0, None))
_scratch: ContextVar[Path | None] = ContextVar("scratch", default=None)


@contextmanager
def scratch_in(directory: Path | None) -> Iterator[None]:
    """Within this, scratch files go to `directory`; with None, to that of an outer call, or to GPUMVA_SCRATCH."""
    named = os.environ.get("GPUMVA_SCRATCH")
    directory = directory or _scratch.get() or (Path(named) if named else None)
    try:
        if directory:
            tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(
            f"{directory}: cannot write scratch files here ({error.strerror}); make that directory on every node, or "
            "change resources.scratch or GPUMVA_SCRATCH"
        ) from error
    token = _scratch.set(directory)
    try:
        yield
    finally:
        _scratch.reset(token)


@contextmanager
def spilling(memory: int | None, directory: Path | None, neighbours: int = 1) -> Iterator[None]:
    """Within this, arrays that are large for `memory` bytes go to scratch, or else to the disk of `directory`.

    The default is an equal part of the free memory, among that many processes.
    """
    with scratch_in(None):
        token = _spill.set((memory or free_memory(neighbours), _scratch.get() or directory))
        try:
            yield
        finally:
            _spill.reset(token)


def spills(size: int) -> bool:
    return size > (_spill.get()[0] or free_memory()) // _SHARE


def check_address_space(size: int, need: int) -> None:
    """Raises unless `ulimit -v` leaves the `need`, in bytes, of work on traces that have this `size`."""
    if need > (room := room_in_ulimits().get(ADDRESS_SPACE, need)):
        raise InputError(
            f"`{ADDRESS_SPACE}` leaves {size_in_words(room)}, which is too little for {size_in_words(size)} of traces. "
            "A run maps six copies or more, which count against it even in scratch files; raise that limit"
        )


def allocate(traces: int, samples: int) -> np.ndarray:
    """Zeros in single precision."""
    directory, size = _spill.get()[1], 4 * traces * samples
    if not spills(size):
        return np.zeros((traces, samples), np.float32)
    check_address_space(size, size)
    folder = next((path for path in (directory, *directory.parents) if path.is_dir()), None) if directory else None
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a full disk is then an error now, and not a bus error later
            os.posix_fallocate(file.fileno(), 0, size)
        return np.asarray(np.memmap(file, np.float32, "r+", shape=(traces, samples)))


def allocate_among(traces: int, samples: int, ranks: Communicator | None) -> Samples:
    """With `ranks`, each holds a run of the traces."""
    if ranks is None or ranks.size == 1:
        return allocate(traces, samples)
    run = run_of(traces, ranks.rank, ranks.size)
    return SharedTraces(allocate(run.stop - run.start, samples), traces, ranks)


def holders(samples: Samples) -> Communicator | None:
    """The ranks that share them out, if any do."""
    return samples.ranks if isinstance(samples, SharedTraces) else None


def allocate_like(samples: Samples, traces: int | None = None) -> Samples:
    """Held as the `samples` are, with as many `traces` by default."""
    return allocate_among(len(samples) if traces is None else traces, samples.shape[1], holders(samples))


def own_run(samples: Samples) -> slice:
    """The traces that this rank holds."""
    return samples.run if isinstance(samples, TraceRun) else slice(0, len(samples))


def own_values(samples: Samples) -> np.ndarray:
    return samples.values if isinstance(samples, TraceRun) else samples


def _mapping(array: np.ndarray) -> mmap.mmap | None:
    """Its file, if that is known to be shared. The pages of a private mapping hold the only copy of its changes."""
    owner: object = array
    shared = False
    while isinstance(owner, np.ndarray):
        shared, owner = isinstance(owner, np.memmap) and owner.mode != "c", owner.base
    return owner if shared and isinstance(owner, mmap.mmap) else None


def on_disk(array: np.ndarray) -> bool:
    return _mapping(array) is not None


def release(*arrays: np.ndarray) -> None:
    for array in arrays:
        if mapping := _mapping(own_values(array)):
            mapping.madvise(mmap.MADV_DONTNEED)


def blocks(*arrays: np.ndarray, count: int | None = None) -> Iterator[slice]:
    """Slices of the traces of the first array, or of `count` traces, for a pass that touches all of `arrays`."""
    run = own_run(arrays[0]) if count is None else slice(0, count)
    size = max(1, _BLOCK_BYTES // (4 * arrays[0].shape[1]))
    for first in range(run.start, run.stop, size):
        yield slice(first, min(first + size, run.stop))
        release(*arrays)


def all_alike(samples: Samples) -> bool:
    """Whether one trace stands for all, as in the plan of a survey that has no data yet."""
    return isinstance(samples, np.ndarray) and len(samples) > 1 and not samples.strides[0]


def round_size(samples: Samples) -> int:
    """The traces that reach a rank in one round of an exchange."""
    return max(1, _ROUND_BYTES // (4 * samples.shape[1]))


def _rows_for(samples: np.ndarray, traces: list[np.ndarray], rank: int) -> np.ndarray:
    return rows(samples, traces[rank])


def fetch(samples: SharedTraces, wanted: list[np.ndarray], out: np.ndarray) -> np.ndarray:
    """Each rank fills `out` with the traces that are `wanted` under its number."""
    ranks, size = samples.ranks, round_size(samples)
    for first in range(0, max(map(len, wanted)), size):
        now = [traces[first : first + size] for traces in wanted]
        ours = [traces[samples.among(traces, ranks.rank)] - samples.run.start for traces in now]
        for holder, values in ranks.exchanged(partial(_rows_for, samples.values, ours)):
            out[first + np.flatnonzero(samples.among(now[ranks.rank], holder))] = values
        release(out)
    return out


def take(samples: Samples, traces: np.ndarray) -> Samples:
    if all_alike(samples):
        return np.broadcast_to(samples[0], (len(traces), samples.shape[1]))
    taken = allocate_like(samples, len(traces))
    if ranks := holders(samples):
        fetch(samples, [traces[taken.held_by(rank)] for rank in range(ranks.size)], taken.values)
        return taken
    for block in blocks(taken, samples):
        taken[block] = rows(samples, traces[block])
    return taken


def rows(samples: Samples, traces: np.ndarray) -> np.ndarray:
    """A block of scattered traces, in memory. Each brings in the pages round it, so they go a few at a time."""
    if ranks := holders(samples):
        return fetch(samples, [traces] * ranks.size, np.empty((len(traces), samples.shape[1]), samples.dtype))
    if not on_disk(samples):
        return samples[traces]
    found = np.empty((len(traces), samples.shape[1]), samples.dtype)
    for first in range(0, len(traces), 128):
        found[first : first + 128] = samples[traces[first : first + 128]]
        release(samples)
    return found


def each_trace(samples: Samples, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`measure` takes a block, and gives a value for each of its traces."""
    if all_alike(samples):
        return np.repeat(measure(samples[:1]), len(samples), axis=0)
    parts, ranks = [measure(samples[block]) for block in blocks(samples)], holders(samples)
    return np.concatenate([part for theirs in ranks.gathered(parts) for part in theirs] if ranks else parts)


def checksums(samples: Samples) -> np.ndarray:
    return each_trace(samples, lambda block: np.array(list(map(zlib.crc32, np.ascontiguousarray(block))), np.uint32))


def live(samples: np.ndarray) -> np.ndarray:
    return each_trace(samples, lambda block: np.any(block, axis=1))


def finite(samples: np.ndarray) -> np.ndarray:
    return each_trace(samples, lambda block: np.all(np.isfinite(block), axis=1))


def peak(samples: np.ndarray) -> np.float32:
    return each_trace(samples, lambda block: np.abs(block).max(axis=1)).max()
