"""Writing gpumva's HDF5 files, with the attributes that say what each is."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from gpumva._version import __version__
from gpumva.errors import InputError
from gpumva.io.atomic import replacing


@contextmanager
def stamped(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    """A new file that replaces `path`. It is made in memory, since HDF5 may crash after a failed write."""
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs.update(format=f"gpumva {kind}", format_version=version, gpumva_version=__version__)
        yield file
    with replacing(path) as partial:
        partial.write_bytes(image.getbuffer())


@contextmanager
def opened(path: str | Path, kind: str, newest: int) -> Iterator[h5py.File]:
    with h5py.File(path, "r", locking=False) as file:
        if file.attrs.get("format") != f"gpumva {kind}":
            raise InputError(f"{path}: this is not a gpumva {kind}; check the path")
        if file.attrs["format_version"] > newest:
            raise InputError(
                f"{path}: gpumva {file.attrs['gpumva_version']} wrote it in format "
                f"{file.attrs['format_version']}, and this release reads up to {newest}; upgrade gpumva"
            )
        yield file


def holds_a_volume(path: Path) -> bool:
    """Whether the file is the result of a 3D run."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "y" in file and str(file.attrs.get("format")) == "gpumva result"
    except OSError:
        return False
