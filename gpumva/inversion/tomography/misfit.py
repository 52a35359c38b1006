"""The misfit of picked residual moveout, and the error of each pick."""

from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.graphs import replayed
from gpumva.core import Array, Axis
from gpumva.operators import Operator, Space
from gpumva.operators.base import Pair, diagonal, summed
from gpumva.operators.separable import gaussian_fields, gaussian_smoothing

_OUTLIER = 2.5  # standard deviations: a pick this far off counts half
_FLOOR = 0.005  # cycles: no pick is better than this
_ALIKE = 2.0  # picks along each axis that share one error, since their windows overlap
_NEAR = 2.5  # windows, over which the scatter is measured
_JUNK = 0.1  # cycles: picks that scatter by more than this are of events that the model does not explain
# Tuning, stretch and changes of phase bend a reflection in the same way all along it. Each row has the size in
# cycles at 45 degrees, its power of tan(angle), and how far it reaches: as a share of the panels, and in windows.
_DRIFTS = ((0.02, 2, (0.3, 1, 10)), (0.004, 0, (0.1, 1, 10)))


class Picks(NamedTuple):
    """Depths of events, each (panel, window z, window x). Those of a window should agree."""

    shift: Array  # metres
    confidence: Array  # from 0 to 1
    cycles: Array  # of the wavelet in a metre of depth
    favour: Array = 1.0  # (window z, window x) a factor on the weight that their errors give them


class Errors(NamedTuple):
    """Of picks."""

    variance: Array  # (window z, window x) cycles squared
    weights: Array  # one over the standard error of each, in 1/m


def relative_shift(backend: Backend, weights: Array) -> Operator:
    """Shifts (panel, window z, window x) less their weighted mean over the panels, times `weights`.

    The true depth of an event is unknown, so only this much is moveout.
    """
    share = weights**2 / ((weights**2).sum(axis=0) + 1e-30)
    both = lambda x: weights * (x - (share * x).sum(axis=0)), lambda y: weights * y - share * (weights * y).sum(axis=0)
    return Pair(backend, (Space(weights.shape), Space(weights.shape)), *both, "relative shift")


def _in_cycles(shift: Array, cycles: Array, trust: Array) -> Array:
    """About the mean of each window."""
    share = trust * cycles**2
    return cycles * (shift - (share * shift).sum(axis=0) / (share.sum(axis=0) + 1e-30))


@replayed
def pick_errors(backend: Backend, picks: Picks, unexplained: Array) -> Errors:
    """From the scatter of the `unexplained` shifts around each window."""
    shape, trust = unexplained.shape[1:], picks.confidence
    near = gaussian_smoothing(backend, tuple(Axis(count, 1.0) for count in shape), (_NEAR,) * len(shape)).forward
    for _ in range(3):
        error = _in_cycles(unexplained, picks.cycles, trust)
        count, squares = near(trust.sum(axis=0)), near((trust * error**2).sum(axis=0))
        variance = (squares + 0.1 * squares.mean()) / (count + 0.1 * count.mean() + 1e-30) + _FLOOR**2
        trust = picks.confidence / (1 + error**2 / (_OUTLIER**2 * variance))
    usual = count.sum() / ((count / variance).sum() + 1e-30)
    trust = trust / (1 + (variance / (_JUNK**2 + 4 * usual)) ** 2)
    return Errors(variance, picks.cycles * (trust * picks.favour / (_ALIKE ** len(shape) * variance)) ** 0.5)


@replayed
def misfit(backend: Backend, picks: Picks, variance: Array, trust: Array) -> Array:
    """The sum of Cauchy's loss over the picks, each times its `trust`; and the sum of that."""
    error = _in_cycles(picks.shift, picks.cycles, trust)
    error = _in_cycles(picks.shift, picks.cycles, trust / (1 + error**2 / (_OUTLIER**2 * variance)))
    loss = _OUTLIER**2 * backend.xp.log1p(error**2 / (_OUTLIER**2 * variance))
    return backend.xp.stack([each.sum(dtype=np.float64) for each in (trust * loss, trust)])


@replayed
def _drift_sizes(backend: Backend, angle: Array, cycles: Array, factor: float) -> tuple[Array, ...]:
    tangent = backend.xp.tan(abs(angle).clip(0, 1))
    return tuple(factor * size * tangent**power / (cycles + 1e-9) for size, power, _ in _DRIFTS)


def drift(backend: Backend, angle: Array, cycles: Array, factor: float) -> Operator:
    """From independent unit weights to the errors in metres that neighbouring picks share, times `factor`."""
    axes, parts = tuple(Axis(count, 1.0) for count in angle.shape), []
    for size, (*_, (panels, down, along)) in zip(_drift_sizes(backend, angle, cycles, factor), _DRIFTS, strict=True):
        widths = panels * len(angle), down, *[along] * (angle.ndim - 2)
        parts.append(diagonal(backend, size) @ gaussian_fields(backend, axes, widths))
    return summed(parts)
