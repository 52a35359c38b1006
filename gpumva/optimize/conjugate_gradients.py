"""Damped linear least squares on device arrays."""

from collections.abc import Iterator

import numpy as np

from gpumva.backends.reference import ReferenceKernels
from gpumva.core import Array
from gpumva.operators import Operator
from gpumva.optimize.search import GRADIENT, finite

_INNER = 20  # iterations that apply a preconditioner
_TRIED = 3  # steps, in which a graph must agree with plain launches
_CONVERGED = 0.01  # the squared gradient of `damped_solution`, which bounds how far its sum is from the least


def least_squares(operator: Operator, target: Array, damping: Array, prior: Array) -> Iterator[Array]:
    """The iterates of conjugate gradients from zero on |A x - target|^2 + sum(damping (x - prior)^2).

    They fit the well-determined part first, so stopping early regularises.
    """
    inner, x, residual = operator.backend.inner, 0 * prior, target
    direction, previous = x, 1.0
    while True:
        descent = operator.adjoint(residual) - damping * (x - prior)
        size = finite(float(inner(descent, descent)), GRADIENT)
        if size == 0:
            return
        direction, previous = descent + (size / previous) * direction, size
        response = operator.forward(direction)
        # Not `size`, which is the same but for rounding and makes the iterates diverge once they have converged.
        step = float(inner(descent, direction) / (inner(response, response) + inner(direction, damping * direction)))
        x, residual = x + finite(step, GRADIENT) * direction, residual - step * response
        yield x


class _DampedDescent:
    """Conjugate gradients whose steps change these arrays in place and never wait, so that a GPU can replay them.

    The first step goes the whole way to `start`. Each gradient is kept orthogonal to those before it. Rounding would
    otherwise slow the iterates and scatter them.
    """

    def __init__(self, operator: Operator, target: Array, steps: int, start: Array | None, centre: Array) -> None:
        backend, xp = operator.backend, operator.backend.xp
        self._operator = operator
        self._kernels = ReferenceKernels() if xp is np else backend.kernels  # on a CPU, BLAS is ten times as fast
        self.x, self._descent, self._direction = xp.zeros((3, *operator.domain.shape), backend.real)
        self._descent += centre
        if start is not None:
            self._direction += start
        self.residual, self.size = backend.asarray(target).copy(), xp.full((), np.inf, backend.real)
        # Unless the gradients are kept orthogonal, float32 moves an update by a per cent, and runs on different numbers
        # of ranks drift apart.
        self._earlier, self._count = xp.empty((steps, self.x.size), backend.real), xp.zeros(1, np.int32)

    def _orthogonalise(self, vector: Array) -> None:
        """Twice, if the first pass takes away most of it, or the error of that pass grows from step to step.

        A GPU cannot stop to look, and always takes both.
        """
        before = vector @ vector if isinstance(vector, np.ndarray) else None
        self._kernels.orthogonalise(self._earlier, self._count, vector)
        if before is None or vector @ vector < before / 2:
            self._kernels.orthogonalise(self._earlier, self._count, vector)

    def advance(self) -> None:
        operator, descent, direction = self._operator, self._descent, self._direction
        xp, begun, response = operator.backend.xp, self._count > 0, operator.forward(direction)
        step = (descent * direction).sum() / ((response * response).sum() + (direction * direction).sum() + 1e-30)
        step = xp.where(begun, step, xp.ones_like(step))
        self.x += step * direction
        # Not afresh from the residual: that brings back the rounding that was projected out, and it grows.
        descent -= step * (operator.adjoint(xp.where(begun, response, response - self.residual)) + direction)
        self.residual -= step * response
        self._orthogonalise(descent.ravel())
        size = (descent * descent).sum() + 1e-30
        descent *= size > _CONVERGED**2  # the rest is rounding, which is not orthogonal to anything
        self._earlier[self._count] = descent.ravel() * size**-0.5
        direction[...] = descent + (size / self.size) * direction
        self.size[...] = size
        self._count += 1


def _replays_alike(operator: Operator, target: Array) -> bool:
    """Whether a graph takes the first steps as plain launches do. A run tries that once for each stage."""
    backend, key = operator.backend, (_replays_alike, operator.backend)
    if key not in backend.graphs:
        plain, recorded = (_DampedDescent(operator, target, _TRIED, None, 0) for _ in range(2))
        if not (graph := backend.record("conjugate gradients", recorded.advance)):
            return False
        for _ in range(_TRIED):
            plain.advance()
            graph.launch()
        backend.graphs[key] = float(abs(plain.x - recorded.x).max()) <= 1e-4 * float(abs(plain.x).max())
    return backend.graphs[key]


def damped_fit(
    operator: Operator, target: Array, iterations: int, start: Array | None = None, centre: Array = 0
) -> tuple[Array, Array]:
    """The x that minimises |A x - target|^2 + |x - centre|^2, by at most that many conjugate gradients.

    With it comes target - A x. They end once the sum is within 0.01 of its least. Only that test, in every tenth,
    waits for the device. All ranks must call it together.
    """
    backend, descent = operator.backend, _DampedDescent(operator, target, iterations + 1, start, centre)
    replays = backend.records and _replays_alike(operator, target)
    graph = backend.record("conjugate gradients", descent.advance) if replays else None
    advance = graph.launch if graph else descent.advance
    for step in range(iterations + 1):
        if step and step % 10 == 0 and backend.communicator.agreed(float(descent.size) < _CONVERGED):
            break
        advance()
    return descent.x, descent.residual


def damped_solution(operator: Operator, target: Array, iterations: int, centre: Array = 0) -> Array:
    """The x of `damped_fit`."""
    return damped_fit(operator, target, iterations, centre=centre)[0]


def preconditioned_solution(
    operator: Operator, residual: Array, start: Array, approximate: Operator, mismatch: float, iterations: int
) -> Array:
    """`damped_solution` for a costly A, on from a `start` that leaves this `residual`.

    Each direction is the gradient by A times the inverse Hessian of the `approximate` operator. That is damped by
    their relative `mismatch`, or what only A senses would swamp the rest. The damping differs from one direction
    to the next, so each is made conjugate to all before it.
    """
    dot, x = operator.backend.dot, start
    earlier: list[tuple[Array, Array]] = []
    for _ in range(iterations):
        descent = operator.adjoint(residual) - x
        descent_size, response = dot(descent, descent) + 1e-30, approximate.forward(descent)
        damping = 1 + mismatch**2 * dot(response, response) / descent_size
        direction = damped_solution(approximate / damping**0.5, 0 * residual, _INNER, centre=descent)
        response = operator.forward(direction)
        for other, its_response in earlier:
            overlap = dot(direction, other) + dot(response, its_response)
            direction, response = direction - overlap * other, response - overlap * its_response
        size = (dot(direction, direction) + dot(response, response) + 1e-30) ** 0.5
        earlier.append((direction / size, response / size))
        step = dot(descent, direction) / size**2
        x, residual = x + step * direction, residual - step * response
    return x
