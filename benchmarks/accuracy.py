"""Error, time and memory of whole `gpumva invert` runs with minimal configs, as a table.

usage: python benchmarks/accuracy.py [PATTERN ...]      for example 'lens-*' or '*-awemva'

A case is survey-start-method, with + between the methods of a sequence. The start "true" is the true model smoothed
over 50 m, and a case that ends in "-doubled" allows twice the iterations in each stage. Runs go to benchmarks/out.
"""

import fnmatch
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from scoring import OUT, facts, pick_errors, reference_survey, rms_error, smooth_error
from stopwatch import invert

import gpumva
from gpumva.methods.plan import STAGE_ITERATIONS

METHODS, OWN = ("awemva", "wemva", "dso"), ("channel", "thrust", "reversal")
FROM_NOTHING = ("image-wave", "auto", "image-wave+awemva")
CASES = [
    *(f"lens-{start}-{method}" for start in ("start", "true") for method in METHODS),
    *(f"lens-start-{method}-doubled" for method in METHODS),
    "marmousoft-start-awemva",
    *(f"{name}-start-sog" for name in ("marmousi", "marmousoft", "salt", "lens")),
    *(f"{name}-start-pig" for name in ("salt", "lens")),
    *(f"{name}-1500-{method}" for name in ("lens", "marmousoft", "east_texas", *OWN) for method in FROM_NOTHING),
    *(f"east_texas-2200-{method}" for method in ("awemva", "sog")),
    *(f"{name}-{start}-{method}" for name in OWN for start in ("fast", "slow") for method in (*METHODS, "sog")),
]


def survey_folder(name: str) -> Path:
    if name not in OWN:
        return reference_survey(name)
    folder = OUT / "surveys" / name
    if not (folder / "survey.json").exists():  # in a process of its own, whose memory is not counted below
        subprocess.run([sys.executable, Path(__file__).with_name("own_surveys.py"), folder.parent], check=True)
    return folder


def model_table(survey: Path, start: str, folder: Path) -> str:
    if start.isdigit():
        return f"initial = {start}"
    path, spacing = survey / f"{start}_vp.npy", facts(survey)["spacing"]
    if start == "true":
        smooth, path = 1 / gaussian_filter(1 / np.load(path), 50 / spacing, mode="nearest"), folder / "initial.npy"
        np.save(path, smooth)
    mask = (survey / "update_mask.npy").resolve()
    masked = f"\nupdate_mask = {json.dumps(str(mask))}" * mask.exists()
    return f"initial = {json.dumps(str(path.resolve()))}\nspacing = {spacing}{masked}"


def run(case: str) -> str:
    name, start, method = case.removesuffix("-doubled").split("-", 2)
    survey, folder = survey_folder(name), OUT / case
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(
        f"[data]\npath = {json.dumps(str((survey / 'shots.sgy').resolve()))}\n"
        f"[model]\n{model_table(survey, start, folder)}\n"
        f"[inversion]\nmethod = {json.dumps(method.split('+') if '+' in method else method)}\n"
        + (f"stage_iterations = {2 * STAGE_ITERATIONS[method]}\n" if case.endswith("-doubled") else "")
    )
    seconds, memory = invert(folder / "job.toml")
    result = gpumva.read_result(folder / "out" / "result.h5")
    before, after = (
        ", ".join(f"{error:+.1f}" for error in pick_errors(state.velocity, result.grid))
        if name == "east_texas"
        else f"{smooth_error(survey, state.velocity, result.grid):.2f}"
        for state in (result.initial, result)
    )
    if "t" in result.datasets and name != "east_texas":
        velocity, t = (result.datasets[path].values for path in ("velocity_rms", "t"))
        after += f" (RMS velocity: {rms_error(survey, velocity, t, result.grid.x.values):.2f})"
    flatness = f"{result.initial.flatness:.2f} to {result.flatness:.2f}"
    return f"| {case} | {before} | {after} | {flatness} | {len(result.history)} | {seconds:.0f} | {memory:.2f} |"


if __name__ == "__main__":
    print("| Case | Error before, % | After, % | Flatness | Iterations | Seconds | Peak GiB |\n" + "|---" * 7 + "|")
    for chosen in CASES:
        if any(fnmatch.fnmatch(chosen, pattern) for pattern in sys.argv[1:] or ["*"]):
            print(run(chosen), flush=True)
