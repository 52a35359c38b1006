"""What operators get from a back end."""

import importlib
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from gpumva.backends.base import Graph, SparseRows
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.cuda import CudaLauncher
from gpumva.backends.reference import ReferenceKernels
from gpumva.core import Array
from gpumva.runtime import threads
from gpumva.runtime.ranks import Communicator


@dataclass(frozen=True, eq=False)
class Backend:
    """Where arrays live and what computes on them. Get one from `get_backend`."""

    name: str
    description: str
    xp: ModuleType
    fft: ModuleType
    kernels: ReferenceKernels | CompiledKernels
    real: type = np.float32
    communicator: Communicator = field(default_factory=Communicator)
    wavefield_memory: float = math.inf  # bytes that the methods may keep of encoded wavefields
    threads: int = 1  # for work on the host
    sharers: int = 1  # ranks that compute on this GPU, or on this node's cores
    gpu: CudaLauncher | None = None
    graph_memory: float = 0  # bytes that CUDA graphs may hold
    graphs: dict[Hashable, Any] = field(default_factory=dict, repr=False)  # those kept, and the verdicts on others

    @property
    def complex(self) -> type:
        return np.complex128 if self.real is np.float64 else np.complex64

    @property
    def sparse(self) -> ModuleType:
        """SciPy's sparse matrices, or CuPy's."""
        return importlib.import_module("scipy.sparse" if self.xp is np else "cupyx.scipy.sparse")

    @property
    def records(self) -> bool:
        return bool(self.graph_memory) and self.gpu is not None and self.gpu.records

    def record(self, name: str, work: Callable[[], object]) -> Graph | None:
        """As `CudaLauncher.record`, in the memory that the other graphs leave."""
        room = self.graph_memory - sum(getattr(each, "size", 0) for each in self.graphs.values())
        return self.gpu.record(name, work, room) if self.gpu and self.records and room > 0 else None

    def own_stream(self) -> AbstractContextManager:
        return self.gpu.own_stream() if self.gpu else nullcontext()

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
