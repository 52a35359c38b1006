"""Stopping cleanly on SIGTERM and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from gpumva.errors import Interrupted


class StopRequests:
    """Inside `with`, either signal raises `Interrupted`: at once, or when a `held` block ends."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._holding = False

    def __enter__(self) -> "StopRequests":
        on_main = threading.current_thread() is threading.main_thread()  # no other may set handlers
        numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
        self._previous = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _handle(self, number: int, _: FrameType | None) -> None:
        self._received = number
        if not self._holding:
            raise Interrupted(number)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Let the block finish first. This also catches a request whose exception some destructor swallowed."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        if self._received is not None:
            raise Interrupted(self._received)
