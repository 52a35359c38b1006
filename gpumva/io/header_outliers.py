"""The few traces whose headers are wrong, which must not spoil the geometry or the time axis of the rest."""

from collections.abc import Iterator

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.io.data_file import HEIGHTS, Columns, of_traces, runs_of_files
from gpumva.io.geometry import apply_scalar, distinct, fit_line
from gpumva.io.options import DataOptions

Faults = Iterator[tuple[str, np.ndarray]]

_FEWEST = 20  # traces, from which the rest can outvote one
_RARE = 0.05  # of the traces. A fault of more is a fault of the file
_FAR = 3.0  # times the range of the rest
_OFF_THE_LINE = 10.0  # times as far as nearly all the rest
_LONGER = 2.0  # times the longest offset of the rest
_ALONE = 0.5  # times the longest offset, from a station to its neighbours
_RELIEF = 50.0  # metres that a station may lie beyond the relief of the rest, however flat that is


def _bulk(values: np.ndarray) -> np.ndarray:
    """The range of all but the outermost."""
    lowest = np.quantile(values, _RARE, axis=0, method="higher")
    return np.array([lowest, np.quantile(values, 1 - _RARE, axis=0, method="lower")])


def _beyond(values: np.ndarray, margin: float) -> np.ndarray:
    low, high = _bulk(values)
    return (values < low - margin) | (values > high + margin)


def _few(wrong: np.ndarray) -> np.ndarray:
    return wrong & (wrong.sum() <= _RARE * len(wrong))


def _off_the_map(points: np.ndarray) -> np.ndarray:
    """Of (end, trace, 2) coordinates: the traces with a station far from the rest, or far off their line."""
    every = points.reshape(-1, 2)
    if not (length := float(np.hypot(*np.ptp(_bulk(every), axis=0)))):
        return np.zeros(points.shape[1], bool)
    wrong, core = _beyond(every, _FAR * length).any(axis=1), every[~_beyond(every, 0).any(axis=1)]
    if np.ptp(core, axis=0).any():
        across = np.abs(fit_line(core)[0].from_map(*every.T)[1])
        wrong |= across > _OFF_THE_LINE * _bulk(across)[1] + _RARE * length
    return wrong.reshape(len(points), -1).max(axis=0)


def _alone(ends: np.ndarray, suspects: np.ndarray, reach: float) -> np.ndarray:
    """Of the `suspects`, the traces with a station that has at most one other within `reach`."""
    alone = np.zeros(len(suspects), bool)
    if suspects.any():
        third = scipy.spatial.KDTree(distinct(ends.reshape(-1, 2))).query(ends[:, suspects], 3)[0][..., 2]
        alone[suspects] = (third > reach).any(axis=0)
    return alone


def _misplaced(ends: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Where the offset field agrees with nearly all coordinates, up to a scale, it vouches for or against a trace.

    It does not vouch for a station that stands alone, since it may have been computed from the wrong coordinates.
    """
    wrong, distance, offset = _off_the_map(ends), np.hypot(*(ends[1] - ends[0]).T), np.abs(offset)
    if not (both := (offset > 0) & (distance > 0)).any():
        return wrong
    misfit, longest = np.abs(distance / np.median(distance[both] / offset[both]) - offset), _bulk(offset)[1]
    if _bulk(misfit)[1] > 0.02 * longest + 1:
        return wrong
    is_unvouched = (misfit > 0.02 * longest + 1) | _alone(ends, wrong, _ALONE * _bulk(distance)[1])
    return (misfit > 0.1 * longest + 2) | (wrong & is_unvouched)


def _beyond_the_spread(ends: np.ndarray) -> np.ndarray:
    """The traces past a gap in the offsets that is as long as the spread of the rest."""
    distance = np.hypot(*(ends[1] - ends[0]).T)
    shortest, longest = _bulk(distance)
    tail = np.sort(distance[distance >= longest])
    gaps = np.flatnonzero(tail[1:] > _LONGER * tail[:-1])
    if not gaps.size or shortest > 0.9 * longest - 1e-9:  # the rest have one offset, and so show no spread
        return np.zeros(len(distance), bool)
    return distance > tail[gaps[0]]


def _places(columns: Columns, options: DataOptions) -> np.ndarray:
    """(end, trace, 2): the coordinates of both stations, or of the one station or midpoint that places a trace."""
    for names in ([end for end in ("source", "receiver") if f"{end}_x" not in options.absent_ends], ["cdp"]):
        raw = np.array([[columns[f"{name}_{axis}"] for axis in "xy"] for name in names])
        if raw.any() and not options.cdp_spacing:
            return apply_scalar(raw, columns["scalar"]).transpose(0, 2, 1)
    return np.outer(columns["cdp"], (1, 0))[None]


def _unset(columns: Columns, options: DataOptions) -> Faults:
    """A live trace may truly lie at the origin, if its offset agrees and other traces have a station there."""
    places, is_live, has_offset = _places(columns, options), columns["live"] > 0, columns["offset"] != 0
    at_origin = np.asarray(~places.any(axis=2))
    blank = at_origin.all(axis=0) & (~has_offset | (len(places) == 2))
    yield "no samples and no coordinates", blank & ~is_live & (is_live & ~blank).any()
    unset = blank & is_live & (has_offset | ~at_origin[:, ~blank].any())
    yield "no coordinates", unset & (2 * unset.sum() < is_live.sum()) & (len(places) == 2)


def _out_of_place(columns: Columns, options: DataOptions) -> Faults:
    places, offset = _places(columns, options), columns["offset"]
    if len(places) == 2:
        yield "coordinates that do not fit the rest", _few(_misplaced(places, offset))
        yield "a station far beyond the spread of the rest", _few(_beyond_the_spread(places))
    else:
        far = _beyond(offset, _FAR * np.ptp(_bulk(offset)) or np.inf)
        yield "a position or an offset that does not fit the rest", _few(_off_the_map(places) | far)
    for name in HEIGHTS:
        heights = columns["unit"] * apply_scalar(columns[name], columns["elevation_scalar"])
        margin = _FAR / 2 * np.ptp(_bulk(heights)) + _RELIEF
        yield f"a {name.replace('_', ' ')} that does not fit the rest", _few(_beyond(heights, margin))


def _out_of_time(columns: Columns, options: DataOptions) -> Faults:
    """A file may have an interval of its own, however few traces it holds."""
    stated, usual = columns["interval"], np.zeros(len(columns["interval"]))
    for run in runs_of_files(columns).values():
        usual[run] = np.quantile(stated[run], 0.5, method="higher") or columns["file_interval"][run.start]
    if options.interval is None:
        yield "another sample interval than the rest", _few((stated > 0) & (stated != usual))
    record = np.median(columns["samples"] * (np.median(options.interval) if options.interval else usual))
    if options.start is None and record > 0:
        yield "a start time far from the rest", _few(_beyond(columns["start"], record))


def outliers(columns: Columns, options: DataOptions, placed: bool) -> Faults:
    """Each fault, and the traces that have it and no earlier one. `placed` says that the columns hold positions."""
    left = np.all([np.isfinite(values) for values in columns.values()], axis=0)
    if not left.all():
        if not _few(~left).any():  # the fault is the file's, and nothing can be judged
            return
        yield "NaN or infinite header fields", np.flatnonzero(~left)
    for check in (_unset, _out_of_place, _out_of_time) if placed else (_out_of_time,):
        judged = np.flatnonzero(left)
        if len(judged) < _FEWEST and check is not _unset:
            continue
        for fault, wrong in check(of_traces(columns, left), options):
            if (traces := judged[wrong & left[judged]]).size:
                left[traces] = False
                yield fault, traces
