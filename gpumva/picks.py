"""Horizons and velocity picks that a user gives, and the CSV files that hold them."""

import csv
import math
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.errors import InputError
from gpumva.formats.atomic import replacing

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
    """From a CSV file whose first line names the columns: `layer`, `x`, `depth`, and any other fields of `Pick`."""
    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: cannot read the picks ({error}); give a CSV file in UTF-8") from error
    numbered = [
        (n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;") and not line.lstrip().startswith("#")
    ]
    delimiter = max(",;\t", key=numbered[0][1].count) if numbered else ","
    try:
        header, *rows = [
            [cell.strip().lower() for cell in next(csv.reader([line], delimiter=delimiter))] for _, line in numbered
        ] or [[]]
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error})") from error
    if not {"layer", "x", "depth"} <= set(header) <= set(Pick._fields) or len(set(header)) < len(header):
        raise InputError(
            f"{path}: the first line names the columns {header}; it needs layer, x and depth, and may add "
            "velocity, wave, confidence and r, each once"
        )
    picks = []
    for (number, _), row in zip(numbered[1:], rows, strict=True):
        if len(row) != len(header):
            raise InputError(f"{path}, line {number}: {len(row)} values for {len(header)} columns")
        kinds = {"layer": int, "wave": str}
        try:
            pick = Pick(**{name: kinds.get(name, float)(cell) for name, cell in zip(header, row, strict=True) if cell})
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}, line {number}: a value is missing or not a number ({error})") from error
        if fault := _fault(pick):
            raise InputError(f"{path}, line {number}: {fault}")
        picks.append(pick)
    return checked_picks(picks, str(path))


def write_picks(path: str | Path, picks: Iterable[Pick]) -> None:
    with replacing(Path(path)) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(Pick._fields)
        writer.writerows([round(value, 4) if isinstance(value, float) else value for value in pick] for pick in picks)
