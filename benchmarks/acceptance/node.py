"""What a stage works with: its part of the report, its folder, and the way to start Python on the device."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acceptance.report import Report

EMULATOR, NULL_DEVICE = "emulation", "null_device"  # the stand-ins for a GPU, as tests/ has them
_STAND_IN = "GPUMVA_STAND_IN"


def stand_in(name: str) -> tuple[list[str], dict[str, str]]:
    """The command that runs a module, on that stand-in if one is named, and its environment."""
    if not name:
        return [sys.executable, "-m"], dict(os.environ)
    environment = os.environ | {_STAND_IN: name}
    if name == EMULATOR:
        from emulation.environment import sanitized

        environment |= sanitized()
    return [sys.executable, "-m", name], environment


@dataclass(frozen=True)
class Node:
    stage: str
    report: Report
    folder: Path
    data: Path | None
    rehearsal: bool

    def python(self, module: str, *arguments: object, on_device: bool = True) -> list[str]:
        name = os.environ.get(_STAND_IN) if self.rehearsal and on_device else None
        return [sys.executable, "-m", *filter(None, [name]), module, *map(str, arguments)]

    def check(self, name: str, passed: bool, found: Any = "") -> None:
        self.report.check(self.stage, name, passed, found)

    def target(self, name: str, found: float, least: float) -> None:
        self.report.target(self.stage, name, found, least)

    def figures(self, figures: dict[str, Any]) -> None:
        self.report.figures(self.stage, figures)

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """An exception is a failed check, and the stage goes on."""
        try:
            yield
        except Exception:
            traceback.print_exc()
            self.check(name, False, traceback.format_exc(-4))
