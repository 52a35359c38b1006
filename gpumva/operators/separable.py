"""Operators that act along one axis at a time: smoothing, local windows, splines and derivatives."""

import math
from collections.abc import Sequence

import numpy as np

from gpumva.axes import Array, Axis
from gpumva.backends import Backend
from gpumva.operators.base import Operator, Space


class Separable(Operator):
    """Multiplies each axis of an array of `shape` by its own matrix; None leaves an axis alone."""

    def __init__(self, backend: Backend, shape: tuple[int, ...], matrices: Sequence[np.ndarray | None]) -> None:
        sizes = tuple(size if matrix is None else len(matrix) for size, matrix in zip(shape, matrices, strict=True))
        super().__init__(backend, Space(shape), Space(sizes))
        used = [(axis, backend.asarray(matrix)) for axis, matrix in enumerate(matrices) if matrix is not None]
        self._matrices = sorted(used, key=lambda item: item[1].shape[0] / item[1].shape[1])  # shrink first

    def _forward(self, x: Array) -> Array:
        for axis, matrix in self._matrices:
            x = _along(axis, matrix, x)
        return x

    def _adjoint(self, y: Array) -> Array:
        for axis, matrix in reversed(self._matrices):
            y = _along(axis, matrix.T, y)
        return y


def _along(axis: int, matrix: Array, values: Array) -> Array:
    before, size, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    product = matrix @ values.reshape(-1, size, math.prod(after)) if after else values.reshape(-1, size) @ matrix.T
    return product.reshape(*before, len(matrix), *after)


def gaussian_windows(axis: Axis, sigma: float, spacing: float | None = None) -> np.ndarray:
    """A matrix whose rows average over Gaussians: one on each sample, or about `spacing` apart."""
    count = axis.count if spacing is None else min(axis.count, math.ceil((axis.last - axis.first) / spacing) + 1)
    distance = (np.linspace(axis.first, axis.last, count)[:, None] - axis.values) / max(sigma, axis.step / 4)
    weights = np.exp(-0.5 * distance**2) * (np.abs(distance) < 5)  # cut off, or the tails are slow denormals
    return weights / weights.sum(axis=1, keepdims=True)


def derivative(axis: Axis) -> np.ndarray:
    """The band-limited first derivative of a signal that is zero beyond the axis."""
    half = 12
    lag = np.arange(axis.count)[:, None] - np.arange(axis.count)
    window = np.cos(0.5 * np.pi * lag / half) ** 2 * (np.abs(lag) < half)
    return window * (lag != 0) * (-1.0) ** lag / np.where(lag == 0, 1, lag) / axis.step
