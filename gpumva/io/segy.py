"""Writing SEG-Y, through segyio: prestack traces, depth sections and gathers."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import segyio
from segyio import BinField, TraceField

from gpumva.core import Axis, Grid, Survey, averaging, reading_at
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.atomic import replacing

_LARGEST_SHORT, _LARGEST_INTERVAL = 32767, 65535  # the field of the interval has no sign
_UNSORTED, _BY_MIDPOINT, _STACKED, _BY_SHOT = -1, 2, 4, 5
_ENDING = {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}


def _datum(datum: float | None) -> tuple[str, dict[int, Any]]:
    """A line of the text header, and header columns in centimetres."""
    if datum is None:
        return "NO DATUM: DEPTH 0 IS AT THE STATIONS.", {}
    columns = dict.fromkeys((TraceField.ReceiverDatumElevation, TraceField.SourceDatumElevation), 100 * datum)
    return f"DEPTH 0 IS AT AN ELEVATION OF {datum:.3f} M: THE DATUM OF BYTES 53-60.", columns | {
        TraceField.ElevationScalar: -100
    }


def _write(
    path: Path, samples: np.ndarray, interval: int, columns: dict[int, Any], notes: list[str], ensembles: dict[int, int]
) -> None:
    """`ensembles` are the fields of the binary header that say how the traces are grouped."""
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(samples), np.arange(samples.shape[1])
    columns = columns | {
        TraceField.TRACE_SEQUENCE_LINE: np.arange(1, len(samples) + 1),
        TraceField.TRACE_SEQUENCE_FILE: np.arange(1, len(samples) + 1),
        TraceField.TraceIdentificationCode: 1,
        TraceField.CoordinateUnits: 1,
        TraceField.TRACE_SAMPLE_COUNT: samples.shape[1],
        TraceField.TRACE_SAMPLE_INTERVAL: interval,
    }
    table = np.stack(np.broadcast_arrays(*columns.values()), axis=1).round().astype(np.int64)
    with replacing(path) as partial:
        with segyio.create(partial, spec) as file:
            file.text[0] = segyio.tools.create_text_header(dict(enumerate(notes, start=1)) | _ENDING)
            file.bin.update(hdt=interval, dto=interval, mfeet=1, nart=0, rev=1, trflag=1)
            file.bin.update({field: min(value, _LARGEST_SHORT) for field, value in ensembles.items()})
            file.trace = np.ascontiguousarray(samples, np.float32)
            file.header = (dict(zip(columns, row.tolist(), strict=True)) for row in table)
        if partial.stat().st_size != 3600 + len(samples) * (240 + 4 * samples.shape[1]):  # segyio closes in silence
            raise OSError("it is short")


def _coordinates(line: Line, positions: dict[int, np.ndarray]) -> dict[int, Any]:
    """Header columns for map coordinates: centimetres where they fit 32 bits, else coarser.

    `positions` has rows of x and any y, by the byte of their map x.
    """
    columns = {byte + 4 * n: each for byte, at in positions.items() for n, each in enumerate(line.to_map(*at.T))}
    largest = max(np.abs(values).max() for values in columns.values())
    scale = next((scale for scale in (100, 10) if largest * scale < 2**31), 1)
    return {key: values * scale for key, values in columns.items()} | {TraceField.SourceGroupScalar: -scale}


def write_segy(path: str | Path, survey: Survey) -> None:
    """Write prestack traces as IEEE SEG-Y, which `read_segy` reads back.

    Args:
        path: The file.
        survey: Its sample interval must be a whole number of microseconds.
    """
    write_traces(Path(path), survey, None)


def _channels(shot: np.ndarray) -> np.ndarray:
    """From 1 within each shot, in the order of the traces."""
    order, numbers = np.argsort(shot, kind="stable"), np.empty(len(shot), int)
    numbers[order] = np.arange(len(shot)) - np.searchsorted(shot[order], shot[order]) + 1
    return numbers


def write_traces(path: Path, survey: Survey, datum: float | None, source_depth: float = 0.0) -> None:
    """`write_segy`, of traces processed for this `datum`, whose sources lie so many metres below the surface."""
    interval, delay = 1e6 * survey.time.step, 1000 * survey.time.first
    for value, unit, most in (
        (interval, "microseconds for the interval", _LARGEST_INTERVAL),
        (delay, "milliseconds for the first sample", _LARGEST_SHORT),
    ):
        if abs(value - round(value)) > 1e-6 or abs(round(value)) > most:
            raise InputError(f"{path}: SEG-Y needs a whole number of {unit}, up to {most}; got {value:g}")
    positions = {TraceField.SourceX: survey.sources, TraceField.GroupX: survey.receivers}
    cdp = survey.station_pattern.cdp_numbers(survey.sources, survey.receivers, survey.shot)
    channel = _channels(survey.shot)
    columns = _coordinates(survey.line, positions) | {
        TraceField.FieldRecord: survey.shot + 1,
        TraceField.TraceNumber: channel,
        TraceField.CDP: cdp.clip(None, 2**31 - 1),
        TraceField.offset: survey.offset,
        TraceField.DelayRecordingTime: delay,
    }
    if survey.source_elevation is not None:
        heights: dict[int, Any] = {TraceField.SourceSurfaceElevation: survey.source_elevation + source_depth}
        heights[TraceField.SourceDepth] = source_depth
        heights[TraceField.ReceiverGroupElevation] = survey.receiver_elevation
        columns |= {byte: 100 * values for byte, values in heights.items()} | {TraceField.ElevationScalar: -100}
    notes = ["PRESTACK TRACES WRITTEN BY GPUMVA. METRES."]
    if datum is not None:
        note, heights = _datum(datum)
        notes, columns = [*notes, note], columns | heights
    sorting = _BY_SHOT if np.count_nonzero(np.diff(survey.shot)) + 1 == len(survey.shot_x) else _UNSORTED
    fold = np.unique(cdp[cdp > 0], return_counts=True)[1].max(initial=0)
    ensembles = {BinField.SortingCode: sorting, BinField.Traces: int(channel.max()), BinField.EnsembleFold: int(fold)}
    _write(path, survey.samples, round(interval), columns, notes, ensembles)


def _write_depth(
    path: Path,
    panels: np.ndarray,
    grid: Grid,
    line: Line,
    notes: list[str],
    keys: np.ndarray,
    datum: float | None,
    polar: tuple[np.ndarray, np.ndarray] | None = None,
) -> None:
    """`panels` on the `grid` go by any y, then by x, and then by key. The first of the `notes` is the title.

    A depth step too long for its field, in millimetres, is split. In 3D, `polar` has each panel's offset, and its
    azimuth in degrees anticlockwise from x.
    """
    smooth, (note, heights) = len(keys) == 1 and panels.min() > 0, _datum(datum)
    z, traces = grid.z, np.moveaxis(panels, (0, 1), (-2, -1)).reshape(-1, grid.z.count)
    if (parts := math.ceil(1000 * z.step / _LARGEST_SHORT)) > 1:
        z = Axis((z.count - 1) * parts + 1, z.step / parts, z.first)
        matrix = averaging(grid.z, z) if smooth else reading_at(grid.z.index(z.values)[None], grid.z.count)
        traces = traces @ matrix.T
    column, panel = np.divmod(np.arange(len(traces)), len(keys))
    places = np.stack(np.broadcast_arrays(*grid.places), axis=-1).reshape(grid.columns, -1)[column]
    half, azimuths = np.zeros(1), {}
    if polar:
        offset, azimuth = (each[panel] for each in polar)
        half = offset[:, None] / 2 * np.c_[np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))]
        azimuths = {TraceField.UnassignedInt1: azimuth.round() % 360}
    positions = {TraceField.CDP_X: places, TraceField.SourceX: places - half, TraceField.GroupX: places + half}
    columns = _coordinates(line, positions) | {
        TraceField.CDP: column + 1,
        TraceField.CDP_TRACE: panel + 1,
        TraceField.TraceNumber: panel + 1,
        TraceField.offset: np.asarray(keys)[panel],
        TraceField.INLINE_3D: column // grid.x.count + 1,
        TraceField.CROSSLINE_3D: column % grid.x.count + 1,
        TraceField.DelayRecordingTime: z.first,
    }
    columns |= heights | azimuths
    text = [
        f"{notes[0].upper()}, IN DEPTH. WRITTEN BY GPUMVA.",
        f"FIRST DEPTH {z.first:.9g} M, DEPTH STEP {z.step:.9g} M.",
        note,
        "THE SAMPLE INTERVAL FIELDS HOLD THE DEPTH STEP IN MILLIMETRES.",
        "COORDINATES IN METRES AT BYTES 181-188, SCALAR AT BYTES 71-72.",
    ]
    if grid.is_3d:
        text.append("INLINES RUN ALONG X. THEIR NUMBER IS AT BYTE 189, THE CROSSLINE'S AT 193.")
    sorting = _BY_MIDPOINT if len(keys) > 1 else _STACKED
    ensembles = {BinField.SortingCode: sorting, BinField.Traces: len(keys), BinField.EnsembleFold: len(keys)}
    _write(path, traces, round(1000 * z.step), columns, [*text, *notes[1:]], ensembles)


def write_section(
    path: Path, values: np.ndarray, grid: Grid, line: Line, title: str, datum: float | None = None, remark: str = ""
) -> None:
    """Write an array on the `grid`, a trace for each column. A `remark` goes into the text header as it is."""
    _write_depth(path, values[None], grid, line, [title, remark], np.zeros(1), datum)


def write_gathers(
    path: Path, gathers: np.ndarray, grid: Grid, line: Line, keys: np.ndarray, meaning: str, datum: float | None = None
) -> None:
    """Write (panel, z, x) gathers. The offset field holds each panel's key, which has this `meaning`."""
    _write_depth(path, gathers, grid, line, ["Gathers", f"Bytes 37-40 hold {meaning}.".upper()], keys, datum)


def write_azimuth_gathers(
    path: Path,
    gathers: np.ndarray,
    grid: Grid,
    line: Line,
    offsets: np.ndarray,
    azimuths: np.ndarray,
    datum: float | None = None,
) -> None:
    """Write (offset, azimuth, z, y, x) gathers, whose azimuths are in degrees anticlockwise from x.

    segyio finds a sorting only if the traces of a gather differ in the offset field. So an offset that would repeat
    is raised by a metre there, and the source and receiver coordinates hold the exact one.
    """
    offset, azimuth = (each.ravel() for each in np.meshgrid(offsets, azimuths, indexing="ij"))
    count = np.arange(len(offset))
    keys = np.maximum.accumulate(np.rint(offset) - count) + count
    notes = [
        "Gathers",
        "BYTES 37-40 HOLD THE OFFSET IN METRES, PLUS 1 FOR EACH FURTHER AZIMUTH.",
        "BYTES 233-236 HOLD THE AZIMUTH IN DEGREES, ANTICLOCKWISE FROM THE INLINES.",
        "SOURCE AND RECEIVER, AT BYTES 73-88, HAVE THE EXACT OFFSET AND AZIMUTH.",
    ]
    _write_depth(path, gathers.reshape(-1, *grid.shape), grid, line, notes, keys, datum, (offset, azimuth))
