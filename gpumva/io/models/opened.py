"""A model file while it is read: what it states, and the steps that any quantity takes from there to a grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.models import areas, orientation, undefined
from gpumva.io.models.coordinates import Cells, Coordinates
from gpumva.io.models.measures import Measures
from gpumva.io.models.placement import Placed, check_overlap, placed
from gpumva.io.models.stored import Query, Stored
from gpumva.io.models.tables import as_table
from gpumva.runtime.logs import logger

log = logger(__name__)


@contextmanager
def blamed(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from error


def warn(name: object, *messages: str) -> None:
    for message in filter(None, messages):
        log.warning("%s: %s", name, message)


def known_values(stored: Stored, quantity: str) -> tuple[np.ndarray, float]:
    """A copy, with NaN where the file holds no value of that `quantity`; and a number that it has there, or NaN."""
    known = undefined.defined(stored.values, quantity == "velocity")
    if not known.any():
        raise InputError(f"it holds no {quantity} at all; check that it is the right file")
    marks = stored.values[~known]
    marks = marks[~np.isnan(marks)]
    return np.where(known, stored.values, np.nan), float(marks[np.abs(marks).argmax()]) if marks.size else np.nan


def without_gaps(values: np.ndarray, quantity: str, mark: float, extend: bool) -> np.ndarray:
    """Fills the `undefined.gaps` of (z, ...) in place, and returns where they were."""
    missing = undefined.gaps(values)
    if missing.any():
        if not extend:
            raise undefined.refusal(missing, quantity, mark)
        undefined.fill_gaps(values)
    return missing


class OpenedModel:
    """`notes` grow into the account of how it was read."""

    def __init__(self, path: Path, stored: Stored, query: Query) -> None:
        self.name, self.options, self.site = str(path), query.options, query.site
        self.stored = orientation.with_stated_axes(as_table(stored, self.options), self.options.axes)
        self.warn(*self.stored.warnings)
        self.measures = Measures(self.stored, self.options, self.site.survey, self.warn)
        self.coordinates = Coordinates(self.stored, self.measures, self.options, self.site)
        self.notes: list[str] = []

    def warn(self, *messages: str) -> None:
        warn(self.name, *messages)

    def upright(self, values: np.ndarray, is_velocity: bool) -> tuple[np.ndarray, str]:
        """Those of a grid as (z, ...), and the order that they were stored in."""
        coordinates = self.coordinates
        if values.ndim > 1 and not values.size > max(values.shape):
            raise InputError(f"it has the shape {values.shape}; give a grid, or a table with a column of depths")
        coordinates.check_dimensions()
        covers = coordinates.covers if self.site.survey else None
        values, order, warnings = orientation.upright(
            values, self.stored, self.options, len(coordinates.names), covers, is_velocity
        )
        self.warn(*warnings)
        self.notes.append(f"in the order {orientation.in_words(order)}")
        return values, order

    def cells(self, values: np.ndarray) -> Cells:
        """Those of an `upright` grid with no gaps."""
        cells = self.coordinates.of_grid(values.shape)
        if not self.measures.in_time and not self.options.spacing:
            self.warn(self.stored.assumption)
        if empty := np.count_nonzero(np.isnan(values[0])):
            self.notes.append(f"with {empty} empty columns filled from the nearest")
        return cells

    def rows(self) -> np.ndarray:
        """The depth or the two-way time of each row of a table."""
        stated = self.measures.down.values
        if stated is None:
            raise InputError("it has no depths or times; add a column of them")
        return self.coordinates.of_table(stated)

    def of_functions(self, values: np.ndarray, cells: Cells) -> Placed:
        """Functions (z, ...) go on unchanged beyond their ends, and beyond the outermost of them."""
        if cells.are_scattered(values):
            check_overlap(cells, self.site)
            values, cells = areas.interpolated(values, cells, self.site, True)
        return placed(
            values, cells._replace(steps=(), above_datum=False), replace(self.options, extend=True), self.site
        )
