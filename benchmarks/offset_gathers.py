"""Tests of `sog` and `pig`: their plane waves, and the rock under salt, with the figure of docs/tomography.md.

usage: python benchmarks/offset_gathers.py [encoding] [salt]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from page import markdown
from scoring import OUT, depth_error, reference_survey, smooth_error, stored_model
from threadpoolctl import threadpool_limits

import gpumva
from gpumva.core.medium import Medium
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.offset_gathers import offset_migration
from gpumva.gathers.plane_waves import bin_slopes, plane_waves
from gpumva.gathers.wavefields import Band
from gpumva.workflow.runs import make_problem

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
ENCODINGS = ({"encoding": "shot"}, {"select_waves": False}, {})


def migrated(problem: gpumva.Problem, settings: dict) -> tuple[np.ndarray, int, float]:
    """Gathers, propagations and processor seconds, with these settings in place of the defaults."""
    backend, grid, survey = problem.backend, problem.grid, problem.survey
    plan = replace(problem.plan, settings=replace(problem.plan.settings, **settings))
    bins, slowness = offset_bins(plan), plan.slowness(grid)
    waves = plane_waves(backend, plan, bins, bin_slopes(plan, survey, bins), Medium.of(grid, slowness))
    driver = offset_migration(Band(backend, plan, grid), survey, bins, waves)
    started = time.process_time()
    gathers = backend.to_host(driver.migrate(Medium.of(grid, slowness)).gathers)
    return gathers, driver.propagations, time.process_time() - started


def encoding() -> None:
    print("| Survey | Model | Correlation with shots | Wavefields: shots, whole fan, selected | Speed over those two |")
    print("|---|---|---|---|---|")
    for name in ("lens", "marmousoft", "salt"):
        folder = reference_survey(name)
        survey = gpumva.read_segy(folder / "shots.sgy")
        for model in ("true", "start"):
            problem = make_problem(gpumva.get_backend(), survey, stored_model(folder, f"{model}_vp"))
            gathers, counts, seconds = zip(*(migrated(problem, settings) for settings in ENCODINGS), strict=True)
            match = np.corrcoef(gathers[0].ravel(), gathers[2].ravel())[0, 1]
            speeds = ", ".join(f"{slower / seconds[2]:.1f}" for slower in seconds[:2])
            print(f"| `{name}` | {model} | {match:.3f} | {', '.join(map(str, counts))} | {speeds} |", flush=True)


def salt() -> None:
    """From the results that `accuracy.py 'salt-*'` leaves."""
    folder = reference_survey("salt")
    models = {"The start": stored_model(folder, "start_vp")}
    for variant, label in (("", "rays"), ("+wave", "eq. 20")):
        for method in ("sog", "pig"):
            result = gpumva.read_result(OUT / f"salt-start-{method}{variant}" / "out" / "result.h5")
            models[f"{method} by {label}"] = result.model
    rows = [("Model", "Slowness error, %", "Depth error, m")]
    for label, model in models.items():
        slowness, depth = (score(folder, model.velocity, model.grid) for score in (smooth_error, depth_error))
        rows.append((label, f"{slowness:.1f}", f"{depth:.0f}"))
    print("\n".join(markdown(rows)))
    shown = {"True": stored_model(folder, "true_vp")} | {label: models[label] for label in list(models)[-2:]}
    figure = Figure(figsize=(13, 3.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (title, model) in zip(panels, shown.items(), strict=True):
        extent = (model.grid.x.first, model.grid.x.last, model.grid.z.last, 0)
        image = axes.imshow(model.velocity, vmin=1500, vmax=4000, extent=extent, aspect="auto")
        axes.set(title=title, xlabel="x (m)")
    panels[0].set_ylabel("Depth (m)")
    figure.colorbar(image, label="m/s")
    figure.savefig(FIGURES / "salt.png", dpi=80)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (encoding, salt):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
