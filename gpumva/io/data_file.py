"""What the reader of each prestack format gives: a column for each header field, and the traces in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.io.options import FIELDS

Columns = dict[str, np.ndarray]
"""A value for each trace, by name: those of `options.FIELDS` as SEG-Y defines them, and

    id, code, static   SEG-Y's trace identification code, coordinate units, and total static applied
    start, interval    the time of the first sample and the sample interval, in seconds; 0 for no interval
    file_interval      the interval that the file's own header states, or 0
    samples, live      their number, and whether any is not 0
    unit               the metres in a length
    file               once files are `joined`: its place among them, from 0
"""
_OTHERS = ("id", "code", "static", "start", "interval", "file_interval", "samples", "live", "unit")
HEIGHTS = ("source_elevation", "source_depth", "receiver_elevation", "receiver_depth")
COMPONENTS = tuple(range(11, 18))  # trace identification codes of the sensors of one station


@dataclass(frozen=True, eq=False)
class DataFile:
    path: Path
    description: str
    columns: Columns
    # (trace, sample), at the precision of the file. Given a slice of the traces, it may leave out the others.
    blocks: Callable[..., Iterator[tuple[slice, np.ndarray]]]
    warnings: tuple[str, ...] = ()
    no_geometry: str = ""  # why its columns hold no positions, if they do not


class Placement(NamedTuple):
    """What the files of data.geometry say of each trace."""

    columns: Columns  # the coordinates and `HEIGHTS` of both ends, in metres
    basis: str  # the files, in words
    warnings: list[str]
    unplaced: dict[str, np.ndarray]  # by each reason for leaving a trace out: whether it has that one
    unit: float  # the metres in a length of those files


def full_columns(count: int, **known: np.ndarray | float) -> Columns:
    """Those that are not `known` are 0."""
    return {name: _compact(np.broadcast_to(np.float64(known.get(name, 0)), count)) for name in (*FIELDS, *_OTHERS)}


def _compact(values: np.ndarray) -> np.ndarray:
    """Most columns hold one value throughout, and need no memory for each trace."""
    return np.broadcast_to(values[:1].copy(), len(values)) if len(values) and (values == values[0]).all() else values


def joined(files: Sequence[Columns]) -> Columns:
    parts = [own | {"file": np.broadcast_to(float(number), len(own["id"]))} for number, own in enumerate(files)]
    if len(parts) == 1:
        return parts[0]
    return {name: _compact(np.concatenate([part[name] for part in parts])) for name in parts[0]}


def runs_of_files(columns: Columns) -> dict[int, slice]:
    """The traces of each file that has any among these."""
    starts = np.r_[0, np.flatnonzero(np.diff(columns["file"])) + 1, len(columns["file"])].tolist()
    return {int(columns["file"][start]): slice(start, end) for start, end in pairwise(starts)}


def of_rows(columns: Columns, chosen: np.ndarray) -> Columns:
    return {name: _compact(values[chosen]) for name, values in columns.items()}


def of_traces(columns: Columns, chosen: np.ndarray) -> Columns:
    """`chosen` is true or false for each."""
    return columns if chosen.all() else of_rows(columns, chosen)


def is_seismic(codes: np.ndarray, stated: int | None) -> np.ndarray:
    """By the identification codes, of which the user may have `stated` one."""
    return np.isin(codes, (0, 1, *COMPONENTS) if stated is None else stated)
