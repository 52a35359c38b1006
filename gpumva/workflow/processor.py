"""Processing as a run sees it: resolve the [processing] table for a method, then prepare the traces in its model."""

from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from gpumva.analysis.residual_statics import ResidualStatics, residual_statics
from gpumva.backends import Backend
from gpumva.config.schema import filled, rounded
from gpumva.core import Model, Profile
from gpumva.core.model import top_velocity
from gpumva.core.spectra import shifted
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion import dix
from gpumva.methods.auto import NoModel
from gpumva.processing.cleaning import clean, edited
from gpumva.processing.common.editing import is_on_seabed, slant_offsets
from gpumva.processing.common.preprocessing import Preprocessed, Preprocessing, preprocess
from gpumva.processing.common.radon import RadonDemultiple
from gpumva.processing.land.steps import delay_datasets
from gpumva.processing.marine.steps import subtract_multiples
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import ProcessingSettings
from gpumva.processing.step import Outcome, State, Step, run_steps
from gpumva.runtime.phases import phase
from gpumva.workflow.settings import Settings

Start = Literal["constant", "given", "inherited"]  # what the model of a method is to begin with

_MULTIPLES = 0.01  # of the energy. Noise alone gives about half of that
_ALWAYS = "every survey takes these steps. Each stack is of the nearer offsets, at one velocity for each time"


class Prepared(NamedTuple):
    """Traces that are ready to migrate."""

    pp: Preprocessed
    ps: Preprocessed | None
    components: Components | None  # if there are two: on the datum, and not yet separated
    state: State  # after the last step


class Processor:
    """Of the recorded components. What several methods would repeat is done once."""

    def __init__(self, recorded: Components) -> None:
        self._recorded = recorded
        self._cleaned: dict[ProcessingSettings, State] = {}
        self._primaries: dict[Components, State] = {}  # by the cleaned traces
        self._statics: dict[MigrationPlan, ResidualStatics] = {}

    def _clean(self, settings: ProcessingSettings) -> State:
        if (asked := _for_cleaning(settings)) not in self._cleaned:
            state = clean(edited(self._recorded, asked))
            self._cleaned[asked] = self._cleaned[_for_cleaning(state.settings)] = state
        return self._cleaned[asked]

    def resolve(
        self, settings: Settings, initial: Model | Profile, inverts: bool, has_mask: bool
    ) -> tuple[State, Model | Profile]:
        """The cleaned traces, with settings whose defaults come from the data and the user's `initial` model alone.

        It also returns that model, or for `NoModel` the constant that the data give.
        """
        state = self._clean(settings.processing)
        traces, processing = state.traces, filled(settings.processing, **settings.method.traces.processing)
        if has_mask or not inverts:
            processing = filled(processing, hold_water=False, hold_near_surface=False)
        water = state.settings.water_velocity if state.settings.hold_water else None
        processing = filled(processing, mute_velocity=water, replacement_velocity=water)
        processing = filled(processing, datum=initial.datum if isinstance(initial, Model) else None)
        processing = filled(processing, **vars(state.settings))
        if processing.surface_velocity is None:
            seen = water or traces.direct_velocity or (traces.surface_velocity if isinstance(initial, NoModel) else 0)
            processing = replace(processing, surface_velocity=rounded(seen or top_velocity(initial), 3))
        if isinstance(initial, NoModel):
            initial = initial.of(processing.surface_velocity, settings.inversion.velocity_bounds)
        processing, stated = traces.with_defaults(processing, top_velocity(initial)), processing.band is not None
        if settings.method.traces.whole_band or not inverts:
            processing = filled(processing, analysis_band=processing.band)
        processing = replace(processing, analysis_band=traces.analysis_band(processing, stated))
        return replace(state, settings=processing), initial

    @phase("the processing")
    def prepare(
        self, backend: Backend, state: State, plan: MigrationPlan, analysis: MigrationPlan, start: Start
    ) -> Prepared:
        """Takes a resolved `state` through the steps that need a velocity, in the model and the band of `plan`.

        Statics are measured in the band of the `analysis`. No step goes by a constant `start`.
        """
        if (cleaned := state.traces) not in self._primaries:
            self._primaries[cleaned] = run_steps([Step("Multiples", partial(subtract_multiples, backend))], state)
        state = replace(self._primaries[cleaned], settings=state.settings)
        state = replace(state, traces=state.traces.on_datum(state.settings))
        if state.settings.residual_statics and start != "constant":
            state = run_steps([Step("Residual statics", partial(self._residual_statics, backend, analysis))], state)
        components = state.traces if state.traces.x else None
        pp, ps = _separated(components, plan) if components else (preprocess(state.survey, plan.preprocessing), None)
        displays = state.displays.with_panel("Mute, filter and gain", _ALWAYS, pp)
        state = replace(state, traces=Components(pp), displays=displays)
        # A user's model may be so fast that primaries look like multiples.
        if state.decided(radon=start == "inherited").radon and start != "constant":
            state = run_steps([Step("Radon demultiple", partial(_radon, backend, plan))], state)
        return Prepared(Preprocessed(state.survey), ps, components, state)

    def _residual_statics(self, backend: Backend, plan: MigrationPlan, state: State) -> Outcome:
        if plan not in self._statics:
            self._statics[plan] = residual_statics(backend, plan, preprocess(state.survey, plan.preprocessing))
        stations, delays = self._statics[plan]
        return Outcome(
            partial(shifted, seconds=-(stations.matrix @ delays)),
            f"residual statics of {1000 * stations.rms(delays):.1f} ms RMS were found in {plan.model.name}",
            datasets=delay_datasets("residual", stations, delays),
        )


def preprocessing_of(state: State) -> Preprocessing:
    """Of a resolved `state`. The mute moves with the statics, and the direct wave slants down to a seabed."""
    settings, times = state.settings, state.break_times if state.settings.first_break_mute else None
    if times is None and settings.true_depths and settings.mute_velocity and is_on_seabed(state.survey):
        times = slant_offsets(state.survey) / settings.mute_velocity
    if times is None:
        return settings.preprocessing
    shifts = state.traces.statics(settings)
    return replace(settings.preprocessing, first_breaks=times + (0 if shifts is None else shifts))


def _for_cleaning(settings: ProcessingSettings) -> ProcessingSettings:
    """With only what the steps for raw records go by. Of the datum, that is whether the elevations are used."""
    asked = ProcessingSettings(**vars(settings.cleaning), steps=settings.steps or None)
    return replace(asked, datum="none") if settings.datum == "none" else asked


def _separated(components: Components, plan: MigrationPlan) -> tuple[Preprocessed, Preprocessed]:
    model = plan.model
    tops = (plan.at_stations(velocity, model.grid) for velocity in (model.velocity, model.fields["vs"]))
    vp, vs = (np.interp(components.z.shot_x, model.grid.x.values, top) for top in tops)
    return components.separated(plan.preprocessing, vp, vs)


def _radon(backend: Backend, plan: MigrationPlan, state: State) -> Outcome | None:
    """Unless the user asks for it, it is applied only if enough of the energy is slower than the model."""
    model, survey = plan.model, Preprocessed(state.survey)
    datum = plan.floating_datum(*model.grid.places)
    velocity = dix.rms_velocity(model.velocity, model.grid, survey.time, datum, model.fields.get("delta", 0.0))
    demultiple = RadonDemultiple(backend, survey, plan.preprocessing, velocity, model.grid.x, plan.ground)
    share = backend.communicator.from_root(demultiple.share)
    if not state.decided(radon=share >= _MULTIPLES).radon:
        return None
    note = f"events slower than {model.name} held {100 * share:.0f} % of the energy, and were subtracted as multiples"
    return Outcome(lambda _: demultiple.primaries(), note)
