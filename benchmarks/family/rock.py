"""The rock of each kind of earth.

Lengths are in units of the thickness that is scored. Depth z counts from the mean level of the ground or the sea floor,
and x from the middle of the line. Velocities are in units of that at the top, unless they are said to be in m/s.
"""

from typing import NamedTuple

import numpy as np

from family.design import Design
from gpumva.core import ramp

_SALT_DENSITY = 2170.0  # kg/m3
_GAS_Q = 25.0
_SLOWEST = 1550.0  # m/s, of rock that holds no gas
_REACH = -2.0, 4.0  # of the depths at which the beds were laid down


class Rock(NamedTuple):
    velocity: np.ndarray  # m/s
    density: np.ndarray
    q: np.ndarray
    shale: np.ndarray  # from 0 to 1: how much of the earth's anisotropy it has


def gardner(velocity: np.ndarray) -> np.ndarray:
    return 310 * velocity**0.25


def _beds(design: Design, name: str, level: np.ndarray, thickness: float) -> np.ndarray:
    """A value of unit variance for each bed. They have this mean thickness, and none has under a third of it."""
    rng, count = design.stream(name), int(2 * (_REACH[1] - _REACH[0]) / thickness)
    bases = _REACH[0] + np.cumsum(thickness * (1 + 2 * rng.exponential(size=count)) / 3)
    return rng.uniform(-(3**0.5), 3**0.5, count + 1)[np.searchsorted(bases, level)]


def _folded(design: Design, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The depth at which the bed at each place was laid down. Dips and folds grow with depth."""
    folds = design.uniform("fold", 0.03, 0.16) * design.undulation("folds", x, 0.8, 2.5)
    return z - (design.uniform("dip", -0.1, 0.1) * np.tanh(x / 2) * 2 + folds) * (0.3 + 0.7 * z.clip(0, 1))


def _faulted(design: Design, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The throws of normal faults that dip at 55 to 70 degrees, and die out towards the top."""
    rng, throws = design.stream("faults"), 0 * z * x
    for place in np.arange(-1.5, 1.6, 0.5) + rng.uniform(-0.12, 0.12, 7):
        side, run = rng.choice((-1, 1)), 1 / np.tan(np.radians(rng.uniform(55, 70)))
        is_hanging = side * (x - place) > run * (z - 0.5)
        throws = throws + rng.uniform(0.04, 0.11) * (is_hanging - 0.5) * ramp(z, 0, 0.4)
    return throws


def _thrust(design: Design, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The uplift of a sheet that has ridden up a ramp of 22 to 35 degrees, and is folded over it."""
    along = design.sign("vergence") * x - design.uniform("thrust place", -0.15, 0.15)
    fault = (0.55 - np.tan(np.radians(design.uniform("thrust dip", 22, 35))) * along).clip(None, 1.1)
    fold = ramp(along, -1.5, -0.2) * ramp(along, 0.9, 0.1)
    return design.uniform("uplift", 0.16, 0.3) * fold * (z < fault)


def _within(level: np.ndarray, top: float | np.ndarray, thickness: float | np.ndarray) -> np.ndarray:
    return (level > top) & (level < top + thickness)


def _fast_layers(design: Design, level: np.ndarray, x: np.ndarray) -> np.ndarray:
    rng, factor = design.stream("fast layers"), np.ones(level.shape)
    for number, top in enumerate(rng.choice((0.2, 0.45, 0.7), rng.integers(1, 4), replace=False)):
        thickness = rng.uniform(0.06, 0.14) * (1 + 0.4 * design.undulation(f"fast layer {number}", x, 1, 3))
        factor[_within(level, top + rng.uniform(-0.04, 0.04), thickness)] = rng.uniform(1.25, 1.5)
    return factor


def _reversal(design: Design, level: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Overpressured rock under a seal."""
    top, drop = design.uniform("seal", 0.35, 0.6), design.uniform("reversal", 0.12, 0.25)
    return 1 - drop * (1 + 0.3 * design.undulation("pressure", x, 1.2, 3)) * (level > top) * ramp(level - top, 0.7, 0.2)


def _channels(design: Design, level: np.ndarray, x: np.ndarray) -> np.ndarray:
    rng, factor = design.stream("channels"), np.ones(level.shape)
    for place in rng.permutation((-0.45, 0.0, 0.45))[: rng.integers(2, 4)]:
        section = 1 - ((x - place - rng.uniform(-0.1, 0.1)) / rng.uniform(0.15, 0.35)) ** 2
        fill = 1 + rng.choice((-1, 1)) * rng.uniform(0.1, 0.2)
        factor[_within(level, rng.uniform(0.1, 0.55), rng.uniform(0.09, 0.18) * section)] = fill
    return factor


def _gas(design: Design, level: np.ndarray, x: np.ndarray) -> np.ndarray:
    """From 0 to 1: a pocket under a seal, and a fainter cloud that has leaked through it."""
    contact, across = design.uniform("gas contact", 0.35, 0.6), x - design.uniform("gas place", -0.25, 0.25)
    column = design.uniform("gas column", 0.08, 0.16) * (1 - (across / design.uniform("gas width", 0.25, 0.45)) ** 2)
    cloud = 0.35 * np.exp(-((across / 0.2) ** 2) - ((level - contact + 0.2) / 0.13) ** 2)
    return np.maximum(_within(level, contact - column, column), cloud)


def _salt(design: Design, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Where it is: a pillow or a tilted sheet, with a rough top."""
    across = x - design.uniform("salt place", -0.2, 0.2)
    middle = design.uniform("salt depth", 0.5, 0.65) + design.uniform("salt tilt", -0.15, 0.15) * across
    section = (1 - (across / design.uniform("salt width", 0.4, 0.9)) ** 2).clip(0) ** 0.6
    half = design.uniform("salt thickness", 0.1, 0.2) * section
    return (z > middle - half * (1.2 + 0.5 * design.undulation("salt top", x, 0.3, 1))) & (z < middle + 0.8 * half)


def rock_of(design: Design, z: np.ndarray, x: np.ndarray) -> Rock:
    """On a column of depths and a row of positions."""
    earth, level = design.earth, _folded(design, z, x)
    if earth == "faults":
        level = level - _faulted(design, z, x)
    if earth == "thrust":
        level = level + _thrust(design, z, x)

    # Velocity grows partly with the age of a bed, and partly with its burial today. The growth slows with depth.
    age = design.uniform("age", *((0.6, 0.9) if earth in ("faults", "thrust") else (0.2, 0.7)))
    burial = (age * level + (1 - age) * z).clip(-0.1)
    velocity = 1 + design.uniform("gradient", 0.35, 0.85) * 1.25 * burial / (1 + 0.25 * burial)
    velocity *= 1 + design.uniform("lateral", 0.01, 0.08) * design.undulation("lateral change", x + 0.4 * z, 1.5, 4)
    blocks = {"gradient": 0.0, "blocky": design.uniform("blocks", 0.06, 0.1)}.get(earth, 0.03)
    velocity *= 1 + blocks * _beds(design, "formations", level, 0.16) * ramp(level, -0.1, 0.15)
    velocity *= 1 + design.uniform("bedding", 0.015, 0.03) * _beds(design, "beds", level, 0.035)
    lithology = 1 + design.uniform("lithology", 0.035, 0.07) * _beds(design, "densities", level, 0.06)
    q, shale = design.uniform("q", 50, 150) * velocity, ramp(level, 0, 0.35)

    bodies = {"fast-layers": _fast_layers, "reversal": _reversal, "channels": _channels}
    if earth in bodies:
        velocity *= bodies[earth](design, level, x)
    velocity = velocity.clip(_SLOWEST / design.velocity)
    if earth == "gas":
        gas = _gas(design, level, x)
        velocity *= 1 - design.uniform("gas", 0.18, 0.3) * gas
        q = 1 / ((1 - gas) / q + gas / _GAS_Q)
    velocity = design.velocity * velocity
    density = gardner(velocity) * lithology
    if earth == "salt":
        salt = _salt(design, z, x)
        velocity[salt], density[salt] = design.uniform("salt velocity", 4400, 4600), _SALT_DENSITY
        q[salt], shale[salt] = 500, 0
    return Rock(velocity, density, q, shale)
