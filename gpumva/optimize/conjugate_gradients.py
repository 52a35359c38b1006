"""Damped linear least squares on device arrays."""

from collections.abc import Iterator

from gpumva.core import Array
from gpumva.operators import Operator

_INNER = 20  # iterations that apply a preconditioner
_CONVERGED = 0.01  # the squared gradient of `damped_solution`, which bounds how far its sum is from the least


def least_squares(operator: Operator, target: Array, damping: Array, prior: Array) -> Iterator[Array]:
    """The iterates of conjugate gradients from zero on |A x - target|^2 + sum(damping (x - prior)^2).

    They fit the well-determined part first, so stopping early regularises.
    """
    dot, x, residual = operator.backend.dot, 0 * prior, target
    direction, previous = x, 1.0
    while True:
        descent = operator.adjoint(residual) - damping * (x - prior)
        size = dot(descent, descent)
        if size == 0:
            return
        direction, previous = descent + (size / previous) * direction, size
        response = operator.forward(direction)
        # Not `size`, which is the same but for rounding and makes the iterates diverge once they have converged.
        step = dot(descent, direction) / (dot(response, response) + dot(direction, damping * direction))
        x, residual = x + step * direction, residual - step * response
        yield x


def damped_solution(
    operator: Operator, target: Array, iterations: int, start: Array | None = None, centre: Array = 0
) -> Array:
    """The x that minimises |A x - target|^2 + |x - centre|^2, by at most that many conjugate gradients.

    They end once the sum is within 0.01 of its least. Only that test, in every tenth, waits for the device.
    Each gradient is kept orthogonal to those before it. Rounding would otherwise slow the iterates and scatter them.
    """
    backend = operator.backend
    x = backend.xp.zeros(operator.domain.shape, backend.real) if start is None else start
    descent = operator.adjoint(target if start is None else target - operator.forward(x)) + centre - x
    direction, previous = x * 0, 1.0
    earlier = backend.xp.zeros((iterations, x.size), backend.real)
    for iteration in range(iterations):
        size = (descent * descent).sum() + 1e-30
        if iteration % 10 == 9 and float(size) < _CONVERGED:
            break
        descent = descent * (size > _CONVERGED**2)  # the rest is rounding, which is not orthogonal to anything
        earlier[iteration] = descent.ravel() * size**-0.5
        direction = descent + (size / previous) * direction
        response = operator.forward(direction)
        step = (descent * direction).sum() / ((response * response).sum() + (direction * direction).sum() + 1e-30)
        x, previous = x + step * direction, size
        if iteration + 1 < iterations:
            # Not afresh from the residual: that brings back the rounding that was projected out, and it grows.
            descent, basis = descent - step * (operator.adjoint(response) + direction), earlier[: iteration + 1]
            descent = descent - ((basis @ descent.ravel()) @ basis).reshape(x.shape)
    return x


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
