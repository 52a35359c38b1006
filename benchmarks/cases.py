"""The locked cases: whole `gpumva invert` runs with minimal configs.

A case is survey-start-method. The start "none" gives no model, and any other names the survey's file of that name.
A plus sign adds one of the `_VARIANTS`.
"""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import areal_surveys
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scoring import OUT, SMOOTHING, facts, placement, reference_survey, stored_model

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
    "shale-start-auto+epsilon",
    "shale-start-auto+well",
    "shale-start-awemva+epsilon",
    "lens-start-auto+epsilon",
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
    "dome-none-auto",
)
# Every method, a sequence, layers and a grid from two components, an update mask, focusing along the line, raw
# marine and land records, anisotropy with a well, a real survey, and a 3D one.
IN_CI = ("lens-*", "layers-*", "converted-*", "salt-start-sog", "faults-fast-awemva", "bank-*", "weathered-*")
IN_CI += ("shale-*+well", "east_texas-*", "dome-*")
# The limits of the real surveys, in per cent. Their truth is known only roughly, so a smaller error need not be a
# better model. Each limit is therefore what a user needs of the survey, and no run changes it.
FIXED_LIMITS = {
    # The model must stack the three reflections, so its RMS velocity must lie on the semblance peak of each. At half
    # height those peaks reach 4.2, 3.6 and 7.0 % to each side (15 to 60 Hz, AGC, CMPs 220 to 249 together, a window of
    # 40 ms), and the narrowest sets the limit. The picks are no better than that: the deepest peak moves by 5 % from
    # one half of those CMPs to the other.
    "east_texas-none-auto": 3.5,
    # The model must place a flaw in the block of 40 mm to a millimetre, which is 2.5 %. The other 1.5 % is the doubt in
    # the nominal 6300 m/s: the back wall's echo gives 6190 by its time, with no delay of the pulse, and 6400 by its
    # moveout.
    "aluminium-none-auto": 4.0,
}
_VARIANTS = {
    "wave": 'sensitivity = "wave"',
    "moveout": "midpoint_focusing = false",
    "epsilon": 'parameters = ["velocity", "epsilon"]',
    "well": 'parameters = ["velocity", "epsilon", "delta"]',
}
_WELLS_APART, _LEVELS_APART = 2000.0, 50.0  # m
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
    if name not in (*_OWN_SURVEYS, *_SCALED, *areal_surveys.DESIGNS):
        return reference_survey(name)
    folder = OUT / "surveys" / name
    if name in _SCALED and not (folder / "survey.json").exists():
        _write_scaled(reference_survey("lens"), folder, _SCALED[name])
    if not (folder / "survey.json").exists():  # in a process of its own, so that its memory is not counted
        script = "areal_surveys.py" if name in areal_surveys.DESIGNS else "own_surveys.py"
        subprocess.run([sys.executable, Path(__file__).with_name(script), folder.parent, name], check=True)
    return folder


def _wells(survey: Path, folder: Path) -> list[str]:
    """Two tables, whose check shots are cut from the truth on each side of the window's middle. One is held out."""
    true, known, lines = stored_model(survey, "true_vp"), facts(survey), []
    depths = np.arange(_LEVELS_APART, known["window_z"][1] + 1, _LEVELS_APART)
    for name, side in (("tied", -0.5), ("blind", 0.5)):
        x = np.mean(known["window_x"]) + side * _WELLS_APART
        times = cumulative_trapezoid(1 / true.velocity[:, round(true.grid.x.index(x))], true.grid.z.values, initial=0)
        np.savetxt(folder / f"{name}.csv", np.c_[depths, np.interp(depths, true.grid.z.values, times)], header="z owt")
        lines += ["[[wells]]", f'name = "{name}"', f"x = {x}", f'checkshots = "{name}.csv"']
    return [*lines, "hold_out = true"]


def write_config(case: str, survey: Path, folder: Path) -> Path:
    """The case's config, in a folder that its output will share."""
    name, *variants = case.split("+")
    _, start, method = name.split("-", 2)
    survey = survey.resolve()

    def paths(**names: str) -> list[str]:
        return [f"{key} = {json.dumps(str(survey / name))}" for key, name in names.items() if (survey / name).exists()]

    lines = ["[data]", *paths(path="shots.sgy", z="shots_z.sgy", x="shots_x.sgy")]
    if start != "none":
        lines += ["[model]", *(f"{key} = {json.dumps(value)}" for key, value in placement(survey).items())]
        lines += paths(initial=f"{start}_vp.npy", initial_s=f"{start}_vs.npy", update_mask="update_mask.npy")
        if "epsilon" in variants:
            lines += paths(delta="delta.npy")
    if (survey / "survey.json").exists() and "datum" in facts(survey):
        lines += ["[processing]", f"datum = {facts(survey)['datum']}"]
    if method != "auto" or variants:
        lines += ["[inversion]", f'method = "{method}"', *(_VARIANTS[variant] for variant in variants)]
    folder.mkdir(parents=True, exist_ok=True)
    lines += _wells(survey, folder) if "well" in variants else []
    (folder / "job.toml").write_text("\n".join(lines) + "\n")
    return folder / "job.toml"
