"""kernels/ray.h and kernels/rising.h in NumPy. x and p have a row for each lateral axis."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumva.backends.base import RayTable

_LEAST_COSINE = 0.15

Ray = list[np.ndarray]  # x, p, time and, for a beam on a line, Q and P


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=0)


def corners(medium: RayTable, x: np.ndarray, inset: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The cells round each place, as flat indices in a level, and their weights. Both are (corner, ...).

    A place beyond the grid moves to its edge, or to `inset` cells short of the far one.
    """
    cells, weights = [0], [1.0]
    for along, step, count in zip(x, medium.steps, medium.shape[1:], strict=True):
        index = (along / np.float64(step)).clip(0, count - 1 - inset)
        low = index.astype(int).clip(0, count - 2)
        cells = [cell * count + low + beside for cell in cells for beside in (0, 1)]
        weights = [weight * share for weight in weights for share in (1 - index + low, index - low)]
    return np.array(cells), np.array(weights)


def read(medium: RayTable, z: np.ndarray | int, x: np.ndarray, inset: float = 0.0) -> np.ndarray:
    """(number, field, ...): the four numbers of each field in slab `z`."""
    cells, weights = corners(medium, x, inset)
    table = medium.values.reshape(len(medium.values), -1, 4)
    numbers = np.einsum("tc...n,c...->tn...", table.take(z * math.prod(medium.shape[1:]) + cells, axis=1), weights)
    return np.concatenate([numbers[0, :, None], numbers[1:].reshape(4, len(table) - 1, *x.shape[1:])], axis=1)


def ground(medium: RayTable, side: int, x: np.ndarray) -> np.ndarray:
    return read(medium, side, x)[3, 0]


class Rates(NamedTuple):
    by_depth: Ray
    q: np.ndarray  # 0 where the ray has ended
    reach: np.ndarray  # the rate of x is this times p
    by_field: np.ndarray  # the derivative of q

    def advance(self, ray: Ray, h: np.ndarray) -> Ray:
        return [value + h * (self.q > 0) * rate for value, rate in zip(ray, self.by_depth, strict=True)]


def rates(medium: RayTable, z: int, ray: Ray, field: int = 0) -> Rates:
    """Of a `ray` in slab `z`. An isotropic medium is the VTI one with a = 1 and b = 0."""
    x, p, _, *paraxial = ray
    numbers, p2 = read(medium, z, x), dot(p, p)
    ends = np.multiply(medium.steps, np.subtract(medium.shape[1:], 1))
    inside = ((x.T >= 0) & (ends >= x.T)).T
    (s, *shape), (s_x, *shape_x) = numbers[0], numbers[len(x) : 0 : -1].swapaxes(0, 1) * inside
    (a, b), (a_x, b_x) = shape or (1, 0), shape_x or (0, 0)
    b, b_x = b / s**2, (b_x - 2 * b * s_x / s) / s**2
    below, floor = np.maximum(1 - b * p2, 1e-3), (_LEAST_COSINE * s) ** 2
    whole = (s**2 - a * p2) / below
    q = np.sqrt(f := np.maximum(whole, floor))
    reach, q_x = (a - b * f) / below / q, (s * s_x + p2 * (b_x * f - a_x) / 2) / below / q
    by_depth = [reach * p, q_x, q + reach * p2]
    if paraxial:
        q_p, s_xx = -reach * p, numbers[2, 0] * inside
        q_pp = ((b * f - a + 4 * b * p * q * q_p) / below - q_p**2) / q
        q_xp = (p * (b_x * f - a_x + 2 * b * q * q_x + b_x * p * q * q_p) / below - q_p * q_x) / q
        q_xx = ((s_x**2 + s * s_xx + 2 * b_x * p2 * q * q_x) / below - q_x**2) / q
        by_depth += [-q_pp * paraxial[1] - q_xp * paraxial[0], q_xp * paraxial[1] + q_xx * paraxial[0]]
    by_field = (s - f * b * p2 / s, p2 * (f / s**2 - 1), -p2 * f / s**2)[field] / below / q
    return Rates(by_depth, q * (whole > floor), reach, by_field)


class Rising:
    """Rays that rise from `depth` to the ground of one `side`. The attributes are those of kernels/rising.h."""

    def __init__(self, medium: RayTable, side: int, depth: np.ndarray, x: np.ndarray, p: np.ndarray) -> None:
        self._medium, self._side, self._depth = medium, side, depth
        self.x, self.p, self.time = x, p, 0 * depth
        self.cosine, self.across, self.along = np.ones(depth.shape), 0 * depth, 0 * depth
        if medium.deepest[side] > 0:
            self.cosine *= depth >= ground(medium, side, x)

    def _under_ground(self, z: int, h: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """How much of the lowest `h` metres of slab `z` they can rise before they meet the ground."""
        here, there = (ground(self._medium, self._side, x) for x in (self.x, self.x + h * reach * self.p))
        room, closing = (z * self._medium.dz + h - here).clip(0), h + there - here
        return np.where(room < closing, h * room / closing.clip(1e-30), h * (room > 0))

    def crossings(self, field: int = 0) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Moves them up. Yields each slab, the derivative of their time there by the `field`, and their mean x."""
        medium, dz = self._medium, self._medium.dz
        for z in reversed(range(min(int(self._depth.max(initial=0) / dz) + 1, medium.shape[0]))):
            h = (self._depth - z * dz).clip(0, dz) * (self.cosine > 0)
            start = rates(medium, z, ray := [self.x, self.p, self.time])
            if z * dz < medium.deepest[self._side]:
                free = self._under_ground(z, h, start.reach)
                self._depth, h = self._depth * (free >= h), free
            midway = start.advance(ray, h / 2)
            step = rates(medium, z, midway, field)
            self.x, self.p, self.time = step.advance(ray, h)
            here = step.q / np.sqrt(step.q**2 + dot(midway[1], midway[1]) + 1e-30)
            self.cosine, risen = np.where(h > 0, np.minimum(self.cosine, here), self.cosine), h * (step.q > 0)
            self.across = self.across + risen * step.reach
            self.along = self.along + risen * step.reach / (here**2 + 1e-6)
            yield z, risen * step.by_field, midway[0]

    def arrived(self) -> "Rising":
        for _ in self.crossings():
            pass
        return self
