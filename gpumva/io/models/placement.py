"""From values at given depths and positions to a regular grid under the survey."""

import math

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core import Axis, Grid, Survey
from gpumva.errors import InputError
from gpumva.io.models.stored import MOST_CELLS, ModelOptions

_REGULAR = 0.02  # of a cell: places that lie no further from a regular grid are on it
_MOST_REFINED = 8  # times as many cells as an irregular axis has places


def _step(places: np.ndarray, stated: float) -> float:
    """The mean one; or, where the places are irregular, one that keeps the detail between the closest."""
    step = float(np.ptp(places)) / (len(places) - 1)
    if np.abs(places - places[0] - step * np.arange(len(places))).max() > 0.25 * step:
        step /= min(_MOST_REFINED, math.ceil(step / np.diff(places).min()))
    return stated if math.isclose(step, stated, rel_tol=1e-9) else float(f"{step:.9g}")


def continued(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """With the first and the last `known` cell of each column carried up and down over the rest."""
    first, last = known.argmax(axis=0), len(known) - 1 - known[::-1].argmax(axis=0)
    return np.take_along_axis(values, np.arange(len(values))[:, None].clip(first, last), axis=0)


def placed(
    values: np.ndarray, z: np.ndarray, x: np.ndarray, options: ModelOptions, survey: Survey | None, above_datum: bool
) -> tuple[np.ndarray, Grid]:
    """From depth 0, or with `above_datum` from its own top."""
    if z[0] > z[-1]:
        values, z = values[::-1], z[::-1]
    if x[0] > x[-1]:
        values, x = values[:, ::-1], x[::-1]
    if not (np.abs(np.r_[z, x]) < 1e9).all() or min(np.diff(z).min(), np.diff(x).min(), z[-1]) < 1e-6:
        raise InputError("its coordinates do not run along the line and down; set model.spacing, origin and top")
    dz, dx = (_step(places, step) for places, step in zip((z, x), options.spacing or (0, 0), strict=True))
    if z[0] > max(dz, z[1] - z[0]) and not options.extend:
        raise InputError(
            f"it begins at a depth of {z[0]:g} m; set model.extend = true to carry its first row up "
            "to the surface, or model.top = 0 if that row is the surface"
        )
    first, last = survey.extent if survey and options.extend else (x[0], x[-1])
    if not (first <= x[-1] and last >= x[0]):
        raise InputError(f"it lies from x = {x[0]:g} to {x[-1]:g} m, clear of the survey; set model.origin")
    before, after = (max(0, math.ceil(gap / dx - 1e-6)) for gap in (x[0] - first, last - x[-1]))
    bottom = max(z[-1], options.depth or 0) if options.extend else z[-1]
    top = min(float(z[0]), 0.0) if above_datum else 0.0
    down = Axis(max(2, round((bottom - top) / dz) + 1), dz, top)
    grid = Grid(down, Axis(before + round(np.ptp(x) / dx) + 1 + after, dx, float(x[0] - before * dx)))
    if math.prod(grid.shape) > MOST_CELLS:
        raise InputError(f"it would have {grid.shape} cells, over the limit of {MOST_CELLS:,}; check model.spacing")
    for axis, (places, wanted) in enumerate(((z, grid.z.values), (x, grid.x.values))):
        if len(places) != len(wanted) or np.abs(places - wanted).max() > _REGULAR * (dz, dx)[axis]:
            line = scipy.interpolate.make_interp_spline(places, values, 1, axis=axis, check_finite=False)
            values = line(wanted.clip(places[0], places[-1])).clip(values.min(), values.max())
    return values, grid
