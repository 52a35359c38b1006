"""Smooth fields as cubic B-splines, fitted by penalised least squares on the host."""

import math
from functools import partial, reduce
from itertools import starmap
from operator import add
from typing import NamedTuple

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gpumva.core import Axis, Grid

_kron = partial(sparse.kron, format="csr")


class Stiffness(NamedTuple):
    """Weights on differences of the coefficients. A weight of 1 matches full confidence over one cell of the knots."""

    bend: float  # second, down
    slope: float  # first, down
    across: float  # first, along the line
    twist: float  # mixed


def _differences(count: int, order: int) -> sparse.csr_array:
    difference = np.diff(np.eye(count), order, axis=0)
    return sparse.csr_array(difference.T @ difference)


class Splines:
    """Fields on `grid`, with knots about `spacing` apart down and along. Coefficients are (down, along).

    In 3D, those along y and x are taken flat.
    """

    def __init__(self, grid: Grid, spacing: tuple[float, float]) -> None:
        self.grid, self._knots = grid, []
        for axis, step in zip(grid.axes, grid.per_axis(*spacing), strict=True):
            cells = min(max(1, math.ceil((axis.last - axis.first) / step)), axis.count)
            self._knots.append(axis.first + (axis.last - axis.first) / cells * np.arange(-3, cells + 4))
        self.down, self._along = self._basis(0, grid.z).toarray(), self._lateral_basis(grid)
        self.shape = self.down.shape[1], self._along.shape[1]

    def _basis(self, dimension: int, axis: Axis) -> sparse.csr_array:
        knots = self._knots[dimension]
        return scipy.interpolate.BSpline.design_matrix(axis.values.clip(knots[3], knots[-4]), knots, 3)

    def _lateral_basis(self, grid: Grid) -> sparse.csr_array:
        return reduce(_kron, starmap(self._basis, enumerate(grid.lateral, 1)))

    def _lateral_differences(self, order: int) -> sparse.csr_array:
        """Summed over the axes."""
        counts = [len(knots) - 4 for knots in self._knots[1:]]
        orders = order * np.eye(len(counts), dtype=int)[: len(counts) if order else 1]
        return reduce(add, (reduce(_kron, map(_differences, counts, each)) for each in orders))

    def field(self, coefficients: np.ndarray, grid: Grid | None = None) -> np.ndarray:
        """On another `grid`, the edge values are held."""
        grid = grid or self.grid
        return (self._basis(0, grid.z) @ coefficients @ self._lateral_basis(grid).T).reshape(grid.shape)

    def fit(
        self, values: np.ndarray, weights: np.ndarray, stiffness: Stiffness, jacobian: np.ndarray | None = None
    ) -> np.ndarray:
        """The coefficients that best explain `values`, whose `weights` may be zero but not all.

        With a `jacobian` (column, z, down), each column of `values` is that matrix times the column's coefficients.
        """
        (down, along), columns = self.shape, self.grid.columns
        values, weights = values.reshape(-1, columns), weights.reshape(-1, columns)
        cells = math.prod(len(knots) - 7 for knots in self._knots)
        jacobian = np.broadcast_to(self.down, (columns, *self.down.shape)) if jacobian is None else jacobian
        weighted = (jacobian * weights.T[:, :, None]).transpose(0, 2, 1) * (cells / values.size)
        to_columns = sparse.kron(self._along, sparse.eye_array(down), "csr")
        normal = to_columns.T @ sparse.block_diag(weighted @ jacobian, "csr") @ to_columns
        for weight, (first, second) in zip(stiffness, ((0, 2), (0, 1), (1, 0), (1, 1)), strict=True):
            normal = normal + weight * sparse.kron(self._lateral_differences(first), _differences(down, second))
        right = to_columns.T @ (weighted @ values.T[:, :, None]).ravel()
        return spsolve(sparse.csc_array(normal), right).reshape(along, down).T
