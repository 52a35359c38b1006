"""Multiples that are slower than the primaries, found by a sparse parabolic Radon transform of midpoint gathers."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Ground, ramp
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.core.resampling import read_at
from gpumva.processing.common.preprocessing import Preprocessed, Preprocessing
from gpumva.processing.common.stacking import midpoint_bins
from gpumva.runtime import storage
from gpumva.runtime.phases import counted

_STRETCH = (1.6, 1.3)  # of the moveout correction, at which a sample counts not at all and fully
_SLOWER = 0.1  # than the model: the least by which an event is taken for a multiple
_LEAST = 1.0  # periods of moveout across the offsets in use. Less cannot be told from none
_MOVEOUTS = np.arange(-5, 16, 0.3)  # periods, at the longest offset of the survey
# A taper of the outermost moveouts, which would otherwise collect what lies beyond them.
_ENDS = ramp(np.minimum(_MOVEOUTS - _MOVEOUTS[0], _MOVEOUTS[-1] - _MOVEOUTS), -1, 3)
_THRESHOLDS = np.geomspace(0.5, 0.06, 8)  # of the strongest event, from one iteration to the next
_ABOVE_NOISE = 4.0  # times the median amplitude over all curvatures
_DAMPING = 0.3
_FEWEST = 8  # traces in a gather
_NARROWEST = 0.25  # and its range of squared offset, over that of the survey
_SAMPLED = 8  # gathers
_PATTERNS = 8  # of offsets, whose transforms are kept. A regular line repeats a few


def _transforms(
    backend: Backend, frequencies: np.ndarray, curvatures: np.ndarray, distances: tuple[float, ...]
) -> tuple[op.Operator, op.Operator]:
    radon = op.ParabolicRadon(backend, frequencies, np.array(distances), curvatures)
    return radon, radon.inverse(_DAMPING)


class RadonDemultiple:
    """`velocity` is the RMS velocity of the primaries, at the survey's times and the positions `x`."""

    def __init__(
        self,
        backend: Backend,
        survey: Preprocessed,
        steps: Preprocessing,
        velocity: np.ndarray,
        x: Axis,
        ground: Ground | None,
    ) -> None:
        self._backend, self._survey, self._steps, self._ground = backend, survey, steps, ground
        self._velocity, self._x, self._middle = velocity, x, survey.midpoints[-1]
        bins = midpoint_bins(survey)
        order = np.argsort(bins, kind="stable")
        gathers = np.split(order, np.flatnonzero(np.diff(bins[order])) + 1)
        squares = np.square(survey.offset) / np.square(survey.offset).max()
        self._gathers = [each for each in gathers if len(each) >= _FEWEST and np.ptp(squares[each]) > _NARROWEST]
        self._curvatures = _MOVEOUTS * steps.period / np.abs(survey.offset).max() ** 2
        self._tau = Axis.covering(0, survey.time.last, 0.4 / steps.band[1])
        self._length = fft.next_fast_len(self._tau.count + round(np.ptp(_MOVEOUTS) * steps.period / self._tau.step))
        frequencies = fft.rfftfreq(self._length, self._tau.step)
        self._band = slice(*np.searchsorted(frequencies, [steps.band[0] / _STRETCH[0], steps.band[1]]))
        self._frequencies = frequencies[self._band]
        # Gathers share a transform if their offsets are this near: a fortieth of a cycle of the steepest parabola.
        self._alike = 1 / (80 * steps.band[1] * self._curvatures[-1] * np.abs(survey.offset).max())
        self._transforms = lru_cache(_PATTERNS)(partial(_transforms, backend, self._frequencies, self._curvatures))
        self._sampled: dict[int, np.ndarray] = {}  # the multiples of the gathers that `share` took, by first trace

    def _through(self, operator: op.Operator, values: Array) -> Array:
        """From real signals (time, any) to analytic ones."""
        backend = self._backend
        spectra = backend.xp.zeros((self._length, operator.range.shape[1]), backend.complex)
        spectra[self._band] = operator.forward(backend.fft.rfft(values, self._length, axis=0)[self._band])
        return 2 * backend.fft.ifft(spectra, axis=0)[: self._tau.count]

    def _sparse_panel(self, radon: op.Operator, inverse: op.Operator, gather: Array, live: Array) -> Array:
        """(time, curvature), by iterative thresholding. It is fitted only where the `gather` is `live`."""
        xp, ends = self._backend.xp, self._backend.asarray(_ENDS)
        panel = ends * self._through(inverse, gather * live)
        noise = _ABOVE_NOISE * xp.sort(abs(panel), axis=1)[:, panel.shape[1] // 2, None]  # at each time
        for threshold in _THRESHOLDS:
            panel *= ramp(abs(panel) / (xp.maximum(float(threshold) * abs(panel).max(), noise) + 1e-30), 0.5, 1)
            if threshold > _THRESHOLDS[-1]:
                panel += ends * self._through(inverse, (gather - self._through(radon, panel.real).real) * live)
        return panel.real

    def _multiples(self, traces: np.ndarray) -> np.ndarray:
        backend, survey, tau = self._backend, self._survey, self._tau.values
        distance, middle = np.abs(survey.offset[traces, None]), self._middle[traces].mean(keepdims=True)
        velocity = np.interp(tau, survey.time.values, self._velocity[:, self._x.nearest(middle)[0]])
        times = np.hypot(tau, distance / velocity)
        live = ramp(times / (tau + self._tau.step), *_STRETCH)
        if ground := self._ground:
            depths = (
                ground.depths(survey.source_x[traces])[SOURCES] + ground.depths(survey.receiver_x[traces])[RECEIVERS]
            )
            times += (2 * ground.floating_datum(middle) - depths[:, None]) / ground.velocity
        live = self._steps.recorded(survey.time, distance, times, (0, 1), (0, 1), live)
        gather = read_at(storage.rows(survey.samples, traces), survey.time.index(times))
        radon, inverse = self._transforms(tuple(self._alike * np.rint(distance[:, 0] / self._alike)))
        panel = self._sparse_panel(radon, inverse, backend.asarray(gather.T), backend.asarray(live.T))
        slower = ((1 - _SLOWER) ** -2 - 1) / (2 * velocity**2 * (tau + self._tau.step))
        squares = np.where(live > 0.5, distance**2, np.nan)
        span = np.nan_to_num(np.fmax.reduce(squares) - np.fmin.reduce(squares)) + 1e-3
        least = np.maximum(slower, _LEAST * self._steps.period / span)[:, None]
        slow = backend.asarray(ramp(self._curvatures, 0.8 * least, 1.2 * least))
        found = backend.to_host(self._through(radon, panel * slow).real).T * live
        rows = [
            np.interp(survey.time.values, row, np.arange(len(tau)), -9, -9) for row in np.maximum.accumulate(times, 1)
        ]
        return read_at(found, np.array(rows))

    def share(self) -> float:
        """Of a gather's energy that `primaries` would take out: the median of a few."""
        some = self._gathers[len(self._gathers) // (2 * _SAMPLED) :: 1 + len(self._gathers) // _SAMPLED]
        self._sampled = {traces[0]: self._multiples(traces) for traces in some}
        sizes = [(self._sampled[traces[0]], storage.rows(self._survey.samples, traces)) for traces in some]
        return float(np.median([np.sum(part**2) / (np.sum(whole**2) + 1e-30) for part, whole in sizes] or [0]))

    def primaries(self) -> Preprocessed:
        """The ranks share the gathers."""
        survey, communicator = self._survey, self._backend.communicator
        samples = storage.allocate(*survey.samples.shape)

        def keep(traces: np.ndarray) -> None:
            known = self._sampled.pop(traces[0], None)
            samples[traces] = self._multiples(traces) if known is None else known
            storage.release(samples)

        self._backend.for_each(keep, counted(self._gathers[communicator.share]))
        for block in storage.blocks(samples, survey.samples):
            samples[block] = survey.samples[block] - communicator.total(samples[block])
        return replace(survey, samples=samples)
