"""The kernel sources: where they are, their text with headers inlined, and their entry points."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the kernels inside the package; a checkout has them beside it.
DIRECTORY = _PACKAGE / "_kernels" if (_PACKAGE / "_kernels").is_dir() else _PACKAGE.parent / "kernels"
_DECLARATION = re.compile(r"(?m)^(?:KERNEL |WIDE_KERNEL\((\d+)\)\n)(\w+)\(([^)]*)\)")
ON_DEMAND = ("acoustic.cu", "elastic.cu")  # a CPU builds these apart too, for the constants that each use gives them
_THREADS = 128  # of a KERNEL, as in kernels/lane.h

Constants = tuple[tuple[str, int], ...]


class Parameter(NamedTuple):
    name: str
    type: str  # without `const` or `*`
    pointer: bool


class EntryPoint(NamedTuple):
    file: str
    parameters: tuple[Parameter, ...]
    threads: int  # the most that a block may have


def inlined(*names: str) -> str:
    """These files as one translation unit. Headers are inlined because CuPy's cache would miss their edits."""
    seen: set[str] = set()

    def inline(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (DIRECTORY / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda match: inline(match[1]), text, flags=re.MULTILINE)

    return "\n".join(map(inline, names))


def files() -> list[str]:
    """Those with entry points. A GPU compiles each apart."""
    return sorted(path.name for path in DIRECTORY.glob("*.cu"))


def with_constants(source: str, constants: Constants) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in constants) + source


@cache
def program() -> str:
    return inlined(*files())


@cache
def entry_points() -> dict[str, EntryPoint]:
    """By name, as their declarations state them."""
    macros = dict(re.findall(r"(?m)^#define (\w+_PARAMETERS) (.*)$", program().replace("\\\n", " ")))
    found = {}
    for file in files():
        for threads, name, declared in _DECLARATION.findall((DIRECTORY / file).read_text(encoding="utf-8")):
            expanded = re.sub(r"\w+_PARAMETERS", lambda match: macros[match[0]], declared)
            listed = re.findall(r"(\w+)(\*?) (\w+)\s*(?:,|$)", expanded)
            parameters = tuple(Parameter(label, kind, bool(star)) for kind, star, label in listed)
            found[name] = EntryPoint(file, parameters, int(threads or _THREADS))
    return found
