"""The loop that the wave-equation methods share: stages of finer and finer updates, each run until it stalls."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Protocol

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.config.types import DERIVED, Form, Fraction, NonEmpty, NotNegative, Widths
from gpumva.core import Array
from gpumva.core.medium import Medium
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.eta_start import first_changes
from gpumva.inversion.method import Method, MethodSettings
from gpumva.inversion.parameterisation import smooth_fields
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Iteration, Progress, reached_cap
from gpumva.inversion.thomsen import ThomsenBasis
from gpumva.inversion.wemva.stage import Stage
from gpumva.operators.base import summed
from gpumva.optimize import lbfgs
from gpumva.optimize.conjugate_gradients import damped_solution
from gpumva.optimize.search import SearchState
from gpumva.runtime.findings import Finding

NO_STEP = Finding("no-step", "no step lowers the objective")
_PATIENCE = 4  # iterations over which progress is averaged
_SCALES = ((2.6, 7), (1.3, 3), (0.8, 1.7))  # z and x smoothing in wavelengths, of the stages after the trend


@dataclass(frozen=True)
class MultiscaleSettings(MethodSettings):
    smoothing: Annotated[NonEmpty[Widths], Form("a list of [z, x] in metres")] = DERIVED
    max_step: Fraction = 0.1
    regularisation: NotNegative = 8.0

    @property
    def penalty_weight(self) -> float:
        return self.regularisation


class Solver(Protocol):
    def start(self, point: Array) -> SearchState: ...
    def iterate(self, state: Any) -> SearchState | None: ...


@dataclass(frozen=True)
class QuasiNewton:
    """L-BFGS on a function of the stage's vector."""

    stage: Stage
    function: lbfgs.Function

    def _agreed(self, point: Array) -> tuple[float, Callable[[], Array]]:
        backend, (value, gradient) = self.stage.backend, self.function(point)
        return backend.communicator.agreed(value), lambda: backend.agreed(gradient())

    def start(self, point: Array) -> lbfgs.LbfgsState:
        return lbfgs.start(self._agreed, point)

    def iterate(self, state: lbfgs.LbfgsState) -> lbfgs.LbfgsState | None:
        return lbfgs.iterate(self.stage.backend, self._agreed, state, self.stage.longest_step)


def stalled(settings: MultiscaleSettings, stage: int, history: tuple[Iteration, ...]) -> Finding | str:
    """Why the stage is over, or nothing. Every step in the `history` lowered the objective."""
    done = [entry for entry in history if entry.stage == stage]
    tolerance = settings.tolerance
    if len(done) >= _PATIENCE and done[-1].objective > done[-_PATIENCE].objective_before * (1 - tolerance) ** _PATIENCE:
        message = "the objective fell by less than {percent:g} % an iteration"
        return Finding("stalled", message, {"percent": 100 * tolerance})
    if len(done) >= settings.stage_iterations:
        return reached_cap("stage_iterations", len(done))
    return ""


def _first_anchor(problem: Problem) -> np.ndarray:
    """The coefficients of the Thomsen fields that come nearest to their first changes."""
    backend, grid, settings = problem.backend, problem.grid, problem.settings
    if not settings.thomsen:
        return np.zeros(0)
    basis = ThomsenBasis(summed(smooth_fields(backend, grid.axes, settings.smoothing[:1])), grid, settings)
    wanted = backend.asarray(Medium.of(grid, np.zeros(grid.shape), **first_changes(problem)).values)
    return backend.to_host(backend.agreed(damped_solution(basis, wanted, 30)))[: basis.own_size]


class MultiscaleMethod(Method):
    Settings: type[MethodSettings] = MultiscaleSettings
    takes_wells = True

    @abstractmethod
    def stage_maker(self, problem: Problem) -> Callable[[int, Array], Stage]:
        """From a stage's number and anchor to the stage."""

    @abstractmethod
    def solver(self, stage: Any) -> Solver: ...

    def defaults(self, settings: Any, plan: MigrationPlan) -> Any:
        """The smoothing is a trend with depth, and then the `_SCALES`, no finer than three shot intervals."""
        finest_x = 3 * plan.acquisition.shot_interval
        trend = rounded(plan.model.grid.z.last / 2.5), rounded(10 * np.ptp(plan.acquisition.extent))
        scales = ((rounded(z * plan.wavelength), rounded(max(x * plan.wavelength, finest_x))) for z, x in _SCALES)
        settings = filled(settings, smoothing=(trend, *scales), stage_iterations=12, tolerance=0.02)
        return super().defaults(settings, plan)

    def stages(self, settings: Any) -> int:
        return len(settings.smoothing)

    def iterate(self, problem: Problem, saved: Progress | None) -> Iterator[Progress]:
        """It also yields at the end of a stage that ends between iterations.

        What follows depends on the last yield alone, so a run resumed from it repeats bit for bit.
        """
        backend = problem.backend
        stage_for = self.stage_maker(problem)
        progress = saved or Progress(update=np.zeros(problem.grid.shape), anchor=_first_anchor(problem))
        while not progress.finished:
            if progress.stage_ended:
                assert progress.optimizer is not None
                progress = replace(progress, stage=progress.stage + 1, anchor=progress.optimizer.point, optimizer=None)
            stage = stage_for(progress.stage, backend.asarray(progress.anchor))
            solver = self.solver(stage)
            state = progress.optimizer.mapped(backend.asarray) if progress.optimizer else solver.start(stage.anchor)
            reason: Finding | str = ""
            while not reason:
                new, history = solver.iterate(state), progress.history
                if new is not None:
                    new = replace(new, point=backend.agreed(new.point))
                    change = stage.change(new.point - state.point)
                    history += (Iteration(stage.index, state.value, new.value, change, stage.evaluations),)
                    state, stage.evaluations = new, 0
                reason = stalled(stage.settings, stage.index, history) if new else NO_STEP
                changes = Medium(problem.grid, stage.unknowns.names, backend.to_host(stage.basis.forward(state.point)))
                progress = replace(
                    problem.with_changes(progress, changes),
                    optimizer=state.mapped(backend.to_host),
                    history=history,
                    stage_ended=reason,
                    finished=bool(reason) and stage.is_last,
                )
                yield progress
