"""Files of named arrays: HDF5 and NetCDF-4, NetCDF-3, NumPy's .npz, and MATLAB's .mat. No array is read unless used."""

import json
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models.stored import Query, Stored
from gpumva.io.models.variables import Variable, Variables, as_text, stored_variable

_OF_A_MODEL = ("z", "y", "x", "t", "velocity_s", "epsilon", "delta")  # beside the velocity of a result


def _hdf5_variables(file: h5py.File, is_matlab: bool, dataset: str | None) -> Variables:
    """MATLAB's version 7.3 holds each array transposed, and text as numbers."""
    variables: Variables = {}

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        if is_matlab and as_text(item.attrs.get("MATLAB_class")) == "char":
            variables[name] = Variable((), np.dtype(str), lambda: "".join(map(chr, item[()].ravel())))
        elif is_matlab and not name.startswith("#") and item.dtype.kind in "fiu":
            variables[name] = Variable(item.shape[::-1], item.dtype, lambda: item[()].T)
        elif not is_matlab and not as_text(item.attrs.get("NAME")).startswith("This is a netCDF dim"):
            scales = (each[0].name.strip("/") if len(each) else each.label for each in item.dims)
            variables[name] = Variable(item.shape, item.dtype, lambda: item[()], item.attrs, tuple(scales))

    file.visititems(note)
    for name in {*file, (dataset or "").strip("/")} - {*variables, ""}:  # links
        note(name, file.get(name))
    return variables


def _result(file: h5py.File, variables: Variables, query: Query) -> Stored:
    """One of gpumva's own, which brings its datum and its exact place."""
    if query.wanted[0] != "mask":
        kept = {*_OF_A_MODEL, (query.dataset or "velocity").strip("/"), *(() if "y" in file else ("map_x", "map_y"))}
        variables = {name: each for name, each in variables.items() if name in kept}
    stored = stored_variable("a result", variables, {}, query)
    datum = json.loads(file.attrs["config"]).get("processing", {}).get("datum")
    stored = replace(stored, above_datum=True, datum=None if isinstance(datum, str) else datum)
    if "floating_datum" in file:
        stored = replace(stored, time_zero=file["floating_datum"][()])
    if "y" not in file:
        return stored
    line = Line(*(tuple(file.attrs[name].tolist()) for name in ("line_origin", "line_direction")))
    axes = {name: replace(stored.axis(name), step=float(file[name].attrs["step"])) for name in "zyx"}
    return replace(stored.with_axes(axes), line=line)


def hdf5(query: Query, is_matlab: bool = False) -> Stored:
    with h5py.File(query.path, "r", locking=False) as file:
        variables = _hdf5_variables(file, is_matlab, query.dataset)
        if as_text(file.attrs.get("format")) == "gpumva result":
            return _result(file, variables, query)
        return stored_variable("MATLAB 7.3" if is_matlab else "HDF5", variables, file.attrs, query)


def netcdf3(query: Query) -> Stored:
    import xarray  # slow to import

    with xarray.open_dataset(query.path, engine="scipy", decode_cf=False, cache=False) as file:
        variables = {
            str(name): Variable(each.shape, each.dtype, each.to_numpy, each.attrs, tuple(map(str, each.dims)))
            for name, each in file.variables.items()
        }
        return stored_variable("NetCDF-3", variables, file.attrs, query)


def npz(query: Query) -> Stored:
    def load(name: str) -> np.ndarray:
        with archive.open(name) as stream:
            return np.lib.format.read_array(stream)

    variables, formats = {}, np.lib.format
    with zipfile.ZipFile(query.path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError("this zip archive holds no NumPy array; unpack it, or save a spreadsheet as CSV")
        for name in names:
            with archive.open(name) as stream:
                is_first = formats.read_magic(stream) == (1, 0)
                shape, _, dtype = (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(stream)
            if not dtype.hasobject:  # which would be a pickle
                variables[name.removesuffix(".npy")] = Variable(shape, dtype, partial(load, name))
        return stored_variable("a NumPy archive", variables, {}, query)


def _fields(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | int | float | str) and not name.startswith("__"):
            array = np.asarray(value)
            yield prefix + name, Variable(array.shape, array.dtype, array.view)


def matlab(query: Query) -> Stored:
    """SciPy reads all its arrays at once, and does not tell the size of those in a structure."""
    with query.path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of variables that SciPy cannot read
        size = max(8 * sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(stream)), query.path.stat().st_size)
        query.site.check_memory("its arrays", 2 * size, "save the model alone, or with -v7.3")
        return stored_variable("MATLAB", dict(_fields(scipy.io.loadmat(stream, simplify_cells=True))), {}, query)
