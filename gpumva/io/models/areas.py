"""From columns at any places on the map to columns on a rectangle."""

import math

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core import Axis, Grid
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models.coordinates import Cells
from gpumva.io.models.site import Site

_NODES = 100  # along a side of the rectangle, unless the columns are closer together than that, or far wider apart
_REACH = 2.0  # times the usual distance between columns


def _moved(y: np.ndarray, x: np.ndarray, source: Line, target: Line) -> np.ndarray:
    """(place, 2): their y and x by another line."""
    return np.stack(target.from_map(*source.to_map(x, y))[::-1], axis=-1)


def on_lattice(values: np.ndarray, cells: Cells) -> tuple[np.ndarray, Cells] | None:
    """If the columns (z, column) stand in rows along x and along y. Those that are missing are NaN."""
    (y, row), (x, column) = (np.unique(each.round(3), return_inverse=True) for each in cells.lateral)
    if not len(np.unique(row * len(x) + column)) == len(row) >= len(y) * len(x) / 2:
        return None
    lattice = np.full((len(values), len(y), len(x)), np.nan)
    lattice[:, row, column] = values
    return lattice, cells._replace(lateral=(y, x))


def _onto_hull(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each of the `nodes`, the nearest point on the outline of the `places`, moved a hair's breadth inwards."""
    corners, wanted = places[scipy.spatial.ConvexHull(places).vertices] @ [1, 1j], nodes @ [1, 1j]
    nearest = np.full(len(nodes), corners[0])
    for first, side in zip(corners, np.roll(corners, -1) - corners, strict=True):
        foot = first + side * ((wanted - first) / side).real.clip(0, 1)
        nearest = np.where(np.abs(foot - wanted) < np.abs(nearest - wanted), foot, nearest)
    nearest += 1e-7 * (corners.mean() - nearest)
    return np.c_[nearest.real, nearest.imag]


def interpolated(values: np.ndarray, cells: Cells, site: Site, extend: bool) -> tuple[np.ndarray, Cells]:
    """Linear between the columns (z, column), on the survey's rectangle or else round them all.

    With `extend` they go on unchanged beyond their outline. Otherwise there is NaN far from any.
    """
    assert cells.line is not None
    line, live = site.survey.line if site.survey else cells.line, ~np.isnan(values[0])
    places = _moved(cells.lateral[0][live], cells.lateral[1][live], cells.line, line)
    tree, middle = scipy.spatial.KDTree(places), places.mean(axis=0)
    gaps = tree.query(places, 2)[0][:, 1]
    if not gaps.all():
        raise InputError("it has several traces at one place; keep one for each, or check model.headers")
    apart = float(np.median(gaps))
    extents = site.extents(line) if site.survey else list(zip(places.min(axis=0), places.max(axis=0), strict=True))
    step = float(np.clip(np.ptp(extents, axis=1).max() / _NODES, apart / 8, apart))
    y, x = (np.linspace(first, max(last, first + 1), math.ceil((last - first) / step) + 2) for first, last in extents)
    site.check_cells((len(values), len(y), len(x)), "thin its columns")
    nodes = np.stack(np.meshgrid(y, x, indexing="ij"), axis=-1).reshape(-1, 2)
    try:
        mesh = scipy.spatial.Delaunay(places - middle)
    except scipy.spatial.QhullError as error:
        raise InputError("the columns that hold values cover no area; check their coordinates") from error
    inside = nodes - middle
    outside = mesh.find_simplex(inside) < 0
    inside[outside] = _onto_hull(inside[outside], mesh.points)
    found = scipy.interpolate.LinearNDInterpolator(mesh, values[:, live].T)(inside)
    if not extend:
        found[tree.query(nodes)[0] > _REACH * apart] = np.nan
    return found.T.reshape(-1, len(y), len(x)), cells._replace(lateral=(y, x), line=line)


def turned(values: np.ndarray, grid: Grid, source: Line, target: Line, site: Site) -> tuple[np.ndarray, Grid]:
    """An array (z, y, x) that the line `source` places, on the rectangle round it that lies along `target`."""
    ends = np.meshgrid(*([axis.first, axis.last] for axis in grid.lateral))
    corners, step = _moved(ends[0].ravel(), ends[1].ravel(), source, target), min(axis.step for axis in grid.lateral)
    new = Grid.of(grid.z, *(Axis.covering(each.min(), each.max(), step) for each in corners.T))
    site.check_cells(new.shape)
    x, y = np.broadcast_arrays(*new.places)
    places = np.moveaxis(_moved(y, x, target, source), -1, 0)
    index = [axis.index(each) for axis, each in zip(grid.lateral, places, strict=True)]
    return np.array([scipy.ndimage.map_coordinates(level, index, order=1, mode="nearest") for level in values]), new
