"""The steps that the first breaks of a land line guide: polarity, coupling, ground roll, statics and the mute."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.core import Survey
from gpumva.core.first_arrivals import mean_period, sample_of
from gpumva.core.spectra import scaled
from gpumva.errors import InputError
from gpumva.processing.cleaned import LATE, Cleaned
from gpumva.processing.common import noise
from gpumva.processing.common.editing import default_datum, has_relief
from gpumva.processing.common.wavelet import LINE_SOURCE
from gpumva.processing.land import weathering
from gpumva.processing.land.first_breaks import FirstBreaks, first_breaks
from gpumva.processing.land.ground_roll import find_cone, without_ground_roll
from gpumva.processing.land.surface_consistent import Stations, hats
from gpumva.processing.marine.steps import shape_wavelet
from gpumva.processing.settings import CleaningSettings
from gpumva.runtime import storage

STATICS = 0.05  # periods: an RMS shift under this costs a stack less than 5 %
_UNEVEN = 0.15  # the RMS log amplitude of the stations, from which it is worth evening out
_NEIGHBOURHOOD = 1.0  # wavelengths. What changes more slowly along the line may be the rock
_BEHIND = 3.0  # periods after the first arrival, from which reflections set the level of a trace
_FASTEST_WEATHERING = 0.9  # of the rock's velocity
_ONSET = 0.2  # periods from the start of a causal wavelet to its pick
_OFF_THE_LINE = 0.25  # periods by which a tenth of the first breaks must be later than a straight mute allows for
_FROM_FIRST_BREAKS = ("refraction_statics", "first_break_mute", "hold_near_surface")
_STEPS = ("station_gains", "ground_roll", "noisy_traces", "residual_statics", *_FROM_FIRST_BREAKS)


def _mend_polarity(cleaned: Cleaned, breaks: FirstBreaks) -> None:
    if count := int(breaks.reversed.sum()):
        first, *others = cleaned.surveys
        cleaned.settings = replace(cleaned.settings, fix_polarity=True)
        message = "%d traces with reversed first breaks were put right"
        cleaned.took("Reversed first breaks", [scaled(first, 1 - 2 * breaks.reversed), *others], message, count)


def _coupling(survey: Survey, stations: Stations, wavelength: float) -> np.ndarray:
    """The log amplitude of each station against its neighbours."""
    size = storage.each_trace(survey.samples, lambda block: np.abs(block).mean(axis=1, dtype=np.float64))
    distance = np.abs(survey.offset)
    by_offset = hats(distance, np.linspace(0, 1, 16) ** 2 * (distance.max() + 1))
    logs = np.log(size + 1e-300)
    terms = stations.fit(logs - np.median(logs), size > 0, 0.5, by_offset).stations
    return stations.short_part(terms, _NEIGHBOURHOOD * wavelength)


def _even_coupling(cleaned: Cleaned, wavelength: float, on_land: bool) -> None:
    if cleaned.settings.station_gains or (on_land and cleaned.settings.station_gains is None):
        stations = Stations(cleaned.traces.z)
        terms = _coupling(cleaned.traces.z, stations, wavelength)
        if cleaned.wants("station_gains", stations.rms(terms) > _UNEVEN):
            step = partial(scaled, gains=np.exp(-(stations.matrix @ terms)))
            message = "the strengths of the shots and receivers varied by %.0f %%, and were evened out"
            cleaned.apply("Station gains", step, message, 100 * stations.rms(terms))


def _remove_ground_roll(cleaned: Cleaned, velocity: float, period: float) -> None:
    cone = find_cone(cleaned.traces.z, velocity, period)
    if cleaned.wants("ground_roll", cone.is_strong):
        message = "ground roll of %.0f to %.0f m/s was %.0f times as strong as the reflections, and was removed"
        step = partial(without_ground_roll, cone=cone)
        cleaned.apply("Ground roll", step, message, cone.slowest, cone.fastest, cone.strength)
    else:
        cleaned.ground_roll_left = cone.is_strong


def _kill_noisy(cleaned: Cleaned, velocity: float, period: float, on_land: bool) -> None:
    if cleaned.settings.noisy_traces or (on_land and cleaned.settings.noisy_traces is None):
        noisy = noise.noisy_traces(cleaned.traces.z, np.abs(cleaned.traces.z.offset) / velocity + _BEHIND * period)
        if cleaned.wants("noisy_traces", bool(noisy.any())):
            message = "%d traces were far louder than their neighbours, and were zeroed"
            cleaned.apply("Noisy traces", partial(scaled, gains=~noisy), message, noisy.sum())


def _apply_statics(cleaned: Cleaned, breaks: FirstBreaks, level: bool, direct: float) -> np.ndarray:
    """Returns the first breaks, as the traces then have them. `direct` is the velocity in the weathering, or 0."""
    stations, delays, period = breaks.stations, breaks.refraction.delays, breaks.period
    short, shared = stations.short_part(delays, _NEIGHBOURHOOD * period * breaks.velocity), breaks.weathering
    if not breaks.is_tight:  # picks that jump between arrivals prove only the steps from one station to the next
        delays, shared = short, 0.0
    weathered = shared > LATE * period
    needed = abs(shared) > LATE * period or stations.rms(short) > max(STATICS * period, breaks.refraction.scatter)
    wanted = needed or cleaned.settings.refraction_statics
    loss, error = weathering.lost_share(cleaned.traces.z, breaks) if wanted else (0.0, 0.0)
    if weathering.is_refuted(loss, error):  # only the delay that all traces share can be real
        needed, delays = weathered, 0 * delays
    if not cleaned.wants("refraction_statics", needed):
        cleaned.statics_left = needed * float(np.hypot(stations.rms(delays), weathered * shared))
        return breaks.fitted
    found = direct or weathering.weathering_velocity(loss, error, breaks.rock_velocity)
    found = rounded(found, 3) if weathered and not level else 0.0
    cleaned.settings = filled(cleaned.settings, weathering_velocity=found)
    if (velocity := cleaned.settings.weathering_velocity) > _FASTEST_WEATHERING * breaks.rock_velocity:
        raise InputError(
            f"processing.weathering_velocity is {velocity:g} m/s, but the first breaks show rock of "
            f"{breaks.rock_velocity:.0f} m/s beneath it; lower it, or remove the key"
        )
    common = shared * (abs(shared) > STATICS * period)
    moved = [weathering.at_its_base(each, breaks, delays + common / 2, velocity) for each in cleaned.surveys]
    message = "refraction statics from the first breaks were taken out: %.0f ms on average, and %.1f ms RMS about that"
    message += f". The stations now lie at the base of a layer of {velocity:g} m/s" * bool(velocity)
    cleaned.took(
        "Refraction statics", [each for each, _ in moved], message, 1000 * common + 0.0, 1000 * stations.rms(delays)
    )
    cleaned.displays.statics["refraction"] = stations, delays + common / 2
    cleaned.datum = 0.0 if velocity and cleaned.datum == "none" else cleaned.datum
    return breaks.fitted - moved[0][1]


def _follow_first_breaks(cleaned: Cleaned, breaks: FirstBreaks, level: bool, direct: float) -> None:
    arrivals, cleaned.displays.breaks = _apply_statics(cleaned, breaks, level, direct) + breaks.rise, breaks
    line = np.abs(cleaned.traces.z.offset) / (cleaned.traces.direct_velocity or np.inf)
    bent = np.percentile(arrivals - line, 90) > _OFF_THE_LINE * breaks.period
    rough = (has_relief(cleaned.traces.z) and not level) or cleaned.settings.refraction_statics
    cleaned.wants("hold_near_surface", rough and breaks.is_tight)
    if cleaned.wants("first_break_mute", rough and bent):
        cleaned.arrivals = arrivals


def _has_statics(cleaned: Cleaned, velocity: float, period: float) -> bool:
    """Under relief, only first breaks that fit closely can prove that there are none."""
    survey = cleaned.traces.z
    if cleaned.settings.refraction_statics or (has_relief(survey) and cleaned.breaks and not cleaned.breaks.is_tight):
        return True
    return noise.station_jitter(survey, np.abs(survey.offset) / velocity + _BEHIND * period) > STATICS


def _signature(breaks: FirstBreaks, step: float) -> tuple[tuple[float, float], ...]:
    """The first arrival, from its own start, and without the phase that spreading gave it."""
    lags = step * (np.arange(len(breaks.wavelet)) - len(breaks.wavelet) // 2) + _ONSET * breaks.period
    amplitudes = (breaks.wavelet * np.exp(-1j * LINE_SOURCE)).real / np.abs(breaks.wavelet).max()
    kept = (lags > -breaks.period) & (lags < 0.8 * lags[-1])
    return tuple(zip(lags[kept].round(7).tolist(), amplitudes[kept].round(4).tolist(), strict=True))


def _picked(cleaned: Cleaned, asked: CleaningSettings, level: bool) -> FirstBreaks | None:
    """If they show a causal wavelet that rings on, that serves as the signature, and they are picked again."""

    def pick() -> FirstBreaks | None:
        survey = cleaned.traces.z
        return first_breaks(replace(survey, source_elevation=None, receiver_elevation=None) if level else survey)

    breaks, untouched = pick(), {asked.wavelet, asked.signature, asked.wavelet_delay} == {None}
    if untouched and breaks and breaks.is_tight and breaks.is_causal and not breaks.is_compact:
        signature = _signature(breaks, cleaned.traces.z.time.step)
        cleaned.settings = replace(cleaned.settings, wavelet=None, signature=signature)
        shape_wavelet(cleaned, None)
        return pick()
    return breaks


def correct_near_surface(cleaned: Cleaned, asked: CleaningSettings, at_sea: bool, level: bool) -> None:
    """`asked` are the user's own settings. At sea, only the steps that those turn on are taken.

    `level` says that the elevations are not to be used.
    """
    survey, forced = cleaned.traces.z, [word for word in _FROM_FIRST_BREAKS if getattr(asked, word)]
    cleaned.breaks = breaks = _picked(cleaned, asked, level) if forced or not at_sea else None
    if forced and not breaks:
        raise InputError(
            f"processing.{forced[0]} needs first breaks, but {survey.name} shows no direct or refracted waves that "
            "can be picked from trace to trace; remove the key"
        )
    cleaned.datum = None if at_sea else default_datum(survey)
    if at_sea:
        cleaned.settings = filled(cleaned.settings, **dict.fromkeys(_STEPS, False))
    if any(getattr(cleaned.settings, word) is not False for word in _STEPS):
        period = breaks.period if breaks else survey.time.step * mean_period(sample_of(survey).samples)
        velocity = breaks.velocity if breaks else cleaned.traces.surface_velocity
        if breaks and asked.fix_polarity is not False:
            _mend_polarity(cleaned, breaks)
        # Before the ground roll goes, which takes that wave with it.
        direct = weathering.direct_velocity(cleaned.traces.z, breaks) if breaks else 0.0
        _even_coupling(cleaned, velocity * period, breaks is not None)
        _remove_ground_roll(cleaned, velocity, period)
        raw = cleaned.settings.station_gains or cleaned.settings.ground_roll
        is_seen = at_sea or (breaks and (breaks.is_tight or breaks.is_compact))
        cleaned.wavelet_unknown = bool(raw and not (is_seen or asked.wavelet) and cleaned.displays.wavelets is None)
        _kill_noisy(cleaned, velocity, period, bool(raw))
        if breaks:
            _follow_first_breaks(cleaned, breaks, level, direct)
        if cleaned.settings.residual_statics is None:
            cleaned.wants("residual_statics", _has_statics(cleaned, velocity, period))
    cleaned.settings = filled(cleaned.settings, **dict.fromkeys(_STEPS, False))
