"""The files of one well, brought to one depth reference."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.core import Well
from gpumva.core.wells import HIGHEST_RIG, averaged
from gpumva.errors import InputError
from gpumva.io.wells.depths import Depths, depths_of
from gpumva.io.wells.keys import FILES, WellTable
from gpumva.io.wells.las import is_las, read_las
from gpumva.io.wells.levels import levels_in
from gpumva.io.wells.references import LEVELS, SAME_LEVEL, depth_column, zero_of
from gpumva.io.wells.sonic import log_in
from gpumva.io.wells.surveys import DeviationSurvey, deviation_survey, implied_rig, is_deviated, survey_in
from gpumva.io.wells.tables import read_well_table
from gpumva.io.wells.well_file import WellFile
from gpumva.runtime.logs import logger

log = logger(__name__)

_WHAT = {
    "checkshots": "the check shots",
    "sonic": "the sonic log",
    "markers": "the markers",
    "deviation": "the deviation survey",
}
_STATEMENTS = {"ground": "GL", "seabed": "water depth", "datum": "SRD"}
_PROFILE_STEP = 50.0  # metres over which a log is averaged to make a start
_WATER = 1500.0  # m/s. It is also the least to which a log's trend is continued upwards


def _read_file(path: Path, kind: str, keys: WellTable) -> WellFile:
    if not is_las(path):
        file = read_well_table(path, _WHAT[kind], kind, keys)
    elif kind in (keys.headings or {}):
        raise InputError(f"{path}: a LAS file names its own curves; remove wells.headings.{kind}")
    else:
        file = read_las(path, _WHAT[kind], keys)
    depth_column(file)  # it raises if there is none
    return file


def _shared_elevations(files: Mapping[str, WellFile], given: float | None) -> dict[str, float]:
    """Those that serve any file that does not state its own. The `given` one is of the level that is left open."""
    shared = {name: elevation for file in files.values() for name, elevation in file.elevations().items()}
    if given is None:
        survey = deviation_survey(files["deviation"], shared) if "deviation" in files else None
        implied = (rig for file in files.values() if (rig := implied_rig(file, survey)) is not None)
        if "rig" not in shared and (rig := next(implied, None)) is not None:
            shared["rig"] = rig
        return shared
    zeros = {kind: zero_of(file, depth_column(file), {"rig": given}).name for kind, file in files.items()}
    names = set(zeros.values()) - {"sea"}
    names = names - shared.keys() or names
    name = names.pop() if len(names) == 1 else "rig"
    for kind, file in files.items():
        stated = file.elevations().get(name, given)
        if (zeros[kind] == name or kind == "deviation") and abs(stated - given) > SAME_LEVEL:
            raise file.fault(
                f"it puts {LEVELS[name]} at an elevation of {stated:.1f} m, but wells.elevation is {given:g}; remove "
                "that key, or correct the file"
            )
    return shared | {name: given}


def _survey(files: Mapping[str, WellFile], shared: Mapping[str, float]) -> DeviationSurvey | None:
    """The deviation survey, or else the longest that another file implies and that the rig's elevation allows."""
    if "deviation" in files:
        return deviation_survey(files["deviation"], shared)

    def is_possible(survey: DeviationSurvey) -> bool:
        return survey.measured_zero.name == "rig" if survey.shortfall is None else survey.shortfall > -SAME_LEVEL

    surveys = [survey for file in files.values() if (survey := survey_in(file, shared)) and is_possible(survey)]
    return max(surveys, key=lambda survey: np.ptp(survey.trajectory.measured), default=None)


def _reference(
    files: Mapping[str, WellFile], depths: Mapping[str, Depths], shared: Mapping[str, float]
) -> float | None:
    """The elevation from which the well's depths will count. None if they all count from one level that has none."""
    unknown = {kind: each.zero for kind, each in depths.items() if each.zero.elevation is None}
    if not unknown:
        return shared.get("rig", next(iter(depths.values())).zero.elevation)
    names = {zero.name for zero in unknown.values()}
    if len(unknown) == len(depths) and len(names) == 1 and names != {"seabed"}:
        return None
    kind = min(unknown, key=lambda kind: unknown[kind].name != "rig")
    remedy = "give its elevation in wells.elevation"
    if files[kind].keys.elevation is not None:
        remedy = f'state it above the numbers, as in "# {_STATEMENTS[unknown[kind].name]}: 100 m"'
    raise files[kind].fault(f"its depths count from {unknown[kind]}, and no file gives that level; {remedy}")


def _track(keys: WellTable, survey: DeviationSurvey | None, reference: float | None) -> np.ndarray:
    """Rows of depth, and of metres east and north of the well's head. None are known if the well is placed by x."""
    if not survey:
        return np.zeros((0, 3))
    stations, zero = survey.trajectory, survey.vertical_zero.elevation
    if keys.map and stations.offsets is not None:
        survey.use()
        depths = stations.vertical + (0 if reference is None or zero is None else reference - zero)
        sinking = np.r_[True, depths[1:] > np.maximum.accumulate(depths)[:-1]]
        return np.c_[depths, stations.offsets.real, stations.offsets.imag][sinking]
    if is_deviated(stations.measured, stations.vertical):
        log.warning(
            "well %s is deviated, by %s, but all of it is tied at one place. Give the place of its deeper part; or "
            "that of its head in wells.map, with azimuths in wells.deviation",
            keys.name,
            survey,
        )
    return np.zeros((0, 3))


def read_well(keys: WellTable, resolve: Callable[[str], Path]) -> Well:
    """`resolve` makes a path of a file's name."""
    place = keys.map or keys.x
    if place is None or (keys.map and keys.x is not None):
        raise InputError(f"well {keys.name}: give its place once, as wells.x along the line or as wells.map")
    files = {kind: _read_file(resolve(name), kind, keys) for kind in FILES if (name := getattr(keys, kind))}
    if not files.keys() - {"deviation"}:
        raise InputError(f"well {keys.name}: it has no data; give it checkshots, a sonic log or markers")
    shared = _shared_elevations(files, keys.elevation)
    survey = _survey(files, shared)
    depths = {kind: depths_of(file, shared, survey) for kind, file in files.items() if kind != "deviation"}
    reference = _reference(files, depths, shared)
    data: dict[str, Any] = {"track": _track(keys, survey, reference)}
    readings, needs_elevation = [], False
    for kind, own in depths.items():
        file, name = files[kind], kind
        if kind == "sonic":
            rows, words = log_in(file, own)
        else:
            name, rows, words = levels_in(file, kind, own, shared)
        if reference is not None and own.zero.elevation is not None:
            rows[:, 0] += reference - own.zero.elevation
        elif own.zero.name != "datum":
            needs_elevation |= own.zero.is_stated or (kind != "sonic" and depth_column(file).quantity == "md")
        data[name] = rows
        readings.append(file.reading(words))
    if survey and "deviation" in files:
        along = survey.trajectory.measured
        words = f"with {len(along)} stations of a deviation survey, down to {along[-1]:.0f} m along the hole"
        readings.append(files["deviation"].reading(words))
    for reading in readings:
        log.info("%s", reading)
    return Well(
        keys.name,
        place,
        **data,
        elevation=reference,
        ground=shared.get("seabed", shared.get("ground")),
        weight=keys.weight,
        hold_out=keys.hold_out,
        needs_elevation=needs_elevation,
        has_own_datum="checkshots" in depths and depths["checkshots"].zero.is_stated,
        readings=tuple(readings),
    )


def sonic_profile(path: Path) -> tuple[np.ndarray, np.ndarray, str]:
    """A sonic log as a start: vertical depths in metres, velocities in m/s, and a sentence on how it was read.

    The depths count from the ground on land and from sea level at sea, as far as the log's header tells. Slowness is
    averaged over 50 m, and above the log's top the velocity follows its trend.
    """
    try:
        file = _read_file(path, "sonic", WellTable(path.stem))
        depths = depths_of(file, {}, None)
        rows, words = log_in(file, depths)
    except InputError as error:  # a model has none of the keys of a well
        cause, _, remedy = str(error).rpartition("; ")
        if "wells." not in remedy:
            raise
        raise InputError(f"{cause}; a start needs a depth and a curve DT or VP, each with its unit") from error
    stated, zero = file.elevations(), depths.zero.elevation
    ground = stated.get("ground", 0.0)
    if zero is not None and (ground > 0 or zero <= HIGHEST_RIG):
        rows[:, 0] -= zero - max(ground, 0)
        words += f". Depth 0 is {LEVELS['ground' if ground > 0 else 'sea']}"
    if len(rows := rows[rows[:, 0] >= 0]) < 2:
        raise file.fault("it lies above sea level, and does not say where the ground is; add EGL to its header")
    depth, slowness = averaged(rows, _PROFILE_STEP).T
    velocity = 1 / slowness
    words += f". It is averaged over {_PROFILE_STEP:g} m"
    floor = max(0, -ground)
    if len(depth) > 1 and depth[0] > floor:
        trend = np.polyval(np.polyfit(depth, velocity, 1), floor)
        top = np.clip(trend, min(_WATER, velocity[0]), velocity[0])
        words += f", and above {depth[0]:.0f} m it falls to {top:.0f} m/s"
        depth, velocity = np.r_[floor, depth], np.r_[top, velocity]
    if 0 < floor <= depth[0]:
        words += f". The top {floor:.0f} m are water"
        depth, velocity = np.r_[0, floor - min(1, floor / 2), depth], np.r_[_WATER, _WATER, velocity]
    return depth, velocity, file.reading(words)
