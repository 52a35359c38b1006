"""The first breaks of land records: their picks, their polarity, and the near surface that explains them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from gpumva.core import Survey, ramp
from gpumva.core.first_arrivals import FAINTEST, first_arrivals, half_rise, mean_period, sample_of, unit_peak
from gpumva.core.model import FASTEST, SLOWEST
from gpumva.core.picking import near_lags, parabolic_peak, peak_lag
from gpumva.core.resampling import delayed
from gpumva.core.spectra import analytic
from gpumva.processing.land.refraction import Refraction, invert_first_breaks
from gpumva.processing.land.surface_consistent import Stations, hats, station_numbers
from gpumva.runtime import storage

_NEAREST = 1.2  # wavelengths of offset: nearer, the direct wave is not yet apart from the ground roll
_FEWEST = 5  # picks for each shot
# Windows of 0.5 to 1.2 periods leave about the same statics.
_WINDOW = 0.9  # periods to each side of a pick, over which traces are compared
_LONGEST = 5.0  # and of the wavelet that is taken from them
_CLASSES = 8  # of offset, each with its own wavelet
_ALIKE = 0.6  # the correlation with that wavelet under which a pick has no weight
_UNANIMOUS = 0.85  # of the traces of a station, which must be opposite to the rest for it to count as reversed
_EXPLAINED = 0.15  # periods: the scatter of picks that are those of direct and refracted waves
_TIGHT = 0.04  # that of picks on simple waves
_ROUGH = 0.5  # and that of the rough picks which they begin from
_STRAIGHT = 0.92  # the least slope at near offsets, over that at far ones
_CURVED = 0.75  # the same, in a sample of the traces: under it, the rest need no picks
_LATEST = 3.0  # periods of intercept. A later first arrival is a reflection


@dataclass(frozen=True, eq=False)
class FirstBreaks:
    """Times are in seconds, at which the envelope has risen half way."""

    stations: Stations
    picks: np.ndarray  # of each trace
    weights: np.ndarray  # 0 where there is no pick
    reversed: np.ndarray  # whether each trace has the wrong polarity
    period: float
    wavelet: np.ndarray  # analytic, of the nearest offsets, with the pick at its middle sample
    rise: float  # from a pick to the peak of the envelope
    is_compact: bool  # whether the arrival dies away as fast as it rose, like a wavelet of zero phase
    velocity: float  # m/s, their mean apparent one
    refraction: Refraction

    @property
    def fitted(self) -> np.ndarray:
        return self.refraction.arrivals(self.stations)

    @property
    def is_tight(self) -> bool:
        """Whether the fit is close enough to be trusted without the reflections."""
        return self.refraction.scatter < _TIGHT * self.period

    @property
    def is_causal(self) -> bool:
        """Whether the wavelet rises after time 0. One of zero phase rises 0.4 periods before."""
        return self.refraction.intercept > -_EXPLAINED * self.period

    @property
    def rock_velocity(self) -> float:
        """Just under the stations, in m/s."""
        covered, velocity = self.refraction.is_covered, self.refraction.velocity
        return float(np.median(velocity[covered.argmax(axis=0), np.arange(velocity.shape[1])][covered.any(axis=0)]))

    @property
    def weathering(self) -> float:
        """The delay that all traces share. A wavelet that rings on is causal, and its pick is its start."""
        return self.refraction.intercept + self.rise * self.is_compact


def _windows(survey: Survey, times: np.ndarray, reach: float) -> np.ndarray:
    """Of each trace round its time, tapered and of unit length."""
    half = max(3, round(reach / survey.time.step))
    lags, windows = np.arange(-half, half + 1), []
    for block in storage.blocks(survey.samples):
        whole, part = np.divmod(survey.time.index(times[block]), 1)
        index = whole.astype(int)[:, None] + lags
        values = np.take_along_axis(survey.samples[block], index.clip(0, survey.time.count - 1), 1)
        windows.append(delayed(unit_peak(values * ((index >= 0) & (index < survey.time.count))), -part))
    tapered = np.concatenate(windows) * ramp(np.abs(lags), half + 1, 0.6 * half)
    return tapered / (np.linalg.norm(tapered, axis=1, keepdims=True) + 1e-30)


def _reversed(survey: Survey, stations: Stations, signs: np.ndarray) -> np.ndarray:
    """The traces of each station or channel whose `signs` are nearly all negative. Those of 0 do not count."""
    wrong = np.zeros(len(signs), bool)
    for which in (stations.receiver, survey.shot, station_numbers(survey, survey.offset)):
        count, against = np.bincount(which, signs != 0), np.bincount(which, np.where(wrong, -signs, signs) < 0)
        found = (count >= 3) & (against > _UNANIMOUS * count)
        # Where the wavelet changes its phase with offset or along the line, the neighbours are in doubt as well.
        doubts, traces = (ndimage.convolve1d(each * ~found, np.ones(5), mode="mirror") for each in (against, count))
        wrong ^= (found & (doubts < (1 - _UNANIMOUS) * traces) & ndimage.binary_dilation(~found))[which]
    return wrong


def _correlated(
    survey: Survey, stations: Stations, times: np.ndarray, used: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Picks near `times`, by the wavelets of the `used` traces; their correlations; and which traces are reversed."""
    windows, step = _windows(survey, times, _WINDOW * period), survey.time.step
    distance, count = np.abs(survey.offset), windows.shape[1]
    label = np.searchsorted(np.quantile(distance[used], np.arange(1, _CLASSES) / _CLASSES), distance)
    wavelets = np.array([windows[used & (label == each)].sum(axis=0) for each in range(_CLASSES)])
    wavelets /= np.linalg.norm(wavelets, axis=1, keepdims=True) + 1e-30
    reach, rows = max(2, round(0.5 * period / step)), np.arange(len(windows))
    products = fft.irfft(fft.rfft(windows, 2 * count) * fft.rfft(wavelets, 2 * count).conj()[label], 2 * count)
    scores = near_lags(products, reach)
    extreme = scores[rows, np.abs(scores).argmax(axis=1)]
    wrong = _reversed(survey, stations, np.sign(extreme) * used * (np.abs(extreme) > _ALIKE))
    scores[wrong] *= -1
    lag, peak = peak_lag(scores)
    centres = half_rise(np.abs(analytic(wavelets))) - count // 2
    return times + step * (lag + centres[label]), peak, wrong


def _usable(survey: Survey, picks: np.ndarray, period: float) -> tuple[float, np.ndarray]:
    """The mean apparent velocity of the picks, and which of them are clear of the source and of the record's end."""
    distance, time = np.abs(survey.offset), survey.time
    far = distance >= np.median(distance)
    velocity = float(np.median(distance[far] / (picks[far] + period / 2).clip(time.step)))
    return velocity, (distance > _NEAREST * period * velocity) & (distance / (velocity + 1e-9) < time.last - 2 * period)


def _steepens(
    survey: Survey, stations: Stations, picks: np.ndarray, used: np.ndarray, period: float, by: float
) -> bool:
    """Whether times rise faster at far offsets than at near ones. Those of a reflection do, and no refraction's."""
    distance = np.abs(survey.offset)
    knots = np.linspace(distance[used].min(), distance[used].max() + 1e-3, 4)
    by_offset = hats(distance, knots)
    start = np.polyval(np.polyfit(distance[used], picks[used], 1), knots)
    near, middle, _, far = start + stations.fit(picks - by_offset @ start, 1.0 * used, period / 2, by_offset).others
    return middle - near < by * (far - middle) / 2


def first_breaks(survey: Survey) -> FirstBreaks | None:
    """Of a sorted survey. None if its first arrivals are no direct or refracted waves, or are lost in noise."""
    sample = sample_of(survey)
    period = survey.time.step * mean_period(sample.samples)
    return next(filter(None, (_picked(survey, sample, period, faintest) for faintest in FAINTEST)), None)


def _picked(survey: Survey, sample: Survey, period: float, faintest: float) -> FirstBreaks | None:
    time, distance = survey.time, np.abs(survey.offset)

    def rough(traces: np.ndarray, period: float) -> np.ndarray:
        return time.first + time.step * first_arrivals(traces, period / time.step, faintest)

    windows = _windows(sample, rough(sample.samples, period) + period / 2, 1.5 * period)
    period = time.step * mean_period(np.pad(windows, ((0, 0), (0, 64))))
    if len(survey.samples) > 2 * len(sample.samples):
        picks = rough(sample.samples, period)
        used = _usable(sample, picks, period)[1]
        if used.mean() > 0.5 and _steepens(sample, Stations(sample), picks, used, period, _CURVED):
            return None
    picks = storage.each_trace(survey.samples, lambda block: rough(block, period))
    velocity, used = _usable(survey, picks, period)
    shots = len(survey.shot_x)
    if not SLOWEST < velocity < FASTEST or used.sum() < max(_FEWEST * shots, 10 * _CLASSES) or shots < 3:
        return None
    stations, weights = Stations(survey), used * 1.0
    if _steepens(survey, stations, picks, used, period, _STRAIGHT):
        return None
    refraction = invert_first_breaks(survey, stations, picks, weights, period, velocity, None)
    for _ in range(2):
        if refraction.scatter > _ROUGH * period or abs(refraction.intercept) > _LATEST * period:
            return None
        picks, likeness, wrong = _correlated(survey, stations, refraction.arrivals(stations), used, period)
        weights = used * ramp(likeness, _ALIKE, 0.9)
        if weights.sum() < 0.3 * used.sum():
            return None
        refraction = invert_first_breaks(survey, stations, picks, weights, period, velocity, refraction)
    if refraction.scatter > _EXPLAINED * period:
        return None
    near = np.flatnonzero((weights > 0) & (distance <= np.percentile(distance[weights > 0], 30)))
    near = near[:: 1 + len(near) // 1000]
    wavelet = analytic((1 - 2 * wrong[near]) @ _windows(survey.select(near), picks[near], _LONGEST * period))
    envelope = np.abs(wavelet)
    middle, cycle = len(envelope) // 2, round(period / time.step)
    top = middle + int(envelope[middle : middle + cycle + 1].argmax())
    rise = time.step * (top - middle + float(parabolic_peak(*envelope[top - 1 : top + 2])))
    is_compact = bool(envelope[top + round(0.8 * cycle) : top + 2 * cycle].max() < 0.5 * envelope[top])
    return FirstBreaks(stations, picks, weights, wrong, period, wavelet, rise, is_compact, velocity, refraction)
