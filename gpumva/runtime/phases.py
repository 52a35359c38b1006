"""The parts of a run that can be long. While one lasts, the log says now and then how far it has come."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from tqdm import tqdm

from gpumva.runtime.logs import logger

log = logger(__name__)

PATIENCE = 10.0  # s before the first line, and the least between two
_SLOWING = 0.25  # of the time so far: the gap between lines, once that is the longer

_Item = TypeVar("_Item")


@dataclass
class _Phase:
    name: str
    share: float | None = None  # of the loop that it is in

    def __str__(self) -> str:
        return f"{self.name} ({100 * self.share:.0f} %)" if self.share else self.name


_open: ContextVar[list[_Phase] | None] = ContextVar("phases", default=None)  # the outermost first


def _report(phases: list[_Phase], ended: threading.Event) -> None:
    started = time.monotonic()
    while not ended.wait(max(PATIENCE, _SLOWING * (time.monotonic() - started))):
        if names := ", ".join(map(str, phases[:])):
            log.info("still at %s, after %s", names, tqdm.format_interval(time.monotonic() - started))


@contextmanager
def phase(name: str) -> Iterator[None]:
    """It also serves as a decorator. A thread of its own writes the lines, since one kernel can run for minutes."""
    phases, ended = _open.get() or [], threading.Event()
    token = _open.set(phases)
    phases.append(_Phase(name))
    if len(phases) == 1 and log.isEnabledFor(logging.INFO):
        threading.Thread(target=_report, args=(phases, ended), name="gpumva progress", daemon=True).start()
    try:
        yield
    finally:
        phases.pop()
        ended.set()
        _open.reset(token)


def counted(items: Sequence[_Item]) -> Iterator[_Item]:
    """The `items`, with the share of them that is done shown for the innermost phase."""
    current = (_open.get() or [_Phase("")])[-1]
    for done, item in enumerate(items):
        current.share = done / len(items)
        yield item
    current.share = None
