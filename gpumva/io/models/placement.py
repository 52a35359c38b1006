"""From values at given depths and positions to a regular grid under the survey."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core import Axis, Grid
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models import areas
from gpumva.io.models.coordinates import Cells
from gpumva.io.models.options import ModelOptions
from gpumva.io.models.site import Site

_REGULAR = 0.02  # of a cell: places that lie no further from a regular grid are on it
_MOST_REFINED = 8  # times as many cells as an irregular axis has places
_NEAR = 2.0  # cells. A station so close to a column that holds values is on the model
_FARTHEST = 1e9  # metres


class Placed(NamedTuple):
    values: np.ndarray
    grid: Grid
    line: Line | None  # in 3D, where its x axis lies on the map


def _step(places: np.ndarray, stated: float) -> float:
    """The mean one; or, where the places are irregular, one that keeps the detail between the closest."""
    step = float(np.ptp(places)) / (len(places) - 1)
    if np.abs(places - places[0] - step * np.arange(len(places))).max() > 0.25 * step:
        step /= min(_MOST_REFINED, math.ceil(step / np.diff(places).min()))
    return stated if math.isclose(step, stated, rel_tol=1e-9) else float(f"{step:.9g}")


def _depths(z: np.ndarray, step: float, options: ModelOptions, above_datum: bool) -> Axis:
    if z[0] > max(step, z[1] - z[0]) and not options.extend:
        raise InputError(
            f"it begins at a depth of {z[0]:g} m; set model.extend = true to carry its first row up "
            "to the surface, or model.top = 0 if that row is the surface"
        )
    bottom = max(z[-1], options.depth or 0) if options.extend else z[-1]
    top = min(float(z[0]), 0.0) if above_datum else 0.0
    return Axis(max(2, round((bottom - top) / step) + 1), step, top)


def _reaching(places: np.ndarray, step: float, first: float, last: float) -> Axis:
    """Through the `places`, and on to `first` and `last` if those lie beyond."""
    before, after = (max(0, math.ceil(gap / step - 1e-6)) for gap in (places[0] - first, last - places[-1]))
    return Axis(before + round(np.ptp(places) / step) + 1 + after, step, float(places[0] - before * step))


def _check_overlap(cells: Cells, site: Site) -> None:
    """That a model lies at the survey at all, before it is extended, or its own x and y are taken for the map's."""
    if site.survey is None:
        return
    keys = "model.map_origin and model.map_angle, or check its coordinates" if cells.line else "model.origin"
    for name, places, (first, last) in zip(cells.names[1:], cells.lateral, site.extents(cells.line), strict=True):
        if not (first <= places.max() and last >= places.min()):
            raise InputError(
                f"it lies from {name} = {places.min():.7g} to {places.max():.7g} m, clear of the stations, which lie "
                f"from {first:.7g} to {last:.7g} m; set {keys}"
            )


def fill_columns(values: np.ndarray, cells: Cells, options: ModelOptions, site: Site) -> None:
    """In place: each empty column takes the nearest that is not. Without model.extend, none may lie under a station."""
    empty = np.isnan(values[0])
    if not empty.any():
        return
    if empty.all():
        raise InputError("none of its values lie under the survey; check its coordinates")
    distance, nearest = scipy.ndimage.distance_transform_edt(empty, return_indices=True)
    if site.survey and not options.extend:
        pairs = zip(site.stations(cells.line), cells.lateral, strict=True)
        stations = [scipy.spatial.KDTree(places[:, None]).query(at[:, None])[1] for at, places in pairs]
        if (far := distance[*stations] > _NEAR).any():
            raise InputError(
                f"{100 * far.mean():.2g} % of the stations stand where its traces are missing, dead or undefined; set "
                "model.extend = true to fill those from the nearest that hold values"
            )
    values[:, empty] = values[:, *nearest[:, empty]]


def placed(values: np.ndarray, cells: Cells, options: ModelOptions, site: Site) -> Placed:
    """The `values` are (z, ...) on those `cells`, and a column that holds none is NaN."""
    if not all((np.abs(places) < _FARTHEST).all() for places in (cells.z, *cells.lateral)):
        raise InputError(f"its coordinates reach beyond {_FARTHEST:g} m; check model.spacing, origin and top")
    if options.extend or cells.line == Line() or cells.are_scattered(values):
        _check_overlap(cells, site)
    if cells.are_scattered(values):
        values, cells = areas.interpolated(values, cells, site, options.extend)
    fill_columns(values, cells, options, site)
    axes = [cells.z, *cells.lateral]
    for index, places in enumerate(axes):
        if places[0] > places[-1]:
            values, axes[index] = np.flip(values, index), places[::-1]
    if min(axes[0][-1], *(np.diff(places).min() if len(places) > 1 else 0 for places in axes)) < 1e-6:
        raise InputError("its coordinates do not run sideways and down; set model.spacing, origin and top")
    steps = [_step(places, stated) for places, stated in zip(axes, cells.steps or [0] * len(axes), strict=True)]
    extents = site.extents(cells.line) if site.survey and options.extend else [(each[0], each[-1]) for each in axes[1:]]
    lateral = (_reaching(places, step, *ends) for places, step, ends in zip(axes[1:], steps[1:], extents, strict=True))
    grid = Grid.of(_depths(axes[0], steps[0], options, cells.above_datum), *lateral)
    site.check_cells(grid.shape, "check model.spacing and model.depth")
    for index, (places, axis) in enumerate(zip(axes, grid.axes, strict=True)):
        if len(places) != axis.count or np.abs(places - axis.values).max() > _REGULAR * axis.step:
            values = _resampled(values, places, axis.values, index)
    return Placed(values, grid, cells.line)


def _resampled(values: np.ndarray, places: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    """Linear between the `places`, and unchanged beyond them."""
    least, most = values.min(), values.max()
    line = scipy.interpolate.make_interp_spline(places, values, 1, axis=axis, check_finite=False)
    found = line(wanted.clip(places[0], places[-1]))
    return found.clip(least, most, out=found)
