"""From what a file states to a model in m/s and metres. What the file leaves in doubt is asked for, by its key."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.core import Axis, Model, Profile
from gpumva.errors import InputError
from gpumva.io.models import areas, functions, orientation
from gpumva.io.models.coordinates import Cells
from gpumva.io.models.formats import read_stored
from gpumva.io.models.opened import OpenedModel, blamed
from gpumva.io.models.options import ModelOptions
from gpumva.io.models.placement import Placed, fill_columns, placed
from gpumva.io.models.site import Site
from gpumva.io.models.stored import P_WAVES, S_WAVES, Query
from gpumva.io.models.undefined import fill_gaps, known_values
from gpumva.io.units import LENGTHS, SPEEDS, TIMES
from gpumva.runtime.logs import logger

log = logger(__name__)

_FASTEST_IN_WATER = 1200.0  # m/s, of the vs that stands in for a fluid's. It must stay under the water's vp
_THICKEST_SOIL = 200.0  # metres
_MOST_CONVERTED = 10_000  # columns of a grid in time. Each takes a fifth of a millisecond
_PER_SAMPLE = 100  # bytes of a `Profile` that is made from one
_LEVELS = 400  # of a grid that is made from functions
_UPSIDE_DOWN = "its velocity falls with depth, so it may be upside down; the first row must be the shallowest"
_MAY_BE_IBM = (
    "its values are flagged IEEE and are those of soil, but as IBM floats they would be those of rock; set "
    'model.format = "ibm" or "ieee"'
)


class Layout(NamedTuple):
    """How a grid in depth lay in its file, for other arrays that lie as it does."""

    cells: Cells
    shape: tuple[int, ...]  # as (z, ...)
    order: str
    bare_dimensions: int  # of its array, if the file stated no order; else 0


class ModelFile(NamedTuple):
    """A file of velocity that has been read."""

    path: Path
    site: Site
    model: Model | Profile
    layout: Layout | None  # None for velocity functions
    thomsen: Mapping[str, Path]  # the files of any epsilon and delta that go with it


def _extent(model: Model | Profile) -> str:
    if isinstance(model, Profile):
        return f"{min(model.velocities):.0f} to {max(model.velocities):.0f} m/s, down to {model.depths[-1]:.0f} m"
    grid, place = model.grid, f"x = {model.grid.x.first:g} m"
    if model.line:
        east, north = model.line.to_map(np.array(grid.x.first), grid.lateral[0].first)
        place = f"({east:.0f}, {north:.0f}) on the map, with x at {model.line.angle:.4g}°"
    cells = f"{' x '.join(map(str, grid.shape))} cells of {' x '.join(f'{axis.step:g}' for axis in grid.axes)} m"
    datum = "" if model.datum is None else f", with depth 0 at an elevation of {model.datum:g} m"
    speeds = f"{model.velocity.min():.0f} to {model.velocity.max():.0f} m/s"
    return f"{speeds} in {cells}, from depth {grid.z.first:g} m and {place}{datum}"


def _thinned(values: np.ndarray, cells: Cells) -> tuple[np.ndarray, Cells]:
    """With no more columns than can be converted from time in a few seconds."""
    kept = slice(None, None, math.ceil((values[0].size / _MOST_CONVERTED) ** (1 / (values.ndim - 1))))
    own = [kept if len(places[kept]) > 1 else slice(None) for places in cells.lateral]
    lateral = tuple(places[part] for places, part in zip(cells.lateral, own, strict=True))
    return values[:, *own[: values.ndim - 1]], cells._replace(lateral=lateral)


class _Velocities(OpenedModel):
    """With the steps that only a velocity takes."""

    layout: Layout | None = None
    _mark = math.nan  # what the file has where it holds no velocity

    def read(self) -> Model | Profile:
        stored, query = self.stored, self.query
        values, self._mark = known_values(stored.values, "velocity")
        values = self.measures.speeds(values)
        found = self._from_table(values) if stored.is_table else self._from_grid(values)
        if isinstance(found, Profile):
            if stored.datum:
                query.warn(f"its depths or times count from an elevation of {stored.datum:g} m; see processing.datum")
            return found
        if stored.may_be_ibm:
            if found.grid.z.last > _THICKEST_SOIL and query.wanted == P_WAVES:
                raise InputError(_MAY_BE_IBM)
            query.warn(_MAY_BE_IBM)
        return Model(found.values, found.grid, self.name, datum=self.coordinates.datum, line=found.line)

    def _solid(self, values: np.ndarray) -> np.ndarray:
        """With a velocity in the cells of (z, ...) that have none: water in a model of vs, or air."""
        has_water = self.query.wanted == S_WAVES and self._mark == 0
        missing = fill_gaps(values, "velocity", self._mark, has_water or self.options.extend)
        if has_water and missing.any():
            self.query.warn(
                "vs is 0 in some cells, which are taken for water and filled from the rock beside them. Converted "
                "waves are right only if the receivers lie on that rock"
            )
            values[missing] = values[missing].clip(None, _FASTEST_IN_WATER)
        elif missing.any():
            self.notes.append(f"with {np.count_nonzero(missing)} empty cells filled")
        return values

    def _from_grid(self, values: np.ndarray) -> Placed:
        values, order = self.upright(values)
        cells = self.cells(self._solid(values))
        if not self.measures.in_time:
            return self._in_depth(values, cells, order, 0 if self.stored.order else self.stored.values.ndim)
        return self._from_times(values, cells)

    def _from_times(self, values: np.ndarray, cells: Cells) -> Placed:
        if cells.are_scattered(values):
            live = ~np.isnan(values[0])
            values, cells = values[:, live], cells._replace(lateral=tuple(each[live] for each in cells.lateral))
        else:
            fill_columns(values, cells, self.options, self.site)
        zero = np.zeros(values.shape[1:]) if self.stored.time_zero is None else self.stored.time_zero
        zero, (values, cells) = _thinned(zero[None], cells)[0], _thinned(values, cells)
        self.site.check_memory("its conversion to depth", _PER_SAMPLE * values.size, "save it with fewer samples")
        columns = zip(values.reshape(len(values), -1).T, zero.ravel(), strict=True)
        return self._from_profiles([self._profile(cells.z, *each) for each in columns], cells, values.shape[1:])

    def _in_depth(self, values: np.ndarray, cells: Cells, order: str, bare_dimensions: int = 0) -> Placed:
        if cells.are_scattered(values):
            values, cells = areas.on_lattice(values, cells) or (values, cells)
        self.layout = Layout(cells, values.shape, order, bare_dimensions)
        found = placed(values, cells, self.options, self.site)
        if orientation.is_upside_down(found.values):
            self.query.warn(_UPSIDE_DOWN)
        return found

    def _from_table(self, values: np.ndarray) -> Placed | Profile:
        down = self.coordinates.of_table()
        if not (found := self.coordinates.of_functions(down)):
            return self._profile(down, self._solid(values[:, None])[:, 0])
        groups, cells = found
        is_lattice = len(cells.z) > 1 and all(np.array_equal(down[each], cells.z) for each in groups)
        if is_lattice and np.diff(cells.z).all() and not self.measures.in_time:
            columns = self._solid(np.array([values[each] for each in groups]).T)
            return self._in_depth(columns, cells, cells.names)
        profiles = []
        for index, rows in enumerate(groups):
            axes = zip(cells.names[1:], cells.lateral, strict=True)
            place = ", ".join(f"{name} = {at[index]:.7g}" for name, at in axes)
            if len(rows) < 2 and self.measures.velocity_type not in ("rms", "average"):
                raise InputError(
                    f"it has a single row at {place} m, and each place needs a function of depth or time; grid it, or "
                    "remove the columns of positions if it is one well"
                )
            with blamed(f"its function at {place} m"):
                profiles.append(self._profile(down[rows], self._solid(values[rows, None])[:, 0]))
        return self._from_profiles(profiles, cells, (len(groups),))

    def _profile(self, down: np.ndarray, values: np.ndarray, time_zero: float = 0.0) -> Profile:
        if down[0] > down[-1]:
            down, values = down[::-1], values[::-1]
        if self.measures.in_time:
            down, values = functions.in_depth(down, values, self.measures.velocity_type)
        elif down.min() < 0 >= down.max():
            raise InputError('its depths are negative; name that column "elevation" if it is one, or change their sign')
        return Profile(tuple((down + time_zero).tolist()), tuple(values.tolist()), self.options.depth, self.name)

    def _from_profiles(self, profiles: list[Profile], cells: Cells, shape: tuple[int, ...]) -> Placed:
        record = self.site.survey.time.last if self.site.survey else 0
        ends = [each.depth_at(record) if record > 0 else max(each.depths[-1], 1) for each in profiles]
        self.site.check_cells((_LEVELS, *shape), "thin its functions")
        bottom = self.options.depth or float(np.median(ends))
        z = Axis.covering(0, bottom, float(f"{bottom / _LEVELS:.2g}"))
        values = np.array([profile.column(z) for profile in profiles]).T
        return self.of_functions(values.reshape(-1, *shape), cells._replace(z=z.values))


def read_velocity(path: Path, options: ModelOptions, site: Site, shear: bool = False) -> ModelFile:
    """The P velocity of a file in any form, or its S velocity."""
    query = Query(path, S_WAVES, None, options, site) if shear else Query(path, P_WAVES, options.dataset, options, site)
    with blamed(path):
        file = _Velocities(read_stored(query), query)
        model = file.read()
    units = {f"{file.measures.velocity_type} velocities".strip(): file.measures.velocity_unit} | file.measures.units
    how = [*file.notes, *(f"{what} in {unit}" for what, unit in units.items())]
    reading = f"{path}: read as {file.stored.form}; {', '.join(how)}; {_extent(model)}"
    log.info("%s", reading)
    return ModelFile(path, site, replace(model, readings=(reading,)), file.layout, file.stored.thomsen)


def inline_model(rows: np.ndarray, options: ModelOptions, name: str) -> Profile:
    """From rows of depth or time and velocity that a config holds. Their units are SI unless a key says otherwise."""
    down, values = rows[:, 0], rows[:, 1] * SPEEDS[options.units or "m/s"]
    if options.domain == "time" or options.velocity_type in ("rms", "average"):
        if not options.velocity_type:
            raise InputError('model.domain = "time" needs model.velocity_type: "rms", "interval" or "average"')
        if len(down) > 1:
            times = down * TIMES[options.time_units or "s"]
            with blamed(name):
                down, values = functions.in_depth(times, values, options.velocity_type)
    else:
        down = down * LENGTHS[options.length_units or "m"]
    return Profile(tuple(down.tolist()), tuple(values.tolist()), options.depth, name)
