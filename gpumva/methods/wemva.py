"""Classical WEMVA: conjugate gradients on a fixed image perturbation, inside an outer loop (Biondi's eqs. 14, 15)."""

from dataclasses import dataclass
from itertools import islice
from typing import Annotated, cast

from gpumva.config.types import Meta
from gpumva.core import Array
from gpumva.gathers.angle_domain import AngleDomain
from gpumva.inversion.method import Cost, Footprint
from gpumva.inversion.wemva.angle_stage import AngleMethod, AngleStage
from gpumva.inversion.wemva.delta_rho import DeltaRho, ResidualFocusing
from gpumva.inversion.wemva.tape import Traced
from gpumva.methods.awemva import DeltaRhoSettings, residual_focusing
from gpumva.operators import DifferentialMigration, Operator
from gpumva.operators.base import as_graphs, diagonal
from gpumva.optimize.conjugate_gradients import least_squares
from gpumva.optimize.search import SearchState, halve_until_below


@dataclass(frozen=True)
class ClassicalWemvaSettings(DeltaRhoSettings):
    inner_iterations: Annotated[int, Meta(ge=1, le=1000)] = 5


def fixed_perturbation(focusing: ResidualFocusing, gathers: Array, printed: bool) -> tuple[Operator, Array]:
    """N and the target N K[delta_rho] R0 of |N (R - R0) - target|^2, for the `gathers` R0 (Biondi's eqs. 9 and 15).

    As `printed`, N gives the angle gathers. Then the fit is mostly to the bulk shift that K
    predicts, which is right only for a uniform error. Otherwise N measures the delta_rho that a
    change of R0 amounts to, weighted as `focusing` weighs it, so that moveout alone is fitted.
    """
    if not printed:
        return focusing.linearised(gathers)
    domain = cast(AngleDomain, focusing.measure.domain)
    norm = domain.average @ domain.to_angles
    measure = DeltaRho(domain, focusing.measure.stack_weight, coarse=False)
    delta_rho = measure(Traced(gathers)).delta_rho.value[0]
    migration = DifferentialMigration(domain.backend, domain.grid, domain.angles, delta_rho)
    return norm, migration.forward(norm.forward(gathers))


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
        norm, target = fixed_perturbation(self._focusing, gathers, printed=settings.form == "printed")
        operator = norm @ tomography @ as_graphs(diagonal(stage.backend, rate) @ stage.basis)
        # The stage's penalty, with the misfit that multiplies it frozen too.
        misfit = stage.backend.dot(target, target) + 2 * self._focusing.floor
        damping = stage.damping * (misfit / stage.penalty(state.point))
        step = 0 * state.point
        steps = map(stage.backend.agreed, least_squares(operator, target, damping, -state.point))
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
