"""kernels/products.cu in NumPy."""

import numpy as np
from scipy import sparse

from gpumva.backends.base import SparseRows


class ReferenceProducts:
    """Part of `ReferenceKernels`."""

    @staticmethod
    def multiply_rows(matrix: SparseRows, values: np.ndarray) -> np.ndarray:
        shape = len(matrix.starts) - 1, values.shape[1]
        whole = sparse.csr_array((matrix.weights, matrix.columns, matrix.starts), shape)
        return np.stack([whole @ batch for batch in values])

    @staticmethod
    def orthogonalise(basis: np.ndarray, count: np.ndarray, vector: np.ndarray) -> None:
        rows = basis[: count[0]]
        vector -= (rows @ vector) @ rows
