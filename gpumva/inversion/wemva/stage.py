"""One stage of a multiscale inversion, as a function of the optimizer's vector."""

import math
from collections.abc import Callable

from gpumva.core import Array
from gpumva.core.medium import Medium
from gpumva.gathers.base import Gathers
from gpumva.gathers.wavefields import Migrated
from gpumva.inversion.parameterisation import smooth_fields
from gpumva.inversion.problem import Problem
from gpumva.inversion.thomsen import ThomsenBasis
from gpumva.inversion.unknowns import Unknowns
from gpumva.inversion.wemva.focusing import Focusing
from gpumva.operators.base import summed
from gpumva.optimize import lbfgs

_REACH = 0.05  # the change of log slowness at which the spring balances the correction
_EVENTS = 100  # about as many independent measurements as J stands for, against which a well counts


class Stage:
    """`anchor` is the point at which the stage before it ended. Its maker gives it the `gathers` that it judges."""

    gathers: Gathers

    def __init__(self, problem: Problem, index: int, anchor: Array) -> None:
        self.backend, self.plan, self.settings = problem.backend, problem.plan, problem.settings
        self.index = index
        backend, settings, grid = self.backend, self.settings, problem.grid
        fields = smooth_fields(backend, grid.axes, settings.smoothing[: index + 1])
        self.basis, trend = summed(fields), slice(math.prod(fields[0].domain.shape))
        if settings.thomsen:
            self.basis = ThomsenBasis(self.basis, grid, settings)
            trend = slice(self.basis.own_size, self.basis.own_size + trend.stop)
        (size,) = self.basis.domain.shape
        self.damping = settings.penalty_weight * backend.xp.ones(size, backend.real)
        self.damping[trend] = 0  # the coarsest field of velocity is free
        self.unknowns = Unknowns(problem, ("slowness", *settings.thomsen))
        self.anchor = backend.xp.concatenate([anchor, backend.xp.zeros(size - len(anchor), backend.real)])
        self.evaluations = 0

    @property
    def is_last(self) -> bool:
        return self.index + 1 == len(self.settings.smoothing)

    def medium(self, point: Array) -> tuple[Medium, Array]:
        """With the derivative of each field by its smooth update."""
        return self.unknowns.medium(self.basis.forward(point))

    def change(self, direction: Array) -> float:
        """The largest change of log slowness that `direction` makes."""
        return float(abs(self.basis.forward(direction) * self.unknowns.leverage).max())

    def longest_step(self, direction: Array) -> float:
        return self.settings.max_step / max(self.change(direction), 1e-30)

    def penalty(self, point: Array) -> float:
        return 1 + self.backend.dot(point, self.damping * point)

    def _misties(self, medium: Medium) -> tuple[float, Array]:
        """Their share of the penalty, and its derivative by the medium."""
        if (wells := self.unknowns.wells) is None:
            return 0.0, 0.0
        late, derivative = wells.misfit(medium["slowness"]), medium.mapped(lambda values: 0 * values)
        derivative["slowness"][...] = wells.operator.adjoint(late * (2 / _EVENTS))
        return self.backend.dot(late, late) / _EVENTS, derivative.values

    def function(self, objective: Focusing) -> lbfgs.Function:
        """J times the penalty on the update and on any misties.

        A product weighs the penalty by the misfit that is left, so noisy data get a smoother model
        without anyone stating the noise.
        """

        def evaluate(point: Array) -> tuple[float, Callable[[], Array]]:
            self.evaluations += 1
            medium, rate = self.medium(point)
            gathers, tomography, *_ = self.gathers.migrate(medium)
            (misfit, derivative), (misties, by_medium) = objective(gathers), self._misties(medium)
            penalty = self.penalty(point) + misties

            def gradient() -> Array:
                by_point = self.basis.adjoint(rate * (tomography.adjoint(derivative()) + misfit / penalty * by_medium))
                return penalty * by_point + 2 * misfit * self.damping * point

            return misfit * penalty, gradient

        return evaluate


def unbiased(stage: Stage, objective: Focusing, remodelled: Migrated) -> lbfgs.Function:
    """The stage's function, less a linear term that leaves the `remodelled` gathers at its anchor no gradient.

    Differential semblance is not zero at the true model, nor least there: stretch, amplitude and the
    ends of the spread all leave a difference that a wrong velocity can shrink. A spring to the
    anchor keeps that term from carrying off what the data do not constrain.
    """
    by_slowness = remodelled.tomography.adjoint(objective(remodelled.gathers)[1]())
    bias = stage.basis.adjoint(stage.medium(stage.anchor)[1] * by_slowness)
    function = stage.function(objective)
    spring = stage.change(bias) / _REACH

    def corrected(point: Array) -> tuple[float, Callable[[], Array]]:
        value, gradient = function(point)
        moved = point - stage.anchor
        value += stage.backend.dot(0.5 * spring * moved - bias, moved)
        return value, lambda: gradient() + spring * moved - bias

    return corrected
