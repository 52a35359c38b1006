"""Reverse-mode differentiation of real array expressions, on the host or the device.

It lets an objective be written once, as its equation, and gives the exact derivative. The
libraries that do this bring their own array types and cannot run on CuPy's.
"""

import itertools
from collections.abc import Callable
from typing import Any

from gpumva.backends import Backend
from gpumva.core import Array
from gpumva.operators import Operator, Space
from gpumva.operators.base import Pair

_Pullback = Callable[[Array], Array]
_serial = itertools.count()


def _reduce_to(gradient: Array, shape: tuple[int, ...]) -> Array:
    """Undo broadcasting."""
    if extra := gradient.ndim - len(shape):
        gradient = gradient.sum(axis=tuple(range(extra)))
    spread = tuple(axis for axis, size in enumerate(shape) if size == 1 and gradient.shape[axis] > 1)
    return gradient.sum(axis=spread, keepdims=True) if spread else gradient


def _value(term: Any) -> Array:
    return term.value if isinstance(term, Traced) else term


class Traced:
    """An array that remembers how it was computed. Arithmetic mixes it freely with constants."""

    __array_ufunc__ = None  # so that array * traced comes here

    def __init__(self, value: Array, *inputs: tuple[Any, _Pullback]) -> None:
        self.value = value
        self._inputs = [(term, pullback) for term, pullback in inputs if isinstance(term, Traced)]
        self._serial = next(_serial)

    def __add__(self, other: Any) -> "Traced":
        return Traced(self.value + _value(other), (self, lambda g: g), (other, lambda g: g))

    def __sub__(self, other: Any) -> "Traced":
        return Traced(self.value - _value(other), (self, lambda g: g), (other, lambda g: -g))

    def __neg__(self) -> "Traced":
        return Traced(-self.value, (self, lambda g: -g))

    def __mul__(self, other: Any) -> "Traced":
        a, b = self.value, _value(other)
        return Traced(a * b, (self, lambda g: g * b), (other, lambda g: g * a))

    def __truediv__(self, other: Any) -> "Traced":
        b = _value(other)
        ratio = self.value / b
        return Traced(ratio, (self, lambda g: g / b), (other, lambda g: -g * ratio / b))

    def __pow__(self, power: float) -> "Traced":
        a = self.value
        return Traced(a**power, (self, lambda g: g * (power * (a if power == 2 else a ** (power - 1)))))

    def __rsub__(self, other: Any) -> "Traced":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Traced":
        return self**-1 * other

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Traced":
        """The sum, with the summed axes kept at length one."""
        whole = self.value

        def pullback(g: Array) -> Array:
            spread = whole.copy()
            spread[...] = g
            return spread

        return Traced(whole.sum(axis=axis, keepdims=True), (self, pullback))

    def mean(self, axis: int | tuple[int, ...] | None = None) -> "Traced":
        total = self.sum(axis)
        return total * (total.value.size / self.value.size)

    def reshape(self, shape: tuple[int, ...]) -> "Traced":
        before = self.value.shape
        return Traced(self.value.reshape(shape), (self, lambda g: g.reshape(before)))

    def through(self, operator: Operator) -> "Traced":
        return Traced(operator.forward(self.value), (self, operator.adjoint))

    def gradient(self, by: "Traced", weights: Array = 1) -> Array:
        """The derivative of the weighted sum of this array by the array `by`, on which it must depend."""
        pending = {self._serial: (self, self.value * 0 + weights)}
        while True:
            node, g = pending.pop(max(pending))  # the latest has had all its contributions
            if node is by:
                return g
            for term, pullback in node._inputs:
                part = _reduce_to(pullback(g), term.value.shape)
                earlier = pending.get(term._serial)
                pending[term._serial] = (term, part if earlier is None else earlier[1] + part)


def traced_operator(backend: Backend, function: Callable[[Traced], Traced], example: Array) -> Operator:
    """A linear `function` of arrays like `example`, with the adjoint that tracing it gives."""
    given = Traced(example)
    output = function(given)
    spaces = Space(example.shape), Space(output.value.shape)
    return Pair(backend, spaces, lambda x: function(Traced(x)).value, lambda y: output.gradient(given, y), "traced")
