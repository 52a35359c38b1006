"""Tests of `beam` on layers and of its migration, and the figure of docs/beam.md.

usage: python benchmarks/beams.py [layered] [marmousoft] [speed]
"""

import json
import sys
import time
from pathlib import Path

import layered_surveys
import numpy as np
import stopwatch
from matplotlib.figure import Figure
from scipy.signal import correlate, hilbert
from scoring import OUT, facts, layer_errors, reference_survey, stored_model
from threadpoolctl import threadpool_limits

import gpumva
from gpumva import operators as op

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def mistie(folder: Path, result: gpumva.Result) -> float:
    """The most metres between a PP reflector and its PS reflector, over all layers and control points."""
    known, z, apart = facts(folder), result.grid.z.values, []
    envelopes = np.abs(hilbert([result.image, result.datasets["image_ps"].values], axis=1))
    for x in known["control_x"]:
        for base in np.add(known["bases"], np.multiply(known["dips"], x - known["pivot_x"])):
            weights = (envelopes[:, :, round(result.grid.x.index(x))] * (np.abs(z - base) < 120)) ** 4
            apart.append(abs(np.diff(weights @ z / weights.sum(axis=1))[0]))
    return max(apart)


def invert(name: str) -> None:
    folder, out = reference_survey(name) if name == "layers" else OUT / "surveys" / name, OUT / f"{name}-beam"
    if not (folder / "survey.json").exists():
        layered_surveys.write(name, folder)
    paths = {
        file: json.dumps(str(folder.resolve() / file))
        for file in ("shots_z.sgy", "shots_x.sgy", "start_vp.npy", "start_vs.npy")
    }
    config = "[data]\nz = {}\nx = {}\n[model]\ninitial = {}\ninitial_s = {}\n".format(*paths.values())
    out.mkdir(parents=True, exist_ok=True)
    (out / "job.toml").write_text(f'{config}spacing = {facts(folder)["spacing"]}\n[inversion]\nmethod = "beam"\n')
    usage = stopwatch.invert(out / "job.toml", threads=1)
    result = gpumva.read_result(out / "out" / "result.h5")
    vp, vs = layer_errors(folder, result.velocity, result.datasets["velocity_s"].values, result.grid)
    print(
        f"| `{name}` | {len(result.datasets['layer'].values) if 'layer' in result.datasets else 'a grid'} | {vp:.2f} | "
        f"{vs:.2f} | {mistie(folder, result):.1f} | {usage.seconds:.0f} |",
        flush=True,
    )


def layered() -> None:
    print("| Survey | Layers found | vp error, % | vs error, % | PP to PS mistie, m | Seconds on one thread |")
    print("|---" * 6 + "|")
    for name in ("layers", *layered_surveys.SURVEYS):
        invert(name)


def marmousoft() -> None:
    """The depth lag between the two images, in tiles of 500 m."""
    folder = reference_survey("marmousoft")
    survey, true = gpumva.read_segy(folder / "shots.sgy"), stored_model(folder, "true_vp")
    results = [
        gpumva.migrate(survey, true, {"inversion": {"method": m}, "processing": {"agc": 0}}) for m in ("awemva", "beam")
    ]
    grid, lags, matches = results[0].grid, [], []
    for top in range(200, 2200, 500):
        for left in range(3000, 8000, 500):
            tile = tuple(
                slice(*(round(axis.index(at + end)) for end in (0, 500)))
                for axis, at in ((grid.z, top), (grid.x, left))
            )
            a, b = (result.image[tile] * np.hanning(tile[0].stop - tile[0].start)[:, None] for result in results)
            curve = correlate(b, a)[:, a.shape[1] - 1] / np.linalg.norm(a) / np.linalg.norm(b)
            before, peak, after = curve[curve.argmax() - 1 : curve.argmax() + 2]
            lags.append(
                grid.z.step * (curve.argmax() - len(a) + 1 + 0.5 * (after - before) / (2 * peak - before - after))
            )
            matches.append(peak)
    print(
        f"marmousoft: depth lag {np.sqrt(np.mean(np.square(lags))):.1f} m RMS, {np.abs(lags).max():.1f} m at most;",
        end=" ",
    )
    print(f"correlation {np.median(matches):.2f} in the median tile, {min(matches):.2f} in the worst")
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    for axes, result, title in zip(
        figure.subplots(1, 2, sharey=True), results, ("Wave equation", "Gaussian beams"), strict=True
    ):
        image = result.image / np.sqrt(np.convolve(np.mean(result.image**2, axis=1), np.hanning(60), "same"))[:, None]
        clip = np.percentile(np.abs(image), 99)
        axes.imshow(
            image, cmap="gray", vmin=-clip, vmax=clip, extent=(grid.x.first, grid.x.last, grid.z.last, 0), aspect="auto"
        )
        axes.set(title=title, xlabel="x (m)", ylabel="Depth (m)", xlim=(2000, 8800))
    figure.savefig(FIGURES / "beam_marmousoft.png", dpi=80)


def speed() -> None:
    """A zero-offset section of 768 x 256 cells of 12 m, 6 to 36 Hz, on one thread."""
    grid, axis = gpumva.Grid(gpumva.Axis(256, 12.0), gpumva.Axis(768, 12.0)), gpumva.Axis(375, 0.008)
    samples = np.random.default_rng(0).standard_normal((768, axis.count))
    survey = gpumva.Survey(samples, axis, grid.x.values, grid.x.values)
    slowness, summation = 1 / (1500 + 0.7 * grid.z.values[:, None] + 0.02 * grid.x.values), {}
    for name, repeats in (("cpu", 5), ("numpy", 1)):
        backend, spent = gpumva.get_backend(name, threads=1), []

        def timed(*arguments: object, kernel=backend.kernels.sum_beams, spent=spent) -> None:
            started = time.process_time()
            kernel(*arguments)
            spent.append(time.process_time() - started)

        backend.kernels.sum_beams, runs = timed, []
        for _ in range(repeats):
            spent.clear()
            started = time.process_time()
            op.BeamMigration(backend, survey, grid, slowness, (6, 36)).forward(survey.samples)
            runs.append((sum(spent), time.process_time() - started))
        summation[name], whole = min(runs)
        print(f"{name}: summation {summation[name]:.3f} s; with rays and slant stacks {whole:.3f} s")
    print(f"the compiled summation is {summation['numpy'] / summation['cpu']:.0f} times as fast")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (layered, marmousoft, speed):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
