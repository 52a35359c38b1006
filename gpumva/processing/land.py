"""The steps that the first breaks of a land line guide: polarity, coupling, ground roll, statics and the mute."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpumva.core import Survey, storage
from gpumva.core.first_arrivals import mean_period, sample_of
from gpumva.core.spectra import scaled, shifted
from gpumva.errors import InputError
from gpumva.processing.cleaned import LATE, Cleaned
from gpumva.processing.first_breaks import FirstBreaks, first_breaks
from gpumva.processing.ground_roll import find_cone, without_ground_roll
from gpumva.processing.settings import CleaningSettings
from gpumva.processing.surface_consistent import Stations, hats

STATICS = 0.05  # periods: an RMS shift under this costs a stack less than 5 %
_UNEVEN = 0.15  # the RMS log amplitude of the stations, from which it is worth evening out
_NEIGHBOURHOOD = 1.0  # wavelengths. What changes more slowly along the line may be the rock
_OFF_THE_LINE = 0.25  # periods by which a tenth of the first breaks must be later than a straight mute allows for
_FROM_FIRST_BREAKS = ("refraction_statics", "first_break_mute", "hold_near_surface")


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
    terms = stations.fit(logs - np.median(logs), size > 0, 0.5, by_offset)[0]
    return stations.short_part(terms, _NEIGHBOURHOOD * wavelength)


def _even_coupling(cleaned: Cleaned, wavelength: float, on_land: bool) -> None:
    if cleaned.settings.station_gains or (on_land and cleaned.settings.station_gains is None):
        stations = Stations(cleaned.traces.z)
        terms = _coupling(cleaned.traces.z, stations, wavelength)
        if cleaned.wants("station_gains", stations.rms(terms) > _UNEVEN):
            step = partial(scaled, gains=np.exp(-(stations.matrix @ terms)))
            message = "the strengths of the shots and receivers varied by %.0f %%, and were evened out"
            cleaned.apply("Station gains", step, message, 100 * stations.rms(terms))
    cleaned.wants("station_gains", False)


def _remove_ground_roll(cleaned: Cleaned, velocity: float, period: float) -> None:
    cone = find_cone(cleaned.traces.z, velocity, period)
    print(cone)
    if cleaned.wants("ground_roll", cone.is_strong):
        message = "ground roll of %.0f to %.0f m/s was %.0f times as strong as the reflections, and was removed"
        step = partial(without_ground_roll, cone=cone)
        cleaned.apply("Ground roll", step, message, cone.slowest, cone.fastest, cone.strength)
    else:
        cleaned.ground_roll_left = cone.is_strong


def _apply_statics(cleaned: Cleaned, breaks: FirstBreaks) -> np.ndarray:
    """Returns the first breaks, as the traces then have them."""
    stations, delays, period = breaks.stations, breaks.refraction.delays, breaks.period
    short = stations.rms(stations.short_part(delays, _NEIGHBOURHOOD * period * breaks.velocity))
    weathered = breaks.weathering > LATE * period
    needed = weathered or short > max(STATICS * period, breaks.refraction.scatter)
    print(short / period, breaks.weathering / period, breaks.refraction.scatter / period)
    if not cleaned.wants("refraction_statics", needed):
        cleaned.statics_left = needed * float(np.hypot(stations.rms(delays), weathered * breaks.weathering))
        return breaks.fitted
    common = breaks.weathering * (abs(breaks.weathering) > STATICS * period)
    statics = stations.matrix @ delays + common
    message = "refraction statics from the first breaks were taken out: %.0f ms on average, and %.1f ms RMS about that"
    step = partial(shifted, seconds=-statics)
    cleaned.apply("Refraction statics", step, message, 1000 * common, 1000 * stations.rms(delays))
    cleaned.displays.statics["refraction"] = stations, delays + common / 2
    return breaks.fitted - statics


def correct_near_surface(cleaned: Cleaned, asked: CleaningSettings, at_sea: bool) -> None:
    """`asked` are the user's own settings."""
    survey, forced = cleaned.traces.z, [word for word in _FROM_FIRST_BREAKS if getattr(asked, word)]
    cleaned.breaks = breaks = first_breaks(survey) if forced or not at_sea else None
    if forced and not breaks:
        raise InputError(
            f"processing.{forced[0]} needs first breaks, but {survey.name} shows no direct or refracted waves that "
            "can be picked from trace to trace; remove the key"
        )
    period = breaks.period if breaks else survey.time.step * mean_period(sample_of(survey).samples)
    velocity = (
        breaks.velocity
        if breaks
        else cleaned.traces.surface_velocity
        if not at_sea or asked.ground_roll or asked.station_gains
        else 0
    )
    if breaks and asked.fix_polarity is not False:
        _mend_polarity(cleaned, breaks)
    _even_coupling(cleaned, velocity * period, breaks is not None)
    if velocity:
        _remove_ground_roll(cleaned, velocity, period)
    if breaks:
        arrivals = _apply_statics(cleaned, breaks) + breaks.rise
        late = np.percentile(arrivals - np.abs(survey.offset) / (cleaned.traces.direct_velocity or np.inf), 90)
        print("late", late / period)
        if cleaned.wants("first_break_mute", late > _OFF_THE_LINE * period or cleaned.settings.refraction_statics):
            cleaned.arrivals = arrivals
        cleaned.displays.breaks = breaks
    cleaned.wants("residual_statics", bool(breaks) and cleaned.settings.refraction_statics)
    for word in ("ground_roll", *_FROM_FIRST_BREAKS):
        cleaned.wants(word, False)
