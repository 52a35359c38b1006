"""The steps that the near traces of a marine line guide: shaping the wavelet, and finding the sea."""

import numpy as np

from gpumva.config.schema import filled
from gpumva.core.spectra import filtered
from gpumva.errors import InputError
from gpumva.processing.cleaned import LATE, Cleaned
from gpumva.processing.common.editing import at_sea_level, mean_elevation
from gpumva.processing.common.wavelet import BUBBLE, LINE_SOURCE, TraceSpectrum, advance
from gpumva.processing.marine.near_traces import NearTraces
from gpumva.processing.marine.sea import WATER, Sea
from gpumva.processing.settings import MINIMUM_PHASE, ZERO_PHASE
from gpumva.runtime.logs import logger

log = logger(__name__)

_LAND_WAVELET = 4.0  # periods


def _delay(cleaned: Cleaned, near: NearTraces) -> float:
    if {near.measured_delay(), cleaned.settings.water_velocity, cleaned.settings.wavelet_delay} == {None}:
        log.warning(
            "neither a direct wave nor multiples show the wavelet's delay, so it comes from the sea floor's "
            "moveout in water of %.0f m/s; set processing.water_velocity or processing.wavelet_delay",
            WATER,
        )
    return round(near.delay(cleaned.settings.water_velocity or WATER), 4)


def shape_wavelet(cleaned: Cleaned, near: NearTraces | None) -> None:
    """At sea, the direct wave or the multiples give its delay, and the floor's reflection its phase."""
    settings, survey = cleaned.settings, cleaned.traces.z
    cleaned.delay = near.delay(settings.water_velocity) if near else 0.0
    late = near is not None and cleaned.delay > LATE * near.period
    cleaned.has_multiples = late  # nobody takes them out before shaping the wavelet
    if settings.signature is None:
        settings = filled(settings, wavelet=MINIMUM_PHASE if late else ZERO_PHASE)
    elif settings.wavelet:
        raise InputError("processing.signature takes the place of processing.wavelet; remove one of them")
    cleaned.settings = settings
    if settings.wavelet == ZERO_PHASE and not settings.wavelet_delay:
        return
    spectrum, response = TraceSpectrum(survey, near), advance(survey.time, 0)
    if settings.signature:
        response = spectrum.from_signature(settings.signature)
    elif settings.wavelet == MINIMUM_PHASE:
        # The sea's multiples change along the line, so they are left out of the wavelet where they can be.
        length = np.clip(0.8 * near.floor_time.min(), *BUBBLE) if near else _LAND_WAVELET * spectrum.period
        response = spectrum.from_minimum_phase(length)
    calibrated = near is not None and settings.wavelet != ZERO_PHASE
    if calibrated:
        cleaned.delay = _delay(cleaned, NearTraces(survey, response))
    cleaned.settings = settings = filled(settings, wavelet_delay=cleaned.delay)
    cleaned.delay -= settings.wavelet_delay
    response = response * advance(survey.time, settings.wavelet_delay)
    if calibrated:
        response *= np.exp(1j * (LINE_SOURCE - NearTraces(survey, response).floor_phase()))
    surveys = [filtered(at_sea_level(each) if calibrated else each, response) for each in cleaned.surveys]
    cleaned.displays.wavelets = spectrum.wavelets(response)
    message = "the wavelet was taken as %s, shaped to zero phase, and moved %.0f ms earlier"
    cleaned.took("Wavelet", surveys, message, settings.wavelet or "the signature", 1000 * settings.wavelet_delay)


def find_sea(cleaned: Cleaned, near: NearTraces | None, towed: bool) -> None:
    settings, survey = cleaned.settings, cleaned.traces.z
    if near and (settings.wavelet != ZERO_PHASE or settings.wavelet_delay):
        near = NearTraces(survey)
    velocity = settings.water_velocity or (near and near.water_velocity())
    if settings.water_depth:
        cleaned.sea = Sea(float(round(velocity or WATER)), *np.transpose(settings.water_depth))
    elif near and near.velocity and velocity:
        cleaned.sea = near.sea(float(round(velocity)))
        if near.may_be_a_multiple():
            log.warning(
                "the near offsets are too long to prove that the reflection from %.0f m is the sea floor, and not "
                "its multiple. Check that depth against a chart, and give processing.water_depth",
                np.median(cleaned.sea.depth),
            )
        if settings.demultiple is False:  # the stations then keep their depths
            cleaned.sea = cleaned.sea.deeper_by(-mean_elevation(survey))
    elif asked := [word for word in ("hold_water", "water_velocity") if getattr(settings, word)]:
        raise InputError(
            f"processing.{asked[0]} needs the sea floor, but the near offsets of {survey.name} show no first "
            "reflection at the velocity of water; give processing.water_depth, or remove the key"
        )
    elif towed and settings.demultiple is None:
        log.warning(
            "the stations of %s are under water, but no sea floor was found in its near offsets, so the water is "
            "not held and multiples may stay in. Give processing.water_depth, or set processing.demultiple",
            survey.name,
        )
    cleaned.has_multiples = cleaned.has_multiples or bool(near and near.has_multiples())
    at_sea = cleaned.sea is not None
    cleaned.settings = filled(settings, demultiple=cleaned.has_multiples or (at_sea and towed), hold_water=at_sea)
    if cleaned.sea:
        cleaned.period = near.period if near else TraceSpectrum(survey).period
        cleaned.settings = filled(cleaned.settings, water_velocity=cleaned.sea.velocity)
        depths = cleaned.sea.depth.min(), cleaned.sea.depth.max()
        log.info("the sea is %.0f to %.0f m deep, at %.0f m/s", *depths, cleaned.sea.velocity)
