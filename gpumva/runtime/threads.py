"""Work on the host that is shared among threads. NumPy and SciPy let go of the interpreter while they compute."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_threads: ContextVar[int] = ContextVar("threads", default=1)


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """Within this, `mapped` takes that many."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def mapped(work: Callable[[_Item], _Value], items: Iterable[_Item], count: int = 0) -> Iterator[_Value]:
    """In order, so that sums of the results do not depend on the number of threads. Few items are begun ahead."""
    if (count := count or _threads.get()) == 1:
        yield from map(work, items)
        return
    begun: deque[Future[_Value]] = deque()
    with ThreadPoolExecutor(count, thread_name_prefix="gpumva host") as pool:
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > count:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


def for_each(work: Callable[[_Item], object], items: Iterable[_Item]) -> None:
    """For `work` that writes to its own part of an array."""
    deque(mapped(work, items), maxlen=0)
