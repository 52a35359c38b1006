"""A source signature as a table of time and amplitude."""

from pathlib import Path

from gpumva.errors import InputError
from gpumva.io.text import read_table

_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3}


def read_signature(path: Path) -> list[list[float]]:
    """Rows of [seconds, amplitude]."""
    table = read_table(path, "the signature", ("time", "amplitude"), {"t": "time", "pressure": "amplitude"})
    time, amplitude = table.names.index("time"), table.names.index("amplitude")
    if table.units[time] not in _SECONDS:
        raise InputError(f"{path}: the unit of time is {table.units[time]!r}; name the column time (s) or time (ms)")
    scale, read = _SECONDS[table.units[time]], table.numbers.read
    return [[scale * read(cells[time], line), read(cells[amplitude], line)] for line, cells in table.rows]
