"""Picks in CSV files."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpumva.config.schema import suggestion
from gpumva.core import Pick
from gpumva.core.picks import checked_picks, pick_fault
from gpumva.errors import InputError
from gpumva.io.atomic import replacing
from gpumva.io.text import read_table
from gpumva.io.units import LENGTHS, SPEEDS, unit_name
from gpumva.runtime.logs import logger
from gpumva.runtime.provenance import with_provenance

log = logger(__name__)

_NAMES = {name: name for name in Pick._fields}
_UNITS = {"x": LENGTHS, "depth": LENGTHS, "velocity": SPEEDS}


@with_provenance
def read_picks(path: str | Path) -> tuple[Pick, ...]:
    """Read horizons or picks.

    Args:
        path: A CSV file whose columns are `layer`, `x`, `depth` and any other fields of `Pick`. They are in metres
            and m/s, unless their headings name other units.
    """
    table, picks = read_table(Path(path), "the picks", ("layer", "x", "depth"), _NAMES), []
    places: dict[tuple, Pick] = {}
    scales = dict.fromkeys(Pick._fields, 1.0)
    for name, unit in zip(table.names, table.units, strict=True):
        if name in Pick._fields and (known_as := unit_name(unit)) != "":
            if known_as not in _UNITS.get(name, ()):
                raise InputError(f"{path}: the column {name} is in {unit}; convert it to metres, or to m/s")
            scales[name] = _UNITS[name][known_as or ""]
        if name and name not in Pick._fields:
            if hint := suggestion(name, set(Pick._fields) - set(table.names)):
                raise InputError(f"{path}: the column {name!r} is unknown{hint}")
            log.warning("%s: the column %r is ignored", path, name)
    for line, row in table.rows:
        known = ((name, cell) for name, cell in zip(table.names, row, strict=True) if name in Pick._fields)
        cells = [(name, cell) for name, cell in known if cell or name in Pick._fields[:3]]
        values: dict[str, Any] = {
            k: cell.lower() if k == "wave" else scales[k] * table.numbers.read(cell, line) for k, cell in cells
        }
        values["layer"] = int(values["layer"]) if values["layer"].is_integer() else values["layer"]
        pick = Pick(**values)
        if fault := pick_fault(pick):
            raise InputError(f"{path}, line {line}: {fault}")
        if places.setdefault((pick.layer, pick.wave, pick.x), pick).velocity != pick.velocity:
            raise InputError(f'{path}, line {line}: a second {pick.wave} velocity at this place; is its wave "ps"?')
        picks.append(pick)
    return checked_picks(picks, str(path))


def write_picks(path: str | Path, picks: Iterable[Pick]) -> None:
    """Write picks as `read_picks` reads them.

    Args:
        path: The CSV file.
        picks: In metres and m/s.
    """
    with replacing(Path(path)) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(Pick._fields)
        writer.writerows([round(value, 4) if isinstance(value, float) else value for value in pick] for pick in picks)
