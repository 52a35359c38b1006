"""Processor time against that of another checkout, such as a release.

usage: python benchmarks/speed.py CHECKOUT [--record]

Two whole inversions share one core at the same time, so that a change in its speed affects both alike. The shot
profiles are shorter: they take turns, and the best time of each counts.
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from accuracy import ROOT, commit, measure
from page import markdown, write_table
from scoring import OUT
from stopwatch import build_kernels

CASES = "marmousoft-none-auto", "marmousoft-start-awemva", "lens-none-auto"
_ROUNDS = 3
# 64 shots with a spread of 2.9 km, on 768 x 256 cells, at 128 frequencies.
_EARTH = """
import sys, time, numpy as np, gpumva
from gpumva import operators as op
backend, grid = gpumva.get_backend("cpu", threads=1), gpumva.Grid(gpumva.Axis(256, 10.0), gpumva.Axis(768, 12.5))
slowness = 1 / (1800 + 0.6 * grid.z.values[:, None] + 100 * np.sin(grid.x.values / 700))
shot_x, shot = np.linspace(1450, 8137.5, 64), np.repeat(np.arange(64), 117)
receiver_x = (shot_x[:, None] + np.linspace(-1450, 1450, 117)).ravel()
"""
# From spectra, by the operators that every release has.
_OPERATORS = """
frequencies = np.linspace(4, 40, 128)
spectra = np.random.default_rng(0).standard_normal((128, 2 * len(shot)), np.float32).view(np.complex64)
started = time.process_time()
propagator, codes = op.Propagator(backend, grid, frequencies, 1.2), op.shot_codes(frequencies, 64)
source = op.source_wavefield(propagator, codes, shot_x)
migration = op.Migration(propagator, slowness, source, op.Imaging(stacked=True))
migration.forward(op.Encoding(propagator, codes, receiver_x, shot).forward(spectra))
print(time.process_time() - started)
"""
_KEYS = {"band": [4, 40], "spacing": [15, 18.75], "encoding": "shot"}  # which give those cells and frequencies
_FILES = """
t, offset = np.arange(808) * 0.004, (receiver_x - shot_x[shot])[:, None]
phases = (np.square(50 * (t - np.hypot(t0, offset / (1800 + 280 * t0)))) for t0 in np.arange(0.3, 2.1, 0.2))
survey = gpumva.Survey(sum((1 - 2 * a) * np.exp(-a) for a in phases), 0.004, shot_x[shot], receiver_x)
gpumva.write_segy(f"{sys.argv[1]}/shots.sgy", survey)
np.save(f"{sys.argv[1]}/model.npy", 1 / slowness)
print(0)
"""
# From traces, by the operator that makes the image of `migrate`.
_TRACES = f"""
survey, model = gpumva.read_segy(f"{{sys.argv[1]}}/shots.sgy"), gpumva.Model(1 / slowness, grid)
migration = gpumva.migration_operator(survey, model, backend=backend, **{_KEYS})
started = time.process_time()
migration.image()
print(time.process_time() - started)
"""
_CONFIG = """[data]\npath = "../shots.sgy"\n[model]\ninitial = "../model.npy"\nspacing = [10, 12.5]
[processing]\nband = {band}\n[migration]\nspacing = {spacing}\nencoding = "{encoding}"\n""".format(**_KEYS)
_COMMAND = """
import sys, time, gpumva.cli
assert not gpumva.cli.main(["migrate", *sys.argv[1:], "--overwrite", "--backend", "cpu"])
print(time.process_time())
"""
_IMPORTS = "import time, h5py, matplotlib.figure, scipy.fft, scipy.ndimage; print(time.process_time())"


def shot_profiles(other: Path) -> list[tuple]:
    def seconds(checkout: Path, program: str, *arguments: Path | str) -> float:
        command, environment = [sys.executable, "-c", program, *arguments], os.environ | {"GPUMVA_THREADS": "1"}
        return float(subprocess.check_output(command, cwd=checkout, env=environment, stderr=subprocess.DEVNULL))

    def config(name: str) -> Path:
        (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / name / "job.toml").write_text(_CONFIG)
        return folder / name / "job.toml"

    folder = OUT / "shot_profiles"
    runs = {
        "their command": (other, _COMMAND, config("theirs")),
        "command": (ROOT, _COMMAND, config("ours")),
        "image only": (ROOT, _COMMAND, config("image"), "--image-only"),
        "imports": (ROOT, _IMPORTS),
        "their operators": (other, _EARTH + _OPERATORS),
        "operators": (ROOT, _EARTH + _OPERATORS),
        "from traces": (ROOT, _EARTH + _TRACES, folder),
    }
    seconds(ROOT, _EARTH + _FILES, folder)
    rounds = [{name: seconds(*run) for name, run in runs.items()} for _ in range(_ROUNDS)]
    took = {name: min(each[name] for each in rounds) for name in runs}
    rows = (
        ("Shot profiles: the whole `migrate` command, in both", "command", "their command"),
        ("`migration_operator`, over the release's `operators.Migration`", "from traces", "their operators"),
        ("`operators.Migration` in both, with a step for each cell and no aperture", "operators", "their operators"),
        ("`migrate --image-only`, over the release's `operators.Migration`", "image only", "their operators"),
        ("`migrate --image-only`, over today's `migration_operator`", "image only", "from traces"),
        ("Importing SciPy, h5py and Matplotlib alone, over today's `migration_operator`", "imports", "from traces"),
    )
    return [(words, f"{took[ours] / took[theirs]:.2f}", "") for words, ours, theirs in rows]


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
