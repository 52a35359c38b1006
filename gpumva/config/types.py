"""The types that keys share. A table is a frozen dataclass, and msgspec checks each key against its annotation.

Limits go into a `msgspec.Meta`. A float needs one at each end, or it would take infinity. A union must not join a
limited number to a tuple of fixed length, on which msgspec 0.23 crashes: expand the number with `Form.before`.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from msgspec import Meta

from gpumva.runtime.machine import parse_size

DERIVED: Any = None
"""The default of a key that the plan fills in before anything uses it, so that its type need not include None."""
FINITE = sys.float_info.max  # a limit that only shuts out infinity and NaN


class Expected(Exception):
    """What else a value should have been. It follows the words of the key's `Form`."""


@dataclass(frozen=True)
class Form:
    """In a key's annotation, what its type cannot say. Both functions return the value, or raise `Expected`.

    Args:
        words: What a message says that the value must be. Numbers, flags, text and choices need none.
        before: Expands a short form, before the type is checked.
        after: Makes any further check.
    """

    words: str
    before: Callable[[Any], Any] = lambda value: value
    after: Callable[[Any], Any] = lambda value: value


def rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise Expected("in rising order")
    return pair


def as_pair(value: Any) -> Any:
    """One number stands for the same in both directions."""
    return value if isinstance(value, tuple) else (value, value)


def _in_bytes(value: Any) -> Any:
    if isinstance(value, str):
        return parse_size(value)
    return int(value) if isinstance(value, float) and math.isfinite(value) else value


_Item = TypeVar("_Item")
NonEmpty = Annotated[tuple[_Item, ...], Meta(min_length=1)]
Number = Annotated[float, Meta(ge=-FINITE, le=FINITE)]
Positive = Annotated[float, Meta(gt=0, le=FINITE)]
NotNegative = Annotated[float, Meta(ge=0, le=FINITE)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]
Text = Annotated[str, Meta(pattern=r"\A[^\0]+\Z")]
Widths = Annotated[tuple[Positive, Positive], Form("[z, x] in metres")]
Size = Annotated[
    int,
    Meta(ge=2**20, lt=2**62),
    Form('a size with its unit, such as "8 GiB", or a number of bytes, from 1 MiB on', before=_in_bytes),
]
