"""Limited-memory BFGS on device arrays, one iteration at a time so that the caller can checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array
from gpumva.optimize.line_search import strong_wolfe
from gpumva.optimize.search import GRADIENT, SearchState, finite

MEMORY = 20

Function = Callable[[Array], tuple[float, Callable[[], Array]]]
"""From a point to the value there, and a function for the gradient there."""


@dataclass(frozen=True, eq=False)
class LbfgsState(SearchState):
    gradient: Array
    steps: tuple[Array, ...] = ()  # the latest changes of the point, oldest first
    changes: tuple[Array, ...] = ()  # and of the gradient


def start(function: Function, point: Array) -> LbfgsState:
    value, gradient = function(point)
    return LbfgsState(point, value, gradient())


def _direction(backend: Backend, state: LbfgsState) -> Array:
    """The two-loop recursion, on the coefficients of the stored vectors.

    All their inner products come from the device at once, so the waits for it do not grow with the memory.
    """
    if not (count := len(state.steps)):
        return -state.gradient
    vectors = backend.xp.stack([*state.steps, *state.changes, state.gradient]).reshape(2 * count + 1, -1)
    vectors = vectors.astype(np.float64)
    products, mix, weights = backend.to_host(vectors @ vectors.T), -np.eye(len(vectors))[-1], np.zeros(count)
    curvature = np.diag(products, count)
    for pair in reversed(range(count)):
        weights[pair] = products[pair] @ mix / curvature[pair]
        mix[count + pair] -= weights[pair]
    mix *= curvature[count - 1] / products[-2, -2]
    for pair in range(count):
        mix[pair] += weights[pair] - products[count + pair] @ mix / curvature[pair]
    return backend.asarray((backend.xp.asarray(mix) @ vectors).reshape(state.gradient.shape))


def iterate(
    backend: Backend, function: Function, state: LbfgsState, longest_step: Callable[[Array], float]
) -> LbfgsState | None:
    """The next state, or None if no step lowers the value, not even one of steepest descent.

    `longest_step(direction)` is the largest multiple of `direction` that one iteration may add.
    """
    finite(state.value)
    direction = _direction(backend, state)
    slope = backend.dot(state.gradient, direction)
    if not state.steps:  # otherwise it may be the curvature that has broken down, and that is dropped below
        finite(slope, GRADIENT)
    reached: dict[float, LbfgsState] = {}

    def probe(step: float) -> tuple[float, Callable[[], float]]:
        point = state.point + step * direction
        value, gradient = function(point)

        def slope_there() -> float:
            reached[step] = LbfgsState(point, value, gradient())
            return backend.dot(reached[step].gradient, direction)

        return value, slope_there

    step = None
    if -np.inf < slope < 0:
        longest = longest_step(direction)
        # With no curvature known, aim at a tenth off the value.
        first = 1.0 if state.steps else min(0.2 * abs(state.value) / -slope or longest, 0.5 * longest)
        step = strong_wolfe(probe, state.value, slope, first, longest)
    if step is None:
        forgotten = LbfgsState(state.point, state.value, state.gradient)
        return iterate(backend, function, forgotten, longest_step) if state.steps else None
    new = reached[step]
    s, y = new.point - state.point, new.gradient - state.gradient
    steps, changes = state.steps, state.changes
    if backend.dot(s, y) > 1e-6 * (backend.dot(s, s) * backend.dot(y, y)) ** 0.5:  # a bounded step may lack curvature
        steps, changes = (*steps, s)[-MEMORY:], (*changes, y)[-MEMORY:]
    return LbfgsState(new.point, new.value, new.gradient, steps, changes)
