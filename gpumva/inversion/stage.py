"""One stage of a multiscale inversion, as a function of the optimizer's vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from gpumva.core import Array
from gpumva.imaging.wavefields import Migrated
from gpumva.inversion.parameterisation import Multiscale, bounded_slowness
from gpumva.inversion.problem import Problem
from gpumva.objectives.focusing import Focusing
from gpumva.optimize import lbfgs

_REACH = 0.05  # the change of log slowness at which the spring balances the correction


class Stage(ABC):
    """`anchor` is the point at which the stage before it ended."""

    def __init__(self, problem: Problem, index: int, anchor: Array) -> None:
        self.backend, self.plan, self.settings = problem.backend, problem.plan, problem.settings
        self.index = index
        backend, settings, grid = self.backend, self.settings, problem.grid
        self.basis = Multiscale(backend, (grid.z, grid.x), settings.smoothing[: index + 1])
        (size,) = self.basis.domain.shape
        self.damping = settings.penalty_weight * backend.xp.ones(size, backend.real)
        self.damping[: self.basis.first_level] = 0  # the coarsest field is the trend, which is free
        self._initial = backend.asarray(self.plan.slowness(grid))
        self._mask = backend.asarray(problem.update_mask(grid))
        self.anchor = backend.xp.concatenate([anchor, backend.xp.zeros(size - len(anchor), backend.real)])
        self.evaluations = 0

    @abstractmethod
    def migrate(self, slowness: Array) -> Migrated:
        """The gathers that this stage judges."""

    @property
    def is_last(self) -> bool:
        return self.index + 1 == len(self.settings.smoothing)

    def slowness(self, point: Array) -> tuple[Array, Array]:
        """Slowness, and its derivative by the smooth update."""
        update = self.basis.forward(point)
        return bounded_slowness(self.backend.xp, self._initial, update, self._mask, self.settings.velocity_bounds)

    def change(self, direction: Array) -> float:
        """The largest change of log slowness that `direction` makes."""
        return float(abs(self.basis.forward(direction) * self._mask).max())

    def longest_step(self, direction: Array) -> float:
        return self.settings.max_step / max(self.change(direction), 1e-30)

    def penalty(self, point: Array) -> float:
        return 1 + self.backend.dot(point, self.damping * point)

    def function(self, objective: Focusing) -> lbfgs.Function:
        """J times the penalty on the update.

        A product weighs the penalty by the misfit that is left, so noisy data get a smoother model
        without anyone stating the noise.
        """

        def evaluate(point: Array) -> tuple[float, Callable[[], Array]]:
            self.evaluations += 1
            slowness, rate = self.slowness(point)
            gathers, tomography = self.migrate(slowness)
            (misfit, derivative), penalty = objective(gathers), self.penalty(point)

            def gradient() -> Array:
                by_point = self.basis.adjoint(rate * tomography.adjoint(derivative()))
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
    bias = stage.basis.adjoint(stage.slowness(stage.anchor)[1] * by_slowness)
    function = stage.function(objective)
    spring = stage.change(bias) / _REACH

    def corrected(point: Array) -> tuple[float, Callable[[], Array]]:
        value, gradient = function(point)
        moved = point - stage.anchor
        value += stage.backend.dot(0.5 * spring * moved - bias, moved)
        return value, lambda: gradient() + spring * moved - bias

    return corrected
