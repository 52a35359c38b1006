"""The kernels compiled by NVRTC and launched through CuPy."""

import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from gpumva.backends.base import BackendUnavailable, Graph
from gpumva.backends.kernel_cache import cache_directory
from gpumva.backends.launcher import Launcher
from gpumva.backends.sources import program
from gpumva.core import Array
from gpumva.core.logs import logger

log = logger(__name__)

OPTIONS = ("--std=c++17",)
_WARP, _BLOCK = 32, 128  # threads; kernels/lane.h promises no more
_BLOCKS_PER_PROCESSOR = 3  # as many as kernels/lane.h leaves registers for
_RESERVED = 1024  # bytes of shared memory that the driver takes for each block
SHARED_WITHOUT_ASKING = 48 * 1024


def device_memory(cupy: ModuleType, sharers: int) -> int:
    """The bytes that are free for this process, on a device that so many ranks share."""
    return (cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()) // sharers


def _cupy() -> ModuleType:
    if "cupy" not in sys.modules and find_spec("cupy"):  # it makes its cache as it is imported
        os.environ["CUPY_CACHE_DIR"] = str(cache_directory("CUPY_CACHE_DIR", "~/.cupy/kernel_cache"))
    try:
        import cupy
    except Exception as error:  # a library that does not load shows as any of several types
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendUnavailable("CuPy is not installed; install gpumva's cuda12 or cuda13 extra") from error
        cause = " ".join(str(error.__cause__ or error).split())[:600]
        raise BackendUnavailable(
            f"CuPy is installed, but importing it fails ({cause}); check that its CUDA version suits the driver, and "
            "that CUPY_CACHE_DIR can be written"
        ) from error
    return cupy


class CudaLauncher(Launcher):
    """One worker per thread block, on CuPy's current device; or, for a `local_rank`, on the devices in turn."""

    lanes = 1
    planes_in_passes = True
    # An estimate, never timed: a quarter of the 2 s that a display's watchdog allows, at 50 ns for a sample and step.
    longest_launch = 1e7

    def __init__(self, local_rank: int | None = None) -> None:
        cupy = _cupy()
        try:
            # CuPy imports without a driver; the first query is what fails.
            if local_rank is not None:
                cupy.cuda.Device(local_rank % cupy.cuda.runtime.getDeviceCount()).use()
            properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        except RuntimeError as error:
            raise BackendUnavailable(f"CuPy finds no CUDA device ({error})") from error
        self.xp = cupy
        self._processors, self._shared_by_all = (
            properties["multiProcessorCount"],
            properties["sharedMemPerMultiprocessor"],
        )
        self.most_workers = _BLOCKS_PER_PROCESSOR * self._processors
        # Outside a run, which has a budget. Free memory would make the order of summation vary.
        self.memory = properties["totalGlobalMem"] // 4
        self.shared_memory = properties["sharedMemPerBlockOptin"]
        # The partitions of one card differ only in their UUID.
        self.device = tuple(properties.get(name) for name in ("uuid", "pciDomainID", "pciBusID", "pciDeviceID"))
        self._module = cupy.RawModule(code=program(), options=OPTIONS)
        try:
            self._module.compile()
            unit = cupy.ones((2, 2), np.float32)
            cupy.fft.rfft(unit @ unit)  # CuPy loads cuBLAS and cuFFT only when they are first used
        except Exception as error:  # a missing or outdated library shows as any of several types
            raise BackendUnavailable(f"CuPy cannot compile or run the kernels ({error})") from error
        self.description = properties["name"].decode()
        self.has_graphs = os.environ.get("GPUMVA_GRAPHS") != "0"

    def at_once(self, work_size: int) -> int:
        if not 0 < 4 * work_size <= self.shared_memory:
            return self.most_workers
        return min(self.most_workers, self._processors * max(1, self._shared_by_all // (4 * work_size + _RESERVED)))

    def properties(self) -> dict[str, Any]:
        runtime = self.xp.cuda.runtime
        stated = runtime.getDeviceProperties(runtime.getDevice())
        versions = {
            "cupy": self.xp.__version__,
            "cuda": runtime.runtimeGetVersion(),
            "driver": runtime.driverGetVersion(),
        }
        return super().properties() | versions | {name: value for name, value in stated.items() if type(value) is int}

    def _capture(self, name: str, work: Callable[[], object], memory: float) -> Graph | None:
        """Its arrays come from a pool of their own, or other work would reuse their memory between the replays."""
        cuda, blocks = self.xp.cuda, list[Any]()

        def allocate(size: int) -> Any:
            """A pool that runs short frees its idle blocks, which the graph still uses. So they are held here."""
            if size + sum(block.size for block in blocks) > memory:
                raise MemoryError("its arrays are too large")
            blocks.append(cuda.Memory(size))
            return cuda.MemoryPointer(blocks[-1], 0)

        pool, stream = cuda.MemoryPool(allocate), cuda.Stream(non_blocking=True)
        try:
            with stream, cuda.using_allocator(pool.malloc):
                stream.begin_capture()
                try:
                    work()
                finally:
                    graph = stream.end_capture()
        except (MemoryError, RuntimeError) as error:
            log.debug("%s is launched call by call: %s", name, error)
            return None
        plans = [node.plan for _, node in self.xp.fft.config.get_plan_cache()]  # which their cache may drop
        return Graph(graph.launch, sum(block.size for block in blocks), [pool, blocks, plans])

    def _mark(self) -> Any:
        event = self.xp.cuda.Event()
        event.record()
        return event

    def _seconds(self, start: Any, end: Any) -> float:
        end.synchronize()
        return self.xp.cuda.get_elapsed_time(start, end) / 1000

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return self.xp.zeros(shape, np.float32)

    def _run(self, name: str, workers: int, width: int, shared_bytes: int, arguments: list[Any]) -> None:
        kernel = self._module.get_function(name)
        if shared_bytes > SHARED_WITHOUT_ASKING:
            kernel.max_dynamic_shared_size_bytes = shared_bytes
        kernel((workers,), (min(_BLOCK, _WARP * -(-width // _WARP)),), tuple(arguments), shared_mem=shared_bytes)
