"""The files of data.geometry, each known by its contents."""

import re
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import Columns, Placement
from gpumva.io.geometry_table import table_placement
from gpumva.io.options import DataOptions
from gpumva.io.sps import FIELDS, SpsFile, is_sps, read_sps
from gpumva.io.sps_geometry import sps_placement
from gpumva.io.text import MOST_TABLE_BYTES, file_size, read_text

_HEAD = 2**16  # characters within which a format shows itself
_HEADINGS = r"(?i)^(?!H\d)(?=.*\b(source[\s_-]+x|sx)(\b|_))(?=.*\b(receiver[\s_-]+x|gx)(\b|_))"  # of a table
# Navigation formats, by their header records or their records of positions. None says which trace was recorded where.
_NAVIGATION = {
    "IOGP P1/11 or P2/11": (r"I?OGP,", r"HC,\d,\d"),
    "UKOOA P2/91 or P2/94": (r"H0000 ?Line Name", r"H\d{4}.*\bP2/9[14]"),
    "UKOOA P1/90": (r"H0[12]00 ?[A-Za-z]", r"[A-GI-Z].{24}[ \d.]{9}[NS][ \d.]{10}[EW]"),
    "SEG-P1 or UKOOA P1/84": (r"H.*\b(SEG[ -]?P1|P1/84)", r".{23,26}[ \d.]{8}[NS][ \d.]{9,10}[EW]"),
}


def _sps_file(path: Path) -> SpsFile | None:
    """None if it is in no known format, and so may be a table."""
    file_size(path, "the geometry", MOST_TABLE_BYTES)
    with path.open("rb") as stream:
        start = stream.read(164)
    if start.startswith("H0".encode("cp037")) or (re.fullmatch(rb"H0[ -~]{78}H[ -~]{79}H[ -~]{3}", start)):
        raise InputError(
            f"{path}: this is a tape image of SPS or UKOOA, in EBCDIC or without line ends; save it as text with a "
            "line for each record of 80 characters"
        )
    text = read_text(path, "the geometry", MOST_TABLE_BYTES)
    head = text[:_HEAD]
    if re.search(_HEADINGS, head, re.M):
        return None
    if not re.search("^H00 ?SPS", head, re.M):
        for name, patterns in _NAVIGATION.items():
            if any(re.search(f"^{pattern}", head, re.M) for pattern in patterns):
                raise InputError(
                    f"{path}: this is {name} navigation, which gpumva does not read; merge it into the trace headers, "
                    "or give data.geometry as SPS, or as a table of source_x, source_y, receiver_x and receiver_y with "
                    "a row for each trace"
                )
    return read_sps(path, text) if is_sps(head) else None


def _companions(file: SpsFile) -> list[Path]:
    """The files beside it for the records that it lacks: a.rps and a.xps beside a.sps, or A.R01 beside A.S01."""
    ending = file.path.suffix[2:]
    if file.path.suffix[1:2].upper() not in FIELDS:
        return []
    letters = [letter if file.path.suffix[1].isupper() else letter.lower() for letter in FIELDS.keys() - file.records]
    paths = [file.path.with_suffix(f".{letter}{ending}") for letter in sorted(letters)]
    return [path for path in paths if path != file.path and path.is_file()]


def read_placement(options: DataOptions, columns: Columns, seismic: np.ndarray) -> Placement:
    """The positions that take the place of those in the `columns` of the traces' headers."""
    paths = options.geometry_files
    files = [_sps_file(path) for path in paths]
    if len(paths) == 1:
        if files[0] is None:
            return table_placement(paths[0], columns, seismic)
        paths += _companions(files[0])
        files += map(_sps_file, paths[1:])
    if None in files:
        raise InputError(f"{paths[files.index(None)]}: this is not SPS; data.geometry takes SPS files, or one table")
    return sps_placement([file for file in files if file], columns, seismic, options.metres)
