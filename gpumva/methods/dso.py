"""Differential semblance optimisation, by L-BFGS."""

from collections.abc import Callable, Iterator

from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.checkpoint import Progress
from gpumva.methods.plan import Plan
from gpumva.methods.stages import AngleStage, QuasiNewton, angle_stages, descend
from gpumva.objectives.focusing import Focusing
from gpumva.objectives.semblance import AngleSemblance, OffsetSemblance
from gpumva.optimize.lbfgs import Function

_REACH = 0.05  # the change of log slowness at which the spring balances the tilt


def _unbiased(stage: AngleStage, objective: Focusing) -> Function:
    """The stage's function, tilted so that ideal gathers would have no gradient.

    Differential semblance is not zero at the true model, nor least there: stretch, amplitude and the
    ends of the spread all leave a difference that a wrong velocity can shrink. A spring to the
    anchor keeps the tilt from carrying off what the data do not constrain.
    """
    _, ideal = stage.first_gathers()
    by_slowness = ideal.tomography.adjoint(objective(ideal.gathers)[1]())
    bias, function = stage.basis.adjoint(stage.slowness(stage.anchor)[1] * by_slowness), stage.function(objective)

    spring = stage.change(bias) / _REACH

    def tilted(point: Array) -> tuple[float, Callable[[], Array]]:
        value, gradient = function(point)
        moved = point - stage.anchor
        value += stage.backend.dot(0.5 * spring * moved - bias, moved)
        return value, lambda: gradient() + spring * moved - bias

    return tilted


def solver(stage: AngleStage) -> QuasiNewton:
    printed = stage.settings.form == "printed"
    objective = (AngleSemblance if stage.settings.domain == "angle" else OffsetSemblance)(stage.frame, printed)
    return QuasiNewton(stage, stage.function(objective) if printed else _unbiased(stage, objective))


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    return descend(backend, plan, saved, angle_stages(backend, plan), solver)
