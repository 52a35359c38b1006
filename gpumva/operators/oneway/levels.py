"""The depths at which wavefields are imaged: every row of the grid, or only as many as the band needs."""

import math
from functools import cache

import numpy as np
from scipy import linalg

from gpumva.backends import Backend
from gpumva.core import Array, Grid, Ground, ramp
from gpumva.errors import InputError
from gpumva.operators.separable import BandedMatrix, Separable

LONGEST_STEP = 0.6  # wavelengths. Beyond it, the top of the band aliases onto the bottom
_SERIES = 1.15  # from one thickness to the next. Each needs its own table of phase shifts
_SLOW = 95  # the percentile of the slowness of a row that sets the step there
_NOISE = 1e-3  # the share of an image's power that lies outside its band
_NEGLIGIBLE = 1e-3  # a weight of the interpolation. Without those, it is banded


class EveryLevel:
    """The rows of `grid`."""

    parts = 1

    def __init__(self, backend: Backend, grid: Grid) -> None:
        self.backend, self.grid, self.cells = backend, grid, grid.z.count - 1  # how many of the first slabs are cells
        self.thicknesses, self.thickness = np.array([grid.z.step]), backend.xp.zeros(grid.z.count - 1, np.int32)

    def to_slabs(self, values: Array, field: str = "slowness") -> Array:
        """From the grid's nodes to the slabs between levels."""
        return 0.5 * (values[:-1] + values[1:])

    def from_slabs(self, slabs: Array, field: str = "slowness") -> Array:
        """The adjoint of `to_slabs`."""
        values = self.backend.xp.zeros(self.grid.shape, slabs.dtype)
        values[:-1] += 0.5 * slabs
        values[1:] += 0.5 * slabs
        return values

    def to_grid(self, images: Array) -> Array:
        """From (panel, level and part, x) to (panel, z, x)."""
        return images

    def from_grid(self, gathers: Array) -> Array:
        """The adjoint of `to_grid`."""
        return gathers


def _integrals(grid: Grid, depths: np.ndarray) -> np.ndarray:
    """(depth, z): the integral down to each, of values that are linear between the rows and constant below them."""
    index = depths / grid.z.step
    rows = np.arange(grid.z.count)

    def hats(at: np.ndarray) -> np.ndarray:
        distance = (at[:, None] - rows).clip(-1, 1)
        return distance - distance * np.abs(distance) / 2

    weights = hats(index.clip(0, rows[-1])) - hats(np.zeros(1))
    weights[:, -1] += (index - rows[-1]).clip(0)
    return grid.z.step * weights


def _means(grid: Grid, edges: np.ndarray) -> np.ndarray:
    return np.diff(_integrals(grid, edges), axis=0) / np.diff(edges)[:, None]


@cache
def _correlation() -> tuple[np.ndarray, np.ndarray]:
    """Lags in periods of the top frequency, and the correlation of a complex image at each."""
    share, lags = np.linspace(0, 1.05, 128), np.linspace(-24, 24, 3073)
    power = ramp(share, 0, 0.2) * ramp(share, 1.05, 0.8)  # with room for a model that turns slower
    return lags, np.exp(-2j * np.pi * np.outer(lags, share)) @ power / power.sum()


def _interpolation(levels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(row, level and part): the least-squares estimate of the real image. Both count in periods of two-way time."""
    among, across = (np.interp(levels[:, None] - each, *_correlation(), 0, 0) for each in (levels, rows))
    weights = linalg.solve(among + _NOISE * np.eye(len(levels)), across, assume_a="her").T
    return np.ascontiguousarray(weights * (np.abs(weights) > _NEGLIGIBLE)).view(float)


class SparseLevels(EveryLevel):
    """Depth steps as long as a share of the wavelength, for `Migration`. The gathers still fill the grid.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres.
        slowness: On the host, in s/m, on the grid. The steps suit any model within about a tenth of it.
        highest: The top of the band, in hertz. The spectrum should taper towards it.
        wavelengths: The length of a step, in those of that frequency at the low velocities of each depth; at most 0.6.
        ground: That of the propagator. Down to its deepest station, the steps are cells.
        latest: The two-way time in seconds below which nothing is wanted. The gathers there are zero.
        centred: Take the changes of slowness along the line from round each level, and not from the slab under it.
            A slanting wave then meets them in the right place, which matters to moveout. In return the image moves
            by half a step times their relative size.

    A real image needs four samples to a wavelength. The complex product of the two wavefields has wavenumbers of one
    sign only, and so needs two. The real image is interpolated from it.
    """

    parts = 2

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        slowness: np.ndarray,
        highest: float,
        wavelengths: float = 0.5,
        ground: Ground | None = None,
        latest: float = math.inf,
        centred: bool = False,
    ) -> None:
        if slowness.shape != grid.shape or not (np.isfinite(slowness).all() and slowness.min() > 0):
            raise InputError(f"slowness must be positive and finite, and fill the grid, of {grid.shape}")
        if not (0 < wavelengths <= LONGEST_STEP and highest > 0):
            raise InputError(f"a depth step needs a frequency above 0, and from 0 to {LONGEST_STEP} wavelengths")
        self.backend, self.grid, z, dz = backend, grid, grid.z.values - grid.z.first, grid.z.step
        slowness = slowness.reshape(len(z), -1)
        rate = 2 * highest * np.percentile(slowness, _SLOW, axis=1)  # periods of two-way time in a metre
        at_rows, steps = _integrals(grid, z) @ rate, []
        if ground:
            steps = [dz] * math.ceil(max(ground.source.max(), ground.receiver.max()) / dz)
        self.cells, depth = len(steps), sum(steps)
        earliest = 2 * dz * np.cumsum(slowness, axis=0)[min(len(steps), len(z) - 1) :]
        reached = len(z) - int(np.sum((earliest - earliest[0]).min(axis=1) > latest))
        beyond = np.r_[at_rows, at_rows[-1] + 2], np.r_[z, z[-1] + 2 / rate[-1]]
        while depth < z[max(reached - 1, 1)]:
            wanted = np.interp(np.interp(depth, z, at_rows) + 2 * wavelengths, *beyond) - depth
            steps.append(dz * _SERIES ** round(math.log(wanted / dz, _SERIES)))
            depth += steps[-1]
        self.thicknesses, thickness = np.unique(steps, return_inverse=True)
        self.thickness, depths = backend.asarray(thickness), np.r_[0, np.cumsum(steps)]
        under = around = _means(grid, depths)
        if centred:
            around, mean = _means(grid, np.r_[0, depths[:-1] + np.array(steps) / 2]), slowness.mean(axis=1)
            around *= ((under @ mean) / (around @ mean))[:, None]
        self._means = [Separable(backend, grid.shape, (matrix,)) for matrix in (under, around)]
        weights = _interpolation(_integrals(grid, depths) @ rate, at_rows)
        weights[reached:] = 0
        self._weights = BandedMatrix(backend, weights), BandedMatrix(backend, weights.T)

    def to_slabs(self, values: Array, field: str = "slowness") -> Array:
        return self._means[field == "slowness"].forward(values)

    def from_slabs(self, slabs: Array, field: str = "slowness") -> Array:
        return self._means[field == "slowness"].adjoint(slabs)

    def to_grid(self, images: Array) -> Array:
        return self._weights[0].along(1, images)

    def from_grid(self, gathers: Array) -> Array:
        return self._weights[1].along(1, gathers)
