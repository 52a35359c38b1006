"""LAS files. lasio reads the header. The rows are read here, since it shifts ragged ones and holds all in memory."""

import io
import logging
import math
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import Numbers, listed, open_text, split
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, TIMES, unit_name
from gpumva.io.wells.columns import DEPTHS, NULLS, WAYS, Column, column_headed
from gpumva.io.wells.header import Header, Length, length_in, way_in, zero_in
from gpumva.io.wells.keys import WellTable
from gpumva.io.wells.well_file import WellFile, parsed, without_nulls

MOST_LAS_BYTES = 2**28
_MOST_HEADER_LINES, _MOST_CURVES, _MOST_ROWS = 20_000, 2000, 1_000_000
_BLOCK = 2**18  # characters
_SECTION = re.compile(r"^[ \t]*~[vwca]", re.IGNORECASE | re.MULTILINE)
_TITLES = {
    "~Version": "~v",
    "~Well": "~w",
    "~Curve": "~(c(?!ore)|log_definition)",
    "~Parameter": "~(p(?!erf)|log_parameter)",
}
"""The sections that are read. LAS 3.0 has others, such as those of cores and perforations."""
_DATA = re.compile(r"~(?:a\S*|log_data\S*|log(?= *\|))(.*)", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=\d)-(?=\d+\.)")  # fixed columns that are full, as in 1.5-999.25
_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
_ITEMS = {
    "zero": "LMF LGMEA DREF DEPREF DMF",
    "reference": "EREF ELZ",
    "bushing": "EKB KB ELKB KBE KBEL RKB",
    "floor": "EDF DF ELDF DFE ERT RT RTE",
    "ground": "EGL GL ELGL GLE",
    "datum": "SRD ESRD",
    "above permanent": "APD APDAT",
    "permanent": "EPD EPDAT",
    "water": "WDEP WD",
}

logging.getLogger("lasio").addHandler(logging.NullHandler())  # or it prints each line that it passes over


def is_las(path: Path) -> bool:
    """Whether the file begins as a LAS file does, whatever its name. False if it cannot be read."""
    try:
        with open_text(path, "the log") as stream:
            start = stream.read(2**16)
    except InputError:
        return False
    is_text = start.count("\0") + start.count("\ufffd") < len(start) / 4
    return is_text and bool(_SECTION.search(start))


def _sections(path: Path, stream: TextIO) -> tuple[Any, list[str], int]:
    """lasio's reading of the header; the words after ~A; and the number of that line."""
    import lasio  # slow to import

    lines: list[str] = []
    number, title, data = 0, "", None
    while not data and len(lines) < _MOST_HEADER_LINES and (line := stream.readline(_BLOCK)):
        number, line = number + 1, line.strip()
        if not line.startswith("~"):
            lines += [line[:1000]] if title else []
        elif not (data := _DATA.match(line)):
            title = next((name for name, start in _TITLES.items() if re.match(start, line, re.IGNORECASE)), "")
            lines.append(title)
    if not data:
        raise InputError(f"{path}: no ~A section of numbers follows its header; export the log again, as LAS 2.0")
    try:  # a bare string might be taken for an address
        las = lasio.read(io.StringIO("\n".join([*lines, "~A\n"])), ignore_data=True, ignore_header_errors=True)
    except Exception as error:  # lasio has many errors for a damaged file
        raise InputError(f"{path}: not a LAS file ({str(error)[-200:]}); export the log as LAS 2.0") from error
    if not 0 < len(las.curves) <= _MOST_CURVES:
        raise InputError(f"{path}: it names {len(las.curves)} curves; export 2 to {_MOST_CURVES} of them, as LAS 2.0")
    return las, data[1].upper().split(), number


def _columns(curves: Any, sonic: str | None) -> list[Column]:
    """A curve's description may say what its mnemonic leaves open."""
    columns = [column_headed(curve.original_mnemonic, sonic) for curve in curves]
    for column, curve in zip(columns, curves, strict=True):
        column.unit = curve.unit or column.unit
        if sonic and sonic.upper() == curve.mnemonic:  # lasio numbers those of one name, as in DT:2
            column.heading, column.quantity = curve.mnemonic, "sonic"
        if column is columns[0] and not column.quantity and unit_name(column.unit) in LENGTHS:
            column.quantity = "depth"
        if column is columns[0] and column.quantity in ("", "depth", "md") and unit_name(column.unit) in TIMES:
            column.quantity = "time"
        if column.quantity in ("depth", "md") and re.search(r"(?i)vertical depth|\btvd|sub-?sea", curve.descr):
            column.quantity = "tvd"
        if column.quantity == "depth":
            column.quantity = "md"
        if column.quantity in (*DEPTHS, *WAYS):
            column.zero = column.zero or zero_in(re.sub("(?i)tvdss", "ss", curve.descr))
        if column.quantity == "time":
            column.quantity = way_in(curve.descr) or "time"
        if unit_name(column.unit) in SPEEDS | SLOWNESSES and re.search("(?i)compressional|p.wave", curve.descr):
            column.quantity = "sonic"
    return columns


def _header(las: Any) -> Header:
    items = [*las.well, *las.params]

    def stated(what: str) -> Iterator[Any]:
        return (item for name in _ITEMS[what].split() for item in items if item.original_mnemonic == name)

    def length(what: str) -> Length | None:
        """0 is what programs write for an elevation that they do not know."""
        for item in stated(what):
            if (found := length_in(str(item.value))) and found[0] not in (0, *NULLS):
                unit = found[1] or unit_name(item.unit) or ""
                return found[0], unit if unit in LENGTHS else ""
        return None

    def added(first: Length, second: Length) -> Length:
        scale = LENGTHS[second[1]] / LENGTHS[first[1]] if first[1] and second[1] else 1
        return first[0] + scale * second[0], first[1] or second[1]

    named = next((str(item.value) for item in stated("zero") if zero_in(str(item.value))), "")
    zero, datum = zero_in(named), zero_in(" ".join(str(item.value) for item in items if item.mnemonic == "PDAT"))
    ground = length("ground") or (length("permanent") if datum == "ground" else None)
    permanent = length("permanent") or {"sea": (0.0, ""), "ground": ground}.get(datum)
    floors = ("floor", "bushing") if re.search("(?i)f|r.?t", named) else ("bushing", "floor")
    rig = (length("reference") if zero in ("", "rig") else None) or length(floors[0]) or length(floors[1])
    if rig and permanent and added(rig, (-permanent[0], permanent[1]))[0] < -1:  # it counts from the permanent datum
        rig = added(rig, permanent)
    if not rig and permanent and (height := length("above permanent")):
        rig = added(height, permanent)
    if zero == "ground":
        ground = ground or length("reference")
    water = length("water")
    seabed = (-abs(water[0]), water[1]) if water else None
    levels = {"rig": rig, "ground": ground, "datum": length("datum"), "seabed": seabed}
    elevations = {name: level for name, level in levels.items() if level}
    return Header(zeros={"depth": zero} if zero else {}, elevations=elevations)


def _index_unit(file: WellFile, las: Any) -> None:
    """STRT, STOP and STEP are in the unit of the first curve."""
    index = file.columns[0]
    ends = [item for item in las.well if item.mnemonic in ("STRT", "STOP", "STEP") and length_in(str(item.value))]
    unit = next(filter(None, (unit_name(item.unit) for item in ends)), "")  # lasio makes up those that have no value
    if not index.unit:
        index.unit = unit
        if unit in TIMES and index.quantity == "md":
            index.quantity = "time"
    elif {unit, unit_name(index.unit)} == {"m", "ft"}:
        if not file.keys.length_units:
            raise file.fault(f"{index.heading} is in {index.unit}, but STRT is in {unit}; set wells.length_units")
        index.unit = file.keys.length_units


def _blocks(
    path: Path, stream: TextIO, number: int, count: int, delimiter: str | None, is_wrapped: bool
) -> Iterator[tuple[list[int], list[list[str]]]]:
    """The numbers of some lines, and the `count` cells of the row that ends on each. `number` is that of ~A."""
    row: list[str] = []
    for block in chain(iter(lambda: stream.readlines(_BLOCK), []), [["~"]]):
        numbers, rows = list[int](), list[list[str]]()
        for line in block:
            number += 1
            if not (line := line.strip(" \n\x1a\0")) or line[0] == "#" or line.isspace():
                continue
            if line[0] == "~":
                if row:
                    raise InputError(f"{path}: its last row has {len(row)} values for {count} curves; copy it again")
                yield numbers, rows
                return
            cells = line.split(delimiter)
            if len(cells) != count and (not is_wrapped or '"' in line or _RUN_ON.search(line)):
                delimiter = "," if delimiter is None and line.count(",") == count - 1 > 0 else delimiter
                cells = split(_RUN_ON.sub(" -", line), delimiter if delimiter and delimiter in line else None)
                cells += [""] * (count - len(cells)) if delimiter and line.count(delimiter) >= count - 1 else []
            row += cells
            if len(row) == count:
                numbers.append(number)
                rows.append(row)
                row = []
            elif len(row) > count or not is_wrapped:
                raise InputError(
                    f"{path}, line {number}: {len(row)} values for the {count} curves of its ~Curve section, so they "
                    "cannot be told apart; correct the line or that section"
                )
        yield numbers, rows


def _values(path: Path, column: Column, cells: list[str], lines: list[int], null: str) -> np.ndarray:
    try:
        return np.array(cells, float)
    except ValueError:
        cells = ["" if cell.strip() == null else cell.strip() for cell in cells]
        return parsed(column, cells, lines, Numbers(path, ["0,5"] if any("," in cell for cell in cells) else []))


def read_las(path: Path, what: str, keys: WellTable) -> WellFile:
    """Only the curves that a well may need get their values."""
    with open_text(path, what, MOST_LAS_BYTES) as stream:
        las, named, number = _sections(path, stream)
        columns = _columns(las.curves, keys.curve)
        file = WellFile(path, keys, "a LAS file", _header(las), columns, np.zeros(0), is_las=True)
        _index_unit(file, las)
        mnemonics = [curve.original_mnemonic for curve in las.curves]
        if named != mnemonics and sorted(named) == sorted(mnemonics):
            raise file.fault(f"its ~A line orders the curves as {listed(named)}, unlike ~Curve; correct one of them")
        stated = {item.mnemonic: item.value for item in (*las.version, *las.well)}
        null, is_wrapped = stated.get("NULL", ""), str(stated.get("WRAP")).upper().startswith("Y")
        parts: dict[int, list[np.ndarray]] = {index: [] for index, each in enumerate(columns) if each.quantity}
        lines = []
        delimiter = _DELIMITERS.get(str(stated.get("DLM")).upper())
        for numbers, rows in _blocks(path, stream, number, len(columns), delimiter, is_wrapped):
            lines.append(np.array(numbers, np.int32))
            for index, part in parts.items():
                part.append(_values(path, columns[index], [row[index] for row in rows], numbers, str(null)))
    if not (count := sum(map(len, lines))):
        raise file.fault("its ~A section has no rows; export the log again")
    if (step := math.ceil(count / _MOST_ROWS)) > 1:
        file.form += f", of which one row in {step} is kept"
    file.lines = np.concatenate(lines)[::step].copy()
    for index in list(parts):
        values = np.concatenate(parts.pop(index))[::step]
        declared = False if isinstance(null, str) else values == null
        columns[index].values = without_nulls(np.where(declared, np.nan, values))
    steps = np.diff(columns[0].values)
    if is_wrapped and (steps > 0).any() and (steps < 0).any():
        line = file.lines[1 + max((steps > 0).argmax(), (steps < 0).argmax())]
        raise InputError(f"{path}, line {line}: {mnemonics[0]} turns back, so a value is missing above; correct it")
    return file
