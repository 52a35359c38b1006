"""What a model is read for: a line or an area, the stations on it, and the memory that it may take."""

import math
from dataclasses import dataclass, field

import numpy as np

from gpumva.core import Survey
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.runtime.machine import INTERPRETER, free_memory, size_in_words

_MOST_IN_A_SECTION, _MOST_CELLS = 50_000_000, 2_000_000_000
_ALWAYS_FITS = 2**26  # bytes. A budget that is too small for these is refused by the plan, which knows more
_SAMPLED = 50_000  # traces, whose stations stand for those of all


@dataclass(frozen=True, eq=False)
class Site:
    survey: Survey | None = None
    dimensions: int | None = None  # that the model must have; None takes what the file holds
    memory: int | None = None  # the budget in bytes, if there is one
    per_cell: int = 40  # bytes: more than the reading takes, and no more than any run does
    _stations: dict[Line | None, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, survey: Survey | None, memory: int | None = None) -> "Site":
        return cls(survey, None if survey is None else 1 + survey.ndim, memory)

    def stations(self, line: Line | None) -> np.ndarray:
        """(axis, station) of a sample that includes the outermost: their x, or their y and x by a 3D model's `line`."""
        assert self.survey is not None
        if line not in self._stations:
            survey, ends = self.survey, []
            for rows in (survey.sources, survey.receivers):
                places = line.from_map(*survey.line.to_map(*rows.T))[::-1] if line else rows.T[::-1]
                outermost = [find(each) for each in places for find in (np.argmin, np.argmax)]
                chosen = np.r_[0 : len(rows) : math.ceil(len(rows) / _SAMPLED), outermost]
                ends.append([each[chosen] for each in places])
            self._stations[line] = np.hstack(ends)
        return self._stations[line]

    def extents(self, line: Line | None) -> list[tuple[float, float]]:
        """The first and the last of the `stations` along each axis."""
        return [(float(each.min()), float(each.max())) for each in self.stations(line)]

    def check_memory(self, what: str, need: float, remedy: str) -> None:
        """That so many more bytes fit the budget, and the memory that is free."""
        if need <= _ALWAYS_FITS:
            return
        if self.memory and need + INTERPRETER > self.memory:
            sizes = f"{size_in_words(need + INTERPRETER)}, and the budget is {size_in_words(self.memory)}"
            raise InputError(f"{what} would need {sizes}; {remedy}, or raise resources.memory or --memory")
        if need > (free := free_memory()):
            raise InputError(f"{what} would need {size_in_words(need)}, and {size_in_words(free)} are free; {remedy}")

    def check_cells(self, shape: tuple[int, ...], remedy: str = "save it on coarser cells") -> None:
        """Before an array of that shape is read or made."""
        cells, most = math.prod(map(int, shape)), _MOST_IN_A_SECTION if len(shape) == 2 else _MOST_CELLS
        what = f"its {' x '.join(f'{size:,}' for size in shape)} cells"
        if not 0 < cells <= most:
            raise InputError(f"{what} are none, or over the limit of {most:,}; {remedy}")
        self.check_memory(what, self.per_cell * cells, remedy)
