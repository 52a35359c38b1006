"""A [[wells]] table, and its files: check shots and markers as text, and sonic logs as LAS."""

import io
from collections.abc import Callable
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.core import Well
from gpumva.core.logs import logger
from gpumva.core.schema import choice, flag, key, number, positive, row, text
from gpumva.errors import InputError
from gpumva.io.text import MOST_TABLE_BYTES, Table, read_table, read_text
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, TIMES, unit_name

log = logger(__name__)

_DEPTHS = ("tvdss", "tvd", "depth", "z", "dept", "md")  # the vertical ones first
_WAYS = {"owt": "one-way", "one_way_time": "one-way", "twt": "two-way", "two_way_time": "two-way", "time": "", "t": ""}
_SONICS = ("DTCO", "DTC", "DTP", "DT", "DT4P", "AC", "SONIC", "VP", "VEL")
_LONGEST = 15.0  # seconds. Times that state no unit and go beyond this are in ms
_NULLS = (-999.25, -999.0, -9999.0)
_DEVIATED = 0.02  # of its length


@dataclass(frozen=True)
class WellTable:
    name: Any = key(text, MISSING)
    x: Any = key(number())
    map: Any = key(row("[x, y] in metres", number(), number()))
    checkshots: Any = key(text)
    sonic: Any = key(text)
    markers: Any = key(text)
    times: Any = key(choice("one-way", "two-way"))
    time_units: Any = key(choice("s", "ms"))
    length_units: Any = key(choice("m", "ft"))
    curve: Any = key(text)
    elevation: Any = key(number())
    weight: float = key(positive, 1.0)
    hold_out: bool = key(flag, False)


def _agreed(path: Path, stated: str | None, given: str | None, word: str) -> str:
    """A key holds for all the files of its well, so it may have been meant for another."""
    if stated and given and stated != given:
        raise InputError(
            f'{path}: it states {stated}, but wells.{word} is "{given}"; state the right one in each file of this '
            "well, and remove the key"
        )
    return given or stated or ""


def _unit(path: Path, what: str, stated: str, units: dict[str, float], given: str | None, word: str) -> str:
    """The user's, or else the file's; "" if neither names one."""
    if not given and unit_name(stated) not in ("", *units):
        raise InputError(f"{path}: the unit of its {what} is {stated!r}, which does not suit them; set wells.{word}")
    return _agreed(path, name if (name := unit_name(stated)) in units else None, given, word)


def _check_vertical(path: Path, depths: dict[str, np.ndarray]) -> None:
    vertical, along = next(iter(depths.values())), depths.get("md", depths.get("dept"))
    if along is not None and np.ptp(along) > (1 + _DEVIATED) * np.ptp(vertical):
        log.warning("%s: the well is deviated, and is taken to be vertical; give the place of its deeper part", path)


def _column(table: Table, name: str) -> tuple[np.ndarray, str]:
    return table.column(name), table.units[table.names.index(name)]


def _levels(path: Path, keys: WellTable, others: tuple[str, ...]) -> tuple[np.ndarray, str, str]:
    """Rows of depth and of one-way time or another depth; the name of that second column; and the reading."""
    table = read_table(path, "the well's table", [" or ".join(_DEPTHS), " or ".join(others)])
    depths = {name: table.column(name) for name in _DEPTHS if name in table.names}
    down, name = next(iter(depths)), next(name for name in others if name in table.names)
    (depth, depth_unit), (values, unit) = _column(table, down), _column(table, name)
    if not (known := ~np.isin(depth, _NULLS) & ~np.isin(values, _NULLS)).any():
        raise InputError(f"{path}: it holds no levels; add some rows")
    _check_vertical(path, {word: column[known] for word, column in depths.items()})
    if down == "tvdss" and keys.elevation:
        raise InputError(f"{path}: its depths count from sea level; set wells.elevation = 0")
    length = _unit(path, "depths", depth_unit, LENGTHS, keys.length_units, "length_units") or "m"
    if name in _WAYS:
        if not (ways := _agreed(path, _WAYS[name], keys.times, "times")):
            raise InputError(f'{path}: its times may be either; set wells.times = "one-way" or "two-way"')
        unit = _unit(path, "times", unit, TIMES, keys.time_units, "time_units")
        unit = unit or ("s" if values[known].max() < _LONGEST else "ms")
        scale, meaning = TIMES[unit] / (1 if ways == "one-way" else 2), f"{ways} time in {unit}"
    else:
        unit = _unit(path, "depths", unit, LENGTHS, keys.length_units, "length_units") or length
        scale, meaning = LENGTHS[unit], f"depth in the image in {unit}"
    reading = f"{path}: read as {known.sum()} levels of {down} in {length}, and {meaning}"
    return np.c_[depth * LENGTHS[length], values * scale][known], name, reading


def _sonic(path: Path, keys: WellTable) -> tuple[np.ndarray, str]:
    import lasio  # slow to import

    content = read_text(path, "the sonic log", MOST_TABLE_BYTES)
    try:
        las = lasio.read(io.StringIO(content))  # a bare string might be taken for an address
        curves = {curve.mnemonic.upper(): curve for curve in las.curves}
        index = las.curves[0]
    except Exception as error:  # lasio has many errors for a damaged file
        raise InputError(f"{path}: not a LAS file ({str(error)[-200:]}); export the log as LAS 2.0") from error
    name = next((name for name in ((keys.curve.upper(),) if keys.curve else _SONICS) if name in curves), None)
    if name is None:
        raise InputError(f"{path}: its curves are {list(curves)}; name the sonic in wells.curve")
    down = curves.get("TVD", index)
    length = _unit(path, "depths", down.unit, LENGTHS, keys.length_units, "length_units")
    if not length or (unit := unit_name(curves[name].unit)) not in SPEEDS | SLOWNESSES:
        raise InputError(
            f"{path}: its depths are in {down.unit!r} and {name} is in {curves[name].unit!r}; state both units in its "
            "~Curve section, as in DEPT.M and DT.US/F"
        )
    try:
        depth, along, values = (np.asarray(curve.data, np.float64) for curve in (down, index, curves[name]))
    except ValueError as error:
        raise InputError(f"{path}: its depths or its {name} are not all numbers ({error}); correct them") from error
    if (known := np.isfinite(depth + values) & (values > 0)).sum() < 2:
        raise InputError(f"{path}: its curve {name} is empty; name another in wells.curve")
    _check_vertical(path, {"tvd": depth[known], "md": along[known]})
    slowness = values[known] * SLOWNESSES[unit] if unit in SLOWNESSES else 1 / (values[known] * SPEEDS[unit or ""])
    reading = f"{path}: read as a log of {known.sum()} samples, with {down.mnemonic} in {length} and {name} in {unit}"
    return np.c_[depth[known] * LENGTHS[length], slowness], reading


def read_well(keys: WellTable, resolve: Callable[[str], Path]) -> Well:
    """`resolve` makes a path of a file's name."""
    if (keys.x is None) == (keys.map is None):
        raise InputError(f"well {keys.name}: give its place once, as wells.x along the line or as wells.map")
    data: dict[str, Any] = {}
    readings = {}
    if keys.checkshots:
        data["checkshots"], _, readings["checkshots"] = _levels(resolve(keys.checkshots), keys, tuple(_WAYS))
    if keys.sonic:
        data["sonic"], readings["sonic"] = _sonic(resolve(keys.sonic), keys)
    if keys.markers:
        rows, name, readings["markers"] = _levels(resolve(keys.markers), keys, (*_WAYS, "image_depth"))
        data |= {"markers": rows * (1, 2)} if name in _WAYS else {"image_markers": rows}
    for reading in readings.values():
        log.info("%s", reading)
    data |= {word: getattr(keys, word) for word in ("elevation", "weight", "hold_out")}
    return Well(keys.name, keys.map or keys.x, **data, readings=tuple(readings.values()))
