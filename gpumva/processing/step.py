"""What a processing step is, and the loop that runs a list of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gpumva.config.schema import filled
from gpumva.core import Dataset, Survey
from gpumva.errors import InputError
from gpumva.processing.displays import Displays
from gpumva.processing.land.first_breaks import FirstBreaks
from gpumva.processing.marine.near_traces import NearTraces
from gpumva.processing.marine.sea import Sea
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import NO_CLEANING, STEPS, ProcessingSettings
from gpumva.runtime.findings import Finding, report
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase

log = logger(__name__)

_SKIPPED = Finding(
    "steps-skipped",
    "the steps and the checks for raw records are for 2D lines, so this 3D survey had none. Take out noise, "
    "multiples, statics and the wavelet's phase beforehand",
)


class FirstArrival(NamedTuple):
    """As the first breaks show it, or else a sample of the traces."""

    period: float  # s
    velocity: float  # m/s, its mean apparent one
    weathering_velocity: float  # m/s, of a direct wave in the weathered layer; 0 if there is none


@dataclass(frozen=True, eq=False)
class State:
    """What a step is given: the traces after the steps before it, and what those learned."""

    traces: Components
    asked: ProcessingSettings  # by the user
    settings: ProcessingSettings  # with the decisions so far, so that they repeat the steps
    applied: tuple[str, ...] = ()  # the titles of the steps that changed the traces
    faults: tuple[Finding, ...] = ()  # that are still in the traces
    displays: Displays = field(default_factory=Displays)

    at_sea: bool = False
    is_towed: bool = False  # whether the headers put every station under water
    near: NearTraces | None = None  # at sea, until the floor has been found in them
    sea: Sea | None = None  # with its depths below sea level
    delay: float = 0.0  # s by which the wavelet is still late
    has_multiples: bool = False  # whether those of the sea's surface were recorded

    breaks: FirstBreaks | None = None
    first_arrival: FirstArrival | None = None  # None if every step for land is off
    break_times: np.ndarray | None = None  # s, of each trace's first break after the statics

    @property
    def survey(self) -> Survey:
        """The vertical or only component."""
        return self.traces.z

    def decided(self, **needed: Any) -> ProcessingSettings:
        """The settings, with each of these flags that the user left open set by whether its step is `needed`."""
        return filled(self.settings, **{word: bool(value) for word, value in needed.items()})


@dataclass(frozen=True)
class Outcome:
    """What a processing step found, and what is to be done about it.

    Args:
        apply: The correction, from a `Survey` to a new one. It gets each component in turn.
        note: What the step did, for the log and the report.
        findings: They become warnings of the run at once.
        faults: Findings of what is still in the traces. They become warnings once all steps are done.
        settings: The `[processing]` table, with the keys that the step decided.
        learned: New values for other attributes of the state that later steps are given.
        datasets: Arrays for the group `processing` of result.h5.
    """

    apply: Callable[[Survey], Survey] | None = None
    note: str = ""
    findings: Sequence[Finding] = ()
    faults: Sequence[Finding] = ()
    settings: ProcessingSettings | None = None
    learned: Mapping[str, Any] = field(default_factory=dict)
    datasets: Mapping[str, Dataset] = field(default_factory=dict)


@dataclass(frozen=True)
class Step:
    """A processing step. The built-in ones are of this type too.

    Args:
        title: What the report calls it.
        measure: Takes a state, with the `survey` and the `settings` so far, and changes nothing. It returns an
            `Outcome`, or None if it has nothing to do or to say.
        keys: Those of `[processing]` that ask for it. They are refused for a survey that it cannot take.
        takes_3d: Whether it can take a 3D survey.
    """

    title: str
    measure: Callable[[State], Outcome | None]
    keys: tuple[str, ...] = ()
    takes_3d: bool = False


def register_step(name: str, step: Step | Callable[[Survey], Survey]) -> None:
    """Add a processing step, which a run takes if `processing.steps` names it.

    Args:
        name: What the settings call it.
        step: A `Step`; or, for one that measures nothing, the function from a `Survey` to a new one that it applies.
    """
    whole = step if isinstance(step, Step) else Step(name, lambda _: Outcome(step), takes_3d=True)
    STEPS[name] = replace(whole, keys=("steps",))


def _skipped(step: Step, state: State) -> Outcome:
    off = {word: NO_CLEANING.get(word) for word in step.keys}
    if asked := [word for word in off if getattr(state.asked, word) not in (None, off[word])]:
        name = state.survey.name
        raise InputError(f"{name}: processing.{asked[0]} is for 2D lines, and this survey is 3D; remove it")
    return Outcome(faults=[] if _SKIPPED in state.faults else [_SKIPPED], settings=filled(state.settings, **off))


def _checked(step: Step, value: Any, kind: type, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"the processing step {step.title!r} returned {type(value).__name__}; return {wanted}")
    return value


def _after(step: Step, state: State) -> State:
    found = _skipped(step, state) if state.survey.is_3d and not step.takes_3d else step.measure(state)
    outcome = _checked(step, Outcome() if found is None else found, Outcome, "a gpumva.Outcome")
    for finding in outcome.findings:
        report(finding)
    displays, note = replace(state.displays, measured={**state.displays.measured, **outcome.datasets}), outcome.note
    if outcome.apply:
        traces = state.traces.each(lambda survey: _checked(step, outcome.apply(survey), Survey, "a Survey"))
        state, note = replace(state, traces=traces, applied=(*state.applied, step.title)), note or f"{step.title} ran"
        displays = displays.with_panel(step.title, note, traces.z)
    if note:
        log.info("%s", note)
    settings, faults = outcome.settings or state.settings, (*state.faults, *outcome.faults)
    return replace(state, **{"settings": settings, "faults": faults, "displays": displays, **outcome.learned})


def run_steps(steps: Iterable[Step], state: State) -> State:
    for step in steps:
        with phase(step.title.lower()):
            state = _after(step, state)
    return state
