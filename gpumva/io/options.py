"""What a user can say about data files whose headers are wrong or silent: the keys of [data]."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from gpumva.config.schema import one_of, suggestion
from gpumva.config.types import Expected, Form, Meta, NonEmpty, Positive, Text
from gpumva.io.traces import Field, width_of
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
_UNITS = {"metres": 1.0, "feet": FOOT, "km": 1000.0}
_RsfAxis = Literal["offset", "half-offset", "receiver", "shot", "midpoint"]
AXES = get_args(_RsfAxis)
_TYPES = {"int16": "i2", "int32": "i4", "float32": "f4", "float64": "f8", "ibm": "ibm"}


def _with_types(table: Any) -> dict[str, Field]:
    """A byte alone has the type of the standard field. Byte 0 stands for a field that is not there."""
    if not isinstance(table, dict):
        raise Expected
    fields = {}
    for name, place in table.items():
        if name not in FIELDS:
            raise Expected(f"with keys among {', '.join(FIELDS)}{suggestion(str(name), FIELDS)}")
        byte, kind = place if isinstance(place, tuple) and len(place) == 2 else (place, None)
        if kind not in (None, *_TYPES):
            raise Expected(f"in which the type of {name} is {one_of(_TYPES, kind)}")
        kind = FIELDS[name][1] if kind is None else _TYPES[kind]
        if type(byte) is not int or not 0 <= byte <= 241 - width_of(kind):
            raise Expected(f'in which {name} is a first byte from 1 to 240, or [byte, "int16"], or 0 for none')
        fields[name] = byte, kind
    return fields


_Headers = Annotated[dict[str, Field], Form("a table such as { source_x = 181, receiver_x = 185 }", before=_with_types)]
_Interval = Annotated[float, Meta(ge=1e-6, lt=0.1)]
_Intervals = Annotated[_Interval | NonEmpty[_Interval], Form("a number at least 1e-06 and below 0.1, or a list")]
FileNames = Annotated[Text | NonEmpty[Text], Form("a file's name in quotes, or a list of them")]


def as_names(files: FileNames | None) -> tuple[str, ...]:
    return (files,) if isinstance(files, str) else files or ()


@dataclass(frozen=True)
class DataOptions:
    interval: _Intervals | None = None
    start: Annotated[float, Meta(gt=-60, lt=60)] | None = None
    format: Literal["ibm", "ieee"] | None = None
    trace_code: Annotated[int, Meta(ge=-1)] | None = None
    units: Literal["metres", "feet", "km"] | None = None
    coordinate_scale: Positive | None = None
    cdp_spacing: Positive | None = None
    headers: _Headers | None = None
    geometry: FileNames | None = None
    axes: Annotated[tuple[_RsfAxis, _RsfAxis], Form("two of " + ", ".join(AXES))] | None = None

    @property
    def geometry_files(self) -> list[Path]:
        return [Path(name) for name in as_names(self.geometry)]

    @property
    def metres(self) -> float | None:
        """Those in a length of the `units`, if they are given."""
        return _UNITS.get(self.units or "")

    @property
    def absent_ends(self) -> list[str]:
        """Those of source_x and receiver_x that the headers are said to lack."""
        return [name for name in ("source_x", "receiver_x") if not (FIELDS | (self.headers or {}))[name][0]]
