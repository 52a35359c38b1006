"""Takes out of a differential semblance the pull that it has even at the true model."""

from collections.abc import Callable

from gpumva.axes import Array
from gpumva.methods.stages import Stage
from gpumva.methods.wavefields import Migrated
from gpumva.objectives.focusing import Focusing
from gpumva.optimize.lbfgs import Function

_REACH = 0.05  # the change of log slowness at which the spring balances the tilt


def unbiased(stage: Stage, objective: Focusing, ideal: Migrated) -> Function:
    """The stage's function, tilted so that the `ideal` gathers at its anchor would have no gradient.

    Differential semblance is not zero at the true model, nor least there: stretch, amplitude and the
    ends of the spread all leave a difference that a wrong velocity can shrink. A spring to the
    anchor keeps the tilt from carrying off what the data do not constrain.
    """
    by_slowness = ideal.tomography.adjoint(objective(ideal.gathers)[1]())
    bias, function = stage.basis.adjoint(stage.slowness(stage.anchor)[1] * by_slowness), stage.function(objective)

    spring = stage.change(bias) / _REACH

    def tilted(point: Array) -> tuple[float, Callable[[], Array]]:
        value, gradient = function(point)
        moved = point - stage.anchor
        value += stage.backend.dot(0.5 * spring * moved - bias, moved)
        return value, lambda: gradient() + spring * moved - bias

    return tilted
