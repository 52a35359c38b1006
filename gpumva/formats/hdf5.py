"""The attributes that say what one of gpumva's HDF5 files is."""

import h5py

from gpumva._version import __version__
from gpumva.errors import InputError


def stamp(file: h5py.File, kind: str, version: int) -> None:
    file.attrs.update(format=f"gpumva {kind}", format_version=version, gpumva_version=__version__)


def check_stamp(file: h5py.File, kind: str, newest: int) -> None:
    if file.attrs.get("format") != f"gpumva {kind}":
        raise InputError(f"{file.filename}: this is not a gpumva {kind}; check the path")
    if file.attrs["format_version"] > newest:
        raise InputError(
            f"{file.filename}: gpumva {file.attrs['gpumva_version']} wrote it in format "
            f"{file.attrs['format_version']}, and this release reads up to {newest}; upgrade gpumva"
        )
