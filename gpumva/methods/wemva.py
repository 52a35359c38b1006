"""Classical WEMVA: conjugate gradients on a fixed image perturbation, inside an outer loop (Biondi's eqs. 14, 15)."""

from dataclasses import dataclass
from itertools import islice
from typing import Annotated

from gpumva.config.types import Meta
from gpumva.core import Array
from gpumva.inversion.method import Cost, Footprint
from gpumva.inversion.wemva.angle_stage import AngleMethod, AngleStage
from gpumva.inversion.wemva.perturbation import FixedPerturbation
from gpumva.methods.awemva import DeltaRhoSettings, residual_focusing
from gpumva.operators.base import as_graphs, diagonal
from gpumva.optimize.conjugate_gradients import least_squares
from gpumva.optimize.search import SearchState, halve_until_below


@dataclass(frozen=True)
class ClassicalWemvaSettings(DeltaRhoSettings):
    inner_iterations: Annotated[int, Meta(ge=1, le=1000)] = 5


class Linearised:
    """An iteration freezes K[delta_rho] R, fits L ds to it, and takes the step if less residual migration is left."""

    def __init__(self, stage: AngleStage) -> None:
        self._stage = stage
        self._focusing = residual_focusing(stage)
        self._function = stage.function(self._focusing)

    def start(self, point: Array) -> SearchState:
        return SearchState(point, self._stage.backend.communicator.agreed(self._function(point)[0]))

    def iterate(self, state: SearchState) -> SearchState | None:
        stage, settings = self._stage, self._stage.settings
        medium, rate = stage.medium(state.point)
        gathers, tomography, *_ = stage.gathers.migrate(medium)
        fixed = FixedPerturbation(self._focusing, gathers, printed=settings.form == "printed")
        operator = fixed.norm @ tomography @ as_graphs(diagonal(stage.backend, rate) @ stage.basis)
        # The stage's penalty, with the misfit that multiplies it frozen too.
        misfit = stage.backend.dot(fixed.target, fixed.target) + 2 * self._focusing.floor
        damping = stage.damping * (misfit / stage.penalty(state.point))
        step = 0 * state.point
        steps = map(stage.backend.agreed, least_squares(operator, fixed.target, damping, -state.point))
        for step in islice(steps, settings.inner_iterations):
            stage.evaluations += 1
            if stage.longest_step(step) < 1:  # further iterates are longer still, and mostly in what is ill determined
                break
        step = step * min(1.0, stage.longest_step(step))
        return halve_until_below(state.value, self.start, state.point, step, trials=3)


class ClassicalWemva(AngleMethod):
    name = "wemva"
    Settings = ClassicalWemvaSettings
    fixed_defaults = {"form": "normalised", "stage_iterations": 3}
    takes_wells = False
    memory = Footprint(angle_gathers=34)
    cost = Cost(iteration=22.0, stage=6.0)

    def solver(self, stage: AngleStage) -> Linearised:
        return Linearised(stage)
