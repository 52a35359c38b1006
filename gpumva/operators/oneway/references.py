"""The reference media of split-step extrapolation, and where each cell lies among them.

A reference has a velocity V and a shape b. Its vertical slowness is sqrt(1 - u / (1 - b u)) / V, with u = (p V)^2:
that of a VTI medium with delta = 0 and epsilon = b / 2. An isotropic medium needs only b = 0.
"""

import math
from types import ModuleType

from gpumva.core import Anisotropy, Array

# The references are a fixed series, and are not drawn from the model. A depth step is then a local function of
# slowness, whose derivative has the 1 / cos(angle) that carries moveout. A screen alone would be blind to moveout.
_ORIGIN = 1000.0  # m/s, the reference velocity numbered 0
_FIRST_SHAPE, _SHAPE_STEP = -0.1, 0.2  # the error of a blend goes as the square of the step
_LOWEST_SHAPE, _HALVINGS = -3, (16, 8, 4, 2, 1)  # of the search among 32 shapes
_EXACT = 0.5  # (p v)^2 at which a blend is exact, for the horizontal velocity v. The ray is then near 50 degrees


def velocities(numbers: Array, ratio: float) -> Array:
    return _ORIGIN * ratio**numbers


def shapes(numbers: Array) -> Anisotropy:
    return Anisotropy((_FIRST_SHAPE + _SHAPE_STEP * numbers) / 2, 0.0)


def level_of(xp: ModuleType, velocity: Array, ratio: float) -> Array:
    """Its fractional number, were the references blended by the logarithm."""
    return xp.log(velocity / _ORIGIN) / math.log(ratio)


def between(xp: ModuleType, velocity: Array, ratio: float, number: Array = None) -> tuple[Array, Array, Array]:
    """The number of the reference below, the share of the one above, and the velocity from one to the other."""
    number = xp.floor(level_of(xp, velocity, ratio)) if number is None else number
    below = velocities(number, ratio)
    gap = below * (ratio - 1)
    return number, (velocity - below) / gap, gap


def in_lattice(
    xp: ModuleType, slowness: Array, vti: Anisotropy, ratio: float, cell: tuple[Array, Array] | None = None
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The numbers of the velocity and of the shape below each point, and the shares of those above.

    The blend of the four has the medium's phase to second order in angle, and again at one wide angle. With a `cell` of
    numbers, the shares go on smoothly beyond it.
    """
    number, share, _ = between(xp, (1 + 2 * vti.delta) / slowness, ratio, cell and cell[0])
    sine2 = _EXACT / (1 + 2 * vti.epsilon).clip(1, None) / (1 + 2 * vti.delta).clip(1, None)
    wanted, pair = slowness * (vti.cosine(sine2) - 1), (velocities(number, ratio), velocities(number + 1, ratio))

    def blend(shape: Array) -> Array:
        slow, fast = ((shapes(shape).cosine(sine2 * (slowness * each) ** 2) - 1) / each for each in pair)
        return slow + share * (fast - slow)

    if cell:
        shape = cell[1]
    else:  # the phase falls from each shape to the next
        shape = 0 * number + _LOWEST_SHAPE
        for step in _HALVINGS:
            shape += step * (blend(shape + step) >= wanted)
    low = blend(shape)
    return (number, shape), (share, (wanted - low) / (blend(shape + 1) - low - 1e-30))
