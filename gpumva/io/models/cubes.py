"""From a list of columns with inline and crossline numbers to a cube, and its rectangle on the map."""

from dataclasses import replace

import numpy as np

from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models.site import Site
from gpumva.io.models.stored import Stored, StoredAxis

_ASKEW = 0.1  # of a cell, by which a column may lie off its rectangle
_SPARSEST = 0.1  # of its rectangle, that a cube fills


def _cells(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers, counted in their least step from the lowest; and the index of each among those."""
    distinct, index = np.unique(numbers.astype(float), return_inverse=True)
    return (distinct - distinct[0]) / np.diff(distinct).min(initial=np.inf), index


def _rectangle(cells: np.ndarray, points: np.ndarray) -> tuple[complex, complex, complex] | None:
    """The first column, and the steps to the next inline and crossline, as map x + i map y; None if they fit badly."""
    design, places = np.c_[np.ones(len(cells)), cells], points @ [1, 1j]
    origin, inline, crossline = np.linalg.lstsq(design, places, rcond=None)[0]
    square = 1j * crossline * (inline / (1j * crossline + 1e-30)).real
    fits = np.abs(design @ [origin, square, crossline] - places).max() < _ASKEW * min(abs(square), abs(crossline))
    return (origin, square, crossline) if fits else None


def as_cube(columns: Stored, inlines: np.ndarray, crosslines: np.ndarray, site: Site) -> Stored | None:
    """`columns` are (column, z), with any map `points`. None unless the numbers put them on a rectangle.

    x runs along the inlines. A column that is missing is NaN.
    """
    (y, row), (x, column), count = _cells(inlines), _cells(crosslines), len(inlines)
    if not max(len(y) + len(x), _SPARSEST * len(y) * len(x)) <= count == len(np.unique(row * len(x) + column)):
        return None
    if columns.points is None:
        if y[-1] != len(y) - 1 or x[-1] != len(x) - 1:
            raise InputError("its inlines or crosslines are unevenly spaced, and it has no map coordinates; add them")
        cube = columns
    elif fit := _rectangle(np.c_[y[row], x[column]], columns.points):
        origin, inline, crossline = fit
        if (inline / crossline).imag < 0:  # y must lie to the left of x
            origin, y, row = origin + y[-1] * inline, y[-1] - y[::-1], len(y) - 1 - row
        across, along = (
            StoredAxis(abs(step) * cells, columns.along.unit, step=abs(step))
            for cells, step in ((y, inline), (x, crossline))
        )
        line = Line.at_angle((origin.real, origin.imag), float(np.angle(crossline, deg=True)))
        cube = replace(columns, along=along, across=across, points=None, line=line)
    else:
        return None
    site.check_cells(shape := (len(y), len(x), columns.values.shape[1]))
    values = np.full(shape, np.nan)
    values[row, column] = columns.values
    return replace(cube, values=values, order="yxz")
