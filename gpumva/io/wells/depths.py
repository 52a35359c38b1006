"""The vertical depths of a file's rows, and the level from which they count."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumva.io.wells.columns import DEPTHS, WAYS, Column
from gpumva.io.wells.trajectory import Trajectory, minimum_curvature, through_places
from gpumva.io.wells.well_file import WellFile, listed

LEVELS = {
    "sea": "sea level",
    "rig": "the rig floor",
    "ground": "the ground",
    "seabed": "the sea floor",
    "datum": "the seismic datum",
}
SAME_LEVEL = 1.0  # metres. The bushing and the floor of one rig are closer than this
_DEVIATED = 0.02  # of its length


class Zero(NamedTuple):
    """The level from which depths count."""

    name: str  # a key of LEVELS
    elevation: float | None  # in metres, if it is known
    is_stated: bool = True  # or else the file is silent, and the rig is presumed

    def __str__(self) -> str:
        if self.name == "sea":
            return LEVELS["sea"]
        if self.elevation is None:
            return LEVELS[self.name] if self.is_stated else "a level that it does not state"
        return f"{LEVELS[self.name] + ', at ' if self.is_stated else ''}an elevation of {self.elevation:.1f} m"


@dataclass(frozen=True, eq=False)
class Survey:
    """A trajectory as a file gives it."""

    trajectory: Trajectory
    measured_zero: Zero
    vertical_zero: Zero
    source: str  # in words


@dataclass(frozen=True, eq=False)
class Depths:
    vertical: np.ndarray  # in metres below `zero`, for each row of the file
    zero: Zero
    measured: np.ndarray | None  # along the hole, if the file has that
    words: str


def is_deviated(measured: np.ndarray, vertical: np.ndarray) -> bool:
    known = np.isfinite(measured + vertical)
    return bool(known.any() and np.ptp(measured[known]) > (1 + _DEVIATED) * np.ptp(vertical[known]))


def _measured_column(file: WellFile) -> Column | None:
    """A plain "depth" is along the hole if an inclination or a vertical depth stands beside it."""
    return file.first("md") or (file.first("depth") if file.first("inclination", "tvd", "elevation") else None)


def _downwards(file: WellFile, column: Column) -> np.ndarray:
    """In metres that grow with the measured depth or the time, whichever sign the file gives them."""
    depths, measured = file.metres(column), _measured_column(file)
    guide = measured if measured and measured is not column else file.first(*WAYS, "image_depth")
    if guide and (known := np.isfinite(depths + guide.values)).sum() > 1:
        along = guide.values[known] * np.sign(np.median(guide.values[known]))
        if trend := np.sum(np.sign(along - np.median(along)) * np.sign(depths[known] - np.median(depths[known]))):
            return depths * np.sign(trend)
    is_elevation = column.quantity == "elevation" or (column.quantity, column.zero) == ("z", "sea")
    return -depths if is_elevation or -np.nanmin(depths) > np.nanmax(depths) else depths


def _zero_name(file: WellFile, column: Column, rig: float | None) -> str:
    """What its heading, its values or the header say; "" if they are silent. `rig` is that floor's elevation."""
    if column.zero:
        return column.zero
    measured = _measured_column(file)
    if column is not measured and not column.fault:
        depths = _downwards(file, column)
        if column.quantity == "z" and np.nansum(depths * column.values) < 0:  # it points up
            return "sea"
        if measured and rig and abs(rig) > 2 * SAME_LEVEL and (known := np.isfinite(depths + measured.values)).any():
            top = np.flatnonzero(known)[depths[known].argmin()]
            if abs(abs(file.metres(measured)[top]) - depths[top] - rig) < SAME_LEVEL:
                return "sea"
    return "" if column is measured and file.header.depth_zero == "datum" else file.header.depth_zero


def depth_column(file: WellFile) -> Column:
    """The best: a vertical depth before a measured one, and one from a known level before others."""
    columns, measured = file.all(*DEPTHS), _measured_column(file)
    if not columns and file.columns[0].quantity in WAYS and file.is_las:
        raise file.fault("its index is time, and it has no curve of depth; export the log against depth")
    if not columns:
        raise file.fault(f"none of {listed([each.heading for each in file.columns])} holds depths; add MD or TVDSS")
    known = {"sea", *file.header.elevations}

    def rank(column: Column) -> tuple[bool, ...]:
        is_along = column is measured or column.quantity == "md"
        return is_along, column.zero != "sea", column.zero not in known, column.zero not in ("", "rig")

    return min(columns, key=rank)


def zero_name(file: WellFile, rig: float | None) -> str:
    """The key of LEVELS from which the file's best depths count."""
    return _zero_name(file, depth_column(file), file.elevations().get("rig", rig)) or "rig"


def implied_rig(file: WellFile) -> float | None:
    """The elevation of the rig floor, from vertical depths below both it and the sea."""
    columns = {each.zero or file.header.depth_zero or "rig": each for each in file.all("elevation", "tvd")}
    if not {"rig", "sea"} <= columns.keys():
        return None
    heights = _downwards(file, columns["rig"]) - _downwards(file, columns["sea"])
    heights = heights[np.isfinite(heights)]
    return float(np.median(heights)) if len(heights) and np.ptp(heights) < SAME_LEVEL < abs(heights[0]) else None


def _zero(file: WellFile, column: Column, shared: Mapping[str, float]) -> Zero:
    own = file.elevations()
    elevations = {**shared, **own}
    name = _zero_name(file, column, elevations.get("rig"))
    return Zero(name or "rig", elevations.get(name or "rig"), bool(name) or "rig" in own)


def _radians(file: WellFile, column: Column, most: float) -> np.ndarray:
    angles = file.use(column) if column.unit.lower().startswith("rad") else np.radians(file.use(column))
    if (wrong := np.abs(angles) > np.radians(most)).any():
        value, line = column.values[wrong][0], file.lines[wrong][0]
        raise file.fault(f"on line {line}, {column.heading} is {value:g}, which is over {most:g} degrees; correct it")
    return angles


def _stations(*columns: np.ndarray) -> list[np.ndarray]:
    """The rows that have all values, once for each value of the first column, and in its order."""
    known = np.flatnonzero(np.isfinite(sum(columns)))
    rows = known[np.unique(columns[0][known], return_index=True)[1]]
    return [column[rows] for column in columns]


def survey_in(file: WellFile, shared: Mapping[str, float], is_deviation: bool = False) -> Survey | None:
    """From measured depths with either vertical ones or inclinations.

    `shared` are the elevations that the well's other files and its keys give. Only a deviation survey surely begins at
    the well's head, so only its coordinates are used.
    """
    if not (along := _measured_column(file)) or (along.fault and not is_deviation):
        return None
    best, inclination, azimuth = depth_column(file), file.first("inclination"), file.first("azimuth")
    measured, zero, trajectory = _downwards(file, along), _zero(file, along, shared), None
    if inclination:
        angles = [_radians(file, inclination, 180)]
        if azimuth:  # which is often blank where the hole is vertical
            angles.append(np.nan_to_num(_radians(file, azimuth, 360)))
        if len((stations := _stations(measured, *angles))[0]):
            trajectory = minimum_curvature(stations[0], stations[1], stations[2] if azimuth else None)
    if best.quantity == "md" or best is along:
        return Survey(trajectory, zero, zero, f"the inclinations in {file.path.name}") if trajectory else None
    east, north = file.first("east"), file.first("north")
    vertical = _downwards(file, best)
    if is_deviation and east and north and not (trajectory and azimuth):
        stations = _stations(measured, vertical, file.use(east) + 1j * file.use(north))
        found = through_places(*stations)
    else:
        stations, offsets = _stations(measured, vertical), None
        if trajectory and trajectory.offsets is not None:
            offsets = np.interp(stations[0], trajectory.measured, trajectory.offsets)
        found = Trajectory(stations[0], stations[1], offsets)
    if is_deviation:
        file.use(best)
    source = f"{along.heading} and {best.heading} in {file.path.name}"
    return Survey(found, zero, _zero(file, best, shared), source) if len(found.measured) else None


def deviation_survey(file: WellFile, shared: Mapping[str, float]) -> Survey:
    along = _measured_column(file)
    if not along or not (survey := survey_in(file, shared, is_deviation=True)):
        raise file.fault("a deviation survey needs a measured depth, and an inclination or a vertical depth; add them")
    file.use(along)
    steps = np.abs(np.diff(survey.trajectory.vertical)) - 1.01 * np.diff(survey.trajectory.measured)
    if (steps > SAME_LEVEL).any():
        raise file.fault(f"by {survey.source}, the hole sinks further than it is long; check their names and units")
    return survey


def depths_of(file: WellFile, shared: Mapping[str, float], survey: Survey | None) -> Depths:
    """The well's `survey` turns measured depths into vertical ones, unless the file has its own."""
    column, along = depth_column(file), _measured_column(file)
    file.use(column)
    depths, zero = _downwards(file, column), _zero(file, column, shared)
    words = f"{column.heading} in {file.length_unit(column)}"
    if np.nansum(depths * column.values) < 0:
        words += ", negative downwards"
    if column is not along and column.quantity != "md":
        trajectory = survey and survey.trajectory
        if (
            column.quantity == "depth"
            and not along
            and trajectory
            and is_deviated(trajectory.measured, trajectory.vertical)
        ):
            raise file.fault(
                f"the well is deviated, and {column.heading} may be measured or vertical; name it MD or TVD"
            )
        return Depths(depths, zero, _downwards(file, along) if along else None, f"{words}, below {zero}")
    if not (survey := survey_in(file, shared) or survey):
        return Depths(depths, zero, depths, f"{words}, taken as vertical, below {zero}")
    start = survey.measured_zero
    if zero.elevation is not None and start.elevation is not None:
        depths = depths + (start.elevation - zero.elevation)
    elif zero.name != start.name:
        raise file.fault(f"its depths count from {zero}, and {survey.source} from {start}; set wells.elevation")
    zero = zero if start.elevation is None and survey.vertical_zero == start else survey.vertical_zero
    words += f", made vertical by {survey.source}, below {zero}"
    return Depths(survey.trajectory.vertical_at(depths), zero, depths, words)
