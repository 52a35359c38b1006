"""Inversions of small random earths, to show that no run ends worse than it began.

Each seed draws an earth, a spread, a band, a level of noise and a start. The data come from two-way finite
differences. Defaults are chosen on the even seeds, and the figures are reported for the odd ones.

usage: python benchmarks/sweep.py [--seeds even|odd|all] [--count 64] [--method sog] [--jobs 2] [--record]
"""

import argparse
import json
import logging
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from own_surveys import Design, blob, write_survey
from page import markdown, write_table
from scoring import OUT, calibration, facts, smooth_error, stored_model

import gpumva

_FIGURES = "before", "after", "outside_2_sigma", "sigma_ratio"
_CELLS = 10  # in a wavelength at the surface, at the peak frequency


def design(seed: int) -> Design:
    draw = np.random.default_rng([seed, 1]).uniform
    surface, peak = draw(1500, 3200), draw(8, 20)
    spacing = round(surface / peak / _CELLS, 1)
    rows, columns = int(draw(60, 85)), int(draw(190, 230))
    depth, length = spacing * rows, spacing * columns
    gradient, lateral = draw(0, 0.5) * surface / depth, draw(-0.06, 0.06)
    lens, centre = draw(-0.12, 0.12), (draw(0.3, 0.6) * depth, draw(0.4, 0.6) * length)
    size = draw(0.12, 0.25) * depth, draw(0.3, 0.6) * depth
    dip, fold, fold_length = draw(-0.15, 0.15), draw(0, 0.06) * depth, draw(0.2, 0.5) * depth
    far = int(draw(0.9, 1.6) * rows)
    offsets = ((-far, far, 2), (4, far, 2), (-far, -4, 2), (-far, far // 3, 2))[seed // 2 % 4]
    return Design(
        spacing=spacing,
        shape=(rows, columns),
        trend=lambda z: surface + gradient * z,
        anomaly=lambda z, x: 1 + lens * blob(z, x, centre, size) + lateral * (2 * x / length - 1),
        structure=lambda z, x: z - dip * (x - length / 2) - fold * z / depth * np.sin(x / fold_length),
        shots=(4, columns - 4, int(draw(4, 7))),
        offsets=offsets,
        peak_frequency=peak,
        duration=2.4 * depth / (surface + 0.4 * gradient * depth),
        noise=draw(0, 1.5),
        window_x=(0.33 * length, 0.67 * length),
        window_z=(0.08 * depth, 0.8 * depth),
    )


def run(method: str, seed: int) -> dict:
    folder, earth = OUT / "sweep" / str(seed), design(seed)
    if not (folder / "survey.json").exists():
        write_survey(folder, earth, seed)
    draw, grid = np.random.default_rng([seed, 2]).uniform, stored_model(folder, "true_vp").grid
    z, side = grid.z.values[:, None], 1 if seed // 8 % 2 else -1
    start = earth.trend(z) * (1 + side * (draw(0.02, 0.08) + draw(0, 0.1) * z / z.max())) + np.zeros(grid.shape)
    keys = {}
    if draw() < 0.5:  # a low band, as the tutorial advises for a first look
        keys["band"] = (round(0.35 * earth.peak_frequency, 1), round(draw(1.3, 1.9) * earth.peak_frequency, 1))
    logging.getLogger("gpumva").setLevel(logging.WARNING)
    survey, model = gpumva.read_segy(folder / "shots.sgy"), gpumva.Model.from_array(start, facts(folder)["spacing"])
    result = gpumva.invert(survey, model, method=method, backend="cpu", **keys)
    outside, ratio = calibration(folder, result)
    before, after = smooth_error(folder, start, grid), smooth_error(folder, result.velocity, result.grid)
    figures = zip(_FIGURES, (before, after, outside, ratio), strict=True)
    return {"seed": seed, **{name: round(value, 2) for name, value in figures}, "warned": bool(result.warnings)}


def table(runs: list[dict]) -> list[str]:
    errors = "Median error before, %", "After, %", "Worst after, %", "Ended worse"
    rows = [("Seeds", "Runs", *errors, "Most outside 2 s.d., %", "Median s.d. over error")]
    for label, parity in (("Odd: not in view", 1), ("Even: for choosing defaults", 0)):
        if half := [each for each in runs if each["seed"] % 2 == parity]:
            before, after, outside, ratio = (np.array([each[name] for each in half]) for name in _FIGURES)
            accuracy = (f"{value:.2f}" for value in (np.median(before), np.median(after), after.max()))
            rows.append(
                (label, len(half), *accuracy, sum(after > before), f"{outside.max():.0f}", f"{np.median(ratio):.1f}")
            )
    return markdown(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", choices=("even", "odd", "all"), default="all")
    parser.add_argument("--count", type=int, default=64)
    parser.add_argument("--method", default="sog")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--record", action="store_true", help="write the table of docs/benchmarks.md")
    options = parser.parse_args()
    seeds = range(options.seeds == "odd", options.count, 1 if options.seeds == "all" else 2)
    os.environ.update(GPUMVA_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    runs = []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for figures in pool.map(partial(run, options.method), seeds):
            print(json.dumps(figures), flush=True)
            runs.append(figures)
    if options.record:
        write_table("sweep --record", table(runs))
    errors, worse = [each["after"] for each in runs], [each["seed"] for each in runs if each["after"] > each["before"]]
    print(f"median {np.median(errors):.2f} %, worst {max(errors):.2f} %; seeds that ended worse: {worse or 'none'}")
    return bool(worse)


if __name__ == "__main__":
    raise SystemExit(main())
