"""The depths or times of a model file's rows, and the positions of its columns along the line, in SI units."""

import numpy as np

from gpumva.core import Axis, Survey
from gpumva.core.model import covers
from gpumva.errors import InputError
from gpumva.io.geometry import fit_line
from gpumva.io.models.measures import LONGEST_TIME, Measures
from gpumva.io.models.stored import ModelOptions, Stored, StoredAxis
from gpumva.io.units import LENGTHS, TIMES

_FINEST_KM, _SHALLOWEST_KM = 0.2, 20.0  # a smaller cell, or a shallower table, may be in km


def _stated(axis: StoredAxis, count: int) -> np.ndarray | None:
    values = axis.of(count)
    if values is not None and not (len(values) == count and np.isfinite(values).all()):
        raise InputError("its axes do not match its shape, or are not numbers; correct them, or check model.axes")
    return values


def _spaced(step: float, like: np.ndarray | None, count: int) -> np.ndarray:
    """Up from 0, or down to it if those that they are `like` fall."""
    return step * np.arange(count)[:: -1 if like is not None and like[0] > like[-1] else 1]


def _no_spacing() -> InputError:
    return InputError("model.spacing is missing, and the file does not state its cell size; add it")


class Coordinates:
    """The keys `spacing`, `top` and `origin` come before what the file states."""

    def __init__(self, stored: Stored, measures: Measures, options: ModelOptions, survey: Survey | None) -> None:
        self._stored, self._measures, self._options, self._survey = stored, measures, options, survey
        self._sign = -1 if measures.down.quantity == "elevation" else 1
        self.datum = stored.datum
        self.units: dict[str, str] = {}  # those that were used, by what they measure

    def _vertical(self, values: np.ndarray, size: float, smallest: float) -> np.ndarray:
        measures = self._measures
        if measures.in_time:
            ways = 2 if measures.down.quantity == "one_way_time" else 1
            unit = self.units[f"{'one' if ways == 2 else 'two'}-way times"] = measures.time_unit(values)
            return values * TIMES[unit] * ways
        unit = self.units["depths" if self._sign > 0 else "elevations"] = measures.length_unit(
            measures.down, size, smallest
        )
        depths = self._sign * values * LENGTHS[unit]
        if self._sign > 0 or depths.min() >= 0:
            return depths + 0.0
        self.datum = -float(depths.min())
        return depths + self.datum

    def of_table(self, values: np.ndarray) -> np.ndarray:
        """The depth or two-way time of each row."""
        down = self._vertical(values, float(np.abs(values).max()), _SHALLOWEST_KM)
        if self.datum is not None:
            raise InputError("its elevations reach above 0; give depths below processing.datum in their place")
        return down

    def rows(self, count: int) -> np.ndarray:
        """Depths, or two-way times."""
        spacing, top, stated = self._options.spacing, self._options.top, _stated(self._measures.down, count)
        down = None
        if stated is not None and not (spacing and (top is not None or not (self._sign * stated).min())):
            down = self._vertical(stated, float(np.abs(np.diff(stated)).min()), _FINEST_KM)
        if spacing:
            step = spacing[0] * (TIMES[self._options.time_units or "s"] if self._measures.in_time else 1)
            if self._measures.in_time and step * count > LONGEST_TIME:
                raise InputError("model.spacing of a model in time is [seconds, metres]; correct it")
            down = (0 if down is None else down.min()) + _spaced(
                step, None if stated is None else self._sign * stated, count
            )
        if down is None:
            raise _no_spacing()
        return down if top is None else down - down.min() + top

    def positions(self, stated: np.ndarray) -> np.ndarray:
        """Of the file's map coordinates if they can be used, and otherwise of the values that it has `stated`."""
        stored, spacing, origin = self._stored, self._options.spacing, self._options.origin
        if stored.along.quantity == "cdp" and not stored.along.unit:
            if not spacing or origin is None:
                raise InputError(
                    "its positions are CDP numbers; give the metres from one to the next in model.spacing, and the x "
                    "of the lowest that it holds in model.origin"
                )
            return origin + spacing[1] * (stated - stated.min())
        gaps = np.diff(np.unique(stated))
        unit = self.units["positions"] = self._measures.length_unit(stored.along, gaps.min(initial=1), _FINEST_KM)
        x, points = stated * LENGTHS[unit], np.zeros((1, 2)) if stored.points is None else stored.points * LENGTHS[unit]
        has_own_x = stored.along.values is not None and not stored.is_table
        if np.isfinite(points).all() and np.ptp(points, axis=0).any() and (self._survey or not has_own_x):
            line, along, across = fit_line(points)
            if across > 0.25 * along:
                raise InputError("its coordinates cover an area, and not a line; extract the line")
            line = self._survey.line if self._survey and origin is None else line
            x = (points - line.origin) @ line.direction
        return x if origin is None else x - x.min() + origin

    def columns(self, count: int) -> np.ndarray:
        spacing, origin, points = self._options.spacing, self._options.origin, self._stored.points
        stated, x = _stated(self._stored.along, count), None
        stated = points[:, 0] if stated is None and points is not None else stated
        if stated is not None and not (spacing and points is None and (origin is not None or not stated.min())):
            x = self.positions(stated)
        if spacing and (x is None or abs(np.ptp(x) / (count - 1) / spacing[1] - 1) > 1e-3):
            x = (0 if x is None else x.min()) + _spaced(spacing[1], stated if x is None else x, count)
        if x is None:
            raise _no_spacing()
        return x if origin is None else x - x.min() + origin

    def covers(self, columns: int) -> bool:
        """Whether so many would reach the ends of the survey."""
        assert self._survey is not None
        x = self.columns(columns)
        return covers(Axis(columns, float(np.ptp(x)) / (columns - 1) or 1, float(x.min())), self._survey.extent)
