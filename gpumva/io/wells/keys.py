"""The keys of a [[wells]] table."""

from dataclasses import MISSING, dataclass
from typing import Any

from gpumva.config.schema import Expected, choice, flag, key, number, positive, row, text

FILES = ("checkshots", "sonic", "markers", "deviation")


def _headings(value: Any) -> dict[str, tuple[str, ...]]:
    wanted = f'a list of headings for any of {", ".join(FILES)}, as in {{ checkshots = ["MD (m)", "TWT (ms)"] }}'
    if not isinstance(value, dict) or not all(name in FILES and isinstance(value[name], list) for name in value):
        raise Expected(wanted)
    return {name: row(wanted, *[text] * len(names))(names) for name, names in value.items()}


@dataclass(frozen=True)
class WellTable:
    name: Any = key(text, MISSING)
    x: Any = key(number())
    map: Any = key(row("[x, y] in metres", number(), number()))
    checkshots: Any = key(text)
    sonic: Any = key(text)
    markers: Any = key(text)
    deviation: Any = key(text)
    headings: Any = key(_headings)
    times: Any = key(choice("one-way", "two-way"))
    time_units: Any = key(choice("s", "ms"))
    length_units: Any = key(choice("m", "ft"))
    curve: Any = key(text)
    elevation: Any = key(number(above=-12_000, below=9000))
    weight: float = key(positive, 1.0)
    hold_out: bool = key(flag, False)
