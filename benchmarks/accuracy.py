"""The accuracy lock: runs the cases of cases.py, and holds each error to its limit.

usage: python benchmarks/accuracy.py [--ci] [--record] [--against CHECKOUT] [PATTERN ...]
       python benchmarks/accuracy.py --table

A pattern is such as 'lens-*'. Each case runs on one core, two at a time, in benchmarks/out. The exit status is 1
if an error is over its limit, or if the uncertainty understates it. The limits of the real surveys are fixed in
cases.py, and the others are in accuracy.json: the best recorded error plus a tenth, or 0.1 points if that is more.

--record stores the figures in accuracy.json with the present commit, and writes the manual's table. It sets the limit
of a new case, and lowers that of a case that has improved. It never raises one, or changes a fixed one.
--table writes the manual's table from accuracy.json, and runs nothing.
--against runs each case in another checkout too, and prints how the models and the processor times compare. The two
share one core, so that a change in its speed affects both alike.
"""

import argparse
import fnmatch
import json
import math
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from cases import CASES, FIXED_LIMITS, IN_CI, survey_folder, write_config
from page import markdown, write_table
from scoring import (
    OUT,
    PICKS,
    block_errors,
    calibration,
    depth_error,
    epsilon_error,
    layer_errors,
    pick_errors,
    smooth_error,
)
from stopwatch import Usage, build_kernels, invert

import gpumva
from gpumva.core import resample_smooth

ROOT = Path(__file__).resolve().parents[1]
RECORD = Path(__file__).with_name("accuracy.json")
# Room in a limit for other processors and compilers, whose rounding can change the iteration at which a stage ends.
MARGIN = 1.1  # times the error
LEAST_MARGIN = 0.1  # percentage points
MOST_OUTSIDE = 25  # per cent of the window, whose error is over twice the uncertainty


def errors(folder: Path, state: gpumva.Result, result: gpumva.Result, suffix: str) -> dict[str, float]:
    """In per cent, by the measures that suit the survey. `state` is the result or its start."""
    velocity, grid = state.velocity, result.grid
    if folder.name == "east_texas":
        return {f"at {time} s": error for time, error in zip(PICKS, pick_errors(velocity, grid), strict=True)}
    if folder.name == "aluminium":
        return dict(zip(("mean", "spread"), block_errors(velocity, grid), strict=True))
    if "velocity_s" not in result.datasets:
        return {"vp": smooth_error(folder, velocity, grid, line=result.line)}
    vs = result.datasets[f"velocity_s{suffix}"].values
    if folder.name == "layers":
        return dict(zip(("vp", "vs"), layer_errors(folder, velocity, vs, grid), strict=True))
    return {"vp": smooth_error(folder, velocity, grid), "vs": smooth_error(folder, vs, grid, "vs")}


def depths(folder: Path, result: gpumva.Result) -> dict[str, float]:
    """The depth error in metres, and where they apply, that of epsilon and the RMS mistie of the held-out well."""
    found = {"depth": round(depth_error(folder, result.velocity, result.grid), 1)}
    if "epsilon" in result.datasets:
        found["epsilon"] = round(epsilon_error(folder, result.datasets["epsilon"].values, result.grid), 3)
    if "wells/2/mistie" in result.datasets:
        found["mistie"] = round(float(np.sqrt(np.mean(result.datasets["wells/2/mistie"].values ** 2))), 1)
    return found


def commit(checkout: Path) -> str:
    def git(*arguments: str) -> str:
        return subprocess.run(["git", "-C", checkout, *arguments], capture_output=True, text=True).stdout.strip()

    changed = git("status", "--porcelain", "gpumva", "kernels")
    return (git("rev-parse", "--short=7", "HEAD") or "unknown") + (" with changes" if changed else "")


def run(case: str, survey: Path, checkout: Path = ROOT, folder: Path = OUT) -> tuple[gpumva.Result, Usage]:
    usage = invert(write_config(case, survey, folder / case), checkout=checkout, threads=1)
    return gpumva.read_result(folder / case / "out" / "result.h5"), usage


def figures(folder: Path, result: gpumva.Result, usage: Usage) -> dict:
    before, after = errors(folder, result.initial, result, "_initial"), errors(folder, result, result, "")
    has_truth = folder.name != "east_texas"
    return {
        "before": round(float(max(map(abs, before.values()))), 2),
        "after": round(float(max(map(abs, after.values()))), 2),
        "parts": {name: round(float(error), 2) for name, error in after.items() if len(after) > 1},
        "depths": depths(folder, result) if folder.name in ("marine", "shale") or "epsilon" in result.datasets else {},
        "fastest": round(float(result.velocity.max())),
        "uncertainty": [round(value, 1) for value in calibration(folder, result)] if has_truth else None,
        "flatness": [round(result.initial.flatness, 2), round(result.flatness, 2)],
        "warnings": len(result.warnings),
        "iterations": len(result.history),
        "seconds": round(usage.processor_seconds),
        "GiB": round(usage.gibibytes, 2),
    }


def measure(case: str, other: Path | None) -> dict:
    survey = survey_folder(case)
    if other is None:
        return figures(survey, *run(case, survey))
    with ThreadPoolExecutor(2) as pool:
        (ours, usage), (theirs, their_usage) = pool.map(partial(run, case, survey), (ROOT, other), (OUT, OUT / "other"))
    ratio = ours.velocity / resample_smooth(theirs.velocity, theirs.grid, ours.grid)
    comparison = {
        "commit": commit(other),
        "velocity": float(f"{np.abs(ratio - 1).max():.1e}"),
        "time": round(usage.processor_seconds / their_usage.processor_seconds, 2),
    }
    return figures(survey, ours, usage) | {"against": comparison}


def limits(record: dict) -> dict[str, float]:
    return {case: row["limit"] for case, row in record.items() if "limit" in row} | FIXED_LIMITS


def table(record: dict) -> list[str]:
    rows, limit = [("Case", "Error before, %", "After, %", "Limit, %", "Outside 2 s.d., %", "Seconds")], limits(record)
    for case, row in record.items():
        outside = row["uncertainty"][0] if row["uncertainty"] else ""
        rows.append(
            (case, f"{row['before']:.2f}", f"{row['after']:.2f}", f"{limit[case]:.2f}", outside, row["seconds"])
        )
    return markdown(rows)


def write_manual() -> None:
    write_table("accuracy --record", table(json.loads(RECORD.read_text())))


def store(case: str, row: dict) -> None:
    record = json.loads(RECORD.read_text())
    if case not in FIXED_LIMITS:
        limit = math.ceil(100 * max(MARGIN * row["after"], row["after"] + LEAST_MARGIN) - 1e-6) / 100
        row = row | {"limit": min(limit, limits(record).get(case, limit))}
    record[case] = row
    lines = (f"{json.dumps(name)}: {json.dumps(record[name])}" for name in CASES if name in record)
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    write_manual()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--ci", action="store_true", help="only the cases that .ci/run takes")
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--table", action="store_true")
    parser.add_argument("--against", type=lambda path: Path(path).resolve(), metavar="CHECKOUT")
    options = parser.parse_args()
    if options.table:
        write_manual()
        return 0
    patterns = IN_CI if options.ci else options.patterns
    cases = [case for case in CASES if any(fnmatch.fnmatch(case, pattern) for pattern in patterns)]
    if not cases:
        raise SystemExit(f"no case matches {' '.join(patterns)}; the cases are {', '.join(CASES)}")
    for case in cases:
        survey_folder(case)  # makes the surveys that are missing, before anything is timed
    for checkout in filter(None, (ROOT, options.against)):
        build_kernels(checkout)
    locked = limits(json.loads(RECORD.read_text()))
    measured_at, failed = commit(ROOT), []
    cores = sorted(os.sched_getaffinity(0))  # each case keeps to one, as do the processes that it starts
    with ThreadPoolExecutor(min(2, len(cores)), initializer=lambda: os.sched_setaffinity(0, {cores.pop()})) as pool:
        for case, row in zip(cases, pool.map(measure, cases, [options.against] * len(cases)), strict=True):
            limit = locked.get(case, math.inf if options.record else 0)
            print(f"{case}: {row['after']:.2f} %, and the limit is {limit:.2f} %; {row}", flush=True)
            if not row["after"] <= limit or (row["uncertainty"] or [0])[0] > MOST_OUTSIDE:
                failed.append(case)
            if options.record:
                row.pop("against", None)
                store(case, row | {"commit": measured_at})
    print(f"over the limit: {', '.join(failed)}" if failed else f"all {len(cases)} cases are within their limits")
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
