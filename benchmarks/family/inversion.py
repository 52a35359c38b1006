"""Inverts one survey, in a process of its own. It may import gpumva from another checkout.

usage: python -m family.inversion SURVEY_FOLDER RUN_FOLDER KEYS_AS_JSON
"""

import json
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpumva
from gpumva.core.anisotropy import Field
from gpumva.inversion.result import write_result


def _delta(survey: Path) -> Field | None:
    """On land its depths count from the mean level of the ground, as those of a run do by default."""
    if not (survey / "delta.npy").exists():
        return None
    facts, delta = json.loads((survey / "survey.json").read_text()), np.load(survey / "delta.npy").astype(float)
    (rows, columns), step = delta.shape, facts["spacing"]
    grid = gpumva.Grid(gpumva.Axis(rows, step, -facts.get("mean_ground", 0.0)), gpumva.Axis(columns, step))
    return Field(delta, grid, "delta")


def invert(survey: Path, folder: Path, keys: dict) -> None:
    """The result keeps only the warnings of the run. One that a header was corrected says nothing of the model."""
    records = gpumva.read_segy(survey / "shots.sgy")
    result = gpumva.invert(records, delta=_delta(survey), backend="cpu", **keys)
    of_reading = {str(finding) for finding in records.provenance.findings}
    warnings = tuple(warning for warning in result.warnings if warning not in of_reading)
    kept = {name: result.datasets[name] for name in ("uncertainty", "epsilon") if name in result.datasets}
    write_result(folder / "result.h5", replace(result, warnings=warnings, initial=None, datasets=kept))


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    invert(Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]))
