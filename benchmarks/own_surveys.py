"""Surveys unlike the reference ones, each with a start that is too fast and one that is too slow.

They come from two-way finite differences, so they share no approximation with the migration, and
hold direct waves, internal multiples and noise. Those at sea also have a free surface, an air gun and swell.
Those on land have relief, ground roll, uneven coupling, reversed stations, and statics or a slow weathered layer.
They are laid out as the reference surveys are.

usage: python benchmarks/own_surveys.py DIRECTORY [NAME ...]
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from finite_differences import shot_records
from scipy.ndimage import gaussian_filter1d

import gpumva
from gpumva.modelling.land import as_on_land

WATER, WEATHERED = 1485.0, 900.0  # m/s
WEATHERED_Q = 12
DATUM = 500.0  # m, the elevation of depth 0 on land


def blob(z: np.ndarray, x: np.ndarray, centre: tuple[float, float], size: tuple[float, float]) -> np.ndarray:
    return np.exp(-(((z - centre[0]) / size[0]) ** 2) - ((x - centre[1]) / size[1]) ** 2)


@dataclass(frozen=True)
class Design:
    spacing: float
    shape: tuple[int, int]
    trend: Callable  # velocity against depth
    anomaly: Callable  # factor on it, against depth and x
    structure: Callable  # stratigraphic depth against depth and x
    shots: tuple[int, int, int]  # first, last and step, in cells
    offsets: tuple[int, int, int]
    peak_frequency: float
    duration: float
    noise: float  # relative to the reflections
    window_x: tuple[float, float]
    window_z: tuple[float, float]
    diffractors: int = 0
    sea_floor: Callable | None = None  # its depth against x. The trend then counts from it
    ground: Callable | None = None  # on land, its depth against x
    weathering: Callable | None = None  # the thickness of that layer against x
    statics: float = 0.0  # s, RMS at each station
    free_surface: bool = False  # on land. The sea always has one
    anisotropy: Callable | None = None  # Thomsen's epsilon and delta, against depth and x
    reflectors: int = 0  # by default there are beds at every depth


DESIGNS = {
    # Slow, shallow and broadband, towed off-end, with a fast channel fill.
    "channel": Design(
        spacing=6.0,
        shape=(151, 501),
        trend=lambda z: 1500 + 0.8 * z,
        anomaly=lambda z, x: 1 + 0.1 * blob(z, x, (350, 1500), (160, 350)),
        structure=lambda z, x: z - 0.05 * z * np.cos(x / 300),
        shots=(10, 410, 5),
        offsets=(10, 170, 2),
        peak_frequency=20,
        duration=1.3,
        noise=0.3,
        window_x=(700, 2300),
        window_z=(60, 700),
    ),
    # Fast rock and low frequencies; dipping beds, a lateral gradient, and as much noise as signal.
    "thrust": Design(
        spacing=20.0,
        shape=(151, 451),
        trend=lambda z: 3000 + 0.55 * z,
        anomaly=lambda z, x: 1 + 0.07 * np.tanh((x - 4500 - z) / 1200) * np.minimum(z / 800, 1),
        structure=lambda z, x: z - 450 * np.tanh((x - 4500) / 1800),
        shots=(15, 435, 5),
        offsets=(-176, 176, 2),
        peak_frequency=11,
        duration=2.1,
        noise=1.0,
        window_x=(2000, 7000),
        window_z=(200, 2400),
    ),
    # Sparse shots, a lopsided spread, and a velocity reversal at depth.
    "reversal": Design(
        spacing=10.0,
        shape=(181, 501),
        trend=lambda z: 2100 + 0.6 * z,
        anomaly=lambda z, x: 1 - 0.1 * blob(z, x, (950, 2300), (250, 1500)),
        structure=lambda z, x: z + 0.06 * x - 120 * blob(0, x, (0, 2800), (1, 700)),
        shots=(20, 480, 10),
        offsets=(-210, 90, 3),
        peak_frequency=14,
        duration=1.8,
        noise=0.5,
        window_x=(1200, 3800),
        window_z=(100, 1450),
    ),
    # Fault blocks and diffractors, with offsets of a quarter of the depth.
    "faults": Design(
        spacing=10.0,
        shape=(141, 381),
        trend=lambda z: 2000 + 0.5 * z,
        anomaly=lambda z, x: 1 - 0.06 * blob(z, x, (600, 1900), (350, 700)),
        structure=lambda z, x: z - 45 * np.sin(2.1 * np.floor((x + 0.4 * z) / 430)),
        shots=(10, 370, 4),
        offsets=(-32, 32, 2),
        peak_frequency=14,
        duration=1.6,
        noise=0.5,
        window_x=(1000, 2800),
        window_z=(100, 1150),
        diffractors=60,
    ),
    # A hard floor under shallow water, with shots twice as far apart as the receivers.
    "shelf": Design(
        spacing=7.5,
        shape=(191, 641),
        trend=lambda z: 1900 + 0.7 * z,
        anomaly=lambda z, x: 1 - 0.09 * blob(z, x, (550, 2700), (200, 500)),
        structure=lambda z, x: z - 0.05 * z * np.sin(x / 500),
        shots=(220, 634, 6),
        offsets=(-211, -10, 3),
        peak_frequency=15,
        duration=1.8,
        noise=0.1,
        window_x=(1700, 3800),
        window_z=(60, 1150),
        sea_floor=lambda x: 125 + 20 * np.sin(x / 900),
    ),
    # A slope under deep water, with shots three times as far apart as the receivers.
    "slope": Design(
        spacing=9.0,
        shape=(271, 761),
        trend=lambda z: 1750 + 0.75 * z,
        anomaly=lambda z, x: 1 + 0.09 * blob(z, x, (1450, 4000), (220, 700)),
        structure=lambda z, x: z - 0.03 * x - 60 * np.cos(x / 600),
        shots=(310, 754, 9),
        offsets=(-303, -15, 3),
        peak_frequency=13,
        duration=3.2,
        noise=0.1,
        window_x=(2600, 5200),
        window_z=(100, 2050),
        sea_floor=lambda x: 560 + 0.05 * x,
    ),
    # Slower rock under ridges, with a fast body; off-end, and with statics of a fifth of a period at each station.
    "ridges": Design(
        spacing=8.0,
        shape=(191, 561),
        trend=lambda z: 1900 + 0.7 * z,
        anomaly=lambda z, x: 1 + 0.08 * blob(z, x, (750, 2400), (220, 550)),
        structure=lambda z, x: z - 0.04 * x + 70 * np.sin(x / 520),
        shots=(10, 550, 9),
        offsets=(-210, 60, 3),
        peak_frequency=14,
        duration=1.7,
        noise=0.4,
        window_x=(1200, 3300),
        window_z=(320, 1200),
        ground=lambda x: 120 + 75 * np.sin(x / 430) + 30 * np.sin(x / 190 + 1),
        statics=0.012,
    ),
    # A slow weathered layer, 8 to 36 m thick, under gentle relief.
    "weathered": Design(
        spacing=5.0,
        shape=(261, 761),
        trend=lambda z: 2200 + 0.6 * z,
        anomaly=lambda z, x: 1 - 0.07 * blob(z, x, (600, 2000), (200, 500)),
        structure=lambda z, x: z + 50 * np.cos(x / 450),
        shots=(12, 748, 12),
        offsets=(-300, 300, 4),
        peak_frequency=13,
        duration=1.4,
        noise=0.3,
        window_x=(1000, 2800),
        window_z=(420, 1050),
        ground=lambda x: 30 + 22 * np.sin(x / 520),
        weathering=lambda x: 22 + 9 * np.sin(x / 330 + 2) + 5 * np.sin(x / 70),
    ),
    # The rest play no part in choosing defaults, so that they show what to expect of new surveys.
    "bank": Design(
        spacing=6.0,
        shape=(201, 641),
        trend=lambda z: 1780 + 0.85 * z,
        anomaly=lambda z, x: 1 + 0.08 * blob(z, x, (560, 1900), (170, 420)),
        structure=lambda z, x: z + 0.03 * x - 45 * np.sin(x / 380),
        shots=(6, 430, 8),
        offsets=(12, 208, 4),
        peak_frequency=17,
        duration=1.6,
        noise=0.15,
        window_x=(900, 2500),
        window_z=(50, 950),
        sea_floor=lambda x: 165 - 0.012 * x,
    ),
    "basin": Design(
        spacing=10.0,
        shape=(241, 701),
        trend=lambda z: 1680 + 0.9 * z,
        anomaly=lambda z, x: 1 - 0.08 * blob(z, x, (1500, 3100), (230, 800)),
        structure=lambda z, x: z + 70 * np.sin(x / 750),
        shots=(8, 416, 8),
        offsets=(16, 280, 4),
        peak_frequency=11,
        duration=3.4,
        noise=0.15,
        window_x=(1700, 4200),
        window_z=(100, 2050),
        sea_floor=lambda x: 830 + 45 * np.cos(x / 1100),
    ),
    "escarpment": Design(
        spacing=14.0,
        shape=(181, 501),
        trend=lambda z: 2900 + 0.5 * z,
        anomaly=lambda z, x: 1 - 0.09 * blob(z, x, (1300, 3800), (330, 800)),
        structure=lambda z, x: z - 200 * np.tanh((x - 3300) / 1300),
        shots=(10, 490, 8),
        offsets=(-180, 180, 2),
        peak_frequency=13,
        duration=1.9,
        noise=0.6,
        window_x=(1900, 5100),
        window_z=(600, 2000),
        ground=lambda x: 230 - 170 * np.tanh((x - 3000) / 600) + 35 * np.sin(x / 280),
        statics=0.009,
    ),
    "dunes": Design(
        spacing=5.0,
        shape=(241, 701),
        trend=lambda z: 2500 + 0.75 * z,
        anomaly=lambda z, x: 1 + 0.07 * blob(z, x, (560, 1600), (180, 450)),
        structure=lambda z, x: z - 0.05 * x + 30 * np.sin(x / 300),
        shots=(10, 690, 15),
        offsets=(-280, 280, 5),
        peak_frequency=15,
        duration=1.1,
        noise=0.4,
        window_x=(950, 2550),
        window_z=(420, 950),
        ground=lambda x: 45 + 28 * np.sin(x / 210) + 8 * np.sin(x / 75),
        weathering=lambda x: 34 - 19 * np.sin(x / 210) - 6 * np.sin(x / 75),
    ),
}


def with_swell(traces: np.ndarray, time: gpumva.Axis, level: float, rng: np.random.Generator) -> np.ndarray:
    """In bursts on neighbouring channels. `level` is the RMS of the reflections."""
    swell = gaussian_filter1d(rng.standard_normal(traces.shape), 0.04 / time.step)
    bursts = gaussian_filter1d(rng.standard_normal(len(traces)), 2)
    return traces + 8 * level * (bursts / bursts.std() - 1).clip(0)[:, None] * swell / swell.std()


def write_survey(folder: Path, design: Design, seed: int) -> None:
    rng, step = np.random.default_rng(seed), design.spacing
    z, x = np.arange(design.shape[0])[:, None] * step, np.arange(design.shape[1]) * step
    series = gaussian_filter1d(rng.standard_normal(2000), 0.7)
    series -= gaussian_filter1d(series, 4)
    beds = np.interp(design.structure(z, x) / step + 500, np.arange(2000), series / series.std())
    if design.reflectors:
        depths = z.max() * np.random.default_rng([seed, 4]).uniform(0.2, 0.9, design.reflectors)
        beds = sum(5 * np.exp(-(((design.structure(z, x) - depth) / step) ** 2)) for depth in depths)
    floor = design.sea_floor(x) if design.sea_floor else 0
    smooth = design.trend((z - floor).clip(0)) * design.anomaly(z, x)
    true = smooth * (1 + 0.03 * beds * (z > floor + 8 * step))
    if design.sea_floor:
        water = ((floor - z) / step + 0.5).clip(0, 1)
        smooth, true = (1 / (water / WATER + (1 - water) / rock) for rock in (smooth, true))
    ground = np.rint(design.ground(x) / step).astype(int) if design.ground else 0
    for row, column in np.random.default_rng([seed, 3]).integers((15, 0), design.shape, (design.diffractors, 2)):
        true[row : row + 2, column : column + 2] *= 1.4 if column % 2 else 0.8

    shots, offsets = (np.arange(first, last + 1, by) for first, last, by in (design.shots, design.offsets))
    time = gpumva.Axis.covering(0, design.duration, 0.004)
    earth, inverse_q = true, None
    if design.weathering:  # the truth is the rock without it, since statics take it out
        weathered = ((step * ground + design.weathering(x) - z) / step + 0.5).clip(0, 1)
        earth, inverse_q = 1 / (weathered / WEATHERED + (1 - weathered) / true), weathered / WEATHERED_Q
    thomsen = design.anisotropy and [each + 0 * true for each in design.anisotropy(z, x)]
    free_surface = design.free_surface or bool(design.sea_floor)
    records = shot_records(earth, step, shots, design.peak_frequency, time, free_surface, ground, inverse_q, thomsen)
    shot, receiver = np.repeat(np.arange(len(shots)), len(offsets)), (shots[:, None] + offsets).ravel()
    inside = (receiver >= 0) & (receiver < len(x))
    traces, source_x, receiver_x = records[shot[inside], receiver[inside]], x[shots[shot[inside]]], x[receiver[inside]]
    slowest = WEATHERED if design.weathering else smooth.min()
    behind = time.values > np.abs(receiver_x - source_x)[:, None] / slowest + 3 / design.peak_frequency
    noise = gaussian_filter1d(rng.standard_normal(traces.shape), 0.1 / design.peak_frequency / time.step)
    traces += design.noise * traces[behind].std() * noise / noise.std()
    if design.sea_floor:
        traces[:] = with_swell(traces, time, traces[behind].std(), rng)

    folder.mkdir(parents=True, exist_ok=True)
    survey, facts = gpumva.Survey(traces, time, source_x, receiver_x), {}
    if design.ground:
        source, receiver = (DATUM - step * ground[np.rint(each / step).astype(int)] for each in (source_x, receiver_x))
        survey, facts = replace(survey, source_elevation=source, receiver_elevation=receiver), {"datum": DATUM}
    if design.ground or design.statics:
        survey = as_on_land(survey, design.trend(0), design.peak_frequency, traces[behind].std(), design.statics, seed)
    gpumva.write_segy(folder / "shots.sgy", survey)
    np.save(folder / "true_vp.npy", true)
    for name, values in zip(("true_epsilon", "delta"), thomsen or (), strict=False):
        np.save(folder / f"{name}.npy", values)
    for name, sign in (("fast", 1), ("slow", -1)):
        np.save(folder / f"{name}_vp.npy", design.trend(z) * (1 + sign * (0.04 + 0.1 * z / z.max())) + 0 * x)
    facts |= {"spacing": step, "window_x": design.window_x, "window_z": design.window_z}
    (folder / "survey.json").write_text(json.dumps(facts))


def write_all(directory: Path, names: list[str]) -> None:
    for seed, (name, design) in enumerate(DESIGNS.items()):
        if name in (names or DESIGNS) and not (directory / name / "survey.json").exists():
            write_survey(directory / name, design, seed)


if __name__ == "__main__":
    write_all(Path(sys.argv[1]), sys.argv[2:])
