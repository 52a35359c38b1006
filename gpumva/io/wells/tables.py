"""A well's file as a table of text: plain, or as Petrel exports it. It may hold other wells too."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import Cells, Numbers, check_widths, find_table, rows_under, text_lines, uncommented
from gpumva.io.wells.columns import DEPTHS, Column, column_headed
from gpumva.io.wells.header import header_of
from gpumva.io.wells.keys import WellTable
from gpumva.io.wells.well_file import WellFile, listed, parsed, without_nulls

MOST_WELL_TABLE_BYTES = 2**24
_NAMES_A_WELL = re.compile(r"[\s#%/\"]*well ?(?:name)?\s*[:=]\s*(.*?)[\s,;\"]*", re.IGNORECASE)
_NEEDS = {
    "checkshots": (("owt", "twt", "time"), '["MD (m)", "TWT (ms)"]'),
    "markers": (("owt", "twt", "time", "image_depth"), '["name", "MD (m)", "TWT (ms)"]'),
    "sonic": (("sonic",), '["MD (m)", "DT (us/ft)"]'),
    "deviation": (("inclination", "tvd", "z", "elevation"), '["MD (m)", "inclination", "azimuth"]'),
}
"""For each kind of file, the quantities of which it needs one beside its depth, and an example of its headings."""

_Lines = list[tuple[int, str]]


def _chosen(path: Path, names: Sequence[str], name: str) -> str:
    """The one of the `names` in a file that is the well's. Case and punctuation may differ."""
    names = list(dict.fromkeys(names))
    if len(names) == 1 or name in names:
        return name if name in names else names[0]
    alike = [each for each in names if _letters(each) == _letters(name)]
    if len(alike) != 1:
        raise InputError(f"{path}: it holds the wells {listed(names)}; set wells.name to one of them, not {name!r}")
    return alike[0]


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _own_part(path: Path, lines: _Lines, name: str) -> tuple[_Lines, str]:
    """Where lines such as "Well: A-1" divide a file, the part of one well and what is above all parts; and its name."""
    starts = {number: match[1] for number, line in lines if (match := _NAMES_A_WELL.fullmatch(line[:200]))}
    if len(set(starts.values())) < 2:
        return lines, ""
    own = current = _chosen(path, list(starts.values()), name)
    return [(number, line) for number, line in lines if (current := starts.get(number, current)) == own], own


def _petrel(lines: _Lines) -> Cells | None:
    """Petrel gives each heading a line, between BEGIN HEADER and END HEADER."""
    words = [line.strip(' \t,;"') for _, line in lines[:1000]]
    if "BEGIN HEADER" not in words or "END HEADER" not in words:
        return None
    begin, end = words.index("BEGIN HEADER"), words.index("END HEADER")
    headings = [re.sub("^[A-Z]+,", "", heading) for heading in words[begin + 1 : end]]  # a type, as in FLOAT,Dip
    return Cells(headings, [], rows_under(headings, lines[end + 1 :]), "\n".join(words[:begin]))


def _headed(lines: _Lines, headings: Sequence[str]) -> Cells:
    """With the user's `headings`. The rows begin at the first line that has a number under each one that needs it."""
    numeric = [index for index, each in enumerate(headings) if column_headed(each).quantity not in ("", "well")]
    for first, line in enumerate(lines):
        for _, cells in rows_under(headings, [line]):
            if len(cells) == len(headings) and all(re.fullmatch(r"[-+.\d][-+.,\deE]*", cells[at]) for at in numeric):
                title = "\n".join(uncommented(words) or words for _, words in lines[:first])
                return Cells(list(headings), [], rows_under(headings, lines[first:]), title)
    return Cells(list(headings), [], [], "")


def _side_by_side(table: Cells) -> Cells:
    """A listing may go on in a second block of the same columns, to the right."""
    count = len(table.headings)
    width = next((n for n in range(2, count) if table.headings == table.headings[:n] * (count // n)), count)
    if width == count:
        return table
    rows = [(line, cells[at : at + width]) for at in range(0, count, width) for line, cells in table.rows]
    return Cells(table.headings[:width], table.under[:width], [row for row in rows if any(row[1])], table.title)


def _cells(path: Path, lines: _Lines, kind: str, keys: WellTable) -> tuple[Cells, str]:
    """The table, and its form in words."""
    needed, example = _NEEDS[kind]

    def suits(headings: list[str]) -> bool:
        found = [column_headed(each, keys.curve).quantity for each in headings[:200]]
        return bool(set(found) & set(needed) and set(found) & set(DEPTHS) and len(list(filter(None, found))) > 1)

    is_name: Callable[[str], bool] = lambda words: bool(column_headed(words, keys.curve).quantity)  # noqa: E731
    if given := (keys.headings or {}).get(kind):
        table, form = _headed(lines, given), "a table with the config's headings"
        if not table.rows:
            raise InputError(f"{path}: no row has the {len(given)} values of wells.headings.{kind}; name each column")
    elif petrel := _petrel(lines):
        table, form = petrel, "an export of Petrel"
    else:
        table, form = find_table(path, lines, is_name, suits) or Cells([], [], [], ""), "a table"
    if not suits(table.headings):
        first = ", ".join(table.headings) or next((line for _, line in lines if uncommented(line) is None), "")
        raise InputError(
            f"{path}: no line names the columns that wells.{kind} needs, a depth and {' or '.join(needed)}; it has "
            f"{first[:100]!r}. Name all of its columns in the config, as in headings.{kind} = {example}"
        )
    check_widths(path, table)
    return _side_by_side(table), form


def _column(heading: str, under: str, curve: str | None) -> Column:
    """The row `under` the headings holds units, or the rest of a name, as in "m below KB"."""
    return column_headed(f"{heading} ({under.strip('()[]')})" if under.strip("-") else heading, curve)


def read_well_table(path: Path, what: str, kind: str, keys: WellTable) -> WellFile:
    """`kind` is the key that names the file."""
    lines, name = _own_part(path, text_lines(path, what, MOST_WELL_TABLE_BYTES), keys.name)
    table, form = _cells(path, lines, kind, keys)
    under = table.under + [""] * len(table.headings)
    columns = [_column(heading, below, keys.curve) for heading, below in zip(table.headings, under, strict=False)]
    rows, used = table.rows, []
    if wells := [index for index, column in enumerate(columns) if column.quantity == "well"]:
        index = next((index for index in wells if any(cells[index] == keys.name for _, cells in rows)), wells[0])
        last = ""
        names = [last := cells[index] or last for _, cells in rows]  # a spreadsheet may name each well only once
        name = _chosen(path, names, keys.name)
        rows = [row for row, each in zip(rows, names, strict=True) if each == name]
        used.append(columns[index])
    numeric = {index: column for index, column in enumerate(columns) if column.quantity not in ("", "well")}
    numbers = Numbers(path, [cells[index] for _, cells in rows for index in numeric])
    line_numbers = [number for number, _ in rows]
    for index, column in numeric.items():
        cells = [re.sub(rf"(?i)(?<=\d) ?{re.escape(column.unit)}$", "", row[index]) for _, row in rows]
        column.values = without_nulls(parsed(column, cells, line_numbers, numbers))
    statements = [table.title]
    for index, column in enumerate(columns):  # one with a single value, such as KB or unit, is a statement too
        if not column.quantity and len(values := {cells[index] for _, cells in rows} - {""}) == 1:
            statements.append(f"{column.heading}: {values.pop()}")
            if header_of(statements[-1]) != header_of(""):
                used.append(column)
    header = header_of("\n".join(statements))
    if "Petrel" in form or "petrel" in table.title.lower():
        header.time_unit = header.time_unit or ("" if keys.time_units else "ms")
        for column in numeric.values():
            if column.quantity == "z":
                column.zero = "sea"
    return WellFile(
        path, keys, f"{form} of well {name}" if name else form, header, columns, np.array(line_numbers), used=used
    )
