"""What data files hold, what looks wrong with them, and a config that suits them."""

import json
import re
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from gpumva.core import Axis, Model, Profile, Survey, Well, typical_spacing
from gpumva.core.first_arrivals import direct_velocity, sampled
from gpumva.core.plausibility import misfits
from gpumva.core.resampling import delayed
from gpumva.errors import InputError
from gpumva.io.geometry import Geometry
from gpumva.io.options import DataOptions
from gpumva.io.prestack import Paths, Recording, data_options, read_recording, read_samples, sound_blocks
from gpumva.methods import METHODS
from gpumva.processing.common.editing import default_datum, live_traces
from gpumva.processing.common.preprocessing import signal_band
from gpumva.processing.common.stacking import first_stacking_velocity

Start = Callable[[Survey], Model | Profile | None]
"""Reads the model that goes with a survey, if there is one."""
Wells = Callable[[], Iterable[Well]]
"""Reads the wells that go with it."""

_GEOMETRY_KEYS = ("shots", "offset_min", "offset_max", "x_min", "x_max", "shot_spacing", "receiver_spacing")
_REMEDIES = {
    "interval": "0.004  # seconds",
    "start": "0.0  # seconds",
    "cdp_spacing": "12.5  # metres",
    "coordinate_scale": "0.01  # multiplies the coordinates, in place of their scalar",
    "headers": "{ source_x = 181, receiver_x = 185 }  # first bytes",
    "axes": '["offset", "shot"]  # what axes 2 and 3 are',
    "units": '"metres"',
    "geometry": '"geometry.csv"  # source_x and receiver_x, a row for each trace',
}

_WELL_DATA = {"checkshots": "check shots", "sonic": "sonic samples", "markers": "markers", "image_markers": "markers"}
_OUTPUT = ("[output]", 'directory = "out"')


def _scan(recording: Recording, warnings: list[str]) -> tuple[int, np.ndarray, list[np.ndarray]]:
    """How many traces are all zero; and the numbers and samples of a few. It adds to the `warnings`."""
    at, zero, rows = recording.geometry, 0, []
    places = [] if isinstance(at, str) else [at.sources[:, 0], at.receivers[:, 0]]
    ends = [find(x) for x in places for find in (np.argmin, np.argmax)]
    chosen = np.union1d(sampled(len(recording.starts)), ends).astype(int)  # with those, a model is placed as in a run
    for block, traces in sound_blocks(recording, warnings):
        zero += int(np.count_nonzero(~traces.any(axis=1)))
        rows += list(traces[chosen[(chosen >= block.start) & (chosen < block.stop)] - block.start])
    return zero, chosen, rows


def _blank_survey(geometry: Geometry, time: Axis) -> Survey:
    """One with these stations, whose samples take no memory."""
    return geometry.survey(np.broadcast_to(np.float32(0), (len(geometry.sources), time.count)), time)


def _fit(recording: Recording, chosen: np.ndarray, rows: list[np.ndarray], start: Start) -> tuple[list[str], tuple]:
    """What is physically implausible; and how the model was read."""
    time, at = recording.time, recording.geometry
    if isinstance(time, str) or isinstance(at, str):
        return [], ()
    samples = np.array([np.pad(row[: time.count], (0, max(0, time.count - len(row)))) for row in rows])
    samples = delayed(samples.astype(np.float32), (recording.starts[chosen] - time.first) / time.step)
    whole = _blank_survey(at, time)
    sample = replace(whole.select(chosen), samples=samples, source_elevation=None, receiver_elevation=None)
    try:
        model, faults = start(sample), []
    except InputError as error:
        model, faults = None, [str(error)]
    return [*faults, *(misfit.message for misfit in misfits(whole, sample, model))], model.readings if model else ()


def _of_an_area(survey: Survey) -> dict[str, Any]:
    """The spacings are to the nearest other station. The fold is in squares of half of the receivers' spacing."""

    def spacing(places: np.ndarray) -> float | None:
        return (apart := survey.station_pattern.spacing(places)) and round(apart, 3)

    (source, receiver), facts = survey.stations, dict(zip(("y_min", "y_max"), survey.extents[0], strict=True))
    apart = spacing(survey.receivers[survey.shot == np.bincount(survey.shot).argmax()])
    y, x = np.floor((source + receiver) / (apart or 1) + 0.25)
    azimuth = np.degrees(np.arctan2(*(receiver - source)))[survey.offset > np.median(survey.offset)]
    shares = np.histogram((azimuth + 15) % 180, 6, (0, 180))[0] / max(1, len(azimuth))
    return {name: round(value, 3) for name, value in facts.items()} | {
        "shot_spacing": spacing(survey.shots),
        "receiver_spacing": apart,
        "map_origin": [round(each, 2) for each in survey.line.origin],
        "map_angle": round(survey.line.angle, 3),
        "fold": int(np.median(np.unique(x + 1j * y, return_counts=True)[1])),
        "azimuths": {str(30 * sector): round(100 * float(share)) for sector, share in enumerate(shares)},
    }


def _well_in_words(well: Well) -> str:
    """Its place, and the extent and mean velocity of each kind of its data."""
    place = f"x = {well.x:g} m" if isinstance(well.x, Real) else "({:.0f}, {:.0f}) on the map".format(*np.ravel(well.x))
    zero = "its own depth 0" if well.elevation is None else "sea level"
    parts = []
    for kind, name in _WELL_DATA.items():
        if not len(rows := getattr(well, kind)):
            continue
        top, base = rows[[0, -1], 0] - (well.elevation or 0)
        speed = "" if (mean := well.mean_velocity(kind)) is None else f", at {mean:.0f} m/s on average"
        parts.append(f"{len(rows)} {name} from {top:.0f} to {base:.0f} m{speed}")
    if len(well.track):
        parts.append(f"it ends {np.hypot(*well.track[-1, 1:]):.0f} m to the side of its head")
    use = "held out" if well.hold_out else "tied"
    return f"well {well.name}: at {place}, {use}. In vertical depth below {zero}: {'; '.join(parts)}"


def _of_wells(wells: Wells) -> tuple[list[str], list[str]]:
    """What they hold and how their files were read; and why they cannot be read."""
    try:
        return [line for well in wells() for line in (_well_in_words(well), *well.readings)], []
    except InputError as error:
        return [], [str(error)]


def described(recording: Recording, start: Start = lambda survey: None, wells: Wells = tuple) -> dict[str, Any]:
    time, geometry = recording.time, recording.geometry
    longest = max(int(file.columns["samples"].max()) for file in recording.files)
    if isinstance(time, Axis) and np.ptp(recording.intervals):  # some are resampled
        longest = time.count
    facts: dict[str, Any] = {"traces": len(recording.seismic), "samples": longest}
    facts |= {"dt": time.step if isinstance(time, Axis) else None, "t0": float(recording.starts.min())}
    facts |= dict.fromkeys(_GEOMETRY_KEYS) | {"units": "feet" if recording.feet else "metres"}
    warnings = [part for part in (time, geometry) if isinstance(part, str)] + list(recording.warnings)
    zero, chosen, rows = _scan(recording, warnings)
    counts = {
        "are flagged dead or auxiliary, and will be left out": np.count_nonzero(~recording.seismic),
        "are all zero, and will be left out": zero,
        "start later than the first, and will be shifted": np.count_nonzero(recording.starts > facts["t0"]),
    }
    if not isinstance(geometry, str):
        survey = _blank_survey(geometry, Axis(1, 1.0)).sorted()
        distance = geometry.distance
        spacings = typical_spacing(survey.shot_x), typical_spacing(survey.receiver_x, survey.shot)
        lengths = (distance.min(), distance.max(), *survey.extent, *spacings)
        rounded = (None if length is None else round(float(length), 3) for length in lengths)
        facts |= zip(_GEOMETRY_KEYS, (len(survey.shot_x), *rounded), strict=True)
        if survey.is_3d:
            facts |= _of_an_area(survey)
            warnings.append("this is a 3D survey, which gets none of the steps for raw records")
        repeats = np.count_nonzero(survey.repeats())
        counts["repeat another's source and receiver position, and will be averaged with it"] = repeats
        if np.ptp(distance) == 0:
            warnings.append("every trace has the same offset, so there is no moveout to analyse")
    warnings += [f"{count} of {facts['traces']} traces {what}" for what, count in counts.items() if count]
    faults, readings = _fit(recording, chosen, rows, start)
    of_wells, unread = _of_wells(wells)
    return facts | {"readings": [*recording.readings(), *readings, *of_wells], "warnings": warnings + faults + unread}


def describe(path: Paths, **options: Any) -> dict[str, Any]:
    """What data files hold, in seconds and metres, with lists of `readings` and `warnings`. What is left open is None.

    Args:
        path: A SEG-Y, Seismic Unix, SEG-2 or RSF file, or a list of the files of one line.
        options: Keys of a config's [data] table.
    """
    return described(read_recording(path, data_options(options)))


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap("".join(c if c.isprintable() else " " for c in text), 110)]


def _measured(recording: Recording) -> list[str]:
    """The [processing] keys that a run would derive."""
    time, at = recording.time, recording.geometry
    if isinstance(time, str) or isinstance(at, str):
        return []
    try:
        survey = live_traces(at.survey(read_samples(recording, time), time, name=recording.name))
        direct = direct_velocity(survey)
        band = signal_band(survey, direct or first_stacking_velocity(survey))
        lines = [f"# band = {list(band)}  # hertz; cost grows with the cube of the top"]
    except InputError:  # a run will say why
        return []
    if direct:
        lines.append(f"# mute_velocity = {direct:.0f}  # m/s, of the direct wave")
    if (datum := default_datum(survey)) != "none":
        lines.append(f'# datum = {datum}  # the elevation of depth 0, in metres; "none" ignores the elevations')
    return ["", "[processing]  # measured from the data, as a run will do if these stay comments", *lines]


def starter_config(path: Paths) -> str:
    """A commented config for these files, with the keys that their headers leave open.

    Args:
        path: A SEG-Y, Seismic Unix, SEG-2 or RSF file, or a list of the files of one line.
    """
    recording = read_recording(path, DataOptions())
    facts, paths = described(recording), [str(file.path.absolute()) for file in recording.files]
    if any(re.search("[\ud800-\udfff]", name) for name in paths):
        raise InputError(f"{paths!r}: a config cannot hold a name that is not UTF-8; rename the file")
    value = json.dumps(paths if len(paths) > 1 else paths[0], ensure_ascii=False).replace("\x7f", "\\u007f")
    summary = f"{facts['traces']} traces of {facts['samples']} samples"
    if facts["shots"]:
        summary += f", in {facts['shots']} shots with offsets from {facts['offset_min']:g} to {facts['offset_max']:g} m"
    lines = [*_comment(f"{summary}. Save this, and run: gpumva invert job.toml"), "", "[data]", f"path = {value}"]
    for warning in facts["warnings"]:
        lines += _comment(("NEEDED: " if warning in (recording.time, recording.geometry) else "Note: ") + warning)
        lines += [f"# {key} = {example}" for key, example in _REMEDIES.items() if f"data.{key}" in warning]
    model = ['# initial = "start_vp.sgy"  # a file, a velocity in m/s, or [[depth, velocity], ...]']
    model += ["# spacing = 10.0  # metres, if the file does not say"]
    methods = list(METHODS)
    if "map_angle" in facts:
        origin, angle = facts["map_origin"], facts["map_angle"]
        model += [f"# map_origin = {origin}  # of the first cell of a (z, y, x) array; this is the survey's corner"]
        model += [f"# map_angle = {angle}  # of its x axis, in degrees anticlockwise from map x"]
        methods = [name for name in methods if METHODS[name].takes_3d]
    lines += [
        "",
        "[model]  # with no initial model, the run starts from nothing",
        *model,
        *_measured(recording),
        "",
        "[inversion]",
        f'method = "auto"  # or {", ".join(methods)}, or a list of them',
        "",
        *_OUTPUT,
    ]
    return "\n".join(lines) + "\n"
