"""A deviation survey: from its own file, or from any other that has measured and vertical depths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpumva.io.wells.columns import Column
from gpumva.io.wells.references import (
    SAME_LEVEL,
    Zero,
    depth_column,
    downwards,
    is_along_hole,
    measured_column,
    zero_in_header,
    zero_of,
)
from gpumva.io.wells.trajectory import Trajectory, minimum_curvature, through_places
from gpumva.io.wells.well_file import WellFile

_SURVEYS_DIFFER = 5.0  # metres, by which two reckonings of a vertical depth may disagree
_DEVIATED = 0.02  # of its length


def is_deviated(measured: np.ndarray, vertical: np.ndarray) -> bool:
    known = np.isfinite(measured + vertical)
    return bool(known.any() and np.ptp(measured[known]) > (1 + _DEVIATED) * np.ptp(vertical[known]))


@dataclass(frozen=True, eq=False)
class DeviationSurvey:
    """A trajectory as a file gives it."""

    trajectory: Trajectory
    measured_zero: Zero
    vertical_zero: Zero
    file: WellFile
    columns: tuple[Column, ...]  # those that it comes from

    def __str__(self) -> str:
        return f"{', '.join(column.heading for column in self.columns)} in {self.file.path.name}"

    @property
    def shortfall(self) -> float | None:
        """The metres by which its first station is less deep than the hole is long. None if a level is not known."""
        start, zero = self.measured_zero, self.vertical_zero
        lead = float(self.trajectory.measured[0] - self.trajectory.vertical[0])
        if start.elevation is None or zero.elevation is None:
            return lead if start.name == zero.name else None
        return lead - start.elevation + zero.elevation

    def reaches_up_to(self, measured: float) -> bool:
        """Whether it tells the vertical depth there. Above its first station, the hole must have been vertical."""
        stations = self.trajectory
        if measured > stations.measured[0] - _SURVEYS_DIFFER:
            return True
        if self.shortfall is None:
            return not is_deviated(stations.measured[:2], stations.vertical[:2])
        return self.shortfall < _SURVEYS_DIFFER

    def use(self) -> Trajectory:
        self.file.used += self.columns
        return self.trajectory


def _radians(file: WellFile, column: Column, most: float) -> np.ndarray:
    if column.fault:
        raise column.fault
    angles = column.values if column.unit.lower().startswith("rad") else np.radians(column.values)
    if (wrong := np.abs(angles) > np.radians(most)).any():
        value, line = column.values[wrong][0], file.lines[wrong][0]
        raise file.fault(f"on line {line}, {column.heading} is {value:g}, which is over {most:g} degrees; correct it")
    return angles


def _stations(*columns: np.ndarray) -> list[np.ndarray]:
    """The rows that have all values, once for each value of the first column, and in its order."""
    known = np.flatnonzero(np.isfinite(sum(columns)))
    rows = known[np.unique(columns[0][known], return_index=True)[1]]
    return [column[rows] for column in columns]


def _by_angles(file: WellFile, measured: np.ndarray) -> tuple[Trajectory | None, tuple[Column, ...]]:
    """With the columns that it comes from."""
    if not (inclination := file.first("inclination")):
        return None, ()
    azimuth = file.first("azimuth")  # which is often blank where the hole is vertical
    bearings = np.nan_to_num(_radians(file, azimuth, 360)) if azimuth else np.zeros(len(measured))
    along, angles, bearings = _stations(measured, _radians(file, inclination, 180), bearings)
    if not len(along):
        return None, ()
    trajectory = minimum_curvature(along, angles, bearings)
    return (trajectory, (inclination, azimuth)) if azimuth else (replace(trajectory, offsets=None), (inclination,))


def survey_in(file: WellFile, shared: Mapping[str, float], is_deviation: bool = False) -> DeviationSurvey | None:
    """From measured depths with either vertical ones or inclinations.

    `shared` are the elevations that the well's other files and its keys give. Only a deviation survey surely begins at
    the well's head, so only its coordinates are used.
    """
    if not (along := measured_column(file)) or along.fault:
        return None
    best, measured, zero = depth_column(file), downwards(file, along), zero_of(file, along, shared)
    angled, angles = _by_angles(file, measured)
    if is_along_hole(file, best):
        return DeviationSurvey(angled, zero, zero, file, (along, *angles)) if angled else None
    vertical, east, north = downwards(file, best), file.first("east"), file.first("north")
    if not len((stations := _stations(measured, vertical))[0]):
        return None
    trajectory, columns = Trajectory(stations[0], stations[1]), [along, best]
    if angled and angled.offsets is not None:
        trajectory = replace(trajectory, offsets=np.interp(stations[0], angled.measured, angled.offsets))
        columns += angles
    elif is_deviation and east and north:
        stations = _stations(measured, vertical, file.use(east) + 1j * file.use(north))
        trajectory = through_places(*stations) if len(stations[0]) else trajectory
    return DeviationSurvey(trajectory, zero, zero_of(file, best, shared), file, tuple(columns))


def deviation_survey(file: WellFile, shared: Mapping[str, float]) -> DeviationSurvey:
    if along := measured_column(file):
        file.use(along)
    if not (survey := survey_in(file, shared, is_deviation=True)):
        raise file.fault("a deviation survey needs a measured depth, and an inclination or a vertical depth; add them")
    stations = survey.use()
    if (np.abs(np.diff(stations.vertical)) > 1.01 * np.diff(stations.measured) + SAME_LEVEL).any():
        raise file.fault(f"by {survey}, the hole sinks further than it is long; check their names and units")
    return survey


def implied_rig(file: WellFile, survey: DeviationSurvey | None) -> float | None:
    """The elevation of the rig floor, if the file's levels are known below both that and the sea."""
    columns = {
        each.zero or zero_in_header(file, each) or "rig": each
        for each in file.all("elevation", "tvd")
        if not each.fault
    }
    if (best := depth_column(file)).zero != "sea" and "sea" not in columns:
        return None
    below_sea, along = downwards(file, columns.get("sea", best)), measured_column(file)
    if "rig" in columns:
        heights = downwards(file, columns["rig"]) - below_sea
    elif survey and survey.vertical_zero.name == "rig" and along and not along.fault and along.zero in ("", "rig"):
        heights = survey.trajectory.vertical_at(downwards(file, along)) - below_sea
    else:
        return None
    heights = heights[np.isfinite(heights)]
    if not len(heights) or np.ptp(heights) > _SURVEYS_DIFFER or abs(height := float(np.median(heights))) < SAME_LEVEL:
        return None
    return height
