"""Ground roll and the air blast: slow, strong waves that spread from the shot along the surface."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from gpumva.core import Survey, ramp, typical_spacing
from gpumva.core.first_arrivals import GROUND_ROLL, sample_of
from gpumva.core.spectra import analytic, from_windows, padded_length, window_spectra
from gpumva.runtime import storage

_TRIALS = np.geomspace(0.05, GROUND_ROLL, 60)  # of the first arrivals' velocity
# Times the usual amplitude of a trace: at the peak of the cone, of any further wave in it, and at its sides.
_STRONG, _LOUD, _EDGE = 3.0, 2.0, 1.5
_CLEAR = 2.0  # periods after the first arrival
_FEWEST = 5  # periods of the record that it must be seen in
_MODES = 3  # dispersion curves that are subtracted
_MIXED = 2.0  # traces to each side, over which a wave keeps its shape
_SAMPLED_SHOTS = 12
_WINDOW = 3.0  # periods: half of that in which spectra are compared


@dataclass(frozen=True)
class Cone:
    """Between two velocities in m/s. `strength` is its amplitude over that of the rest of a trace."""

    slowest: float
    fastest: float
    strength: float
    first: float  # the velocity of the first arrivals
    period: float  # s

    @property
    def is_strong(self) -> bool:
        return self.strength > _STRONG

    def inside(self, distance: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(trace, time), between 0 and 1."""
        early, late = (distance[:, None] / velocity for velocity in (self.fastest, self.slowest))
        return ramp(time - early, -2 * self.period, -self.period) * ramp(time - late, 4 * self.period, 2 * self.period)

    def behind_first(self, distance: np.ndarray, time: np.ndarray) -> np.ndarray:
        return time > distance[:, None] / self.first + _CLEAR * self.period


def _medians(values: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Of the `live` values of each row; 0 if there are none. NumPy's masked medians take ten times as long."""
    ordered, count = np.sort(np.where(live, values, np.inf), axis=1), live.sum(axis=1, keepdims=True)
    middle = np.take_along_axis(ordered, np.c_[(count - 1) // 2, count // 2], axis=1).mean(axis=1)
    return np.where(count[:, 0] > 0, middle, 0)


def find_cone(survey: Survey, velocity: float, period: float) -> Cone:
    """That of the strong waves behind first arrivals of this `velocity` and `period`."""
    sample, nothing = sample_of(survey), Cone(_TRIALS[0] * velocity, _TRIALS[-1] * velocity, 0.0, velocity, period)
    distance, t = np.abs(sample.offset), sample.time.values
    live = nothing.behind_first(distance, t)
    if not (rows := np.flatnonzero(live.mean(axis=1) > 0.3)).size:
        return nothing
    envelope = np.abs(analytic(sample.samples[rows])) * t.clip(0)
    envelope /= _medians(envelope, live[rows])[:, None] + 1e-30
    # A reflection is as strong at other offsets at that time.
    envelope /= _medians(envelope.T, live[rows].T).clip(1)
    levels = np.ones(len(_TRIALS))
    for trial, speed in enumerate(_TRIALS * velocity):
        arrival = distance[rows] / speed
        seen = np.flatnonzero((arrival < t[-1]) & (arrival > distance[rows] / velocity + _CLEAR * period))
        if len(seen) >= 20 and len(np.unique(np.rint(arrival[seen] / period))) >= _FEWEST:
            levels[trial] = np.percentile(envelope[seen, sample.time.nearest(arrival[seen])], 30)
    strong, quiet = np.flatnonzero(levels >= min(_LOUD, levels.max())), np.flatnonzero(levels < _EDGE)
    ends = quiet[quiet < strong[0]].max(initial=0), quiet[quiet > strong[-1]].min(initial=len(levels) - 1)
    slowest, fastest = (float(_TRIALS[end] * velocity) for end in ends)
    return Cone(slowest, fastest, float(levels.max()), velocity, period)


def _sides(survey: Survey) -> list[np.ndarray]:
    """The traces to each side of each shot of a sorted survey."""
    key = 2 * survey.shot + (survey.offset > 0)
    return [side for side in np.split(np.arange(len(key)), np.flatnonzero(np.diff(key)) + 1) if len(side) > 4]


class _Dispersion:
    """The waves that hold the most energy in the cone. Each has one slowness at a frequency, and may be aliased."""

    def __init__(self, survey: Survey, cone: Cone) -> None:
        self._survey, self._cone, self._length = survey, cone, padded_length(survey.time.count)
        frequency = fft.rfftfreq(self._length, survey.time.step)
        self._omega = 2 * np.pi * frequency[frequency < 2.5 / cone.period]
        self._spacing = typical_spacing(survey.receiver_x, survey.shot) or 1.0
        self._curves: list[np.ndarray] = []
        sides = _sides(survey)
        trials = np.linspace(0.6 / cone.fastest, 1.1 / cone.slowest, 120)
        for _ in range(_MODES):
            power = np.zeros((len(self._omega), len(trials)))
            for side in sides[:: 1 + len(sides) // (2 * _SAMPLED_SHOTS)]:
                distance, spectra, noise = self._spectra(side)
                left = (spectra - noise) * (distance[:, None] ** 0.5 / (np.abs(spectra).max() + 1e-30))
                step = np.exp(1j * np.outer(distance, self._omega) * (trials[1] - trials[0]))
                left = left * np.exp(1j * np.outer(distance, self._omega) * trials[0])
                for trial in range(len(trials)):
                    power[:, trial] += np.abs(left.sum(axis=0)) ** 2
                    left = left * step
            self._curves.append(trials[ndimage.gaussian_filter1d(power, 1, axis=0).argmax(axis=1)])

    def _spectra(self, side: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distances of these traces, their spectra within the cone, and the waves in those."""
        survey = self._survey
        distance = np.abs(survey.offset[side])
        inside = self._cone.inside(distance, survey.time.values)
        spectra = fft.rfft(survey.samples[side] * inside, self._length)[:, : len(self._omega)]
        near = np.exp(-0.5 * ((distance - distance[:, None]) / (_MIXED * self._spacing)) ** 2)
        near *= inside.any(axis=1) * (distance + self._spacing) ** 0.5
        near /= (near @ (distance + self._spacing) ** -0.5 * (distance + self._spacing) ** 0.5 + 1e-30)[:, None]
        noise = np.zeros_like(spectra)
        for slowness in self._curves:
            turns = np.exp(1j * np.outer(distance, self._omega * slowness))
            # A wavenumber that the stations alias onto 0 cannot be told from a reflection's.
            apart = np.abs((self._omega * slowness * self._spacing + np.pi) % (2 * np.pi) - np.pi) * _MIXED
            noise += near @ ((spectra - noise) * turns) / turns * ramp(apart, 0.5, 2)
        return distance, spectra, noise

    def waves(self, side: np.ndarray) -> np.ndarray:
        distance, _, noise = self._spectra(side)
        time = self._survey.time
        return fft.irfft(noise, self._length)[:, : time.count] * self._cone.inside(distance, time.values)


def _levelled(traces: np.ndarray, distance: np.ndarray, survey: Survey, cone: Cone) -> np.ndarray:
    """Within the cone, each time and frequency that is louder than the reflections outside it is scaled down."""
    half = max(4, round(_WINDOW * cone.period / survey.time.step))
    scale = np.abs(traces).max() or 1
    spectra = window_spectra(traces / scale, half)
    t = survey.time.first + survey.time.step * half * np.arange(spectra.shape[1])
    power = ndimage.uniform_filter1d(np.square(np.abs(spectra)), 3, axis=2).clip(0)
    usual = np.zeros(power.shape[1:], np.float32)
    live = cone.behind_first(distance, t - half * survey.time.step / 2)
    for window in np.flatnonzero(live.any(axis=0))[::-1]:
        usual[: window + 1] = 2 * np.percentile(power[live[:, window], window], 40, axis=0)
    kept = from_windows(spectra * np.minimum(1, 2 * usual / (power + 1e-30)), traces.shape[1]) * scale
    return traces + cone.inside(distance, survey.time.values) * (kept - traces)


def without_ground_roll(survey: Survey, cone: Cone) -> Survey:
    """Of a sorted survey. What is coherent is subtracted, and what is left is brought down to the reflections."""
    dispersion, samples = _Dispersion(survey, cone), storage.take(survey.samples, np.arange(len(survey.samples)))
    for side in _sides(survey):
        samples[side] -= dispersion.waves(side)
    for shot in np.split(np.arange(len(samples)), np.flatnonzero(np.diff(survey.shot)) + 1):
        samples[shot] = _levelled(samples[shot], np.abs(survey.offset[shot]), survey, cone)
        storage.release(samples)
    return replace(survey, samples=samples)
