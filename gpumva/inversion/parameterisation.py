"""From the optimizer's vector to a slowness model: smooth, masked and bounded by construction."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis
from gpumva.core.anisotropy import ETA_LIMITS, THOMSEN
from gpumva.core.model import LEAST_VP_VS
from gpumva.operators.separable import Separable, gaussian_windows


def _basis(axis: Axis, sigma: float) -> np.ndarray:
    """Columns are Gaussians that add up to a constant, which is larger the more of them there are.

    That offsets part of the smaller gradient that each narrow Gaussian gets.
    """
    rows = gaussian_windows(axis, sigma, 1.3 * sigma)
    rows /= rows.max(axis=1, keepdims=True)
    return (rows / rows.sum(axis=0)).T * len(rows) ** 0.25


def smooth_fields(backend: Backend, axes: Sequence[Axis], scales: Sequence[Sequence[float]]) -> list[Separable]:
    """For each of the `scales`, from coefficients to a smooth field (1, z, x). An update has them `summed`.

    A scale gives a Gaussian's standard deviation along z and laterally. Coarse fields stay in the sum as
    finer ones join, which preconditions the search. So does the weight on the first axis, depth:
    it grows downwards as the square root, since there fewer reflections sense a change.
    """
    depth_weight = (np.linspace(0.1, 1.1, axes[0].count) ** 0.5)[:, None]
    fields = []
    for down, along in scales:
        bases = [_basis(axes[0], down) * depth_weight, *(_basis(axis, along) for axis in axes[1:])]
        fields.append(Separable(backend, (1, *(basis.shape[1] for basis in bases)), (None, *bases)))
    return fields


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
