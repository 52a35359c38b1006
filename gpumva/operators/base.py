"""Linear operators as forward/adjoint pairs on shaped arrays that stay on the device."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gpumva.backends import Backend
from gpumva.backends.graphs import recorded
from gpumva.core import Anisotropy, Array
from gpumva.core.anisotropy import ETA_LIMITS, LIMITS
from gpumva.errors import InputError

Map = Callable[[Array], Array]
_JOINED = 8  # arrays at once. For more, CuPy copies their addresses from the host, which a graph cannot hold


@dataclass(frozen=True)
class Space:
    """The arrays that an operator takes or gives.

    Args:
        shape: Their shape.
        complex: Whether they are complex.
    """

    shape: tuple[int, ...]
    complex: bool = False

    def __str__(self) -> str:
        return f"{'complex' if self.complex else 'real'} {self.shape}"


class Operator(ABC):
    """A linear map between shaped arrays on the device, with its adjoint for the real inner product Re <a, b>.

    Args:
        backend: Where it computes.
        domain: The `Space` of its input.
        range: The `Space` of its output.

    `A @ x` applies it to an array, `A @ B` applies B and then A, and `A.H` is the adjoint. `A + B`,
    `A - B`, `-A`, `2 * A` and `A / 2` are operators too. A subclass implements `_forward` and
    `_adjoint`, which get contiguous device arrays of the right shape and type.
    """

    __array_ufunc__ = None  # so that a NumPy number times an operator comes to __rmul__

    def __init__(self, backend: Backend, domain: Space, range: Space) -> None:
        self.backend, self.domain, self.range = backend, domain, range

    @abstractmethod
    def _forward(self, x: Array) -> Array: ...

    @abstractmethod
    def _adjoint(self, y: Array) -> Array: ...

    def forward(self, x: Array) -> Array:
        return self._forward(self._conform(x, self.domain))

    def adjoint(self, y: Array) -> Array:
        return self._adjoint(self._conform(y, self.range))

    @property
    def H(self) -> "Operator":
        return Pair(self.backend, (self.range, self.domain), self.adjoint, self.forward, f"{self}.H")

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Operator):
            return self.forward(other)
        if other.range != self.domain or other.backend.xp is not self.backend.xp:
            raise ValueError(f"cannot compose {self!r} after {other!r}: their spaces or devices differ")
        both = lambda x: self.forward(other.forward(x)), lambda y: other.adjoint(self.adjoint(y))
        return Pair(self.backend, (other.domain, self.range), *both, f"({self} @ {other})")

    def __add__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            return NotImplemented
        if (other.domain, other.range, other.backend.xp) != (self.domain, self.range, self.backend.xp):
            raise ValueError(f"cannot add {self!r} and {other!r}: their spaces or devices differ")
        sums = lambda x: self.forward(x) + other.forward(x), lambda y: self.adjoint(y) + other.adjoint(y)
        return Pair(self.backend, (self.domain, self.range), *sums, f"({self} + {other})")

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, Real):
            raise TypeError("* scales an operator by a real number; apply or compose one with @")
        scaled = lambda x: float(factor) * self.forward(x), lambda y: float(factor) * self.adjoint(y)
        return Pair(self.backend, (self.domain, self.range), *scaled, f"({float(factor):g} * {self})")

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def __neg__(self) -> "Operator":
        return self * -1

    def __str__(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return f"<{self}: {self.domain} -> {self.range}, on {self.backend.name}>"

    def to_scipy(self) -> LinearOperator:
        """On flat real host vectors, for SciPy's solvers and `pylops.aslinearoperator`.

        A complex space has its real and imaginary parts in turn, since the adjoint is for the real inner product.
        """
        backend = self.backend

        def flat(apply: Map, space: Space, vector: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(vector):
                raise ValueError(
                    "this LinearOperator is real; pass a complex array as .ravel().view() of its real type"
                )
            values: np.ndarray = np.ascontiguousarray(vector, backend.real).ravel()
            values = values.view(backend.complex) if space.complex else values
            return backend.to_host(backend.asarray(apply(values.reshape(space.shape)))).ravel().view(backend.real)

        shape = tuple(math.prod(space.shape) * (1 + space.complex) for space in (self.range, self.domain))
        forward, adjoint = partial(flat, self.forward, self.domain), partial(flat, self.adjoint, self.range)
        return LinearOperator(shape, matvec=forward, rmatvec=adjoint, dtype=backend.real)

    def _conform(self, values: Array, space: Space) -> Array:
        values = np.asarray(values) if isinstance(values, list | tuple) else values
        if values.shape != space.shape or (values.dtype.kind == "c" and not space.complex):
            raise ValueError(f"{self} takes {space}, not {values.dtype} of shape {values.shape}")
        dtype = self.backend.complex if space.complex else self.backend.real
        return self.backend.xp.asarray(values, dtype=dtype, order="C")


class Pair(Operator):
    """An operator made of two functions. `formula` is what its repr calls it."""

    def __init__(self, backend: Backend, spaces: tuple[Space, Space], forward: Map, adjoint: Map, formula: str) -> None:
        super().__init__(backend, *spaces)
        self._functions, self._name = (forward, adjoint), formula

    def _forward(self, x: Array) -> Array:
        return self._functions[0](x)

    def _adjoint(self, y: Array) -> Array:
        return self._functions[1](y)

    def __str__(self) -> str:
        return self._name


def as_graphs(operator: Operator, plain_calls: int = 0) -> Operator:
    """The same real operator, which a GPU launches as one graph each way. See `recorded`."""
    ways = (operator.forward, operator.domain), (operator.adjoint, operator.range)
    forward, adjoint = (recorded(operator.backend, apply, space.shape, plain_calls) for apply, space in ways)
    return Pair(operator.backend, (operator.domain, operator.range), forward, adjoint, str(operator))


def over_ranks(operator: Operator, forward: bool = True) -> Operator:
    """The sum of each rank's own. Without `forward`, the ranks hold parts of its range, which are not summed."""
    backend = operator.backend
    if backend.communicator.size == 1:
        return operator
    total = backend.total if forward else lambda values: values
    both = lambda x: total(operator.forward(x)), lambda y: backend.total(operator.adjoint(y))
    return Pair(backend, (operator.domain, operator.range), *both, str(operator))


def diagonal(backend: Backend, weights: Array) -> Operator:
    """Multiplies by real `weights`, element by element."""
    weights = backend.asarray(weights)

    def multiply(x: Array) -> Array:  # not `weights.__mul__`, whose array NumPy would take for a temporary and reuse
        return weights * x

    return Pair(backend, (Space(weights.shape), Space(weights.shape)), multiply, multiply, "diagonal")


def sparse(
    backend: Backend, matrix: Array, domain: tuple[int, ...], range: tuple[int, ...], after: int = 1
) -> Operator:
    """A real sparse matrix of the back end, between arrays of these shapes taken flat, in rows of `after` values."""

    def product(matrix: Array, shape: tuple[int, ...]) -> Map:
        return lambda x: backend.multiply(matrix, x.reshape(-1, after)).reshape(shape)

    products = product(matrix, range), product(matrix.T.tocsr(), domain)
    return Pair(backend, (Space(domain), Space(range)), *products, "sparse")


def joined(backend: Backend, parts: Iterable[Array]) -> Array:
    """One flat array of them all."""
    flat = [part.ravel() for part in parts]
    while len(flat) > _JOINED:
        flat[:_JOINED] = [backend.xp.concatenate(flat[:_JOINED])]
    return backend.xp.concatenate(flat)


def split(values: Array, spaces: Iterable[Space]) -> list[Array]:
    """The reverse of `joined`."""
    shapes = [space.shape for space in spaces]
    ends = list(accumulate(map(math.prod, shapes), initial=0))
    return [values[first:end].reshape(shape) for first, end, shape in zip(ends, ends[1:], shapes, strict=False)]


def summed(operators: Sequence[Operator]) -> Operator:
    """The block row [A B ...] of real operators with one range. It takes their inputs `joined`."""
    backend, domains = operators[0].backend, [each.domain for each in operators]

    def forward(x: Array) -> Array:
        return sum(each.forward(part) for each, part in zip(operators, split(x, domains), strict=True))

    def adjoint(y: Array) -> Array:
        return joined(backend, (each.adjoint(y) for each in operators))

    flat = Space((sum(math.prod(domain.shape) for domain in domains),))
    return Pair(backend, (flat, operators[0].range), forward, adjoint, f"[{' '.join(map(str, operators))}]")


def checked_anisotropy(backend: Backend, anisotropy: Anisotropy, shape: tuple[int, ...]) -> Anisotropy:
    """As arrays of this `shape` on the device."""
    if any(getattr(each, "shape", ()) not in ((), shape) for each in anisotropy):
        raise InputError(f"epsilon and delta must each be a number, or fill the grid of {shape}")
    vti = Anisotropy(*(backend.asarray(each) + backend.xp.zeros(shape, backend.real) for each in anisotropy))
    limits = zip((*vti, vti.eta), (*LIMITS.values(), ETA_LIMITS), strict=True)
    inside = backend.xp.stack([(values > low - 1e-4) & (values < high + 1e-4) for values, (low, high) in limits])
    if not bool(inside.all()):
        raise InputError(
            f"epsilon, delta and eta must lie within {LIMITS['epsilon']}, {LIMITS['delta']} and {ETA_LIMITS}"
        )
    return vti


def noise(rng: np.random.Generator, space: Space) -> np.ndarray:
    parts = rng.standard_normal((2, *space.shape))
    return parts[0] + 1j * parts[1] if space.complex else parts[0]


def dot_test(operator: Operator, seed: int = 0) -> float:
    """The relative difference between <A x, y> and <x, A' y> for random x and y.

    Args:
        operator: A.
        seed: Of the random numbers.

    Expect under 1e-4 in float32 and under 1e-10 in float64. The part of y along A x is set to its typical
    size, or a product that is near zero by chance would fail a correct operator.
    """
    rng, backend = np.random.default_rng(seed), operator.backend
    x, y = (backend.asarray(noise(rng, space)) for space in (operator.domain, operator.range))
    ax = operator.forward(x)
    energy = backend.dot(ax, ax)
    if energy > 0:
        y = y + (energy**-0.5 - backend.dot(ax, y) / energy) * ax
    left, right = backend.dot(ax, y), backend.dot(x, operator.adjoint(y))
    return abs(left - right) / max(abs(left), abs(right), 1e-300)
