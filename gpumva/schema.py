"""Tables of settings as frozen dataclasses, each key with the rule that checks and converts it."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, field, fields
from numbers import Integral, Real
from typing import Any

from gpumva.errors import InputError
from gpumva.machine import parse_size

Rule = Callable[[Any], Any]
"""Returns the value converted, or raises `Expected`."""


class Expected(Exception):
    """What a value should have been."""


def key(rule: Rule, default: Any = None) -> Any:
    """A dataclass field checked by `rule`. A default of MISSING makes it required."""
    return field(default=default, metadata={"rule": rule})


def number(*, above: float = -math.inf, least: float = -math.inf, below: float = math.inf) -> Rule:
    limits = {"above": above, "at least": least, "below": below}
    wanted = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))

    def rule(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or not (above < float(value) < below):
            raise Expected(f"a number {wanted}".strip())
        if float(value) < least:
            raise Expected(f"a number {wanted}")
        return float(value)

    return rule


positive = number(above=0)
not_negative = number(least=0)


def whole(least: int) -> Rule:
    def rule(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise Expected(f"a whole number, at least {least}")
        return int(value)

    return rule


def size(value: Any) -> int:
    found = parse_size(value) if isinstance(value, str) else value
    if isinstance(found, bool) or not isinstance(found, Real) or not 2**20 <= float(found) < 2**62:
        raise Expected('a size with its unit, such as "8 GiB", or a number of bytes, from 1 MiB on')
    return int(float(found))


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise Expected("true or false")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise Expected("text in quotes")
    return value


def choice(*options: str) -> Rule:
    def rule(value: Any) -> str:
        if value not in options:
            raise Expected(f"one of {', '.join(options)}{suggestion(str(value), options)}")
        return value

    return rule


def row(wanted: str, *rules: Rule, rising: bool = False) -> Rule:
    """A list of fixed length, described to the user as `wanted`."""

    def rule(value: Any) -> tuple:
        if not isinstance(value, list | tuple) or len(value) != len(rules):
            raise Expected(wanted)
        try:
            items = tuple(check(item) for check, item in zip(rules, value, strict=True))
        except Expected as error:
            raise Expected(f"{wanted}, with {error}") from None
        if rising and items[0] >= items[1]:
            raise Expected(f"{wanted}, in rising order")
        return items

    return rule


def rows(wanted: str, each: Rule) -> Rule:
    """A list of any length but zero."""
    return lambda value: row(wanted, *[each] * max(1, len(value) if isinstance(value, list | tuple) else 1))(value)


def cell_size(value: Any) -> tuple[float, float]:
    pair = value if isinstance(value, list | tuple) else (value, value)
    return row("metres, one number or [dz, dx]", positive, positive)(pair)


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f'; did you mean "{close[0]}"?' if close else ""


def read_tables(values: Mapping[str, Any], kinds: Mapping[str, type]) -> dict[str, Any]:
    """Each table of `kinds` that `values` holds, checked."""
    keys = {name: [item.name for item in fields(kind)] for name, kind in kinds.items()}

    def unknown(word: str, label: str, siblings: Iterable[str]) -> InputError:
        homes = [f"{table}.{word}" for table in kinds if word in keys[table]]
        hint = f'; did you mean "{homes[0]}"?' if homes else suggestion(word, siblings)
        return InputError(f'unknown key "{label}"{hint or "; the keys here are " + ", ".join(siblings)}')

    tables = {}
    for name, table in values.items():
        if name not in kinds:
            raise unknown(name, name, kinds)
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] on a line, and its keys below it")
        for word in table:
            if word not in keys[name]:
                raise unknown(word, f"{name}.{word}", keys[name])
        tables[name] = _read_table(name, table, kinds[name])
    return tables


def _read_table(name: str, table: Mapping[str, Any], kind: Any) -> Any:
    checked = {}
    for item in fields(kind):
        value = table.get(item.name)
        if value is None:
            if item.default is MISSING:
                raise InputError(f"{name}.{item.name} is missing; add it under [{name}]")
            continue
        try:
            checked[item.name] = item.metadata["rule"](value)
        except Expected as error:
            raise InputError(f"{name}.{item.name} is {value!r}, but must be {error}") from None
    return kind(**checked)
