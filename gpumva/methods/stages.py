"""The loop that the wave-equation methods share: stages of finer and finer updates, each run until it stalls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.checkpoint import Iteration, Progress
from gpumva.errors import InputError
from gpumva.methods.imager import Imager, Migrated
from gpumva.methods.plan import Plan
from gpumva.objectives.focusing import Focusing
from gpumva.objectives.frame import Frame
from gpumva.optimize import lbfgs
from gpumva.optimize.parameters import Multiscale, bounded_slowness

_PATIENCE = 4  # iterations over which progress is averaged


class Stage:
    """One stage as a function of the optimizer's vector. `anchor` is where the stage before it ended."""

    def __init__(self, imager: Imager, index: int, anchor: Array) -> None:
        self.imager, self.backend, self.index = imager, imager.backend, index
        plan, grid, xp = imager.plan, imager.grid, imager.backend.xp
        self.settings = plan.settings.inversion
        self.basis = Multiscale(self.backend, (grid.z, grid.x), self.settings.smoothing[: index + 1])
        self.damping = self.settings.regularisation * xp.ones(self.basis.domain.shape, self.backend.real)
        self.damping[: self.basis.first_level] = 0  # the coarsest field is the trend, which is free
        self._initial, self._mask = map(self.backend.asarray, (plan.slowness(grid), plan.update_mask(grid)))
        self.anchor = xp.concatenate([anchor, xp.zeros(self.basis.domain.shape[0] - len(anchor), self.backend.real)])
        self.frame: Frame = imager.frame(self.backend.to_host(self.slowness(self.anchor)[0]))
        if float(self.frame.weights[2:].max()) < 0.5:
            raise InputError(
                f"{plan.survey.name}: no reflector in {plan.model.name} is seen over a range of angles, so there is "
                "no moveout to measure; check the offsets, the mute and the depth of the model"
            )
        self.evaluations = 0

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

    def first_gathers(self) -> tuple[Array, Migrated]:
        """The gathers at the anchor, and the ideal ones that go with them."""
        slowness = self.slowness(self.anchor)[0]
        gathers = self.imager.migrate(slowness).gathers
        return gathers, self.imager.migrate_ideal(slowness, gathers)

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
            gathers, tomography = self.imager.migrate(slowness)
            (misfit, derivative), penalty = objective(gathers), self.penalty(point)

            def gradient() -> Array:
                by_point = self.basis.adjoint(rate * tomography.adjoint(derivative()))
                return penalty * by_point + 2 * misfit * self.damping * point

            return misfit * penalty, gradient

        return evaluate


class Solver(Protocol):
    def start(self, point: Array) -> lbfgs.LbfgsState: ...
    def iterate(self, state: lbfgs.LbfgsState) -> lbfgs.LbfgsState | None: ...


@dataclass(frozen=True)
class QuasiNewton:
    """L-BFGS on a function of the stage's vector."""

    stage: Stage
    function: lbfgs.Function

    def start(self, point: Array) -> lbfgs.LbfgsState:
        return lbfgs.start(self.function, point)

    def iterate(self, state: lbfgs.LbfgsState) -> lbfgs.LbfgsState | None:
        return lbfgs.iterate(self.stage.backend, self.function, state, self.stage.longest_step)


def _stalled(stage: Stage, history: tuple[Iteration, ...]) -> str:
    """Why the stage is over, or nothing. It looks at the objective alone, never at a true model."""
    done, tolerance = [entry for entry in history if entry.stage == stage.index], stage.settings.tolerance
    if len(done) >= _PATIENCE and done[-1].objective > done[-_PATIENCE].objective_before * (1 - tolerance) ** _PATIENCE:
        return f"the objective fell by less than {100 * tolerance:g} % an iteration"
    if len(done) >= stage.settings.stage_iterations:
        return f"it reached inversion.stage_iterations = {len(done)}"
    return ""


def descend(
    backend: Backend, plan: Plan, saved: Progress | None, solver_for: Callable[[Stage], Solver]
) -> Iterator[Progress]:
    """Yield the progress after every iteration, and at the end of a stage that ends between iterations.

    What follows depends on the last yield alone, so a run resumed from it repeats bit for bit.
    """
    imager = Imager(backend, plan, plan.grid())
    progress = saved or Progress(update=np.zeros(imager.grid.shape))
    while not progress.finished:
        if progress.stage_ended:
            assert progress.optimizer is not None
            progress = replace(progress, stage=progress.stage + 1, anchor=progress.optimizer.point, optimizer=None)
        stage = Stage(imager, progress.stage, backend.asarray(progress.anchor))
        solver = solver_for(stage)
        state = progress.optimizer.mapped(backend.asarray) if progress.optimizer else solver.start(stage.anchor)
        reason = ""
        while not reason:
            new, history = solver.iterate(state), progress.history
            if new is not None:
                change = stage.change(new.point - state.point)
                history += (Iteration(stage.index, state.value, new.value, change, stage.evaluations),)
                state, stage.evaluations = new, 0
            reason = _stalled(stage, history) if new else "no step lowers the objective"
            progress = replace(
                progress,
                update=backend.to_host(stage.basis.forward(state.point)),
                optimizer=state.mapped(backend.to_host),
                history=history,
                stage_ended=reason,
                finished=bool(reason) and stage.is_last,
            )
            yield progress
