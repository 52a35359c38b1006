"""What goes with a velocity, in the forms that it has: epsilon, delta, density, Q, and the mask of an update."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from gpumva.core import Model
from gpumva.core.anisotropy import THOMSEN, Field
from gpumva.core.model import check_field
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models import areas, orientation
from gpumva.io.models.coordinates import Cells
from gpumva.io.models.formats import read_stored
from gpumva.io.models.model_file import Layout, ModelFile
from gpumva.io.models.opened import OpenedModel, blamed
from gpumva.io.models.options import AxisOrder, ModelOptions
from gpumva.io.models.placement import Placed, placed
from gpumva.io.models.site import Site
from gpumva.io.models.stored import MASK, Query, Stored
from gpumva.io.models.tables import as_table
from gpumva.io.models.undefined import fill_gaps, known_values
from gpumva.runtime.logs import logger

log = logger(__name__)


def _order_like(stored: Stored, layout: Layout, shape: tuple[int, ...]) -> str:
    """That of the velocity if the two were saved alike, and otherwise the first that fits; or ""."""
    fits = orientation.fitting(stored.values, shape)
    if stored.values.ndim == layout.bare_dimensions and (stored.values.ndim == 1 or layout.order in fits):
        return layout.order
    return fits[0] if len(fits) == 1 or layout.cells.names in fits else ""


def _facing(values: np.ndarray, stored: Stored, cells: Cells) -> np.ndarray:
    """Reversed along each axis that its file states, and that runs against that of the `cells`."""
    for index, (letter, places) in enumerate(zip(cells.names, (cells.z, *cells.lateral), strict=True)):
        axis = stored.axis(letter)
        own = axis.of(len(places))
        sign = -1 if axis.quantity == "elevation" else 1
        if own is not None and stored.points is None and sign * (own[-1] - own[0]) * (places[-1] - places[0]) < 0:
            values = np.flip(values, index)
    return values


def _alike(stored: Stored, query: Query, initial: ModelFile) -> tuple[Placed, str]:
    """An array with the cells of the `initial` model, placed as that was; and its reading."""
    layout, options, name = initial.layout, query.options, query.wanted[0]
    assert layout is not None
    if stored.is_table:
        raise InputError(f"it is a table; save it as an array of the shape of {initial.path}")
    stored, cells = orientation.with_stated_axes(stored, options.axes), layout.cells
    shape, (values, mark) = layout.shape, known_values(stored.values, name)
    mismatch = InputError(f"it has shape {values.shape}, but {initial.path} has {shape}; match it, or set model.axes")
    order = stored.order or options.axes or _order_like(stored, layout, shape)
    if values.size != np.prod(shape) or not (order or options.shape or values.ndim == 1):
        raise mismatch
    if stored.order and values.ndim != len(shape):
        raise mismatch
    axes = cast(AxisOrder, order) or None
    options = replace(options, shape=shape if values.ndim == 1 else options.shape, axes=axes)
    query.warn(*stored.warnings)
    values, order = orientation.upright(values, stored, query._replace(options=options), len(shape))
    if values.shape != shape:
        raise mismatch
    fill_gaps(values, name, mark, options.extend)
    if not cells.are_scattered(values):
        values = _facing(values, stored, cells)
    reading = f"read as {stored.form}; in the order {orientation.in_words(order)}, on the cells of {initial.path}"
    return placed(values, cells, options, initial.site), f"{query.path}: {reading}"


def read_mask(path: Path, options: ModelOptions, initial: ModelFile) -> tuple[np.ndarray, str]:
    """On the grid of the `initial` model; and its reading."""
    query = Query(path, MASK, None, options, initial.site)
    with blamed("model.update_mask"), blamed(path):
        found, reading = _alike(read_stored(query), query, initial)
    return found.values, reading


def _on_own_cells(file: OpenedModel, name: str) -> Placed:
    if file.measures.in_time:
        raise InputError(f"it is against time; give {'epsilon and delta' if name in THOMSEN else name} against depth")
    values, mark = known_values(file.stored.values, name)
    if not file.stored.is_table:
        values, _ = file.upright(values)
        fill_gaps(values, name, mark, file.options.extend)
        cells = file.cells(values)
        must_cover = file.site.survey and values.ndim == 3 and not file.options.extend  # a run checks that of a line
        if must_cover and not file.coordinates.covers(values.shape[1:]):
            raise InputError("it does not reach all the stations; check its place, or set model.extend = true")
        return placed(values, cells, file.options, file.site)
    down = file.coordinates.of_table()
    if not (found := file.coordinates.of_functions(down)):
        order = np.argsort(down, kind="stable")
        z = np.unique(down)
        field = Field.of_depth(z, np.interp(z, down[order], values[order]), file.name)
        return Placed(field.values, field.grid, None)
    (groups, cells), z = found, np.unique(down)
    if len(z) < 2:
        raise InputError("it has a single depth; give a grid, or a function of depth at each place")
    file.site.check_cells((len(z), len(groups)), "give its functions the same depths")
    columns = np.array([np.interp(z, down[rows], values[rows]) for rows in groups]).T
    return file.of_functions(columns, cells._replace(z=z))


def _lies_alike(path: Path, stored: Stored, initial: ModelFile) -> bool:
    """Whether it is an array that states no coordinates, or one that goes with the velocity."""
    if initial.layout is None or stored.is_table:
        return False
    if path.absolute() == initial.path.absolute():
        return stored.values.size == np.prod(initial.layout.shape)
    if len(initial.layout.shape) < len(initial.layout.cells.names):  # its columns are scattered
        return False
    is_bare = stored.along.of(1) is None and stored.points is None and stored.values.shape[1:] != (2,)
    return is_bare or path.absolute() in map(Path.absolute, initial.thomsen.values())


def read_field(path: Path, name: str, options: ModelOptions, site: Site, initial: ModelFile | None) -> Field:
    """The field of this `name`. In 3D, its x and y are those of the `initial` model, or else of the survey."""
    options = replace(options, units=None, domain=None, velocity_type=None, dataset=None)
    site = replace(site, per_cell=2 * site.per_cell)  # a VTI run holds twice as much
    query = Query(path, (name,), None, options, site)
    with blamed(path):
        stored = read_stored(query)
        if initial and path.absolute() == initial.path.absolute():
            stored = replace(stored, warnings=())  # they have been given
        if initial and _lies_alike(path, stored, initial):
            found, reading = _alike(stored, query, initial)
        else:
            if stored.line and initial and initial.layout and initial.layout.bare_dimensions:  # the keys are for that
                query = query._replace(options=replace(options, map_origin=None, map_angle=None, axes=None))
            if stored.values.shape[1:] == (2,):
                stored = as_table(stored, replace(options, spacing=None, axes=None))
            file = OpenedModel(replace(stored, velocity_unit="", velocity_type="interval"), query)
            found = _on_own_cells(file, name)
            reading = f"{path}: read as {stored.form}, down to {found.grid.z.last:.0f} m"
        values, grid, line = found
        own = initial.model.line if initial and isinstance(initial.model, Model) else None
        if line and line != (target := own or (site.survey.line if site.survey else Line())):
            values, grid = areas.turned(values, grid, line, target, site)
    check_field(name, values, str(path))
    digits = 3 if name in THOMSEN else 4
    reading += f"; {name} from {values.min():.{digits}g} to {values.max():.{digits}g}"
    log.info("%s", reading)
    return Field(values, grid, str(path), (reading,))


def companion(file: ModelFile, name: str) -> Path:
    """The file of the epsilon or delta that goes with a velocity. It must be there."""
    path = file.thomsen[name]
    if not path.exists():
        raise InputError(
            f"{file.path}: it is the vertical velocity of a VTI run, and {path.name} is not beside it; copy "
            "epsilon.sgy and delta.sgy there, start from that run's result.h5, or give model.epsilon and model.delta"
        )
    return path
