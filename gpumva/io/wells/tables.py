"""A well's file as a table of text: plain, or as Petrel exports it. It may hold other wells too."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import Cells, Numbers, check_widths, find_table, listed, rows_under, text_lines, uncommented
from gpumva.io.wells.columns import DEPTHS, Column, column_headed
from gpumva.io.wells.header import Header, header_of
from gpumva.io.wells.keys import WellTable
from gpumva.io.wells.well_file import WellFile, parsed, without_nulls

MOST_WELL_TABLE_BYTES = 2**24
_NAMES_A_WELL = re.compile(r"[\s#%/\"]*well ?(?:name)?\s*[:=]\s*(.*?)[\s,;\"]*", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|end|eof|eod):?", re.IGNORECASE)  # begins a last row
_REQUIRED = {
    "checkshots": (("owt", "twt", "time"), '["MD (m)", "TWT (ms)"]'),
    "markers": (("owt", "twt", "time", "image_depth"), '["name", "MD (m)", "TWT (ms)"]'),
    "sonic": (("sonic",), '["MD (m)", "DT (us/ft)"]'),
    "deviation": (("inclination", "tvd", "z", "elevation"), '["MD (m)", "inclination", "azimuth"]'),
}
"""For each kind of file, the quantities of which it needs one beside its depth, and an example of its headings."""

_Lines = list[tuple[int, str]]
_Rows = list[tuple[int, list[str]]]


def _chosen(path: Path, names: Sequence[str], name: str) -> str:
    """The one of the `names` in a file that is the well's. Case and punctuation may differ."""
    names = list(dict.fromkeys(names))
    if name in names:
        return name
    alike = names if len(names) == 1 else [each for each in names if _letters(each) == _letters(name)]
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
    needed, example = _REQUIRED[kind]

    def suits(headings: list[str]) -> bool:
        found = [column_headed(each, keys.curve).quantity for each in headings[:200]]
        return bool(set(found) & set(needed) and set(found) & set(DEPTHS) and len(list(filter(None, found))) > 1)

    def is_name(words: str) -> bool:
        return bool(column_headed(words, keys.curve).quantity)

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
            f"{path}: no line names the columns that wells.{kind} needs, which are a depth and {' or '.join(needed)}; "
            f"it begins {first[:100]!r}. Add what it lacks, or name all of its columns in the config, as in "
            f"headings.{kind} = {example}"
        )
    check_widths(path, table)
    return _side_by_side(table), form


def _column(heading: str, under: str, curve: str | None) -> Column:
    """The row `under` the headings holds units, or the rest of a name, as in "m below KB"."""
    return column_headed(f"{heading} ({under.strip('()[]')})" if under.strip("-") else heading, curve)


def _own_rows(path: Path, table: Cells, columns: list[Column], name: str) -> tuple[_Rows, Column | None, str]:
    """The rows of one well, without any totals; any column that names the wells; and its name there."""
    if not (rows := [row for row in table.rows if not any(map(_SUMMARY.fullmatch, row[1][:2]))]):
        raise InputError(f"{path}: the table has no rows but its totals; add them")
    if not (wells := [index for index, column in enumerate(columns) if column.quantity == "well"]):
        return rows, None, ""
    index = next((index for index in wells if any(cells[index] == name for _, cells in rows)), wells[0])
    last = ""
    names = [last := cells[index] or last for _, cells in rows]  # a spreadsheet may name each well only once
    name = _chosen(path, names, name)
    return [row for row, each in zip(rows, names, strict=True) if each == name], columns[index], name


def _fill(path: Path, columns: list[Column], rows: _Rows) -> None:
    """Gives their values to the columns that a well may need. A cell may repeat its unit."""
    numeric = {index: column for index, column in enumerate(columns) if column.quantity not in ("", "well")}
    numbers = Numbers(path, [cells[index] for _, cells in rows for index in numeric])
    for index, column in numeric.items():
        unit = re.compile(rf"(?<=\d) ?{re.escape(column.unit)}$", re.IGNORECASE)
        cells = [unit.sub("", row[index]) for _, row in rows]
        column.values = without_nulls(parsed(column, cells, [line for line, _ in rows], numbers))


def _statements(columns: list[Column], rows: _Rows) -> dict[Column, str]:
    """A column with a single value, such as one headed KB or unit, says what a line above the table might."""
    values = {column: {cells[index] for _, cells in rows} - {""} for index, column in enumerate(columns)}
    lines = {
        each: f"{each.heading}: {min(cells)}" for each, cells in values.items() if len(cells) == 1 and not each.quantity
    }
    return {column: line for column, line in lines.items() if header_of(line) != Header()}


def read_well_table(path: Path, what: str, kind: str, keys: WellTable) -> WellFile:
    """`kind` is the key that names the file."""
    lines = text_lines(path, what, MOST_WELL_TABLE_BYTES)
    if not lines:
        raise InputError(f"{path}: the file is empty; export {what} again")
    if all(line.startswith("#") for _, line in lines):  # as in a table cut from the header of a log
        lines = [(number, line.removeprefix("#").removeprefix("\t").rstrip("#")) for number, line in lines]
    lines, part = _own_part(path, lines, keys.name)
    table, form = _cells(path, lines, kind, keys)
    under = table.under + [""] * len(table.headings)
    columns = [_column(heading, below, keys.curve) for heading, below in zip(table.headings, under, strict=False)]
    rows, of_wells, name = _own_rows(path, table, columns, keys.name)
    statements = _statements(columns, rows)
    header = header_of("\n".join([table.title, *statements.values()]))
    is_petrels = "petrel" in f"{form} {table.title}".lower()
    for column in columns:
        if column.quantity == "depth" and (meant := column_headed(header.depth_heading)).quantity:
            column.quantity, column.zero = meant.quantity, column.zero or meant.zero
        if column.quantity == "z" and is_petrels:
            column.zero = "sea"
    _fill(path, columns, rows)
    form += f" of well {name or part}" if name or part else ""
    used = [*statements, *filter(None, [of_wells])]
    return WellFile(path, keys, form, header, columns, np.array([line for line, _ in rows]), used=used)
