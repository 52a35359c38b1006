"""The stations of each trace, from a table with named columns."""

import re
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import HEIGHTS, Columns, Placement, of_rows
from gpumva.io.text import Table, read_table
from gpumva.io.units import LENGTHS, unit_name

_POSITIONS = ("source_x", "source_y", "receiver_x", "receiver_y", *HEIGHTS)
_ALIASES = dict(zip(("sx", "sy", "gx", "gy", "selev", "sdepth", "gelev", "gdepth"), _POSITIONS, strict=True))
_ALIASES |= {name: name for name in (*_POSITIONS, "trace")} | {"tracl": "trace"}
_NUMBERS = {"record": ("record", "field_record", "ffid", "fldr"), "channel": ("channel", "chan", "tracf")}

_END = "(?:(?:s|src|sou|source|shot|sp|g|r|rec|rcv|receiver|geophone|group|station|surface|hole|charge)_?)*"
_APPLY = "apply it to the traces or the positions, or remove the column"
# Columns that would change the answer if they were read: their names, the columns that supersede them, and the remedy.
_CONSEQUENTIAL = {
    rf"{_END}(z|ele|elev|elevation|height|alt|altitude|topo)_?{_END}": (
        ("source_elevation", "receiver_elevation"),
        "name it source_elevation or receiver_elevation, or source_depth or receiver_depth if it is positive downwards",
    ),
    rf"{_END}depth_?{_END}": (("source_depth", "receiver_depth"), "name it source_depth or receiver_depth"),
    rf"{_END}(y|north|northing)_?{_END}": (("source_y",), "name it source_y or receiver_y"),
    r"(\w+_)?statics?(_\w+)?|[sgrt]stat|delay|delrt|(time_)?shift|scal(co|el)|(\w+_)?scalar": ((), _APPLY),
    r"kill(ed)?|dead|bad|revers(e|ed)|polarity": ((), _APPLY),
}
_NEUTRAL = r"[-+]?0*[.,]?0*|no?|false|normal"
_FACTORS = ("scalco", "scalel", "scalar", "polarity")  # in which 1 changes nothing either


def _refuse_consequential(path: Path, table: Table, name: str) -> None:
    for pattern, (superseding, remedy) in _CONSEQUENTIAL.items():
        if re.fullmatch(pattern, name) and not (superseding and set(superseding) <= set(table.names)):
            index, neutral = table.names.index(name), _NEUTRAL + (r"|\+?1[.,]?0*" if name.endswith(_FACTORS) else "")
            if not all(re.fullmatch(neutral, cell, re.I) for cell in {cells[index] for _, cells in table.rows}):
                raise InputError(f"{path}: the column {name} is not read, and would change the answer; {remedy}")


def _rows_by_number(table: Table, columns: Columns, seismic: np.ndarray) -> tuple[np.ndarray, list[str]] | None:
    """The row of each trace by its record and channel, if the table has those of all; and the columns that say so."""
    names = [next((name for name in table.names if name in spellings), "") for spellings in _NUMBERS.values()]
    try:
        record, channel = (table.column(name) for name in names)
    except (ValueError, InputError):  # they are missing, or are only labels
        return None
    keys, first = np.unique(record + 1j * channel, return_index=True)
    wanted = columns["record"] + 1j * columns["channel"]
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    if len(keys) < len(record) or (keys[place] != wanted)[seismic].any():
        return None
    return first[place], names


def _rows(path: Path, table: Table, columns: Columns, seismic: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The row of each trace, and the columns that say so."""
    count = len(seismic)
    if "trace" not in table.names and (by_number := _rows_by_number(table, columns, seismic)):
        return by_number
    if len(table.rows) != count:
        raise InputError(f"{path} has {len(table.rows)} rows for {count} traces; data.geometry needs one for each")
    if "trace" not in table.names:
        return np.arange(count), []
    rows = np.argsort(numbers := table.column("trace"))
    if (numbers[rows] != np.arange(1, count + 1)).any():
        raise InputError(f"{path}: the column trace must hold each number from 1 to {count} once; correct it")
    return rows, ["trace"]


def table_placement(path: Path, columns: Columns, seismic: np.ndarray) -> Placement:
    """`columns` are those of the traces' headers.

    The rows are in the order of the traces, unless they have a `trace` that counts from 1, or a record and a channel.
    """
    table, unit = read_table(path, "the geometry", ("source_x", "receiver_x"), _ALIASES), float(columns["unit"][0])
    placed = dict.fromkeys(_POSITIONS, np.zeros(len(table.rows)))
    for name, stated in zip(table.names, table.units, strict=True):
        if name in _POSITIONS:
            if (known := unit_name(stated)) != "" and known not in LENGTHS:
                raise InputError(f"{path}: {name} is in {stated!r}, and must be in m, km or ft; project or convert it")
            placed[name] = table.column(name) * LENGTHS.get(known or "", unit)
    if not all(np.isfinite(values).all() for values in placed.values()):
        raise InputError(f"{path}: a number is too large to be a position; correct it")
    if ("source_y" in table.names) != ("receiver_y" in table.names):
        raise InputError(f"{path}: source_y and receiver_y go together; give both or neither")
    rows, numbering = _rows(path, table, columns, seismic)
    unused = [name for name in table.names if name and name not in (*_POSITIONS, *numbering)]
    for name in unused:
        _refuse_consequential(path, table, name)
    warnings = [f"{path.name}: the columns {unused} are ignored"] if unused else []
    return Placement(of_rows(placed | {"static": np.zeros(len(table.rows))}, rows), str(path), warnings, {}, unit)
