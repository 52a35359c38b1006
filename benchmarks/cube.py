"""`gpumva migrate` of the reference survey `cube`, in its true model and in its start.

usage: python benchmarks/cube.py FOLDER --record      FOLDER is where the reference surveys' make_cube.py wrote it
"""

import argparse
import json
from pathlib import Path

import numpy as np
from page import markdown, write_table
from scipy import ndimage
from scoring import OUT, facts
from stopwatch import run

import gpumva
from gpumva.core import resample_smooth

_SIDELOBES = 40.0  # m, the Gaussian that takes the trend out of the true model


def measure(survey: Path, model: str) -> tuple:
    known, config = facts(survey), OUT / f"cube_{model}" / "job.toml"
    keys = {"initial": str(survey / f"{model}_vp.npy")} | {k: known[k] for k in ("spacing", "map_origin", "map_angle")}
    lines = "[data]", f"path = {json.dumps(str(survey / 'shots.sgy'))}", "[model]"
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text("\n".join([*lines, *(f"{word} = {json.dumps(value)}" for word, value in keys.items())]))
    usage = run("migrate", config)
    result = gpumva.read_result(config.parent / "out" / "result.h5")
    true = gpumva.Model.from_array(np.load(survey / "true_vp.npy"), known["spacing"], map_origin=(0, 0), map_angle=0)
    logs, grid = resample_smooth(np.log(true.velocity), true.grid, result.grid), result.grid
    steps = ndimage.gaussian_filter1d(logs, _SIDELOBES / 2 / grid.z.step, axis=0, order=1)
    steps -= ndimage.gaussian_filter1d(steps, _SIDELOBES / grid.z.step, axis=0)
    ends = (axis.nearest(np.array(known[f"window_{name}"])) for name, axis in zip(grid.names, grid.axes, strict=True))
    window = tuple(slice(*each) for each in ends)
    likeness = np.corrcoef(steps[window].ravel(), result.image[window].ravel())[0, 1]
    return model, f"{likeness:.2f}", round(usage.seconds), f"{usage.gibibytes:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=lambda path: Path(path).resolve())
    parser.add_argument("--record", action="store_true", help="write the table of docs/benchmarks.md")
    options = parser.parse_args()
    heads = "Model", "Correlation with the true reflectivity", "Seconds", "Peak GiB"
    table = markdown([heads, *(measure(options.folder, model) for model in ("true", "start"))])
    print(*table, sep="\n")
    if options.record:
        write_table("cube FOLDER --record", table)


if __name__ == "__main__":
    main()
