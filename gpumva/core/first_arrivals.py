"""The first arrivals on traces, and the velocity of the direct wave. No size or speed is taken for granted."""

from dataclasses import replace

import numpy as np
from scipy import fft

from gpumva.core.resampling import ramp
from gpumva.core.spectra import analytic
from gpumva.core.survey import Survey
from gpumva.runtime import trace_exchange

_SAMPLED_TRACES = 1500
# Of a trace's peak: a weaker arrival does not count as the first. The second is for traces that a filter has smeared.
FAINTEST = (0.002, 0.03)
_RISE = 4.0  # times the amplitude of what came before: noise does not rise so far
GROUND_ROLL = 0.6  # of the first arrivals' velocity: ground roll and the air blast are slower


def sampled(traces: int | np.ndarray, most: int = _SAMPLED_TRACES) -> np.ndarray:
    """The numbers of some of these `traces`, or of so many."""
    return np.sort(np.random.default_rng(0).permutation(traces)[:most])


def sample_of(survey: Survey) -> Survey:
    chosen = survey.select(sampled(len(survey.samples)))
    return replace(chosen, samples=unit_peak(trace_exchange.whole(chosen.samples)))


def unit_peak(samples: np.ndarray) -> np.ndarray:
    peak = np.abs(samples).max(axis=1, keepdims=True)
    return samples / np.where(peak > 0, peak, 1)


def mean_period(traces: np.ndarray) -> float:
    """In samples: one over the centroid of the power spectrum, in which every trace counts alike."""
    power = np.square(np.abs(fft.rfft(traces - traces.mean(axis=1, keepdims=True))))
    power = (power / (power.sum(axis=1, keepdims=True) + 1e-30)).sum(axis=0) + 1e-30
    return float(power.sum() / (power @ fft.rfftfreq(traces.shape[1])))


def half_rise(envelope: np.ndarray) -> np.ndarray:
    """The fractional sample at which each row first reaches half of its peak."""
    half, rows = envelope.max(axis=1) / 2, np.arange(len(envelope))
    after = (envelope >= half[:, None]).argmax(axis=1)
    low, high = envelope[rows, (after - 1).clip(0)], envelope[rows, after]
    return after - (high - half) / (high - low + 1e-30) * (after > 0)


def first_arrivals(traces: np.ndarray, period: float, faintest: float = FAINTEST[0]) -> np.ndarray:
    """The `half_rise` of each trace's envelope, where its energy first rises sharply. Times are in samples."""
    traces, width = unit_peak(traces), max(2, round(period))
    at, last = np.arange(traces.shape[1]), traces.shape[1] - 1
    half, energy = width // 2, np.cumsum(np.square(traces), axis=1, dtype=np.float64)
    energy = np.pad(energy, ((0, 0), (half, half)), mode="edge")
    early = energy[:, : len(at)]
    before = (early * ((at > width) / (at - half).clip(width))).astype(np.float32)
    power = (energy[:, 2 * half :] - early).astype(np.float32) / width
    opening = before[:, : 2 * width + 1]  # it has nothing before it, and goes by the noise
    np.maximum(opening, np.percentile(power, 10, axis=1, keepdims=True), out=opening)
    rise = power / (before + faintest**2)
    onset = (rise >= np.minimum(_RISE**2, rise.max(axis=1, keepdims=True) / 4)).argmax(axis=1)
    lags = np.arange(-width, 2 * width)
    index = onset[:, None] + lags
    window = np.take_along_axis(traces, index.clip(0, last), 1) * (index >= 0) * ramp(lags, 2 * width, 1.2 * width)
    return onset - width + half_rise(np.abs(analytic(window)))


def direct_velocity(survey: Survey) -> float | None:
    """The velocity of the strongest arrival along a straight line from the source; None if there is none.

    The scan starts above the speed of ground roll. A peak at that edge is only reflections crossed.
    """
    survey = sample_of(survey)
    distance, period = np.abs(survey.offset), mean_period(survey.samples)
    first = survey.time.first + survey.time.step * (first_arrivals(survey.samples, period) + period / 2)
    apparent = float(np.median((distance / first.clip(survey.time.step))[distance >= np.median(distance)]))
    if not apparent:
        return None
    envelope = unit_peak(np.abs(analytic(survey.samples)))
    velocities = apparent * np.geomspace(GROUND_ROLL, 3, 250)
    index = survey.time.index(distance / velocities[:, None]).round().astype(int)
    inside = (index >= 0) & (index < survey.time.count)
    along = envelope[np.arange(len(envelope)), index.clip(0, survey.time.count - 1)] * inside
    best = int(along.mean(axis=1).argmax())
    # A line also cuts across reflections, but only a direct arrival is strong at near and far offsets alike.
    halves = np.array_split(along[best, np.argsort(distance)], 2)
    found = 6 < best < len(velocities) - 6 and all(half.size and half.mean() > 0.3 for half in halves)
    return float(velocities[best]) if found else None
