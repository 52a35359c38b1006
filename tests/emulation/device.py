"""Builds CUDA source for the host with device.h, and launches it as CuPy's RawModule would."""

import ctypes
import fcntl
import hashlib
import os
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from emulation import recording
from emulation.arrays import counts, ndarray, unwrap
from gpumva.backends.sources import entry_points

PROPERTIES = {
    "name": b"emulated GPU",
    "multiProcessorCount": 2,
    "totalGlobalMem": 2**32,
    "sharedMemPerBlockOptin": 64 * 1024,
    "sharedMemPerMultiprocessor": 64 * 1024,
}
_FLAGS = ["-std=c++17", "-fno-strict-aliasing", "-fcf-protection=none", "-w", "-fPIC"]
_CHECKING = ["-O1", "-fsanitize=address", "--param=asan-stack=0"]
_COUNTING = ["-O0", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"]


def build(code, options=(), counting=False):
    """The path of the library. With `counting`, banks.cc takes the place of the address sanitizer."""
    flags, counter = (
        _FLAGS + (_COUNTING if counting else _CHECKING) + list(options),
        Path(__file__).with_name("banks.cc"),
    )
    entries = "".join(f"\nEXPORT({name})" for name in entry_points() if re.search(rf"(?m)^(KERNEL )?{name}\(", code))
    source = Path(__file__).with_name("device.h").read_text() + code + entries
    folder = Path(os.environ.get("GPUMVA_CACHE") or Path.home() / ".cache" / "gpumva")
    folder.mkdir(parents=True, exist_ok=True)
    library = (
        folder / f"emulated-{hashlib.sha256((source + counter.read_text() + str(flags)).encode()).hexdigest()[:24]}.so"
    )
    with library.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            partial = library.with_suffix(".partial")
            command = ["g++", *flags, "-c", "-x", "c++", "-", "-o", (unlinked := library.with_suffix(".o"))]
            clean = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            subprocess.run(command, input=source, text=True, check=True, env=clean)
            command = [
                "g++",
                *_FLAGS,
                "-O2",
                "-shared",
                "-Wl,-Bsymbolic",
                unlinked,
                *[counter] * counting,
                "-o",
                partial,
            ]
            subprocess.run(command, check=True, env=clean)
            unlinked.unlink()
            partial.rename(library)
    return library


def resident_blocks(_function, _threads, shared_bytes):
    return min(3, PROPERTIES["sharedMemPerMultiprocessor"] // max(shared_bytes, 1))


class RawKernel:
    def __init__(self, library, name):
        self._library, self._name, self.max_dynamic_shared_size_bytes = library, name, 48 * 1024
        self.kernel = SimpleNamespace(ptr=0)

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        assert type(blocks) is type(threads) is type(shared_mem) is int and type(args) is tuple
        assert 0 < blocks < 2**31 and 0 < threads <= entry_points()[self._name].threads, "beyond the launch bounds"
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= PROPERTIES["sharedMemPerBlockOptin"]
        assert all(isinstance(value, ndarray | np.generic) for value in args), "a host array, or a Python number"
        recording.run(self._run, (blocks, threads, shared_mem, *unwrap(args)), {})

    def _run(self, blocks, threads, shared_mem, *args):
        values = [np.array(np.uint64(value.ctypes.data) if isinstance(value, np.ndarray) else value) for value in args]
        addresses = (ctypes.c_void_p * len(args))(*(value.ctypes.data for value in values))
        counts["launches"] += 1
        counts[f"kernel {self._name}"] += 1
        counts["launches in shared memory"] += shared_mem > 0
        counts["launches in opt-in shared memory"] += shared_mem > 48 * 1024
        counts[f"scratch of {self._name}"] += not shared_mem
        if self._library.run_grid(self._library[f"enter_{self._name}"], addresses, blocks, threads, shared_mem):
            raise RuntimeError(f"{self._name}: not every thread of a block reached a barrier")


class RawModule:
    counting = False

    def __init__(self, *, code, options=()):
        self._library = ctypes.CDLL(str(build(code, options, self.counting)))

    def get_function(self, name):
        return RawKernel(self._library, name)
