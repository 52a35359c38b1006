"""From what a file states to a model in m/s and metres. What the file leaves in doubt is asked for, by its key."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.core import Grid, Model, Profile, Survey
from gpumva.core.logs import logger
from gpumva.errors import InputError
from gpumva.io.models import functions, orientation
from gpumva.io.models.coordinates import Coordinates
from gpumva.io.models.formats import read_stored
from gpumva.io.models.measures import Measures
from gpumva.io.models.placement import continued, placed
from gpumva.io.models.stored import MASK, P_WAVES, S_WAVES, ModelOptions
from gpumva.io.models.tables import as_table
from gpumva.io.units import LENGTHS, SPEEDS, TIMES

log = logger(__name__)

_FASTEST_IN_WATER = 1200.0  # m/s, of the vs that stands in for a fluid's. It must stay under the water's vp
_THICKEST_SOIL = 200.0  # metres


class _Cells(NamedTuple):
    """Those of a grid in depth, before it is placed."""

    order: str
    z: np.ndarray
    x: np.ndarray


@contextmanager
def blamed(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from error


def _warn(name: object, *messages: str) -> None:
    for message in filter(None, messages):
        log.warning("%s: %s", name, message)


def _extent(model: Model | Profile) -> str:
    if isinstance(model, Profile):
        return f"{min(model.velocities):.0f} to {max(model.velocities):.0f} m/s, down to {model.depths[-1]:.0f} m"
    z, x = model.grid.z, model.grid.x
    cells = f"{z.count} x {x.count} cells of {z.step:g} x {x.step:g} m, from depth {z.first:g} m and x = {x.first:g} m"
    datum = "" if model.datum is None else f", with depth 0 at an elevation of {model.datum:g} m"
    return f"{model.velocity.min():.0f} to {model.velocity.max():.0f} m/s in {cells}{datum}"


class ModelFile:
    """`survey` lets it be placed by map coordinates, checked and extended."""

    def __init__(self, path: Path, options: ModelOptions, survey: Survey | None = None, shear: bool = False) -> None:
        self._name, self._options, self._survey, self._shear = str(path), options, survey, shear
        if options.map_origin or options.map_angle is not None:
            raise InputError(
                f"{path}: model.map_origin and model.map_angle place a (z, y, x) array in a .npy file, for a 3D "
                "survey; remove them"
            )
        self._how: list[str] = []  # parts of its reading
        self._cells: _Cells | None = None
        stored = read_stored(path, options, *((S_WAVES, None) if shear else (P_WAVES, options.dataset)))
        with blamed(path):
            self._stored = stored = orientation.with_stated_axes(as_table(stored, options), options.axes)
            _warn(path, *stored.warnings)
            self._measures = Measures(stored, options, survey, partial(_warn, path))
        self._coordinates = Coordinates(stored, self._measures, options, survey)

    @property
    def is_grid(self) -> bool:
        """Whether `velocity` has found cells in depth, and not velocity functions."""
        return self._cells is not None

    def velocity(self) -> Model | Profile:
        with blamed(self._name):
            model = self._from_table() if self._stored.is_table else self._from_grid()
            if self._stored.may_be_ibm:
                self._doubt_format(model)
        model = replace(model, datum=self._coordinates.datum) if isinstance(model, Model) else model
        units = {f"{self._measures.velocity_type} velocities".strip(): self._measures.velocity_unit}
        how = [*self._how, *(f"{what} in {unit}" for what, unit in (units | self._coordinates.units).items())]
        reading = f"{self._name}: read as {self._stored.form}; {', '.join(how)}; {_extent(model)}"
        log.info("%s", reading)
        return replace(model, readings=(reading,))

    def holds(self, quantity: str) -> bool:
        """Whether that is in the file too, beside the velocity."""
        return quantity in self._stored.beside

    def alike(
        self, path: Path, wanted: tuple[str, ...] = MASK, key: str = "model.update_mask"
    ) -> tuple[np.ndarray, Grid, str]:
        """Another file with the same cells, placed as `velocity` placed this one; and its reading."""
        if self._cells is None:
            raise InputError(f"{key} needs model.initial to be a grid in depth, of the same shape")
        options, (own_order, z, x) = self._options, self._cells
        other, shape = (
            orientation.with_stated_axes(read_stored(path, options, wanted, None), options.axes),
            (len(z), len(x)),
        )
        order = other.order
        if not order and other.values.ndim == self._stored.values.ndim and not self._stored.order:
            order = own_order  # the two were saved alike
        if not other.order and other.values.ndim == 2 and (not order or shape[0] != shape[1]):
            order = "xz" if other.values.shape == shape[::-1] != shape else "zx"
        options = replace(options, shape=shape if other.values.ndim == 1 else options.shape)
        with blamed(path):
            values, order, warning = orientation.upright(other.values, order, False, options, None)
        if values.shape != shape:
            raise InputError(f"{key} has shape {values.shape}, but {self._name} has {shape}; match it")
        _warn(path, *other.warnings, warning)
        reading = f"{path}: read as {other.form}; in the order ({', '.join(order)}), on the cells of {self._name}"
        return *placed(values, z, x, options, self._survey, self._stored.above_datum), reading

    def _doubt_format(self, model: Model | Profile) -> None:
        doubt = (
            "its values are flagged IEEE and are those of soil, but as IBM floats they would be those of rock; set "
            'model.format = "ibm" or "ieee"'
        )
        if isinstance(model, Model) and model.grid.z.last > _THICKEST_SOIL and not self._shear:
            raise InputError(doubt)
        _warn(self._name, doubt)

    def _solid(self, values: np.ndarray) -> np.ndarray:
        """Where cells at the ends of the columns hold no velocity: water in a model of vs, or air."""
        known = np.isfinite(values) & (values > 0)
        filled = continued(values, known)
        if known.all() or not (np.isfinite(filled) & (filled > 0)).all():
            return values
        if self._shear and not np.any(values[~known]):
            _warn(
                self._name,
                "vs is 0 at its top or its base, which is taken for water and filled from the rock beside it. "
                "Converted waves are right only if the receivers lie on that rock",
            )
            return np.where(known, values, filled.clip(None, _FASTEST_IN_WATER))
        if not self._options.extend:
            raise InputError(
                f"{np.count_nonzero(~known)} cells at its top or its base hold no velocity, but {values[~known][0]:g}; "
                "set model.extend = true to fill them from the nearest rock. A vs that is 0 in water belongs in "
                "model.initial_s"
            )
        self._how.append("with its empty cells filled")
        return filled

    def _from_grid(self) -> Model:
        values, covers = self._measures.speeds(self._stored.values), self._coordinates.covers if self._survey else None
        values, order, warning = orientation.upright(
            values, self._stored.order, self._stored.by_custom, self._options, covers
        )
        _warn(self._name, warning)
        self._how.append(f"in the order ({', '.join(order)})")
        values = self._checked(values)
        down, x = self._coordinates.rows(len(values)), self._coordinates.columns(values.shape[1])
        if self._measures.in_time:
            zero = np.zeros(len(x)) if self._stored.time_zero is None else self._stored.time_zero
            return self._from_functions([self._profile(down, *pair) for pair in zip(values.T, zero, strict=True)], x)
        _warn(self._name, self._stored.assumption * (not self._options.spacing))
        return self._placed(values, _Cells(order, down, x))

    def _checked(self, values: np.ndarray) -> np.ndarray:
        """A bad value is named by its place in the file."""
        return Model.from_array(self._solid(values), 1.0, name=self._name).velocity

    def _placed(self, values: np.ndarray, cells: _Cells) -> Model:
        self._cells = cells
        values, grid = placed(values, cells.z, cells.x, self._options, self._survey, self._stored.above_datum)
        _warn(self._name, orientation.upside_down(values))
        return Model(values, grid, self._name)

    def _from_table(self) -> Model | Profile:
        stored, values, stated = self._stored, self._measures.speeds(self._stored.values), self._measures.down.values
        if stated is None or not values.size:
            raise InputError("it holds no velocity; add some rows")
        down, places = (
            self._coordinates.of_table(stated),
            stored.along.values if stored.points is None else stored.points,
        )
        if places is None or stored.along.values is None or not np.ptp(places, axis=0).any():
            return self._profile(down, self._solid(values[:, None])[:, 0])
        x, column = np.unique(self._coordinates.positions(stored.along.values).round(3), return_inverse=True)
        order = np.lexsort((down, column))
        groups = np.split(order, np.flatnonzero(np.diff(column[order])) + 1)
        z = down[groups[0]]
        is_lattice = len(z) > 1 and np.diff(z).all() and all(np.array_equal(down[each], z) for each in groups)
        if is_lattice and not self._measures.in_time:
            return self._placed(self._checked(np.array([values[each] for each in groups]).T), _Cells("zx", z, x))
        if min(map(len, groups)) < 2:
            raise InputError(
                f"it has a single row at x = {x[np.argmin([len(each) for each in groups])]:g} m, and each place needs "
                "a function of depth or time; grid it, or remove the column of positions if it is one well"
            )
        return self._from_functions([self._profile(down[each], values[each]) for each in groups], x)

    def _profile(self, down: np.ndarray, values: np.ndarray, time_zero: float = 0.0) -> Profile:
        if down[0] > down[-1]:
            down, values = down[::-1], values[::-1]
        if self._measures.in_time:
            down, values = functions.in_depth(down, values, self._measures.velocity_type)
        elif down.min() < 0 >= down.max():
            raise InputError('its depths are negative; name that column "elevation" if it is one, or change their sign')
        return Profile(tuple((down + time_zero).tolist()), tuple(values.tolist()), self._options.depth, self._name)

    def _from_functions(self, profiles: list[Profile], x: np.ndarray) -> Model:
        """Like a `Profile`, they go on unchanged beyond their ends."""
        record = self._survey.time.last if self._survey else 0
        ends = [each.depth_at(record) if record > 0 else max(each.depths[-1], 1) for each in profiles]
        values, z = functions.as_columns(profiles, self._options.depth or float(np.median(ends)))
        options = replace(self._options, extend=True, spacing=None)
        return Model(*placed(values, z.values, x, options, self._survey, False), self._name)


def inline_model(rows: np.ndarray, options: ModelOptions, name: str) -> Profile:
    """From rows of depth or time and velocity that a config holds. Their units are SI unless a key says otherwise."""
    down, values = rows[:, 0], rows[:, 1] * SPEEDS[options.units or "m/s"]
    if options.domain == "time" or options.velocity_type in ("rms", "average"):
        if not options.velocity_type:
            raise InputError('model.domain = "time" needs model.velocity_type: "rms", "interval" or "average"')
        if len(down) > 1:
            with blamed(name):
                down, values = functions.in_depth(
                    down * TIMES[options.time_units or "s"], values, options.velocity_type
                )
    else:
        down = down * LENGTHS[options.length_units or "m"]
    return Profile(tuple(down.tolist()), tuple(values.tolist()), options.depth, name)
