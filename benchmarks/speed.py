"""Processor time against that of another checkout, such as a release.

usage: python benchmarks/speed.py CHECKOUT [--record]

In each comparison the two share one core at the same time, so that a change in its speed affects both alike.
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from accuracy import ROOT, commit, measure
from page import markdown, write_table
from stopwatch import build_kernels

CASES = "marmousoft-none-auto", "marmousoft-start-awemva", "lens-none-auto"
# Its argument is the depth step in wavelengths, or 0 for cells. It uses only what the first release had, besides that.
_SHOT_PROFILES = """
import sys, time, numpy as np, gpumva
from gpumva import operators as op
backend, grid = gpumva.get_backend("cpu", threads=1), gpumva.Grid(gpumva.Axis(256, 10.0), gpumva.Axis(768, 12.5))
slowness = 1 / (1800 + 0.6 * grid.z.values[:, None] + 100 * np.sin(grid.x.values / 700))
frequencies, shot_x = np.linspace(4, 40, 128), np.linspace(1600, 8000, 64)
shot, receiver_x = np.repeat(np.arange(64), 117), (shot_x[:, None] + np.linspace(-1450, 1450, 117)).ravel()
spectra = np.random.default_rng(0).standard_normal((128, 2 * len(shot)), np.float32).view(np.complex64)
started, step = time.process_time(), float(sys.argv[1])
propagator, codes = op.Propagator(backend, grid, frequencies, 1.2), op.shot_codes(frequencies, 64)
levels = {"levels": op.SparseLevels(backend, grid, slowness, 40, step)} if step else {}
source = op.source_wavefield(propagator, codes, shot_x)
migration = op.Migration(propagator, slowness, source, op.Imaging(stacked=True), **levels)
migration.forward(op.Encoding(propagator, codes, receiver_x, shot).forward(spectra))
print(time.process_time() - started)
"""
STEPS = {"a step for each cell": 0, "the steps of a final image": 0.3, "the steps of the analysis": 0.5}


def shot_profiles(other: Path) -> list[tuple]:
    def seconds(checkout: Path, step: float) -> float:
        return float(subprocess.check_output([sys.executable, "-c", _SHOT_PROFILES, str(step)], cwd=checkout))

    with ThreadPoolExecutor(1 + len(STEPS)) as pool:
        theirs, *ours = pool.map(seconds, [other, *[ROOT] * len(STEPS)], [0, *STEPS.values()])
    return [(f"Shot profiles, with {name}", f"{each / theirs:.2f}", "") for name, each in zip(STEPS, ours, strict=True)]


def whole_run(case: str, other: Path) -> list[tuple]:
    figures = measure(case, other)
    return [(case, f"{figures['against']['time']:.2f}", f"{figures['after']:.2f}")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkout", type=lambda path: Path(path).resolve())
    parser.add_argument("--record", action="store_true", help="write the table of docs/benchmarks.md")
    options = parser.parse_args()
    other, cores = options.checkout, sorted(os.sched_getaffinity(0))
    for checkout in (ROOT, other):
        build_kernels(checkout)
    with ThreadPoolExecutor(min(2, len(cores)), initializer=lambda: os.sched_setaffinity(0, {cores.pop()})) as pool:
        parts = [*(pool.submit(whole_run, case, other) for case in CASES), pool.submit(shot_profiles, other)]
        rows = [row for part in parts for row in part.result()]
    table = markdown([("Work", f"Time at {commit(ROOT)}, over that at {commit(other)}", "Error, %"), *rows])
    print(*table, sep="\n")
    if options.record:
        write_table("speed CHECKOUT --record", table)


if __name__ == "__main__":
    main()
