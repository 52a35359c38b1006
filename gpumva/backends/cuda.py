"""The kernels compiled by NVRTC and launched through CuPy."""

from typing import Any

import numpy as np

from gpumva.axes import Array
from gpumva.backends.base import BackendUnavailable
from gpumva.backends.launcher import Launcher
from gpumva.backends.sources import program

OPTIONS = ("--std=c++17",)
_BLOCK = 128
_BLOCKS_PER_PROCESSOR = 4
_SHARED_WITHOUT_ASKING = 48 * 1024


class CudaLauncher(Launcher):
    """One worker per thread block, on CuPy's current device."""

    lanes = 1

    def __init__(self) -> None:
        try:
            import cupy
        except ImportError as error:
            raise BackendUnavailable("CuPy is not installed; install gpumva's cuda12 or cuda13 extra") from error
        try:
            # CuPy imports without a driver; the first query is what fails.
            properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        except RuntimeError as error:
            raise BackendUnavailable(f"CuPy finds no CUDA device ({error})") from error
        self.xp = cupy
        self._blocks = _BLOCKS_PER_PROCESSOR * properties["multiProcessorCount"]
        self._memory = properties["totalGlobalMem"]
        self._shared = properties["sharedMemPerBlockOptin"]
        self._module = cupy.RawModule(code=program(), options=OPTIONS)
        try:
            self._module.compile()
        except Exception as error:  # a missing or outdated NVRTC shows as any of several types
            raise BackendUnavailable(f"CuPy cannot compile the kernels ({error})") from error
        self.description = properties["name"].decode()

    def workers(self, bytes_each: int = 0) -> int:
        # From the total memory, not the free: the order of summation must not depend on what else is allocated.
        return max(1, min(self._blocks, self._memory // 4 // max(bytes_each, 1)))

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return self.xp.zeros(shape, np.float32)

    def _fits_shared(self, size: int) -> bool:
        return size <= self._shared

    def _run(self, name: str, workers: int, shared_bytes: int, arguments: list[Any]) -> None:
        kernel = self._module.get_function(name)
        if shared_bytes > _SHARED_WITHOUT_ASKING:
            kernel.max_dynamic_shared_size_bytes = shared_bytes
        kernel((workers,), (_BLOCK,), tuple(arguments), shared_mem=shared_bytes)
