"""Tables in text: their headings, units and rows."""

import csv
import re
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text.lines import delimiter_of, split, text_lines, uncommented
from gpumva.io.text.numbers import Numbers, is_number
from gpumva.io.units import unit_name

_WIDE_CELL = re.compile(r"\S+(?: \S+)*")  # between two or more spaces
_RULE = re.compile(r"[\s|+:,;]*[-=_]{3}[-=_\s|+:,;]*")
_HEAD = 100  # lines within which a table begins


class MissingColumns(InputError):
    """No line of a table names the columns that it needs."""


class Table(NamedTuple):
    names: list[str]  # of the columns: in lower case, with underscores, and without their units
    units: list[str]  # what each heading says besides its name
    rows: list[tuple[int, list[str]]]  # line numbers, and a cell for each column
    numbers: Numbers
    title: str = ""  # the words above the rows, apart from the headings

    def column(self, name: str) -> np.ndarray:
        index = self.names.index(name)
        return np.array([self.numbers.read(cells[index], line) for line, cells in self.rows])


def _heading(cell: str, known: Mapping[str, str]) -> tuple[str, str]:
    """A unit stands in brackets, or after a `known` name as in "depth_ft", "depth / ft" or "depth in feet"."""
    words, _, unit = re.sub(r"[\[(]", "(", cell.lower()).partition("(")

    def named(text: str) -> str:
        return re.sub(r"[\s-]+", "_", text.strip())

    if not unit and named(words) not in known:
        for gap in reversed(list(re.finditer(r"[ _]+in[ _]+|[ _/:]+", words))):
            if named(words[: gap.start()]) in known and unit_name(words[gap.end() :]):
                words, unit = words[: gap.start()], words[gap.end() :]
                break
    return known.get(named(words), named(words)), unit.strip(" )]")


def _spaced_headings(line: str, is_name: Callable[[str], bool]) -> list[str]:
    """A unit belongs to the word before it."""
    cells: list[str] = []
    for word in re.findall(r'"[^"]*"|[\[(][^)\]]*[)\]]|[^\s\[("]+', line):
        joins = cells and (word[0] in "([" or word == "in" or (unit_name(word) and not is_name(word)))
        cells.append(f"{cells.pop()} {word}" if joins else word.strip('"'))
    return cells


def headings(line: str, delimiter: str | None, known: Mapping[str, str]) -> tuple[list[str], list[str]]:
    cells = split(line, delimiter) if delimiter else _spaced_headings(line, lambda word: word.lower() in known)
    names, units = zip(*(_heading(cell, known) for cell in cells or [""]), strict=True)
    return list(names), list(units)


def _phrases(words: list[str], is_name: Callable[[str], bool]) -> list[str]:
    """The words, with those joined that make one name, as in "Two Way Time"."""
    phrases = []
    while words:
        size = next((size for size in (4, 3, 2) if is_name(" ".join(words[:size]))), 1)
        phrases.append(" ".join(words[:size]))
        words = words[size:]
    return phrases


def _readings(line: str, is_name: Callable[[str], bool]) -> Iterator[tuple[list[str], str | None]]:
    """The ways in which a line may be headings, each with its delimiter."""
    for delimiter in ",;\t|":
        if delimiter in line:
            yield split(line, delimiter), delimiter
    aligned, words = [cell.strip('"') for cell in _WIDE_CELL.findall(line)], _spaced_headings(line, is_name)
    if all(is_name(cell) or not (cell.startswith(("(", "[")) or all(map(is_name, cell.split()))) for cell in aligned):
        yield aligned, None
    yield words, None
    yield _phrases(words[:_HEAD], is_name), None


def _spaced_cells(line: str, count: int, header: str) -> list[str]:
    """Of a row between spaces that should have `count` cells. A name may hold spaces, and an aligned cell be blank."""
    cells = split(line, None)
    if len(cells) == count:
        return cells
    wide = list(_WIDE_CELL.finditer(line))
    if not any(" " in cell[0] and all(map(is_number, cell[0].split()[:2])) for cell in wide):
        if len(wide) == count:
            return [cell[0].strip('"') for cell in wide]
        spans = [heading.span() for heading in _WIDE_CELL.finditer(header)]
        under = [
            [at for at, (start, end) in enumerate(spans) if start < cell.end() and cell.start() < end] for cell in wide
        ]
        placed = {columns[0]: cell[0] for columns, cell in zip(under, wide, strict=True) if len(columns) == 1}
        if len(spans) == count and len(placed) == len(wide):
            return [placed.get(at, "") for at in range(count)]
    joined: list[str] = []
    for cell in cells:
        joins = joined and not is_number(cell) and not is_number(joined[-1])
        joined.append(f"{joined.pop()} {cell}" if joins else cell)
    return joined if len(joined) == count else cells


def rows_under(
    names: Sequence[str], lines: list[tuple[int, str]], delimiter: str | None = None, header: str = ""
) -> list[tuple[int, list[str]]]:
    """The cells of the lines that are not comments, rules, or repeats of the `header`, whose cells are the `names`.

    A header that is a comment, or is not given, may have another delimiter than the rows.
    """
    lines = [
        (n, line) for n, line in lines if line != header and uncommented(line) is None and not _RULE.fullmatch(line)
    ]
    if lines and (not header or uncommented(header) is not None) and not (delimiter and delimiter in lines[0][1]):
        delimiter = delimiter_of(lines[0][1])
    if delimiter is None:
        return [(number, _spaced_cells(line, len(names), header)) for number, line in lines]
    return [(number, split(line, delimiter)) for number, line in lines]


class Cells(NamedTuple):
    """A table as it is written."""

    headings: list[str]
    under: list[str]  # the row of units beneath them, if there is one
    rows: list[tuple[int, list[str]]]  # line numbers, and cells
    title: str  # the words above the rows, apart from the headings


def _is_units(cells: list[str]) -> bool:
    names_some = any(map(unit_name, cells)) or set(cells) == {"-"}
    return names_some and not any(map(is_number, cells))


def _table_at(lines: list[tuple[int, str]], index: int, names: list[str], delimiter: str | None) -> Cells:
    """With the headings `names` on the line `index`. Units may be on the next row, or in a comment above the first."""
    number, header = lines[index]
    rows, under = rows_under(names, lines[index + 1 :], delimiter, header), list[str]()
    end = rows[0][0] if rows else 0
    title = [uncommented(line) or line for n, line in lines[: bisect_left(lines, (end,))] if n != number]
    if rows and _is_units(rows[0][1]):
        under = rows.pop(0)[1]
        rows = [row for row in rows if row[1] != under]
    elif title and number < end - 1 and _is_units(cells := split(title[-1], delimiter)):
        under = cells
    return Cells(names, under, rows, "\n".join(title))


def find_table(
    path: Path, lines: list[tuple[int, str]], is_name: Callable[[str], bool], suits: Callable[[list[str]], bool]
) -> Cells | None:
    """From the line of headings on, which may be a comment, as `numpy.savetxt` writes it.

    Args:
        path: What messages call the file.
        lines: Those of `text_lines`.
        is_name: Whether some words are a heading that is known.
        suits: Whether these headings have all that is needed. Of several lines that do, the first is taken that has as
            many headings as the numbers beneath it have columns.
    """
    head = list(enumerate(line for _, line in lines))[: _HEAD + sum(uncommented(line) is not None for _, line in lines)]
    comments = [(index, words) for index, line in head if (words := uncommented(line)) is not None]
    plain = [(index, line) for index, line in head if uncommented(line) is None]
    above = [(index, words) for index, words in comments if not plain or index < plain[0][0]]
    ragged = None
    try:
        for index, words in plain[:_HEAD] + above[::-1][:_HEAD]:
            if not re.search("[a-df-z]", words, re.IGNORECASE):
                continue
            for names, delimiter in _readings(words, is_name):
                if not suits(names):
                    continue
                first = next(iter(_table_at(lines[: index + _HEAD], index, names, delimiter).rows), (0, []))[1]
                if len(first) == len(names) and any(re.match(r"[-+]?\.?\d", cell) for cell in first):
                    return _table_at(lines, index, names, delimiter)
                if not ragged and (words == lines[index][1] or not first):  # a comment may only mention the names
                    ragged = index, names, delimiter
        return _table_at(lines, *ragged) if ragged else None
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}); save it as one") from error


def check_widths(path: Path, table: Cells) -> None:
    """Refuses a table with no rows, or with more cells than headings. A short row is filled with blank cells."""
    count = len(table.headings)
    for number, cells in table.rows:
        if len(cells) > count:
            raise InputError(
                f"{path}, line {number}: {len(cells)} values for {count} columns; write 1234.5 for a number"
            )
        cells += [""] * (count - len(cells))
    if not table.rows:
        raise InputError(f"{path}: the table has no rows under its column names; add them")


def read_table(path: Path, what: str, required: Collection[str], aliases: Mapping[str, str] | None = None) -> Table:
    """The table whose headings name the `required` columns. "a or b" requires either."""
    lines, wanted = text_lines(path, what), [set(names.split(" or ")) for names in required]
    known = {name: name for names in wanted for name in names} | dict(aliases or {})

    def suits(cells: list[str]) -> bool:
        names = {_heading(cell, known)[0] for cell in cells}
        return all(either & names for either in wanted)

    if not (table := find_table(path, lines, lambda words: _heading(words, known)[0] in known.values(), suits)):
        first = next((line[:80] for _, line in lines if uncommented(line) is None), "")
        raise MissingColumns(
            f"{path}: no line names the columns; it needs {', '.join(required)}, and the first is {first!r}"
        )
    names, units = (list(each) for each in zip(*(_heading(cell, known) for cell in table.headings), strict=True))
    units = [own or under for own, under in zip(units, table.under + [""] * len(units), strict=False)]
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{path}: the column {repeated[0]} is there twice; name each once")
    check_widths(path, table)
    for index, unit in enumerate(units):
        for _, cells in table.rows if unit_name(unit) else ():  # a cell may repeat its unit
            if cells[index].lower().endswith(unit):
                cells[index] = cells[index][: -len(unit)].rstrip()
    return Table(
        names, units, table.rows, Numbers(path, [cell for _, cells in table.rows for cell in cells]), table.title
    )
