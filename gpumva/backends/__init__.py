"""Back ends: arrays, FFTs, and the compilation and launch of kernels."""

import logging
from functools import cache

import numpy as np
import scipy.fft

from gpumva.backends.base import Backend, BackendUnavailable
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.cuda import CudaLauncher
from gpumva.backends.host import HostLauncher, default_threads
from gpumva.backends.reference import ReferenceKernels
from gpumva.errors import InputError

__all__ = ["Backend", "get_backend"]

log = logging.getLogger(__name__)

NAMES = ("auto", "cuda", "cpu", "numpy")


@cache
def _create(name: str, threads: int, double: bool) -> Backend:
    if name == "cuda":
        gpu = CudaLauncher()
        return Backend(name, gpu.description, gpu.xp, gpu.xp.fft, CompiledKernels(gpu))
    if name == "cpu":
        host = HostLauncher(threads)
        return Backend(name, host.description, np, scipy.fft, CompiledKernels(host))
    return Backend(name, "NumPy and SciPy", np, scipy.fft, ReferenceKernels(), np.float64 if double else np.float32)


def get_backend(name: str | Backend = "auto", *, threads: int | None = None, double: bool = False) -> Backend:
    """The back end called `name`. Only "auto" falls back: from "cuda" to "cpu" to "numpy".

    `threads` applies to "cpu". `double` asks for float64, which only "numpy" has.
    """
    if isinstance(name, Backend):
        return name
    if name not in NAMES:
        raise InputError(f"unknown back end {name!r}; choose one of {', '.join(NAMES)}")
    if double and name not in ("auto", "numpy"):
        raise InputError(f"the {name} back end computes in float32; use the numpy back end for float64")
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; it must be at least 1")
    reasons = []
    for candidate in ["numpy"] if double else NAMES[1:] if name == "auto" else [name]:
        try:
            backend = _create(candidate, threads or default_threads(), double)
        except BackendUnavailable as error:
            reasons.append(f"not {candidate}: {error}")
            if name != "auto":
                raise InputError(f"the {name} back end cannot run here: {error}") from error
        else:
            break
    log.info("back end: %s", "; ".join([f"{backend.name} ({backend.description})", *reasons]))
    return backend
