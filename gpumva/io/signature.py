"""A source signature as a table of time and amplitude."""

from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import read_table
from gpumva.io.units import TIMES, unit_name
from gpumva.runtime.logs import logger

log = logger(__name__)


def read_signature(path: Path) -> list[list[float]]:
    """Rows of [seconds, amplitude]."""
    table = read_table(path, "the signature", ("time", "amplitude"), {"t": "time", "pressure": "amplitude"})
    stated = table.units[table.names.index("time")]
    if (unit := unit_name(stated or "s")) not in TIMES:
        raise InputError(f"{path}: the unit of time is {stated!r}; name the column time (s) or time (ms)")
    if unused := [name for name in table.names if name not in ("", "time", "amplitude")]:
        log.warning("%s: the columns %s are ignored", path, unused)
    return np.c_[TIMES[unit or "s"] * table.column("time"), table.column("amplitude")].tolist()
