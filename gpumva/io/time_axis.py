"""One time axis for traces that differ in their start, their length or their sample interval."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core import Axis
from gpumva.errors import InputError
from gpumva.io.data_file import Columns, runs_of_files
from gpumva.io.traces import MOST_INTERVALS, MOST_SAMPLES

_SAME = 1e-6  # the relative difference of two intervals that is only rounding
_MOST_FINER = 32  # times: 0.25 ms beside 8 ms. Intervals that lie further apart come from a wrong header
_BLOCK = 2**18  # resampled values at a time
_FOR_EACH = "one interval for each file, in seconds, as a list in data.interval"


def _microseconds(intervals: np.ndarray) -> str:
    return ", ".join(f"{1e6 * each:g}" for each in intervals[:4]) + " microseconds"


def _stated(columns: Columns, run: slice) -> np.ndarray:
    """The distinct intervals in the headers of one file."""
    stated = np.unique(np.r_[columns["interval"][run], columns["file_interval"][run.start]])
    return stated[(stated > 0) & np.isfinite(stated)]


def _given_intervals(
    columns: Columns, paths: Sequence[Path], given: float | tuple[float, ...]
) -> tuple[np.ndarray, list[str]]:
    """One number replaces what all files state alike. It may not overrule one file that differs from another."""
    runs = runs_of_files(columns)
    if not isinstance(given, tuple):
        stated = {file: _stated(columns, run) for file, run in runs.items()}
        overruled = [file for file, own in stated.items() if own.size and not np.isclose(own, given, _SAME).any()]
        if overruled and len({tuple(own.round(9)) for own in stated.values()}) > 1:
            raise InputError(
                f"data.interval = {given:g} would stretch the times of {paths[overruled[0]].name}, whose headers state "
                f"{_microseconds(stated[overruled[0]])}, unlike those of another file; remove it, and each file is "
                f"resampled from its own interval. If a header is wrong or unset, give {_FOR_EACH}"
            )
        given = (given,) * len(paths)
    elif len(given) != len(paths):
        raise InputError(f"data.interval lists {len(given)} intervals for {len(paths)} files; give one for each")
    warnings = [
        f"the traces of {paths[file].name} state intervals of {_microseconds(own)}, and data.interval replaces them all"
        for file, run in runs.items()
        if len(own := np.setdiff1d(columns["interval"][run], 0)) > 1
    ]
    return np.array(given)[columns["file"].astype(int)], warnings


def _stated_intervals(columns: Columns, paths: Sequence[Path]) -> tuple[np.ndarray, list[str]]:
    intervals, warnings, runs = np.zeros(len(columns["file"])), [], runs_of_files(columns)
    remedy = f"give {_FOR_EACH}" if paths[1:] else "give it in seconds in data.interval"
    subjects = {file: "the sample interval" + (f" of {paths[file].name}" if paths[1:] else "") for file in runs}
    for file, run in runs.items():
        stated, own = _stated(columns, run), columns["interval"][run]
        if len(stated) <= 1:
            intervals[run] = stated.max(initial=0)
        elif len(stated) <= MOST_INTERVALS and np.array_equal(np.unique(own), stated):  # files joined end to end
            intervals[run] = own
            found = f"the traces of {paths[file].name} state intervals of {_microseconds(stated)}"
            warnings.append(f"{found}, and each is resampled from its own")
        else:
            raise InputError(f"{subjects[file]} disagrees between headers ({_microseconds(stated)}); {remedy}")
    known = np.setdiff1d(intervals, 0)
    for file in [file for file, run in runs.items() if not intervals[run.start]]:
        if len(known) != 1 or np.ptp(columns["samples"]):
            raise InputError(
                f"{subjects[file]} is unset; {remedy if len(known) else 'give it in seconds in data.interval'}"
            )
        intervals[runs[file]] = known[0]
        warnings.append(
            f"{subjects[file]} is unset, and is taken as the {_microseconds(known)} of the other files, whose traces "
            "are as long; see data.interval"
        )
    return intervals, warnings


def trace_intervals(
    columns: Columns, paths: Sequence[Path], given: float | tuple[float, ...] | None
) -> tuple[np.ndarray, list[str]]:
    """The sample interval of each trace in seconds, from the headers or as `given` in data.interval; with warnings."""
    intervals, warnings = _given_intervals(columns, paths, given) if given else _stated_intervals(columns, paths)
    finest = intervals.min()
    if intervals.max() > _MOST_FINER * finest:
        raise InputError(
            f"sample intervals of {_microseconds(np.array([finest, intervals.max()]))} are too far apart for one "
            f"survey; leave out the finer traces. If a header is wrong, give {_FOR_EACH}"
        )
    return np.where(intervals < finest * (1 + _SAME), finest, intervals), warnings


def common_axis(starts: np.ndarray, intervals: np.ndarray, samples: np.ndarray) -> Axis:
    """One that holds every trace. It has the finest interval, so that nothing is lost or aliased."""
    step = float(intervals.min())
    lengths = np.floor((samples - 1) * (intervals / step) + 1e-6) + 1
    count = math.ceil(min(((starts - starts.min()) / step + lengths).max() - 1e-6, 1e18))
    if lengths.max() > MOST_SAMPLES:
        raise InputError(
            f"at the finest sample interval, {1e6 * step:g} microseconds, the longest trace is over the limit of "
            f"{MOST_SAMPLES:,} samples; leave out the finer traces, or check data.interval"
        )
    if count > 3 * lengths.max() + 100:
        raise InputError(
            f"traces start at times from {starts.min():g} to {starts.max():g} s (bytes 109 and 110), too far apart for "
            "one survey; give the time of the first sample in data.start"
        )
    return Axis(count, step, float(starts.min()))


def _refined(traces: np.ndarray, factor: float, most: int) -> np.ndarray:
    """With `factor` times the sampling rate, up to their last sample, and with at `most` so many samples."""
    ratio, traces = Fraction(factor).limit_denominator(10_000), traces[:, :most].astype(float)
    count = min(most, int((traces.shape[1] - 1) * ratio) + 1)
    return scipy.signal.resample_poly(traces, ratio.numerator, ratio.denominator, axis=1, padtype="edge")[:, :count]


def resampled(
    block: slice, traces: np.ndarray, intervals: np.ndarray, time: Axis
) -> Iterator[tuple[slice, np.ndarray]]:
    """A `block` of traces at the interval of `time`, each from its own start. They grow, so they come in parts.

    The interpolation is band-limited: within 0.4 % up to four fifths of a trace's own Nyquist frequency.
    """
    if (intervals == time.step).all():
        yield block, traces
        return
    size = max(1, _BLOCK // time.count)
    for first in range(0, len(traces), size):
        part, own = traces[first : first + size], intervals[first : first + size]
        found = np.zeros((len(part), time.count))
        for interval in np.unique(own):
            refined = _refined(part[own == interval], interval / time.step, time.count)
            found[own == interval, : refined.shape[1]] = refined
        yield slice(block.start + first, block.start + first + len(part)), found
