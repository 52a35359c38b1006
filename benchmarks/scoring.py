"""Errors of a velocity model against a survey's truth, or against semblance picks."""

import json
import os
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import gpumva
from gpumva.core.resampling import resample_smooth
from gpumva.core.survey import Line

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


def placement(survey: Path) -> dict:
    """The keys of [model] that place the survey's arrays: their spacing, and in 3D where they lie on the map."""
    known = facts(survey)
    return {key: known[key] for key in ("spacing", "map_origin", "map_angle") if key in known}


def stored_model(survey: Path, name: str) -> gpumva.Model:
    return gpumva.Model.from_array(np.load(survey / f"{name}.npy"), **placement(survey))


def _on_truth(values: np.ndarray, grid: gpumva.Grid, line: Line | None, true: gpumva.Model) -> np.ndarray:
    """On the grid of the `true` model. If that lies on the map, `line` says where the x axis of `grid` does."""
    if true.line is None:
        return resample_smooth(values, grid, true.grid)
    z, y, x = np.meshgrid(*(axis.values for axis in true.grid.axes), indexing="ij")
    x, y = line.from_map(*true.line.to_map(x, y))
    index = [axis.index(at) for axis, at in zip(grid.axes, (z, y, x), strict=True)]
    return map_coordinates(values, index, order=1, mode="nearest")


def _inside(known: dict, grid: gpumva.Grid, values: np.ndarray) -> np.ndarray:
    """The values in the survey's window."""
    within = []
    for name, axis in zip(grid.names, grid.axes, strict=True):
        first, last = known[f"window_{name}"]
        within.append((axis.values >= first) & (axis.values <= last))
    return values[np.ix_(*within)]


def _rms_inside(known: dict, grid: gpumva.Grid, values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(_inside(known, grid, values) ** 2)))


def _smoothed_errors(survey: Path, velocity: np.ndarray, grid: gpumva.Grid, wave: str, line: Line | None) -> np.ndarray:
    """Relative errors of slowness in the survey's window, after a Gaussian of `SMOOTHING`."""
    known, true = facts(survey), stored_model(survey, f"true_{wave}")
    pair = (_on_truth(1 / velocity, grid, line, true), 1 / true.velocity)
    ours, theirs = (
        gaussian_filter(slowness, known.get("smoothing", SMOOTHING) / known["spacing"], mode="nearest")
        for slowness in pair
    )
    return _inside(known, true.grid, ours / theirs - 1)


def smooth_error(
    survey: Path, velocity: np.ndarray, grid: gpumva.Grid, wave: str = "vp", line: Line | None = None
) -> float:
    """The RMS of the smoothed errors of slowness in the survey's window, in per cent. A 3D model needs its `line`."""
    return 100 * float(np.sqrt(np.mean(_smoothed_errors(survey, velocity, grid, wave, line) ** 2)))


def uncertainty_inside(survey: Path, result: gpumva.Result) -> np.ndarray:
    """The result's `uncertainty` in the survey's window."""
    true, sigma = stored_model(survey, "true_vp"), result.datasets["uncertainty"].values
    return _inside(facts(survey), true.grid, _on_truth(sigma, result.grid, result.line, true))


def _in_block(values: np.ndarray, grid: gpumva.Grid) -> np.ndarray:
    """On `aluminium`, from 300 to 3900 m under the middle third of the array."""
    z, x = grid.z.values, grid.x.values
    return values[(z >= 300) & (z <= 3900)][:, np.abs(x - x.mean()) <= 315].astype(float)


def calibration(survey: Path, result: gpumva.Result) -> tuple[float, float]:
    """The per cent of the window whose error exceeds twice the `uncertainty`, and the median of that over the error."""
    if survey.name == "aluminium":
        widths = SMOOTHING / result.grid.z.step, SMOOTHING / result.grid.x.step
        errors = gaussian_filter(ALUMINIUM / result.velocity - 1, widths, mode="nearest")
        errors, sigma = (_in_block(values, result.grid) for values in (errors, result.datasets["uncertainty"].values))
    else:
        errors = _smoothed_errors(survey, result.velocity, result.grid, "vp", result.line)
        sigma = uncertainty_inside(survey, result)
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
