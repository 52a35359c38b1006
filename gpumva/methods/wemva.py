"""Classical WEMVA: conjugate gradients on a fixed image perturbation, inside an outer loop (Biondi's eqs. 14, 15)."""

from collections.abc import Iterator
from itertools import islice

from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.checkpoint import Progress
from gpumva.methods import awemva
from gpumva.methods.plan import Plan
from gpumva.methods.stages import AngleStage, angle_stages, descend
from gpumva.objectives.perturbation import FixedPerturbation
from gpumva.operators.base import Diagonal
from gpumva.optimize.conjugate_gradients import least_squares
from gpumva.optimize.lbfgs import LbfgsState

_HALVINGS = 3


class Linearised:
    """An iteration freezes K[delta_rho] R, fits L ds to it, and takes the step if less residual migration is left."""

    def __init__(self, stage: AngleStage) -> None:
        self._stage, self._focusing = stage, awemva.residual_focusing(stage)
        self._function = stage.function(self._focusing)

    def start(self, point: Array) -> LbfgsState:
        return LbfgsState(point, self._function(point)[0], 0 * point)  # there is no gradient to remember

    def iterate(self, state: LbfgsState) -> LbfgsState | None:
        stage, settings = self._stage, self._stage.settings
        slowness, rate = stage.slowness(state.point)
        gathers, tomography = stage.migrate(slowness)
        fixed = FixedPerturbation(self._focusing, gathers, printed=settings.form == "printed")
        operator = fixed.norm @ tomography @ Diagonal(stage.backend, rate) @ stage.basis
        # The stage's penalty, with the misfit that multiplies it frozen too.
        misfit = stage.backend.dot(fixed.target, fixed.target) + 2 * self._focusing.floor
        damping = stage.damping * (misfit / stage.penalty(state.point))
        step = 0 * state.point
        for step in islice(least_squares(operator, fixed.target, damping, -state.point), settings.inner_iterations):
            stage.evaluations += 1
            if stage.longest_step(step) < 1:  # further iterates are longer still, and mostly in what is ill determined
                break
        step = step * min(1.0, stage.longest_step(step))
        for _ in range(_HALVINGS):
            new = self.start(state.point + step)
            if new.value < state.value:
                return new
            step = step / 2
        return None


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    return descend(backend, plan, saved, angle_stages(backend, plan), Linearised)
