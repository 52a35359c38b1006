"""Regular sampling, in SI units."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gpumva.errors import InputError

Array: TypeAlias = Any
"""A NumPy or a CuPy array, according to the back end."""
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Axis:
    """Regular samples of time or distance.

    Args:
        count: The number of samples.
        step: Their spacing, in seconds or metres.
        first: The time or position of the first, in the same unit.
    """

    count: int
    step: float
    first: float = 0.0

    def __post_init__(self) -> None:
        if self.count < 1 or not (0 < self.step < math.inf) or not math.isfinite(self.first):
            raise InputError(f"an axis needs at least one sample and a positive, finite step; got {self}")

    def __hash__(self) -> int:
        return hash((int(self.count), float(self.step), float(self.first)))  # a user's may hold arrays of no dimensions

    @classmethod
    def covering(cls, first: float, last: float, step: float) -> "Axis":
        """The shortest axis from `first` that reaches `last`."""
        return cls(max(2, math.ceil((last - first) / step - 1e-9) + 1), float(step), float(first))

    @property
    def last(self) -> float:
        return self.first + (self.count - 1) * self.step

    @property
    def values(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.count, dtype=np.float64)

    def index(self, coordinates: np.ndarray) -> np.ndarray:
        """The fractional sample numbers of `coordinates`."""
        return (coordinates - self.first) / self.step

    def nearest(self, coordinates: np.ndarray) -> np.ndarray:
        return np.rint(self.index(coordinates)).clip(0, self.count - 1).astype(int)


@dataclass(frozen=True)
class Grid:
    """The cells of a model or an image. Arrays on a grid are indexed (z, x), or in 3D (z, y, x).

    Args:
        z: Depth in metres, or two-way time in seconds for a time migration.
        x: Distance along the line, in metres.
        y: In 3D, distance in metres at right angles to x, anticlockwise on the map.
    """

    z: Axis
    x: Axis
    y: Axis | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, z: Axis, *lateral: Axis) -> "Grid":
        """From its `axes`."""
        return cls(z, **dict(zip("xy", lateral[::-1], strict=False)))

    @property
    def is_3d(self) -> bool:
        return self.y is not None

    @property
    def lateral(self) -> tuple[Axis, ...]:
        return tuple(filter(None, (self.y, self.x)))

    @property
    def axes(self) -> tuple[Axis, ...]:
        """In the order of an array's."""
        return self.z, *self.lateral

    @property
    def names(self) -> tuple[str, ...]:
        """The letters of its `axes`."""
        return "z", *"yx"[-len(self.lateral) :]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def places(self) -> tuple[np.ndarray, ...]:
        """The x of its columns, and in 3D their y, which broadcast together to (y, x)."""
        return np.ix_(*(axis.values for axis in self.lateral))[::-1]

    def per_axis(self, down: _Value, along: _Value) -> tuple[_Value, ...]:
        """One value for z, and another for each lateral axis."""
        return down, *[along] * len(self.lateral)

    def along_z(self, values: Array) -> Array:
        """With an axis of length one for each lateral axis, after their own."""
        return values.reshape(*values.shape, *[1] * len(self.lateral))

    def covering(self, down: float, along: float) -> "Grid":
        """Over the same ground, with these steps."""
        steps = zip(self.axes, self.per_axis(down, along), strict=True)
        return Grid.of(*(Axis.covering(axis.first, axis.last, step) for axis, step in steps))

    def deeper_by(self, metres: float) -> "Grid":
        return replace(self, z=replace(self.z, first=self.z.first + metres))

    def window(self, *cells: slice) -> "Grid":
        """With only these cells of its `lateral` axes."""
        pairs = zip(self.lateral, cells, strict=True)
        kept = ((axis.values[part], axis.step * (part.step or 1)) for axis, part in pairs)
        return Grid.of(self.z, *(Axis(len(values), step, values[0]) for values, step in kept))


def require_2d(what: str, *given: Any) -> None:
    """Raises if a survey or a grid among those `given` is 3D."""
    if any(getattr(each, "is_3d", False) for each in given):
        raise InputError(f"{what} is for 2D lines, and not for 3D; extract one line")


@dataclass(frozen=True, eq=False)
class Dataset:
    """An array of result.h5.

    Args:
        values: The array.
        axes: The names of its axes, which are datasets of the same group. An axis itself has none.
        units: Those of the values, such as "m/s".
    """

    values: np.ndarray = field(repr=False)
    axes: tuple[str, ...] = ()
    units: str = "1"
