"""Launches of the kernels of kernels/products.cu."""

import numpy as np

from gpumva.backends.base import SparseRows
from gpumva.backends.launcher import ELEMENTS, Launcher
from gpumva.core import Array


class CompiledProducts:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def multiply_rows(self, matrix: SparseRows, values: Array) -> Array:
        launcher, (batches, n, after), rows = self.launcher, values.shape, len(matrix.starts) - 1
        product = launcher.xp.empty((batches, rows, after), np.float32)
        arguments = vars(matrix) | {"batches": batches, "rows": rows, "n": n, "after": after, "product": product}
        launcher.keep(matrix)
        launcher.launch_elements("multiply_rows", product.size, values=values, **arguments)
        return product

    def orthogonalise(self, basis: Array, count: Array, vector: Array) -> None:
        launcher, (rows, n) = self.launcher, basis.shape
        overlaps = launcher.xp.empty((rows, ELEMENTS), np.float32)
        arguments = {"n": n, "count": count, "basis": basis, "vector": vector, "overlaps": overlaps}
        launcher.launch_tasks("find_overlaps", rows, ELEMENTS, **arguments)
        launcher.launch_elements("subtract_overlaps", n, **arguments)
