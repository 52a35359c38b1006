"""How the time and the memory of a 3D inversion grow with its area, within a tight budget.

usage: python benchmarks/area.py

The surveys have the same shots, patches and level reflectors. Each run takes one iteration of sog and makes its whole
result, on one thread, in a tenth more memory than its dry run says that it needs.
"""

import math

import numpy as np
from accuracy import ROOT
from page import markdown
from scoring import OUT
from stopwatch import build_kernels, invert

import gpumva
from gpumva.gathers.apertures import aperture_costs, shot_apertures
from gpumva.gathers.source_bins import source_bins
from gpumva.workflow.runs import make_problem

VELOCITY, DEPTHS, PEAK, TIME = 2000.0, (350, 600), 7.0, gpumva.Axis(64, 0.016)
SHOT_SPACING, PATCH = 400.0, np.arange(-1100, 1101, 100.0)
START, KEYS = gpumva.Profile((0, 750), (2040, 2080), 750), {"band": (4, 14), "mute_velocity": 0}
CONFIG = """
[data]
path = "shots.sgy"
[model]
initial = [[0, 2040], [750, 2080]]
depth = 750
[processing]
band = [4, 14]
mute_velocity = 0
[inversion]
method = "sog"
iterations = 1
"""


def survey(side: int) -> gpumva.Survey:
    """With so many shots along each side, and no receivers beyond them."""
    shots, offsets = (np.add.outer(each, 1j * each).ravel() for each in (SHOT_SPACING * (np.arange(side) + 0.5), PATCH))
    sources, receivers = np.repeat(shots, len(offsets)), np.add.outer(shots, offsets).ravel()
    inside = np.all([(at >= 0) & (at <= side * SHOT_SPACING) for at in (receivers.real, receivers.imag)], axis=0)
    sources, receivers = sources[inside], receivers[inside]
    arrivals = (np.hypot(2 * depth, abs(receivers - sources))[:, None] / VELOCITY for depth in DEPTHS)
    squares = ((np.pi * PEAK * (TIME.values - each)) ** 2 for each in arrivals)
    samples = sum((1 - 2 * each) * np.exp(-each) for each in squares)
    return gpumva.Survey(samples, TIME, sources.real, receivers.real, source_y=sources.imag, receiver_y=receivers.imag)


def measure(side: int) -> tuple:
    config, traces = OUT / f"area-{side}" / "job.toml", survey(side)
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(CONFIG)
    gpumva.write_segy(config.with_name("shots.sgy"), traces)
    plan = make_problem(gpumva.get_backend("cpu", threads=1), traces, START, **KEYS).plan
    grid = plan.grid()
    cells = aperture_costs(plan, grid, shot_apertures(plan, grid, source_bins(plan).reach)).sum()
    work = 2 * cells * grid.z.count * len(plan.frequencies(grid))
    least = gpumva.run_estimate(config, backend=gpumva.get_backend("cpu", threads=1)).methods[0].least_memory
    budget = math.ceil(1.1 * least / 2**20)
    usage = invert(config, "--memory", f"{budget}MiB", "--backend", "cpu", threads=1)
    sizes = f"{(side * SHOT_SPACING / 1000) ** 2:.0f}", side**2, f"{work / 1e9:.2f}"
    times = f"{usage.processor_seconds:.0f}", f"{1e9 * usage.processor_seconds / work:.0f}"
    return *sizes, *times, f"{budget / 1024:.2f}", f"{usage.gibibytes:.2f}"


if __name__ == "__main__":
    build_kernels(ROOT)
    heads = "km²", "Shots", "Work of a migration, 10⁹ cells", "Processor seconds", "For each 10⁹ cells"
    table = markdown([(*heads, "Budget, GiB", "Peak GiB"), *map(measure, (8, 16))])
    print(*table, sep="\n")
