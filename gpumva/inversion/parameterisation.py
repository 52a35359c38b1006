"""From the optimizer's vector to a slowness model: smooth, masked and bounded by construction."""

import math
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis
from gpumva.core.anisotropy import ETA_LIMITS, THOMSEN
from gpumva.core.model import LEAST_VP_VS
from gpumva.operators import Operator, Space
from gpumva.operators.base import split
from gpumva.operators.separable import Separable, gaussian_windows


def _basis(axis: Axis, sigma: float) -> np.ndarray:
    """Columns are Gaussians that add up to a constant, which is larger the more of them there are.

    That offsets part of the smaller gradient that each narrow Gaussian gets.
    """
    rows = gaussian_windows(axis, sigma, 1.3 * sigma)
    rows /= rows.max(axis=1, keepdims=True)
    return (rows / rows.sum(axis=0)).T * len(rows) ** 0.25


class Multiscale(Operator):
    """From a flat vector of coefficients to one field (1, z, x), which sums a smooth one for each of `scales`.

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
        sizes = [math.prod(level.domain.shape) for level in self._levels]
        super().__init__(backend, Space((sum(sizes),)), Space((1, *self._levels[0].range.shape)))
        self.first_level = sizes[0]  # how many coefficients the coarsest field has

    def _forward(self, x: Array) -> Array:
        parts = zip(self._levels, split(x, (level.domain for level in self._levels)), strict=True)
        return sum(level.forward(part)[None] for level, part in parts)

    def _adjoint(self, y: Array) -> Array:
        return self.backend.xp.concatenate([level.adjoint(y[0]).ravel() for level in self._levels])


def _saturated(change: Array, down: Array, up: Array) -> tuple[Array, Array]:
    """A `change` that smoothly stops short of the room there is `down` and `up`, and its derivative."""
    room = (change > 0) * up + (change <= 0) * down
    squeeze = (1 + (change / room.clip(1e-7, None)) ** 4) ** -0.25
    return change * squeeze, squeeze**5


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


def bounded_fields(
    xp: ModuleType, start: Mapping[str, Array], changes: Mapping[str, Array], mask: Array, settings: Any
) -> dict[str, tuple[Array, Array]]:
    """Each field of a `Medium` that has `changes`, within the bounds of the `settings`, and its derivative by those.

    Slownesses change in their logarithm. S waves stay slow enough for a positive bulk modulus, and eta stays that of
    rock.
    """
    found = {"slowness": bounded_slowness(xp, start["slowness"], changes["slowness"], mask, settings.velocity_bounds)}
    if "shear" in changes:
        shear = xp.maximum(start["shear"] * xp.exp(changes["shear"] * mask), LEAST_VP_VS * found["slowness"][0])
        found["shear"] = shear, shear * mask
    for name in (name for name in THOMSEN if name in changes):
        low, high = getattr(settings, f"{name}_bounds")
        change, rate = _saturated(changes[name] * mask, start[name] - low, high - start[name])
        found[name] = start[name] + change, mask * rate
    if "epsilon" in changes:
        (epsilon, rate), delta = found["epsilon"], found["delta"][0] if "delta" in changes else start["delta"]
        least, most = (delta + 0.999 * eta * (1 + 2 * delta) for eta in ETA_LIMITS)
        found["epsilon"] = xp.minimum(xp.maximum(epsilon, least), most), rate * (epsilon > least) * (epsilon < most)
    return found
