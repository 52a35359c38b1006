"""A 3D velocity model from a NumPy array, an HDF5 file or a SEG-Y cube."""

from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from gpumva.core import Axis, Grid, Model
from gpumva.core.logs import logger
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models import containers, traces
from gpumva.io.models.stored import ModelOptions, StoredAxis, check_cells
from gpumva.io.traces import STATED_KINDS, open_traces
from gpumva.io.units import LENGTHS, SPEEDS, unit_name

log = logger(__name__)

_KEYS = ("spacing", "map_origin", "map_angle", "units", "length_units")
_NUMBERS = {"inline": (189, "i4"), "crossline": (193, "i4")}
_ASKEW = 0.1  # of a cell, by which a column may lie off its rectangle


class _Cube(NamedTuple):
    """What a file states. Lengths are in metres."""

    values: np.ndarray  # (z, y, x)
    form: str
    axes: tuple[Axis | None, ...] = (None, None, None)
    line: Line | None = None
    unit: str = ""
    keys: tuple[str, ...] = ()  # those that apply to this form alone
    datum: float | None = None


def _npy(path: Path) -> np.ndarray | None:
    try:
        values = np.load(path, mmap_mode="r") if path.suffix.lower() == ".npy" else None
    except (OSError, ValueError, EOFError):  # the reader of other models says why
        return None
    if values is None or values.ndim != 3:
        return None
    check_cells(path, values.shape, is_3d=True)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{path}: holds {values.dtype}; save a real (z, y, x) array")
    return np.array(values, float)


def _known(path: Path, spelling: str, table: dict[str, float], key: str) -> str:
    if (name := unit_name(spelling)) not in ("", *table):
        raise InputError(f"{path}: the unit {spelling!r} is not known for a 3D model; state it in model.{key}")
    return name or ""


def _regular(path: Path, stored: StoredAxis, options: ModelOptions) -> Axis | None:
    if stored.values is None or len(stored.values) < 2:
        return None
    values = stored.values * LENGTHS[options.length_units or _known(path, stored.unit, LENGTHS, "length_units") or "m"]
    step = (values[-1] - values[0]) / (len(values) - 1)
    if not (step > 0 and np.abs(np.diff(values) - step).max() < 1e-3 * step):
        raise InputError(f"{path}: its {stored.quantity} does not rise in even steps; regrid the model")
    return Axis(len(values), float(step), float(values[0]))


def _hdf5(path: Path, options: ModelOptions) -> _Cube | None:
    if not (found := containers.hdf5_volume(path, options.dataset)):
        return None
    values, form, axes, unit = found
    names = [axis.quantity for axis in axes]
    if any(names) and sorted(names) != ["depth", "x", "y"]:
        raise InputError(f"{path}: the axes of {form} are {names}; a 3D model needs depth, y and x")
    order = [names.index(name) for name in ("depth", "y", "x")] if any(names) else [0, 1, 2]
    regular = tuple(_regular(path, axes[index], options) for index in order)
    return _Cube(values.transpose(order), form, regular, unit=unit, keys=("dataset",))


def _on_the_map(path: Path, cells: np.ndarray, points: np.ndarray) -> tuple[complex, complex, complex]:
    """The first column, and the steps to the next inline and crossline. Places are map x + i map y."""
    design, places = np.c_[np.ones(len(cells)), cells], points @ [1, 1j]
    origin, inline, crossline = np.linalg.lstsq(design, places, rcond=None)[0]
    square = 1j * crossline * (inline / (1j * crossline + 1e-30)).real
    if not np.abs(design @ [origin, square, crossline] - places).max() < _ASKEW * min(abs(square), abs(crossline)):
        raise InputError(f"{path}: its columns do not lie on a rectangle on the map; regrid it, or check bytes 181-188")
    return origin, square, crossline


def _segy(path: Path, options: ModelOptions) -> _Cube | None:
    file = open_traces(path, STATED_KINDS.get(options.format or ""), "model.format")
    numbers = file.columns(_NUMBERS)
    lines, cells = zip(*(np.unique(numbers[name], return_inverse=True) for name in _NUMBERS), strict=True)
    if not file.binary or min(shape := tuple(map(len, lines))) < 2:
        return None
    stored = traces.segy(path, options.format, is_3d=True)
    if not len(set(zip(*cells, strict=True))) == file.count == shape[0] * shape[1]:
        raise InputError(
            f"{path}: its {file.count} traces do not fill {shape[0]} inlines by {shape[1]} crosslines; pad it"
        )
    if stored.down.quantity == "time" or stored.velocity_type not in ("", "interval"):
        raise InputError(
            f"{path}: a 3D model must be interval velocity in depth, and its header says otherwise; convert it"
        )
    if stored.points is None:
        raise InputError(f"{path}: its traces have no map coordinates; write them to bytes 181-188, or save it as .npy")
    for warning in stored.warnings:
        log.warning("%s: %s", path, warning)
    metres, values = LENGTHS[options.length_units or stored.along.unit], np.empty((file.samples, *shape))
    origin, inline, crossline = _on_the_map(path, np.transpose(cells), metres * stored.points)
    values[:, *cells] = stored.values.T
    if (inline / crossline).imag < 0:  # y must lie to the left of x
        values, origin = values[:, ::-1], origin + (shape[0] - 1) * inline
    down = Axis(file.samples, stored.down.step, stored.down.first) if stored.down.quantity else None
    if not down and stored.down.first:
        raise InputError(f"{path}: its traces begin at {stored.down.first:g} (bytes 109-110); pad them up to depth 0")
    axes = down, Axis(shape[0], abs(inline)), Axis(shape[1], abs(crossline))
    line = Line.at_angle((origin.real, origin.imag), float(np.angle(crossline, deg=True)))
    return _Cube(values, f"a cube of {stored.form}", axes, line, stored.velocity_unit, ("format",), stored.datum)


def _placed(path: Path, cube: _Cube, options: ModelOptions) -> tuple[Grid, Line]:
    """The keys give what the file does not."""
    metres = LENGTHS[options.length_units or "m"]
    needed = ["spacing"] * (None in cube.axes) + ["map_origin", "map_angle"] * (cube.line is None)
    if missing := [f"model.{word}" for word in needed if getattr(options, word) is None]:
        raise InputError(f"{path}: it does not say where its cells lie; give {' and '.join(missing)}")
    stated = (item.name for item in fields(ModelOptions) if getattr(options, item.name) != item.default)
    if unused := [word for word in stated if word not in (*needed, *_KEYS[3:], *cube.keys)]:
        reason = "the file states that itself" if unused[0] in _KEYS else "it is a 3D model"
        raise InputError(f"{path}: model.{unused[0]} does not apply, since {reason}; remove it")
    down, along = (metres * step for step in options.spacing or (1, 1))
    sizes = zip(cube.axes, cube.values.shape, (down, along, along), strict=True)
    grid = Grid.of(*(axis or Axis(count, step) for axis, count, step in sizes))
    return grid, cube.line or Line.at_angle(
        (metres * options.map_origin[0], metres * options.map_origin[1]), options.map_angle
    )


def read_array_in_3d(path: Path, name: str) -> np.ndarray:
    """The file of the key `name`, which goes with a 3D velocity."""
    if (values := _npy(path)) is None:
        raise InputError(f"{path}: in 3D, {name} must be a .npy file of a real (z, y, x) array; save it so")
    return values


def read_volume(path: Path, options: ModelOptions) -> Model | None:
    """None unless the file holds a grid of three axes."""
    cube = None if (values := _npy(path)) is None else _Cube(values, "a NumPy array in the order (z, y, x)")
    if not cube and path.is_file() and h5py.is_hdf5(path):
        cube = _hdf5(path, options)
    elif path.is_file() and path.suffix.lower() in (".sgy", ".segy", ".seg"):
        cube = _segy(path, options)
    if not cube:
        return None
    (grid, line), unit = (
        _placed(path, cube, options),
        options.units or _known(path, cube.unit, SPEEDS, "units") or "m/s",
    )
    model = Model(cube.values * SPEEDS[unit], grid, str(path), line=line, datum=cube.datum)
    steps = " x ".join(f"{axis.step:.4g}" for axis in grid.axes)
    east, north = line.to_map(np.array(grid.x.first), grid.lateral[0].first)
    reading = (
        f"{path}: read as {cube.form}; velocities in {unit}; {model.velocity.min():.0f} to "
        f"{model.velocity.max():.0f} m/s in {' x '.join(map(str, grid.shape))} cells of "
        f"{steps} m (z, y, x), from ({east:.0f}, {north:.0f}) on the map with x at {line.angle:.4g}°"
    )
    log.info("%s", reading)
    return replace(model, readings=(reading,))
