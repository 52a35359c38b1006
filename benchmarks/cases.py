"""The locked cases: whole `gpumva invert` runs with minimal configs.

A case is survey-start-method. The start "none" gives no model, and any other names the survey's file of that name.
A plus sign adds one of the `_VARIANTS`.
"""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scoring import OUT, SMOOTHING, facts, reference_survey

import gpumva

CASES = (
    "lens-none-auto",
    "lens-none-image-wave",
    "lens-start-awemva",
    "lens-start-wemva",
    "lens-start-dso",
    "lens-start-sog",
    "lens-start-pig",
    "layers-start-beam",
    "converted-start-beam",
    "marmousoft-none-auto",
    "marmousoft-start-awemva",
    "marine_clean-none-auto",
    "marine-none-auto",
    "shelf-none-auto",
    "slope-none-auto",
    "foothills_clean-none-auto",
    "foothills-none-auto",
    "ridges-none-auto",
    "weathered-none-auto",
    "bank-none-auto",
    "basin-none-auto",
    "escarpment-none-auto",
    "dunes-none-auto",
    "lens_small-none-auto",
    "lens_large-none-auto",
    "shale-none-auto",
    "marmousi-none-auto",
    "marmousi-start-sog",
    "salt-start-sog",
    "salt-start-sog+wave",
    "salt-start-pig",
    "salt-start-pig+wave",
    "east_texas-none-auto",
    "aluminium-none-auto",
    "channel-none-auto",
    "thrust-none-auto",
    "reversal-slow-awemva",
    "faults-fast-awemva",
    "faults-fast-awemva+moveout",
    "faults-slow-awemva",
    "faults-slow-awemva+moveout",
)
# Every method, a sequence, layers and a grid from two components, an update mask, focusing along the line, and
# raw marine and land records.
IN_CI = ("lens-*", "layers-*", "converted-*", "salt-start-sog", "faults-fast-awemva", "bank-*", "weathered-*")
_VARIANTS = {"wave": 'sensitivity = "wave"', "moveout": "midpoint_focusing = false"}
_OWN_SURVEYS = ("channel", "thrust", "reversal", "faults", "shelf", "slope", "ridges", "weathered")
_OWN_SURVEYS += ("bank", "basin", "escarpment", "dunes")
_SCALED = {"lens_small": 0.15, "lens_large": 2.0}  # `lens`, with every length and velocity multiplied by this


def _write_scaled(source: Path, folder: Path, factor: float) -> None:
    survey = gpumva.read_segy(source / "shots.sgy")
    folder.mkdir(parents=True, exist_ok=True)
    gpumva.write_segy(
        folder / "shots.sgy", replace(survey, source_x=factor * survey.source_x, receiver_x=factor * survey.receiver_x)
    )
    np.save(folder / "true_vp.npy", factor * np.load(source / "true_vp.npy"))
    lengths = facts(source) | {"smoothing": SMOOTHING}
    names = "spacing", "window_x", "window_z", "smoothing"
    (folder / "survey.json").write_text(
        json.dumps({name: np.multiply(factor, lengths[name]).tolist() for name in names})
    )


def survey_folder(case: str) -> Path:
    name = case.split("-")[0]
    if name not in (*_OWN_SURVEYS, *_SCALED):
        return reference_survey(name)
    folder = OUT / "surveys" / name
    if name in _SCALED and not (folder / "survey.json").exists():
        _write_scaled(reference_survey("lens"), folder, _SCALED[name])
    if not (folder / "survey.json").exists():  # in a process of its own, so that its memory is not counted
        subprocess.run([sys.executable, Path(__file__).with_name("own_surveys.py"), folder.parent, name], check=True)
    return folder


def write_config(case: str, folder: Path) -> Path:
    """The case's config, in a folder that its output will share."""
    name, *variants = case.split("+")
    _, start, method = name.split("-", 2)
    survey = survey_folder(case).resolve()

    def paths(**names: str) -> list[str]:
        return [f"{key} = {json.dumps(str(survey / name))}" for key, name in names.items() if (survey / name).exists()]

    lines = ["[data]", *paths(path="shots.sgy", z="shots_z.sgy", x="shots_x.sgy")]
    if start != "none":
        lines += ["[model]", f"spacing = {facts(survey)['spacing']}"]
        lines += paths(initial=f"{start}_vp.npy", initial_s=f"{start}_vs.npy", update_mask="update_mask.npy")
    if (survey / "survey.json").exists() and "datum" in facts(survey):
        lines += ["[processing]", f"datum = {facts(survey)['datum']}"]
    lines += ["[inversion]", f'method = "{method}"', *(_VARIANTS[variant] for variant in variants)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text("\n".join(lines) + "\n")
    return folder / "job.toml"
