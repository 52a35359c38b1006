"""The kernels compiled by NVRTC and launched through CuPy."""

import hashlib
import importlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpumva._version import __version__
from gpumva.backends.base import BackendUnavailable, Graph
from gpumva.backends.kernel_cache import cache_directory
from gpumva.backends.launcher import Launcher, held_by_graph
from gpumva.backends.sources import Constants, entry_points, inlined, program, with_constants
from gpumva.runtime.logs import logger

log = logger(__name__)

OPTIONS = ("--std=c++17",)
IN_SCRATCH = "-DIN_SCRATCH"  # the option for a workspace that does not fit into shared memory
_WARP = 32  # threads
SWEEPS_PER_PROCESSOR = 4  # of a line of 1024 samples
_DRIVER = Path("/proc/driver/nvidia/version")  # CUDA itself tells only which of its versions the driver supports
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
    is_gpu = True
    # An estimate, never timed: a quarter of the 2 s that a display's watchdog allows, at 50 ns for a sample and step.
    longest_launch = 1e7
    shortest_launch = 2**23  # likewise: 0.1 ms at 2 TB/s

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
        self._processors = properties["multiProcessorCount"]
        self.most_workers = SWEEPS_PER_PROCESSOR * self._processors
        # Outside a run, which has a budget. Free memory would make the order of summation vary.
        self.memory = properties["totalGlobalMem"] // 4
        self.shared_memory = properties["sharedMemPerBlockOptin"]
        # What tells it from the other GPUs of its node. The partitions of one card differ only in their UUID.
        self.device = tuple(properties.get(name) for name in ("uuid", "pciDomainID", "pciBusID", "pciDeviceID"))
        self._modules: dict[tuple[str, bool, Constants], Any] = {}
        self._kernels: dict[tuple[str, bool, Constants], Any] = {}
        try:
            # cupy.fft takes one route in a plain call and another in a graph, and the two differ in the last bit.
            self.fft = importlib.import_module("cupyx.scipy.fft")
            self._stream = cupy.cuda.Stream(non_blocking=True)
            self._kernel("stream", 0)
            unit = cupy.ones((2, 2), np.float32)
            self.fft.rfft(unit @ unit)  # CuPy loads cuBLAS and cuFFT only when they are first used
        except Exception as error:  # a missing or outdated library shows as any of several types
            raise BackendUnavailable(f"CuPy cannot compile or run the kernels ({error})") from error
        self.description = properties["name"].decode()
        self.has_graphs = os.environ.get("GPUMVA_GRAPHS") != "0"

    def _kernel(self, name: str, work_size: int) -> Any:
        """Its file is compiled when it is first needed. CuPy keeps the result on disk."""
        file, on_chip = entry_points()[name].file, self.fits_on_chip(work_size)
        build = on_chip, self.constants
        if (file, *build) not in self._modules:
            options = OPTIONS if on_chip else (*OPTIONS, IN_SCRATCH)
            self._modules[file, *build] = self.xp.RawModule(
                code=with_constants(inlined(file), self.constants), options=options
            )
        if (name, *build) not in self._kernels:
            kernel = self._kernels[name, *build] = self._modules[file, *build].get_function(name)
            if on_chip and work_size:
                kernel.max_dynamic_shared_size_bytes = self.shared_memory
        return self._kernels[name, *build]

    def _block(self, name: str, width: int, work_size: int) -> tuple[int, int]:
        """Its threads, and its bytes of shared memory."""
        threads = min(entry_points()[name].threads, _WARP * -(-width // _WARP))
        return threads, 4 * work_size if self.fits_on_chip(work_size) else 0

    def at_once(self, name: str, width: int, work_size: int = 0) -> int:
        function, block = self._kernel(name, work_size).kernel.ptr, self._block(name, width, work_size)
        blocks = self.xp.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(function, *block)
        return self._processors * max(1, blocks)

    @contextmanager
    def own_stream(self) -> Iterator[None]:
        """Within this it works on the stream that it records from. Graphs and plain calls then share FFT plans."""
        self.xp.cuda.get_current_stream().synchronize()
        with self._stream:
            yield
        self._stream.synchronize()

    @cached_property
    def fingerprint(self) -> str:
        """It changes with whatever could make a kernel go wrong: the card, the driver, the libraries or the source."""
        driver = _DRIVER.read_text() if _DRIVER.exists() else ""
        parts = self.device, self.description, driver, self._versions(), __version__, OPTIONS, program()
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]

    def _versions(self) -> dict[str, Any]:
        cuda = self.xp.cuda
        versions = {"cuda": cuda.runtime.runtimeGetVersion(), "driver": cuda.runtime.driverGetVersion()}
        return versions | {"cupy": self.xp.__version__, "nvrtc": ".".join(map(str, cuda.nvrtc.getVersion()))}

    def properties(self) -> dict[str, Any]:
        runtime = self.xp.cuda.runtime
        stated = runtime.getDeviceProperties(runtime.getDevice())
        numbers = {name: value for name, value in stated.items() if type(value) is int}
        return super().properties() | self._versions() | numbers

    @property
    def records(self) -> bool:
        """Whether `record` can work, which it cannot while it is recording already."""
        return self.has_graphs and held_by_graph.get() is None

    def record(self, name: str, work: Callable[[], object], memory: float) -> Graph | None:
        """The launches of `work`, which do not run yet. None if that fails, or needs more than `memory` bytes.

        Its arrays come from a pool of their own, or other work would reuse their memory between the replays.
        """
        cuda, blocks, tables = self.xp.cuda, list[Any](), list[Any]()

        def allocate(size: int) -> Any:
            """A pool that runs short frees its idle blocks, which the graph still uses. So they are held here."""
            if size + sum(block.size for block in blocks) > memory:
                raise MemoryError("its arrays are too large")
            blocks.append(cuda.Memory(size))
            return cuda.MemoryPointer(blocks[-1], 0)

        pool, stream = cuda.MemoryPool(allocate), self._stream
        token = held_by_graph.set(tables)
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
        finally:
            held_by_graph.reset(token)
        plans = [node.plan for _, node in self.xp.fft.config.get_plan_cache()]  # which their cache may drop
        launch = partial(self._timed, f"graph of {name}", graph.launch)
        return Graph(launch, sum(block.size for block in blocks), [tables, pool, blocks, plans])

    def _mark(self) -> Any:
        event = self.xp.cuda.Event()
        event.record()
        return event

    def _seconds(self, start: Any, end: Any) -> float:
        end.synchronize()
        return self.xp.cuda.get_elapsed_time(start, end) / 1000

    def _run(self, name: str, workers: int, width: int, work_size: int, arguments: list[Any]) -> None:
        threads, shared_bytes = self._block(name, width, work_size)
        self._kernel(name, work_size)((workers,), (threads,), tuple(arguments), shared_mem=shared_bytes)
