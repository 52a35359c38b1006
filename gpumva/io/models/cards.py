"""Stacking velocities as processing systems deliver them: Seismic Unix, ESSO V2, VFUNC, HANDVEL, VELF and AVF.

Each is a list of velocity functions: some numbers that place one, and its pairs of two-way time and velocity.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpumva.errors import InputError
from gpumva.io.models.stored import Query, Stored, StoredAxis, numbered, velocity_type_in
from gpumva.io.models.unused import with_the_rest
from gpumva.io.text import Numbers, delimiter_of, split, text_lines, uncommented
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, unit_in

_ON_A_MAP = 1e5  # two numbers so large are an easting and a northing
_V2_TIME, _V2_VELOCITY = 25, 45  # the columns in which those fields end
_AVF_TYPES = {"vrms": "rms", "vint": "interval", "vave": "average", "vavg": "average"}
_AS_A_TABLE = 'or save them as a table, headed as in "cdp, twt (ms), vrms"'


class _Function(NamedTuple):
    line: int  # on which it begins
    place: list[float]
    picks: list[float]  # a time, its velocity, the next time
    name: str = ""  # of its seismic line, or its own


class _Cards:
    """The lines of a file of that `form`, without its comments; and the `functions` that have been found in them."""

    def __init__(self, query: Query, form: str) -> None:
        self.form, lines = form, text_lines(query.path, "the model")
        self.lines = [(n, line) for n, line in lines if uncommented(line) is None and line.lstrip()[0] not in "*!"]
        self.title = "\n".join(words for _, line in lines if (words := uncommented(line)) is not None)
        self._numbers = Numbers(query.path, [cell for _, line in self.lines for cell in self.cells(line)])
        self.functions: list[_Function] = []

    @staticmethod
    def cells(line: str) -> list[str]:
        marks = re.sub(r"(?<=\d),(?= )|(?<=[A-Za-z]),", " ", line) if " " in line.strip() else line
        return [word for cell in split(marks, delimiter_of(marks)) for word in cell.replace('"', " ").split()]

    def begin_at(self, start: str) -> None:
        """What stands above the first line with that `start` is a title."""
        pattern = f'(?i)[\\s"]*({start})'
        first = next((index for index, (_, line) in enumerate(self.lines) if re.match(pattern, line)), 0)
        for number, line in self.lines[:first]:
            if not re.search("[A-Za-z]", line) and re.search(r"\d[\s,;]+\d", line):
                raise self.fault(number, "holds numbers that belong to no function")
        self.title += "\n".join(["", *(line for _, line in self.lines[:first])])
        self.lines = self.lines[first:]

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"line {line} of these {self.form} {cause}; correct it, {_AS_A_TABLE}")

    def numbers(self, cells: list[str], line: int) -> list[float]:
        try:
            return [self._numbers.read(cell, line) for cell in cells]
        except InputError as error:
            raise InputError(f"{error}, in these {self.form}") from error

    def _pairs(self, function: _Function) -> np.ndarray:
        """Without the zeros that fill a card."""
        if not np.isfinite(function.place + function.picks).all():
            raise self.fault(function.line, "begins a function with an infinite number")
        if len(function.picks) % 2:
            raise self.fault(function.line, "begins a function that has a time with no velocity")
        pairs = np.reshape(function.picks, (-1, 2))
        if not len(pairs := pairs[pairs[:, 1] != 0]) or (np.diff(pairs[:, 0]) < 0).any():
            raise self.fault(function.line, "begins a function whose times are missing, or do not rise")
        return pairs

    def table(self, has_coordinates: bool = False) -> Stored:
        """RMS velocities against time, unless the title says otherwise."""
        functions = self.functions
        if not functions:
            raise InputError(f"these {self.form} hold no velocities; check that it is the right file")
        seen: set[tuple[float, ...]] = set()
        for function in functions:
            if len(function.place) != len(functions[0].place):
                raise self.fault(function.line, "places its function by other numbers than the first")
            if tuple(function.place) in seen:
                raise self.fault(function.line, "begins a second function at the same place")
            seen.add(tuple(function.place))
        pairs = [self._pairs(function) for function in functions]
        places = np.repeat([function.place for function in functions], list(map(len, pairs)), axis=0).T
        large = np.abs(places).min(axis=1) >= _ON_A_MAP
        if has_coordinates or (large[1:] & large[:-1]).any():
            first = 0 if has_coordinates else np.flatnonzero(large[1:] & large[:-1])[-1]
            axes = {letter: StoredAxis(places[first + index], quantity=letter) for index, letter in enumerate("xy")}
        else:
            axes = numbered(list(places), self.form)
        (times, values), kind = np.concatenate(pairs).T, velocity_type_in(self.title) or "rms"
        is_in_depth = kind == "interval" and re.search(r"(?i)\bdepths?\b", self.title)
        axes["z"] = StoredAxis(times, quantity="depth" if is_in_depth else "time")
        stored = Stored(values, f"{self.form}, at {len(functions)} place(s)", velocity_type=kind)
        return replace(stored.with_rows(axes), velocity_unit=unit_in(self.title, SPEEDS | SLOWNESSES))

    def table_of_line(self, wanted: str | None) -> Stored:
        """With none `wanted`, several seismic lines need coordinates, or names that are the numbers of inlines."""
        lines = list(dict.fromkeys(each.name for each in self.functions))
        has_coordinates = all(np.count_nonzero(np.abs(each.place) >= _ON_A_MAP) > 1 for each in self.functions)
        if wanted in lines:
            self.functions = [each for each in self.functions if each.name == wanted]
        elif wanted or (len(lines) > 1 and not has_coordinates):
            if wanted or not all(name.isdigit() for name in lines):
                raise InputError(f"these {self.form} are of the lines {lines[:12]}; name one in model.dataset")
            for function in self.functions:
                function.place.insert(0, float(function.name))
        return self.table()


def _seismic_unix(query: Query) -> Stored:
    """One list for cdp=, and then tnmo= and vnmo= for each in turn."""
    cards, keys = _Cards(query, "Seismic Unix parameters"), dict[str, list[tuple[int, list[str]]]]()
    cells: list[str] = []
    for number, line in cards.lines:
        for word in re.findall(r"""\w+ *=|[^\s,;\\"'=]+""", line.partition("#")[0]):
            if word.endswith("="):
                keys.setdefault(word.strip(" =").lower(), []).append((number, cells := []))
            else:
                cells.append(word)
    plain = Numbers(query.path, [])

    def lists(name: str) -> list[list[float]]:
        return [[plain.read(cell, number) for cell in cells] for number, cells in keys.get(name, [])]

    time, velocity = ("tnmo", "vnmo") if "vnmo" in keys else ("tmig", "vmig")
    times, velocities, cdps = lists(time), lists(velocity), [cdp for each in lists("cdp") for cdp in each] or [0.0]
    if not len(cdps) == len(times) == len(velocities):
        raise InputError(
            f"these {cards.form} have {len(cdps)} cdp(s), {len(times)} list(s) of {time} and {len(velocities)} of "
            f"{velocity}; give both lists for each cdp"
        )
    for (number, _), cdp, *picks in zip(keys[velocity], cdps, times, velocities, strict=True):
        if len(picks[0]) != len(picks[1]):
            raise cards.fault(number, f"has {len(picks[1])} velocities for {len(picks[0])} times")
        cards.functions.append(_Function(number, [cdp], np.ravel(picks, "F").tolist()))
    stored = cards.table()
    kind = "rms" if velocity == "vnmo" else ""  # one program migrates in RMS velocities, and another in interval ones
    stored = replace(stored, down=replace(stored.down, quantity="time"), velocity_type=kind)
    others = {name: lambda name=name: np.hstack(lists(name)) for name in keys if name not in ("cdp", time, velocity)}
    return with_the_rest(stored, query, "keys", others)


def _headed(word: str, query: Query) -> Stored:
    """The `word` and the place on one line, and the pairs on those below it."""
    cards = _Cards(query, f"{word} cards")
    cards.begin_at(rf'{word}(?![a-z])(?![\s,;"]*[a-z])')
    for number, line in cards.lines:
        head, *rest = cells = cards.cells(line)
        if head.upper() == word:
            cards.functions.append(_Function(number, cards.numbers(rest, number), []))
        elif cards.functions and head.upper() != "END":
            cards.functions[-1].picks.extend(cards.numbers(cells, number))
    return cards.table()


def _fields_of_five(cell: str) -> list[str]:
    """Those that have run together, as 10000 does with the velocity before it."""
    if not cell.isdigit():
        return [cell]
    return [cell[max(0, end - 5) : end] for end in range(len(cell), 0, -5)][::-1]


def _velf(query: Query) -> Stored:
    """A SPNT card has the place, and VELF cards the pairs. Those may repeat its number first."""
    cards = _Cards(query, "VELF cards")
    cards.begin_at(r"LINE\b|SPNT|VELF(?![a-z])")
    name = ""
    for number, line in cards.lines:
        word, rest = line.lstrip(' "')[:4].upper(), cards.cells(line.lstrip(' "')[4:].lstrip('",;'))
        if word == "LINE":
            name = " ".join(rest)
        elif word == "SPNT":
            place = cards.numbers([each for each in rest if not each[0].isalpha()], number)
            cards.functions.append(_Function(number, place, [], name))
        elif word == "VELF" and cards.functions and rest:
            function = cards.functions[-1]
            values = cards.numbers([rest[0], *(field for cell in rest[1:] for field in _fields_of_five(cell))], number)
            if len(values) % 2 and values[0] not in function.place:
                values = cards.numbers([field for cell in rest for field in _fields_of_five(cell)], number)
            function.picks.extend(values[1:] if len(values) % 2 and values[0] in function.place else values)
        elif word.strip() != "END":
            raise cards.fault(number, "is no LINE or SPNT card, and no VELF card under one")
    return cards.table_of_line(query.dataset)


def _esso_v2(query: Query) -> Stored:
    """A line for each pick: V2, the name of the line in columns 3 to 10, its CDP in 11 to 15, a time and a velocity."""
    cards = _Cards(query, "ESSO V2 cards")
    cards.begin_at(r'V2.*\d[\s,;"]+\d')
    lines = [(number, line) for number, line in cards.lines if line.strip().upper() != "END"]
    is_fixed = all(re.match(r"V2[^,;\t]{8}[ \d]{4}\d +\S+ +\S", line) for _, line in lines)
    for number, line in lines:
        if not (rest := line.lstrip(' "')).upper().startswith("V2"):
            raise cards.fault(number, "does not begin with V2")
        name, *cells = [line[2:10].strip(), *line[10:].split()] if is_fixed else cards.cells(rest[2:]) or [""]
        values = cards.numbers(cells, number)
        coordinates = [each for each in values[1:] if abs(each) >= _ON_A_MAP]
        picks = [each for each in values[1:] if abs(each) < _ON_A_MAP]
        if len(picks) > 2 and is_fixed:  # with such fields as the interval velocity
            ends = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
            picks = cards.numbers([ends[end] for end in (_V2_TIME, _V2_VELOCITY) if end in ends], number)
        if len(picks) != 2:
            raise cards.fault(number, "does not show a line's name, a CDP, a time and a velocity")
        if not cards.functions or (name, values[0]) != (cards.functions[-1].name, cards.functions[-1].place[0]):
            cards.functions.append(_Function(number, [values[0], *coordinates], [], name))
        cards.functions[-1].picks.extend(picks)
    return cards.table_of_line(query.dataset)


def _avf(query: Query) -> Stored:
    """Rows of a function's name, x, y, time and velocity. The first three may be left out after its first row."""
    cards = _Cards(query, "AVF functions")
    cards.begin_at(r'[^=]*\d[\s,;"]+-?\d')
    stated = re.findall(r"(?i)\b(FUNCTION_TYPE|LINEAR_UNITS|DATUM) *= *([-\w.]+)", cards.title)
    keys = {key.upper(): value for key, value in stated}
    if len({(key.upper(), value.lower()) for key, value in stated}) > len(keys):
        raise InputError(f"these {cards.form} differ in their type, units or datum; export them alike")
    kind, unit = keys.get("FUNCTION_TYPE", "").lower(), unit_in(keys.get("LINEAR_UNITS", ""), LENGTHS)
    if kind[:1] not in ("t", "d") or kind[1:] not in _AVF_TYPES:
        raise InputError(f"these {cards.form} are of the type {kind!r}; export them as TVrms, TVint, TVave or DVint")
    for number, line in cards.lines:
        if len(cells := cards.cells(line)) == 5:
            place = cards.numbers(cells[1:3], number)
            if not cards.functions or (cells[0], place) != (cards.functions[-1].name, cards.functions[-1].place):
                cards.functions.append(_Function(number, place, [], cells[0]))
        elif len(cells) != 2 or not cards.functions:
            raise cards.fault(number, "is neither a name, x, y, time and velocity, nor a time and a velocity")
        cards.functions[-1].picks.extend(cards.numbers(cells[-2:], number))
    stored = cards.table(has_coordinates=True)
    rows = stored.down.values
    down = StoredAxis(rows, unit, "depth") if kind[0] == "d" else StoredAxis(rows, "", "time")
    datum = cards.numbers([keys.get("DATUM", "0")], 1)[0] * LENGTHS[unit or "m"]
    stored = replace(stored, down=down, along=replace(stored.along, unit=unit), datum=datum or None)
    return replace(stored, velocity_type=_AVF_TYPES[kind[1:]], velocity_unit=unit and f"{unit}/s")


_READERS: dict[str, Callable[[Query], Stored]] = {
    r".*\bFUNCTION_TYPE *=": _avf,
    r"""[^#\n]*\bv(nmo|mig) *= *["']?[\d.]+[\s"']*(,|\\|$|\w+=)""": _seismic_unix,
    r'VFUNC(?![a-z])(?![ \t,;"]*[a-z])': partial(_headed, "VFUNC"),
    r'HANDVEL(?![a-z])(?![ \t,;"]*[a-z])': partial(_headed, "HANDVEL"),
    r'VELF[ \t,;"]*\d': _velf,
    r'V2.*\d.*\n[\s"]*V2.*\d': _esso_v2,
}


def reader_of(text: str) -> Callable[[Query], Stored] | None:
    """That of the form which the start of a file shows, if it shows any of these."""
    return next((read for start, read in _READERS.items() if re.search(f'(?im)^[ \\t"]*{start}', text)), None)
