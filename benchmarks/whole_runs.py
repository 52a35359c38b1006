"""Whole `gpumva invert` commands: on two back ends, on three ranks, and on a long line within a budget.

usage: python benchmarks/whole_runs.py [backends] [ranks] [long]      `ranks` needs MPI
"""

import json
import math
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scoring import OUT, reference_survey, stored_model
from stopwatch import invert

import gpumva
from gpumva.operators.oneway.periodic import line_width

BUDGET = 1.75  # GiB


def job(name: str, survey: str, inversion: str, data: list[Path] | None = None) -> Path:
    """From the survey's own start, which is continued under any other `data`."""
    source, config = reference_survey(survey), OUT / name / "job.toml"
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(
        f"[data]\npath = {json.dumps([str(path) for path in data or [source / 'shots.sgy']])}\n"
        f"[model]\ninitial = {json.dumps(str(source / 'start_vp.npy'))}\nextend = true\n"
        f"spacing = {stored_model(source, 'start_vp').grid.x.step}\n[inversion]\n{inversion}\n"
    )
    return config


def result_of(config: Path) -> gpumva.Result:
    return gpumva.read_result(config.parent / "out" / "result.h5")


def backends() -> None:
    config = job("backends", "marmousoft", 'method = "awemva"\niterations = 2')
    cpu, numpy = (invert(config, "--backend", name)[0] for name in ("cpu", "numpy"))
    print(f"| Two iterations of `awemva` on `marmousoft`: `cpu` over `numpy` | {numpy / cpu:.1f} ({cpu:.0f} s) |")


def ranks() -> None:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    for method in ("awemva", "sog"):
        config, results = job("ranks", "lens", f'method = "{method}"'), []
        for launcher in ((), (mpiexec, "-n", "3")):
            invert(config, launcher=launcher)
            results.append(result_of(config))
        one, three = results
        difference = three.velocity / one.velocity - 1
        print(
            f"| `{method}` on `lens`: three ranks against one | {np.sqrt(np.mean(difference**2)):.0e} RMS and "
            f"{np.abs(difference).max():.0e} at most in velocity, after {len(one.history)} iterations |"
        )


def long() -> None:
    """The line is laid end to end ten times. The work is that of the transforms, n log n for each depth."""
    (OUT / "long").mkdir(parents=True, exist_ok=True)
    survey = gpumva.read_segy(reference_survey("marmousoft") / "shots.sgy")
    length, files = np.ptp(survey.extent), [OUT / "long" / f"part{n}.sgy" for n in range(10)]
    for n, path in enumerate(files):
        moved = replace(survey, source_x=survey.source_x + n * length, receiver_x=survey.receiver_x + n * length)
        gpumva.write_segy(path, moved)
    figures = []
    for name, data in (("short", files[:1]), ("long", files)):
        config = job(name, "marmousoft", 'method = "awemva"\niterations = 2', data)
        plan = gpumva.run_estimate(config, memory=f"{BUDGET} GiB")
        seconds, _, memory = invert(config, "--memory", f"{BUDGET} GiB")
        n = line_width(gpumva.Grid(gpumva.Axis(2, 1.0), gpumva.Axis(plan.methods[0].cells[1], 1.0)))
        evaluations = sum(entry.evaluations for entry in result_of(config).history)
        figures.append((seconds, n * math.log2(n)))
        print(
            f"| The {name} line, {plan.traces} traces, within {BUDGET} GiB | {evaluations} evaluations in "
            f"{seconds:.0f} s (dry run: {plan.seconds:.0f} s), at a peak of {memory:.2f} GiB |"
        )
    time, work = np.divide(figures[1], figures[0])
    print(f"| Long over short: time, and work | {time:.1f}, {work:.1f} |")


if __name__ == "__main__":
    print("| Measure | Result |\n|---|---|")
    for part in sys.argv[1:] or ("backends", "ranks", "long"):
        {"backends": backends, "ranks": ranks, "long": long}[part]()
        sys.stdout.flush()
