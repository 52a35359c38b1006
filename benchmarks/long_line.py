"""A raw streamer line of real size, from its records to a model and an image, with only the data and a band given.

usage: python benchmarks/long_line.py [KILOMETRES ...] [--record]      by default 6.25 and 25

It has shots and 120 channels every 25 m, and 6 s at 4 ms. The records come from two-way finite differences, with a free
surface. The earth repeats along the line, so that one repeat of the shots serves any length. The noise and the
swell do not repeat.
"""

import argparse
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from accuracy import ROOT
from finite_differences import shot_records
from own_surveys import WATER, with_swell
from page import markdown, write_table
from scipy.ndimage import gaussian_filter1d
from scoring import OUT, smooth_error
from stopwatch import build_kernels, invert

import gpumva
from gpumva.backends.host import default_threads

CELL, STATION, REPEAT, DEPTH = 6.25, 25.0, 1600.0, 6000.0  # m
OFFSETS = 150 + STATION * np.arange(120)
TIME, PEAK = gpumva.Axis(1501, 0.004), 30.0  # Hz
MEMORY, BAND = "7 GiB", "[processing]\nband = [6, 60]\n"
_MARGIN = 300.0  # m, of the earth round a shot and its streamer
_NOISE = 0.15  # relative to the reflections


def earth(x: np.ndarray) -> np.ndarray:
    """Folded beds under 300 m of water, with slow pockets at a depth of 1200 m."""
    z, turn = np.arange(0, DEPTH, CELL)[:, None], 2 * np.pi * x / REPEAT
    series = gaussian_filter1d(np.random.default_rng(0).standard_normal(2000), 0.7)
    series -= gaussian_filter1d(series, 4)
    beds = np.interp((z - 30 * np.sin(turn + z / 2500)) / CELL + 500, np.arange(2000), series / series.std())
    floor = 300 + 8 * np.cos(turn)
    rock = 1750 + 2400 * (1 - np.exp(-(z - floor).clip(0) / 4500))
    rock *= (1 - 0.06 * np.exp(-(((z - 1200) / 300) ** 2)) * np.sin(turn / 2) ** 4) * (
        1 + 0.03 * beds * (z > floor + 50)
    )
    water = ((floor - z) / CELL + 0.5).clip(0, 1)
    return 1 / (water / WATER + (1 - water) / rock)


def one_repeat() -> np.ndarray:
    """(shot, channel, time)."""
    if not (path := OUT / "surveys" / "long_line.npy").exists():
        x = np.arange(-_MARGIN, OFFSETS[-1] + _MARGIN, CELL)
        source, channels = (np.rint((each + _MARGIN) / CELL).astype(int) for each in (np.zeros(1), OFFSETS))

        def record(shot: float) -> np.ndarray:
            return shot_records(earth(shot + x), CELL, source, PEAK, TIME, free_surface=True)[0, channels]

        with ThreadPoolExecutor(default_threads()) as pool:
            records = list(pool.map(record, np.arange(0, REPEAT, STATION)))
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, records)
    return np.load(path)


def write_line(kilometres: float) -> Path:
    folder, shots = OUT / "surveys" / f"long_line_{kilometres:g}", round(1000 * kilometres / STATION)
    if (folder / "survey.json").exists():
        return folder
    records, rng = one_repeat(), np.random.default_rng(1)
    level = records[:, TIME.values > OFFSETS[:, None] / WATER + 3 / PEAK].std()
    traces = records[np.arange(shots) % len(records)].reshape(-1, TIME.count)
    for block in np.array_split(traces, -(-shots // 50)):
        noise = gaussian_filter1d(rng.standard_normal(block.shape), 0.1 / PEAK / TIME.step)
        block[:] = with_swell(block + _NOISE * level * noise / noise.std(), TIME, level, rng)
    source_x = np.repeat(STATION * np.arange(shots), len(OFFSETS))
    survey = gpumva.Survey(traces, TIME, source_x, source_x + np.tile(OFFSETS, shots))
    folder.mkdir(parents=True, exist_ok=True)
    gpumva.write_segy(folder / "shots.sgy", survey)
    np.save(folder / "true_vp.npy", earth(np.arange(0, survey.extent[1] + CELL, CELL)).astype(np.float32))
    window = {"window_x": (OFFSETS[-1] / 2, source_x[-1]), "window_z": (100, OFFSETS[-1])}
    (folder / "survey.json").write_text(json.dumps({"spacing": CELL} | window))
    return folder


def measure(kilometres: float) -> tuple:
    survey, config = write_line(kilometres), OUT / f"long_line_{kilometres:g}" / "job.toml"
    config.parent.mkdir(parents=True, exist_ok=True)
    config.write_text(f"[data]\npath = {json.dumps(str((survey / 'shots.sgy').resolve()))}\n{BAND}")
    usage = invert(config, "--memory", MEMORY)
    result = gpumva.read_result(config.parent / "out" / "result.h5")
    minutes = f"{usage.seconds / 60:.1f}", f"{usage.processor_seconds / 60 / kilometres:.2f}"
    error, top = smooth_error(survey, result.velocity, result.grid), result.config["processing"]["band"][1]
    figures = f"{usage.gibibytes:.1f}", len(result.history), f"{error:.2f}", len(result.warnings)
    return f"{kilometres:g}", f"{top:.0f}", *minutes, *figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("lengths", nargs="*", type=float, default=[6.25, 25])
    parser.add_argument("--record", action="store_true", help="write the table of docs/benchmarks.md")
    options = parser.parse_args()
    build_kernels(ROOT)
    heads = "Length, km", "Image to, Hz", "Minutes", "Processor minutes a km", "Peak GiB", "Iterations", "Error, %"
    table = markdown([(*heads, "Warnings"), *map(measure, options.lengths)])
    print(*table, sep="\n")
    if options.record:
        write_table("long_line --record", table)


if __name__ == "__main__":
    main()
