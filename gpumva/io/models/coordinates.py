"""The depths or times of a model file's rows, and the positions of its columns, in SI units."""

from typing import NamedTuple

import numpy as np

from gpumva.core import Axis
from gpumva.core.model import covers
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.geometry import fit_line
from gpumva.io.models.measures import LONGEST_TIME, Measures
from gpumva.io.models.options import AXES, ModelOptions
from gpumva.io.models.site import Site
from gpumva.io.models.stored import NUMBERED, Stored, StoredAxis
from gpumva.io.units import TIMES

_SHALLOWEST_KM = 20.0  # a shallower table may be in km
# Scatter across a line, as a share of that along it: the most of a crooked line, and the least of a narrow area.
_CROOKED, _NARROW = 0.25, 0.005
_NO_SPACING = "model.spacing is missing, and the file does not state its cell size; add it"
_OTHER_DIMENSIONS = {
    2: "it reads as a 2D section, but the survey is 3D; give a cube, velocity functions over the area, or velocity "
    "against depth. If it is a cube, name the bytes of its inlines, crosslines and coordinates in model.headers, or "
    "give model.shape = [nz, ny, nx]",
    3: "it is 3D, since its columns cover an area, but the survey is a 2D line; extract that line. Of a file of "
    "several lines, name one in model.dataset",
}


class Cells(NamedTuple):
    """Where the values of a file lie, in metres, before they are put on a regular grid."""

    z: np.ndarray
    lateral: tuple[np.ndarray, ...]  # x, or y and x: along the axes of the values, or else for each of their columns
    line: Line | None = None  # in 3D, where x runs on the map
    steps: tuple[float, ...] = ()  # along each axis, as the user or the file gives it exactly; or 0
    above_datum: bool = False  # whether any rows above depth 0 are kept

    @property
    def names(self) -> str:
        return AXES[1 + len(self.lateral)]

    def are_scattered(self, values: np.ndarray) -> bool:
        """Whether those are a list of columns over an area."""
        return values.ndim < len(self.names)


def _stated(axis: StoredAxis, count: int) -> np.ndarray | None:
    values = axis.of(count)
    if values is not None and not (len(values) == count and np.isfinite(values).all()):
        raise InputError("its axes do not match its shape, or are not numbers; correct them, or check model.axes")
    return values


def _spaced(step: float, like: np.ndarray | None, count: int) -> np.ndarray:
    """Up from 0, or down to it if those that they are `like` fall."""
    return step * np.arange(count)[:: -1 if like is not None and like[0] > like[-1] else 1]


def _dimensions(stored: Stored, options: ModelOptions, site: Site) -> int:
    """Those of the model that the file holds."""
    if stored.points is not None and np.isfinite(stored.points).all() and np.ptp(stored.points, axis=0).any():
        _, along, across = fit_line(stored.points)
        return 3 if across > along * (_NARROW if site.dimensions == 3 or options.has_map_keys else _CROOKED) else 2
    if stored.is_table:
        return 3 if stored.across.quantity == "inline" else 2
    if options.shape and not stored.order:
        return len(options.shape)
    return stored.values.ndim if stored.values.ndim > 1 else site.dimensions or (3 if options.has_map_keys else 2)


class Coordinates:
    """The keys `spacing`, `top`, `origin`, `map_origin` and `map_angle` come before what the file states."""

    def __init__(self, stored: Stored, measures: Measures, options: ModelOptions, site: Site) -> None:
        self._stored, self._measures, self._options, self._site = stored, measures, options, site
        self._sign = -1 if measures.down.quantity == "elevation" else 1
        self.names = AXES[_dimensions(stored, options, site)]
        self.datum = stored.datum

    def check_dimensions(self) -> None:
        """That the survey and the keys are for a model of as many as the file has."""
        count, options = len(self.names), self._options
        if self._site.dimensions not in (None, count):
            raise InputError(_OTHER_DIMENSIONS[count])
        if count == 2 and (options.has_map_keys or len(options.spacing or ()) == 3):
            raise InputError(
                "it reads as a 2D section, and model.map_origin, model.map_angle and a third model.spacing are for a "
                "3D model; remove them, or give model.shape = [nz, ny, nx] if it is a cube"
            )

    def _spacing(self, letter: str) -> float:
        """By the key, or 0. A cube that lies on the map by itself keeps its own width of cell, unless it has three."""
        spacing = self._options.spacing
        if not spacing or (letter != "z" and self._stored.line and len(spacing) == 2):
            return 0.0
        return spacing[{"z": 0, "y": 1, "x": -1}[letter]]

    def _vertical(self, values: np.ndarray) -> np.ndarray:
        """Depths, or two-way times. Elevations that reach above 0 move the datum up to the highest."""
        measures = self._measures
        if measures.in_time:
            return measures.two_way_seconds(values)
        if self._stored.is_table:
            metres = measures.metres(measures.down, np.abs(values).max(), _SHALLOWEST_KM)
        else:
            metres = measures.metres(measures.down, np.abs(np.diff(values)).min())
        depths = self._sign * values * metres
        if self._sign > 0 or depths.min() >= 0:
            return depths + 0.0
        self.datum = -float(depths.min())
        return depths + self.datum

    def of_table(self) -> np.ndarray:
        """The depth or two-way time of each row."""
        if self._measures.down.values is None:
            raise InputError("it has no depths or times; add a column of them")
        down = self._vertical(self._measures.down.values)
        if self.datum != self._stored.datum:
            raise InputError("its elevations reach above 0; give depths below processing.datum in their place")
        return down

    def _rows(self, count: int) -> np.ndarray:
        """Depths, or two-way times."""
        spacing, top, stated = self._spacing("z"), self._options.top, _stated(self._measures.down, count)
        down = None
        if stated is not None and not (spacing and (top is not None or not (self._sign * stated).min())):
            down = self._vertical(stated)
        if spacing:
            step = spacing * (TIMES[self._options.time_units or "s"] if self._measures.in_time else 1)
            if self._measures.in_time and step * count > LONGEST_TIME:
                raise InputError("model.spacing of a model in time is [seconds, metres]; correct it")
            first = 0 if down is None else down.min()
            down = first + _spaced(step, None if stated is None else self._sign * stated, count)
        if down is None:
            raise InputError(_NO_SPACING)
        return down if top is None else down - down.min() + top

    def _from_origin(self, letter: str, places: np.ndarray) -> np.ndarray:
        origin = self._options.origin
        return places if origin is None or letter != "x" else places - places.min() + origin

    def _of_numbers(self, letter: str, numbers: np.ndarray) -> np.ndarray:
        is_line = len(self.names) == 2
        if not self._spacing(letter) or (self._options.origin if is_line else self._options.map_origin) is None:
            lowest = "x of the lowest that it holds in model.origin"
            if not is_line:
                lowest = "place of the lowest of each in model.map_origin, with model.map_angle along an inline"
            raise InputError(
                f"its positions are {'CDP' if is_line else 'inline and crossline'} numbers; give the metres from one "
                f"to the next in model.spacing, and the {lowest}"
            )
        return self._from_origin(letter, self._spacing(letter) * (numbers - numbers.min()))

    def _positions(self, letter: str, stated: np.ndarray) -> np.ndarray:
        """Of the values that the file has `stated`; or on a line, of its map coordinates if they can be used."""
        stored, survey, axis = self._stored, self._site.survey, self._stored.axis(letter)
        if axis.quantity in NUMBERED and not axis.unit:
            return self._of_numbers(letter, stated)
        metres = self._measures.metres(axis, np.diff(np.unique(stated)).min(initial=1))
        x, points = stated * metres, np.zeros((1, 2)) if stored.points is None else stored.points * metres
        has_own_x = axis.values is not None and not stored.is_table
        if np.isfinite(points).all() and np.ptp(points, axis=0).any() and (survey or not has_own_x):
            line = survey.line if survey and self._options.origin is None else fit_line(points)[0]
            x = (points - line.origin) @ line.direction
        return self._from_origin(letter, x)

    def _columns(self, letter: str, count: int) -> np.ndarray:
        spacing, points, stated, x = self._spacing(letter), self._stored.points, self._stored.axis(letter), None
        values = _stated(stated, count)
        values = points[:, 0] if values is None and points is not None else values
        has_origin = letter == "x" and self._options.origin is not None
        if values is not None and not (spacing and points is None and (has_origin or not values.min())):
            x = self._positions(letter, values)
        if spacing and (x is None or abs(np.ptp(x) / (count - 1) / spacing - 1) > 1e-3):
            x = (0 if x is None else x.min()) + _spaced(spacing, values if x is None else x, count)
        if x is None:
            raise InputError(_NO_SPACING)
        return self._from_origin(letter, x)

    def _line(self) -> Line | None:
        """Of a 3D model. With no keys, coordinates that the file states are those of the map."""
        stored, options = self._stored, self._options
        if len(self.names) == 2:
            return None
        if options.map_origin is not None and options.map_angle is not None:
            return Line.at_angle(options.map_origin, options.map_angle)
        axes = stored.along, stored.across
        is_stated = all(each.of(1) is not None and (each.quantity not in NUMBERED or each.unit) for each in axes)
        if options.has_map_keys or not (is_stated or stored.points is not None):
            raise InputError("it is not known where it lies on the map; give model.map_origin and model.map_angle")
        if stored.line is None:
            return Line()
        metres = self._measures.metres(stored.along, np.inf)
        return Line((metres * stored.line.origin[0], metres * stored.line.origin[1]), stored.line.direction)

    def _scattered(self) -> tuple[np.ndarray, ...]:
        """The y and x of each of the file's points."""
        points = np.asarray(self._stored.points)
        apart = np.ptp(points, axis=0).max() / np.sqrt(len(np.unique(points @ [1, 1j])))
        x, y = points.T * self._measures.metres(self._stored.along, apart)
        return y, self._from_origin("x", x)

    def of_grid(self, shape: tuple[int, ...]) -> Cells:
        """Of values (z, ...). Their rows above depth 0 are kept where there may be ground to hold them."""
        stored, survey = self._stored, self._site.survey
        heights = (survey.source_elevation, survey.receiver_elevation) if survey else ()
        above_datum = stored.above_datum or any(each is not None and each.max() > 0 for each in heights)
        if len(shape) < len(self.names):
            return Cells(self._rows(shape[0]), self._scattered(), self._line(), above_datum=above_datum)
        z, lateral = self._rows(shape[0]), tuple(map(self._columns, self.names[1:], shape[1:]))
        steps = tuple(self._spacing(each) or (stored.axis(each).step if stored.line else 0) for each in self.names)
        return Cells(z, lateral, self._line(), steps, above_datum)

    def of_functions(self, down: np.ndarray) -> tuple[list[np.ndarray], Cells] | None:
        """The rows of a table at each of its places, from the top down, and those places; None if it has only one."""
        stored, letters = self._stored, self.names[1:]
        columns = [each.values for each in (stored.along, stored.across) if each.values is not None]
        if not any(map(np.ptp, columns)):
            return None
        self.check_dimensions()
        if len(letters) == 2 and stored.points is not None:
            lateral = self._scattered()
        else:
            is_swapped = len(letters) == 2 and "xy" in (self._options.axes or "").replace("z", "")
            numbers = (stored.axis(each).values for each in (letters[::-1] if is_swapped else letters))
            lateral = tuple(map(self._positions, letters, map(np.asarray, numbers)))
        places, column = np.unique(np.transpose(lateral).round(3), axis=0, return_inverse=True)
        order = np.lexsort((down, column := column.ravel()))
        groups = np.split(order, np.flatnonzero(np.diff(column[order])) + 1)
        return groups, Cells(down[groups[0]], tuple(places.T), self._line())

    def covers(self, counts: tuple[int, ...]) -> bool:
        """Whether a grid of so many columns along each lateral axis would reach all the stations."""
        extents = self._site.extents(self._line())
        for letter, count, extent in zip(self.names[1:], counts, extents, strict=True):
            stated = self._stored.axis(letter).values
            if stated is not None and len(stated) != count:
                return False
            x = self._columns(letter, count)
            if not covers(Axis(count, float(np.ptp(x)) / (count - 1) or 1, float(x.min())), extent):
                return False
        return True
