"""How far a result lies from its survey's truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scoring import calibration, facts, smooth_error, stored_model

import gpumva
from family.earth import carried_up
from gpumva.core import resample_smooth


def on_the_truth(survey: Path, result: gpumva.Result) -> gpumva.Result:
    """With its depths counted from the truth's datum, and on land with its rock carried up as the truth's is.

    A run with no datum has put depth 0 at the stations.
    """
    known = facts(survey)
    grid = result.grid.deeper_by(known.get("mean_ground", 0) if result.datum is None else known["datum"] - result.datum)
    velocity = result.velocity
    if "rock_top" in known:
        tops = np.interp(grid.x.values, known["spacing"] * np.arange(len(known["rock_top"])), known["rock_top"])
        velocity = carried_up(velocity, grid, tops, known["smoothing"])
    return replace(result, velocity=velocity, grid=grid)


def figures_of(survey: Path, result: gpumva.Result) -> dict:
    """Of a result that is `on_the_truth`. `fastest` has the truth's and its own, which shows salt where none is."""
    true, (outside, ratio) = stored_model(survey, "true_vp"), calibration(survey, result)
    above = true.grid.z.values <= facts(survey)["window_z"][1]
    velocities = true.velocity, resample_smooth(result.velocity, result.grid, true.grid)
    return {
        "error": round(smooth_error(survey, result.velocity, result.grid), 2),
        "outside": round(outside, 1),
        "ratio": round(ratio, 2),
        "fastest": [round(velocity[above].max()) for velocity in velocities],
        "warnings": [finding.kind for finding in result.findings if str(finding) in result.warnings],
    }
