"""The units of a model file's values and axes, and whether it is in depth or in time."""

from dataclasses import replace

import numpy as np

from gpumva.core.first_arrivals import direct_velocity
from gpumva.errors import InputError
from gpumva.io.models.stored import Query, Stored, StoredAxis
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, TIMES, unit_name

LONGEST_TIME = 60.0  # seconds. An axis that is longer is not time, whatever its label
_SECONDS, _MILLISECONDS = 15.0, 100.0  # a last time under the one is in seconds, and over the other in ms
_FINEST_KM = 0.2  # a smaller cell may be in km


def _known(spelling: str, units: dict[str, float], key: str, what: str) -> str:
    if (unit := unit_name(spelling)) != "" and unit not in units:
        raise InputError(f"the unit of its {what} is {spelling!r}, which does not suit them; set model.{key}")
    return unit or ""


class Measures:
    """The user's word comes first, then the file's, and then the size of the numbers."""

    def __init__(self, stored: Stored, query: Query) -> None:
        self._options, self._survey, self._warn = query.options, query.site.survey, query.warn
        self.velocity_type = query.options.velocity_type or stored.velocity_type
        self.down, self.in_time = stored.down, self._is_in_time(stored)
        if self.in_time:
            self.down = stored.in_time or self.down
        elif unit_name(self.down.unit) in TIMES:
            self.down = replace(self.down, unit="")
        if self.in_time and not self.velocity_type:
            raise InputError(
                'it is in time, and does not say which velocity it holds; set model.velocity_type = "rms", "interval" '
                'or "average". If it is in depth, set model.domain = "depth"'
            )
        if not self.in_time and self.velocity_type not in ("", "interval"):
            raise InputError(
                f"it holds {self.velocity_type} velocities against depth, and those are read only against time; "
                'convert them, or set model.velocity_type = "interval" if that is what they are'
            )
        self.velocity_unit = query.options.units or _known(stored.velocity_unit, SPEEDS | SLOWNESSES, "units", "values")
        self.units: dict[str, str] = {}  # those of the axes that were used, by what they measure

    def _is_in_time(self, stored: Stored) -> bool:
        down, unit = stored.down, unit_name(stored.down.unit)
        if self._options.domain:
            return self._options.domain == "time"
        if stored.in_time and not down.quantity and self.velocity_type in ("rms", "average"):
            return True
        if unit in LENGTHS or (down.quantity in ("depth", "elevation") and unit not in TIMES):
            return False
        values = down.of(stored.values.shape[(stored.order or "z").index("z")])
        length = 0 if values is None else np.abs(values).max() * TIMES.get(unit or "", 0)
        if unit in TIMES and (length > LONGEST_TIME or down.quantity == "depth"):
            self._warn(f"its vertical axis is labelled as time in {unit}, but is taken as depth; see model.domain")
            return False
        return unit in TIMES or "time" in down.quantity or self.velocity_type in ("rms", "average")

    def _unit_by_size(self, values: np.ndarray) -> str:
        """The only one in which these are the velocities of rock. Model and Profile refuse those that are in none."""
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        unit = "km/s" if 1.2 <= high <= 10 else "ft/s" if 10_000 < high < 30_000 and low > 1000 else "m/s"
        found = f"velocities from {low:g} to {high:g}"
        if unit != "m/s":
            self._warn(f"{found} are taken to be in {unit}; model.units overrides that")
        elif high <= 10_000 and (
            low >= 4500 or high > 8500 or "ft" in (self._options.length_units, unit_name(self.down.unit))
        ):
            direct = self._survey and direct_velocity(self._survey)
            doubt = f'{found} may be in ft/s; set model.units = "ft/s" or "m/s"'
            if low >= 4500 and (high > 8500 or (direct and low > 2.2 * direct)):
                raise InputError(doubt)
            self._warn(doubt)
        return unit

    def speeds(self, values: np.ndarray) -> np.ndarray:
        """In m/s, in place of the `values`. They are positive, or NaN where there are none."""
        self.velocity_unit = self.velocity_unit or self._unit_by_size(values)
        with np.errstate(all="ignore"):
            if self.velocity_unit in SLOWNESSES:
                return np.reciprocal(np.multiply(values, SLOWNESSES[self.velocity_unit], out=values), out=values)
            return np.multiply(values, SPEEDS[self.velocity_unit], out=values)

    def metres(self, axis: StoredAxis, size: float, smallest: float = _FINEST_KM) -> float:
        """In a unit of the axis, or else of the depths. In km, its typical `size` would be under `smallest`."""
        what = "depths" if axis is self.down else "positions"
        unit = self._options.length_units or _known(axis.unit, LENGTHS, "length_units", what)
        unit = unit or (depths if (depths := unit_name(self.down.unit) or "") in LENGTHS else "")
        is_small = 0 < size < smallest
        if not unit and ("ft" in self.velocity_unit or (self.velocity_unit != "km/s" and is_small)):
            in_time = '. If they are times, set model.domain = "time"' if axis is self.down else ""
            raise InputError(f'the unit of its {what} is in doubt; set model.length_units = "m", "km" or "ft"{in_time}')
        unit = unit or ("km" if is_small else "m")
        self.units["elevations" if axis is self.down and axis.quantity == "elevation" else what] = unit
        return LENGTHS[unit]

    def two_way_seconds(self, times: np.ndarray) -> np.ndarray:
        unit = self._options.time_units or _known(self.down.unit, TIMES, "time_units", "times")
        if not unit and _SECONDS < times.max() < _MILLISECONDS:
            raise InputError('the unit of its times is in doubt; set model.time_units = "s" or "ms"')
        unit = unit or ("s" if times.max() <= _SECONDS else "ms")
        is_one_way = self.down.quantity == "one_way_time"
        self.units["one-way times" if is_one_way else "two-way times"] = unit
        return times * TIMES[unit] * (2 if is_one_way else 1)
