"""Whole inversions of 3D surveys: the reference survey `cube`, and the project's own streamers.

usage: python benchmarks/cube.py FOLDER [CASE ...] [--record]

FOLDER is where the reference surveys' make_cube.py wrote its survey. A case is survey-start-method, as in cases.py.
"""

import argparse
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import streamers
from accuracy import ROOT, commit
from page import markdown, write_table
from scipy import ndimage
from scoring import OUT, SMOOTHING, facts
from stopwatch import build_kernels, invert

import gpumva
from gpumva.core import Grid

CASES = "cube-start-awemva", "streamers-none-auto", "cube-none-auto", "short_streamers-none-auto"


def _on_the_truth(values: np.ndarray, result: gpumva.Result, true: gpumva.Model) -> np.ndarray:
    """With no model given, a result has the x and y of the stations' rectangle."""
    z, y, x = np.meshgrid(*(axis.values for axis in true.grid.axes), indexing="ij")
    x, y = result.line.from_map(*true.line.to_map(x, y))
    index = [axis.index(at) for axis, at in zip(result.grid.axes, (z, y, x), strict=True)]
    return ndimage.map_coordinates(values, index, order=1, mode="nearest")


def _window(known: dict, grid: Grid) -> tuple[slice, ...]:
    ends = (axis.nearest(np.array(known[f"window_{name}"])) for name, axis in zip(grid.names, grid.axes, strict=True))
    return tuple(slice(first, last + 1) for first, last in ends)


def measure(survey: Path, case: str) -> tuple:
    known, config, (_, start, method) = facts(survey), OUT / case / "job.toml", case.split("-", 2)
    place = {word: known[word] for word in ("spacing", "map_origin", "map_angle")}
    lines = ["[data]", f"path = {json.dumps(str(survey / 'shots.sgy'))}", "[inversion]", f'method = "{method}"']
    if start != "none":
        keys = {"initial": str(survey / f"{start}_vp.npy")} | place
        lines += ["[model]", *(f"{word} = {json.dumps(value)}" for word, value in keys.items())]
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text("\n".join(lines))
    usage, measured_at = invert(config, threads=1), commit(ROOT)
    result, true = (
        gpumva.read_result(config.parent / "out" / "result.h5"),
        gpumva.read_model(survey / "true_vp.npy", **place),
    )
    window, width = _window(known, true.grid), SMOOTHING / known["spacing"]
    slownesses = (
        1 / true.velocity,
        *(_on_the_truth(1 / each.velocity, result, true) for each in (result.initial, result)),
    )
    theirs, *ours = (ndimage.gaussian_filter(each, width, mode="nearest")[window] for each in slownesses)
    before, after = (100 * np.sqrt(np.mean((each / theirs - 1) ** 2)) for each in ours)
    deviation = 100 * np.median(_on_the_truth(result.datasets["uncertainty"].values, result, true)[window])
    figures = f"{before:.2f}", f"{after:.2f}", f"{deviation:.2f}", len(result.warnings), len(result.history)
    return case, *figures, f"{usage.processor_seconds / 60:.0f}", f"{usage.gibibytes:.1f}", measured_at


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=lambda path: Path(path).resolve())
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--record", action="store_true", help="write the table of docs/benchmarks.md")
    options = parser.parse_args()
    folders = {"cube": options.folder} | {name: (OUT / "surveys" / name).resolve() for name in streamers.SURVEYS}
    surveys = [folders[case.partition("-")[0]] for case in options.cases]
    for name in streamers.SURVEYS:
        if folders[name] in surveys and not (folders[name] / "survey.json").exists():
            streamers.write(folders[name], name)
    build_kernels(ROOT)
    heads = "Case", "Error before, %", "After, %", "Median s.d., %", "Warnings", "Iterations", "Processor minutes"
    with ThreadPoolExecutor(2) as pool:
        table = markdown([(*heads, "Peak GiB", "Commit"), *pool.map(measure, surveys, options.cases)])
    print(*table, sep="\n")
    if options.record:
        write_table("cube FOLDER --record", table)


if __name__ == "__main__":
    main()
