"""What the reader of each prestack format gives: a column for each header field, and the traces in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpumva.io.options import FIELDS

Columns = dict[str, np.ndarray]
"""A value for each trace, by name: those of `options.FIELDS` as SEG-Y defines them, and

    id, code, static   SEG-Y's trace identification code, coordinate units, and total static applied
    start, interval    the time of the first sample and the sample interval, in seconds; 0 for no interval
    file_interval      the interval that the file's own header states, or 0
    samples, live      their number, and whether any is not 0
    unit               the metres in a length
"""
_OTHERS = ("id", "code", "static", "start", "interval", "file_interval", "samples", "live", "unit")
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


def full_columns(count: int, **known: np.ndarray | float) -> Columns:
    """Those that are not `known` are 0."""
    return {name: _compact(np.broadcast_to(np.float64(known.get(name, 0)), count)) for name in (*FIELDS, *_OTHERS)}


def _compact(values: np.ndarray) -> np.ndarray:
    """Most columns hold one value throughout, and need no memory for each trace."""
    return np.broadcast_to(values[:1].copy(), len(values)) if len(values) and (values == values[0]).all() else values


def joined(parts: Sequence[Columns]) -> Columns:
    return (
        {name: _compact(np.concatenate([part[name] for part in parts])) for name in parts[0]} if parts[1:] else parts[0]
    )


def of_traces(columns: Columns, chosen: np.ndarray) -> Columns:
    return columns if chosen.all() else {name: _compact(values[chosen]) for name, values in columns.items()}


def is_seismic(codes: np.ndarray, stated: int | None) -> np.ndarray:
    """By the identification codes, of which the user may have `stated` one."""
    return np.isin(codes, (0, 1, *COMPONENTS) if stated is None else stated)
