"""Back ends: arrays, FFTs, and the compilation and launch of kernels."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.fft

from gpumva.backends.backend import Backend
from gpumva.backends.base import BackendUnavailable
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.cuda import CudaLauncher
from gpumva.backends.host import HostLauncher, default_threads
from gpumva.backends.reference import ReferenceKernels
from gpumva.errors import InputError
from gpumva.runtime.logs import logger
from gpumva.runtime.ranks import Communicator

__all__ = ["Backend", "get_backend"]

log = logger(__name__)

NAMES = ("auto", "cuda", "cpu", "numpy")
GPU_CHECKS: list[Callable[[Backend, str], None]] = []
"""Each takes a GPU's back end and its fingerprint, and may raise `BackendUnavailable`. The layers above supply them."""


@cache
def _create(name: str, threads: int, double: bool, local_rank: int | None) -> Backend:
    if name == "cuda":
        gpu = CudaLauncher(local_rank)
        return Backend(name, gpu.description, gpu.xp, gpu.fft, CompiledKernels(gpu), threads=threads, gpu=gpu)
    if name == "cpu":
        host = HostLauncher(threads)
        return Backend(name, host.description, np, scipy.fft, CompiledKernels(host), threads=threads)
    return Backend(name, "NumPy and SciPy", np, scipy.fft, ReferenceKernels(), np.float64 if double else np.float32)


def _among(backend: Backend, communicator: Communicator) -> Backend:
    sharers = communicator.sharing(backend.gpu.device if backend.gpu else None)
    return replace(backend, communicator=communicator, sharers=sharers)


def reference_backend(real: type = np.float64) -> Backend:
    """The numpy back end, without a line in the log."""
    return _create("numpy", 1, real is np.float64, None)


def get_backend(
    name: str | Backend = "auto",
    *,
    threads: int | None = None,
    double: bool = False,
    comm: Any = None,
    verify: bool = True,
) -> Backend:
    """Choose where to compute.

    Args:
        name: "cuda", "cpu" or "numpy"; or "auto" for the first of those that works. Only "auto" falls back.
        threads: For "cpu", and for the work that "cuda" leaves to the host. By default, the cores that are available.
        double: Compute in float64, which only "numpy" can.
        comm: A communicator of mpi4py. `invert` and `migrate` then share their work among its ranks, each on
            a GPU or a part of the cores.
        verify: On a GPU, driver or CuPy that has not been seen, compare each kernel with NumPy first. "cuda" does not
            work if one differs.
    """
    if isinstance(name, Backend):
        return name if comm is None else _among(name, Communicator(comm))
    communicator = Communicator(comm)
    if name not in NAMES:
        raise InputError(f"unknown back end {name!r}; choose one of {', '.join(NAMES)}")
    if double and name not in ("auto", "numpy"):
        raise InputError(f"the {name} back end computes in float32; use the numpy back end for float64")
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}; it must be at least 1")
    reasons = []
    for candidate in ["numpy"] if double else NAMES[1:] if name == "auto" else [name]:
        try:
            local_rank = communicator.local_rank if communicator.size > 1 else None
            backend = _create(candidate, threads or default_threads(communicator.local_size), double, local_rank)
            if verify and backend.gpu:
                for check in GPU_CHECKS:
                    check(backend, backend.gpu.fingerprint)
        except BackendUnavailable as error:
            reasons.append(f"not {candidate}: {error}")
            if name != "auto":
                raise InputError(f"the {name} back end cannot run here: {error}") from error
        else:
            break
    ranks = f" on each of {communicator.size} ranks" if communicator.size > 1 else ""
    log.info("back end: %s", "; ".join([f"{backend.name} ({backend.description}){ranks}", *reasons]))
    return backend if communicator.size == 1 else _among(backend, communicator)
