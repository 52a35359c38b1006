"""Which reader a model file needs; and the readers of bare arrays: .npy, raw floats and Fortran records."""

import codecs
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from gpumva.errors import InputError
from gpumva.io.models import cards, containers, tables, traces
from gpumva.io.models.stored import P_WAVES, Query, Stored, StoredAxis, check_grid
from gpumva.io.text import MOST_TABLE_BYTES, MissingColumns, file_size, read_text
from gpumva.io.wells import is_las, sonic_profile

_TRACES, _TEXT = (".sgy", ".segy", ".seg", ".su"), (".txt", ".csv", ".tsv", ".asc", ".tab", ".xyz", ".las", ".par")
_PER_CHARACTER = 30  # bytes that the reading of text takes
_HEAD = 100_000  # characters, within which text shows its format
# Text that is no table, by the start of a line.
_UNREAD = {"GOCAD": r"GOCAD \w+", "ZMAP": r"@.*, *GRID *,", "Surfer": r"DSAA\b", "ESRI grid": r"(?i:ncols) +\d"}


def _npy(query: Query) -> Stored:
    try:
        mapped = np.lib.format.open_memmap(query.path, "r")
    except Exception as error:  # its header is parsed as Python, which can fail in many ways
        raise InputError(f"truncated, or not a .npy array ({error}); save it with numpy.save") from error
    check_grid(mapped.shape, mapped.dtype, query.site)
    with np.errstate(invalid="ignore"):
        return Stored(np.atleast_1d(np.array(mapped, float).squeeze()), "a NumPy array")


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


def _floats(content: np.ndarray, cells: int | None, form: str) -> Stored:
    """Of the precisions and byte orders that fit, the one that gives sensible numbers."""
    width = len(content) // cells if cells else 4
    if width not in (4, 8) or len(content) % width or (cells and len(content) != width * cells):
        raise InputError(
            f"{len(content)} bytes of {form} are not the 4- or 8-byte floats of a grid; check "
            "model.shape = [nz, nx], or [nz, ny, nx]"
        )
    with np.errstate(invalid="ignore"):
        readings = {order: content.view(f"{order}f{width}") for order in "<>"}
        order = max(readings, key=lambda each: np.count_nonzero((readings[each] > 0.01) & (readings[each] < 5e4)))
        values = readings[order].astype(float)
    return Stored(values, f"{form}, in {'big' if order == '>' else 'little'}-endian {width}-byte floats")


def _raw(query: Query, size: int) -> Stored:
    """A first record of two or three whole numbers is the shape, with the fastest axis first."""
    if shape := query.options.shape:
        query.site.check_cells(shape)
    query.site.check_cells((max(1, size // (8 if shape else 4)),))
    content, cells = np.fromfile(query.path, np.uint8), math.prod(shape) if shape else None
    records = None if cells and len(content) in (4 * cells, 8 * cells) else _records(content)
    if not records:
        return _floats(content, cells, "raw values")
    sizes = None
    if len(records) > 1 and len(records[0]) in (8, 12):
        sizes = min((records[0].view(f"{order}u4").tolist() for order in "<>"), key=max)
        records, cells = records[1:], math.prod(sizes)
    if len({len(record) for record in records}) > 1:
        lengths = [len(record) for record in records[:6]]
        raise InputError(f"its Fortran records differ in length ({lengths} bytes); write the model alone")
    stored = _floats(np.concatenate(records), cells, "Fortran records")
    if sizes:
        is_section = len(sizes) == 2 and sizes[0] != sizes[1] and not shape
        return Stored(stored.values.reshape(sizes[::-1]), stored.form, "xz" if is_section else "", by_custom=True)
    if shape and len(shape) == 2 and shape[0] != shape[1] and len(records) in shape:  # a record for each row or column
        return Stored(stored.values.reshape(len(records), -1), stored.form)
    return stored


def _container(path: Path, start: bytes) -> tuple[str, Callable[[Query], Stored]] | None:
    suffix, is_matlab = path.suffix.lower(), start.startswith(b"MATLAB")
    if h5py.is_hdf5(path):
        return "HDF5", partial(containers.hdf5, is_matlab=is_matlab)
    if is_matlab or suffix == ".mat":
        return "a MATLAB file", containers.matlab
    if re.match(b"CDF[\x01\x02\x05]", start):
        return "NetCDF-3 of version 1 or 2", containers.netcdf3
    if start.startswith(b"PK\x03\x04") or suffix == ".npz":
        return "a NumPy archive", containers.npz
    return ("HDF5", containers.hdf5) if suffix in (".h5", ".hdf5", ".nc") else None


def _is_text(path: Path, start: bytes) -> bool:
    """Floats have bytes that are control characters, and about half of theirs are not ASCII."""
    if path.suffix.lower() in _TEXT:
        return True
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        start = start[4:].replace(b"\0", b"")
    return not re.search(rb"[\x00-\x08]", start) and len(re.findall(rb"[\x80-\xff]", start)) <= len(start) / 5


def _sonic_log(query: Query) -> Stored:
    options = query.options
    if query.wanted != P_WAVES:
        raise InputError(f"it is a LAS file, which serves only for the P velocity; give {query.wanted[0]} as a table")
    if options.dataset or options.units not in (None, "m/s") or options.length_units not in (None, "m"):
        raise InputError("a LAS file names its curves and their units; remove model.dataset, units and length_units")
    depths, velocities, reading = sonic_profile(query.path)
    form = reading.partition("read as ")[2] or reading
    return Stored(velocities, form, down=StoredAxis(depths, "m", "depth"), velocity_unit="m/s", is_table=True)


def _text(query: Query, size: int) -> Stored:
    """Only what has no format of its own is read as a table."""
    query.site.check_memory("its text", _PER_CHARACTER * size, "save the model as NetCDF or .npy")
    head = read_text(query.path, "the model", MOST_TABLE_BYTES)[:_HEAD]
    if reader := cards.reader_of(head):
        return reader(query)
    for name, start in _UNREAD.items():
        if re.search(f"(?m)^{start}", head):
            raise InputError(f"it is in the {name} format, which is not read; export it as SEG-Y, NetCDF or a table")
    with suppress(MissingColumns):
        return tables.named_columns(query)
    return tables.matrix(query.path)


def read_stored(query: Query) -> Stored:
    """What the file states, by the reader that its contents or its suffix call for."""
    path = query.path
    size, suffix = file_size(path, "the model"), path.suffix.lower()
    if not size:
        raise InputError("the file is empty; save or copy it again")
    with path.open("rb") as stream:
        start = stream.read(4096)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return _npy(query)
    if container := _container(path, start):
        try:
            return container[1](query)
        except InputError:
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(f"truncated, or not {container[0]} ({error}); copy it again") from error
    if suffix in _TRACES:
        return traces.segy(query)
    if suffix == ".rsf":
        return traces.rsf(query)
    if start.startswith(b"\x1f\x8b\x08"):
        raise InputError("this file is compressed with gzip; unpack it")
    if _is_text(path, start):
        return _sonic_log(query) if is_las(path) else _text(query, size)
    return _raw(query, size)
