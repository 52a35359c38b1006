"""The defaults that trade accuracy for time, each varied on the small random earths of the even seeds of sweep.py.

usage: python benchmarks/speed_defaults.py [step] [shares] [spread] [--count 12]
"""

import time

import numpy as np
import sweep
from own_surveys import Design
from scoring import smooth_error, stored_model
from studies import against_best, earth_folder, main, short_line

import gpumva

STUDIES = {  # the method, its key, and the values. The first is the most exact
    "step": ("sog", "step_wavelengths", (0, 0.4, 0.5, 0.6)),
    "shares": ("awemva", "band_shares", ([1], [0.8, 0.8, 1, 1], [0.6, 0.8, 1])),
}
_SPREADS = 28, 24, 20, 16, 12, 8  # wavelengths of the top of the band in the longest offset, at the surface


def _spreads(seed: int) -> list[tuple[float, float]]:
    """With each top of the band, and then with that of 16 wavelengths by single shots."""
    earth = short_line(seed)
    low, hertz = 0.25 * earth.peak_frequency, earth.trend(0) / (earth.offsets[1] * earth.spacing)
    runs = [(spread, "plane-wave") for spread in _SPREADS] + [(16, "shot")]
    keys = [{"band": (round(low, 1), round(spread * hertz, 1)), "encoding": encoding} for spread, encoding in runs]
    return [_error_and_seconds(seed, "short", earth, method="sog", **each) for each in keys]


def _error_and_seconds(seed: int, kind: str, earth: Design, **keys) -> tuple[float, float]:
    """From a start that is too slow or, in every other earth, too fast."""
    folder = earth_folder(kind, seed, earth)
    survey, start = gpumva.read_segy(folder / "shots.sgy"), stored_model(folder, "fast_vp" if seed % 4 else "slow_vp")
    started = time.process_time()
    result = gpumva.invert(survey, start, backend="cpu", **keys)
    return smooth_error(folder, result.velocity, result.grid), time.process_time() - started


def study(name: str, seeds: range) -> list[tuple]:
    if name == "spread":
        heading, values = "Wavelengths in the longest offset", (*_SPREADS, "16, by single shots")
        runs = np.array([_spreads(seed) for seed in seeds])
    else:
        method, key, values = STUDIES[name]
        heading, keys = f"`{key}`", [{"method": method, key: value} for value in values]
        runs = np.array([[_error_and_seconds(seed, "", sweep.design(seed), **each) for each in keys] for seed in seeds])
    seconds = runs[..., 1].sum(axis=0)
    times = "Time, over that of the first", *(f"{each:.2f}" for each in seconds / seconds[0])
    return [*against_best(heading, values, runs[..., 0], 2), times]


if __name__ == "__main__":
    main(__doc__, study, (*STUDIES, "spread"))
