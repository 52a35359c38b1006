"""The defaults of an inversion for epsilon that physics does not fix, each varied on small random earths.

The earths are those of the even seeds of sweep.py, with weak to strong anisotropy and offsets of 1 to 2 depths.

usage: python benchmarks/vti_defaults.py [scale] [margin] [--count 12]
"""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import sweep
from own_surveys import Design
from scoring import epsilon_error, smooth_error, stored_model
from studies import against_best, earth_folder, main

import gpumva
from gpumva.inversion.thomsen import ThomsenSettings
from gpumva.inversion.tomography import stage as tomography_stage

SCALES = 0.06, 0.12, 0.24, 0.48
MARGINS = 0.5, 1.0, 1.5, 2.2
BOTH = "velocity", "epsilon"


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


def _inverted(folder: Path, seed: int, **keys) -> gpumva.Result:
    """By `sog`, from a start that is too slow or, in every other earth, too fast."""
    start = stored_model(folder, "fast_vp" if seed % 4 else "slow_vp")
    return gpumva.invert(gpumva.read_segy(folder / "shots.sgy"), start, method="sog", backend="cpu", **keys)


def _error(seed: int, scale: float = ThomsenSettings.epsilon_scale, margin: float | None = None) -> float:
    """In per cent, with the true delta."""
    folder = earth_folder("-shale", seed, _shale(seed))
    with patch.object(tomography_stage, "_WIDE_MARGIN", margin or tomography_stage._WIDE_MARGIN):
        result = _inverted(folder, seed, parameters=BOTH, epsilon_scale=scale, delta=np.load(folder / "delta.npy"))
    return smooth_error(folder, result.velocity, result.grid)


def _harm(seed: int) -> np.ndarray:
    """For each scale, on an isotropic earth: the epsilon that is found, and the points of error that it adds."""
    folder = earth_folder("", seed, sweep.design(seed))
    results = [_inverted(folder, seed, parameters=BOTH, epsilon_scale=scale) for scale in SCALES]
    plain, *errors = (smooth_error(folder, each.velocity, each.grid) for each in (_inverted(folder, seed), *results))
    found = [epsilon_error(folder, each.datasets["epsilon"].values, each.grid) for each in results]
    return np.array([found, np.subtract(errors, plain)])


def study(name: str, seeds: range) -> list[tuple]:
    if name == "margin":
        errors = [[_error(seed, margin=margin) for margin in MARGINS] for seed in seeds]
        return against_best("Margin, periods", MARGINS, np.array(errors), 2)
    errors = [[_error(seed, scale) for scale in SCALES] for seed in seeds]
    found, added = np.mean([_harm(seed) for seed in seeds], axis=0)
    rows = against_best("`epsilon_scale`", SCALES, np.array(errors), 2)
    rows.append((f"Mean ε found, on {len(seeds)} isotropic earths", *(f"{each:.3f}" for each in found)))
    return [*rows, ("Points of error that it adds", *(f"{each:.2f}" for each in added))]


if __name__ == "__main__":
    main(__doc__, study, ("scale", "margin"))
