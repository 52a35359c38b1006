"""Kirchhoff time migration against PyLops' numba Kirchhoff, on the same traces, image and threads.

usage: python benchmarks/kirchhoff.py [THREADS]      needs the `benchmarks` extra

PyLops reads precomputed traveltimes, with no weights and no anti-aliasing. Ours computes all three as it
goes, and its time includes its filters. Both skip what lies beyond the record.
"""

import os
import subprocess
import sys
import warnings

import numpy as np
from stopwatch import best_times

import gpumva
from gpumva.operators import TimeMigration

VELOCITY = 2000.0


def main(threads: int) -> None:
    os.environ |= {"NUMBA_NUM_THREADS": str(threads), "CUPY_PYLOPS": "0"}  # PyLops reads them on import
    from pylops.waveeqprocessing import Kirchhoff

    shots, receivers, axis = np.arange(0, 3001, 75.0), np.arange(0, 3001, 25.0), gpumva.Axis(750, 0.004)
    grid = gpumva.Grid(gpumva.Axis(256, 0.008), gpumva.Axis(240, 12.5))
    samples = np.random.default_rng(0).standard_normal((len(shots) * len(receivers), axis.count), np.float32)
    survey = gpumva.Survey(samples, axis, np.repeat(shots, len(receivers)), np.tile(receivers, len(shots)))
    stations = (np.stack([x, 0 * x]) for x in (shots, receivers))
    with warnings.catch_warnings(action="ignore"):
        axes = (grid.z.values * VELOCITY / 2, grid.x.values, axis.values)
        theirs = Kirchhoff(*axes, *stations, VELOCITY, np.ones(1), 0, mode="analytic", engine="numba", dtype="float32")
    backend, panel = gpumva.get_backend("cpu", threads=threads), (np.abs(survey.offset) // 150).astype(int)
    works = {"PyLops": lambda: theirs.rmatvec(samples.ravel())}
    for dip in (90, 60):
        ours = TimeMigration(backend, survey, grid, VELOCITY, 35, panel, max_dip=dip)
        works[f"gpumva, dips to {dip}°"] = lambda ours=ours: ours.forward(samples)
    seconds = dict(zip(works, best_times(list(works.values()), 3), strict=True))
    for name, spent in seconds.items():
        pace = 1e9 * spent / len(samples) / np.prod(grid.shape)
        print(f"| {name}, {threads} thread{'s' * (threads > 1)} | {pace:.2f} | {seconds['PyLops'] / spent:.1f} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        main(int(sys.argv[1]))
    else:  # numba fixes its threads once in a process
        print("| Migration | ns for each trace and image point | Ratio |\n|---|---|---|", flush=True)
        for count in "12":
            subprocess.run([sys.executable, __file__, count], check=True)
