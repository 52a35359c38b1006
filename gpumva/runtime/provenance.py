"""Which files an input was read from, and what its reader found. A run spares the files and keeps the findings."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

from gpumva.runtime.findings import Finding, collected_findings, collecting

_Arguments = ParamSpec("_Arguments")
_Input = TypeVar("_Input")
_files: ContextVar[list[Path] | None] = ContextVar("files", default=None)


class Provenance(NamedTuple):
    files: tuple[Path, ...] = ()
    findings: tuple[Finding, ...] = ()


class _Rows(tuple):
    """A tuple that can hold a provenance."""


def note_input(path: str | Path) -> None:
    """Every reader calls this, or `io.text.file_size`, for each file that it opens."""
    if (files := _files.get()) is not None:
        files.append(Path(path).absolute())  # since a program may change its directory


def collected_files() -> AbstractContextManager[list[Path]]:
    """Yields a list that grows by each input file that this thread opens. Inside another, it is that one's list."""
    return collecting(_files)


def with_provenance(reader: Callable[_Arguments, _Input]) -> Callable[_Arguments, _Input]:
    """Decorates a public reader, which returns a new tuple, or a new dataclass that has the field `provenance`."""

    @wraps(reader)
    def read(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Input:
        with collected_files() as files, collected_findings() as findings:
            files_before, findings_before = len(files), len(findings)
            found: Any = reader(*args, **kwargs)
        if isinstance(found, tuple):
            found = _Rows(found)
        provenance = Provenance(tuple(dict.fromkeys(files[files_before:])), tuple(findings[findings_before:]))
        object.__setattr__(found, "provenance", provenance)  # `replace` would check every sample again
        return found

    return read


def provenance_of(*inputs: object) -> Provenance:
    """That of them all, and of the items of any list or tuple. A bare number or array has none."""
    items = [item for each in inputs if isinstance(each, list | tuple) for item in each]
    known = [getattr(each, "provenance", Provenance()) for each in (*inputs, *items)]
    files = tuple(path for each in known for path in each.files)
    return Provenance(files, tuple(dict.fromkeys(finding for each in known for finding in each.findings)))
