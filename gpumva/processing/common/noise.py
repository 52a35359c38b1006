"""Noise that stands out from the neighbouring traces: spikes, swell and other bursts, and reversed channels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from gpumva.core import Survey, ramp, typical_spacing
from gpumva.core.first_arrivals import mean_period, sample_of, unit_peak
from gpumva.core.picking import near_lags, peak_lag
from gpumva.core.spectra import from_windows, window_spectra
from gpumva.processing.land.surface_consistent import Stations, station_numbers
from gpumva.runtime import storage, threads

BURST_SHARE = 0.05  # of the energy. Real changes of the earth along the line stay under it
_NEIGHBOURS = 15  # traces of one offset, which show the signal's level
_FEWEST = 5  # for a median to mean anything
_ISOLATED = 8.0  # a sample this many times as large as all those round it is not band-limited
_CORRUPT = 100.0  # times the usual peak of the neighbours
_RARE = 0.2  # of the traces. If more hold spikes, those are the signal
_LONGEST_RUN = 4
_BURST = 3.0  # times the neighbours' amplitude, at one time and frequency
_BURST_WINDOWS = 6  # along the record
_SAMPLED_GROUPS = 200
_SAMPLED_SHOTS = 40
_ALIKE = 0.25  # the least correlation of neighbouring channels at which a reversal can be told


def _offset_neighbours(survey: Survey) -> Iterator[np.ndarray]:
    """Groups of traces of about one offset, next to each other along the line. The earth is alike in them."""
    spacing = typical_spacing(survey.receiver_x, survey.shot) or 1.0
    width = max(spacing, (typical_spacing(survey.shot_x) or 0) / _NEIGHBOURS)
    bins = np.floor((survey.offset - survey.offset.min()) / width + 0.49)
    order = np.lexsort((survey.source_x, bins))
    for offset_bin in np.split(order, np.flatnonzero(np.diff(bins[order])) + 1):
        if len(offset_bin) >= _FEWEST:
            yield from np.array_split(offset_bin, max(1, len(offset_bin) // _NEIGHBOURS))


def _with_rows(survey: Survey, rows: dict[int, np.ndarray]) -> Survey:
    if not rows:
        return survey
    samples = storage.take(survey.samples, np.arange(len(survey.samples)))
    for trace, values in rows.items():
        samples[trace] = values
    return replace(survey, samples=samples)


def _isolated(size: np.ndarray) -> np.ndarray:
    around = np.pad(size, ((0, 0), (4, 4)), mode="reflect")
    for width in (1, 2):  # the largest of each two samples, and then of each four
        around = np.maximum(around[:, :-width], around[:, width:])
    around = np.maximum(around[:, :-5], around[:, 5:])
    return (size / _ISOLATED > around) & (size > 3 * size.mean(axis=1, keepdims=True, dtype=np.float64))


def despiked(survey: Survey) -> tuple[Survey, int]:
    """With spikes and corrupt samples interpolated from the good ones beside them; and how many there were."""
    peaks = storage.each_trace(survey.samples, lambda block: np.abs(block).max(axis=1))
    limits = np.full(len(peaks), np.inf)
    for group in _offset_neighbours(survey):
        limits[group] = _CORRUPT * float(np.median(peaks[group]))
    mended, count, index = {}, 0, np.arange(survey.time.count)
    for block in storage.blocks(survey.samples):
        size = np.abs(survey.samples[block])
        bad = _isolated(size) | (size > limits[block, None])
        bad &= bad.mean(axis=1, keepdims=True) < _RARE  # a trace that is loud throughout only has another gain
        for row in np.flatnonzero(bad.any(axis=1)):
            good = ~bad[row]
            mended[block.start + row] = np.interp(index, index[good], survey.samples[block.start + row][good])
        count += int(bad.sum())
        if len(mended) > _RARE * len(peaks):
            return survey, 0
    return _with_rows(survey, mended), count


def _quietened(traces: np.ndarray) -> tuple[np.ndarray, float]:
    """The neighbours with their bursts scaled down, and the share of the energy that went."""
    count, scale = traces.shape[1], np.abs(traces).max() or np.float32(1)
    spectra = window_spectra(traces / scale, max(8, count // (2 * _BURST_WINDOWS)))
    power = ndimage.uniform_filter1d(np.square(np.abs(spectra)), 3, axis=2).clip(0)
    usual = np.partition(power, len(power) // 3, axis=0)[len(power) // 3]  # half of them may be noisy
    level = power
    for _ in range(_LONGEST_RUN):  # each pass takes the outermost traces of a run of noisy ones
        # A dipping event is in the traces on both sides as well, though perhaps in the next window.
        around = level[np.r_[1, : len(level), -2]][:, np.r_[0, : level.shape[1], -1]]
        around = np.maximum(np.maximum(around[:, :-2], around[:, 2:]), around[:, 1:-1])
        loud = level > _BURST**2 * np.maximum(np.minimum(around[:-2], around[2:]), usual)
        if not loud.any():
            break
        level = np.where(loud, usual, level)
    kept = np.sqrt((level + np.float32(1e-30)) / (power + np.float32(1e-30)))
    out = from_windows(spectra * kept, count)
    removed = np.square(traces / scale - out).sum()
    return out * scale, float(removed / (removed + np.square(out).sum() + 1e-30))


def burst_share(survey: Survey) -> float:
    """How much of the energy `without_bursts` would take out, from a sample of the traces."""
    groups = list(_offset_neighbours(survey))
    tried = [groups[index] for index in np.random.default_rng(0).permutation(len(groups))[:_SAMPLED_GROUPS]]
    return float(np.mean([_quietened(storage.rows(survey.samples, group))[1] for group in tried] or [0]))


def without_bursts(survey: Survey) -> Survey:
    """Where a trace is far louder than its neighbours at some time and frequency, it is brought down to their level."""
    samples = storage.take(survey.samples, np.arange(len(survey.samples)))

    def work(group: np.ndarray) -> None:
        samples[group] = _quietened(samples[group])[0]
        storage.release(samples)

    threads.for_each(work, _offset_neighbours(survey))
    return replace(survey, samples=samples)


def _reversed_in(which: np.ndarray, likeness: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The traces of each station whose `likeness` to their neighbours is, on the whole, opposite to the `usual`."""
    count, agreement, expected = (np.bincount(which, w) for w in (usual > 0, likeness * usual, usual**2))
    return ((count >= 3) & (agreement < -0.4 * expected))[which]


def with_next(samples: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The largest correlation of each trace with the next, of either sign, within half a `period`; and its lag.

    Times are in samples.
    """
    found, reach = np.zeros((2, len(samples))), max(2, round(period / 2))
    length = fft.next_fast_len(samples.shape[1] + reach + 1, real=True)
    for block in storage.blocks(samples):
        traces = samples[block.start : block.stop + 1]
        traces = np.sign(traces) * np.sqrt(np.abs(traces))  # so that no one event decides
        spectra = fft.rfft(traces / (np.linalg.norm(traces, axis=1, keepdims=True) + 1e-30), length)
        lag, score = peak_lag(near_lags(fft.irfft(spectra[1:] * spectra[:-1].conj(), length), reach), either_sign=True)
        found[:, block.start : block.start + len(lag)] = score, lag
    return found[0], found[1]


def station_jitter(survey: Survey, starts: np.ndarray | None = None) -> float:
    """The RMS static in periods, from the steps in time between neighbouring receivers that recur from shot to shot.

    With `starts`, it goes by the reflections after each trace's time.
    """
    chosen = np.flatnonzero(np.abs(survey.shot - len(survey.shot_x) // 2) <= _SAMPLED_SHOTS // 2)
    survey, t = survey.select(chosen), survey.time.values
    if starts is not None:
        start, which = np.unique(starts[chosen], return_inverse=True)  # offsets repeat from shot to shot
        gains = (t * ramp(t / start[:, None], 1, 1.2)).astype(np.float32)
        survey = replace(survey, samples=unit_peak(survey.samples) * gains[which])
    period = mean_period(sample_of(survey).samples)
    likeness, lag = with_next(survey.samples, period)
    good = np.r_[np.diff(survey.shot) == 0, False] & (likeness > _ALIKE)
    steps, station = (lag - ndimage.median_filter(lag, 7))[good] / period, Stations(survey).receiver[good]
    count, total, squares = (np.bincount(station, values) for values in (None, steps, steps**2))
    pairs = float((count * (count - 1)).sum())
    return max(0.0, float((total**2 - squares).sum()) / pairs) ** 0.5 if pairs > _FEWEST * len(count) else 0.0


def noisy_traces(survey: Survey, starts: np.ndarray) -> np.ndarray:
    """Whether each is far louder than its neighbours, after its time in `starts`."""
    t, sizes = survey.time.values, []
    for block in storage.blocks(survey.samples):
        sizes.append((np.abs(survey.samples[block]) * t * (t > starts[block, None])).mean(axis=1))
    size, noisy = np.concatenate(sizes), np.zeros(len(starts), bool)
    for group in _offset_neighbours(survey):
        noisy[group] = size[group] > _BURST * (np.median(size[group]) or np.inf)
    return noisy


def with_one_polarity(survey: Survey) -> tuple[Survey, int]:
    """Of a sorted survey, with its reversed stations and channels put right; and how many traces those have."""
    after = with_next(survey.samples, mean_period(sample_of(survey).samples))[0]
    paired = np.r_[np.diff(survey.shot) == 0, False]
    usual = ndimage.median_filter(after, 11) * paired * np.roll(paired, 1)
    usual *= usual > _ALIKE
    likeness = np.maximum(after, np.roll(after, 1))  # a reversed trace is unlike both its neighbours
    keys = (station_numbers(survey, x) for x in (survey.receiver_x, survey.offset))
    wrong = np.flatnonzero(np.logical_or(*(_reversed_in(each, likeness, usual) for each in keys)))
    return _with_rows(survey, {int(trace): -survey.samples[trace] for trace in wrong}), wrong.size
