"""What a data file holds, and what looks wrong with it."""

from pathlib import Path
from typing import Any

import numpy as np

from gpumva.axes import Axis
from gpumva.formats.segy import read_contents
from gpumva.survey import Survey, typical_spacing

_GEOMETRY_KEYS = ("shots", "offset_min", "offset_max", "x_min", "x_max", "shot_spacing", "receiver_spacing")


def describe(path: str | Path) -> dict[str, Any]:
    """Facts about a SEG-Y file in seconds and metres, None where it has no geometry, and a list of `warnings`."""
    contents = read_contents(Path(path))
    samples, time, geometry = contents.samples[contents.seismic], contents.time, contents.geometry
    facts: dict[str, Any] = {"traces": len(contents.samples), "samples": time.count, "dt": time.step, "t0": time.first}
    facts |= dict.fromkeys(_GEOMETRY_KEYS) | {"units": "feet" if contents.feet else "metres"}
    counts = {
        "are flagged dead or auxiliary, and will be left out": len(contents.samples) - len(samples),
        "are all zero, and will be left out": np.count_nonzero(~samples.any(axis=1)),
        "hold NaN or infinite samples, which stop a run": np.count_nonzero(~np.isfinite(samples).all(axis=1)),
    }
    if isinstance(geometry, str):
        warnings = [geometry]
    else:
        warnings = list(geometry.warnings)
        layout = Survey(np.zeros((len(samples), 1)), Axis(1, 1.0), geometry.source_x, geometry.receiver_x)
        distance = np.abs(layout.offset)
        spacings = typical_spacing(layout.shot_x), typical_spacing(layout.receiver_x, layout.shot)
        lengths = (distance.min(), distance.max(), *layout.extent, *spacings)
        rounded = (None if length is None else round(float(length), 3) for length in lengths)
        facts |= zip(_GEOMETRY_KEYS, (len(layout.shot_x), *rounded), strict=True)
        pairs = np.unique(np.stack([layout.source_x, layout.receiver_x]), axis=1)
        counts["repeat another's source and receiver position"] = len(samples) - pairs.shape[1]
        if np.ptp(distance) == 0:
            warnings.append("every trace has the same offset, so there is no moveout to analyse")
    warnings += [f"{count} of {facts['traces']} traces {what}" for what, count in counts.items() if count]
    return facts | {"warnings": warnings}
