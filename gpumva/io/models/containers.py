"""Files of named arrays: HDF5 and NetCDF-4, NetCDF-3, NumPy's .npz, and MATLAB's .mat."""

import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy import io

from gpumva.errors import InputError
from gpumva.io.models.stored import (
    DOWN,
    MOST_CELLS,
    P_WAVES,
    Stored,
    StoredAxis,
    check_cells,
    quantity_of,
    real_grid,
    velocity_type_in,
)

_PLACES = (*DOWN, "x", "y", "cdp")
_STEPS = {"z": ("dz", "spacing", "dh", "h"), "t": ("dt",), "x": ("dx", "spacing", "dh", "h")}


class _Variable(NamedTuple):
    array: Any  # perhaps not yet read
    attributes: Mapping[str, Any]
    dimensions: tuple[str, ...] = ()  # the names of the variables along each, where it has any

    def text(self, *names: str) -> str:
        """The first of these attributes that it has."""
        return _as_text(next((self.attributes[name] for name in names if name in self.attributes), ""))

    def unpacked(self, values: np.ndarray) -> np.ndarray:
        """By NetCDF's conventions. A missing value becomes NaN."""
        kind = self.array.dtype
        for name in ("_FillValue", "missing_value"):
            values[np.isin(values, np.asarray(self.attributes.get(name, [])).astype(kind))] = np.nan
        if self.text("_Unsigned").lower() == "true" and kind.kind == "i":
            values %= 2.0 ** (8 * kind.itemsize)
        scale, shift = (np.ravel(self.attributes.get(*pair))[0] for pair in (("scale_factor", 1), ("add_offset", 0)))
        return values * float(scale) + float(shift)


_Variables = dict[str, _Variable]


def _as_text(value: Any) -> str:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _sizes(variable: _Variable) -> list[int]:
    return [size for size in variable.array.shape or () if size != 1]


def _chosen(path: Path, variables: _Variables, wanted: tuple[str, ...], dataset: str | None) -> str:
    """The `dataset`, or else the first that is of a `wanted` quantity, or else the only grid."""
    arrays = [name for name, each in variables.items() if _sizes(each) and quantity_of(name) not in _PLACES]
    grids = [name for name in arrays if len(_sizes(variables[name])) > 1]
    named = ([name for name in arrays if quantity_of(name) == quantity] for quantity in wanted)
    found = next(filter(None, named), None) or grids or arrays
    found = [name for name in found if "/" not in name] or found if quantity_of((found or [""])[0]) in wanted else found
    found = [dataset.strip("/")] * (dataset.strip("/") in variables) if dataset else found
    if len(found) != 1:
        raise InputError(f"{path}: its grids are {(grids or arrays)[:12]}; name one in model.dataset")
    return found[0]


def _coordinates(variables: _Variables, name: str, shape: tuple) -> Iterator[tuple[int | None, StoredAxis]]:
    """Each with the dimension that it runs along, if that is known. They are attached to it, or else lie beside it."""
    own, folder = variables[name], name.rpartition("/")[0]
    attached = [each for each, size in zip(own.dimensions, own.array.shape, strict=False) if size != 1]
    beside = (each for each in variables if each.rpartition("/")[0] == folder and quantity_of(each) in _PLACES)
    for each in filter(None, attached) if any(map(variables.get, attached)) else {*beside, *attached} - {""}:
        dimension, variable = attached.index(each) if each in attached else None, variables.get(each)
        if variable is None:
            yield dimension, StoredAxis(quantity=quantity_of(each))
            continue
        if (
            tuple(_sizes(variable)) not in (shape, *((size,) for size in shape))
            or variable.array.dtype.kind not in "fiu"
        ):
            continue
        values = variable.unpacked(np.array(variable.array[()], float).squeeze())
        if values.ndim == 2:  # a mesh
            dimension = int(np.ptp(values[0]) > np.ptp(values[:, 0]))
            values = values[0] if dimension else values[:, 0]
        if dimension is None and shape.count(len(values)) == 1:
            dimension = shape.index(len(values))
        quantity = quantity_of(each) or quantity_of(variable.text("standard_name", "long_name", "axis"))
        quantity = "elevation" if variable.text("positive").lower() == "up" else quantity
        yield dimension, StoredAxis(values, variable.text("units", "unit"), quantity)


def _sampled(scalars: Mapping[str, Any], letter: str, known: StoredAxis) -> StoredAxis:
    """From numbers such as dx and x0, if the axis has no values."""

    def number(*names: str) -> float:
        values = np.ravel(next((scalars[name] for name in names if name in scalars), 0))
        return float(values[0]) if values.dtype.kind in "fiu" and values.size and not np.ptp(values) else 0.0

    if known.values is not None or not (step := number(*_STEPS[letter])):
        return known
    return replace(known, first=number(f"{letter}0", f"o{letter}"), step=step)


def _stored(path: Path, form: str, variables: _Variables, whole: Mapping, *choice: Any) -> Stored:
    """`whole` holds the attributes of the file."""
    own = variables[name := _chosen(path, variables, *choice)]
    is_profile = len(_sizes(own)) == 1
    check_cells(path, own.array.shape)
    values = own.unpacked(real_grid(path, np.reshape(own.array[()], (1, -1)) if is_profile else own.array))
    values = values[0] if is_profile else values
    found = sorted(
        _coordinates(variables, name, values.shape),
        key=lambda pair: (*_PLACES, "").index(pair[1].quantity if pair[1].quantity in _PLACES else ""),
    )
    nothing = None, StoredAxis()
    first, down = next((pair for pair in found if pair[1].quantity in DOWN), nothing)
    second, along = next(
        (pair for pair in found if pair[1].quantity not in DOWN and (pair[0] != first or first is None)), nothing
    )
    if first is None and along.quantity != "x":  # as x and y of a picture, neither need be depth
        second, along = nothing
    order = "" if first is None and second is None else "zx" if first == 0 or second == 1 else "xz"
    single = {each: v.array[()] for each, v in variables.items() if v.array.shape is not None and not _sizes(v)}
    scalars = {key.lower(): value for key, value in (single | dict(whole) | dict(own.attributes)).items()}
    down, along = _sampled(scalars, "z", down), _sampled(scalars, "x", along)
    if down.of(1) is None and "dt" in scalars:
        down = _sampled(scalars, "t", replace(down, quantity=down.quantity or "time"))
    unit = _as_text(next((scalars[key] for key in ("units", "unit") if key in scalars), ""))
    kind = velocity_type_in(f"{name} {own.text('long_name', 'standard_name', 'description')}")
    form = f"{name} of {form}" + ", unpacked" * bool({"scale_factor", "add_offset"} & set(own.attributes))
    if is_profile and down.of(len(values)) is None:
        return Stored(values, form, velocity_unit=unit, velocity_type=kind)
    down = replace(down, values=down.of(len(values))) if is_profile else down
    along = StoredAxis() if is_profile else along
    beside = tuple(quantity_of(each) for each, other in variables.items() if other.array.shape == own.array.shape)
    return Stored(values, form, order, down, along, None, unit, kind, is_profile, beside=beside)


def _of_result(stored: Stored, file: h5py.File) -> Stored:
    """With what gpumva's own results, and files laid out like them, say of the map and the datum."""
    along = stored.along.values

    def at_columns(name: str) -> np.ndarray | None:
        return file[name][()] if along is not None and getattr(file.get(name), "shape", ()) == along.shape else None

    east, north = at_columns("map_x"), at_columns("map_y")
    stored = stored if east is None or north is None else replace(stored, points=np.stack([east, north], axis=1))
    if _as_text(file.attrs.get("format")) != "gpumva result":
        return stored
    datum = json.loads(file.attrs["config"]).get("processing", {}).get("datum")
    datum = None if isinstance(datum, str) else datum
    return replace(stored, above_datum=True, datum=datum, time_zero=at_columns("floating_datum"))


def _hdf5_variables(path: Path, file: h5py.File, is_matlab: bool, dataset: str | None) -> _Variables:
    """MATLAB's version 7.3 holds each array transposed."""
    variables: _Variables = {}

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or _as_text(item.attrs.get("NAME")).startswith("This is a netCDF dim"):
            return
        if not is_matlab:
            scales = (each[0].name.strip("/") if len(each) else each.label for each in item.dims)
            variables[name] = _Variable(item, item.attrs, tuple(scales) if item.shape else ())
        elif not name.startswith("#") and item.dtype.kind in "fiu":
            check_cells(path, item.shape)
            is_text = _as_text(item.attrs.get("MATLAB_class")) == "char"
            variables[name] = _Variable(np.array("".join(map(chr, item[()].ravel()))) if is_text else item[()].T, {})

    file.visititems(note)
    for name in {*file, (dataset or "").strip("/")} - {*variables, ""}:  # links
        note(name, file.get(name))
    return variables


def hdf5_volume(path: Path, dataset: str | None) -> tuple[np.ndarray, str, list[StoredAxis], str] | None:
    """The P velocity as it is stored, its form in words, its axes and its unit; None unless it has three axes."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            variables = _hdf5_variables(path, file, False, dataset)
            own = variables[name := _chosen(path, variables, P_WAVES, dataset)]
            if len(_sizes(own)) != 3 or own.array.ndim != 3 or own.array.dtype.kind not in "fiu":
                return None
            if velocity_type_in(f"{name} {own.text('long_name', 'description')}") not in ("", "interval"):
                raise InputError(f"{path}: {name} is no interval velocity, as a 3D model must be; convert it")
            check_cells(path, own.array.shape, is_3d=True)
            axes = [StoredAxis(quantity=quantity_of(each)) for each in own.dimensions]
            for index, scale in enumerate(map(variables.get, own.dimensions)):
                if scale:
                    axes[index] = replace(axes[index], values=np.array(scale.array, float), unit=scale.text("units"))
            return own.unpacked(np.array(own.array, float)), f"{name} of HDF5", axes, own.text("units", "unit")
    except OSError:  # the reader of other models says why
        return None


def hdf5(path: Path, is_matlab: bool, *choice: Any) -> Stored:
    with h5py.File(path, "r", locking=False) as file:
        variables = _hdf5_variables(path, file, is_matlab, choice[-1])
        return _of_result(_stored(path, "MATLAB 7.3" if is_matlab else "HDF5", variables, file.attrs, *choice), file)


def netcdf3(path: Path, *choice: Any) -> Stored:
    with path.open("rb") as stream:
        file = io.netcdf_file(stream, mmap=False)
        variables = {name: _Variable(v.data, v._attributes, v.dimensions) for name, v in file.variables.items()}
        return _stored(path, "NetCDF-3", variables, file._attributes, *choice)


def npz(path: Path, *choice: Any) -> Stored:
    with zipfile.ZipFile(path) as archive:
        names = [each.filename for each in archive.infolist() if each.filename.endswith(".npy")]
        if not names:
            raise InputError(f"{path}: this zip archive holds no NumPy array; unpack it, or save a spreadsheet as CSV")
        if sum(archive.getinfo(name).file_size for name in names) > 32 * MOST_CELLS:
            raise InputError(f"{path}: its arrays are over the limit of {MOST_CELLS:,} cells; save the model alone")
        variables = {}
        for name in names:
            with archive.open(name) as stream:
                if b"'|O'" not in stream.read(128):  # which would be a pickle
                    stream.seek(0)
                    variables[name.removesuffix(".npy")] = _Variable(np.lib.format.read_array(stream), {})
    return _stored(path, "a NumPy archive", variables, {}, *choice)


def _fields(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, _Variable]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | int | float | str) and not name.startswith("__"):
            yield prefix + name, _Variable(np.asarray(value), {})


def matlab(path: Path, *choice: Any) -> Stored:
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of variables that SciPy cannot read
        for _, shape, _ in io.whosmat(stream):
            check_cells(path, tuple(max(1, size) for size in shape))
        return _stored(path, "MATLAB", dict(_fields(io.loadmat(stream, simplify_cells=True))), {}, *choice)
