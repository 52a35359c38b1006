"""Loggers whose warnings become findings of a run, whatever level a program has set for the log."""

import logging
from typing import Any

from gpumva.runtime.findings import GENERAL, Finding, note


class _Collecting(logging.LoggerAdapter):
    def warning(self, msg: object, *args: object, **kwargs: Any) -> None:
        note(Finding(GENERAL, str(msg) % args if args else str(msg)))
        super().warning(msg, *args, stacklevel=2, **kwargs)


def logger(name: str) -> logging.LoggerAdapter:
    return _Collecting(logging.getLogger(name))
