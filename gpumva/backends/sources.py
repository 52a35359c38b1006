"""The kernel sources: where they are, their text with headers inlined, and their signatures."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the kernels inside the package; a checkout has them beside it.
DIRECTORY = _PACKAGE / "_kernels" if (_PACKAGE / "_kernels").is_dir() else _PACKAGE.parent / "kernels"


class Parameter(NamedTuple):
    name: str
    type: str  # without `const` or `*`
    pointer: bool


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


@cache
def program() -> str:
    return inlined(*sorted(path.name for path in DIRECTORY.glob("*.cu")))


@cache
def signatures() -> dict[str, tuple[Parameter, ...]]:
    """The parameters of each entry point, read from its declaration."""
    text = program().replace("\\\n", " ")
    macros = dict(re.findall(r"^#define (\w+_PARAMETERS) (.*)$", text, flags=re.MULTILINE))
    found = {}
    for name, declared in re.findall(r"^KERNEL (\w+)\(([^)]*)\)", text, flags=re.MULTILINE):
        expanded = re.sub(r"\w+_PARAMETERS", lambda match: macros[match[0]], declared)
        parameters = re.findall(r"(\w+)(\*?) (\w+)\s*(?:,|$)", expanded)
        found[name] = tuple(Parameter(label, kind, bool(star)) for kind, star, label in parameters)
    return found
