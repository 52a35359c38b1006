"""The figures of docs/wemva.md, with a table for each: the paper's test, and how the methods converge.

usage: python benchmarks/wemva_figures.py [paper] [lens]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scoring import facts, reference_survey, smooth_error
from threadpoolctl import threadpool_limits

import gpumva
from gpumva.core.medium import Medium
from gpumva.gathers.angle_gathers import AngleGathers
from gpumva.inversion.wemva.delta_rho import DeltaRho
from gpumva.inversion.wemva.tape import Traced
from gpumva.methods import METHODS
from gpumva.operators import DifferentialMigration
from gpumva.workflow.commands.config_file import Config
from gpumva.workflow.runs import make_problem

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
PRINTED_ITERATIONS = 6  # enough to show where they head
DEFAULTS = {method: {"method": method} for method in ("awemva", "wemva", "dso")}
OTHERS = {
    "dso in offset": {"method": "dso", "domain": "offset"},
    "printed awemva, exact gradient": {"form": "printed"},
    "printed awemva, two terms": {"gradient": "two-term"},
    "printed awemva, first term": {"gradient": "first-term"},
    "printed wemva": {"method": "wemva", "form": "printed"},
    "printed dso": {"method": "dso", "form": "printed"},
}


def iterates(survey: gpumva.Survey, initial: gpumva.Model | gpumva.Profile, inversion: dict) -> Iterator[tuple]:
    """Evaluations so far, velocity and its grid: at the start, and after each iteration."""
    problem = make_problem(gpumva.get_backend(), survey, initial, **inversion)
    start, done = problem.plan.model, 0
    cap = PRINTED_ITERATIONS if problem.settings.form == "printed" else None
    yield 0, start.velocity, start.grid
    for progress in METHODS[inversion.get("method", "awemva")].iterate(problem, None):
        if len(progress.history) > done:
            done, slowness = len(progress.history), problem.slowness(start.grid, progress.update)
            yield sum(entry.evaluations for entry in progress.history), 1 / slowness, start.grid
        if done == cap:
            return


def show_perturbations(figure: Figure, survey: gpumva.Survey, initial: gpumva.Profile) -> None:
    problem = make_problem(gpumva.get_backend(), survey, initial)
    backend, plan = problem.backend, problem.plan
    grid = plan.grid(2)
    medium = Medium.of(grid, plan.slowness(grid))
    kind = AngleGathers(backend, plan, problem.survey, grid).step_for(medium)
    gathers, domain = kind.migrate(medium).gathers, kind.domain(plan)
    delta_rho = DeltaRho(domain, 0, coarse=False)(Traced(gathers)).delta_rho.value[0]
    k = DifferentialMigration(backend, grid, domain.angles, delta_rho)
    image = (domain.average @ domain.to_angles).forward(gathers)
    panels = {"R": image, "K R (eq. 14)": k.forward(image), "K' K R (eq. 21, first term)": (k.H @ k).forward(image)}
    rows = np.abs(grid.z.values - 970) < 170
    for index, (title, panel) in enumerate(panels.items()):
        values, axes = backend.to_host(panel)[:, rows, grid.x.count // 2].T, figure.add_subplot(1, 4, index + 1)
        limit, angles, depths = np.abs(values).max(), np.degrees(domain.angles), grid.z.values[rows]
        axes.pcolormesh(angles, depths, values, cmap="gray", vmin=-limit, vmax=limit, shading="gouraud")
        axes.axhline(975, color="tab:orange", linewidth=0.8)
        axes.set(title=title, xlabel="Angle (degrees)", ylabel="Depth (m)", ylim=(depths[-1], depths[0]))


def paper() -> None:
    config = Config(ROOT / "configs" / "two_reflectors.toml")
    table, initial = config.synthetic, config.initial()
    time = gpumva.Axis.covering(0, table.duration, table.interval)
    survey = gpumva.synthesize(*config.synthetic_survey(), time, table.peak_frequency, reflectors=table.reflectors)
    figure = Figure(figsize=(14, 4.2), layout="constrained")
    show_perturbations(figure, survey, initial)
    axes = figure.add_subplot(1, 4, 4)
    print("| Method | Upper layer, % | Lower layer, % | Iterations |\n|---|---|---|---|")
    for label, inversion in (DEFAULTS | OTHERS).items():
        (_, start, _), *steps = iterates(survey, initial, inversion)
        _, velocity, grid = steps[-1]
        z, column = grid.z.values, velocity[:, grid.x.count // 2]
        upper, lower = (100 / np.mean(2000 / column[(z > top) & (z < top + 500)]) - 100 for top in (0, 500))
        print(f"| {label} | {upper:+.2f} | {lower:+.2f} | {len(steps)} |", flush=True)
        if label in DEFAULTS:
            axes.plot(column, z, label=label)
    axes.plot(start[:, 0], z, "k:", label="start")
    axes.axvline(2000, color="black", linewidth=0.8, label="true")
    axes.set(title="Middle of the line", xlabel="Velocity (m/s)", ylabel="Depth (m)", ylim=(1100, 0))
    axes.legend()
    figure.savefig(FIGURES / "two_reflectors.png", dpi=80)


def lens() -> None:
    folder = reference_survey("lens")
    survey = gpumva.read_segy(folder / "shots.sgy")
    initial = gpumva.Model.from_array(np.load(folder / "start_vp.npy"), facts(folder)["spacing"])
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot()
    print("| Method | Final error, % | Most that doubling `iterations` adds to the error, points |\n|---|---|---|")
    for label, inversion in DEFAULTS.items():
        curve = [(cost, smooth_error(folder, *model)) for cost, *model in iterates(survey, initial, inversion)]
        costs, errors = zip(*curve, strict=True)
        rise = max(errors[min(2 * cap, len(errors) - 1)] - errors[cap] for cap in range(1, len(errors)))
        print(f"| {label} | {errors[-1]:.2f} | {rise:.2f} |", flush=True)
        axes.semilogy(costs, errors, ".-", label=label)
    axes.set(xlabel="Evaluations of the objective or of L", ylabel="Smooth error (%)", title="Convergence on lens")
    axes.set_yticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
    axes.minorticks_off()
    axes.legend()
    figure.savefig(FIGURES / "convergence.png", dpi=90)


if __name__ == "__main__":
    FIGURES.mkdir(exist_ok=True)
    with threadpool_limits(1):
        for name in sys.argv[1:] or ["paper", "lens"]:
            {"paper": paper, "lens": lens}[name]()
