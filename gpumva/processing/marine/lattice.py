"""Traces between every pair of evenly spaced stations, made from the recorded ones by reciprocity and moveout."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from gpumva.core import Axis, Survey, ramp, typical_spacing
from gpumva.core.resampling import reading_at
from gpumva.core.spectra import padded_length
from gpumva.runtime import storage

_PARTS = 16  # of the spacing: offsets are rounded to this for their moveout
_BORROWED = 8  # spacings over which the last midpoint of the line is continued


@lru_cache(maxsize=64)
def _moveout(time: Axis, given: float, wanted: float) -> sparse.csr_array:
    """Moves a trace from one offset to another. Each is given as the time of the direct wave."""
    squares = time.values**2 + given**2 - wanted**2
    index = np.where((squares >= 0) & (time.values >= 0), time.index(np.sqrt(squares.clip(0))), np.nan)
    return reading_at(index[None], time.count).astype(np.float32)


def _blend(at: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For linear interpolation between rising `known` places: those before and after, and the latter's weight."""
    index = np.interp(at, known, np.arange(len(known)))
    before = index.astype(int)
    return before, np.minimum(before + 1, len(known) - 1), (index - before).astype(np.float32)[:, None]


class Lattice:
    """Spectra are (frequency, offset, first station), where the second station lies that many spacings further on.

    Moveout is at the `velocity` of water. It fills the gap of the near offsets, where other velocities differ little.
    """

    def __init__(self, survey: Survey, velocity: float, high: float) -> None:
        """Frequencies above `high` hertz are left out."""
        recorded = typical_spacing(survey.receiver_x, survey.shot) or velocity / high / 2
        spacing = recorded * max(1, math.floor(velocity / high / 2 / recorded))
        self.time, self._velocity = survey.time, velocity
        self._middle, self._distance = survey.midpoints[-1], np.abs(survey.offset)
        self.stations = Axis.covering(*survey.extent, spacing)
        self._offset = np.rint(self._distance / spacing).astype(int)
        self.offsets, self._length = int(self._offset.max()) + 1, padded_length(self.time.count)
        self.frequencies = int(np.searchsorted(fft.rfftfreq(self._length, self.time.step), high))

    def allocate(self) -> np.ndarray:
        shape = self.frequencies, self.offsets, self.stations.count
        return storage.allocate(shape[0], 2 * shape[1] * shape[2]).view(np.complex64).reshape(shape)

    def _midpoints(self, offset: int) -> np.ndarray:
        return self.stations.values + offset * self.stations.step / 2

    def _moved(self, traces: np.ndarray, distance: np.ndarray, offset: int, onto_lattice: bool) -> np.ndarray:
        step = self.stations.step / self._velocity
        parts = np.rint(_PARTS * distance / self.stations.step)
        for part in np.unique(parts[parts != _PARTS * offset]):
            ends = part * step / _PARTS, offset * step
            matrix = _moveout(self.time, *(ends if onto_lattice else ends[::-1]))
            traces[parts == part] = (matrix @ traces[parts == part].T).T
        return traces

    def spectra(self, samples: np.ndarray, start: np.ndarray, period: float) -> np.ndarray:
        """Of traces in the survey's order, each faded in over a `period` from its time of `start`."""
        out, present, counts = self.allocate(), *np.unique(self._offset, return_counts=True)
        present, scale = present[counts > 0.25 * np.median(counts)], storage.peak(samples)
        for offset in range(self.offsets):
            chosen = np.flatnonzero(self._offset == present[np.abs(present - offset).argmin()])
            chosen = chosen[np.argsort(self._middle[chosen], kind="stable")]
            live = ramp(self.time.values, start[chosen, None], start[chosen, None] + period).astype(np.float32)
            traces = self._moved(storage.rows(samples, chosen) / scale * live, self._distance[chosen], offset, True)
            known, wanted = self._middle[chosen], self._midpoints(offset)
            before, after, share = _blend(wanted, known)
            beyond = np.abs(wanted - wanted.clip(known[0], known[-1])) / self.stations.step
            weight = (ramp(beyond, _BORROWED, 0) * ramp(np.array(offset), self.offsets, 0.85 * self.offsets))[:, None]
            spectra = fft.rfft(traces, self._length)[:, : self.frequencies]
            out[:, offset] = (weight * (spectra[before] + share * (spectra[after] - spectra[before]))).T
            storage.release(out)
        return out

    def traces(self, spectra: np.ndarray, response: np.ndarray | None = None) -> np.ndarray:
        """Those of the survey, from `spectra` on the lattice, after any filter with this `response`."""
        gain = np.float32(1) if response is None else response[: self.frequencies].astype(np.complex64)
        out = storage.allocate(len(self._offset), self.time.count)
        for offset in np.unique(self._offset):
            chosen = np.flatnonzero(self._offset == offset)
            offset_bin = fft.irfft(spectra[:, offset].T * gain, self._length)[:, : self.time.count]
            before, after, share = _blend(self._middle[chosen], self._midpoints(offset))
            traces = offset_bin[before] + share * (offset_bin[after] - offset_bin[before])
            out[chosen] = self._moved(traces, self._distance[chosen], offset, False)
            storage.release(out, spectra)
        return out
