"""One file of a well, in either form: its columns, and their values in metres and seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import Numbers, listed
from gpumva.io.units import LENGTHS, TIMES, unit_name
from gpumva.io.wells.columns import DEPTHS, NULLS, Column
from gpumva.io.wells.header import Header
from gpumva.io.wells.keys import WellTable

_HUGE = 1e9  # and beyond, as in 1e30, stands for no value
_BLANK = re.compile(r"|-+|\*+|\?|n/?a|#n/a|-?nan|null|none|undef(?:ined)?|-?1\.#\w+", re.IGNORECASE)


def parsed(column: Column, cells: Sequence[str], lines: Sequence[int], numbers: Numbers) -> np.ndarray:
    """NaN for a cell that is blank. One that is no number is NaN too, and becomes the column's `fault`."""
    values = np.full(len(cells), np.nan)
    for index, (cell, line) in enumerate(zip(cells, lines, strict=True)):
        try:
            if not _BLANK.fullmatch(cell):
                values[index] = numbers.read(cell, line)
        except InputError as error:
            column.fault = column.fault or InputError(f"{error}, in the column {column.heading}")
    return values


def without_nulls(values: np.ndarray) -> np.ndarray:
    return np.where(np.isin(values, NULLS) | ~(np.abs(values) < _HUGE), np.nan, values)


@dataclass(eq=False)
class WellFile:
    path: Path
    keys: WellTable
    form: str  # in words
    header: Header
    columns: list[Column]
    lines: np.ndarray  # the number of each row's line
    is_las: bool = False
    used: list[Column] = field(default_factory=list)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def all(self, *quantities: str) -> list[Column]:
        """The columns that hold any values, in the order of the `quantities`."""
        found = (column for quantity in quantities for column in self.columns if column.quantity == quantity)
        return [column for column in found if column.fault or np.isfinite(column.values).any()]

    def first(self, *quantities: str) -> Column | None:
        return next(iter(self.all(*quantities)), None)

    def use(self, column: Column) -> np.ndarray:
        """Its values, which must then all be numbers or blanks."""
        if column.fault:
            raise column.fault
        self.used.append(column)
        return column.values

    def agreed(self, stated: str, word: str) -> str:
        """What the file states, or else the key `word`. That holds for all files, so it may be meant for another."""
        given = getattr(self.keys, word)
        if stated and given and stated != given:
            raise self.fault(
                f'it states {stated}, but wells.{word} is "{given}"; state the right one in each file of this well, '
                "and remove the key"
            )
        return given or stated

    def _unit(self, column: Column, otherwise: str, units: dict[str, float], word: str) -> str:
        name = unit_name(column.unit)
        if name is None and not getattr(self.keys, word):
            raise self.fault(f"the unit of {column.heading} is {column.unit!r}, which is not known; set wells.{word}")
        if name and name not in units:
            raise self.fault(f"{column.heading} is in {name}, which does not suit it; correct its name or its unit")
        return self.agreed(name or ("" if name is None else otherwise), word)

    def time_unit(self, column: Column) -> str:
        """Empty if nothing states it."""
        return self._unit(column, self.header.time_unit, TIMES, "time_units")

    def length_unit(self, column: Column) -> str:
        """Its own, or else the header's, another depth's or the user's. A table that is silent is in metres."""
        others = (name for each in self.all(*DEPTHS) if (name := unit_name(each.unit)) in LENGTHS)
        if unit := self._unit(column, self.header.length_unit or next(others, None) or "", LENGTHS, "length_units"):
            return unit
        if self.is_las:
            raise self.fault(
                f"it states no unit for {column.heading}; add one, as in DEPT.M, or set wells.length_units"
            )
        if line := self.header.mention_of_feet:
            raise self.fault(f"its depths may be in feet, since it says {line!r}; set wells.length_units")
        return "m"

    def metres(self, column: Column) -> np.ndarray:
        return column.values * LENGTHS[self.length_unit(column)]

    def elevations(self) -> dict[str, float]:
        """Those that it states, in metres, by the keys of ZEROS."""
        stated = self.header.elevations.items()
        return {"sea": 0.0} | {
            zero: value * LENGTHS[unit or self.length_unit(self.all(*DEPTHS)[0])] for zero, (value, unit) in stated
        }

    def reading(self, words: str) -> str:
        """The sentence on how it was read, which ends with the columns that were not."""
        unused = [column.heading for column in self.columns if column.heading and column not in self.used]
        return f"{self.path}: read as {self.form}, {words}" + (f". Not used: {listed(unused)}" if unused else "")
