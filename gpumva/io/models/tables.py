"""Models as text: a matrix, a list of values, or a table with named columns."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpumva.core.model import ROCK_FIELDS
from gpumva.errors import InputError
from gpumva.io.models.options import ModelOptions
from gpumva.io.models.stored import DOWN, NAMES, Query, Stored, StoredAxis, numbered, quantity_of, velocity_type_in
from gpumva.io.models.undefined import ABSURD
from gpumva.io.models.unused import with_the_rest
from gpumva.io.text import Numbers, Table, delimiter_of, headings, read_table, split, text_lines, uncommented
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, TIMES, unit_in

_VELOCITIES = ("velocity", "vp", "interval", "rms", "average", "sonic", "vs")
_NULLS = (-999.25, -999.0, -9999.0, -99999.0)  # of well logs
_WORDS = {word: word for names in NAMES.values() for word in names.split()}


def _title_unit(title: str, quantity: str, units: dict[str, float]) -> str:
    """As in "depths in feet" or "time: ms"."""
    names = "|".join(NAMES[quantity].split())
    phrases = re.findall(rf"(?i)\b(?:{names})s?\b(?: are| is)? *(?:in |:|=|\(|\[) *([^\s,;)\]]+)", title)
    return unit_in(" ; ".join(phrases), units)


def _axis(table: Table, name: str) -> StoredAxis:
    quantity, unit = "depth" if name == "md" else quantity_of(name), table.units[table.names.index(name)]
    return StoredAxis(table.column(name), unit or _title_unit(table.title, quantity, LENGTHS | TIMES), quantity)


def _first(table: Table, *quantities: str) -> str:
    """The name of the column that holds the first of these that any does, or ""."""
    for quantity in quantities:
        if len(names := [name for name in table.names if quantity_of(name) == quantity]) > 1:
            raise InputError(f"its columns {names} mean the same; remove one, or name a velocity in model.dataset")
        if names:
            return names[0]
    return ""


def _positions(table: Table) -> tuple[list[str], dict[str, StoredAxis]]:
    """The columns that place the rows, and their axes. Coordinates come before numbers."""
    x, y = _first(table, "x"), _first(table, "y")
    if x:
        names = {letter: name for letter, name in (("x", x), ("y", y)) if name}
        return list(names.values()), {letter: _axis(table, name) for letter, name in names.items()}
    if y and np.ptp(table.column(y)):
        raise InputError(f"the column {y} varies, and there is no x beside it; name it x or depth")
    pair = [name for name in (_first(table, "inline"), _first(table, "crossline")) if name]
    axes = numbered([table.column(name) for name in pair], "rows")
    if len(axes) < 2 and (name := _first(table, "cdp", "shotpoint")):
        return [name], {"x": _axis(table, name)}
    return pair, axes


def named_columns(query: Query) -> Stored:
    """`MissingColumns` if no line names a depth or a time and a velocity."""
    wanted, dataset = query.wanted, query.dataset
    named = re.sub(r"[\s-]+", "_", (dataset or "").lower())
    usable = wanted if wanted[0] in ROCK_FIELDS else _VELOCITIES
    depths, quantities = (" ".join(NAMES[each] for each in group) for group in (DOWN, usable))
    required = [" or ".join(names.split()) for names in (f"{depths} md", f"{quantities} {named}")]
    table = read_table(query.path, "the model", required, _WORDS)
    if dataset and named not in table.names:
        raise InputError(f"its columns are {table.names}; name one in model.dataset, or remove that key")
    name = named or _first(table, *wanted, *usable)
    kind = velocity_type_in(name) or (velocity_type_in(table.title) if quantity_of(name) in ("velocity", "vp") else "")
    vertical = _first(table, *(DOWN[2:] if kind in ("rms", "average") else ()), *DOWN) or "md"
    values, down, (places, axes) = table.column(name), _axis(table, vertical), _positions(table)
    warnings, known = [], ~np.isin(values, _NULLS) & (np.abs(values) < ABSURD)
    if not known.all():
        warnings.append(f"{np.count_nonzero(~known)} rows hold the null value {values[~known][0]:g}, and are left out")
    if quantity_of(name) in ("vs", "vp") and quantity_of(name) not in wanted and not dataset:
        warnings.append(f"it has no column {wanted[0]}, so the column {name} is used")
    unit = table.units[table.names.index(name)] or unit_in(table.title, SPEEDS | SLOWNESSES)
    if quantity_of(name) == "sonic" and not unit:
        raise InputError(f'the unit of the column {name} is not stated; head it as in "{name} (us/ft)"')
    if not down.unit and re.search(r"(?i)\b(ft|feet)\b(?! ?/| per)", table.title):
        down = StoredAxis(down.values, "perhaps feet, by its title", down.quantity)
    used = [name, vertical, *places]
    stored = Stored(values[known], f"a table with the columns {', '.join(used)}")
    stored = replace(stored, velocity_unit=unit, velocity_type=kind, warnings=tuple(warnings))
    axes["z"] = down
    axes = {letter: replace(axis, values=np.asarray(axis.values)[known]) for letter, axis in axes.items()}
    others = {each: partial(table.column, each) for each in table.names if each and each not in used}
    return with_the_rest(stored.with_rows(axes), query, "columns", others)


def _is_data(line: str) -> bool:
    """Ending in a number, and with no more words than numbers: a row with one bad cell must not pass for a title."""
    cells = [cell for cell in re.split(r"""[\s,;|"]+""", line) if cell]
    numbers = [bool(re.fullmatch(r"[-+]?[\d.']*\d\.?([eEdD][-+]?\d+)?", cell)) for cell in cells]
    return any(numbers) and (all(numbers) or bool(re.search("[,;\t|]", line)) or 3 * sum(numbers) >= 2 * len(cells))


def matrix(path: Path) -> Stored:
    """Lines of words before the numbers are a title."""
    lines = text_lines(path, "the model")
    plain = [(number, line) for number, line in lines if uncommented(line) is None]
    first = next((index for index, (_, line) in enumerate(plain[:20]) if _is_data(line)), None)
    if first is None:
        raise InputError("not a .npy array, or any other form of a model; see the forms of model.initial")
    title = "\n".join(line for number, line in lines if number < plain[first][0])
    delimiter = delimiter_of(plain[first][1])
    rows = [(number, split(line, delimiter)) for number, line in plain[first:]]
    try:
        values = np.array([cell for _, cells in rows for cell in cells], float)
    except ValueError:
        numbers = Numbers(path, [cell for _, cells in rows for cell in cells])
        values = np.array([numbers.read(cell, number) for number, cells in rows for cell in cells])
    if len({len(cells) for _, cells in rows}) == 1 and len(rows[0][1]) > 1:
        values = values.reshape(len(rows), -1)
    heading = title.rpartition("\n")[2]
    names = headings(uncommented(heading) or heading, delimiter, _WORDS)[0]
    if values.shape[1:] == (len(names),) and all(map(quantity_of, names)):
        raise InputError(
            f'its columns are {", ".join(names)}; it needs a depth or a time, and the values, as in "depth, vp"'
        )
    words, down = set(re.findall(r"[a-z]+(?![a-z]| ?/)", title.lower())), StoredAxis()
    if values.shape[1:] == (2,) and words & {"time", "twt", "ms"}:
        down = StoredAxis(unit=_title_unit(title, "time", TIMES), quantity="time")
    elif values.shape[1:] == (2,) and words & {"ft", "feet", "km"}:
        down = StoredAxis(unit=_title_unit(title, "depth", LENGTHS) or "perhaps not metres, by its title")
    return Stored(
        values, "text", down=down, velocity_unit=unit_in(title, SPEEDS), velocity_type=velocity_type_in(title)
    )


def as_table(stored: Stored, options: ModelOptions) -> Stored:
    """Columns with no names: two are depth and velocity. More are places, as model.axes orders them, and velocity."""
    values = stored.values
    if stored.is_table or stored.order or options.shape or values.shape[1:] not in ((2,), (3,), (4,)):
        return stored
    down, rises = replace(stored.down, values=values[:, 0]), values[0, 0] < 0.5 * values[0, 1]
    if values.shape[1] == 2:
        is_table = not options.axes and (rises or not options.spacing)
        return replace(stored, values=values[:, 1], down=down, is_table=True) if is_table else stored
    counts = [len(np.unique(column)) for column in values.T[:-1]]
    is_lattice = min(counts) > 1 and math.prod(counts) == len(values)
    are_functions = len(counts) == 3 and sorted(counts)[1] <= len(values) / 2  # whose x and y repeat
    if len(options.axes or "") == len(counts) and (is_lattice or are_functions):
        places = dict(zip(options.axes or "", values.T, strict=False))
        axes = {letter: StoredAxis(column, quantity=letter) for letter, column in places.items()}
        axes["z"] = replace(down, values=places["z"])
        return replace(stored, values=values[:, -1]).with_rows(axes)
    if is_lattice or rises or not (options.spacing or stored.along.step):
        order = '"xz" if they are x, depth' if len(counts) == 2 else '"xyz" if they are x, y, depth'
        other = f"; or give their order, as model.axes = {order} and velocity" if is_lattice else ""
        raise InputError(f'its columns have no names; head them as in "x (m), depth (m), vp (m/s)"{other}')
    return stored
