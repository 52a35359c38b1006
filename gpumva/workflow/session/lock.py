"""Keeps a second run out of an output directory, on one machine or across the nodes of a cluster.

NFS and Lustre may be mounted so that the system's locks hold within a node only. So this one is a lease: a file that
its owner touches for as long as it lives. It needs no agreement between the nodes' clocks.
"""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from gpumva.errors import InputError
from gpumva.io.atomic import write_failure
from gpumva.runtime.logs import logger

if TYPE_CHECKING:
    from filelock import SoftFileLease

log = logger(__name__)

LOCK = ".lock"
_BEAT = 1.0  # seconds from one touch to the next
_LEASE = 21.0  # seconds with no touch, after which the owner is taken for dead. filelock wants one value in all runs


def _in_use(lease: "SoftFileLease") -> InputError:
    node = f" on {owner.hostname.partition('?')[0]}" if (owner := lease.owner) else ""  # after "?" comes its container
    directory = Path(lease.lock_file).parent
    return InputError(f"{directory} is in use by another run{node}; wait, or change output.directory")


def _touched(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None


def _acquire(lease: "SoftFileLease", path: Path) -> None:
    """Waits for the lease of another run to end, but only until that run shows that it is alive."""
    with suppress(TimeoutError):
        lease.acquire(blocking=False)
        return
    log.info("waiting up to %.0f s to see whether the run that locked %s is alive", _LEASE, path.parent)
    first = _touched(path)
    lease.acquire(timeout=2 * _LEASE, cancel_check=lambda: _touched(path) not in (first, None))


@contextmanager
def locked(directory: Path) -> Iterator[Callable[[], None]]:
    """Create the directory and keep other runs out of it. Yields a function that raises if one has got in."""
    from filelock import SoftFileLease, Timeout  # slow to import

    lease = SoftFileLease(directory / LOCK, lease_duration=_LEASE, heartbeat_interval=_BEAT)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        _acquire(lease, directory / LOCK)
    except Timeout:
        raise _in_use(lease) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # which is no fault of the input
            raise write_failure(directory / LOCK, error) from error
        raise InputError(f"{directory}: cannot write here ({error.strerror}); change output.directory") from error

    def confirm() -> None:
        if (owner := lease.owner) and owner.token != lease.token:
            raise _in_use(lease)

    try:
        yield confirm
    finally:
        with suppress(OSError):  # the next run takes over a lock that is left
            lease.release()
