"""Horizons and velocity picks that a user gives, and the CSV files that hold them."""

import csv
import logging
import math
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpumva.errors import InputError
from gpumva.formats.atomic import replacing
from gpumva.formats.text import read_table
from gpumva.schema import suggestion

log = logging.getLogger(__name__)

_WAVES = ("pp", "ps")


class Pick(NamedTuple):
    """The base of `layer` (from 1, downwards) at `x`, and the layer's own velocity there: vp for "pp", vs for "ps".

    A pick with no velocity only says which reflector is the layer's base. `r` is the residual moveout that
    was measured; it is not read back.
    """

    layer: int
    x: float
    depth: float
    velocity: float | None = None
    wave: str = "pp"
    confidence: float = 1.0
    r: float = 0.0


def _fault(pick: Pick) -> str:
    if not (isinstance(pick.layer, Integral) and pick.layer >= 1):
        return "layer must be a whole number from 1"
    if pick.wave not in _WAVES:
        return 'wave must be "pp" or "ps"'
    if not (math.isfinite(pick.x) and 0 < pick.depth < math.inf):
        return "x must be finite and depth positive, in metres"
    if pick.velocity is not None and not 50 <= pick.velocity <= 10_000:
        return "velocity must be in m/s, from 50 to 10000"
    if pick.velocity is None and pick.wave == "ps":
        return "a ps pick needs a velocity"
    return "" if 0 <= pick.confidence <= 1 else "confidence must lie between 0 and 1"


def checked_picks(picks: Iterable[Pick], name: str = "the picks") -> tuple[Pick, ...]:
    """Those with any confidence, in Python's own numbers."""
    picks = tuple(picks)
    for number, pick in enumerate(picks, 1):
        if fault := _fault(pick):
            raise InputError(f"{name}, pick {number}: {fault}")
    picks = tuple(
        Pick._make(v.item() if isinstance(v, np.generic) else v for v in p) for p in picks if p.confidence > 0
    )
    layers = sorted({pick.layer for pick in picks if pick.wave == "pp"})
    if not layers or layers != list(range(1, len(layers) + 1)) or max(pick.layer for pick in picks) > layers[-1]:
        raise InputError(
            f"{name}: pp picks with a confidence above 0 are there for layers {layers}; every layer from 1 to the "
            "deepest needs one, so renumber them"
        )
    return picks


def read_picks(path: str | Path) -> tuple[Pick, ...]:
    """From a CSV file in which a line names the columns: `layer`, `x`, `depth`, and any other fields of `Pick`."""
    table, picks = read_table(Path(path), "the picks", ("layer", "x", "depth")), []
    places: dict[tuple, Pick] = {}
    for name, unit in zip(table.names, table.units, strict=True):
        if name in Pick._fields and unit not in ("", "m/s" if name == "velocity" else "m"):
            raise InputError(f"{path}: the column {name} is in {unit}; convert it to metres, or to m/s")
        if name and name not in Pick._fields:
            if hint := suggestion(name, set(Pick._fields) - set(table.names)):
                raise InputError(f"{path}: the column {name!r} is unknown{hint}")
            log.warning("%s: the column %r is ignored", path, name)
    for line, row in table.rows:
        cells = {
            name: cell
            for name, cell in zip(table.names, row, strict=True)
            if name in Pick._fields and (cell or name in Pick._fields[:3])
        }
        values: dict[str, Any] = {
            name: cell.lower() if name == "wave" else table.numbers.read(cell, line) for name, cell in cells.items()
        }
        values["layer"] = int(values["layer"]) if values["layer"].is_integer() else values["layer"]
        pick = Pick(**values)
        if fault := _fault(pick):
            raise InputError(f"{path}, line {line}: {fault}")
        if places.setdefault((pick.layer, pick.wave, pick.x), pick).velocity != pick.velocity:
            raise InputError(f'{path}, line {line}: a second {pick.wave} velocity at this place; is its wave "ps"?')
        picks.append(pick)
    return checked_picks(picks, str(path))


def write_picks(path: str | Path, picks: Iterable[Pick]) -> None:
    with replacing(Path(path)) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(Pick._fields)
        writer.writerows([round(value, 4) if isinstance(value, float) else value for value in pick] for pick in picks)
