"""From the optimizer's vector to a slowness model: smooth, masked and bounded by construction."""

import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Anisotropy, Array, Axis
from gpumva.core.anisotropy import ETA_LIMITS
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

    A scale gives a Gaussian's standard deviation along z and laterally. Coarse fields stay in the sum as
    finer ones join, which preconditions the search. So does the weight on the first axis, depth:
    it grows downwards as the square root, since there fewer reflections sense a change.
    """

    def __init__(self, backend: Backend, axes: Sequence[Axis], scales: Sequence[Sequence[float]]) -> None:
        depth_weight = (np.linspace(0.1, 1.1, axes[0].count) ** 0.5)[:, None]
        self._levels = []
        for down, along in scales:
            bases = [_basis(axes[0], down) * depth_weight, *(_basis(axis, along) for axis in axes[1:])]
            self._levels.append(Separable(backend, tuple(basis.shape[1] for basis in bases), bases))
        self._ends = np.cumsum([0] + [math.prod(level.domain.shape) for level in self._levels]).tolist()
        super().__init__(backend, Space((self._ends[-1],)), self._levels[0].range)
        self.first_level = self._ends[1]  # how many coefficients the coarsest field has

    def _forward(self, x: Array) -> Array:
        parts = zip(self._levels, self._ends, self._ends[1:], strict=False)
        return sum(level.forward(x[first:end].reshape(level.domain.shape)) for level, first, end in parts)

    def _adjoint(self, y: Array) -> Array:
        return self.backend.xp.concatenate([level.adjoint(y).ravel() for level in self._levels])


def _saturated(change: Array, down: Array, up: Array) -> tuple[Array, Array]:
    """A `change` that smoothly stops short of the room there is `down` and `up`, and its derivative."""
    room = (change > 0) * up + (change <= 0) * down
    squeeze = (1 + (change / room.clip(1e-7, None)) ** 4) ** -0.25
    return change * squeeze, squeeze**5


def bounded_field(initial: Array, update: Array, mask: Array, bounds: tuple[float, float]) -> tuple[Array, Array]:
    """Epsilon or delta after an `update`, and its derivative by that, as in `bounded_slowness`."""
    change, rate = _saturated(update * mask, initial - bounds[0], bounds[1] - initial)
    return initial + change, mask * rate


def bounded_slowness(
    xp: ModuleType, initial: Array, update: Array, mask: Array, bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """Slowness for an `update` of its logarithm, and its derivative by the update.

    The update saturates smoothly as velocity nears either of `bounds`, so a line search never meets
    a corner. Where `mask` or the update is zero, the result is `initial` exactly.
    """
    change, rate = _saturated(update * mask, xp.log(initial * bounds[1]), -xp.log(initial * bounds[0]))
    slowness = initial * xp.exp(change)
    return slowness, slowness * mask * rate


def bounded_thomsen(
    xp: ModuleType, start: Anisotropy, update: Sequence[Array], mask: Array, bounds: Sequence[tuple[float, float]]
) -> list[tuple[Array, Array]]:
    """The `bounded_field` of epsilon and of delta, for as many as have an `update`. Eta stays that of rock."""
    found = [bounded_field(*each[:2], mask, each[2]) for each in zip(start, update, bounds, strict=False)]
    if found:
        (epsilon, rate), delta = found[0], found[1][0] if found[1:] else start.delta
        least, most = (delta + 0.999 * eta * (1 + 2 * delta) for eta in ETA_LIMITS)
        found[0] = xp.minimum(xp.maximum(epsilon, least), most), rate * (epsilon > least) * (epsilon < most)
    return found
