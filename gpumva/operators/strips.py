"""The rows of a 3D grid that one rank holds of gathers on it, and the maps between those and arrays that all hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Grid
from gpumva.operators.separable import Separable
from gpumva.runtime.ranks import run_of


@dataclass(frozen=True)
class Strip:
    """Of a `grid`, whose rows of y are shared out in runs among so many `ranks`. A lone rank has the whole grid."""

    grid: Grid
    rank: int = 0
    ranks: int = 1

    @property
    def own(self) -> slice:
        """It is empty for some, if the ranks outnumber the rows."""
        return run_of(self.grid.shape[1], self.rank, self.ranks)

    @property
    def rows(self) -> slice:
        """Those of its arrays. A rank that owns none holds one, which counts for nothing."""
        return slice(self.own.start, max(self.own.stop, self.own.start + 1))

    @property
    def cells(self) -> Grid:
        return self.grid if self.ranks == 1 else self.grid.window(self.rows, slice(None))

    def part(self, values: Array) -> Array:
        """Of an array on the whole grid."""
        return values if self.ranks == 1 else values[..., self.rows, :]

    def from_cells(self, matrices: Sequence[Array]) -> list[Array]:
        """Of `matrices` that take the whole grid, one for each of the last axes: this rank's terms of their product."""
        if self.ranks == 1:
            return list(matrices)
        *before, y, x = matrices
        return [*before, y[:, self.rows] * float(self.own == self.rows), x]

    def total(self, backend: Backend, terms: Array) -> Array:
        """The sum over the ranks of such a product."""
        return terms if self.ranks == 1 else backend.total(terms)

    def averages(self, backend: Backend, matrices: Sequence[Array | None], *leading: int) -> "StripAverages":
        return StripAverages(backend, self, matrices, *leading)

    def spreading(self, backend: Backend, matrices: Sequence[np.ndarray]) -> Separable:
        """To the strip, by `matrices` that give the whole grid."""
        z, first, *others = matrices
        return Separable(backend, tuple(each.shape[1] for each in matrices), (z, first[self.rows], *others))


class StripAverages(Separable):
    """From a `strip`, with these `leading` axes, to the whole product. All ranks must apply it together.

    The adjoint takes an array that they all have, and needs no sum over them.
    """

    def __init__(self, backend: Backend, strip: Strip, matrices: Sequence[Array | None], *leading: int) -> None:
        super().__init__(backend, (*leading, *strip.cells.shape), strip.from_cells(matrices))
        self.strip = strip

    def of_each(self, x: Array) -> Array:
        return self.strip.total(self.backend, super().of_each(x))
