"""The steps that the first breaks of a land line guide: polarity, coupling, ground roll, statics and the mute."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.core import Dataset, Survey
from gpumva.core.first_arrivals import mean_period, sample_of
from gpumva.core.spectra import scaled
from gpumva.errors import InputError
from gpumva.processing.common import noise
from gpumva.processing.common.editing import default_datum, has_relief
from gpumva.processing.common.wavelet import LATE, LINE_SOURCE
from gpumva.processing.displays import shown_shot
from gpumva.processing.land import weathering
from gpumva.processing.land.first_breaks import FirstBreaks, first_breaks
from gpumva.processing.land.ground_roll import find_cone, without_ground_roll
from gpumva.processing.land.surface_consistent import Stations, hats
from gpumva.processing.marine.steps import is_shaped, shape_wavelet
from gpumva.processing.step import FirstArrival, Outcome, State, Step
from gpumva.runtime import storage
from gpumva.runtime.findings import Finding

STATICS = 0.05  # periods: an RMS shift under this costs a stack less than 5 %
_UNEVEN = 0.15  # the RMS log amplitude of the stations, from which it is worth evening out
_NEIGHBOURHOOD = 1.0  # wavelengths. What changes more slowly along the line may be the rock
_BEHIND = 3.0  # periods after the first arrival, from which reflections set the level of a trace
_FASTEST_WEATHERING = 0.9  # of the rock's velocity
_ONSET = 0.2  # periods from the start of a causal wavelet to its pick
_OFF_THE_LINE = 0.25  # periods by which a tenth of the first breaks must be later than a straight mute allows for
_FROM_FIRST_BREAKS = ("refraction_statics", "first_break_mute", "hold_near_surface")
_OFF = dict.fromkeys(("station_gains", "ground_roll", "noisy_traces", "residual_statics", *_FROM_FIRST_BREAKS), False)

_GROUND_ROLL_LEFT = (
    "the traces hold strong ground roll, which hides the near offsets. Set processing.ground_roll = true"
)
_WAVELET_UNKNOWN = (
    "these are raw land records, but their first breaks do not show the wavelet. If it is late, or the surface has "
    "multiples, the model is too slow. Give processing.signature, or set processing.wavelet = "
    '"minimum-phase" with processing.wavelet_delay; and try processing.demultiple = true'
)
_STATICS_LEFT = (
    "the first breaks show statics of {ms:.0f} ms RMS that were not taken out. They blur the image, and the model "
    "bends to fit them. Set processing.refraction_statics = true"
)


def _pick(state: State) -> Outcome:
    """At sea, first breaks are picked only on request, and the steps for land are off unless the user turns them on."""
    survey, forced = state.survey, [word for word in _FROM_FIRST_BREAKS if getattr(state.asked, word)]
    if state.asked.datum == "none":
        survey = replace(survey, source_elevation=None, receiver_elevation=None)
    breaks = first_breaks(survey) if forced or not state.at_sea else None
    if forced and not breaks:
        raise InputError(
            f"processing.{forced[0]} needs first breaks, but {survey.name} shows no direct or refracted waves that "
            "can be picked from trace to trace; remove the key"
        )
    settings = filled(state.settings, **_OFF if state.at_sea else {"datum": default_datum(survey)})
    return Outcome(settings=settings, learned={"breaks": breaks})


def _signature(breaks: FirstBreaks, step: float) -> tuple[tuple[float, float], ...]:
    """The first arrival, from its own start, and without the phase that spreading gave it."""
    lags = step * (np.arange(len(breaks.wavelet)) - len(breaks.wavelet) // 2) + _ONSET * breaks.period
    amplitudes = (breaks.wavelet * np.exp(-1j * LINE_SOURCE)).real / np.abs(breaks.wavelet).max()
    kept = (lags > -breaks.period) & (lags < 0.8 * lags[-1])
    return tuple(zip(lags[kept].round(7).tolist(), amplitudes[kept].round(4).tolist(), strict=True))


def _shape_by_first_breaks(state: State) -> Outcome | None:
    """If they show a causal wavelet that rings on, that serves as the signature. It holds any echoes too."""
    breaks, asked = state.breaks, state.asked
    is_open = {asked.wavelet, asked.signature, asked.wavelet_delay} == {None}
    if not (is_open and breaks and breaks.is_tight and breaks.is_causal and not breaks.is_compact):
        return None
    settings = replace(state.settings, wavelet=None, signature=_signature(breaks, state.survey.time.step))
    shaped = shape_wavelet(replace(state, settings=settings))
    faults = tuple(fault for fault in state.faults if fault.kind != "echoes-left")
    return replace(shaped, learned={**shaped.learned, "faults": faults})


def _pick_again(state: State) -> Outcome | None:
    """If the first breaks gave the signature, the traces have been shaped since they were picked."""
    return _pick(state) if state.settings.signature != state.asked.signature else None


def _any_is_on(state: State) -> bool:
    return any(getattr(state.settings, word) is not False for word in _OFF)


def _mend_polarity(state: State) -> Outcome | None:
    if not (state.breaks and state.breaks.reversed.any() and _any_is_on(state)) or state.asked.fix_polarity is False:
        return None
    wrong = state.breaks.reversed
    return Outcome(
        lambda survey: scaled(survey, 1 - 2 * wrong) if survey is state.survey else survey,
        f"{wrong.sum()} traces with reversed first breaks were put right",
        settings=replace(state.settings, fix_polarity=True),
    )


def _measure_first_arrival(state: State) -> Outcome | None:
    """Before the ground roll goes, which takes the direct wave with it."""
    if not _any_is_on(state):
        return None
    survey, breaks = state.survey, state.breaks
    if breaks:
        found = FirstArrival(breaks.period, breaks.velocity, weathering.direct_velocity(survey, breaks))
    else:
        period = survey.time.step * mean_period(sample_of(survey).samples)
        found = FirstArrival(period, state.traces.surface_velocity, 0.0)
    return Outcome(learned={"first_arrival": found})


def _coupling(survey: Survey, stations: Stations, wavelength: float) -> np.ndarray:
    """The log amplitude of each station against its neighbours."""
    size = storage.each_trace(survey.samples, lambda block: np.abs(block).mean(axis=1, dtype=np.float64))
    distance = np.abs(survey.offset)
    by_offset = hats(distance, np.linspace(0, 1, 16) ** 2 * (distance.max() + 1))
    logs = np.log(size + 1e-300)
    terms = stations.fit(logs - np.median(logs), size > 0, 0.5, by_offset).stations
    return stations.short_part(terms, _NEIGHBOURHOOD * wavelength)


def _even_coupling(state: State) -> Outcome | None:
    if not ((first := state.first_arrival) and state.decided(station_gains=state.breaks).station_gains):
        return None
    stations = Stations(state.survey)
    terms = _coupling(state.survey, stations, first.velocity * first.period)
    if not (settings := state.decided(station_gains=stations.rms(terms) > _UNEVEN)).station_gains:
        return Outcome(settings=settings)
    note = f"the strengths of the shots and receivers varied by {100 * stations.rms(terms):.0f} %, and were evened out"
    return Outcome(partial(scaled, gains=np.exp(-(stations.matrix @ terms))), note, settings=settings)


def _remove_ground_roll(state: State) -> Outcome | None:
    if not (first := state.first_arrival):
        return None
    cone = find_cone(state.survey, first.velocity, first.period)
    if not (settings := state.decided(ground_roll=cone.is_strong)).ground_roll:
        faults = [Finding("ground-roll-left", _GROUND_ROLL_LEFT)] if cone.is_strong else []
        return Outcome(faults=faults, settings=settings)
    note = (
        f"ground roll of {cone.slowest:.0f} to {cone.fastest:.0f} m/s was {cone.strength:.0f} times as strong as the "
        "reflections, and was removed"
    )
    return Outcome(partial(without_ground_roll, cone=cone), note, settings=settings)


def _is_raw(state: State) -> bool:
    return bool(state.settings.station_gains or state.settings.ground_roll)


def _check_wavelet(state: State) -> Outcome | None:
    is_seen = state.at_sea or (state.breaks and (state.breaks.is_tight or state.breaks.is_compact))
    if not _is_raw(state) or is_seen or state.asked.wavelet or is_shaped(state.settings):
        return None
    return Outcome(faults=[Finding("wavelet-unknown", _WAVELET_UNKNOWN)])


def _reflections_begin(survey: Survey, first: FirstArrival) -> np.ndarray:
    return np.abs(survey.offset) / first.velocity + _BEHIND * first.period


def _kill_noisy(state: State) -> Outcome | None:
    if not (state.first_arrival and state.decided(noisy_traces=_is_raw(state)).noisy_traces):
        return None
    noisy = noise.noisy_traces(state.survey, _reflections_begin(state.survey, state.first_arrival))
    if not (settings := state.decided(noisy_traces=noisy.any())).noisy_traces:
        return Outcome(settings=settings)
    note = f"{noisy.sum()} traces were far louder than their neighbours, and were zeroed"
    return Outcome(partial(scaled, gains=~noisy), note, settings=settings)


def _refraction_statics(state: State) -> Outcome | None:
    if not ((breaks := state.breaks) and state.first_arrival):
        return None
    stations, delays, period = breaks.stations, breaks.refraction.delays, breaks.period
    short, shared = stations.short_part(delays, _NEIGHBOURHOOD * period * breaks.velocity), breaks.weathering
    if not breaks.is_tight:  # picks that jump between arrivals prove only the steps from one station to the next
        delays, shared = short, 0.0
    weathered = shared > LATE * period
    needed = abs(shared) > LATE * period or stations.rms(short) > max(STATICS * period, breaks.refraction.scatter)
    wanted = needed or state.settings.refraction_statics
    loss, error = weathering.lost_share(state.survey, breaks) if wanted else (0.0, 0.0)
    if weathering.is_refuted(loss, error):  # only the delay that all traces share can be real
        needed, delays = weathered, 0 * delays
    if not (settings := state.decided(refraction_statics=needed)).refraction_statics:
        left = 1000 * float(np.hypot(stations.rms(delays), shared if weathered else 0))
        faults = [Finding("statics-left", _STATICS_LEFT, {"ms": left})] if needed and left else []
        return Outcome(faults=faults, settings=settings, learned={"break_times": breaks.fitted + breaks.rise})
    found = state.first_arrival.weathering_velocity or weathering.weathering_velocity(loss, error, breaks.rock_velocity)
    uses_elevations = state.asked.datum != "none"
    settings = filled(settings, weathering_velocity=rounded(found, 3) if weathered and uses_elevations else 0.0)
    if (velocity := settings.weathering_velocity) > _FASTEST_WEATHERING * breaks.rock_velocity:
        raise InputError(
            f"processing.weathering_velocity is {velocity:g} m/s, but the first breaks show rock of "
            f"{breaks.rock_velocity:.0f} m/s beneath it; lower it, or remove the key"
        )
    common = shared if abs(shared) > STATICS * period else 0.0
    note = (
        f"refraction statics from the first breaks were taken out: {1000 * common:.0f} ms on average, and "
        f"{1000 * stations.rms(delays):.1f} ms RMS about that"
    )
    if velocity:
        note += f". The stations now lie at the base of a layer of {velocity:g} m/s"
        settings = replace(settings, datum=0.0) if uses_elevations and settings.datum == "none" else settings
    delays = delays + common / 2
    return Outcome(
        partial(weathering.at_its_base, breaks=breaks, delays=delays, velocity=velocity),
        note,
        settings=settings,
        learned={"break_times": breaks.fitted - weathering.reflection_statics(breaks, delays, velocity) + breaks.rise},
        datasets=delay_datasets("refraction", stations, delays),
    )


def delay_datasets(kind: str, stations: Stations, delays: np.ndarray) -> dict[str, Dataset]:
    found = {}
    for name, part in (("source", slice(stations.shots)), ("receiver", slice(stations.shots, None))):
        found[f"{name}_x"] = Dataset(stations.x[part], units="m")
        found[f"{name}_{kind}_delay"] = Dataset(delays[part], (f"{name}_x",), "s")
    return found


def _follow_first_breaks(state: State) -> Outcome | None:
    """Whether the mute and the top of the model are to."""
    if not (breaks := state.breaks) or state.break_times is None:
        return None
    line = np.abs(state.survey.offset) / (state.traces.direct_velocity or np.inf)
    bent = np.percentile(state.break_times - line, 90) > _OFF_THE_LINE * breaks.period
    rough = (has_relief(state.survey) and state.asked.datum != "none") or state.settings.refraction_statics
    shot, refraction = shown_shot(state.survey), breaks.refraction
    velocity = np.where(refraction.is_covered, refraction.velocity, np.nan).astype(np.float32)
    datasets = {
        "first_break": Dataset(np.where(breaks.weights > 0, breaks.picks, np.nan)[shot], ("offset",), "s"),
        "fitted_first_break": Dataset(breaks.fitted[shot], ("offset",), "s"),
        "elevation": Dataset(-refraction.grid.z.values, units="m"),
        "refraction_x": Dataset(refraction.grid.x.values, units="m"),
        "refraction_velocity": Dataset(velocity, ("elevation", "refraction_x"), "m/s"),
    }
    settings = state.decided(hold_near_surface=rough and breaks.is_tight, first_break_mute=rough and bent)
    return Outcome(settings=settings, datasets=datasets)


def _decide_the_rest(state: State) -> Outcome:
    """Under relief, only first breaks that fit closely can prove that no residual statics are needed."""
    survey, settings = state.survey, state.settings
    if state.first_arrival and settings.residual_statics is None:
        likely = settings.refraction_statics or (has_relief(survey) and state.breaks and not state.breaks.is_tight)
        starts = _reflections_begin(survey, state.first_arrival)
        settings = state.decided(residual_statics=likely or noise.station_jitter(survey, starts) > STATICS)
    return Outcome(settings=filled(settings, **_OFF))


STEPS = (
    Step("First breaks", _pick),
    Step("Wavelet", _shape_by_first_breaks),
    Step("First breaks", _pick_again),
    Step("Reversed first breaks", _mend_polarity),
    Step("The first arrival", _measure_first_arrival),
    Step("Station gains", _even_coupling, ("station_gains",)),
    Step("Ground roll", _remove_ground_roll, ("ground_roll",)),
    Step("The check of the wavelet", _check_wavelet),
    Step("Noisy traces", _kill_noisy, ("noisy_traces",)),
    Step("Refraction statics", _refraction_statics, ("refraction_statics", "weathering_velocity")),
    Step("The near surface", _follow_first_breaks, ("first_break_mute", "hold_near_surface")),
    Step("The need for residual statics", _decide_the_rest, ("residual_statics",)),
)
