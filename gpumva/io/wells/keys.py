"""The keys of a [[wells]] table."""

from dataclasses import dataclass
from typing import Annotated, Literal

from gpumva.config.types import Form, Meta, Number, Positive, Text

FILES = ("checkshots", "sonic", "markers", "deviation")
_File = Annotated[str, Meta(pattern=rf"\A({'|'.join(FILES)})\Z")]
_Headings = Annotated[
    dict[_File, tuple[Text, ...]],
    Form(f'a list of headings for any of {", ".join(FILES)}, as in {{ checkshots = ["MD (m)", "TWT (ms)"] }}'),
]


@dataclass(frozen=True)
class WellTable:
    name: Text
    x: Number | None = None
    map: Annotated[tuple[Number, Number], Form("[x, y] in metres")] | None = None
    checkshots: Text | None = None
    sonic: Text | None = None
    markers: Text | None = None
    deviation: Text | None = None
    headings: _Headings | None = None
    times: Literal["one-way", "two-way"] | None = None
    time_units: Literal["s", "ms"] | None = None
    length_units: Literal["m", "ft"] | None = None
    curve: Text | None = None
    elevation: Annotated[float, Meta(gt=-12_000, lt=9000)] | None = None
    weight: Positive = 1.0
    hold_out: bool = False
