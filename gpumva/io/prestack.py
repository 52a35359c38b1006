"""Prestack data from one or more files, on one time axis, and on one line or one rectangle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.config.schema import checked_table
from gpumva.core import Axis, Survey
from gpumva.core.corruption import finite_peaks, mended, sound_peak
from gpumva.core.resampling import delayed
from gpumva.core.station_patterns import station_pattern
from gpumva.core.survey import safe_scale
from gpumva.errors import InputError
from gpumva.io import seg2, stations
from gpumva.io.data_file import COMPONENTS, Columns, DataFile, full_columns, is_seismic, joined, of_traces
from gpumva.io.geometry import Geometry
from gpumva.io.geometry_files import read_placement
from gpumva.io.header_outliers import outliers
from gpumva.io.options import DataOptions
from gpumva.io.rsf_data import rsf_data
from gpumva.io.segy_data import segy_data
from gpumva.io.text import file_size, listed
from gpumva.io.time_axis import common_axis, resampled, trace_intervals
from gpumva.io.units import FOOT
from gpumva.runtime import storage
from gpumva.runtime.logs import logger
from gpumva.runtime.provenance import with_provenance
from gpumva.runtime.ranks import Communicator, run_of

log = logger(__name__)

Paths = str | Path | Sequence[str | Path]

_LISTED = 4  # files of one form that are named


def _of_all(own: list, ranks: Communicator | None) -> list:
    return [each for theirs in ranks.gathered(own) for each in theirs] if ranks else own


@dataclass(frozen=True, eq=False)
class Recording:
    """What the headers say. A `time` or a `geometry` that they do not settle is the reason in words."""

    name: str
    files: tuple[DataFile, ...]
    seismic: np.ndarray  # for every trace: False if it is flagged dead or auxiliary
    kept: np.ndarray  # and False too if its headers do not fit the rest
    starts: np.ndarray  # seconds, of each trace that is kept
    intervals: np.ndarray  # seconds, of each trace that is kept, if there is a `time`
    time: Axis | str
    geometry: Geometry | str
    feet: bool
    warnings: tuple[str, ...]

    def blocks(self, ranks: Communicator | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """The traces that are kept, numbered among themselves, at the precision of the file. Each rank gets its run."""
        run = run_of(len(self.starts), ranks.rank, ranks.size) if ranks else slice(0, None)
        done, wanted = run.start, np.zeros(len(self.kept), bool)
        wanted[np.flatnonzero(self.kept)[run]] = True
        flags = np.split(wanted, np.cumsum([len(file.columns["id"]) for file in self.files]))
        for file, kept in zip(self.files, flags, strict=False):
            numbers = np.flatnonzero(kept)
            for block, traces in file.blocks(slice(numbers[0], numbers[-1] + 1)) if numbers.size else ():
                if count := int(kept[block].sum()):
                    yield slice(done, done + count), traces[kept[block]]
                    done += count

    def readings(self) -> tuple[str, ...]:
        """How the files were read, in words."""
        forms: dict[str, list[str]] = {}
        for file in self.files:
            forms.setdefault(file.description, []).append(str(file.path))
        lines = [f"{listed(paths, _LISTED)}: read as {form}" for form, paths in forms.items()]
        time, geometry, whole = self.time, self.geometry, [f"{len(self.starts)} traces"]
        if isinstance(time, Axis):
            whole[0] += f" of {time.count} samples, {1000 * time.step:g} ms apart from {time.first:g} s"
            if (coarser := self.intervals[self.intervals > time.step]).size:
                steps = " and ".join(f"{1000 * each:g}" for each in np.unique(coarser))
                whole.append(f"{len(coarser)} of them resampled from {steps} ms")
        if isinstance(geometry, Geometry):
            distance, lengths = geometry.distance, np.ptp(np.r_[geometry.sources, geometry.receivers], axis=0)
            whole.append(f"placed by {geometry.basis}{', converted from feet' if self.feet else ''}")
            ground = station_pattern(len(lengths)).words.format(*lengths, angle=geometry.line.angle)
            whole.append(f"offsets of {distance.min():.0f} to {distance.max():.0f} m {ground}")
            if (height := geometry.receiver_elevation) is not None:
                whole.append(f"receivers at elevations of {height.min():.0f} to {height.max():.0f} m")
        return (*lines[:-1], "; ".join([lines[-1], *whole])) if len(lines) == 1 else (*lines, "; ".join(whole))


def _open(path: Path, options: DataOptions, ranks: Communicator | None) -> DataFile:
    file_size(path, "the data")
    is_seg2, is_rsf = path.suffix.lower() != ".su" and seg2.is_seg2(path), path.suffix.lower() == ".rsf"
    for key, applies in {"headers": not (is_seg2 or is_rsf), "format": not (is_seg2 or is_rsf), "axes": is_rsf}.items():
        if getattr(options, key) and not applies:
            raise InputError(f"{path}: data.{key} does not apply to this kind of file; remove it")
    if is_rsf:
        return rsf_data(path, options)
    return seg2.seg2_data(path, options) if is_seg2 else segy_data(path, options, ranks)


def _seismic(name: str, codes: np.ndarray, stated: int | None) -> np.ndarray:
    found, seismic = np.unique(codes).astype(int).tolist(), is_seismic(codes, stated)
    if not seismic.any():
        fault = "is flagged dead or auxiliary" if stated is None else f"has another code than {stated}"
        raise InputError(
            f"{name}: every trace {fault} (bytes 29 and 30 hold {found[:8]}); choose one in data.trace_code"
        )
    if stated is None and len(components := [code for code in found if code in COMPONENTS]) > 1:
        raise InputError(
            f"{name}: it mixes the components {components} (bytes 29 and 30); choose one in data.trace_code"
        )
    return seismic


def _leave_out(kept: np.ndarray, traces: np.ndarray, fault: str) -> str:
    """Clears those `traces` in `kept`, and gives the warning."""
    kept[traces] = False
    return f"{len(traces)} of {len(kept)} traces have {fault}, and are left out; the first is trace {traces[0] + 1}"


def _with_positions(columns: Columns, positions: Columns) -> Columns:
    """In place of all that the headers say of them. The `positions` are in metres."""
    plain = full_columns(len(columns["id"]), unit=1)
    return columns | {name: plain[name] for name in ("offset", "scalar", "elevation_scalar", "unit")} | positions


def read_recording(paths: Paths, options: DataOptions, ranks: Communicator | None = None) -> Recording:
    given = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not given or len({path.resolve() for path in given}) < len(given):
        raise InputError(f"the data are {[str(path) for path in given]}; name one file or more, each once")
    name = listed(given, 1)
    files = tuple(_open(path, options, ranks) for path in given)
    columns = joined([file.columns for file in files])
    seismic, feet = _seismic(name, columns["id"], options.trace_code), bool((columns["unit"] == FOOT).any())
    warnings, kept = [warning for file in files for warning in file.warnings], seismic.copy()
    fault = next((file.no_geometry for file in files if file.no_geometry and not options.geometry), "")
    if options.geometry:
        try:
            positions, basis, remarks, unplaced, unit = read_placement(options, columns, seismic)
            columns, feet = _with_positions(columns, positions), abs(unit / FOOT - 1) < 0.001
            warnings += remarks
            warnings += [
                _leave_out(kept, np.flatnonzero(wrong), cause) for cause, wrong in unplaced.items() if wrong.any()
            ]
        except InputError as error:
            fault = str(error)
    numbers = np.flatnonzero(kept)
    for cause, wrong in outliers(of_traces(columns, kept), options, placed=not fault):
        warnings.append(_leave_out(kept, numbers[wrong], cause))
    columns, geometry = of_traces(columns, kept), None
    starts = columns["start"] if options.start is None else np.full(kept.sum(), options.start)
    time: Axis | str
    try:
        intervals, remarks = trace_intervals(columns, given, options.interval)
        time, warnings = common_axis(starts, intervals, columns["samples"]), warnings + remarks
    except InputError as error:
        intervals, time = np.zeros(0), str(error)
    try:
        if options.geometry and not fault:
            geometry = stations.from_placement(columns, basis)
        elif not fault:
            geometry = stations.from_headers(columns, options, max(time.last, 0.1) if isinstance(time, Axis) else 10.0)
    except InputError as error:
        fault = str(error)
    said = tuple(filter(None, dict.fromkeys([*warnings, *(geometry.warnings if geometry else ())])))
    return Recording(name, files, seismic, kept, starts, intervals, time, geometry or fault, feet, said)


def sound_blocks(
    recording: Recording, warnings: list[str], ranks: Communicator | None = None
) -> Iterator[tuple[slice, np.ndarray]]:
    """The traces, mended and at one interval, each from its own start. It adds to the `warnings`.

    All are scaled alike if they would not fit single precision.
    """
    peak = sound_peak(np.concatenate(_of_all([finite_peaks(traces) for _, traces in recording.blocks(ranks)], ranks)))
    counts, traces_hit = list[int](), list[int]()
    scale = safe_scale(peak)
    for block, stored in recording.blocks(ranks):
        traces, bad = mended(stored, peak)
        counts.append(int(bad.sum()))
        traces_hit += (block.start + np.flatnonzero(bad)).tolist()
        if scale != 1 and stored.dtype.itemsize > 4:
            traces = traces * np.float64(scale)
        if isinstance(recording.time, Axis):
            yield from resampled(block, traces, recording.intervals[block], recording.time)
        else:
            yield block, traces
    count, traces_hit = sum(_of_all(counts, ranks)), _of_all(traces_hit, ranks)
    if count:
        warnings.append(
            f"{count} samples in {len(traces_hit)} of {len(recording.kept)} traces are NaN, infinite or absurdly "
            f"large, first in trace {np.flatnonzero(recording.kept)[traces_hit[0]] + 1}. They are interpolated, and a "
            "trace with many is left out"
        )


def read_samples(recording: Recording, time: Axis, ranks: Communicator | None = None) -> np.ndarray:
    samples, warnings = storage.allocate_among(len(recording.starts), time.count, ranks), list[str]()
    for block, traces in sound_blocks(recording, warnings, ranks):
        samples[block][:, : traces.shape[1]] = traces[:, : time.count]
        if (late := recording.starts[block] - time.first).any():
            samples[block] = delayed(samples[block], late / time.step)
        storage.release(samples)
    for warning in warnings:
        log.warning("%s: %s", recording.name, warning)
    return samples


def data_options(options: dict[str, Any]) -> DataOptions:
    return checked_table("data", options, DataOptions)


def read_survey(paths: Paths, options: DataOptions, ranks: Communicator | None = None) -> Survey:
    """Any `ranks` must call it together. Each then reads, and holds, only its run of the traces of a 3D survey."""
    recording = read_recording(paths, options, ranks)
    time, geometry = recording.time, recording.geometry
    if isinstance(time, str) or isinstance(geometry, str):
        raise InputError(
            f"{recording.name}: " + ". Also, ".join(part for part in (time, geometry) if isinstance(part, str))
        )
    for line in recording.readings():
        log.info("%s", line)
    for warning in recording.warnings:
        log.warning("%s: %s", recording.name, warning)
    samples = read_samples(recording, time, ranks if station_pattern(geometry.sources.shape[1]).shares_traces else None)
    return geometry.survey(samples, time, name=recording.name, readings=recording.readings())


@with_provenance
def read_segy(path: Paths, **options: Any) -> Survey:
    """Read prestack traces, with their positions in metres and their times in seconds.

    Args:
        path: A SEG-Y, Seismic Unix, SEG-2 or RSF file, or a list of the files of one line or one 3D survey.
        options: Keys of a config's [data] table, for headers that are wrong or silent.
    """
    return read_survey(path, data_options(options))
