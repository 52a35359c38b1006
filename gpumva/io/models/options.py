"""What a user can say about a model file that is silent or wrong: the keys of [model]."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any

from gpumva.config.schema import Expected, choice, flag, key, number, positive, row, text, whole

VELOCITY_TYPES = ("interval", "rms", "average")
AXES = {2: "zx", 3: "zyx"}  # of a model, by their number
_HEADERS = ("inline", "crossline", "cdp_x", "cdp_y")


def orders_of(axes: str) -> list[str]:
    """Every order in which those can be stored, beginning with their own."""
    return ["".join(order) for order in permutations(axes)]


def _one_for_each_axis(value: Any) -> int:
    return 3 if isinstance(value, list | tuple) and len(value) > 2 else 2


def _spacing(value: Any) -> tuple[float, ...]:
    steps = value if isinstance(value, list | tuple) else (value, value)
    return row("metres: one number, [dz, dx] or [dz, dy, dx]", *[positive] * _one_for_each_axis(steps))(steps)


def _shape(value: Any) -> tuple[int, ...]:
    return row("[nz, nx] or [nz, ny, nx]", *[whole(2)] * _one_for_each_axis(value))(value)


def _headers(value: Any) -> dict[str, int]:
    if not isinstance(value, Mapping) or not value.keys() <= set(_HEADERS):
        raise Expected(f"a table such as {{ inline = 9, crossline = 21 }}, with keys among {', '.join(_HEADERS)}")
    return {name: whole(1, 237)(byte) for name, byte in value.items()}


@dataclass(frozen=True)
class ModelOptions:
    """The keys of [model] that say how to read a file."""

    spacing: Any = key(_spacing)
    origin: Any = key(number())
    map_origin: Any = key(row("[map x, map y]", number(), number()))
    map_angle: Any = key(number(least=-360, below=360.001))
    top: Any = key(number())
    depth: Any = key(number(above=0, below=100_000))
    extend: bool = key(flag, False)
    units: Any = key(choice("m/s", "km/s", "ft/s"))
    length_units: Any = key(choice("m", "km", "ft"))
    axes: Any = key(choice(*orders_of("zx"), *orders_of("zyx")))
    shape: Any = key(_shape)
    dataset: Any = key(text)
    format: Any = key(choice("ibm", "ieee"))
    headers: Any = key(_headers)
    domain: Any = key(choice("depth", "time"))
    velocity_type: Any = key(choice(*VELOCITY_TYPES))
    time_units: Any = key(choice("s", "ms"))

    @property
    def has_map_keys(self) -> bool:
        return self.map_origin is not None or self.map_angle is not None
