"""Which reader a model file needs; and the readers of bare arrays: .npy, raw floats and Fortran records."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from gpumva.errors import InputError
from gpumva.io.models import containers, tables, traces
from gpumva.io.models.stored import MOST_CELLS, ModelOptions, Stored, check_cells, real_grid
from gpumva.io.text import MOST_TABLE_BYTES, file_size

_TRACES, _TEXT = (".sgy", ".segy", ".seg", ".su"), (".txt", ".csv", ".tsv", ".asc", ".tab", ".xyz")


def _npy(path: Path) -> Stored:
    try:
        mapped = np.lib.format.open_memmap(path, "r")
    except Exception as error:  # its header is parsed as Python, which can fail in many ways
        raise InputError(f"{path}: truncated, or not a .npy array ({error}); save it with numpy.save") from error
    return Stored(real_grid(path, mapped), "a NumPy array")


def _records(content: np.ndarray) -> list[np.ndarray] | None:
    """If the bytes are Fortran's sequential records, each between two counts of its length."""
    for order, width in (("<", 4), (">", 4), ("<", 8), (">", 8)):
        at, records = 0, []
        while at + 2 * width < len(content):
            mark = content[at : at + width]
            end = at + width + int(mark.view(f"{order}u{width}")[0])
            if end == at + width or not np.array_equal(content[end : end + width], mark):
                break
            records.append(content[at + width : end])
            at = end + width
        if at == len(content):
            return records
    return None


def _floats(path: Path, content: np.ndarray, cells: int | None, form: str) -> Stored:
    """Of the precisions and byte orders that fit, the one that gives sensible numbers."""
    width = len(content) // cells if cells else 4
    if width not in (4, 8) or len(content) % width or (cells and len(content) != width * cells):
        raise InputError(
            f"{path}: {len(content)} bytes of {form} are not the 4- or 8-byte floats of a grid; check "
            "model.shape = [nz, nx]"
        )
    with np.errstate(invalid="ignore"):
        readings = {order: content.view(f"{order}f{width}").astype(float) for order in "<>"}
        order = max(readings, key=lambda each: np.count_nonzero((readings[each] > 0.01) & (readings[each] < 5e4)))
    return Stored(readings[order], f"{form}, in {'big' if order == '>' else 'little'}-endian {width}-byte floats")


def _raw(path: Path, shape: tuple[int, int] | None) -> Stored:
    """A first record of two whole numbers is the shape, with the fastest axis first."""
    content, cells = np.fromfile(path, np.uint8), shape and shape[0] * shape[1]
    records = None if cells and len(content) in (4 * cells, 8 * cells) else _records(content)
    if not records:
        return _floats(path, content, cells, "raw values")
    sizes = None
    if len(records) > 1 and len(records[0]) == 8:
        sizes = min((records[0].view(f"{order}u4").tolist() for order in "<>"), key=max)
        records, cells = records[1:], sizes[0] * sizes[1]
    if len({len(record) for record in records}) > 1:
        lengths = [len(record) for record in records[:6]]
        raise InputError(f"{path}: its Fortran records differ in length ({lengths} bytes); write the model alone")
    stored = _floats(path, np.concatenate(records), cells, "Fortran records")
    if sizes:
        shape = shape or (sizes[0], sizes[1])
    fastest = sizes[0] if sizes else len(stored.values) // len(records)
    if not shape or fastest not in shape or shape[0] == shape[1] or len(stored.values) != shape[0] * shape[1]:
        return stored if not sizes else Stored(stored.values.reshape(-1, fastest), stored.form)
    return Stored(stored.values.reshape(-1, fastest), stored.form, "xz" if fastest == shape[0] else "zx")


def _container(path: Path, start: bytes) -> tuple[str, Callable[..., Stored]] | None:
    suffix, is_matlab = path.suffix.lower(), start.startswith(b"MATLAB")
    if h5py.is_hdf5(path):
        return "HDF5", partial(containers.hdf5, path, is_matlab)
    if is_matlab or suffix == ".mat":
        return "a MATLAB file", partial(containers.matlab, path)
    if re.match(b"CDF[\x01\x02\x05]", start):
        return "NetCDF-3 of version 1 or 2", partial(containers.netcdf3, path)
    if start.startswith(b"PK\x03\x04") or suffix == ".npz":
        return "a NumPy archive", partial(containers.npz, path)
    return ("HDF5", partial(containers.hdf5, path, False)) if suffix in (".h5", ".hdf5", ".nc") else None


def read_stored(path: Path, options: ModelOptions, wanted: tuple[str, ...], dataset: str | None) -> Stored:
    """Where it holds several quantities, the `dataset` or else the first that is `wanted`."""
    size, suffix = file_size(path, "the model", 8 * MOST_CELLS + 2**30), path.suffix.lower()
    with path.open("rb") as stream:
        start = stream.read(4096)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return _npy(path)
    if container := _container(path, start):
        try:
            return container[1](wanted, dataset)
        except InputError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(f"{path}: truncated, or not {container[0]} ({error}); copy it again") from error
    if suffix in _TRACES:
        return traces.segy(path, options.format)
    if suffix == ".rsf":
        return traces.rsf(path)
    if start.startswith(b"\x1f\x8b\x08"):
        raise InputError(f"{path}: this file is compressed with gzip; unpack it")
    if suffix in _TEXT or (size <= MOST_TABLE_BYTES and not re.search(rb"[\x00-\x08\x80-\xff]", start)):
        return tables.text(path, wanted, dataset)
    check_cells(path, options.shape or (max(1, size // 8),))
    return _raw(path, options.shape)
