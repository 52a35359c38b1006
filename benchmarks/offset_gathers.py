"""The tables and the figure of docs/sog.md.

usage: python benchmarks/offset_gathers.py [encoding] [salt]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scoring import depth_error, reference_survey, smooth_error, stored_model
from threadpoolctl import threadpool_limits

import gpumva
from gpumva.imaging.offset_bins import offset_bins
from gpumva.imaging.offset_gathers import offset_migration
from gpumva.imaging.plane_waves import bin_slopes, plane_waves
from gpumva.imaging.wavefields import Band
from gpumva.workflow.runs import make_problem

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
ENCODINGS = ({"encoding": "shot"}, {"select_waves": False}, {})


def migrated(problem: gpumva.Problem, settings: dict) -> tuple[np.ndarray, int, float]:
    """Gathers, propagations and processor seconds, with these settings in place of the defaults."""
    backend, grid, survey = problem.backend, problem.grid, problem.survey
    plan = replace(problem.plan, settings=replace(problem.plan.settings, **settings))
    bins, slowness = offset_bins(plan), plan.slowness(grid)
    waves = plane_waves(backend, plan, bins, bin_slopes(plan, survey, bins), grid, slowness)
    driver = offset_migration(Band(backend, plan, grid), survey, bins, waves)
    started = time.process_time()
    gathers = backend.to_host(driver.migrate(backend.asarray(slowness)).gathers)
    return gathers, driver.propagations, time.process_time() - started


def encoding() -> None:
    print("| Survey | Model | Correlation | Propagations: shots, all plane waves, selected | Speed over shots, all |")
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
    """Ten iterations of each method: five on the trend, and five on the next scale."""
    folder = reference_survey("salt")
    survey, start = gpumva.read_segy(folder / "shots.sgy"), stored_model(folder, "start_vp")
    true, mask = stored_model(folder, "true_vp"), np.load(folder / "update_mask.npy")
    print("| Method | Sensitivity | Slowness error, % | Subsalt depth error, m |\n|---|---|---|---|")
    shown = {"True": (true.velocity, true.grid)}
    errors = "{:.1f} | {:.0f}".format
    print(
        f"| start | | {errors(*(score(folder, start.velocity, start.grid) for score in (smooth_error, depth_error)))} |"
    )
    for sensitivity in ("wave", "ray"):
        for method in ("sog", "pig"):
            inversion = {"method": method, "sensitivity": sensitivity, "iterations": 10, "stage_iterations": 5}
            result = gpumva.invert(survey, start, {"inversion": inversion}, update_mask=mask)
            found = (score(folder, result.velocity, result.grid) for score in (smooth_error, depth_error))
            print(f"| `{method}` | {sensitivity} | {errors(*found)} |", flush=True)
            shown.setdefault(method, (result.velocity, result.grid))
    figure = Figure(figsize=(13, 3.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (title, (velocity, grid)) in zip(panels, shown.items(), strict=True):
        extent = (grid.x.first, grid.x.last, grid.z.last, 0)
        image = axes.imshow(velocity, vmin=1500, vmax=4000, extent=extent, aspect="auto")
        axes.set(title=title, xlabel="x (m)")
    panels[0].set_ylabel("Depth (m)")
    figure.colorbar(image, label="m/s")
    figure.savefig(FIGURES / "salt.png", dpi=80)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (encoding, salt):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
