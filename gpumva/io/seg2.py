"""Prestack traces from SEG-2, as engineering seismographs write it. ObsPy reads the bytes."""

import io
import math
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import DataFile, full_columns
from gpumva.io.options import DataOptions
from gpumva.io.text import file_size
from gpumva.io.units import LENGTHS, unit_name

_ORDERS: dict[bytes, Any] = {b"\x55\x3a": "little", b"\x3a\x55": "big"}  # by how a file begins
_TRACE_MARK = 0x4422
_TERMINATOR_SIZES = (8, 11)  # the bytes that hold those of a string and of a line
_MOST_BYTES = 2**30
_AUXILIARY = 7  # a trace identification code
_NUMBERING = {"record": "SHOT_SEQUENCE_NUMBER", "channel": "CHANNEL_NUMBER", "source_point": "SOURCE_STATION_NUMBER"}


def is_seg2(path: Path) -> bool:
    """By its mark, with revision 1 or a pointer to a trace."""
    with path.open("rb") as stream:
        start = stream.read(36)
        if not (order := _ORDERS.get(start[:2])):
            return False
        stream.seek(int.from_bytes(start[32:], order))
        return int.from_bytes(start[2:4], order) == 1 or int.from_bytes(stream.read(2), order) == _TRACE_MARK


def _reader(path: Path) -> Any:
    """ObsPy's, kept from interpreting the header words: it fails on a date in any form but one, and none is needed."""
    try:
        from obspy.io.seg2.seg2 import SEG2
    except ImportError as error:
        raise InputError(f"{path}: reading SEG-2 needs ObsPy ({error}); install gpumva's seg2 extra") from error

    class Reader(SEG2):
        def parse_free_form(self, strings: bytes, header: Any) -> None:
            super().parse_free_form(strings, found := SimpleNamespace())
            words = [(word.upper(), value) for word, value in vars(found).items()]
            header.update({"words": getattr(self.stream.stats.seg2, "words", []) + words, "SAMPLE_INTERVAL": 1})

    return Reader()


def _traces(path: Path) -> list[Any]:
    file_size(path, "a SEG-2 record", _MOST_BYTES)
    stream = io.BytesIO(path.read_bytes())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the header fields that ObsPy leaves to its caller
        reader = _reader(path)
        try:
            for byte in _TERMINATOR_SIZES:  # which some writers leave unset
                if stream.getbuffer()[byte] != 2:
                    stream.getbuffer()[byte] = 1
            traces = list(reader.read_file(stream))
            stream.seek(reader.trace_pointers[-1] + 8)
            stated = int(np.frombuffer(stream.read(4), f"{reader.endian.decode()}u4")[0])
        except Exception as error:  # ObsPy passes on whatever a damaged file raises
            raise InputError(f"{path}: this SEG-2 is truncated or damaged ({error!r}); copy it again") from error
    if len(traces[-1].data) != stated:
        raise InputError(f"{path}: this SEG-2 is truncated in its last trace; copy it again")
    return traces


def _number_or(text: str, default: float) -> float:
    try:
        return float(text) if math.isfinite(float(text)) else default
    except ValueError:
        return default


def _numbers(path: Path, headers: list[Any], word: str, default: float = 0.0) -> np.ndarray:
    """(3, trace): up to three numbers follow a keyword."""
    values = np.zeros((3, len(headers)))
    values[0] = default
    for index, header in enumerate(headers):
        cells = [_number_or(cell, np.nan) for cell in header.get(word, "").split()[:3]]
        if not np.isfinite(cells).all():
            raise InputError(f"{path}: {word} of trace {index + 1} is {header[word]!r}, and not a number; correct it")
        values[: len(cells), index] = cells
    return values


def seg2_data(path: Path, options: DataOptions) -> DataFile:
    traces = _traces(path)
    headers = [dict(trace.stats.seg2.words) for trace in traces]
    gains = _numbers(path, headers, "DESCALING_FACTOR", 1)[0] * np.sign(_numbers(path, headers, "POLARITY", 1)[0] + 0.5)
    samples = np.zeros((len(traces), max(len(trace.data) for trace in traces)))
    for row, trace, gain in zip(samples, traces, gains, strict=True):
        row[: len(trace.data)] = trace.data * (gain or 1)
    stated, fault = headers[0].get("UNITS", ""), ""
    unit = options.metres or LENGTHS.get(unit_name(stated) or "")
    if not all("SOURCE_LOCATION" in header and "RECEIVER_LOCATION" in header for header in headers):
        fault = f"no geometry: {path.name} lacks SOURCE_LOCATION or RECEIVER_LOCATION; give data.geometry"
    elif not unit:
        fault = f'the UNITS of {path.name} are {stated or "not stated"}; set data.units = "metres" or "feet"'
    known: dict[str, Any] = {"unit": unit or 1, "samples": samples.shape[1], "live": samples.any(axis=1)}
    for end in () if options.geometry else ("source", "receiver"):
        place = _numbers(path, headers, f"{end.upper()}_LOCATION")
        known |= zip((f"{end}_x", f"{end}_y", f"{end}_elevation"), place, strict=True)
    known |= {"start": _numbers(path, headers, "DELAY")[0], "interval": _numbers(path, headers, "SAMPLE_INTERVAL")[0]}
    kinds = [header.get("TRACE_TYPE", "").upper() or "SEISMIC" for header in headers]
    known["id"] = [1 if kind.startswith("SEISMIC") else _AUXILIARY for kind in kinds]
    known |= {name: [_number_or(header.get(word, ""), 0) for header in headers] for name, word in _NUMBERING.items()}
    columns = full_columns(len(traces), **known)
    return DataFile(path, "SEG-2", columns, lambda *_: iter([(slice(0, len(samples)), samples)]), no_geometry=fault)
