"""The records of SPS files, revisions 0 and 2.1: source points (S), receiver points (R), and their relations (X)."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import Columns
from gpumva.io.units import LENGTHS, unit_in

_WIDTH = 80
# Each field's first and last column, from 1, in revision 2.1 and in revision 0.
_POINT_FIELDS = {
    "line": ((2, 11), (2, 17)),
    "point": ((12, 22), (18, 25)),  # in revision 2.1, with a column that must be blank
    "index": ((24, 24), (26, 26)),
    "code": ((25, 26), (27, 28)),
    "static": ((27, 30), (29, 32)),
    "depth": ((31, 34), (33, 36)),
    "datum": ((35, 38), (37, 40)),
    "uphole_time": ((39, 40), (41, 42)),
    "water_depth": ((41, 46), (43, 46)),
    "x": ((47, 55), (47, 55)),
    "y": ((56, 65), (56, 65)),
    "elevation": ((66, 71), (66, 71)),
}
_RELATION_FIELDS = {
    "record": ((8, 15), (8, 11)),
    "record_increment": ((16, 16), (12, 12)),
    "source_line": ((18, 27), (14, 29)),
    "source_point": ((28, 37), (30, 37)),
    "source_index": ((38, 38), (38, 38)),
    "first_channel": ((39, 43), (39, 42)),
    "last_channel": ((44, 48), (43, 46)),
    "channel_increment": ((49, 49), (47, 47)),
    "receiver_line": ((50, 59), (48, 63)),
    "first_receiver": ((60, 69), (64, 71)),
    "last_receiver": ((70, 79), (72, 79)),
    "receiver_index": ((80, 80), (80, 80)),
}
FIELDS = {"S": _POINT_FIELDS, "R": _POINT_FIELDS, "X": _RELATION_FIELDS}
_REVISIONS = ("2.1", "0")
_FROM_ONE = ("index", "source_index", "receiver_index", "record_increment", "channel_increment")  # blank or 0 is 1
_BLANKS = {"depth": 0.0, "elevation": math.inf} | dict.fromkeys(_FROM_ONE, 1.0)  # what stands for a blank cell
UNUSED = {"static": "statics", "datum": "datums", "uphole_time": "uphole times", "water_depth": "water depths"}
_LARGEST = 1e10  # no field holds this in its digits
_SAMPLE = 200  # records by which the revision is judged


class SpsFile(NamedTuple):
    path: Path
    headers: dict[str, str]  # the text of each header record, by its number, as in "201"
    records: dict[str, Columns]  # those that can be read, by their letter. An elevation that is blank is infinite
    revisions: set[str]
    warnings: list[str]


def is_sps(head: str) -> bool:
    """By its first header record, or by a record of a point or a relation. `head` is the text's beginning."""
    return bool(re.search(r"^(H00 ?SPS|[SR].{45}[ \d.-]{18}\d|X.{6}[ \d]{4}.{26}[ \d]{9}.{25}[ \d.]{7}\d)", head, re.M))


def _number(cell: bytes, blank: float) -> float:
    try:
        return float(cell) if cell.strip(b" -") else blank
    except ValueError:
        return math.nan


def _numbers(cells: np.ndarray, blank: float) -> np.ndarray:
    """NaN where a cell holds no number."""
    try:
        values = cells.astype(float)
    except ValueError:
        distinct, which = np.unique(cells, return_inverse=True)
        values = np.array([_number(cell, blank) for cell in distinct.tolist()])[which]
    return np.where((np.abs(values) < _LARGEST) | (values == blank), values, np.nan)


def _line_name(cell: bytes) -> bytes:
    """One spelling for 100, 0100 and 100.00."""
    number = _number(cell, math.nan)
    return cell.strip().upper() if math.isnan(number) else b"%.15g" % number


def _parsed(cards: np.ndarray, letter: str, revision: str) -> tuple[Columns, np.ndarray]:
    """The fields of (record, column) bytes, and whether each record has all that it needs."""
    columns, is_sound = {}, np.ones(len(cards), bool)
    for name, places in FIELDS[letter].items():
        first, last = places[_REVISIONS.index(revision)]
        cells = np.ascontiguousarray(cards[:, first - 1 : last]).view(f"S{last - first + 1}")[:, 0]
        if name.endswith(("line", "code")):
            distinct, which = np.unique(cells, return_inverse=True)
            columns[name] = np.array([_line_name(cell) for cell in distinct.tolist()])[which]
        elif name in UNUSED:
            columns[name] = np.strings.strip(cells, b" -.0") != b""
        else:
            values = _numbers(cells, _BLANKS.get(name, math.nan))
            columns[name] = np.maximum(values, 1) if name in _FROM_ONE else values
            is_sound &= ~np.isnan(values)
    if letter == "X":
        is_sound &= (columns["first_channel"] >= 0) & (columns["last_channel"] >= columns["first_channel"])
    elif revision == "2.1":
        is_sound &= cards[:, 21] == ord(" ")
    return columns, is_sound


def _revision(cards: np.ndarray, letter: str, stated: str) -> str:
    """That in which more records can be read, since a header is often copied from a file of the other."""
    sample = cards[:: max(1, len(cards) // _SAMPLE)]
    new, old = (int(_parsed(sample, letter, revision)[1].sum()) for revision in _REVISIONS)
    if new != old:
        return "2.1" if new > old else "0"
    if digit := re.search(r"\d", stated):
        return "2.1" if digit[0] == "2" else "0"
    return "2.1" if sample[0, 10] != ord(" ") else "0"  # only revision 2.1 ends a line's number in column 11


def read_sps(path: Path, text: str) -> SpsFile:
    """A file may hold records of any kind, or of all three."""
    lines = np.array(text.encode("ascii", "replace").split(b"\n"), f"S{_WIDTH}")
    cards = np.maximum(lines.view(np.uint8).reshape(-1, _WIDTH), np.uint8(ord(" ")))
    headers = {line[1:4].strip(): line[4:].strip() for line in lines[cards[:, 0] == ord("H")].astype(str).tolist()}
    file = SpsFile(path, headers, {}, set(), [])
    for letter in FIELDS:
        if not (numbers := np.flatnonzero(cards[:, 0] == ord(letter))).size:
            continue
        revision = _revision(cards[numbers], letter, headers.get("00", ""))
        columns, is_sound = _parsed(cards[numbers], letter, revision)
        if is_sound.any():
            file.records[letter] = {name: values[is_sound] for name, values in columns.items()}
            file.revisions.add(revision)
        is_marker = columns.get("code", np.zeros(len(numbers), "S2")) == b"PM"  # which may have a name for a number
        if (unread := numbers[~is_sound & ~is_marker]).size:
            file.warnings.append(
                f"{path.name}: {len(unread)} of {len(numbers)} {letter} records lack a number in the columns of SPS "
                f"revision {revision}, and are passed over; the first is line {unread[0] + 1}"
            )
    if file.warnings and not file.records:
        raise InputError(f"{file.warnings[0]}. Export it again as SPS, in its fixed columns")
    return file


def grid_unit(file: SpsFile, given: float | None) -> float | None:
    """The metres in a unit of its coordinates, by H20 and H201. What is `given` serves if those do not settle it."""
    words = re.sub(r"(?i)^(description of )?grid units?", "", file.headers.get("20", "")).strip(" .:;,")
    number = re.search(r"\d*\.?\d+", file.headers.get("201", "").replace(",", "."))
    named, factor = LENGTHS.get(unit_in(words, LENGTHS)), float(number[0]) if number else 0.0
    if re.search("degree|second|grad|radian", words, re.I):
        raise InputError(f"{file.path}: its coordinates are in {words!r} (H20); project them to metres")
    if named and factor and abs(factor / named - 1) > 0.001:
        fault = f"its unit is {words!r} (H20), but its factor to metres is {factor:g} (H201)"
    elif not (named or factor) and words.upper() not in ("", "N/A", "NA", "NONE", "UNKNOWN"):
        fault = f"its unit {words!r} (H20) is not known"
    else:
        return factor or named
    if not given:
        raise InputError(f'{file.path}: {fault}; set data.units = "metres" or "feet"')
    return given
