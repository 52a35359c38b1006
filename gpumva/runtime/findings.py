"""What a check or a processing step found, or why a method ended, as data that a program can test and a file keep."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

GENERAL = "general"  # the kind of a finding that has only words

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Finding:
    """Something that a user should know of a run. `str` puts it into words.

    Args:
        kind: A short name that stays the same whatever the wording, such as "statics-left".
        message: The words, with the names of the `values` in braces, as for `str.format`.
        values: What was measured, as numbers and text.
    """

    kind: str
    message: str
    values: Mapping[str, float | str] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        return self.message.format(**self.values) if self.values else self.message


_collected: ContextVar[list[Finding] | None] = ContextVar("findings", default=None)


def note(finding: Finding) -> None:
    """Adds it to the findings that are being collected, unless one of them has the same words."""
    if (collected := _collected.get()) is not None and str(finding) not in map(str, collected):
        collected.append(finding)


def report(finding: Finding) -> None:
    """Makes it a finding of the run, and a warning in the log."""
    note(finding)
    logging.getLogger(__name__).warning("%s", finding, stacklevel=2)


@contextmanager
def collecting(variable: ContextVar[list[_Item] | None]) -> Iterator[list[_Item]]:
    """Yields the list that the `variable` holds. If it holds none, it gets an empty one for the length of the block."""
    outer = variable.get()
    token = variable.set(items := [] if outer is None else outer)
    try:
        yield items
    finally:
        variable.reset(token)


def collected_findings() -> AbstractContextManager[list[Finding]]:
    """Yields a list that grows by each new finding of this thread. Inside another, it is that one's list."""
    return collecting(_collected)


def _plain(value: Any) -> Any:
    if isinstance(value, Finding):
        return vars(value) | {"values": dict(value.values)}
    return value.tolist() if hasattr(value, "tolist") else str(value)


def to_json(value: object) -> str:
    """JSON in which a finding is the table of its arguments, and NumPy's numbers are plain ones."""
    return json.dumps(value, default=_plain)
