"""Errors of a velocity model against a survey's truth, or against semblance picks."""

import json
import os
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import gpumva
from gpumva.core.resampling import resample_smooth

OUT = Path(__file__).parent / "out"
# Model-labelled peaks of a plain semblance scan of the middle of the East Texas line: seconds, m/s.
PICKS = {0.66: 1860, 0.94: 2100, 1.3: 2400}
SMOOTHING = 150.0  # m, of the errors, unless a survey states its own
ALUMINIUM = 6300.0  # m/s


def reference_survey(name: str) -> Path:
    if "GPUMVA_SHARED" not in os.environ:
        raise SystemExit(f"{name} is a reference survey: set GPUMVA_SHARED to the folder that holds surveys/")
    return Path(os.environ["GPUMVA_SHARED"]).resolve() / "surveys" / name


def facts(survey: Path) -> dict:
    """With a window for layers too: between the control points, down to the last reflector."""
    known = json.loads((survey / "survey.json").read_text())
    if "bases" in known:
        known |= {"window_x": [min(known["control_x"]), max(known["control_x"])], "window_z": [0, known["bases"][-1]]}
    return known


def stored_model(survey: Path, name: str) -> gpumva.Model:
    return gpumva.Model.from_array(np.load(survey / f"{name}.npy"), facts(survey)["spacing"])


def _inside(known: dict, grid: gpumva.Grid, values: np.ndarray) -> np.ndarray:
    z, x = grid.z.values[:, None], grid.x.values
    (top, base), (left, right) = known["window_z"], known["window_x"]
    return values[(z >= top) & (z <= base) & (x >= left) & (x <= right)]


def _rms_inside(known: dict, grid: gpumva.Grid, values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(_inside(known, grid, values) ** 2)))


def _smoothed_errors(survey: Path, velocity: np.ndarray, grid: gpumva.Grid, wave: str = "vp") -> np.ndarray:
    """Relative errors of slowness in the survey's window, after a Gaussian of `SMOOTHING`."""
    known, true = facts(survey), stored_model(survey, f"true_{wave}")
    pair = (resample_smooth(1 / velocity, grid, true.grid), 1 / true.velocity)
    ours, theirs = (
        gaussian_filter(slowness, known.get("smoothing", SMOOTHING) / known["spacing"], mode="nearest")
        for slowness in pair
    )
    return _inside(known, true.grid, ours / theirs - 1)


def smooth_error(survey: Path, velocity: np.ndarray, grid: gpumva.Grid, wave: str = "vp") -> float:
    """Their RMS, in per cent."""
    return 100 * float(np.sqrt(np.mean(_smoothed_errors(survey, velocity, grid, wave) ** 2)))


def _in_block(values: np.ndarray, grid: gpumva.Grid) -> np.ndarray:
    """On `aluminium`, from 300 to 3900 m under the middle third of the array."""
    z, x = grid.z.values, grid.x.values
    return values[(z >= 300) & (z <= 3900)][:, np.abs(x - x.mean()) <= 315].astype(float)


def calibration(survey: Path, result: gpumva.Result) -> tuple[float, float]:
    """The per cent of the window whose error exceeds twice the `uncertainty`, and the median of that over the error."""
    sigma = result.datasets["uncertainty"].values
    if survey.name == "aluminium":
        widths = SMOOTHING / result.grid.z.step, SMOOTHING / result.grid.x.step
        errors = gaussian_filter(ALUMINIUM / result.velocity - 1, widths, mode="nearest")
        errors, sigma = (_in_block(values, result.grid) for values in (errors, sigma))
    else:
        errors, grid = _smoothed_errors(survey, result.velocity, result.grid), stored_model(survey, "true_vp").grid
        sigma = _inside(facts(survey), grid, resample_smooth(sigma, result.grid, grid))
    return 100 * float(np.mean(np.abs(errors) > 2 * sigma)), float(np.median(sigma) / np.sqrt(np.mean(errors**2)))


def depth_error(survey: Path, velocity: np.ndarray, grid: gpumva.Grid) -> float:
    """RMS metres over the survey's window by which equal vertical traveltimes lie apart."""
    true = stored_model(survey, "true_vp")
    z, slownesses = true.grid.z.values, (1 / true.velocity, resample_smooth(1 / velocity, grid, true.grid))
    columns = zip(*(np.cumsum(slowness, axis=0).T for slowness in slownesses), strict=True)
    mistie = np.array([np.interp(theirs, ours, z) - z for theirs, ours in columns]).T
    return _rms_inside(facts(survey), true.grid, mistie)


def epsilon_error(survey: Path, epsilon: np.ndarray, grid: gpumva.Grid) -> float:
    """RMS over the survey's window, after a Gaussian of `SMOOTHING`. A survey with no true epsilon is isotropic."""
    known, true = facts(survey), stored_model(survey, "true_vp")
    error = resample_smooth(epsilon, grid, true.grid)
    if (survey / "true_epsilon.npy").exists():
        error = error - np.load(survey / "true_epsilon.npy")
    width = known.get("smoothing", SMOOTHING) / known["spacing"]
    return _rms_inside(known, true.grid, gaussian_filter(error, width, mode="nearest"))


def layer_errors(survey: Path, vp: np.ndarray, vs: np.ndarray, grid: gpumva.Grid) -> tuple[float, float]:
    """The worst error in per cent of a layer's mean vp and of its mean vs, over the middle half of each layer."""
    known, worst = facts(survey), []
    for wave, velocity in (("vp", vp), ("vs", vs)):
        true = stored_model(survey, f"true_{wave}")
        found, errors = resample_smooth(velocity, grid, true.grid), []
        for x in known["control_x"]:
            bases = np.add(known["bases"], np.multiply(known["dips"], x - known["pivot_x"]))
            for top, base in zip([0, *bases], bases, strict=False):
                core = np.abs(true.grid.z.values - (top + base) / 2) <= (base - top) / 4, round(true.grid.x.index(x))
                errors.append(found[core].mean() / true.velocity[core].mean() - 1)
        worst.append(100 * float(np.abs(errors).max()))
    return worst[0], worst[1]


def pick_errors(velocity: np.ndarray, grid: gpumva.Grid) -> np.ndarray:
    """Per cent by which the RMS velocity of the middle column departs from each pick."""
    column = velocity[grid.z.values >= 0, grid.x.count // 2].astype(float)
    time = 2 * grid.z.step * np.cumsum(1 / column)
    rms = np.sqrt(2 * grid.z.step * np.cumsum(column) / time)
    return 100 * (np.interp(list(PICKS), time, rms) / list(PICKS.values()) - 1)


def block_errors(velocity: np.ndarray, grid: gpumva.Grid) -> tuple[float, float]:
    """In per cent, on `aluminium`: the error of the mean, and the spread."""
    inside = _in_block(velocity, grid)
    return 100 * (inside.mean() / ALUMINIUM - 1), 100 * inside.std() / inside.mean()
