"""What the kernels of finite differences take. Lengths count cells, and times count steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumva.core import Array

PATCH = 8  # cells along each axis that a station touches
TILE = 8  # cells along each axis that begin and cease to take part together
ROWS = 4  # the number of depths is a multiple of this
STRIP = 16  # the number of columns is a multiple of this, as are those at each end of x that hold its absorbing layer


class Patches(NamedTuple):
    """Stations as weights on the cells round them, on the host."""

    shot: np.ndarray  # of each, within its batch
    corner: np.ndarray  # (station, axis): its first cell
    weights: np.ndarray  # (station, PATCH, ...)


class Schedule(NamedTuple):
    """The steps in which each tile takes part, on the host. A back end may leave it out of any other."""

    steps: int
    every: int  # steps from one snapshot to the next
    first: np.ndarray  # (shot, tile along each axis)
    last: np.ndarray

    @classmethod
    def whole(cls, steps: int, every: int, shape: tuple[int, ...]) -> "Schedule":
        """One that leaves nothing out. The `shape` is (shot, *cells)."""
        first = np.zeros((shape[0], *(-(-count // TILE) for count in shape[1:])))
        return cls(steps, every, first, first + steps)


@dataclass(frozen=True, eq=False)
class AcousticMedium:
    """The coefficients of kernels/acoustic.cu, on the host. The cells include the absorbing layers."""

    weights: np.ndarray  # of the second derivative, from the centre outwards
    courant: np.ndarray  # (z, x) or (z, y, x)
    layers: tuple[np.ndarray, ...]  # (5, cell) for each axis: the gain, decay and damping, and the two terms of V
    is_mirrored: bool  # whether the first row is a free surface
    fields: int  # two in VTI rock
    potential: np.ndarray | None  # (field, *cells)
    loss: np.ndarray | None
    relaxations: np.ndarray  # rows of rate and weight

    @property
    def state_size(self) -> int:
        """About how many numbers one shot holds from one step to the next."""
        cells = self.courant.size
        in_layers = sum(cells * np.count_nonzero(layer[2]) // layer.shape[1] for layer in self.layers)
        reach = len(self.weights) - 1
        with_margins = np.prod([count + 2 * reach for count in self.courant.shape], dtype=np.int64)
        return int((2 + len(self.relaxations)) * self.fields * with_margins + 5 * in_layers)


class Scattering(NamedTuple):
    """What a run of steps does with the snapshots of the source wavefield. With neither array, it makes them."""

    snapshots: Array
    change: Array | None = None  # it adds them to its forces, times this
    image: Array | None = None  # it adds their products with its wavefield to this
    lag_shift: int = 0  # cells along x between the two wavefields, from one panel of the image to the next


CHANNELS = ("z", "x", "pressure")  # of elastic stations. The shot of their `Patches` counts these within each shot
# The derivatives of kernels/elastic.cu: the field, the axis, and whether the result lies half a cell ahead.
VZ, VX, XX, ZZ, XZ = range(5)
DERIVATIVES = (VX, 1, 0), (VZ, 0, 0), (VZ, 1, 1), (VX, 0, 1), (XX, 1, 1), (ZZ, 0, 1), (XZ, 1, 0), (XZ, 0, 0)


class Zone(NamedTuple):
    """Rows near a free surface or the seabed, whose cells have weights of their own. They make whole tasks."""

    top: int
    weights: np.ndarray  # (derivative, weight, z, x). If they are the same at every x, that axis may be 1 long

    @property
    def rows(self) -> slice:
        return slice(self.top, self.top + self.weights.shape[2])


@dataclass(frozen=True, eq=False)
class ElasticMedium:
    """The coefficients of kernels/elastic.cu, on the host. The cells include the absorbing layers."""

    weights: np.ndarray  # of the first derivative, on each cell that it touches
    coefficients: np.ndarray  # (6, z, x): one over the density at vz and at vx, then c11, c33, c13 and c55
    layers: tuple[np.ndarray, ...]  # (whole or half, 4, cell) for each axis: the gain, decay, damping and sponge
    strip: int  # the cells at each end of x that hold its layer: a multiple of STRIP
    zones: list[Zone]  # which do not overlap
    loss: np.ndarray | None  # (2, z, x)
    relaxations: np.ndarray  # rows of rate and weight

    @property
    def state_size(self) -> int:
        """About how many numbers one shot holds from one step to the next."""
        (nz, nx), in_layers = self.coefficients.shape[1:], np.count_nonzero(self.layers[0][0, 2]) + ROWS
        with_margins = (nz + len(self.weights)) * (nx + 2 * STRIP)
        return (5 + 3 * len(self.relaxations)) * with_margins + 4 * (in_layers * nx + 2 * self.strip * nz)
