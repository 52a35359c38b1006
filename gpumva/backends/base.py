"""What operators need from a back end, and the plain arrays that kernels take."""

import importlib
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import IntEnum
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from gpumva.backends.communicator import Communicator
from gpumva.core import Array
from gpumva.runtime import threads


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
    phase: Array  # (nw * thicknesses, shapes * references, n) as `Kernels.phase_table` returns it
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
class ElasticShots:
    """Explosions along one row of an elastic medium. kernels/elastic.cu describes the arrays."""

    medium: Array
    sources: Array
    wavelet: Array
    top: int
    lead: int
    every: int

    @property
    def records_shape(self) -> tuple[int, ...]:
        return len(self.sources), -(-(len(self.wavelet) - self.lead) // self.every), 2, self.medium.shape[2]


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


class Sweeps(Protocol):
    """The sweeps of kernels/sweeps.cu through some `Slabs`, with one imaging condition.

    Surface wavefields are (nw, waves, n), gathers are (panels, nz * parts, n), and changes in slowness
    are (nz - 1, n). A `receiver` argument is conjugated, so that it steps down as a source does.
    """

    def extrapolate(self, surface: Array, first: int = 0) -> Array:
        """(nw, waves, level, n), with the levels from `first` on."""

    def extrapolate_up(self, volume: Array) -> Array: ...
    def migrate(self, source: Array, receiver: Array) -> Array: ...
    def demigrate(self, source: Array, gathers: Array) -> Array: ...
    def scatter(self, source: Array, receiver: Array, change: Array) -> Array: ...
    def backproject(self, source: Array, receiver: Array, gathers: Array) -> Array: ...


class Kernels(Protocol):
    """The kernels of kernels/, on arrays in their natural layout."""

    def within(self, memory: int) -> "Kernels":
        """The same, with no more workers than fit their private arrays into this many bytes."""

    def breadth(self, waves: int) -> tuple[int, int]:
        """How many wavefields a worker holds at once, of so many; and how many workers keep the device busy."""

    @property
    def device(self) -> Hashable:
        """What tells a GPU from the others of its node, whatever its number in this process. None on the host."""

    @property
    def records(self) -> bool:
        """Whether `record` can work: on a GPU, unless it is recording already."""

    def record(self, name: str, work: Callable[[], object], memory: float) -> Graph | None:
        """The launches of `work`, which do not run yet. None if that fails, or needs more than `memory` bytes."""

    def own_stream(self) -> AbstractContextManager:
        """Within this a GPU works on the stream that it records from. Graphs and plain calls then share FFT plans."""

    def limits(self) -> tuple[Trial, Trial]:
        """Work at the device's limit of arithmetic, and at that of bandwidth."""

    def phase_table(self, shifts: PhaseShifts, real: type) -> Array: ...
    def sweeps(self, slabs: Slabs, imaging: Condition | None = None) -> Sweeps: ...
    def encode(self, book: Codebook, spectra: Array) -> Array: ...
    def decode(self, book: Codebook, surface: Array) -> Array: ...
    def residual_migration(self, shift: ResidualShift, amount: float, spectrum: Array) -> Array:
        """May overwrite `spectrum`, which is (angles, kz, kx)."""

    def trace_rays(self, medium: RayTable, stations: Array, p: Array, spread: float, rows: int) -> tuple[Array, Array]:
        """The fans of kernels/rays.cu, and their positions, which are NaN below the end of a ray."""

    def reflect_rays(self, down: RayTable, up: RayTable, up_first: float, aim: Aim, given: Array) -> Array:
        """(17, rays) from (4, rays) on a line, as kernels/reflections.cu lists them."""

    def aim_at_sources(self, medium: RayTable, given: Array) -> Array:
        """(4 + 4 axes, rays) from (1 + 3 axes, rays), as kernels/reflections.cu lists them."""

    def keep_paths(self, medium: RayTable, side: int, origin: Array, paths: RayPaths, merged: int, field: int) -> None:
        """Fills the `paths` of rays from `origin` to the ground of a `side`, as kernels/paths.cu describes."""

    def integrate_paths(self, paths: RayPaths, change: Array) -> Array: ...
    def spread_paths(self, paths: RayPaths, times: Array, shape: tuple[int, ...]) -> Array: ...
    def sum_beams(self, pairs: BeamPairs, traces: Array, image: Array) -> None:
        """Adds to `image`, which is (panels, nx, rows)."""

    def spread_beams(self, pairs: BeamPairs, image: Array, slopes: int, nt: int) -> Array: ...
    def elastic_shots(self, shots: ElasticShots) -> Array: ...
    def kirchhoff_sum(self, curves: Diffractions, table: Array, image: Array) -> None:
        """Adds to `image`."""

    def kirchhoff_spread(self, curves: Diffractions, image: Array, levels: int, n: int) -> Array: ...
    def continue_gathers(self, rates: Array, profile: Array, gathers: Array) -> Array: ...
    def scan_hyperbolas(self, gathers: Array, share: Array, first: float, change: Array, squares: Array) -> Array:
        """The stacks and the powers, (2, trials, n, nx). `share` broadcasts to the gathers."""

    def best_paths(self, scores: Array, stiffness: Array, rise: Array, falling: float, reach: int = 2**20) -> Array:
        """(rows, columns), through `scores` (trials, rows, columns). No jump is longer than `reach` trials."""

    def read_rows(self, values: Array, index: Array) -> Array:
        """Real or complex (panels, n, nx), interpolated linearly at the rows `index` (1 or panels, any number, nx)."""

    def find_peaks(self, values: Array, near: Array, reach: int) -> Array:
        """The fractional row of the maximum in each column, within `reach` of the rows `near`."""

    def multiply_rows(self, matrix: SparseRows, values: Array) -> Array:
        """Along the middle axis of three."""

    def orthogonalise(self, basis: Array, count: Array, vector: Array) -> None:
        """Takes the first `count[0]` rows of an orthonormal `basis` out of `vector`."""


@dataclass(frozen=True, eq=False)
class Backend:
    """Where arrays live and what computes on them. Get one from `get_backend`."""

    name: str
    description: str
    xp: ModuleType
    fft: ModuleType
    kernels: Kernels
    real: type = np.float32
    communicator: Communicator = field(default_factory=Communicator)
    wavefield_memory: float = math.inf  # bytes that the methods may keep of encoded wavefields
    threads: int = 1  # for work on the host
    sharers: int = 1  # ranks that compute on this GPU, or on this node's cores
    graph_memory: float = 0  # bytes that CUDA graphs may hold
    graphs: dict[Hashable, Any] = field(
        default_factory=dict, repr=False
    )  # those that are kept, and the verdicts on others

    @property
    def complex(self) -> type:
        return np.complex128 if self.real is np.float64 else np.complex64

    @property
    def sparse(self) -> ModuleType:
        """SciPy's sparse matrices, or CuPy's."""
        return importlib.import_module("scipy.sparse" if self.xp is np else "cupyx.scipy.sparse")

    @property
    def records(self) -> bool:
        return bool(self.graph_memory) and self.kernels.records

    def record(self, name: str, work: Callable[[], object]) -> Graph | None:
        """As `Kernels.record`, in the memory that the other graphs leave."""
        room = self.graph_memory - sum(getattr(each, "size", 0) for each in self.graphs.values())
        return self.kernels.record(name, work, room) if self.records and room > 0 else None

    def asarray(self, values: Any) -> Array:
        """A contiguous array on the device: real or complex at working precision, or int32."""
        kind = values.dtype.kind if hasattr(values, "dtype") else np.asarray(values).dtype.kind
        dtype = self.complex if kind == "c" else np.int32 if kind in "iu" else self.real
        return self.xp.asarray(values, dtype=dtype, order="C")

    def csr(self, matrix: Any) -> Array:
        """A SciPy matrix in compressed rows, on the device. It is put in order first, or CuPy would sort it."""
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        parts = tuple(map(self.asarray, (matrix.data, matrix.indices, matrix.indptr)))
        return self.sparse.csr_matrix(parts, matrix.shape)

    def rows(self, matrix: Any) -> SparseRows:
        """Those of a matrix of the back end's `sparse`, or of SciPy."""
        return SparseRows(*map(self.asarray, (matrix.indptr, matrix.indices, matrix.data)))

    def multiply(self, matrix: Array, values: Array) -> Array:
        """`matrix @ values` for a real one of `sparse`. The sums of cuSPARSE would vary from run to run."""
        if self.xp is np:
            return matrix @ values
        columns = self.asarray(values).reshape(1, len(values), -1)
        product = self.kernels.multiply_rows(self.rows(matrix.tocsr()), columns.view(self.real))
        return product.view(columns.dtype).reshape(-1, *values.shape[1:])

    def mapped(self, work: Callable[[Any], Any], items: Iterable) -> Iterator:
        """`threads.mapped` of `work` that uses this back end. A GPU and its stream are current in one thread only."""
        return threads.mapped(work, items) if self.xp is np else map(work, items)

    def for_each(self, work: Callable[[Any], object], items: Iterable) -> None:
        """Runs `work` on each item, as `mapped` does. It must write only to its own part of an array."""
        deque(self.mapped(work, items), maxlen=0)

    def to_host(self, values: Array) -> np.ndarray:
        return values if isinstance(values, np.ndarray) else self.xp.asnumpy(values)

    def total(self, values: Array) -> Array:
        """The sum over the ranks. It passes through the host, so any MPI will do."""
        return values if self.communicator.size == 1 else self.xp.asarray(self.communicator.total(self.to_host(values)))

    def agreed(self, values: Array) -> Array:
        """Rank 0's."""
        alone = self.communicator.size == 1
        return values if alone else self.xp.asarray(self.communicator.agreed(self.to_host(values)))

    def inner(self, a: Array, b: Array) -> Array:
        """The real inner product, summed in double precision. It stays on the device."""
        return (a.conj() * b).real.sum(dtype=np.float64)

    def dot(self, a: Array, b: Array) -> float:
        """`inner`, on the host."""
        return float(self.inner(a, b))
