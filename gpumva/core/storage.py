"""Arrays of traces (trace, sample) that may be too large for memory, and passes over them a block at a time.

A large array is a mapped scratch file with no name, so it goes with the process. Each pass hands
the pages back as it goes, which keeps them from counting as this process's memory.
"""

import mmap
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from gpumva.core.machine import free_memory
from gpumva.errors import InputError

_BLOCK_BYTES = 2**22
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
        token = _spill.set((memory or free_memory() // neighbours, _scratch.get() or directory))
        try:
            yield
        finally:
            _spill.reset(token)


def spills(size: int) -> bool:
    return size > (_spill.get()[0] or free_memory()) // _SHARE


def allocate(traces: int, samples: int) -> np.ndarray:
    """Zeros in single precision."""
    directory, size = _spill.get()[1], 4 * traces * samples
    if not spills(size):
        return np.zeros((traces, samples), np.float32)
    folder = next((path for path in (directory, *directory.parents) if path.is_dir()), None) if directory else None
    with tempfile.TemporaryFile(dir=folder) as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a full disk is then an error now, and not a bus error later
            os.posix_fallocate(file.fileno(), 0, size)
        return np.asarray(np.memmap(file, np.float32, "r+", shape=(traces, samples)))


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
        if mapping := _mapping(array):
            mapping.madvise(mmap.MADV_DONTNEED)


def blocks(*arrays: np.ndarray, count: int | None = None) -> Iterator[slice]:
    """Slices of the traces of the first array, or of `count` traces, for a pass that touches all of `arrays`."""
    count, size = len(arrays[0]) if count is None else count, max(1, _BLOCK_BYTES // (4 * arrays[0].shape[1]))
    for first in range(0, count, size):
        yield slice(first, min(first + size, count))
        release(*arrays)


def take(samples: np.ndarray, traces: np.ndarray) -> np.ndarray:
    taken = allocate(len(traces), samples.shape[1])
    for block in blocks(taken, samples):
        taken[block] = rows(samples, traces[block])
    return taken


def rows(samples: np.ndarray, traces: np.ndarray) -> np.ndarray:
    """A block of scattered traces, in memory. Each brings in the pages round it, so they go a few at a time."""
    if not on_disk(samples):
        return samples[traces]
    found = np.empty((len(traces), samples.shape[1]), samples.dtype)
    for first in range(0, len(traces), 128):
        found[first : first + 128] = samples[traces[first : first + 128]]
        release(samples)
    return found


def each_trace(samples: np.ndarray, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`measure` takes a block, and gives a value for each of its traces."""
    return np.concatenate([measure(samples[block]) for block in blocks(samples)])


def live(samples: np.ndarray) -> np.ndarray:
    return each_trace(samples, lambda block: np.any(block, axis=1))


def finite(samples: np.ndarray) -> np.ndarray:
    return each_trace(samples, lambda block: np.all(np.isfinite(block), axis=1))


def peak(samples: np.ndarray) -> np.float32:
    return each_trace(samples, lambda block: np.abs(block).max(axis=1)).max()
