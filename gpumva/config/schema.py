"""Tables of settings: their keys are checked by msgspec, and its errors are put into a user's words."""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, fields, replace
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin

import msgspec
import numpy as np

from gpumva.config.types import FINITE, Expected, Form
from gpumva.errors import InputError

_Table = TypeVar("_Table")
_LONGEST_SHOWN = 200  # characters of a wrong value


class Key(NamedTuple):
    type: Any  # its annotation. `Any` leaves the value unchecked
    default: Any  # MISSING if it is required


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f'; did you mean "{close[0]}"?' if close else ""


def one_of(options: Collection[str], value: Any) -> str:
    """The words for a choice that `value` missed."""
    return f"one of {', '.join(options)}{suggestion(str(value), options)}"


def keys_of(kind: Any) -> dict[str, Key]:
    return {item.name: Key(item.type, item.default) for item in fields(kind)}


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


def checked_table(name: str, values: Mapping[str, Any], kind: type[_Table]) -> _Table:
    """The dataclass `kind` with these values, checked."""
    return kind(**check_tables({name: values}, {name: keys_of(kind)})[name])


def check_tables(values: Mapping[str, Any], keys: Mapping[str, Mapping[str, Key]]) -> dict[str, dict[str, Any]]:
    """The keys that each table of `values` sets, checked and converted. `keys` holds those that each may set."""

    def unknown(word: str, label: str, siblings: Iterable[str]) -> InputError:
        homes = [f"{table}.{word}" for table in keys if word in keys[table]]
        hint = f'; did you mean "{homes[0]}"?' if homes else suggestion(word, siblings)
        return InputError(f'unknown key "{label}"{hint or "; the keys here are " + ", ".join(siblings)}')

    tables: dict[str, dict[str, Any]] = {name: {} for name in values}
    for name, table in values.items():
        if name not in keys:
            raise unknown(name, name, keys)
        if not isinstance(table, Mapping):
            raise InputError(f"{name} must be a table: write [{name}] on a line, and its keys below it")
        for word in table:
            if word not in keys[name]:
                raise unknown(word, f"{name}.{word}", keys[name])
        for word, key in keys[name].items():
            if table.get(word) is not None:
                tables[name][word] = checked(f"{name}.{word}", table[word], key.type)
            elif key.default is MISSING and key.type is not Any:
                raise InputError(f"{name}.{word} is missing; add it under [{name}]")
    return tables


def checked(label: str, value: Any, annotation: Any) -> Any:
    """`value` as the type of `annotation`. Messages call it `label`."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if annotation is Any:
        return value
    if NoneType in get_args(annotation):
        annotation = get_args(annotation)[0]
    form = _note(annotation, Form(_in_words(annotation, value)))
    try:
        return form.after(msgspec.convert(form.before(_plain(value)), annotation))
    except (msgspec.ValidationError, UnicodeError) as error:
        detail = _wrong_item(annotation, form.before(_plain(value)), error)
    except Expected as error:
        detail = str(error)
    shown = repr(value) if len(repr(value)) <= _LONGEST_SHOWN else f"{repr(value)[:_LONGEST_SHOWN]}..."
    raise InputError(f"{label} is {shown}, but must be {', '.join(filter(None, (form.words, detail)))}")


def _plain(value: Any) -> Any:
    """In the built-in types that msgspec takes, with tuples for lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | set | frozenset):
        return tuple(map(_plain, value))
    if isinstance(value, Mapping):
        return {word: _plain(item) for word, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _bare(annotation: Any) -> Any:
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _note(annotation: Any, default: Any) -> Any:
    """The annotation's last `Form` or `Meta`, whichever `default` is."""
    return [note for note in (default, *get_args(annotation)) if isinstance(note, type(default))][-1]


def _in_words(annotation: Any, value: Any) -> str:
    """What a number, a flag, a text or a choice must be. Other types have no words but those of a `Form`."""
    kind, meta = _bare(annotation), _note(annotation, msgspec.Meta())
    if get_origin(kind) is Literal:
        return one_of(get_args(kind), value)
    if kind is int:
        return f"a whole number from {meta.ge} to {meta.le:,}" if meta.le else f"a whole number, at least {meta.ge}"
    if kind is float:
        limits = {"above": meta.gt, "at least": meta.ge, "below": meta.lt, "at most": meta.le}
        words = [f"{word} {limit:g}" for word, limit in limits.items() if limit not in (None, -FINITE, FINITE)]
        return f"a number {' and '.join(words)}".strip()
    return {bool: "true or false", str: "text in quotes"}.get(kind, "")


def _wrong_item(annotation: Any, value: Any, error: Exception) -> str:
    """What the item of a list must be, if the error ends with the path of one, as in `$[2][0]`."""
    path = re.search(r"`\$\[([\d\]\[]+)\]`$", str(error))
    if not path or get_origin(_bare(annotation)) is not tuple:
        return ""
    for index in map(int, path[1].split("][")):
        items = get_args(_bare(annotation))
        annotation, value = items[0 if ... in items else index], value[index]
    words = _note(annotation, Form(_in_words(annotation, value))).words
    return f"with {words}" if words else ""
