"""Smooth fields as cubic B-splines, fitted by penalised least squares on the host."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gpumva.core import Axis, Grid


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
    """Fields on `grid`, with knots about `spacing` apart down and along. Coefficients are (down, along)."""

    def __init__(self, grid: Grid, spacing: tuple[float, float]) -> None:
        self.grid, self._knots = grid, []
        for axis, step in zip((grid.z, grid.x), spacing, strict=True):
            cells = min(max(1, math.ceil((axis.last - axis.first) / step)), axis.count)
            self._knots.append(axis.first + (axis.last - axis.first) / cells * np.arange(-3, cells + 4))
        self.down, self._along = self._basis(0, grid.z).toarray(), self._basis(1, grid.x)
        self.shape = self.down.shape[1], self._along.shape[1]

    def _basis(self, dimension: int, axis: Axis) -> sparse.csr_array:
        knots = self._knots[dimension]
        return scipy.interpolate.BSpline.design_matrix(axis.values.clip(knots[3], knots[-4]), knots, 3)

    def field(self, coefficients: np.ndarray, grid: Grid | None = None) -> np.ndarray:
        """On another `grid`, the edge values are held."""
        grid = grid or self.grid
        return self._basis(0, grid.z) @ coefficients @ self._basis(1, grid.x).T

    def fit(
        self, values: np.ndarray, weights: np.ndarray, stiffness: Stiffness, jacobian: np.ndarray | None = None
    ) -> np.ndarray:
        """The coefficients that best explain `values`, whose `weights` may be zero but not all.

        With a `jacobian` (x, z, down), each column of `values` is that matrix times the column's coefficients.
        """
        (down, along), columns = self.shape, self.grid.x.count
        jacobian = np.broadcast_to(self.down, (columns, *self.down.shape)) if jacobian is None else jacobian
        weighted = (jacobian * weights.T[:, :, None]).transpose(0, 2, 1) * ((down - 3) * (along - 3) / values.size)
        to_columns = sparse.kron(self._along, sparse.eye_array(down), "csr")
        normal = to_columns.T @ sparse.block_diag(weighted @ jacobian, "csr") @ to_columns
        for weight, (first, second) in zip(stiffness, ((0, 2), (0, 1), (1, 0), (1, 1)), strict=True):
            normal = normal + weight * sparse.kron(_differences(along, first), _differences(down, second))
        right = to_columns.T @ (weighted @ values.T[:, :, None]).ravel()
        return spsolve(sparse.csc_array(normal), right).reshape(along, down).T
