"""Loggers whose warnings reach the result of a run, whatever level a program has set for the log."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class _Collecting(logging.LoggerAdapter):
    def warning(self, msg: object, *args: object, **kwargs: Any) -> None:
        message, collected = str(msg) % args if args else str(msg), _collected.get()
        if collected is not None and message not in collected:
            collected.append(message)
        super().warning(msg, *args, stacklevel=2, **kwargs)


def logger(name: str) -> logging.LoggerAdapter:
    return _Collecting(logging.getLogger(name))


@contextmanager
def collecting(variable: ContextVar[list[_Item] | None]) -> Iterator[list[_Item]]:
    """Yields the list that the `variable` holds. If it holds none, it gets an empty one for the length of the block."""
    outer = variable.get()
    token = variable.set(items := [] if outer is None else outer)
    try:
        yield items
    finally:
        variable.reset(token)


def collected_warnings() -> AbstractContextManager[list[str]]:
    """Yields a list that grows by each new warning of this thread. Inside another, it is that one's list."""
    return collecting(_collected)
