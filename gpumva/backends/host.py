"""The kernels built by the host's C++ compiler, and run on a pool of threads."""

import ctypes
import hashlib
import math
import os
import shlex
import shutil
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.backends.base import BackendUnavailable
from gpumva.backends.kernel_cache import own_cache
from gpumva.backends.launcher import Launcher
from gpumva.backends.sources import ON_DEMAND, Constants, entry_points, files, inlined, with_constants
from gpumva.errors import InputError
from gpumva.runtime.logs import logger

log = logger(__name__)

# No -ffast-math: `rotation` in kernels/wave.h rounds by adding and subtracting a constant.
_FLAGS = ["-std=c++17", "-O2", "-ffp-contract=fast", "-fno-strict-aliasing", "-fno-math-errno"]
_FLAGS += ["-fPIC", "-fvisibility=hidden"]
_ALIGNMENT = 64
# One pass over memory each. The calling thread works in these alone, since it takes no signal while it is in a kernel.
_BRIEF = ("integrate_paths", "spread_paths", "read_rows")


def default_threads(neighbours: int = 1) -> int:
    """GPUMVA_THREADS, or else this process's part of the cores, on a machine with that many ranks."""
    stated = os.environ.get("GPUMVA_THREADS")
    if stated is None:
        cores = os.cpu_count() or 1
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
        return max(1, min(allowed, cores // neighbours))
    if not stated.isdecimal() or int(stated) < 1:
        raise InputError(f"GPUMVA_THREADS is {stated!r}; set it to a positive whole number, or unset it")
    return int(stated)


def _compiler() -> list[str]:
    if named := shlex.split(os.environ.get("CXX", "")):
        if shutil.which(named[0]) is None:
            raise BackendUnavailable(f"CXX names {named[0]}, which was not found")
        return named
    for name in ("c++", "g++", "clang++"):
        if shutil.which(name):
            return [name]
    raise BackendUnavailable("no C++ compiler was found; install g++ or clang++, or name one in CXX")


def _native(compiler: list[str]) -> tuple[list[str], str]:
    """The flags for this CPU, and the macros they define: compiler version and CPU features in one text."""
    for flags in (["-march=native"], ["-mcpu=native"], []):
        probe = [*compiler, *flags, "-x", "c++", "-dM", "-E", "-"]
        done = subprocess.run(probe, input="", capture_output=True, text=True, check=False)
        if done.returncode == 0:
            return flags, "\n".join(sorted(done.stdout.splitlines()))
    raise BackendUnavailable(f"{compiler[0]} does not work as a C++ compiler: {done.stderr.strip()[:300]}")


def _compile(command: list[str], source: str, target: Path) -> None:
    log.info("compiling the kernels for this CPU (once)")
    # Built aside and renamed, so that a concurrent or killed process never leaves half a library.
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        built = Path(folder) / target.name
        command = [*command, "-shared", "-x", "c++", "-", "-o", str(built)]
        done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
        if done.returncode:
            raise BackendUnavailable(f"{command[0]} could not build the kernels: {done.stderr.strip()[:1500]}")
        built.replace(target)


def _load(source: str) -> ctypes.CDLL:
    compiler = _compiler()
    native, features = _native(compiler)
    command = [*compiler, *native, *_FLAGS]
    key = hashlib.sha256("\0".join([source, features, *command]).encode()).hexdigest()[:24]
    library = own_cache() / f"kernels-{key}.so"
    try:
        if not library.exists():
            library.parent.mkdir(parents=True, exist_ok=True)
            _compile(command, source, library)
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise BackendUnavailable(
            f"the kernel cache {library.parent} is unusable ({error}); empty it, or name another in GPUMVA_CACHE"
        ) from error


class HostLauncher(Launcher):
    """One worker per thread."""

    xp = np

    def __init__(self, threads: int) -> None:
        self._library = _load(inlined(*(name for name in files() if name not in ON_DEMAND)))
        self._on_demand: dict[tuple[str, Constants], ctypes.CDLL] = {}
        self._building = threading.Lock()
        self.most_workers, self.memory = threads, math.inf
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="gpumva")
        self.lanes = self._library.lane_count()
        self.description = f"compiled kernels, {threads} thread{'s' if threads > 1 else ''}, {self.lanes} lanes"

    def zeros(self, shape: tuple[int, ...]) -> np.ndarray:
        size = math.prod(shape)
        spare = np.zeros(size + _ALIGNMENT // 4, np.float32)
        skip = -spare.ctypes.data % _ALIGNMENT // 4
        return spare[skip : skip + size].reshape(shape)

    empty = zeros  # since it too must be aligned

    def _library_of(self, name: str) -> ctypes.CDLL:
        if (file := entry_points()[name].file) not in ON_DEMAND:
            return self._library
        with self._building:
            if (file, self.constants) not in self._on_demand:
                self._on_demand[file, self.constants] = _load(with_constants(inlined(file), self.constants))
        return self._on_demand[file, self.constants]

    def _run(self, name: str, workers: int, width: int, work_size: int, arguments: list[Any]) -> None:
        library = self._library_of(name)
        kernel = getattr(library, name)
        kernel.restype = None

        def work(index: int) -> None:
            # Converted here so that each thread keeps the arrays alive, even if the caller is interrupted.
            library.become_worker(index, workers)
            kernel(*map(_to_c, arguments))

        caller_works = name in _BRIEF
        futures = [self._pool.submit(work, index) for index in range(1 if caller_works else 0, workers)]
        if caller_works:
            work(0)
        wait(futures)
        for future in futures:
            future.result()


def _to_c(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_int(int(value)) if isinstance(value, np.int32) else ctypes.c_float(float(value))
