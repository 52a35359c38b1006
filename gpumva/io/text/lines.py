"""Text as people and spreadsheets save it: its lines, comments and cells."""

import csv
import json
import re
import stat
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from gpumva.errors import InputError
from gpumva.runtime.machine import size_in_words
from gpumva.runtime.provenance import note_input

MOST_TABLE_BYTES = 2**28
_PLAIN = str.maketrans({"\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_SPREADSHEET_ERROR = re.compile(
    r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!|[A-Z]{3,8}[!?]|#+ *[,;\t|] *\S)"
)
_WORD = re.compile(r'"[^"]*"|\S+')


def listed(names: Sequence[object], most: int = 30) -> str:
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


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


def open_text(path: Path, what: str, most: float = float("inf"), newline: str | None = None) -> TextIO:
    """In UTF-8, UTF-16 or UTF-32. A byte of a legacy code page becomes U+FFFD, to be refused where it matters."""
    file_size(path, what, most)
    with path.open("rb") as stream:
        return path.open(encoding=json.detect_encoding(stream.read(4)), errors="replace", newline=newline)


def read_text(path: Path, what: str, most: int) -> str:
    """All of `open_text`, with plain line ends."""
    with open_text(path, what, most, newline="") as stream:
        text = stream.read().lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, and {what} must be text; save it as text in UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text)


def uncommented(line: str) -> str | None:
    """The words of a comment; None if the line is no comment."""
    line = line.lstrip(' \t"')
    is_comment = line.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)
    return line.lstrip("#%/ ") if is_comment else None


def text_lines(path: Path, what: str, most: int = MOST_TABLE_BYTES) -> list[tuple[int, str]]:
    """With their numbers, and without those that are empty or fence the rest."""
    text = unicodedata.normalize("NFKC", read_text(path, what, most)).translate(_PLAIN)
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"') and line[:3] != "```"]


def split(line: str, delimiter: str | None) -> list[str]:
    """None splits at spaces outside quotes. Empty cells at the end are dropped."""
    if '"' not in line:
        cells = line.split(delimiter)
    elif delimiter is None:
        cells = _WORD.findall(line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def delimiter_of(row: str) -> str | None:
    """Of a line of numbers."""
    has_commas = "," in row and not re.search(r"(?<![,\s]) +[-+\d]", re.sub('"[^"]*"', "", row.strip()))
    return next((mark for mark in ";\t|" if mark in row.strip()), "," if has_commas else None)
