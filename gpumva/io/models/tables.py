"""Models as text: a matrix, a list of values, or a table with named columns."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpumva.core.anisotropy import THOMSEN
from gpumva.errors import InputError
from gpumva.io.models.stored import (
    DOWN,
    NAMES,
    QUANTITIES,
    ModelOptions,
    Stored,
    StoredAxis,
    check_cells,
    quantity_of,
    velocity_type_in,
)
from gpumva.io.text import (
    MissingColumns,
    Numbers,
    Table,
    delimiter_of,
    headings,
    read_table,
    split,
    text_lines,
    uncommented,
)
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, TIMES, unit_in

_VELOCITIES = ("velocity", "vp", "interval", "rms", "average", "sonic", "vs")
_UNNEEDED = r"rho\w*|dens\w*|q[ps]?|gr|notes?|comments?|remarks?|name|layer|formation|lithology|index|unnamed.*|md"
_NULLS = (-999.25, -999.0, -9999.0, -99999.0)  # of well logs
_WORDS = {word: word for word in QUANTITIES}


def _title_unit(title: str, quantity: str, units: dict[str, float]) -> str:
    """As in "depths in feet" or "time: ms"."""
    names = "|".join(NAMES[quantity].split())
    phrases = re.findall(rf"(?i)\b(?:{names})s?\b(?: are| is)? *(?:in |:|=|\(|\[) *([^\s,;)\]]+)", title)
    return unit_in(" ; ".join(phrases), units)


def _axis(table: Table, name: str) -> StoredAxis:
    quantity, unit = quantity_of(name), table.units[table.names.index(name)]
    return StoredAxis(table.column(name), unit or _title_unit(table.title, quantity, LENGTHS | TIMES), quantity)


def _named(path: Path, wanted: tuple[str, ...], dataset: str | None) -> Stored:
    """`MissingColumns` if no line names a depth or a time and a velocity."""
    named = re.sub(r"[\s-]+", "_", (dataset or "").lower())
    usable = wanted if wanted[0] in THOMSEN else _VELOCITIES
    required = [" ".join(NAMES[each] for each in group).split() for group in (DOWN, usable)]
    required = [[*required[0], "md"], [*required[1], *[named] * bool(named)]]
    table = read_table(path, "the model", [" or ".join(names) for names in required], _WORDS)

    def first(*quantities: str) -> str | None:
        for quantity in quantities:
            if len(names := [name for name in table.names if quantity_of(name) == quantity]) > 1:
                raise InputError(
                    f"{path}: its columns {names} mean the same; remove one, or name a velocity in model.dataset"
                )
            if names:
                return names[0]
        return None

    if dataset and named not in table.names:
        raise InputError(f"{path}: its columns are {table.names}; name one in model.dataset, or remove that key")
    name = named or first(*wanted, *usable) or ""
    kind = velocity_type_in(name) or (velocity_type_in(table.title) if quantity_of(name) in ("velocity", "vp") else "")
    used = [name, first(*DOWN[2:] * (kind in ("rms", "average")), *DOWN) or "md", first("x", "cdp"), first("y")]
    values, down = table.column(name), _axis(table, used[1] or "") if used[1] != "md" else None
    down = down or StoredAxis(table.column("md"), table.units[table.names.index("md")], "depth")
    along, north = (_axis(table, each) if each else StoredAxis() for each in used[2:])
    if (along.values is None or along.quantity == "cdp") and north.values is not None and np.ptp(north.values):
        raise InputError(f"{path}: the column {used[3]} varies, and there is no x beside it; name it x or depth")
    warnings, known = [], ~np.isin(values, _NULLS)
    if not known.all():
        warnings.append(f"{np.count_nonzero(~known)} rows hold the null value {values[~known][0]:g}, and are left out")
    others = [each for each in table.names if each and each not in used]
    if unknown := [each for each in others if not (quantity_of(each) or re.fullmatch(_UNNEEDED, each))]:
        warnings.append(f"the columns {unknown} are not known, and are ignored")
    if quantity_of(name) in ("vs", "vp") and quantity_of(name) not in wanted and not dataset:
        warnings.append(f"it has no column {wanted[0]}, so the column {name} is used")
    unit = table.units[table.names.index(name)] or unit_in(table.title, SPEEDS | SLOWNESSES)
    if quantity_of(name) == "sonic" and not unit:
        raise InputError(f'{path}: the unit of the column {name} is not stated; head it as in "{name} (us/ft)"')
    if not down.unit and re.search(r"(?i)\b(ft|feet)\b(?! ?/| per)", table.title):
        down = StoredAxis(down.values, "perhaps feet, by its title", down.quantity)
    down, along, north = (
        axis if axis.values is None else StoredAxis(axis.values[known], axis.unit, axis.quantity)
        for axis in (down, along, north)
    )
    points = None if north.values is None or along.quantity != "x" else np.c_[along.values, north.values]
    form = f"a table with the columns {', '.join(filter(None, used))}" + f" (and not {', '.join(others)})" * bool(
        others
    )
    stored = Stored(values[known], form, "", down, along, points, unit, kind, True, warnings=tuple(warnings))
    return replace(stored, beside=tuple(map(quantity_of, others)))


def _is_data(line: str) -> bool:
    """Ending in a number, and with no more words than numbers: a row with one bad cell must not pass for a title."""
    cells = [cell for cell in re.split(r"""[\s,;|"]+""", line) if cell]
    numbers = [bool(re.fullmatch(r"[-+]?[\d.']*\d\.?([eEdD][-+]?\d+)?", cell)) for cell in cells]
    return any(numbers) and (all(numbers) or bool(re.search("[,;\t|]", line)) or 3 * sum(numbers) >= 2 * len(cells))


def _matrix(path: Path) -> Stored:
    """Lines of words before the numbers are a title."""
    lines = text_lines(path, "the model")
    plain = [(number, line) for number, line in lines if uncommented(line) is None]
    first = next((index for index, (_, line) in enumerate(plain[:20]) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{path}: not a .npy array, or any other form of a model; see the forms of model.initial")
    title, delimiter = (
        "\n".join(line for number, line in lines if number < plain[first][0]),
        delimiter_of(plain[first][1]),
    )
    rows = [(number, split(line, delimiter)) for number, line in plain[first:]]
    try:
        values = np.array([cell for _, cells in rows for cell in cells], float)
    except ValueError:
        numbers = Numbers(path, [cell for _, cells in rows for cell in cells])
        values = np.array([numbers.read(cell, number) for number, cells in rows for cell in cells])
    check_cells(path, values.shape)
    if len({len(cells) for _, cells in rows}) == 1 and len(rows[0][1]) > 1:
        values = values.reshape(len(rows), -1)
    heading = title.rpartition("\n")[2]
    names = headings(uncommented(heading) or heading, delimiter, _WORDS)[0]
    if values.shape[1:] == (len(names),) and all(map(quantity_of, names)):
        raise InputError(
            f'{path}: its columns are {", ".join(names)}; it needs a depth or a time, and the values, as in "depth, vp"'
        )
    words, down = set(re.findall(r"[a-z]+(?![a-z]| ?/)", title.lower())), StoredAxis()
    if values.shape[1:] == (2,) and words & {"time", "twt", "ms"}:
        down = StoredAxis(unit=_title_unit(title, "time", TIMES), quantity="time")
    elif values.shape[1:] == (2,) and words & {"ft", "feet", "km"}:
        down = StoredAxis(unit=_title_unit(title, "depth", LENGTHS) or "perhaps not metres, by its title")
    return Stored(
        values, "text", down=down, velocity_unit=unit_in(title, SPEEDS), velocity_type=velocity_type_in(title)
    )


def text(path: Path, wanted: tuple[str, ...], dataset: str | None) -> Stored:
    with suppress(MissingColumns):
        return _named(path, wanted, dataset)
    return _matrix(path)


def as_table(stored: Stored, options: ModelOptions) -> Stored:
    """Columns with no names: two are depth and velocity. Three may be a lattice of two places, and velocity."""
    values = stored.values
    if stored.is_table or stored.order or options.shape or values.shape[1:] not in ((2,), (3,), (4,)):
        return stored
    down, rises = replace(stored.down, values=values[:, 0]), values[0, 0] < 0.5 * values[0, 1]
    if values.shape[1] == 2:
        is_table = not options.axes and (rises or not options.spacing)
        return replace(stored, values=values[:, 1], down=down, is_table=True) if is_table else stored
    counts = [len(np.unique(column)) for column in values.T[:2]]
    is_lattice = values.shape[1] == 3 and min(counts) > 1 and math.prod(counts) == len(values)
    if is_lattice and options.axes:
        x, z = (values[:, options.axes.index(letter)] for letter in "xz")
        return replace(stored, values=values[:, 2], down=replace(down, values=z), along=StoredAxis(x), is_table=True)
    if is_lattice or rises or not (options.spacing or stored.along.step):
        lattice = '; or set model.axes = "xz" if they are x, depth and velocity, or "zx"' * is_lattice
        raise InputError(f'its columns have no names; head them as in "x (m), depth (m), vp (m/s)"{lattice}')
    return stored
