"""Prestack traces from SEG-Y and Seismic Unix files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import Columns, DataFile, full_columns, is_seismic
from gpumva.io.geometry import apply_scalar, is_scalar
from gpumva.io.options import FIELDS, DataOptions
from gpumva.io.traces import STATED_KINDS, TraceFile, decode, open_traces, true_kind
from gpumva.io.units import FOOT
from gpumva.runtime.ranks import Communicator

_OTHER_FIELDS = {"id": (29, "i2"), "code": (89, "i2"), "static": (103, "i2"), "delay": (109, "i2")}
_OTHER_FIELDS |= {"interval": (117, "i2"), "weight": (169, "i2"), "time_scalar": (215, "i2")}
# The first bytes in revision 2's first extension header of the doubles that override these fields.
_EXTENDED = {"receiver_elevation": 33, "receiver_depth": 41, "source_elevation": 49, "source_depth": 57}
_EXTENDED |= {"source_x": 97, "source_y": 105, "receiver_x": 113, "receiver_y": 121, "offset": 129, "interval": 145}
_EXTENDED |= {"cdp_x": 161, "cdp_y": 169}
_EXTENSION_NAME = (473, "u4")
_NAMES = [int.from_bytes("SEG0".encode(code), order) for code in ("ascii", "cp037") for order in ("big", "little")]
_LEAST_WEIGHT = 64  # a weight is 2 to the power of minus this, at most


def _extend(columns: Columns, names: list[str]) -> None:
    """Puts the extension header's values in place of those of the standard one, as that would have held them."""
    is_named = np.isin(columns["extension"], _NAMES)
    for name in names:
        scalar = "elevation_scalar" if name.endswith(("elevation", "depth")) else "scalar"
        scale = 1 if name in ("offset", "interval") else apply_scalar(np.ones(len(is_named)), columns[scalar])
        exact = columns[f"extended {name}"]
        columns[name] = np.where(is_named & (exact != 0), exact / scale, columns[name])


def _microseconds(signed: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Two bytes hold an interval of up to 65535, but some writers leave a negative number there for none.

    One over 32767 counts if it is round. If it is not, the `other` header must state none that is lower, and it must
    not be small or round as a negative number.
    """
    unsigned = signed % 2**16
    is_meant = (unsigned % 100 == 0) | ((other <= 0) & (signed < -100) & (signed % 25 != 0))
    return np.where((signed > 0) | is_meant, unsigned, 0)


def header_columns(file: TraceFile, headers: dict | None, ranks: Communicator | None = None) -> tuple[Columns, str]:
    """`data_file.Columns`, and the `weight` by which integer samples are to be multiplied; with a warning."""
    # Seismic Unix has fields of its own from byte 181 on.
    standard = {name: field for name, field in (FIELDS | _OTHER_FIELDS).items() if file.binary or field[0] < 181}
    fields = {name: field for name, field in (standard | (headers or {})).items() if field[0]}
    if extended := [name for name in _EXTENDED if file.header > 240 and name not in (headers or ())]:
        fields |= {f"extended {name}": (240 + _EXTENDED[name], "f8") for name in extended}
        fields["extension"] = _EXTENSION_NAME
    columns = dict.fromkeys(FIELDS | _OTHER_FIELDS, np.zeros(file.count)) | file.columns(fields, ranks)
    of_traces, of_file = columns["interval"], np.asarray(file.stated(3217, "i2"))
    columns["interval"], of_file = _microseconds(of_traces, of_file), _microseconds(of_file, of_traces.max())
    if extended:
        _extend(columns, extended)
    overriding = file.stated(3273, "f8", since=2)
    interval, stated = (overriding, 0) if 0 < overriding < 1e5 else (columns["interval"], of_file)
    # Revision 0 leaves the scalar's bytes to the writer, and many writers of later ones keep a number there.
    scalar, warning = columns["time_scalar"], ""
    if file.revision and (wrong := scalar[~is_scalar(scalar) & (columns["delay"] != 0)]).size:
        warning = f"bytes 215 and 216 hold {wrong[0]:g}, which is no scalar of the delay and is ignored; see data.start"
    columns |= {"start": apply_scalar(columns["delay"], np.where(is_scalar(scalar), scalar, 0)) / 1000}
    columns |= {"interval": np.asarray(interval) / 1e6, "file_interval": np.asarray(stated) / 1e6}
    whole = {"unit": FOOT if file.stated(3255, "i2") == 2 else 1.0, "samples": file.lengths}
    power, is_integer = columns["weight"], file.kind not in ("ibm", "f4", "f8")
    weight = 2.0**-power if is_integer and ((power >= 0) & (power <= _LEAST_WEIGHT)).all() else np.ones(file.count)
    return full_columns(file.count, **columns | whole) | {"weight": weight}, warning


def _with_true_kind(file: TraceFile, seismic: np.ndarray, stated: str | None) -> tuple[TraceFile, str]:
    """With a warning."""
    if stated and file.kind not in ("ibm", "f4", "i4"):
        raise InputError(f"{file.path}: its samples do not take four bytes, so data.format cannot apply; remove it")
    if stated or not seismic.any():
        return replace(file, kind=STATED_KINDS.get(stated or "", file.kind)), ""
    kind = true_kind(file, file.probe(np.flatnonzero(seismic)))
    if kind is None:
        raise InputError(f'{file.path}: its samples are flagged IBM but may be IEEE; set data.format = "ibm" or "ieee"')
    flagged, found = ("IBM", "IEEE") if kind == "f4" else ("IEEE", "IBM")
    warning = f"the samples are flagged {flagged}, but their bits are {found} floats and are read so; see data.format"
    return replace(file, kind=kind), warning if kind != file.kind else ""


def segy_data(path: Path, options: DataOptions, ranks: Communicator | None = None) -> DataFile:
    flagged = open_traces(path, STATED_KINDS.get(options.format or ""))
    columns, timing = header_columns(flagged, options.headers, ranks)
    file, sampling = _with_true_kind(flagged, is_seismic(columns["id"], options.trace_code), options.format)
    weights = columns.pop("weight")
    if options.metres:
        columns["unit"] = np.full(file.count, options.metres)

    def blocks(run: slice = slice(None)) -> Iterator[tuple[slice, np.ndarray]]:
        weighted = np.ptp(weights) > 0  # a weight that all traces share is only their unit
        for block, records in file.blocks(run):
            traces = decode(records[:, file.header :], file.kind, file.order)
            yield block, traces * (weights[block, None] / weights.max()) if weighted else traces

    description = file.description if file.places is None else f"{file.description}, in traces of several lengths"
    return DataFile(path, description, columns, blocks, (sampling, timing if options.start is None else ""))
