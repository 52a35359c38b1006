"""The steps that raw records need before any velocity is known. Each is taken only if the data show its cause."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gpumva.core import Survey
from gpumva.core.spectra import filtered
from gpumva.core.survey import held_among
from gpumva.errors import InputError
from gpumva.processing.common import noise
from gpumva.processing.common.echo import find_echoes
from gpumva.processing.common.editing import without_absurd_samples
from gpumva.processing.land import steps as land
from gpumva.processing.marine import steps as marine
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import STEPS, ProcessingSettings
from gpumva.processing.step import Outcome, State, Step, run_steps
from gpumva.runtime import storage
from gpumva.runtime.findings import Finding
from gpumva.runtime.phases import phase


def _mending(title: str, word: str, mend: Callable[[Survey], tuple[Survey, int]], note: str) -> Step:
    """A step that finds its faults as it mends them. `mend` also counts them."""

    def measure(state: State) -> Outcome | None:
        if getattr(state.settings, word) is False:
            return None
        mended = {survey: mend(survey) for survey in state.traces.surveys}
        count = sum(count for _, count in mended.values())
        outcome = Outcome(lambda survey: mended[survey][0], note.format(count)) if count else Outcome()
        return replace(outcome, settings=state.decided(**{word: count}))

    return Step(title, measure, (word,))


def _bursts(state: State) -> Outcome | None:
    if state.settings.noise_bursts is False:
        return None
    share = max(map(noise.burst_share, state.traces.surveys))
    if not (settings := state.decided(noise_bursts=share > noise.BURST_SHARE)).noise_bursts:
        return Outcome(settings=settings)
    note = f"swell and other bursts of noise held {100 * share:.0f} % of the energy, and were scaled down"
    return Outcome(noise.without_bursts, note, settings=settings)


def _echoes(state: State) -> Outcome:
    """At sea they are sought only on request, since the steps for the wavelet and the multiples deal with them."""
    echoes = find_echoes(state.survey) if state.settings.source_echoes or not state.at_sea else None
    settings = state.decided(source_echoes=echoes)
    if not echoes:
        note = "the traces show no echo of the source, so none was removed" if settings.source_echoes else ""
        return Outcome(note=note, settings=settings)
    size = {"ms": 1000 * echoes.delay, "percent": 100 * echoes.size}
    if settings.source_echoes:
        note = (
            "echoes of the source were removed. The strongest followed every event by {ms:.0f} ms, at {percent:.0f} %"
        )
        return Outcome(partial(filtered, response=echoes.inverse), note.format(**size), settings=settings)
    message = (
        "every event is followed by echoes of the source, the strongest after {ms:.0f} ms and at {percent:.0f} %. "
        "Under an isolated reflector they pass for a slow layer. Set processing.source_echoes = true, or give "
        "processing.signature"
    )
    return Outcome(faults=[Finding("echoes-left", message, size)])


def _radon(state: State) -> Outcome | None:
    """For raw records of one component it is left open, and each method's start decides."""
    is_raw = state.settings.demultiple or state.settings.residual_statics
    return Outcome(settings=state.decided(radon=False)) if state.traces.x or not is_raw else None


RAW_STEPS = (
    _mending("Spikes", "despike", noise.despiked, "despiking mended {} samples"),
    _mending("Reversed channels", "fix_polarity", noise.with_one_polarity, "{} reversed traces were put right"),
    Step("Bursts of noise", _bursts, ("noise_bursts",)),
    *marine.STEPS,
    Step("Echoes of the source", _echoes, ("source_echoes",)),
    *land.STEPS,
    Step("The need for Radon", _radon, ("radon",)),
)


def edited(recorded: Components, settings: ProcessingSettings) -> State:
    """After the user's steps, sorted, with dead traces left out and repeats merged."""
    state = State(recorded.each(without_absurd_samples), settings, settings)
    if settings.steps:  # each of which takes all the traces
        state = replace(state, traces=state.traces.each(partial(held_among, ranks=None)))
        state = replace(state, displays=state.displays.with_panel("Recorded", "the traces as read", state.survey))
        state = run_steps((STEPS[name] for name in settings.steps), state)
    traces = replace(state.traces, z=held_among(state.survey, storage.holders(recorded.z.samples))).edited()
    if not settings.steps:
        state = replace(state, displays=state.displays.with_panel("Recorded", "the live traces, sorted", traces.z))
    return replace(state, traces=traces)


@phase("the steps for raw records")
def clean(state: State) -> State:
    """Of `edited` components."""
    if state.traces.x and state.asked.demultiple:
        raise InputError("processing.demultiple is for one component, recorded near the sea's surface; remove it")
    if state.traces.x and state.asked.radon:
        raise InputError("processing.radon is for one component; remove it")
    return run_steps(RAW_STEPS, state)
