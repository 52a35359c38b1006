"""Gridded values as files hold them: .npy, HDF5, SEG-Y, Seismic Unix, RSF, text and raw binary."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpumva.errors import InputError
from gpumva.io.geometry import FOOT, apply_scalar
from gpumva.io.options import FIELDS
from gpumva.io.text import MOST_TABLE_BYTES, MissingColumns, Numbers, file_size, read_table, split, text_lines
from gpumva.io.traces import decode, open_traces, true_kind

MOST_CELLS = 50_000_000
_TRACES, _TEXT = (".sgy", ".segy", ".seg", ".su"), (".txt", ".csv", ".tsv", ".asc", ".tab")
_ALIASES = {"z": "depth", "tvd": "depth"} | dict.fromkeys(("v", "vp", "vs", "vel", "vint"), "velocity")
_RSF_TYPES = {"native_float": "=f4", "native_double": "=f8", "native_int": "=i4", "native_short": "=i2"}
_RSF_TYPES |= {name.replace("native", "xdr"): kind.replace("=", ">") for name, kind in _RSF_TYPES.items()}


@dataclass(frozen=True, eq=False)
class Stored:
    """What a file says. Lengths are in `length_unit`, and "" is a unit that it does not state."""

    values: np.ndarray  # (z, x) if `ordered`; flat if the file has no shape
    ordered: bool = False
    z: np.ndarray | None = None  # of each row
    x: np.ndarray | None = None  # of each column
    points: np.ndarray | None = None  # (x, 2) map coordinates of the columns, in metres
    length_unit: str = ""
    velocity_unit: str = ""
    warning: str = ""  # about z and x, if they are used
    is_table: bool = False  # known to be rows of depth and velocity
    above_datum: bool = False  # whether its rows above depth 0 are ground, as in a result


def _check_cells(path: Path, shape: tuple[int, ...]) -> None:
    if not 0 < np.prod(shape, dtype=float) <= MOST_CELLS:
        raise InputError(f"{path}: its shape {shape} is empty, or over the limit of {MOST_CELLS:,} cells; resample it")


def _grid(path: Path, values: Any) -> np.ndarray:
    """From an array that has not been read yet."""
    _check_cells(path, values.shape)
    if sum(size > 1 for size in values.shape) > 2 or len(values.shape) < 2 or values.dtype.kind not in "fiub":
        raise InputError(f"{path}: holds {values.dtype} of shape {values.shape}; save a real (z, x) array")
    with np.errstate(invalid="ignore"):
        grid = np.array(values[()], np.float64)
    return grid if grid.ndim == 2 else np.atleast_2d(grid.squeeze())


def _npy(path: Path) -> Stored:
    try:
        mapped = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, OverflowError) as error:
        raise InputError(f"{path}: truncated, or not a .npy array ({error}); save it with numpy.save") from error
    return Stored(_grid(path, mapped))


def _attribute(dataset: h5py.Dataset, name: str) -> str:
    value = dataset.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _hdf5(path: Path, names: tuple[str, ...]) -> Stored:
    """The first of `names` that it has; or its only grid, unless a single name was asked for."""
    with h5py.File(path, "r", locking=False) as file:
        grids: list[str] = []
        file.visititems(lambda name, item: grids.append(name) if getattr(item, "ndim", 0) == 2 else None)
        chosen = [name for name in names if isinstance(file.get(name), h5py.Dataset)] or grids * (len(names) != 1)
        if not chosen or (len(chosen) > 1 and chosen[0] not in names):
            raise InputError(f"{path}: its grids are {grids[:12]}; name one in model.dataset")
        dataset = file[chosen[0]]
        values, unit = _grid(path, dataset), _attribute(dataset, "units")
        scales = {each[0].name.rpartition("/")[2].lower(): each[0] for each in dataset.dims if len(each)}
        depth = next((name for name in scales if name in ("z", "depth")), None)
        if depth is None and {"t", "time"} & set(scales):
            raise InputError(
                f"{path}: {chosen[0]} is in time, and a model must be in depth; name another in model.dataset"
            )
        if depth is None or len(scales) != 2 or dataset.ndim != 2:
            return Stored(values, velocity_unit=unit)
        (across,), values = set(scales) - {depth}, values if next(iter(scales)) == depth else values.T
        if (scales[depth].shape, scales[across].shape) != ((values.shape[0],), (values.shape[1],)):
            raise InputError(f"{path}: the axes of {chosen[0]} do not match its shape; correct them")
        mapped = all(getattr(file.get(name), "shape", ()) == values.shape[1:] for name in ("map_x", "map_y"))
        points = np.stack([file["map_x"][()], file["map_y"][()]], axis=1) if mapped else None
        z, x = (np.array(scales[name], float) for name in (depth, across))
        ours = _attribute(file, "format") == "gpumva result"
        return Stored(values, True, z, x, points, _attribute(scales[depth], "units"), unit, above_datum=ours)


def _traces(path: Path) -> Stored:
    file = open_traces(path)
    _check_cells(path, (file.samples, file.count))
    kind = true_kind(file, file.probe(np.arange(file.count)))
    with np.errstate(invalid="ignore"):
        readings = {
            each: np.concatenate([decode(records[:, file.header :], each, file.order) for _, records in file.blocks()])
            for each in ({kind} if kind else {"ibm", "f4"})
        }
        # Read as IBM, an IEEE velocity is absurdly large.
        if "ibm" in readings and np.median(readings["ibm"]) > 5e4:
            readings = {"f4": np.concatenate([decode(r[:, file.header :], "f4", file.order) for _, r in file.blocks()])}
        values = readings.get("ibm", next(iter(readings.values()))).T.astype(float)
    sampling = {"d1": (181, "f4"), "d2": (189, "f4"), "f1": (185, "f4"), "f2": (193, "f4")}  # of Seismic Unix
    columns = file.columns(FIELDS | {"interval": (117, "u2"), "delay": (109, "i2")} | sampling)
    unit, points = FOOT if file.stated(3255, "i2") == 2 else 1.0, None
    for name in ("cdp", "source", "receiver")[not file.binary :]:
        found = np.stack([apply_scalar(columns[f"{name}_{axis}"], columns["scalar"]) for axis in "xy"], axis=1)
        points = unit * found if points is None and np.ptp(found, axis=0).any() else points
    rows, interval = np.arange(file.samples), float(columns["interval"][0] or file.stated(3217, "u2"))
    if ours := re.search(r"(?:FIRST DEPTH (-[\d.]+) M, )?DEPTH STEP (\d+(?:\.\d+)?) M", file.text):
        return Stored(values, True, float(ours[1] or 0) + rows * float(ours[2]), None, points, "m", above_datum=True)
    if not file.binary and columns["d1"][0] > 0:
        x = columns["f2"][0] + columns["d2"][0] * np.arange(file.count) if columns["d2"][0] > 0 else None
        return Stored(values, True, columns["f1"][0] + rows * columns["d1"][0], x, points)
    if not interval:
        return Stored(values, True, points=points)
    step = unit * (interval / 1000 if interval > 200 else interval)
    warning = (
        f"its sample interval of {interval:g} is taken as a depth step of {step:g} m; model.spacing overrides that"
    )
    return Stored(values, True, unit * columns["delay"][0] + rows * step, None, points, "m", warning=warning)


def _rsf(path: Path) -> Stored:
    with path.open("rb") as stream:
        header, marker, _ = stream.read(2**20).partition(b"\x0c\x0c\x04")
    pairs = re.findall(r"""(\w+)=(?:"([^"]*)"|'([^']*)'|(\S+))""", header.decode(errors="replace"))
    keys = {name: "".join(value) for name, *value in pairs}  # the last of each counts
    try:
        n1, n2, n3 = (int(keys.get(f"n{i}", 1)) for i in (1, 2, 3))
        kind = _RSF_TYPES[keys.get("data_format", "native_float")]
        (o1, o2), (d1, d2) = ([float(keys.get(f"{key}{i}", 0)) for i in (1, 2)] for key in "od")
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: not the RSF header of a real binary grid ({error}); write it with sfdd form=native"
        ) from error
    if min(n1, n2) < 2 or n3 != 1:
        raise InputError(f"{path}: its RSF header gives the shape ({n1}, {n2}, {n3}); a model needs n1 and n2 alone")
    _check_cells(path, (n1, n2))
    named = Path(keys.get("in", "stdin"))
    beside = (place for place in (path.parent / named, path.with_name(named.name)) if place.exists())
    binary = path if marker else next(beside, named)
    start = len(header + marker) if marker else 0
    if file_size(binary, f"the values of {path.name}") < start + n1 * n2 * int(kind[2]):
        raise InputError(f"{binary}: truncated, since it should hold {n1} x {n2} values; copy it again")
    values = _grid(path, np.fromfile(binary, kind, n1 * n2, offset=start).reshape(n2, n1))
    first, second = (o + d * np.arange(n) if d else None for o, d, n in ((o1, d1, n1), (o2, d2, n2)))
    if keys.get("label2", "").lower() in ("z", "depth"):
        return Stored(values, True, second, first, None, keys.get("unit2", ""), keys.get("unit", ""))
    unit, warning = keys.get("unit1", ""), ""
    if unit == "s":
        if 0 < d1 < 0.2:
            raise InputError(
                f'{path}: its first axis is in seconds, and a model must be in depth; set unit1="km" if it is'
            )
        unit, warning = "", f"its first axis is labelled as time, but a step of {d1:g} is taken as depth"
    return Stored(values.T, True, first, second, None, unit, keys.get("unit", ""), warning)


def _named_table(path: Path) -> Stored:
    table = read_table(path, "the model", ("depth", "velocity"), _ALIASES)
    depth, velocity = (table.names.index(name) for name in ("depth", "velocity"))
    values = np.array([[table.numbers.read(cells[i], line) for i in (depth, velocity)] for line, cells in table.rows])
    return Stored(values, length_unit=table.units[depth], velocity_unit=table.units[velocity], is_table=True)


def _is_data(line: str) -> bool:
    """Ending in a number, and with no more words than numbers: a row with one bad cell must not pass for a title."""
    cells = [cell for cell in re.split(r"""[\s,;|"]+""", line) if cell]
    numbers = [bool(re.fullmatch(r"[-+]?[\d.']*\d\.?([eEdD][-+]?\d+)?", cell)) for cell in cells]
    return any(numbers) and (all(numbers) or bool(re.search("[,;\t|]", line)) or 3 * sum(numbers) >= 2 * len(cells))


def _text(path: Path) -> Stored:
    """Lines of words before the numbers are a title, or the names of a table's columns."""
    lines = text_lines(path, "the model")
    first = next((index for index, (_, line) in enumerate(lines[:20]) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{path}: not a .npy array, or any other form of a model; see the forms of model.initial")
    words = set(re.findall("[a-z]+", " ".join(line for _, line in lines[:first]).lower()))
    if {"depth", "velocity"} <= {_ALIASES.get(word, word) for word in words}:
        with suppress(MissingColumns):  # they are words of a title
            return _named_table(path)
    lines = lines[first:]
    delimiter = next((mark for mark in ";\t|" if mark in lines[0][1].strip()), None)
    if delimiter is None and "," in lines[0][1] and not re.search(r"\d +[-+\d]", re.sub('"[^"]*"', "", lines[0][1])):
        delimiter = ","
    rows = [(number, split(line, delimiter)) for number, line in lines]
    try:
        values = np.array([cell for _, cells in rows for cell in cells], float)
    except ValueError:
        numbers = Numbers(path, [cell for _, cells in rows for cell in cells])
        values = np.array([numbers.read(cell, number) for number, cells in rows for cell in cells])
    _check_cells(path, values.shape)
    if len({len(cells) for _, cells in rows}) > 1 or len(rows[0][1]) == 1:
        return Stored(values)
    values = values.reshape(len(rows), -1)
    if values.shape[1] == 2 and words & {"time", "twt", "ms", "ft", "feet", "km"}:
        raise InputError(
            f'{path}: its columns may be in time or in other units; head them as in "depth (ft), velocity (ft/s)"'
        )
    return Stored(values)


def _raw(path: Path, size: int, cells: int | None) -> Stored:
    """Of the precisions and byte orders that fit, the one that gives sensible numbers."""
    width = size // cells if cells else 4
    if width not in (4, 8) or size % width or (cells and size != width * cells):
        raise InputError(
            f"{path}: {size} bytes are not the 4- or 8-byte floats of a grid; check model.shape = [nz, nx]"
        )
    with np.errstate(invalid="ignore"):
        readings = [np.fromfile(path, f"{order}f{width}").astype(float) for order in "<>"]
        return Stored(max(readings, key=lambda values: np.count_nonzero((values > 0.01) & (values < 5e4))))


def read_stored(path: Path, datasets: tuple[str, ...] = (), cells: int | None = None) -> Stored:
    """`datasets` are the names to look for in HDF5, and `cells` the size of a raw grid."""
    size, suffix = file_size(path, "the model", 8 * MOST_CELLS + 2**30), path.suffix.lower()
    with path.open("rb") as stream:
        start = stream.read(4096)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return _npy(path)
    if suffix in (".h5", ".hdf5", ".nc") or h5py.is_hdf5(path):
        try:
            return _hdf5(path, datasets)
        except (OSError, RuntimeError, KeyError, TypeError) as error:
            raise InputError(f"{path}: truncated, or not HDF5 ({error}); copy it again") from error
    if suffix in _TRACES:
        return _traces(path)
    if suffix == ".rsf":
        return _rsf(path)
    if suffix in _TEXT or (size <= MOST_TABLE_BYTES and not re.search(rb"[\x00-\x08\x80-\xff]", start)):
        return _text(path)
    _check_cells(path, (cells or size // 4,))
    return _raw(path, size, cells)
