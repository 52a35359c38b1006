"""The steps that the near traces of a marine line guide: the wavelet, the sea and its multiples."""

from dataclasses import replace

import numpy as np

from gpumva.backends import Backend
from gpumva.config.schema import filled
from gpumva.core import Dataset
from gpumva.core.first_arrivals import mean_period, sample_of
from gpumva.core.spectra import filtered
from gpumva.errors import InputError
from gpumva.processing.common.editing import at_sea_level, default_datum, is_towed, mean_elevation, near_sea_level
from gpumva.processing.common.wavelet import BUBBLE, LATE, LINE_SOURCE, TraceSpectrum, advance
from gpumva.processing.marine.multiples import demultipled
from gpumva.processing.marine.near_traces import NearTraces
from gpumva.processing.marine.sea import WATER, Sea
from gpumva.processing.settings import MINIMUM_PHASE, ZERO_PHASE, ProcessingSettings
from gpumva.processing.step import Outcome, State, Step
from gpumva.runtime.findings import Finding

_LAND_WAVELET = 4.0  # periods
_SHALLOWEST = 1.5  # wavelengths: with no sea floor, the first reflector that is clear of the direct wave

_DELAY_ASSUMED = (
    "neither a direct wave nor multiples show the wavelet's delay, so it comes from the sea floor's moveout in water "
    "of {velocity:.0f} m/s; set processing.water_velocity or processing.wavelet_delay"
)
_FLOOR_IN_DOUBT = (
    "the near offsets are too long to prove that the reflection from {depth:.0f} m is the sea floor, and not its "
    "multiple. Check that depth against a chart, and give processing.water_depth"
)
_NO_FLOOR = (
    "the stations of {survey} are under water, but no sea floor was found in its near offsets, so the water is not "
    "held and multiples may stay in. Give processing.water_depth, or set processing.demultiple"
)
_MULTIPLES_LEFT = (
    "the traces hold multiples of the sea's surface. If those are flattened, the model is too slow. "
    "Set processing.demultiple = true"
)
_WATER_UNKNOWN = (
    "the traces were recorded at sea, but the near offsets do not prove the water's velocity and its floor, so the "
    "model has no step there. Give processing.water_depth and processing.water_velocity"
)


def is_shaped(settings: ProcessingSettings) -> bool:
    return settings.wavelet != ZERO_PHASE or bool(settings.wavelet_delay)


def _near_traces(state: State) -> Outcome | None:
    """A sea is sought only in data of one component, recorded near sea level."""
    if state.traces.x or not near_sea_level(state.survey):
        return None
    near, towed = NearTraces(state.survey), is_towed(state.survey)
    at_sea = bool(near.is_at_sea(towed))
    return Outcome(learned={"near": near if at_sea else None, "is_towed": towed, "at_sea": at_sea or towed})


def shape_wavelet(state: State) -> Outcome:
    """At sea, the direct wave or the multiples give its delay, and the floor's reflection its phase."""
    settings, survey, near, findings = state.settings, state.survey, state.near, []
    delay = near.delay(settings.water_velocity) if near else 0.0
    late = near is not None and delay > LATE * near.period  # then it has multiples: nobody takes those out first
    if settings.signature is None:
        settings = filled(settings, wavelet=MINIMUM_PHASE if late else ZERO_PHASE)
    elif settings.wavelet:
        raise InputError("processing.signature takes the place of processing.wavelet; remove one of them")
    if not is_shaped(settings):
        return Outcome(settings=settings, learned={"delay": delay, "has_multiples": late})
    spectrum, response = TraceSpectrum(survey, near), advance(survey.time, 0)
    if settings.signature:
        response = spectrum.from_signature(settings.signature)
    elif settings.wavelet == MINIMUM_PHASE:
        # The sea's multiples change along the line, so they are left out of the wavelet where they can be.
        length = np.clip(0.8 * near.floor_time.min(), *BUBBLE) if near else _LAND_WAVELET * spectrum.period
        response = spectrum.from_minimum_phase(length)
    if calibrated := near is not None and settings.wavelet != ZERO_PHASE:
        near = NearTraces(survey, response)
        if {near.measured_delay(), settings.water_velocity, settings.wavelet_delay} == {None}:
            findings.append(Finding("delay-assumed", _DELAY_ASSUMED, {"velocity": WATER}))
        delay = round(near.delay(settings.water_velocity or WATER), 4)
    settings = filled(settings, wavelet_delay=delay)
    response = response * advance(survey.time, settings.wavelet_delay)
    if calibrated:
        response *= np.exp(1j * (LINE_SOURCE - NearTraces(survey, response).floor_phase()))
    lags, (before, after) = spectrum.wavelets(response)
    wavelets = {"wavelet": Dataset(before, ("lag",)), "shaped_wavelet": Dataset(after, ("lag",))}
    return Outcome(
        lambda each: filtered(at_sea_level(each) if calibrated else each, response),
        f"the wavelet was taken as {settings.wavelet or 'the signature'}, shaped to zero phase, and moved "
        f"{1000 * settings.wavelet_delay:.0f} ms earlier",
        findings,
        settings=settings,
        learned={"delay": delay - settings.wavelet_delay, "has_multiples": late},
        datasets={"lag": Dataset(lags.values, units="s")} | wavelets,
    )


def _find_sea(state: State) -> Outcome:
    settings, survey, sea, findings, faults, note = state.settings, state.survey, None, [], [], ""
    near = NearTraces(survey) if state.near and is_shaped(settings) else state.near
    velocity = settings.water_velocity or (near and near.water_velocity())
    if settings.water_depth:
        sea = Sea(float(round(velocity or WATER)), *np.transpose(settings.water_depth))
    elif near and near.velocity and velocity:
        sea = near.sea(float(round(velocity)))
        if near.may_be_a_multiple():
            findings.append(Finding("floor-in-doubt", _FLOOR_IN_DOUBT, {"depth": float(np.median(sea.depth))}))
        if settings.demultiple is False:  # the stations then keep their depths
            sea = sea.deeper_by(-mean_elevation(survey))
    elif asked := [word for word in ("hold_water", "water_velocity") if getattr(settings, word)]:
        raise InputError(
            f"processing.{asked[0]} needs the sea floor, but the near offsets of {survey.name} show no first "
            "reflection at the velocity of water; give processing.water_depth, or remove the key"
        )
    elif state.is_towed and settings.demultiple is None:
        findings.append(Finding("no-sea-floor", _NO_FLOOR, {"survey": survey.name}))
    # Only at sea: on land, there is no sure test that tells surface multiples from the primaries of layered rock.
    has_multiples = state.has_multiples or bool(near and near.has_multiples())
    settings = state.decided(demultiple=has_multiples or (sea and state.is_towed), hold_water=sea)
    if has_multiples and not settings.demultiple:
        faults.append(Finding("multiples-left", _MULTIPLES_LEFT))
    elif has_multiples and not sea:
        faults.append(Finding("water-unknown", _WATER_UNKNOWN))
    if sea:
        sea = replace(sea, period=near.period if near else TraceSpectrum(survey).period)
        settings = filled(settings, water_velocity=sea.velocity, true_depths=False)
        note = f"the sea is {sea.depth.min():.0f} to {sea.depth.max():.0f} m deep, at {sea.velocity:.0f} m/s"
    learned = {"sea": sea, "at_sea": state.at_sea or bool(sea), "has_multiples": has_multiples, "near": None}
    return Outcome(None, note, findings, faults, settings, learned)


STEPS = (
    Step("Near traces", _near_traces),
    Step("Wavelet", shape_wavelet, ("wavelet", "signature", "wavelet_delay")),
    Step("The sea", _find_sea, ("demultiple", "hold_water", "water_velocity", "water_depth")),
)


def subtract_multiples(backend: Backend, state: State) -> Outcome | None:
    """Those of the surface. This is the heavy step, so it waits until the run has been planned."""
    if not state.settings.demultiple:
        return None
    survey, layer = at_sea_level(state.survey), state.sea
    if layer is None:
        survey, velocity = state.survey, state.traces.surface_velocity
        period = survey.time.step * mean_period(sample_of(survey).samples)
        layer = Sea(velocity, np.zeros(1), np.array([_SHALLOWEST * velocity * period]), period)
    primaries, share = demultipled(backend, survey, layer)
    note = f"multiples of the surface held {100 * share:.0f} % of the energy, and were subtracted"
    return Outcome(lambda _: primaries, note)


def sea_below_datum(state: State) -> Sea | None:
    """With its depths below `processing.datum`."""
    survey, settings = state.survey, state.settings
    datum = default_datum(survey) if settings.datum is None else settings.datum
    if isinstance(datum, str) or survey.source_elevation is None:  # depth 0 is at the stations
        datum = 0 if settings.demultiple else mean_elevation(survey)
    return state.sea and state.sea.deeper_by(datum)
