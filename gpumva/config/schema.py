"""Tables of settings as frozen dataclasses, each key with the rule that checks and converts it."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, Field, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpumva.errors import InputError
from gpumva.runtime.machine import parse_size

Rule = Callable[[Any], Any]
"""Returns the value converted, or raises `Expected`."""
_LONGEST_SHOWN = 200  # characters of a wrong value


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


def whole(least: int, most: int | None = None) -> Rule:
    wanted = f"a whole number, at least {least}" if most is None else f"a whole number from {least} to {most:,}"

    def rule(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= (most or math.inf):
            raise Expected(wanted)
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
    return row("metres, one number or [dz, dx]", *[number(above=0, below=10_000)] * 2)(pair)


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f'; did you mean "{close[0]}"?' if close else ""


def keys_of(kind: Any) -> dict[str, Field]:
    return {item.name: item for item in fields(kind)}


def filled(table: Any, **defaults: Any) -> Any:
    """`table` with `defaults` in place of its unset keys. Those that it does not have are passed over."""
    return replace(table, **{name: value for name, value in defaults.items() if getattr(table, name, MISSING) is None})


def rounded(value: float, digits: int = 2) -> float:
    """A derived default keeps few digits, so that the log shows it exactly."""
    return float(f"{value:.{digits}g}")


def in_brief(table: Mapping[str, Any]) -> dict[str, Any]:
    """For the log and the report: a long list of rows is only counted."""
    long = {word for word, value in table.items() if isinstance(value, list | tuple) and len(value) > 50}
    return {word: f"{len(value)} rows" if word in long else value for word, value in table.items()}


def checked_table(name: str, values: Mapping[str, Any], kind: Any) -> Any:
    """The dataclass `kind` with these values, checked."""
    return kind(**check_tables({name: values}, {name: keys_of(kind)})[name])


def check_tables(values: Mapping[str, Any], keys: Mapping[str, Mapping[str, Field]]) -> dict[str, dict[str, Any]]:
    """The keys that each table of `values` sets, checked and converted. `keys` holds those that each may set."""

    def unknown(word: str, label: str, siblings: Iterable[str]) -> InputError:
        homes = [f"{table}.{word}" for table in keys if word in keys[table]]
        hint = f'; did you mean "{homes[0]}"?' if homes else suggestion(word, siblings)
        return InputError(f'unknown key "{label}"{hint or "; the keys here are " + ", ".join(siblings)}')

    tables = {}
    for name, table in values.items():
        if name not in keys:
            raise unknown(name, name, keys)
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] on a line, and its keys below it")
        for word in table:
            if word not in keys[name]:
                raise unknown(word, f"{name}.{word}", keys[name])
        tables[name] = _check_table(name, table, keys[name])
    return tables


def _check_table(name: str, table: Mapping[str, Any], keys: Mapping[str, Field]) -> dict[str, Any]:
    checked = {}
    for word, item in keys.items():
        value = table.get(word)
        if value is None:
            if item.default is MISSING and "rule" in item.metadata:
                raise InputError(f"{name}.{word} is missing; add it under [{name}]")
            continue
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        try:
            checked[word] = item.metadata["rule"](value) if "rule" in item.metadata else value
        except Expected as error:
            shown = repr(value) if len(repr(value)) <= _LONGEST_SHOWN else f"{repr(value)[:_LONGEST_SHOWN]}..."
            raise InputError(f"{name}.{word} is {shown}, but must be {error}") from None
    return checked
