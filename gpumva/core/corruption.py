"""Samples that no instrument recorded: NaN, infinite, or so large that the rest would vanish beside them."""

import numpy as np

# Times the peak of a strong trace. No recording has this range, and single precision still holds the rest's squares.
ABSURD = 1e9
_SPOILT = 0.2  # of a trace's samples


def finite_peaks(traces: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # the bytes may be those of a signalling NaN
        size = np.abs(traces if traces.dtype.kind == "f" else traces.astype(float))
        return size.max(axis=-1, where=np.isfinite(size), initial=0).astype(float)


def sound_peak(peaks: np.ndarray) -> float:
    """The largest of the traces' `peaks` that is not absurd."""
    strong = np.quantile(peaks[peaks > 0], 0.75, method="lower") if peaks.any() else 0.0
    return float(peaks.max(where=peaks / ABSURD <= strong, initial=0))


def mended(traces: np.ndarray, peak: float) -> tuple[np.ndarray, np.ndarray]:
    """With what exceeds the sound `peak` interpolated, or zero if that is much of a trace; and the count for each."""
    with np.errstate(invalid="ignore"):
        bad = ~(np.abs(traces) <= np.float64(peak))
    counts, index = bad.sum(axis=1), np.arange(traces.shape[1])
    if counts.any():
        traces = np.where(bad, 0, traces)
    for row in np.flatnonzero(counts):
        good = ~bad[row]
        traces[row] = np.interp(index, index[good], traces[row, good]) if counts[row] < _SPOILT * len(index) else 0
    return traces, counts
