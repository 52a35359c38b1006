"""Writing files so that each is either whole or as it was, and so that old and new ones never stand together."""

import errno
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_failure(path: Path, error: OSError) -> OSError:
    """The libraries' own messages name neither the file nor, always, the cause."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    return OSError(error.errno or errno.EIO, f"cannot write {path} ({cause}); is the disk full?")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, which replaces `path` if the block succeeds.

    The name is fixed, so what a killed process leaves behind is reused, not piled up.
    """
    partial = path.with_name(f".partial.{path.name}")
    try:
        partial.unlink(missing_ok=True)  # it may be a link to another file
        yield partial
        _flush(partial)
        partial.replace(path)
        _flush(path.parent)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def replacing_together(directory: Path, names: Sequence[str], aside: Path | None = None) -> Iterator[Path]:
    """Yields a folder in which to write the first of the `names` and any others. They then replace all of that name.

    The old files are deleted, or moved to the folder `aside`, only if the block succeeds. They go from the last name
    to the first, and the new ones come from the first to the last. So at every moment the directory holds old files or
    new ones, never both, and the first file is deleted only by the step that puts the new one there.
    """
    staging = directory / ".partial.outputs"
    shutil.rmtree(staging, ignore_errors=True)  # what a killed process left
    try:
        staging.mkdir()
        yield staging
        if aside:
            aside.mkdir()
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    for name in reversed(names):
        if aside and os.path.lexists(directory / name):
            (directory / name).rename(aside / name)
        elif name != names[0]:
            (directory / name).unlink(missing_ok=True)
    for name in names:
        if (staging / name).exists():
            (staging / name).replace(directory / name)
    staging.rmdir()
    _flush(directory)
