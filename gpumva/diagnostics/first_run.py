"""The check of every kernel that comes before the first run on a GPU."""

from contextlib import suppress
from functools import cache

from gpumva.backends import Backend
from gpumva.backends.base import BackendUnavailable
from gpumva.backends.kernel_cache import own_cache
from gpumva.diagnostics.selftest import comparisons
from gpumva.runtime.logs import logger

log = logger(__name__)

_NAMED = 3  # of the checks that failed


@cache
def verify(backend: Backend, fingerprint: str) -> None:
    """Compares each kernel with NumPy, unless that has passed before with this `fingerprint`. A failure is not kept."""
    passed = own_cache() / f"verified-{fingerprint}"
    if passed.exists():
        return
    log.info("compiling the kernels for %s, and comparing each with NumPy (once)", backend.description)
    if failed := [check for check in comparisons(backend) if not check.passed]:
        causes = "; ".join(f"{check.name}, {check.outcome}" for check in failed[:_NAMED])
        raise BackendUnavailable(
            f"{len(failed)} checks of the kernels fail on {backend.description} ({causes}). `gpumva selftest --backend "
            "cuda` lists them all; try another driver or CuPy, or use --backend cpu"
        )
    with suppress(OSError):  # then the next run checks again
        passed.parent.mkdir(parents=True, exist_ok=True)
        passed.touch()
