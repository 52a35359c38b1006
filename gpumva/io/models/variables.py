"""Among the named arrays of a file: which is the model, and which are its coordinates."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpumva.core.anisotropy import LIMITS, THOMSEN
from gpumva.errors import InputError
from gpumva.io.models.cubes import as_cube
from gpumva.io.models.options import AXES
from gpumva.io.models.site import Site
from gpumva.io.models.stored import DOWN, Query, Stored, StoredAxis, check_grid, leaf, quantity_of, velocity_type_in
from gpumva.io.models.unused import with_the_rest

# The axis that each kind of coordinate runs along. Of two for one axis, the first counts.
_LETTERS = dict.fromkeys(DOWN, "z") | {"x": "x", "y": "y", "cdp": "x", "crossline": "x", "inline": "y"}
_STEPS = ("spacing", "dh", "h")
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_TURNED = 1e-3  # of a coordinate's span along one axis, by which it may change along another


def as_text(value: Any) -> str:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class Variable(NamedTuple):
    stored_shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = {}
    stored_dimensions: tuple[str, ...] = ()  # the names of the variables along each axis, where it has any

    @property
    def shape(self) -> tuple[int, ...]:
        """Without its axes of length 1."""
        return tuple(size for size in self.stored_shape if size != 1)

    @property
    def dimensions(self) -> list[str]:
        """Those of its `shape`."""
        return [name for name, size in zip(self.stored_dimensions, self.stored_shape, strict=False) if size != 1]

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "fiub"

    def text(self, *names: str) -> str:
        """The first of these attributes that it has."""
        return as_text(next((self.attributes[name] for name in names if name in self.attributes), ""))

    def numbers(self) -> np.ndarray:
        """Of its `shape`, unpacked by NetCDF's conventions. A missing value becomes NaN."""
        values = np.asarray(self.load()).reshape(self.shape)
        packing: dict[str, Any] = {
            name: np.squeeze(self.attributes[name])[()] for name in _PACKING if name in self.attributes
        }
        if {as_text(value) for value in packing.values()} - {"nan"}:
            import xarray  # slow to import

            if "_Unsigned" in packing:
                packing["_Unsigned"] = self.text("_Unsigned").lower()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", xarray.SerializationWarning)  # as of several fill values
                packed = xarray.Dataset({"values": (list(map(str, range(values.ndim))), values, packing)})
                values = xarray.decode_cf(packed)["values"].to_numpy()
        with np.errstate(invalid="ignore"):
            return np.asarray(values, float)


Variables: TypeAlias = dict[str, Variable]


def _folder(name: str) -> str:
    return name.rpartition("/")[0]


def _is_coordinate(name: str) -> bool:
    return quantity_of(name) in _LETTERS or leaf(name) in ("map_x", "map_y")


def _chosen(variables: Variables, query: Query) -> str:
    """The `dataset`, or else the first that is of a `wanted` quantity, or else the only one of the most axes."""
    arrays = [name for name, each in variables.items() if each.shape and not _is_coordinate(name)]
    most = max((len(variables[name].shape) for name in arrays), default=0)
    grids = [name for name in arrays if len(variables[name].shape) >= min(most, query.site.dimensions or 3)]
    if query.dataset:
        found = [name for name in variables if name == query.dataset.strip("/")]
    else:
        named = variables if query.wanted[0] in THOMSEN else arrays  # either may be a single number
        found = next(filter(None, ([n for n in named if quantity_of(n) == each] for each in query.wanted)), [])
        found = [name for name in found if "/" not in name] or found or grids
    if len(found) != 1:
        raise InputError(f"its grids are {grids[:12]}; name one in model.dataset")
    return found[0]


def _spans(mesh: np.ndarray) -> list[np.ndarray]:
    """Its values from its first corner along each axis."""
    return [np.moveaxis(mesh, axis, -1)[(0,) * (mesh.ndim - 1)].copy() for axis in range(mesh.ndim)]


def _coordinates(variables: Variables, name: str) -> Iterator[tuple[int | None, StoredAxis]]:
    """Each with the dimension that it runs along, if that is known. They are attached to it, or else lie beside it."""
    shape, attached = variables[name].shape, variables[name].dimensions
    beside = [each for each in variables if _folder(each) == _folder(name) and quantity_of(each) in _LETTERS]
    for each in dict.fromkeys(filter(None, attached if any(map(variables.get, attached)) else attached + beside)):
        dimension, variable = attached.index(each) if each in attached else None, variables.get(each)
        if variable is None:
            yield dimension, StoredAxis(quantity=quantity_of(each))
            continue
        if variable.shape not in (shape, *((size,) for size in shape)) or not variable.is_real:
            continue
        if variable.text("units", "unit").lower().startswith("degree"):
            raise InputError(f"its coordinate {each} is in degrees; project the model onto the survey's map")
        values = variable.numbers()
        if values.ndim > 1:
            spans = _spans(values)
            values = spans[dimension := int(np.argmax([np.ptp(span) for span in spans]))]
        if dimension is None and shape.count(len(values)) == 1:
            dimension = shape.index(len(values))
        quantity = quantity_of(each) or quantity_of(variable.text("standard_name", "long_name", "axis"))
        quantity = "elevation" if variable.text("positive").lower() == "up" else quantity
        yield dimension, StoredAxis(values, variable.text("units", "unit"), quantity)


def _axes(found: list[tuple[int | None, StoredAxis]], letters: str) -> tuple[dict[str, StoredAxis], str]:
    """By their letters; and their order, if the dimensions that are known settle it."""
    axes: dict[str, StoredAxis] = {}
    dimensions: dict[int, str] = {}

    def take(letter: str, dimension: int | None, axis: StoredAxis) -> None:
        if letter in letters and letter not in axes and dimension not in dimensions:
            axes[letter] = axis
            if dimension is not None:
                dimensions[dimension] = letter

    found = sorted(found, key=lambda pair: pair[0] is None)
    for quantity, letter in _LETTERS.items():
        for dimension, axis in found:
            if axis.quantity == quantity:
                take(letter, dimension, axis)
    if "z" in axes and (len(axes) == len(letters) - 1 or dimensions.get(0) == "z"):  # any others are lateral
        for dimension, axis in found:
            if axis.quantity not in DOWN and all(axis is not each for each in axes.values()):
                take(next((letter for letter in letters if letter not in axes), "z"), dimension, axis)
    rest = (letter for letter in letters if letter not in dimensions.values())
    order = "".join(dimensions.get(index) or next(rest) for index in range(len(letters)))
    is_settled = len(dimensions) >= len(letters) - 1 or (order == letters and "z" in dimensions.values())
    return axes, order if is_settled else ""


def _sampled(scalars: Mapping[str, Any], letter: str, known: StoredAxis) -> StoredAxis:
    """From numbers such as dx and x0, if the axis has no values."""

    def number(*names: str) -> float:
        values = np.ravel(next((scalars[name] for name in names if name in scalars), 0))
        return float(values[0]) if values.dtype.kind in "fiu" and values.size and not np.ptp(values) else 0.0

    if known.values is not None or not (step := number(f"d{letter}", *(() if letter == "t" else _STEPS))):
        return known
    return replace(known, first=number(f"{letter}0", f"o{letter}"), step=step)


def _on_the_map(variables: Variables, name: str, stored: Stored) -> tuple[np.ndarray, str] | None:
    """The map x and y of each column as (..., 2), and their unit, if the file has them beside its axes."""
    own, depth = variables[name], (stored.order or "z").index("z")
    shape, dimensions = own.shape[:depth] + own.shape[depth + 1 :], own.dimensions[:depth] + own.dimensions[depth + 1 :]
    beside = {leaf(each): v for each, v in variables.items() if _folder(each) == _folder(name) and v.is_real}

    def of_columns(letter: str) -> np.ndarray | None:
        names = [f"map_{letter}", *(each for each in beside if quantity_of(each) == letter and len(shape) == 2)]
        for variable in filter(None, map(beside.get, names)):
            if len(dimensions) == 2 and all(dimensions) and variable.dimensions == dimensions[::-1]:
                return variable.numbers().T
            if variable.shape == shape:
                return variable.numbers()
            if len(shape) == 2 and variable.shape == own.shape:  # a mesh, which is an axis unless it is turned
                mesh = variable.numbers().take(0, depth)
                least, most = sorted(map(np.ptp, _spans(mesh)))
                return mesh if least > _TURNED * most else None
        return None

    east, north = of_columns("x"), of_columns("y")
    if east is None or north is None:
        return None
    units = (each.text("units", "unit") for word, each in beside.items() if word == "map_x" or quantity_of(word) == "x")
    return np.stack([east, north], axis=-1), next(filter(None, units), "")


def _placed(stored: Stored, points: np.ndarray, unit: str, site: Site) -> Stored:
    """By the map coordinates of its columns."""
    if points.ndim == 2:
        return replace(stored, points=points)
    values, known = np.moveaxis(stored.values, (stored.order or "z").index("z"), -1), np.isfinite(points).all(axis=-1)
    columns = replace(stored, values=values[known], order="xz", points=points[known])
    columns = replace(columns, along=StoredAxis(unit=unit), across=StoredAxis(), by_custom=not stored.order)
    inlines, crosslines = np.nonzero(known)
    return as_cube(columns, inlines, crosslines, site) or columns


def _others(variables: Variables, name: str, site: Site) -> dict[str, Callable[[], np.ndarray]]:
    """The arrays of its shape or beside it, and the single numbers that tell of anisotropy."""
    own = variables[name]
    others = {
        each: variable
        for each, variable in variables.items()
        if each != name and each not in own.dimensions and not _is_coordinate(each) and variable.is_real
        if variable.shape == own.shape or _folder(each) == _folder(name)
    }

    def is_thomsen(each: str) -> bool:
        """Programs also call a tolerance eps, and a cell size delta."""
        low, high = LIMITS[quantity_of(each)]
        return low <= (value := float(others[each].numbers())) <= high and not 0 < abs(value) < 1e-3

    kept = [each for each, variable in others.items() if variable.shape]
    numbers = [each for each in others if each not in kept]
    thomsen = [each for each in numbers if quantity_of(each) in THOMSEN and is_thomsen(each)]
    if "epsilon" in map(quantity_of, kept + thomsen):
        kept += thomsen + [each for each in numbers if each.lower().endswith(("theta", "tilt"))]
    is_anisotropic = any(quantity_of(each) in THOMSEN for each in kept)

    def read(each: str) -> np.ndarray:
        """In isotropic rock, an array of another shape says nothing of the cells, whatever its name."""
        if others[each].shape != own.shape and not is_anisotropic:
            return np.zeros(1)
        site.check_cells(others[each].shape)
        return others[each].numbers()

    return {each: partial(read, each) for each in kept}


def stored_variable(form: str, variables: Variables, whole: Mapping, query: Query) -> Stored:
    """`whole` holds the attributes of the file."""
    own = variables[name := _chosen(variables, query)]
    check_grid(own.stored_shape, own.dtype, query.site)
    single = {each: variable.load() for each, variable in variables.items() if not variable.shape}
    scalars = {key.lower(): value for key, value in (single | dict(whole) | dict(own.attributes)).items()}
    is_packed = "scale_factor" in own.attributes or "add_offset" in own.attributes
    stored = Stored(np.atleast_1d(own.numbers()), f"{name} of {form}, unpacked" if is_packed else f"{name} of {form}")
    unit = as_text(next((scalars[key] for key in ("units", "unit") if key in scalars), ""))
    kind = velocity_type_in(f"{name} {own.text('long_name', 'standard_name', 'description')}")
    stored = replace(stored, velocity_unit=unit, velocity_type=kind)
    if not own.shape:
        return stored.with_rows({"z": StoredAxis(np.zeros(1), "m", "depth")})
    stored = with_the_rest(stored, query, "arrays", _others(variables, name, query.site))
    letters = AXES.get(len(own.shape), "z")
    axes, order = _axes(list(_coordinates(variables, name)), letters)
    axes = {letter: _sampled(scalars, letter, axes.get(letter, StoredAxis())) for letter in letters}
    if axes["z"].of(1) is None and "dt" in scalars:
        axes["z"] = _sampled(scalars, "t", replace(axes["z"], quantity=axes["z"].quantity or "time"))
    if len(letters) == 1:
        depths = axes["z"].of(len(stored.values))
        return stored if depths is None else stored.with_rows({"z": replace(axes["z"], values=depths)})
    stored = replace(stored.with_axes(axes), order=order)
    return _placed(stored, *found, query.site) if (found := _on_the_map(variables, name, stored)) else stored
