"""Text as people and spreadsheets save it, and tables of numbers in it."""

import codecs
import csv
import re
import stat
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.core.machine import size_in_words
from gpumva.core.provenance import note_input
from gpumva.errors import InputError
from gpumva.io.units import unit_name

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?")
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_SPREADSHEET_ERROR = re.compile(
    r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|[A-Z]{3,8}[!?]|#+ *[,;\t|] *\S)"
)
_HEAD = 40  # lines within which a table begins
MOST_TABLE_BYTES = 2**28


def file_size(path: Path, what: str, most: float = float("inf")) -> int:
    """Refuses what is not an ordinary file, since a pipe or a device might never end."""
    note_input(path)
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot read {what} ({error.strerror}); check the path") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: cannot read {what}, since this is not an ordinary file; check the path")
    if status.st_size > most:
        sizes = f"{size_in_words(status.st_size)} is over the limit of {size_in_words(most)}"
        raise InputError(f"{path}: {sizes} for {what}; check that it is the right file")
    return status.st_size


def read_text(path: Path, what: str, most: int) -> str:
    """With plain line ends. A byte of a legacy code page becomes U+FFFD, to be refused where it matters."""
    file_size(path, what, most)
    content = path.read_bytes()
    encoding = next((name for name, marks in _MARKS.items() if content.startswith(marks)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 3:  # UTF-16 with no mark
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    text = content.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, and {what} must be text; save it as text in UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text)


def uncommented(line: str) -> str | None:
    """The words of a comment; None if the line is no comment."""
    line = line.lstrip(' \t"')
    is_comment = line.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)
    return line.lstrip("#%/ ") if is_comment else None


def text_lines(path: Path, what: str) -> list[tuple[int, str]]:
    """With their numbers, and without those that are empty or fence the rest."""
    text = unicodedata.normalize("NFKC", read_text(path, what, MOST_TABLE_BYTES)).translate(_PLAIN)
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"') and line[:3] != "```"]


def split(line: str, delimiter: str | None) -> list[str]:
    """None splits at spaces. Empty cells at the end are dropped."""
    if delimiter is None or '"' not in line:
        cells = line.split(delimiter)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class Numbers:
    """Reads the numbers of one file, whose `cells` show whether it has decimal points or decimal commas."""

    def __init__(self, path: Path, cells: Collection[str]) -> None:
        self._path = path
        commas = [cell for cell in cells if "," in cell and _NUMBER.fullmatch(re.sub("[ .,']", "", cell).lower())]
        self._decimal: str | None = "."
        if any(not _GROUPED[","].fullmatch(cell) for cell in commas):
            self._decimal = ","
        elif commas and not any("." in cell and not _GROUPED["."].fullmatch(cell) for cell in cells):
            self._decimal = None

    def read(self, cell: str, line: int) -> float:
        plain = re.sub("[ '\u2019]", "", cell) if _SPACED.fullmatch(cell) else cell.lower()
        if "," in plain and self._decimal is None:
            raise InputError(
                f"{self._path}, line {line}: the comma in {cell} may mark thousands or decimals; write 1234.5"
            )
        grouping = "." if self._decimal == "," else ","
        if grouping in plain:
            plain = plain.replace(grouping, "") if _GROUPED[grouping].fullmatch(plain) else "mixed"
        if not _NUMBER.fullmatch(plain := plain.replace(",", ".")):
            raise InputError(f"{self._path}, line {line}: {cell[:40]!r} is missing or not a number; write it as 1234.5")
        return float(plain.replace("d", "e"))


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


def headings(line: str, delimiter: str | None, known: Mapping[str, str]) -> tuple[list[str], list[str]]:
    cells = split(line, delimiter)
    if delimiter is None:  # a unit belongs to the word before it
        cells = []
        for word in re.findall(r"[\[(][^)\]]*[)\]]|[^\s\[(\"]+", line):
            joins = cells and (word[0] in "([" or word == "in" or (word.lower() not in known and unit_name(word)))
            cells.append(f"{cells.pop()} {word}" if joins else word)
    names, units = zip(*(_heading(cell, known) for cell in cells or [""]), strict=True)
    return list(names), list(units)


def _rows(lines: list[tuple[int, str]], header: str, delimiter: str | None) -> list[tuple[int, list[str]]]:
    """A commented header may be spaced out over rows that have commas, or the other way round."""
    lines = [(number, line) for number, line in lines if line != header and uncommented(line) is None]
    if lines and uncommented(header) is not None and (delimiter is None or delimiter not in lines[0][1]):
        delimiter = delimiter_of(lines[0][1])
    return [(number, split(line, delimiter)) for number, line in lines]


def delimiter_of(row: str) -> str | None:
    """Of a line of numbers."""
    has_commas = "," in row and not re.search(r"(?<![,\s]) +[-+\d]", re.sub('"[^"]*"', "", row.strip()))
    return next((mark for mark in ";\t|" if mark in row.strip()), "," if has_commas else None)


def read_table(path: Path, what: str, required: Collection[str], aliases: Mapping[str, str] | None = None) -> Table:
    """From the line that names the `required` columns on. That may be a comment, as `numpy.savetxt` writes it.

    "a or b" requires either. A title above it is passed over, and so are its repeats. A row of units may follow it.
    """
    lines, wanted = text_lines(path, what), [set(names.split(" or ")) for names in required]
    known = {name: name for names in wanted for name in names} | dict(aliases or {})
    head = list(enumerate(line for _, line in lines))[: _HEAD + sum(uncommented(line) is not None for _, line in lines)]
    comments = [(index, words) for index, line in head if (words := uncommented(line)) is not None]
    plain = [(index, line) for index, line in head if uncommented(line) is None]
    above = [(index, words) for index, words in comments if not plain or index < plain[0][0]]
    try:
        for index, words in plain[:_HEAD] + above[::-1]:
            if not re.search("[a-df-z]", words, re.IGNORECASE):
                continue
            for delimiter in (",", ";", "\t", "|", None):
                names, units = headings(words, delimiter, known)
                if not all(either & set(names) for either in wanted):
                    continue
                rows = _rows(lines[index + 1 :], lines[index][1], delimiter)
                if words != lines[index][1] and rows and len(rows[0][1]) != len(names):
                    continue  # a sentence, which only mentions them
                end = rows[0][0] if rows else 0
                title = [uncommented(line) or line for n, line in lines if n < end and n != lines[index][0]]
                if rows and _is_units(rows[0][1]):
                    units = [
                        own or under for own, under in zip(units, rows.pop(0)[1] + [""] * len(units), strict=False)
                    ]
                elif title and lines[index][0] < end - 1 and _is_units(under := split(title[-1], delimiter)):
                    units = [own or below for own, below in zip(units, under + [""] * len(units), strict=False)]
                return _checked(path, names, units, rows)._replace(title="\n".join(title))
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}); save it as one") from error
    first = plain[0][1][:80] if plain else ""
    raise MissingColumns(
        f"{path}: no line names the columns; it needs {', '.join(required)}, and the first is {first!r}"
    )


def _is_units(cells: list[str]) -> bool:
    names_some = any(map(unit_name, cells)) or set(cells) == {"-"}
    return names_some and not any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _checked(path: Path, names: list[str], units: list[str], rows: list[tuple[int, list[str]]]) -> Table:
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{path}: the column {repeated[0]} is there twice; name each once")
    stated = [(index, unit) for index, unit in enumerate(units) if unit_name(unit)]
    for number, cells in rows:
        if len(cells) > len(names):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values for {len(names)} columns; write 1234.5 for a number"
            )
        cells += [""] * (len(names) - len(cells))
        for index, unit in stated:  # which a cell may repeat
            if cells[index].lower().endswith(unit):
                cells[index] = cells[index][: -len(unit)].rstrip()
    if not rows:
        raise InputError(f"{path}: the table has no rows under its column names; add them")
    return Table(names, units, rows, Numbers(path, [cell for _, cells in rows for cell in cells]))
