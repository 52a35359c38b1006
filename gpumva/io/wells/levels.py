"""Check shots and markers: levels in a well, each with a time or with its depth in an image."""

from collections.abc import Mapping

import numpy as np

from gpumva.io.text import listed
from gpumva.io.units import TIMES
from gpumva.io.wells.columns import WAYS, Column
from gpumva.io.wells.depths import Depths
from gpumva.io.wells.well_file import WellFile

_LONGEST = 15.0  # seconds. Times that state no unit and go beyond this are in ms
_SCATTER = 0.01, 0.01  # by which a one-way time may be less than one above it: in seconds, and as a share of it


def _refuse_uncorrected(file: WellFile, column: Column, way: str) -> None:
    """A column of offsets or of shifts says that the times may not yet be vertical ones from the datum."""
    doubts = file.all("shift", "offset") if way == "one-way" else file.all("shift")
    if (doubt := next((each for each in doubts if np.nansum(np.abs(each.values))), None)) and not column.is_corrected:
        raise file.fault(
            f"its column {doubt.heading} would change the times, and is not applied; give vertical times from the "
            f'datum, under a heading such as "corrected {"OWT" if way == "one-way" else "TWT"}"'
        )


def _one_way_times(file: WellFile, column: Column) -> tuple[np.ndarray, str]:
    """In seconds; and how they were read."""
    values = file.use(column)
    if not (way := file.agreed(WAYS[column.quantity] or WAYS.get(file.header.way, ""), "times")):
        raise file.fault('its times may be either; set wells.times = "one-way" or "two-way"')
    _refuse_uncorrected(file, column, way)
    unit = file.time_unit(column) or ("s" if np.nanmax(np.abs(values)) < _LONGEST else "ms")
    times, words = values * (TIMES[unit] / (1 if way == "one-way" else 2)), f"{way} time in {unit}"
    return (-times, f"{words}, negative downwards") if np.nanmedian(values) < 0 else (times, words)


def _check_order(file: WellFile, rows: np.ndarray, lines: np.ndarray) -> None:
    order = np.argsort(rows[:, 0], kind="stable")
    times = rows[order, 1]
    early = np.maximum.accumulate(times) - times > _SCATTER[0] + _SCATTER[1] * np.abs(times)
    if early.any():
        at = early.argmax()
        raise file.fault(
            f"the level on line {lines[order[at]]} is deeper than that on line {lines[order[times[:at].argmax()]]}, "
            "but earlier; correct them, or if it holds several wells, name them in a column headed well"
        )


def levels_in(file: WellFile, kind: str, depths: Depths, shared: Mapping[str, float]) -> tuple[str, np.ndarray, str]:
    """The field of `Well` that they belong in, its rows, and the reading. `kind` is the key that names the file.

    If the datum of the times is known, the rows begin with a level of no time there.
    """
    times = sorted(file.all(*WAYS), key=lambda each: (not each.is_corrected, each.quantity == "time"))
    if times:
        column, (values, words) = times[0], _one_way_times(file, times[0])
    elif kind == "markers" and (image := file.first("image_depth")):
        file.use(column := image)
        values, words = np.abs(file.metres(image)), f"depth in the image in {file.length_unit(image)}"
    else:
        raise file.fault(f"none of {listed([each.heading for each in file.columns])} holds times; add OWT or TWT")
    known = np.isfinite(depths.vertical + values)
    if not known.any():
        raise file.fault(f"no row has both a depth and {column.heading}; add some levels")
    rows = np.c_[depths.vertical, values][known]
    reading = f"with {known.sum()} levels of {depths.words}; and {column.heading} as {words}"
    if not known.all():
        reading += f". Rows that lack either are left out: {(~known).sum()}, from line {file.lines[~known][0]}"
    if not times:
        return "image_markers", rows, reading
    _check_order(file, rows, file.lines[known])
    datum = {**shared, **file.elevations()}.get(column.zero or file.header.zeros.get("time", "datum"))
    if datum is not None and depths.zero.elevation is not None and rows[:, 1].min() > 0:
        rows = np.r_[[(depths.zero.elevation - datum, 0.0)], rows]
    return kind, rows * (1, 2 if kind == "markers" else 1), reading
