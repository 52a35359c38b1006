"""Launches of the kernels of kernels/products.cu."""

import numpy as np

from gpumva.backends.base import SparseRows
from gpumva.backends.launcher import Launcher
from gpumva.core import Array

_RUN = 128  # as in kernels/products.cu
_LIGHT = 5  # times the usual workers fit a GPU, since these kernels take few registers


class CompiledProducts:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def _element_workers(self, count: int) -> int:
        return min(count // _RUN + 1, _LIGHT * self.launcher.most_workers)

    def multiply_rows(self, matrix: SparseRows, values: Array) -> Array:
        launcher, (batches, n, after), rows = self.launcher, values.shape, len(matrix.starts) - 1
        product = launcher.xp.empty((batches, rows, after), np.float32)
        arguments = vars(matrix) | {"batches": batches, "rows": rows, "n": n, "after": after, "product": product}
        launcher.keep(matrix)
        launcher.launch("multiply_rows", self._element_workers(product.size), 0, _RUN, values=values, **arguments)
        return product

    def orthogonalise(self, basis: Array, count: Array, vector: Array) -> None:
        launcher, (rows, n) = self.launcher, basis.shape
        overlaps = launcher.xp.empty((rows, _RUN), np.float32)
        arguments = {"n": n, "count": count, "basis": basis, "vector": vector, "overlaps": overlaps}
        launcher.launch("find_overlaps", min(rows, launcher.most_workers), 0, _RUN, **arguments)
        launcher.launch("subtract_overlaps", self._element_workers(n), 0, _RUN, **arguments)
