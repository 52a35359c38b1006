"""Keeps a second run out of an output directory, on one machine or across the nodes of a cluster.

The lock is on a file, since NFS and Lustre lock no directory. They may also be mounted so that locks hold within
a node only. So the owner writes its name into that file, with a count that rises for as long as it lives.
"""

import fcntl
import itertools
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpumva.core.logs import logger
from gpumva.errors import InputError

log = logger(__name__)

LOCK = ".lock"
_BEAT = 3.0  # seconds from one count to the next
_BEATS = 7  # that may be missed before the owner is taken for dead


def _words(path: Path) -> list[str]:
    """The owner's node, its token and its count. The file is opened anew, which makes NFS ask its server."""
    try:
        return path.read_text(errors="replace").split()
    except FileNotFoundError:
        return []


def _in_use(directory: Path) -> InputError:
    node = "".join(f" on {name}" for name in _words(directory / LOCK)[:1])
    return InputError(f"{directory} is in use by another run{node}; wait, or change output.directory")


def _is_alive(path: Path) -> bool:
    """It watches the count, and so needs no agreement between the nodes' clocks."""
    first = _words(path)
    log.info("waiting up to %.0f s to see whether the run that locked %s is alive", _BEAT * _BEATS, path.parent)
    for _ in range(_BEATS):
        time.sleep(_BEAT)
        if _words(path) != first:
            return path.exists()
    return False


def _acquire(path: Path) -> int:
    """The descriptor of the lock file."""
    while True:
        try:
            descriptor, is_new = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        except FileExistsError:
            descriptor, is_new = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_free = is_new or _words(path)[:1] == [socket.gethostname()]
        except BlockingIOError:
            os.close(descriptor)
            raise _in_use(path.parent) from None
        except OSError:  # the file system has no locks
            is_free = is_new
        if not is_free and _is_alive(path):
            os.close(descriptor)
            raise _in_use(path.parent)
        with suppress(FileNotFoundError):  # its owner has removed it meanwhile
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
        os.close(descriptor)


@contextmanager
def locked(directory: Path) -> Iterator[Callable[[], None]]:
    """Create the directory and keep other runs out of it. Yields a function that raises if one has got in."""
    path, name, ended = directory / LOCK, [socket.gethostname(), uuid.uuid4().hex], threading.Event()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path)
    except OSError as error:
        raise InputError(f"{directory}: cannot write here ({error.strerror}); change output.directory") from error

    def is_lost() -> bool:
        return _words(path)[:2] not in (name, [])

    def sign(count: int) -> None:
        with suppress(OSError):  # a full disk shows when the run itself writes
            os.pwrite(descriptor, f"{' '.join(name)} {count}".ljust(127).encode() + b"\n", 0)
            os.fsync(descriptor)

    def beat() -> None:
        counts = itertools.count(1)
        while not ended.wait(_BEAT) and not is_lost():
            sign(next(counts))

    def confirm() -> None:
        if is_lost():
            raise _in_use(directory)

    sign(0)
    (thread := threading.Thread(target=beat, name="gpumva lock", daemon=True)).start()
    try:
        yield confirm
    finally:
        ended.set()
        thread.join()
        with suppress(OSError):
            if not is_lost():
                path.unlink()
        os.close(descriptor)
