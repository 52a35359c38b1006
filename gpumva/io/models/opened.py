"""A model file while it is read: what it states, and the steps that any quantity takes from there to a grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gpumva.errors import InputError
from gpumva.io.models import orientation
from gpumva.io.models.coordinates import Cells, Coordinates
from gpumva.io.models.measures import Measures
from gpumva.io.models.placement import Placed, placed
from gpumva.io.models.stored import Query, Stored
from gpumva.io.models.tables import as_table


@contextmanager
def blamed(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from error


class OpenedModel:
    """`notes` grow into the account of how it was read."""

    def __init__(self, stored: Stored, query: Query) -> None:
        self.query, self.options, self.site = query, query.options, query.site
        self.name = str(query.path)
        self.stored = orientation.with_stated_axes(as_table(stored, self.options), self.options.axes)
        query.warn(*self.stored.warnings)
        self.measures = Measures(self.stored, query)
        self.coordinates = Coordinates(self.stored, self.measures, self.options, self.site)
        self.notes: list[str] = []

    def upright(self, values: np.ndarray) -> tuple[np.ndarray, str]:
        """Those of a grid as (z, ...), and the order that they were stored in."""
        coordinates = self.coordinates
        if values.ndim > 1 and not values.size > max(values.shape):
            raise InputError(f"it has the shape {values.shape}; give a grid, or a table with a column of depths")
        coordinates.check_dimensions()
        covers = coordinates.covers if self.site.survey else None
        values, order = orientation.upright(values, self.stored, self.query, len(coordinates.names), covers)
        self.notes.append(f"in the order {orientation.in_words(order)}")
        return values, order

    def cells(self, values: np.ndarray) -> Cells:
        """Those of an `upright` grid with no gaps."""
        cells = self.coordinates.of_grid(values.shape)
        if not self.measures.in_time and not self.options.spacing:
            self.query.warn(self.stored.assumption)
        if empty := np.count_nonzero(np.isnan(values[0])):
            self.notes.append(f"with {empty} empty columns filled from the nearest")
        return cells

    def of_functions(self, values: np.ndarray, cells: Cells) -> Placed:
        """Functions (z, ...) go on unchanged beyond their ends, and beyond the outermost of them."""
        options = replace(self.options, extend=True)
        return placed(values, cells._replace(steps=(), above_datum=False), options, self.site)
