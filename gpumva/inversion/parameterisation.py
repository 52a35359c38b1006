"""From the optimizer's vector to a slowness model: smooth, masked and bounded by construction."""

import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis
from gpumva.operators import Operator, Space
from gpumva.operators.separable import Separable, gaussian_windows


def _basis(axis: Axis, sigma: float) -> np.ndarray:
    """Columns are Gaussians that add up to a constant, which is larger the more of them there are.

    That offsets part of the smaller gradient that each narrow Gaussian gets.
    """
    rows = gaussian_windows(axis, sigma, 1.3 * sigma)
    rows /= rows.max(axis=1, keepdims=True)
    return (rows / rows.sum(axis=0)).T * len(rows) ** 0.25


class Multiscale(Operator):
    """From a flat vector of coefficients to a sum of smooth fields, one for each of `scales`.

    A scale gives a Gaussian's standard deviation along each axis. Coarse fields stay in the sum as
    finer ones join, which preconditions the search. So does the weight on the first axis, depth:
    it grows downwards as the square root, since there fewer reflections sense a change.
    """

    def __init__(self, backend: Backend, axes: Sequence[Axis], scales: Sequence[Sequence[float]]) -> None:
        depth_weight = (np.linspace(0.1, 1.1, axes[0].count) ** 0.5)[:, None]
        self._levels = []
        for scale in scales:
            bases = [_basis(axis, sigma) for axis, sigma in zip(axes, scale, strict=True)]
            bases[0] = bases[0] * depth_weight
            self._levels.append(Separable(backend, tuple(basis.shape[1] for basis in bases), bases))
        self._ends = np.cumsum([0] + [math.prod(level.domain.shape) for level in self._levels]).tolist()
        super().__init__(backend, Space((self._ends[-1],)), self._levels[0].range)
        self.first_level = self._ends[1]  # how many coefficients the coarsest field has

    def _forward(self, x: Array) -> Array:
        parts = zip(self._levels, self._ends, self._ends[1:], strict=False)
        return sum(level.forward(x[first:end].reshape(level.domain.shape)) for level, first, end in parts)

    def _adjoint(self, y: Array) -> Array:
        return self.backend.xp.concatenate([level.adjoint(y).ravel() for level in self._levels])


def bounded_slowness(
    xp: ModuleType, initial: Array, update: Array, mask: Array, bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """Slowness for an `update` of its logarithm, and its derivative by the update.

    The update saturates smoothly as velocity nears either of `bounds`, so a line search never meets
    a corner. Where `mask` or the update is zero, the result is `initial` exactly.
    """
    update = update * mask
    room = (update > 0) * -xp.log(initial * bounds[0]) + (update <= 0) * xp.log(initial * bounds[1])
    squeeze = (1 + (update / room.clip(1e-7, None)) ** 4) ** -0.25
    slowness = initial * xp.exp(update * squeeze)
    return slowness, slowness * mask * squeeze**5
