"""What the back ends have in common: above all, the plain arrays that kernels take."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from gpumva.core import Array


class BackendUnavailable(RuntimeError):
    """A back end cannot run on this machine; the message says why."""


@dataclass(frozen=True, eq=False)
class Slabs:
    """The medium between depth levels, on a periodic line or plane of n samples. kernels/step.h has the equations."""

    cycles: Array  # (nw * thicknesses,) frequency times the depth step
    thickness: Array  # (nz - 1,) int32, which of those each slab has
    slowness: Array  # (nz - 1, n)
    position: Array  # (nz - 1, n) fractional index among the references
    slope: Array  # (nz - 1, n) its derivative by a field
    span: Array  # (nz - 1, 2) int32, first and last reference in use
    absorber: Array  # (thicknesses * n,)
    phase: Array  # (nw * thicknesses, shapes * references, n) as `phase_table` returns it
    ground: Array  # (2, n) int32, the level of the sources and of the receivers
    deepest: int  # of those levels
    shape: Array  # as `position`, among the shapes of a VTI medium. With one shape, these three are not read
    shape_slope: Array
    shape_span: Array
    period: tuple[int, ...]  # the shape of that line or plane
    vertical: float = 1.0  # the derivative of slowness by the field that the slopes are for
    parts: int = 1  # of an image at each level: the real one, and with 2 the imaginary one in the next row
    shapes: int = 1

    @property
    def sizes(self) -> tuple[int, int, int, int, int]:
        """nw, thicknesses, shapes, references and n."""
        (rows, columns, n), thicknesses = self.phase.shape, len(self.absorber) // self.phase.shape[2]
        return rows // thicknesses, thicknesses, self.shapes, columns // self.shapes, n


@dataclass(frozen=True, eq=False)
class PhaseShifts:
    """What the table `Slabs.phase` is made from, as host arrays."""

    frequencies: np.ndarray
    thicknesses: np.ndarray
    velocities: np.ndarray  # of the references
    epsilons: np.ndarray | None  # of their shapes, in a VTI medium
    wavenumbers: np.ndarray  # those that are not negative, since the shifts are even
    mirrored: np.ndarray  # (n,) for each wavenumber, the index of its modulus among those
    period: tuple[int, ...]


@dataclass(frozen=True)
class ImagingCondition:
    """How source and receiver wavefields are correlated into gathers.

    Args:
        stacked: Sum the images of all wavefields. Otherwise each has its own.
        lags: For a stack, the largest subsurface half-offset in cells. The gathers run from -lags to lags.
    """

    stacked: bool = False
    lags: int = 0

    def panels(self, waves: int) -> int:
        """How many images make up the gathers."""
        return 2 * self.lags + 1 if self.stacked else waves


@dataclass(frozen=True, eq=False)
class Pairing:
    """An imaging condition for receiver wavefields that share sources, as offset bins share plane waves.

    Args:
        wave: For each receiver wavefield, the source wavefield that it is correlated with.
        panel: For each, the image that it adds to. Both are host arrays, and no pair of them may repeat.
    """

    wave: np.ndarray
    panel: np.ndarray

    def panels(self, waves: int) -> int:
        """How many images make up the gathers."""
        return int(self.panel.max()) + 1


Condition: TypeAlias = ImagingCondition | Pairing


@dataclass(frozen=True, eq=False)
class SparseRows:
    """A real matrix in compressed rows."""

    starts: Array
    columns: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Codebook:
    """How traces combine into surface wavefields. kernels/encoding.cu has the equation."""

    codes: Array  # (nw, waves, shots)
    shot: Array  # (traces,) int32
    by_cell: SparseRows  # (n, traces)
    by_trace: SparseRows  # its transpose


@dataclass(frozen=True, eq=False)
class ResidualShift:
    """A phase shift of residual migration. kernels/residual.cu has the equations."""

    sines: Array  # (angles,) of the aperture angle
    kz: Array
    kx: Array
    kind: int  # 0 migration, 1 moveout
    finite: bool
    none: float
    full: float


@dataclass(frozen=True, eq=False)
class RayTable:
    """The medium that rays cross, and the ground that they end on. kernels/ray.h has the layout and the equations."""

    values: Array  # (1 or 3, nz, the lateral axes, 4)
    dz: float
    steps: tuple[float, ...]  # of the lateral axes
    deepest: tuple[float, ...]  # of the sources' ground, and of the receivers'

    @property
    def is_vti(self) -> bool:
        return len(self.values) > 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its grid."""
        return self.values.shape[1:-1]


class Aim(IntEnum):
    """What is given of a reflection."""

    ANGLE = 0
    OFFSET = 1
    RAY_PARAMETER = 2


@dataclass(frozen=True, eq=False)
class RayPaths:
    """The segments of rays, level by level from the surface down. See kernels/paths.cu."""

    starts: Array  # (rays + 1,) int32
    cells: Array  # (segments,) int32, the flat index of a cell
    weights: Array  # (segments, 2): the derivatives of the time by that and the next


@dataclass(frozen=True, eq=False)
class BeamPairs:
    """The source's and the receivers' rays of some sections, each at its beam centre. See kernels/beams.cu."""

    source_table: Array
    source_position: Array
    receiver_table: Array
    receiver_position: Array
    centre: Array  # (sections,) int32, the source's station
    station: Array  # and the receivers'
    shift: Array
    panel: Array  # int32
    first_sum: int
    converted: bool
    first: float  # x of the image's first column
    step: float
    dt: float
    frequency: float  # the carrier
    spread: float
    ray_step: float
    opening_none: float  # cosines, at which the tapers are 0 and 1
    opening_full: float
    dip_none: float
    dip_full: float


@dataclass(frozen=True, eq=False)
class Diffractions:
    """A batch of traces in order of panel, and the time image that they add to. See kernels/kirchhoff.cu."""

    starts: Array  # int32
    source: Array  # (traces, lateral axes)
    receiver: Array
    source_time: Array  # vertical, from depth 0
    receiver_time: Array
    places: Array  # (columns, lateral axes)
    datum_time: Array
    alias: Array
    half_time: Array
    slowness: Array
    least_slowness: Array
    start: float  # the time of the table's first sample
    steepest: float
    free: float
    eta: Array = None  # like `slowness`


class Graph(NamedTuple):
    """Launches that were recorded, and are repeated as one."""

    launch: Callable[[], None]
    size: int  # bytes of the arrays that were made while recording
    held: list  # whatever must outlive the launches


Trial: TypeAlias = tuple[int, Callable[[], Array]]
"""A count of operations or of bytes, and the work that takes them."""
