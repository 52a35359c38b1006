"""Prestack traces from SEG-2, as engineering seismographs write it. ObsPy reads the bytes."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import DataFile, full_columns
from gpumva.io.options import UNITS, DataOptions
from gpumva.io.text import file_size
from gpumva.io.units import LENGTHS, unit_name

MARKS = (b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")  # how a file begins, in either byte order
_MOST_BYTES = 2**30
_AUXILIARY = 7  # a trace identification code


def _traces(path: Path) -> list[Any]:
    file_size(path, "a SEG-2 record", _MOST_BYTES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the header fields that ObsPy leaves to its caller
        try:
            from obspy.io.seg2.seg2 import SEG2
        except ImportError as error:
            raise InputError(f"{path}: reading SEG-2 needs ObsPy ({error}); install gpumva's seg2 extra") from error
        try:
            with path.open("rb") as stream:
                reader = SEG2()
                traces = list(reader.read_file(stream))
                stream.seek(reader.trace_pointers[-1] + 8)
                stated = int(np.frombuffer(stream.read(4), f"{reader.endian.decode()}u4")[0])
        except Exception as error:  # ObsPy passes on whatever a damaged file raises
            raise InputError(f"{path}: this SEG-2 is truncated or damaged ({error!r}); copy it again") from error
    if len(traces[-1].data) != stated:
        raise InputError(f"{path}: this SEG-2 is truncated in its last trace; copy it again")
    return traces


def _numbers(path: Path, headers: list[Any], word: str, default: float = 0.0) -> np.ndarray:
    """(3, trace): up to three numbers follow a keyword."""
    values = np.zeros((3, len(headers)))
    values[0] = default
    for index, header in enumerate(headers):
        try:
            cells = [float(cell) for cell in str(header.get(word, "")).split()[:3]]
        except ValueError:
            cells = [np.nan]
        if not np.isfinite(cells).all():
            raise InputError(f"{path}: {word} of trace {index + 1} is {header[word]!r}, and not a number; correct it")
        values[: len(cells), index] = cells
    return values


def seg2_data(path: Path, options: DataOptions) -> DataFile:
    traces = _traces(path)
    headers = [trace.stats.seg2 for trace in traces]
    gains = _numbers(path, headers, "DESCALING_FACTOR", 1)[0] * np.sign(_numbers(path, headers, "POLARITY", 1)[0] + 0.5)
    samples = np.zeros((len(traces), max(len(trace.data) for trace in traces)))
    for row, trace, gain in zip(samples, traces, gains, strict=True):
        row[: len(trace.data)] = trace.data * (gain or 1)
    stated, fault = str(headers[0].get("UNITS", "")), ""
    unit = UNITS.get(options.units) or LENGTHS.get(unit_name(stated) or "")
    if not all("SOURCE_LOCATION" in header and "RECEIVER_LOCATION" in header for header in headers):
        fault = f"no geometry: {path.name} lacks SOURCE_LOCATION or RECEIVER_LOCATION; give a table in data.geometry"
    elif not unit:
        fault = f'the UNITS of {path.name} are {stated or "not stated"}; set data.units = "metres" or "feet"'
    known: dict[str, Any] = {"unit": unit or 1, "samples": samples.shape[1], "live": samples.any(axis=1)}
    for end in ("source", "receiver"):
        place = _numbers(path, headers, f"{end.upper()}_LOCATION")
        known |= zip((f"{end}_x", f"{end}_y", f"{end}_elevation"), place, strict=True)
    known |= {"start": _numbers(path, headers, "DELAY")[0], "interval": _numbers(path, headers, "SAMPLE_INTERVAL")[0]}
    known["id"] = [
        1 if header.get("TRACE_TYPE", "SEISMIC_DATA") == "SEISMIC_DATA" else _AUXILIARY for header in headers
    ]
    columns = full_columns(len(traces), **known)
    return DataFile(path, "SEG-2", columns, lambda *_: iter([(slice(0, len(samples)), samples)]), no_geometry=fault)
