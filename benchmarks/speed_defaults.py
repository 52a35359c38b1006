"""The defaults that trade accuracy for time, each varied on the small random earths of the even seeds of sweep.py.

usage: python benchmarks/speed_defaults.py [step] [shares] [--count 12] [--record]
"""

import time

import numpy as np
import sweep
from scoring import smooth_error, stored_model
from studies import against_best, earth_folder, main

import gpumva

STUDIES = {  # the method, its key, and the values. The first is the most exact
    "step": ("sog", "step_wavelengths", (0, 0.4, 0.5, 0.6)),
    "shares": ("awemva", "band_shares", ([1], [0.8, 0.8, 1, 1], [0.6, 0.8, 1])),
}


def _error_and_seconds(seed: int, **keys) -> tuple[float, float]:
    """From a start that is too slow or, in every other earth, too fast."""
    folder = earth_folder("", seed, sweep.design(seed))
    survey, start = gpumva.read_segy(folder / "shots.sgy"), stored_model(folder, "fast_vp" if seed % 4 else "slow_vp")
    started = time.process_time()
    result = gpumva.invert(survey, start, backend="cpu", **keys)
    return smooth_error(folder, result.velocity, result.grid), time.process_time() - started


def study(name: str, seeds: range) -> list[tuple]:
    method, key, values = STUDIES[name]
    runs = np.array([[_error_and_seconds(seed, method=method, **{key: value}) for value in values] for seed in seeds])
    seconds = runs[..., 1].sum(axis=0)
    times = "Time, over that of the first", *(f"{each:.2f}" for each in seconds / seconds[0])
    return [*against_best(f"`{key}`", values, runs[..., 0], 2), times]


if __name__ == "__main__":
    main(__file__, __doc__, study, tuple(STUDIES))
