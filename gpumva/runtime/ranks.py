"""What the code beneath the back ends knows of the processes that share a run."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

_Value = TypeVar("_Value")


class Ranks(Protocol):
    """As `Communicator`."""

    rank: int
    size: int

    def total(self, values: np.ndarray) -> np.ndarray: ...
    def gathered(self, value: _Value) -> list[_Value]: ...
    def exchanged(self, outgoing: Callable[[int], np.ndarray]) -> Iterator[tuple[int, np.ndarray]]: ...


def run_of(count: int, rank: int, ranks: int) -> slice:
    """That rank's part of so many items, which are shared out in equal runs."""
    return slice(count * rank // ranks, count * (rank + 1) // ranks)


def overlap(first: slice, second: slice) -> tuple[slice, slice]:
    """What two runs have in common, counted from the start of each."""
    start = max(first.start, second.start)
    stop = max(start, min(first.stop, second.stop))
    return slice(start - first.start, stop - first.start), slice(start - second.start, stop - second.start)
