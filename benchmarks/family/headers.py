"""The SEG-Y file of a survey, with its slips. Each leaves enough in the file to get the right answer."""

from pathlib import Path

import numpy as np
import segyio
from segyio import TraceField

import gpumva
from family.design import Design
from gpumva.io.units import FOOT

_IBM, _IEEE = 1, 5
_METRES, _FEET = 1, 2
_STRAYS = 0.004  # of the traces


def datum_of(design: Design) -> float:
    """The elevation that the headers give to the earth's depth 0."""
    is_unset = design.has("no-heights") and design.top != "relief"
    return 0.0 if design.is_at_sea or is_unset else float(round(design.uniform("elevation", 300, 1200)))


def _heights(design: Design, survey: gpumva.Survey, hole: float) -> dict[int, np.ndarray]:
    """Where they are left out, the rest still place the stations: on level ground, near sea level, or on the hills."""
    surface, depth, receiver = (
        survey.source_elevation + hole,
        np.full(len(survey.offset), hole),
        survey.receiver_elevation,
    )
    if design.has("no-heights"):
        surface = 0 * surface
        depth = 0 * depth if design.is_at_sea else depth
        receiver = receiver if design.top in ("nodes", "relief") else 0 * receiver
    return {
        TraceField.SourceSurfaceElevation: surface,
        TraceField.SourceDepth: depth,
        TraceField.ReceiverGroupElevation: receiver,
    }


def _columns(design: Design, survey: gpumva.Survey, hole: float) -> dict[int, np.ndarray | float]:
    unit, rng = FOOT if design.has("feet") else 1.0, design.stream("stray traces")
    parts = design.dealt("parts of a unit", (10, 100))
    source_x, receiver_x = survey.source_x.copy(), survey.receiver_x.copy()
    if design.has("strays"):  # a lost fix, or a wrong digit
        strays = rng.choice(len(source_x), int(_STRAYS * len(source_x)), replace=False)
        source_x[strays[::2]] = receiver_x[strays[::2]] = 0
        receiver_x[strays[1::2]] += rng.choice((1e4, 1e5), len(strays[1::2]))
    shot = np.unique(survey.source_x, return_inverse=True)[1]
    return {byte: 100 * metres / unit for byte, metres in _heights(design, survey, hole).items()} | {
        TraceField.ElevationScalar: -100,
        TraceField.SourceX: parts * source_x / unit,
        TraceField.GroupX: parts * receiver_x / unit,
        TraceField.SourceGroupScalar: design.dealt("wrong scalar", (0, 1, -1000)) if design.has("scalar") else -parts,
        TraceField.offset: survey.offset / unit,
        TraceField.FieldRecord: shot + 1,
        TraceField.TraceNumber: np.arange(len(shot)) - np.searchsorted(shot, shot) + 1,
        TraceField.TraceIdentificationCode: 1,
        TraceField.DelayRecordingTime: 1000 * survey.time.first,
        TraceField.TRACE_SAMPLE_COUNT: survey.time.count,
        TraceField.TRACE_SAMPLE_INTERVAL: 1e6 * survey.time.step,
    }


def write_shots(path: Path, design: Design, survey: gpumva.Survey, hole: float) -> None:
    """Of a `survey` in the order of its shots, which lie `hole` metres under the ground or the sea's surface."""
    columns, count = _columns(design, survey, hole), len(survey.offset)
    order = design.stream("trace order").permutation(count) if design.has("shuffled") else np.arange(count)
    table = np.stack(np.broadcast_arrays(*columns.values()), axis=1).round().astype(int)[order]
    spec, interval = segyio.spec(), round(1e6 * survey.time.step)
    spec.format, spec.tracecount, spec.samples = _IBM if design.has("ibm") else _IEEE, count, range(survey.time.count)
    with segyio.create(path, spec) as file:
        file.bin.update(hdt=interval, dto=interval, mfeet=_FEET if design.has("feet") else _METRES)
        file.trace = np.ascontiguousarray(survey.samples[order], np.float32)
        file.header = (dict(zip(columns, row.tolist(), strict=True)) for row in table)
