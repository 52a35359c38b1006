"""Thomsen's epsilon and delta from files, in the forms that a velocity model has."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpumva.core import Survey
from gpumva.core.anisotropy import Field, check_thomsen
from gpumva.core.logs import logger
from gpumva.errors import InputError
from gpumva.io.models import orientation
from gpumva.io.models.coordinates import Coordinates
from gpumva.io.models.formats import read_stored
from gpumva.io.models.measures import Measures
from gpumva.io.models.model_file import ModelFile, blamed
from gpumva.io.models.placement import placed
from gpumva.io.models.stored import ModelOptions, Stored
from gpumva.io.models.tables import as_table

log = logger(__name__)


def _of_table(stored: Stored, coordinates: Coordinates, depths: np.ndarray) -> tuple[np.ndarray, ...]:
    """Its values (z, x) at all of its depths, those depths, and its positions."""
    down, places = coordinates.of_table(depths), stored.along.values
    places = np.zeros(len(down)) if places is None or not np.ptp(places) else coordinates.positions(places)
    x, column = np.unique(places.round(3), return_inverse=True)
    z, order = np.unique(down), np.argsort(down, kind="stable")
    functions = (order[column[order] == index] for index in range(len(x)))
    return np.array([np.interp(z, down[rows], stored.values[rows]) for rows in functions]).T, z, x


def read_field(path: Path, name: str, options: ModelOptions, survey: Survey | None, initial: ModelFile | None) -> Field:
    """The field of this `name`. An array that states no coordinates has the cells of the `initial` model."""
    options = replace(options, units=None, domain=None, velocity_type=None, dataset=None)
    stored = read_stored(path, options, (name,), None)
    with blamed(path):
        is_bare = not (
            stored.is_table or stored.along.values is not None or stored.along.step or stored.points is not None
        )
        if is_bare and initial and initial.is_grid and stored.values.shape[1:] != (2,):
            values, grid, reading = initial.alike(path, (name,), f"model.{name}")
            field = Field(values, grid, str(path))
        else:
            stored = orientation.with_stated_axes(
                as_table(stored, replace(options, spacing=None, axes=None)), options.axes
            )
            field = _on_own_cells(path, replace(stored, velocity_unit="", velocity_type=""), options, survey)
            reading = f"{path}: read as {stored.form}, down to {field.grid.z.last:.0f} m"
    check_thomsen(name, field.values, str(path))
    reading += f"; {name} from {field.values.min():.3g} to {field.values.max():.3g}"
    log.info("%s", reading)
    return replace(field, readings=(reading,))


def _on_own_cells(path: Path, stored: Stored, options: ModelOptions, survey: Survey | None) -> Field:
    def warn(*messages: str) -> None:
        for message in filter(None, messages):
            log.warning("%s: %s", path, message)

    warn(*stored.warnings)
    in_depth = replace(stored, velocity_type="interval")
    if (measures := Measures(in_depth, options, survey, warn)).in_time:
        raise InputError("it is against time; give epsilon and delta against depth")
    coordinates = Coordinates(stored, measures, options, survey)
    if stored.is_table:
        if measures.down.values is None or not stored.values.size:
            raise InputError("it holds no values; add some rows")
        values, z, x = _of_table(stored, coordinates, measures.down.values)
        if len(x) == 1:
            return Field.of_depth(z, values[:, 0], str(path))
        options = replace(options, extend=True, spacing=None)
    else:
        order = stored.order or ("zx" if stored.values.ndim == 2 and not options.shape else "")
        values, _, warning = orientation.upright(stored.values, order, False, options, None)
        warn(warning, stored.assumption * (not options.spacing))
        z, x = coordinates.rows(len(values)), coordinates.columns(values.shape[1])
    if min(values.shape) < 2:
        raise InputError(f"it has the shape {values.shape}; give a grid, or a table with a column of depths")
    return Field(*placed(values, z, x, options, survey, stored.above_datum), str(path))
