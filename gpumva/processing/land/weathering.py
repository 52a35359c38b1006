"""The weathered layer: its velocity, and its base.

The velocity is that of the direct wave, or else comes from how the delays differ between refractions and reflections.
Under a layer of thickness h and slowness s, on rock of slowness r, a refraction is late by h sqrt(s^2 - r^2), and a
reflection at the angle a by h (sqrt(s^2 - r^2 sin^2 a) - r cos a). The second is the smaller.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from gpumva.core import Survey, ramp, typical_spacing
from gpumva.core.spectra import analytic, shifted
from gpumva.processing.common.noise import with_next
from gpumva.processing.land.first_breaks import FirstBreaks
from gpumva.runtime import storage

_SINE = 0.5  # of the angle at which reflections usually rise through the rock
_SHARES = np.linspace(0, 0.65, 66)  # of the rock's velocity
_BEHIND = (2.0, 3.0)  # periods after the first breaks, over which the reflections are faded in
_FINEST = 0.25  # wavelengths
_CROSSOVER = 1.5  # the refraction has overtaken within this many times the distance that it travels in its intercept
_AHEAD = 0.1  # periods
_MOST_SHOTS = 60
_SURE = 2.0  # standard errors by which the delays must differ
_SLIGHT = 0.1  # and the share of them by which they must


def _ratio(share: np.ndarray) -> np.ndarray:
    """Of a reflection's delay to a refraction's, where the layer has this `share` of the rock's velocity."""
    return (np.sqrt(1 - (share * _SINE) ** 2) - share * np.sqrt(1 - _SINE**2)) / np.sqrt(1 - share**2)


def direct_velocity(survey: Survey, breaks: FirstBreaks) -> float:
    """Of the wave through the layer, on the traces where it is ahead of the refraction; 0 if there are too few."""
    distance, period, t = np.abs(survey.offset), breaks.period, survey.time.values
    refracted = breaks.fitted + breaks.rise
    near = np.flatnonzero((distance > 0) & (distance < _CROSSOVER * breaks.weathering * breaks.rock_velocity))
    if len(near := near[:: 1 + len(near) // 2000]) < len(survey.shot_x):
        return 0.0
    traces = storage.rows(survey.samples, near) * ramp(t - refracted[near, None], period, period / 2)
    peaks = t[np.abs(analytic(traces)).argmax(axis=1)]
    ahead = (peaks < refracted[near] - _AHEAD * period) & (peaks > 0)
    if not ahead.any():
        return 0.0
    later = ahead & (peaks >= np.median(peaks[ahead]))  # whose times are the surer
    speeds = distance[near][later] / peaks[later]
    speeds = speeds[speeds < _SHARES[-1] * breaks.rock_velocity]
    return float(np.median(speeds)) if 3 * len(speeds) > min(len(survey.shot_x), len(near)) else 0.0


def lost_share(survey: Survey, breaks: FirstBreaks) -> tuple[float, float]:
    """The share of the first breaks' delays that the reflections do not have, and its standard error.

    It comes from the steps in time between neighbouring receivers.
    """
    traces = np.flatnonzero(survey.shot % (1 + len(survey.shot_x) // _MOST_SHOTS) == 0)
    stations, period, bedrock = breaks.stations, breaks.period, breaks.rock_velocity
    delays, survey = (stations.matrix @ breaks.refraction.delays)[traces], survey.select(traces)
    relief = 0 if survey.receiver_elevation is None else survey.receiver_elevation * np.sqrt(1 - _SINE**2) / bedrock
    lag = survey.time.values - breaks.fitted[traces, None]
    muted = replace(survey, samples=survey.samples * ramp(lag, *np.multiply(_BEHIND, period)) * survey.time.values)
    samples = shifted(muted, -delays - relief + np.mean(relief)).samples
    likeness, steps = with_next(samples, period / survey.time.step)
    weights = np.r_[np.diff(survey.shot) == 0, False] * likeness.clip(0) ** 2
    width = max(2.0, period * bedrock / (typical_spacing(survey.receiver_x, survey.shot) or np.inf))

    def short(values: np.ndarray) -> np.ndarray:
        """Without moveout and dip, and without what is too small for a wave to feel."""
        fine, coarse = (
            ndimage.gaussian_filter1d(values * weights, size) / (ndimage.gaussian_filter1d(weights, size) + 1e-30)
            for size in (_FINEST * width, width)
        )
        return fine - coarse

    seen, expected = short(survey.time.step * steps), short(np.diff(delays, append=0))
    by_station = np.bincount(stations.receiver[traces], weights * seen * expected)
    sizes = np.bincount(stations.receiver[traces], weights * expected**2)
    loss = -by_station.sum() / (sizes.sum() + 1e-30)
    error = np.linalg.norm(by_station + loss * sizes) / (sizes.sum() + 1e-30)
    return float(loss), float(error)


def is_refuted(loss: float, error: float) -> bool:
    """Whether the reflections lack more of the delays than any slow layer explains. They are then errors of picking."""
    return loss - 2 * error > 1 - _ratio(_SHARES[-1])


def weathering_velocity(loss: float, error: float, bedrock: float) -> float:
    """In m/s, over `bedrock` of that velocity. 0 if reflections and first breaks have much the same delays."""
    if loss < max(_SURE * error, _SLIGHT) or is_refuted(loss, error):
        return 0.0
    return bedrock * float(np.interp(loss, np.maximum.accumulate(1 - _ratio(_SHARES)), _SHARES))


def reflection_statics(breaks: FirstBreaks, delays: np.ndarray, velocity: float) -> np.ndarray:
    """The seconds by which a layer of this `velocity`, with these station `delays`, makes each trace late."""
    share = velocity / breaks.rock_velocity
    return breaks.stations.matrix @ delays * np.sqrt((1 - (share * _SINE) ** 2) / (1 - share**2))


def at_its_base(survey: Survey, breaks: FirstBreaks, delays: np.ndarray, velocity: float) -> Survey:
    """With each station moved down through the layer that its delay stands for."""
    stations, moved = breaks.stations, shifted(survey, -reflection_statics(breaks, delays, velocity))
    if not velocity:
        return moved
    thickness = delays * velocity / np.sqrt(1 - (velocity / breaks.rock_velocity) ** 2)
    source, receiver = (0, 0) if survey.elevations is None else survey.elevations
    source, receiver = source - thickness[survey.shot], receiver - thickness[stations.shots + stations.receiver]
    return replace(moved, source_elevation=source, receiver_elevation=receiver)
