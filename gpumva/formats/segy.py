"""SEG-Y through segyio: prestack data in and out, depth sections out."""

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from gpumva import storage
from gpumva.axes import Axis, Grid
from gpumva.errors import InputError
from gpumva.formats.atomic import replacing
from gpumva.formats.geometry import FOOT, Geometry, apply_scalar, line_geometry
from gpumva.survey import Line, Survey

log = logging.getLogger(__name__)

_FILE_HEADER = 3600
_FORMATS = {1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16}  # the sample formats that segyio decodes
_SEISMIC_CODES = (0, 1, *range(11, 18))  # trace identification: unset, seismic, or a sensor's component
_LARGEST_SHORT = 32767


@dataclass(frozen=True, eq=False)
class SegyContents:
    """Every trace of a file, unchecked. `geometry` is the reason in words where there is none."""

    samples: np.ndarray
    time: Axis
    seismic: np.ndarray  # False for traces flagged dead or auxiliary
    geometry: Geometry | str
    feet: bool


def _byte_order(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            header = stream.read(_FILE_HEADER + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the data ({error.strerror}); check the path") from error
    if len(header) <= _FILE_HEADER:
        raise InputError(f"{path}: {len(header)} bytes hold no SEG-Y traces; it is truncated or not SEG-Y")
    for order, code in (("big", ">h"), ("little", "<h")):
        if struct.unpack_from(code, header, BinField.Format - 1)[0] in _FORMATS:
            return order
    raise InputError(f"{path}: bytes 3225 and 3226 name no known sample format; convert the file to SEG-Y")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with segyio.open(path, ignore_geometry=True, endian=_byte_order(path)) as file:
            yield file
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(
            f"{path}: the file does not hold a whole number of equal traces; it is truncated, or the sample "
            f"count in its binary header is wrong. Copy it again or correct the header ({error})"
        ) from error


def _column(file: Any, key: int) -> np.ndarray:
    return file.attributes(key)[:]


def _time_axis(path: Path, file: Any, seismic: np.ndarray) -> Axis:
    stated = np.r_[_column(file, TraceField.TRACE_SAMPLE_INTERVAL)[seismic], file.bin[BinField.Interval]]
    intervals = np.unique(stated[stated > 0])
    if len(intervals) != 1:
        found = f"disagrees between headers ({intervals[:4].tolist()} microseconds)" if len(intervals) else "is unset"
        raise InputError(f"{path}: the sample interval {found}; correct bytes 3217 and 3218, and 117 and 118")
    delay = apply_scalar(_column(file, TraceField.DelayRecordingTime), _column(file, TraceField.ScalarTraceHeader))
    delays = np.unique(delay[seismic]) / 1000
    if len(delays) > 1:
        raise InputError(
            f"{path}: traces start at different times, {delays[0]:g} to {delays[-1]:g} s (bytes 109 and 110); "
            "shift them to a common start"
        )
    return Axis(len(file.samples), float(intervals[0]) / 1e6, float(delays[0]))


def _geometry(file: Any, seismic: np.ndarray, unit: float) -> Geometry:
    if np.isin(_column(file, TraceField.CoordinateUnits)[seismic], (2, 3, 4)).any():
        raise InputError("coordinates are in degrees or seconds of arc (bytes 89 and 90); project them to metres")
    scalar = _column(file, TraceField.SourceGroupScalar)

    def points(*keys: int) -> np.ndarray:
        return unit * np.stack([apply_scalar(_column(file, key), scalar)[seismic] for key in keys], axis=1)

    sources, receivers = points(TraceField.SourceX, TraceField.SourceY), points(TraceField.GroupX, TraceField.GroupY)
    return line_geometry(sources, receivers, unit * _column(file, TraceField.offset)[seismic])


def read_contents(path: Path) -> SegyContents:
    with _opened(path) as file:
        seismic = np.isin(_column(file, TraceField.TraceIdentificationCode), _SEISMIC_CODES)
        if not seismic.any():
            raise InputError(f"{path}: every trace is flagged dead or auxiliary; correct bytes 29 and 30")
        feet = file.bin[BinField.MeasurementSystem] == 2
        geometry: Geometry | str
        try:
            geometry = _geometry(file, seismic, FOOT if feet else 1.0)
        except InputError as error:
            geometry = str(error)
        samples = storage.allocate(file.tracecount, len(file.samples))
        for block in storage.blocks(samples):
            samples[block] = file.trace.raw[block].reshape(-1, samples.shape[1])
        return SegyContents(samples, _time_axis(path, file, seismic), seismic, geometry, feet)


def read_segy(path: str | Path) -> Survey:
    """The seismic traces of a SEG-Y file, with positions from their headers in metres."""
    contents = read_contents(Path(path))
    geometry = contents.geometry
    if isinstance(geometry, str):
        raise InputError(f"{path}: {geometry}")
    for warning in geometry.warnings:
        log.warning("%s: %s", path, warning)
    samples = contents.samples if contents.seismic.all() else contents.samples[contents.seismic]
    return Survey(samples, contents.time, geometry.source_x, geometry.receiver_x, geometry.line, str(path))


def _write(path: Path, samples: np.ndarray, interval: int, columns: dict[int, Any], notes: list[str]) -> None:
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(samples), np.arange(samples.shape[1])
    columns = columns | {
        TraceField.TRACE_SEQUENCE_LINE: np.arange(1, len(samples) + 1),
        TraceField.TraceIdentificationCode: 1,
        TraceField.CoordinateUnits: 1,
        TraceField.TRACE_SAMPLE_COUNT: samples.shape[1],
        TraceField.TRACE_SAMPLE_INTERVAL: interval,
    }
    table = np.stack(np.broadcast_arrays(*columns.values()), axis=1).round().astype(np.int64).tolist()
    with replacing(path) as partial, segyio.create(partial, spec) as file:
        file.text[0] = segyio.tools.create_text_header(dict(enumerate(notes, start=1)))
        file.bin.update(hdt=interval, dto=interval, mfeet=1, ntrpr=1, nart=0, rev=1, trflag=1)
        file.trace = np.ascontiguousarray(samples, np.float32)
        file.header = [dict(zip(columns, row, strict=True)) for row in table]


def _coordinates(line: Line, positions: dict[tuple[int, int], np.ndarray]) -> dict[int, Any]:
    """Header columns for map coordinates: centimetres where they fit 32 bits, else coarser."""
    columns = {key: on_map for keys, x in positions.items() for key, on_map in zip(keys, line.to_map(x), strict=True)}
    largest = max(np.abs(values).max() for values in columns.values())
    scale = next((scale for scale in (100, 10) if largest * scale < 2**31), 1)
    return {key: values * scale for key, values in columns.items()} | {TraceField.SourceGroupScalar: -scale}


def write_segy(path: str | Path, survey: Survey) -> None:
    """Write prestack traces as IEEE SEG-Y, which `read_segy` reads back."""
    interval, delay = 1e6 * survey.time.step, 1000 * survey.time.first
    for value, unit in ((interval, "microseconds for the interval"), (delay, "milliseconds for the first sample")):
        if abs(value - round(value)) > 1e-6 or abs(value) > _LARGEST_SHORT:
            raise InputError(f"{path}: SEG-Y needs a whole number of {unit}, up to {_LARGEST_SHORT}; got {value:g}")
    positions = {
        (TraceField.SourceX, TraceField.SourceY): survey.source_x,
        (TraceField.GroupX, TraceField.GroupY): survey.receiver_x,
    }
    columns = _coordinates(survey.line, positions) | {
        TraceField.FieldRecord: survey.shot + 1,
        TraceField.offset: survey.offset,
        TraceField.DelayRecordingTime: delay,
    }
    _write(Path(path), survey.samples, round(interval), columns, ["PRESTACK TRACES WRITTEN BY GPUMVA. METRES."])


def write_section(path: Path, values: np.ndarray, grid: Grid, line: Line, title: str) -> None:
    """Write a (z, x) array, a trace for each x. The depth step is in millimetres, or in metres if it overflows."""
    unit, per_metre = ("MILLIMETRES", 1000) if 1000 * grid.z.step <= _LARGEST_SHORT else ("METRES", 1)
    columns = _coordinates(line, {(TraceField.CDP_X, TraceField.CDP_Y): grid.x.values})
    notes = [
        f"{title.upper()}, IN DEPTH. WRITTEN BY GPUMVA.",
        f"FIRST DEPTH {grid.z.first:g} M, DEPTH STEP {grid.z.step:.9g} M.",
        f"THE SAMPLE INTERVAL FIELDS HOLD THE DEPTH STEP IN {unit}.",
        "COORDINATES IN METRES AT BYTES 181-188, SCALAR AT BYTES 71-72.",
    ]
    columns[TraceField.CDP] = np.arange(1, grid.x.count + 1)
    _write(path, values.T, round(per_metre * grid.z.step), columns, notes)
