"""The defaults of an inversion for epsilon that physics does not fix, each varied on small random earths.

The earths are those of the even seeds of sweep.py, with weak to strong anisotropy and offsets of 1 to 2 depths.

usage: python benchmarks/vti_defaults.py [scale] [margin] [--count 12] [--record]
"""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import sweep
from own_surveys import Design
from scoring import facts, smooth_error
from studies import against_best, earth_folder, main

import gpumva
from gpumva.inversion import tomography_stage
from gpumva.inversion.thomsen import ThomsenSettings

SCALES = 0.03, 0.06, 0.12, 0.24
MARGINS = 0.5, 1.0, 1.5, 2.2


def _shale(seed: int) -> Design:
    earth, draw = sweep.design(seed), np.random.default_rng([seed, 8]).uniform
    depth, longer = earth.shape[0] * earth.spacing, draw(1.1, 1.25)
    delta, eta, top = draw(0, 0.1), draw(0.02, 0.2), draw(0.08, 0.25) * depth
    ramp, (first, last, step) = (top, top + draw(0.1, 0.5) * depth), earth.offsets
    return replace(
        earth,
        anisotropy=lambda z, x: [np.interp(z, ramp, (0, most)) for most in (delta + eta, delta)],
        offsets=(round(longer * first), round(longer * last), step),
        duration=longer * earth.duration,
    )


@cache
def _error(seed: int, scale: float, margin: float) -> float:
    """In per cent, by `auto` with the true delta, from a start that is too slow or, in every other earth, too fast."""
    folder = earth_folder("-shale", seed, _shale(seed))
    velocity, delta = (np.load(folder / f"{name}.npy") for name in ("fast_vp" if seed % 4 else "slow_vp", "delta"))
    start = gpumva.Model.from_array(velocity, facts(folder)["spacing"])
    keys = {"parameters": ("velocity", "epsilon"), "epsilon_scale": scale, "delta": delta}
    with patch.object(tomography_stage, "_WIDE_MARGIN", margin):
        result = gpumva.invert(gpumva.read_segy(folder / "shots.sgy"), start, backend="cpu", **keys)
    error = smooth_error(folder, result.velocity, result.grid)
    print(seed, scale, margin, round(error, 3), flush=True)
    return error


def study(name: str, seeds: range) -> list[tuple]:
    if name == "scale":
        errors = [[_error(seed, scale, tomography_stage._WIDE_MARGIN) for scale in SCALES] for seed in seeds]
        return against_best("`epsilon_scale`", SCALES, np.array(errors), 2)
    errors = [[_error(seed, ThomsenSettings.epsilon_scale, margin) for margin in MARGINS] for seed in seeds]
    return against_best("Margin, periods", MARGINS, np.array(errors), 2)


if __name__ == "__main__":
    main(__file__, __doc__, study, ("scale", "margin"))
