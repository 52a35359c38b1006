"""The processing steps that need a velocity. Each method takes them anew, in the model that it starts from."""

from gpumva.analysis.residual_statics import ResidualStatics, residual_statics
from gpumva.backends import Backend
from gpumva.core.spectra import shifted
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion import dix
from gpumva.processing.cleaned import Cleaned
from gpumva.processing.common.preprocessing import Preprocessed, preprocess
from gpumva.processing.common.radon import RadonDemultiple
from gpumva.processing.pipeline import Components
from gpumva.runtime.logs import logger

log = logger(__name__)

_MULTIPLES = 0.01  # of the energy. Noise alone gives about half of that


def _statics_note(found: ResidualStatics, plan: MigrationPlan) -> str:
    return f"residual statics of {1000 * found.stations.rms(found.delays):.1f} ms RMS were found in {plan.model.name}"


def find_statics(backend: Backend, plan: MigrationPlan, traces: Components) -> ResidualStatics:
    found = residual_statics(backend, plan, preprocess(traces.z, plan.preprocessing))
    log.info("%s", _statics_note(found, plan))
    return found


def without_statics(found: ResidualStatics, plan: MigrationPlan, cleaned: Cleaned, traces: Components) -> Components:
    traces = traces.each(lambda survey: shifted(survey, -(found.stations.matrix @ found.delays)))
    cleaned.displays.statics["residual"] = found
    cleaned.displays.add("Residual statics", traces.z, _statics_note(found, plan))
    return traces


def after_radon(
    backend: Backend, plan: MigrationPlan, cleaned: Cleaned, survey: Preprocessed, wanted: bool | None
) -> Preprocessed:
    """If the step is `wanted`; or, with None, if enough of the energy is slower than the model."""
    cleaned.displays.before_radon(None)
    if wanted is False:
        return survey
    model = plan.model
    datum = plan.floating_datum(*model.grid.places)
    velocity = dix.rms_velocity(model.velocity, model.grid, survey.time, datum, model.fields.get("delta", 0.0))
    demultiple = RadonDemultiple(backend, survey, plan.preprocessing, velocity, model.grid.x, plan.ground)
    share = backend.communicator.from_root(demultiple.share)
    if not wanted and share < _MULTIPLES:
        return survey
    note = f"events slower than {model.name} held {100 * share:.0f} % of the energy, and were subtracted as multiples"
    cleaned.displays.before_radon(survey, note)
    log.info("%s", note)
    return demultiple.primaries()
