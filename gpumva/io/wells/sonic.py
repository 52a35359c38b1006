"""A sonic log: its slownesses, without the samples that are not those of the rock."""

import numpy as np

from gpumva.io.text import listed
from gpumva.io.units import SLOWNESSES, SPEEDS, unit_name
from gpumva.io.wells.columns import NULLS, SONICS, Column
from gpumva.io.wells.depths import Depths
from gpumva.io.wells.well_file import WellFile

_SLOWEST, _FASTEST = 250.0, 9000.0  # m/s, of any rock
_WATER = 1450.0, 1550.0  # m/s
_STEEL, _ABOUT_STEEL = 57 * SLOWNESSES["us/ft"], 2 * SLOWNESSES["us/ft"]
_STRETCH = 10.0  # metres. No rock is as even over this as casing is
_STEEPEST = 60.0  # degrees. Beyond this a log measures the velocity along the beds


def _sonic_column(file: WellFile) -> Column:
    names = [file.keys.curve.upper()] if file.keys.curve else SONICS
    if column := next((each for name in names for each in file.all("sonic") if each.heading.upper() == name), None):
        return column
    if not file.keys.curve and len(described := file.all("sonic")) == 1:
        return described[0]
    if empty := [each.heading for each in file.columns if each.heading.upper() in names]:
        raise file.fault(f"its curve {empty[0]} is empty; name another in wells.curve")
    raise file.fault(f"its curves are {listed([each.heading for each in file.columns])}; name the sonic in wells.curve")


def _slownesses(file: WellFile, column: Column) -> tuple[np.ndarray, str]:
    """In s/m, for each row; and the file's unit."""
    values, unit = file.use(column), unit_name(column.unit) or ""
    if unit not in SPEEDS | SLOWNESSES:
        example = f"{column.heading}.US/F" if file.is_las else f"{column.heading} (us/ft)"
        raise file.fault(f"the unit of {column.heading} is {column.unit!r}; state a known one, as in {example}")
    values = np.where((values > 0) & ~np.isin(-values, NULLS), values, np.nan)
    return (values * SLOWNESSES[unit] if unit in SLOWNESSES else 1 / (values * SPEEDS[unit])), unit


def _casing(depths: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """The samples within any stretch that nearly all reads as steel."""
    steel = np.r_[0, np.cumsum(np.abs(slowness - _STEEL) < _ABOUT_STEEL)]
    first = np.flatnonzero(np.diff(steel))
    last = np.searchsorted(depths, depths[first] + _STRETCH)
    first, last = first[last < len(depths)], last[last < len(depths)] + 1
    cased = (steel[last] - steel[first] >= 0.8 * (last - first)) & (steel[last] > steel[last - 1])
    opened, closed = (np.bincount(ends[cased], minlength=len(steel)) for ends in (first, last))
    return np.cumsum(opened - closed)[:-1] > 0


def _padding(depths: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """A constant stretch at either end of a log that varies elsewhere. One of water is kept."""
    changes, padding = np.flatnonzero(np.diff(slowness)), np.zeros(len(depths), bool)
    if len(changes) > 2 and len(changes) > (changes[-1] - changes[0]) / 2:
        for end in (slice(changes[0] + 1), slice(changes[-1] + 1, None)):
            padding[end] = np.ptp(depths[end]) >= _STRETCH and not _WATER[0] < 1 / slowness[end][0] < _WATER[1]
    return padding


def _steep(depths: np.ndarray, measured: np.ndarray) -> np.ndarray:
    ends = (measured - _STRETCH).clip(measured[0]), (measured + _STRETCH).clip(max=measured[-1])
    top, base = (np.interp(end, measured, depths) for end in ends)
    return base - top < np.cos(np.radians(_STEEPEST + 0.1)) * (ends[1] - ends[0])


def log_in(file: WellFile, depths: Depths) -> tuple[np.ndarray, str]:
    """Rows of vertical depth and slowness, down the hole; and the reading."""
    column = _sonic_column(file)
    slowness, unit = _slownesses(file, column)
    along = depths.measured
    rows = np.flatnonzero(np.isfinite(depths.vertical + slowness))
    if len(rows) < 2:
        raise file.fault(f"its curve {column.heading} is empty; name another in wells.curve")
    if not _SLOWEST <= (speed := 1 / np.median(slowness[rows])) <= _FASTEST:
        raise file.fault(
            f"by {column.heading} in {unit} the velocity is {speed:.3g} m/s, which no rock has; check that unit"
        )
    nulls = np.count_nonzero(np.isfinite(column.values) & np.isnan(slowness))
    rows, notes = rows[np.argsort(along[rows], kind="stable")], [f"{nulls} undeclared nulls"] if nulls else []
    tests = {
        "that no rock has": lambda: (slowness[rows] * _SLOWEST > 1) | (slowness[rows] * _FASTEST < 1),
        "that read like casing, at 57 us/ft": lambda: _casing(along[rows], slowness[rows]),
        "that are constant, at its ends": lambda: _padding(along[rows], slowness[rows]),
        f"where the hole leans by over {_STEEPEST:g} degrees": lambda: _steep(depths.vertical[rows], along[rows]),
    }
    for words, test in tests.items():
        if (wrong := test()).any():
            span = along[rows[wrong]]
            notes.append(f"{wrong.sum()} samples {words}, from {span[0]:.0f} to {span[-1]:.0f} m")
        if len(rows := rows[~wrong]) < 2:
            raise file.fault(
                f"{column.heading} has little but {notes[-1]}; name another in wells.curve, or remove the log"
            )
    reading = f"with {len(rows)} samples of {depths.words}; and {column.heading} in {unit}"
    if notes:
        reading += f". Left out: {'; '.join(notes)}"
    return np.c_[depths.vertical[rows], slowness[rows]], reading
