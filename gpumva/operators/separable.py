"""Operators that act along one axis at a time: smoothing, local windows, splines and derivatives."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest
from types import ModuleType

import numpy as np
from scipy import sparse

from gpumva.backends import Backend
from gpumva.backends.base import SparseRows
from gpumva.core import Array, Axis, Grid, averaging
from gpumva.operators.base import Map, Operator, Space

_BLOCK = 96  # rows of a banded matrix that are multiplied at once
_LEAST_BANDED = 400  # rows and columns. Below this, one dense product is the faster
_APART = 1.4  # widths, between the Gaussians of a basis


class BandedMatrix:
    """A matrix on the device.

    Of one from the host, a GPU keeps only the nonzero entries. For BLAS, a long banded one is cut into blocks of rows,
    each with the columns that it uses.
    """

    def __init__(self, backend: Backend, matrix: Array) -> None:
        self._backend, self.shape = backend, matrix.shape
        if backend.xp is not np:
            self._matrix = backend.rows(sparse.csr_array(matrix)) if isinstance(matrix, np.ndarray) else matrix
            return
        spans = [(slice(None), slice(None))]
        if max(matrix.shape) >= _LEAST_BANDED:
            size = max(8, min(_BLOCK, _BLOCK * len(matrix) // matrix.shape[1]))
            rows = [slice(first, first + size) for first in range(0, len(matrix), size)]
            used = [np.flatnonzero(matrix[part].any(axis=0)) for part in rows]
            columns = [slice(at[0], at[-1] + 1) if at.size else slice(0, 1) for at in used]
            if np.mean([part.stop - part.start for part in columns]) < 0.5 * matrix.shape[1]:
                spans = list(zip(rows, columns, strict=True))
        self._blocks = [(columns, backend.asarray(matrix[rows, columns])) for rows, columns in spans]

    def _rows(self) -> SparseRows:
        """One that was made on the GPU is put into rows only if it is used."""
        if not isinstance(self._matrix, SparseRows):
            xp, size, n = self._backend.xp, math.prod(self.shape), self.shape[1]
            starts, columns = xp.arange(0, size + 1, n, dtype=np.int32), xp.arange(size, dtype=np.int32) % n
            self._matrix = SparseRows(starts, columns, self._backend.asarray(self._matrix).ravel())
        return self._matrix

    def along(self, axis: int, values: Array) -> Array:
        before, size, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
        if self._backend.xp is not np:
            flat = self._backend.asarray(values).reshape(-1, size, math.prod(after))
            product = self._backend.kernels.multiply_rows(self._rows(), flat.view(self._backend.real))
            return product.view(flat.dtype).reshape(*before, -1, *after)
        flat = values.reshape(-1, size, math.prod(after)) if after else values.reshape(-1, size)
        parts = [block @ flat[:, columns] if after else flat[:, columns] @ block.T for columns, block in self._blocks]
        product = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
        return product.reshape(*before, self.shape[0], *after)


class Separable(Operator):
    """Multiplies each axis of an array of `shape` by its own matrix; None, or the lack of one, leaves an axis alone."""

    def __init__(self, backend: Backend, shape: tuple[int, ...], matrices: Sequence[Array | None]) -> None:
        sizes = tuple(size if matrix is None else len(matrix) for size, matrix in zip_longest(shape, matrices))
        super().__init__(backend, Space(shape), Space(sizes))
        used = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
        used.sort(key=lambda item: item[1].shape[0] / item[1].shape[1])  # shrink first
        self._matrices = [
            (axis, BandedMatrix(backend, matrix), BandedMatrix(backend, matrix.T)) for axis, matrix in used
        ]

    def _forward(self, x: Array) -> Array:
        return self.of_each(x)

    def of_each(self, x: Array) -> Array:
        """`forward` of real arrays that may have further axes before those of the domain."""
        for axis, matrix, _ in self._matrices:
            x = matrix.along(axis + x.ndim - len(self.domain.shape), x)
        return x

    def _adjoint(self, y: Array) -> Array:
        for axis, _, transpose in reversed(self._matrices):
            y = transpose.along(axis, y)
        return y


@lru_cache(16)
def resampling(backend: Backend, source: Grid, target: Grid, *leading: int) -> Separable:
    """`resample_smooth` on the device, of arrays with these `leading` sizes before those of the grid."""
    matrices = [averaging(*pair).toarray() for pair in zip(source.axes, target.axes, strict=True)]
    return Separable(backend, (*leading, *source.shape), (*[None] * len(leading), *matrices))


def _banded(xp: ModuleType, shape: tuple[int, int], nearest: Array, half: int, entry: Map) -> Array:
    """Zero but for `entry` of the column numbers within `half` of each row's `nearest`, where it must end.

    The host never touches the rest.
    """
    if xp is not np:
        return entry(xp.arange(shape[1]))
    width = min(2 * half + 1, shape[1])
    columns = (nearest.astype(int) - half).clip(0, shape[1] - width)[:, None] + np.arange(width)
    np.put_along_axis(matrix := np.zeros(shape), columns, entry(columns), axis=1)
    return matrix


def gaussian_windows(axis: Axis, sigma: float, spacing: float | None = None, xp: ModuleType = np) -> Array:
    """A matrix whose rows average over Gaussians: one on each sample, or about `spacing` apart."""
    count = axis.count if spacing is None else min(axis.count, math.ceil((axis.last - axis.first) / spacing) + 1)
    centres, width = xp.asarray(np.linspace(0, axis.count - 1, count)), max(sigma / axis.step, 0.25)

    def entry(columns: Array) -> Array:
        exponent = (centres[:, None] - columns) ** 2 / (-2 * width**2)
        weights = xp.exp(exponent) * (exponent > -12.5)  # cut off at five widths, or the tails are slow denormals
        return weights / weights.sum(axis=1, keepdims=True)

    return _banded(xp, (count, axis.count), centres, int(min(5 * width, axis.count)) + 2, entry)


@lru_cache(32)
def gaussian_fields(
    backend: Backend, axes: tuple[Axis, ...], widths: tuple[float, ...], size: float = 1.0
) -> Separable:
    """From independent unit weights to a smooth random field on these `axes`, with the standard deviation `size`."""
    first, *others = map(gaussian_basis, axes, widths)
    return Separable(backend, tuple(basis.shape[1] for basis in (first, *others)), (size * first, *others))


@lru_cache(16)
def gaussian_smoothing(backend: Backend, axes: tuple[Axis, ...], widths: tuple[float, ...]) -> Separable:
    return Separable(backend, tuple(axis.count for axis in axes), list(map(gaussian_windows, axes, widths)))


def gaussian_basis(axis: Axis, width: float) -> np.ndarray:
    """Gaussians as columns, scaled so that independent unit weights give a field of unit variance."""
    width = max(width, 0.7 * axis.step)
    count = math.ceil((axis.last - axis.first) / (_APART * width)) + 2
    centres = (axis.first + axis.last) / 2 + _APART * width * (np.arange(count) - (count - 1) / 2)
    distance = (axis.values[:, None] - centres) / width
    columns = np.exp(-0.5 * distance.clip(-5, 5) ** 2) * (np.abs(distance) < 5)
    return columns / np.linalg.norm(columns, axis=1, keepdims=True)


def derivative(axis: Axis, xp: ModuleType = np) -> Array:
    """The band-limited first derivative of a signal that is zero beyond the axis."""
    half, rows = 12, xp.arange(axis.count)

    def entry(columns: Array) -> Array:
        lag = rows[:, None] - columns
        window = xp.cos(0.5 * np.pi * lag / half) ** 2 * (abs(lag) < half)
        return window * (lag != 0) * (1 - 2 * (lag % 2)) / (lag + (lag == 0)) / axis.step

    return _banded(xp, (axis.count, axis.count), rows, half, entry)
