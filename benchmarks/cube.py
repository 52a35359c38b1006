"""Whole inversions of 3D surveys: the reference survey `cube`, and the project's own streamers.

usage: python benchmarks/cube.py FOLDER [CASE ...] [--record]

FOLDER is where the reference surveys' make_cube.py wrote its survey. A case is survey-start-method, as in cases.py.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from accuracy import ROOT, figures, run
from cases import survey_folder
from page import markdown, write_table
from scoring import uncertainty_inside
from stopwatch import build_kernels

CASES = "cube-start-awemva", "streamers-none-auto", "cube-none-auto", "short_streamers-none-auto"


def measure(case: str, survey: Path) -> tuple:
    result, usage = run(case, survey)
    row, deviation = figures(survey, result, usage), 100 * np.median(uncertainty_inside(survey, result))
    errors = f"{row['before']:.2f}", f"{row['after']:.2f}", f"{deviation:.2f}"
    return case, *errors, row["warnings"], row["iterations"], f"{row['seconds'] / 60:.0f}", f"{row['GiB']:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=lambda path: Path(path).resolve())
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--record", action="store_true", help="write the table of docs/benchmarks.md")
    options = parser.parse_args()
    surveys = [options.folder if case.startswith("cube-") else survey_folder(case) for case in options.cases]
    build_kernels(ROOT)
    heads = "Case", "Error before, %", "After, %", "Median s.d., %", "Warnings", "Iterations", "Processor minutes"
    with ThreadPoolExecutor(2) as pool:
        table = markdown([(*heads, "Peak GiB"), *pool.map(measure, options.cases, surveys)])
    print(*table, sep="\n")
    if options.record:
        write_table("cube FOLDER --record", table)


if __name__ == "__main__":
    main()
