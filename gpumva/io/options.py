"""What a user can say about data files whose headers are wrong or silent: the keys of [data]."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpumva.config.schema import Expected, Rule, choice, key, number, positive, row, rows, suggestion, text, whole
from gpumva.io.traces import Field
from gpumva.io.units import FOOT

FIELDS: dict[str, Field] = {
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "scalar": (71, "i2"),
    "offset": (37, "i4"),
    "cdp": (21, "i4"),
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "receiver_elevation": (41, "i4"),
    "receiver_depth": (0, "i4"),
    "elevation_scalar": (69, "i2"),
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "source_point": (17, "i4"),
}
UNITS = {"metres": 1.0, "feet": FOOT, "km": 1000.0}
AXES = ("offset", "half-offset", "receiver", "shot", "midpoint")  # of RSF
_TYPES = {"int16": "i2", "int32": "i4", "float32": "f4", "float64": "f8", "ibm": "ibm"}


def header_map(value: Any) -> dict[str, Field]:
    """Byte 0 stands for a field that is not there."""
    if not isinstance(value, Mapping):
        raise Expected("a table such as { source_x = 181, receiver_x = 185 }")
    fields = {}
    for name, place in value.items():
        if name not in FIELDS:
            raise Expected(f"a table with keys among {', '.join(FIELDS)}{suggestion(str(name), FIELDS)}")
        byte, kind = place if isinstance(place, list | tuple) and len(place) == 2 else (place, None)
        kind = FIELDS[name][1] if kind is None else _TYPES[choice(*_TYPES)(kind)]
        if type(byte) is not int or not 0 <= byte <= 241 - (4 if kind == "ibm" else int(kind[1])):
            raise Expected(f'a table in which {name} is a first byte from 1 to 240, or [byte, "int16"], or 0 for none')
        fields[name] = byte, kind
    return fields


def _one_or_list(rule: Rule) -> Rule:
    return lambda value: rows("one value, or a list", rule)(value) if isinstance(value, list | tuple) else rule(value)


def _file_name(value: Any) -> str:
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value)


@dataclass(frozen=True)
class DataOptions:
    interval: Any = key(_one_or_list(number(least=1e-6, below=0.1)))
    start: Any = key(number(above=-60, below=60))
    format: Any = key(choice("ibm", "ieee"))
    trace_code: Any = key(whole(-1))
    units: Any = key(choice(*UNITS))
    coordinate_scale: Any = key(positive)
    cdp_spacing: Any = key(positive)
    headers: Any = key(header_map)
    geometry: Any = key(_one_or_list(_file_name))
    axes: Any = key(row("two of " + ", ".join(AXES), choice(*AXES), choice(*AXES)))

    @property
    def geometry_files(self) -> list[Path]:
        names = self.geometry or ()
        return [Path(name) for name in (names if isinstance(names, list | tuple) else [names])]

    @property
    def absent_ends(self) -> list[str]:
        """Those of source_x and receiver_x that the headers are said to lack."""
        return [name for name in ("source_x", "receiver_x") if not (FIELDS | (self.headers or {}))[name][0]]
