"""The periodic line or plane on which wavefields lie: along each axis, the cells of a grid and then a margin."""

import math
from functools import reduce

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.fft_plan import fast_shape
from gpumva.core import Array, Grid

MARGIN = 32  # cells of absorber between the last cell of an axis and, round the period, the first
_ABSORPTION = 0.5  # nepers per cell of depth, at the middle of the margin


def periodic_shape(*cells: int) -> tuple[int, ...]:
    """For so many cells along x, or along y and x."""
    return fast_shape(*(count + MARGIN for count in cells))


def line_width(grid: Grid) -> int:
    """The samples of a wavefield at one level. A plane is held row after row."""
    return math.prod(periodic_shape(*grid.shape[1:]))


def _along(axis: int, index: slice | int) -> tuple:
    """Of arrays whose first axis is not a lateral one."""
    return (*[slice(None)] * (axis + 1), index)


class Periodic:
    """Its arrays are flat. The first half of a margin continues the last cell, and the rest the first."""

    def __init__(self, backend: Backend, grid: Grid) -> None:
        self._xp, self._axes, self._cells = backend.xp, grid.lateral, grid.shape[1:]
        self.shape = periodic_shape(*self._cells)
        self._middles = [(count + size) // 2 for count, size in zip(self._cells, self.shape, strict=True)]
        self._inside = (..., *map(slice, self._cells))

    def damping(self) -> np.ndarray:
        """In nepers for a metre of depth."""
        rates = []
        for axis, size in zip(self._axes, self.shape, strict=True):
            margin = size - axis.count
            depth_into_margin = np.sin(np.pi * np.arange(1, margin + 1) / (margin + 1)) ** 2
            rates.append(np.r_[np.zeros(axis.count), _ABSORPTION / axis.step * depth_into_margin**1.5])
        return reduce(np.add.outer, rates).ravel()

    def wavenumbers(self, halved: bool = False) -> np.ndarray:
        """In radians a metre: signed on a line, and their moduli on a plane. `halved` leaves out the negative ones."""
        frequencies = np.fft.rfftfreq if halved else np.fft.fftfreq
        each = (2 * np.pi * frequencies(size, axis.step) for axis, size in zip(self._axes, self.shape, strict=True))
        return reduce(np.hypot.outer, each).ravel()

    def mirrored(self) -> np.ndarray:
        """For each wavenumber, the index of its modulus among the halved ones."""
        each = [np.minimum(np.arange(size), np.arange(size, 0, -1)) for size in self.shape]
        return np.ravel_multi_index(np.ix_(*each), [size // 2 + 1 for size in self.shape]).ravel()

    def places(self) -> tuple[np.ndarray, ...]:
        """As `Grid.places`, with the margins. The cells that continue the first lie before it."""
        ends = zip(self._axes, self._middles, self.shape, strict=True)
        places = (axis.first + axis.step * np.r_[:middle, middle - size : 0] for axis, middle, size in ends)
        return np.ix_(*places)[::-1]

    def continued(self, values: Array) -> Array:
        """Levels of the grid, with their edges continued into the margins."""
        whole = self._xp.empty((len(values), *self.shape), values.dtype)
        whole[self._inside] = values
        for axis, (count, middle) in enumerate(zip(self._cells, self._middles, strict=True)):
            whole[_along(axis, slice(count, middle))] = whole[_along(axis, slice(count - 1, count))]
            whole[_along(axis, slice(middle, None))] = whole[_along(axis, slice(1))]
        return whole.reshape(len(values), -1)

    def folded(self, whole: Array) -> Array:
        """The adjoint of `continued`."""
        whole = whole.reshape(len(whole), *self.shape)
        for axis, (count, middle) in enumerate(zip(self._cells, self._middles, strict=True)):
            inside = whole[_along(axis, slice(count))].copy()
            inside[_along(axis, -1)] += whole[_along(axis, slice(count, middle))].sum(axis=axis + 1)
            inside[_along(axis, 0)] += whole[_along(axis, slice(middle, None))].sum(axis=axis + 1)
            whole = inside
        return whole

    def pad(self, panels: Array) -> Array:
        """Zero in the margins; the adjoint of `crop`."""
        before = panels.shape[: -len(self.shape)]
        padded = self._xp.zeros((*before, *self.shape), panels.dtype)
        padded[self._inside] = panels
        return padded.reshape(*before, -1)

    def crop(self, panels: Array) -> Array:
        return self._xp.ascontiguousarray(panels.reshape(*panels.shape[:-1], *self.shape)[self._inside])
