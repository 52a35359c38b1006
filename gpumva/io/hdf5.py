"""Writing gpumva's HDF5 files, with the attributes that say what each is."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from gpumva._version import __version__
from gpumva.errors import InputError
from gpumva.io.atomic import replacing
from gpumva.runtime.provenance import note_input

_USER_BLOCK = 512  # bytes at the start of a file, which HDF5 leaves to its writer
_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # with which a file that has no user block begins


def _seal(checksum: Any) -> bytes:
    return f"sha256 {checksum.hexdigest()}\n".encode().ljust(_USER_BLOCK, b"\0")


@contextmanager
def stamped(path: Path, kind: str, version: int, sealed: bool = False) -> Iterator[h5py.File]:
    """A new file that replaces `path`. It is made in memory, since HDF5 may crash after a failed write.

    A `sealed` file begins with a checksum of all its other bytes. HDF5's own checksums leave out the text of
    attributes, and the names and types of datasets.
    """
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True, userblock_size=_USER_BLOCK if sealed else 0) as file:
        file.attrs.update(format=f"gpumva {kind}", format_version=version, gpumva_version=__version__)
        yield file
    content = image.getbuffer()
    if sealed:
        content[:_USER_BLOCK] = _seal(hashlib.sha256(content[_USER_BLOCK:]))
    with replacing(path) as partial:
        partial.write_bytes(content)


def _check_seal(path: Path) -> None:
    """Raises OSError if the file was sealed and has changed since."""
    with path.open("rb") as stream:
        block = stream.read(_USER_BLOCK)
        if not block.startswith(_SIGNATURE) and block != _seal(hashlib.file_digest(stream, "sha256")):
            raise OSError("its checksum does not match")


@contextmanager
def opened(path: str | Path, kind: str, newest: int, sealed: bool = False) -> Iterator[h5py.File]:
    """With `sealed`, it raises OSError if the file has a checksum that does not match."""
    note_input(path)
    with h5py.File(path, "r", locking=False) as file:
        if sealed and file.attrs.get("format_version", 0) <= newest:  # a later format may be sealed in another way
            _check_seal(Path(path))
        if file.attrs.get("format") != f"gpumva {kind}":
            raise InputError(f"{path}: this is not a gpumva {kind}; check the path")
        if file.attrs["format_version"] > newest:
            raise InputError(
                f"{path}: gpumva {file.attrs['gpumva_version']} wrote it in format "
                f"{file.attrs['format_version']}, and this release reads up to {newest}; upgrade gpumva"
            )
        yield file
