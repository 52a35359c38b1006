"""What data files hold, what looks wrong with them, and a config that suits them."""

import json
import re
import textwrap
from typing import Any

import numpy as np

from gpumva.core import Axis, Survey, typical_spacing
from gpumva.core.first_arrivals import direct_velocity
from gpumva.errors import InputError
from gpumva.io.options import DataOptions
from gpumva.io.prestack import Paths, Recording, data_options, read_recording, read_samples
from gpumva.methods import METHODS
from gpumva.processing.editing import default_datum, live_traces
from gpumva.processing.preprocessing import signal_band
from gpumva.processing.stacking import first_stacking_velocity

_GEOMETRY_KEYS = ("shots", "offset_min", "offset_max", "x_min", "x_max", "shot_spacing", "receiver_spacing")
_REMEDIES = {
    "interval": "0.004  # seconds",
    "start": "0.0  # seconds",
    "cdp_spacing": "12.5  # metres",
    "coordinate_scale": "0.01  # multiplies the coordinates, in place of their scalar",
    "headers": "{ source_x = 181, receiver_x = 185 }  # first bytes",
    "geometry": '"geometry.csv"  # source_x and receiver_x, a row for each trace',
}


def _facts(recording: Recording) -> dict[str, Any]:
    time, geometry, count = recording.time, recording.geometry, len(recording.starts)
    facts: dict[str, Any] = {"traces": len(recording.seismic), "samples": max(file.samples for file in recording.files)}
    facts |= {"dt": time.step if isinstance(time, Axis) else None, "t0": float(recording.starts.min())}
    facts |= dict.fromkeys(_GEOMETRY_KEYS) | {"units": "feet" if recording.feet else "metres"}
    faults = [[(~t.any(axis=1)).sum(), (~np.isfinite(t).all(axis=1)).sum()] for _, t in recording.blocks()]
    zero, bad = np.sum(faults, axis=0)
    counts = {
        "are flagged dead or auxiliary, and will be left out": facts["traces"] - count,
        "are all zero, and will be left out": zero,
        "hold NaN or infinite samples, which stop a run": bad,
        "start later than the first, and will be shifted": np.count_nonzero(recording.starts > facts["t0"]),
    }
    warnings = [part for part in (time, geometry) if isinstance(part, str)] + list(recording.warnings)
    if not isinstance(geometry, str):
        layout = Survey(np.zeros((count, 1)), Axis(1, 1.0), geometry.source_x, geometry.receiver_x).sorted()
        distance = geometry.distance
        spacings = typical_spacing(layout.shot_x), typical_spacing(layout.receiver_x, layout.shot)
        lengths = (distance.min(), distance.max(), *layout.extent, *spacings)
        rounded = (None if length is None else round(float(length), 3) for length in lengths)
        facts |= zip(_GEOMETRY_KEYS, (len(layout.shot_x), *rounded), strict=True)
        counts["repeat another's source and receiver position, and will be averaged with it"] = layout.repeats().sum()
        if np.ptp(distance) == 0:
            warnings.append("every trace has the same offset, so there is no moveout to analyse")
    warnings += [f"{count} of {facts['traces']} traces {what}" for what, count in counts.items() if count]
    return facts | {"warnings": warnings}


def describe(path: Paths, **options: Any) -> dict[str, Any]:
    """What data files hold, in seconds and metres, with a list of `warnings`. What the headers leave open is None.

    Args:
        path: A SEG-Y or Seismic Unix file, or a list of the files of one line.
        options: Keys of a config's [data] table.
    """
    return _facts(read_recording(path, data_options(options)))


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap("".join(c if c.isprintable() else " " for c in text), 110)]


def _measured(recording: Recording) -> list[str]:
    """The [processing] keys that a run would derive."""
    time, at = recording.time, recording.geometry
    if isinstance(time, str) or isinstance(at, str):
        return []
    heights = at.source_elevation, at.receiver_elevation
    try:
        samples = read_samples(recording, time)
        survey = live_traces(Survey(samples, time, at.source_x, at.receiver_x, at.line, "", *heights))
        direct = direct_velocity(survey)
        band = signal_band(survey, direct or first_stacking_velocity(survey))
        lines = [f"# band = {list(band)}  # hertz; cost grows with the cube of the top"]
    except InputError:  # a run will say why
        return []
    lines += [f"# mute_velocity = {direct or 0:.0f}  # m/s, of the direct wave"] * bool(direct)
    if (datum := default_datum(survey)) != "none":
        lines.append(f'# datum = {datum}  # the elevation of depth 0, in metres; "none" ignores the elevations')
    return ["", "[processing]  # measured from the data, as a run will do if these stay comments", *lines]


def starter_config(path: Paths) -> str:
    """A commented config for these files, with the keys that their headers leave open.

    Args:
        path: A SEG-Y or Seismic Unix file, or a list of the files of one line.
    """
    recording = read_recording(path, DataOptions())
    facts, paths = _facts(recording), [str(file.path.absolute()) for file in recording.files]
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
    lines += [
        "",
        "[model]  # with no initial model, the run starts from nothing",
        '# initial = "start_vp.sgy"  # a file, a velocity in m/s, or [[depth, velocity], ...]',
        "# spacing = 10.0  # metres, if the file does not say",
        *_measured(recording),
        "",
        "[inversion]",
        f'method = "auto"  # or {", ".join(METHODS)}, or a list of them',
        "",
        "[output]",
        'directory = "out"',
    ]
    return "\n".join(lines) + "\n"
