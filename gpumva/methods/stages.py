"""The loop that the wave-equation methods share: stages of finer and finer updates, each run until it stalls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.checkpoint import Iteration, Progress
from gpumva.errors import InputError
from gpumva.methods.imager import Imager
from gpumva.methods.plan import Plan
from gpumva.methods.settings import OFFSET_METHODS
from gpumva.methods.wavefields import Migrated
from gpumva.objectives.focusing import Focusing
from gpumva.objectives.frame import Frame
from gpumva.optimize import lbfgs
from gpumva.optimize.parameters import Multiscale, bounded_slowness

_PATIENCE = 4  # iterations over which progress is averaged
# Of inversion.regularisation, for sog and pig. The penalty multiplies the misfit, more of which is noise there.
_PENALTY_SHARES = {"moveout": 0.23, "difference": 0.06}
_SETTLED = 0.012  # the largest change of log slowness, where the objective is no guide


class Stage(ABC):
    """One stage as a function of the optimizer's vector. `anchor` is where the stage before it ended."""

    def __init__(self, backend: Backend, plan: Plan, index: int, anchor: Array) -> None:
        self.backend, self.plan, self.index = backend, plan, index
        grid, xp = plan.grid(), backend.xp
        self.settings = plan.settings.inversion
        # Picked moveout has a Hessian to precondition with, and needs less help at depth.
        growth = 0.25 if self.settings.picks_moveout else 0.5
        weight = _PENALTY_SHARES[self.settings.objective] if self.settings.method in OFFSET_METHODS else 1
        self.basis = Multiscale(self.backend, (grid.z, grid.x), self.settings.smoothing[: index + 1], growth)
        self.damping = weight * self.settings.regularisation * xp.ones(self.basis.domain.shape, self.backend.real)
        self.damping[: self.basis.first_level] = 0  # the coarsest field is the trend, which is free
        self._initial, self._mask = map(self.backend.asarray, (plan.slowness(grid), plan.update_mask(grid)))
        self.anchor = xp.concatenate([anchor, xp.zeros(self.basis.domain.shape[0] - len(anchor), self.backend.real)])
        self.evaluations = 0

    @abstractmethod
    def migrate(self, slowness: Array) -> Migrated:
        """The gathers that this stage judges."""

    def no_moveout(self) -> InputError:
        return InputError(
            f"{self.plan.survey.name}: no reflector in {self.plan.model.name} is seen over a range of angles, so there "
            "is no moveout to measure; check the offsets, the mute and the depth of the model"
        )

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


class AngleStage(Stage):
    """A stage on subsurface-offset gathers, and the angle gathers that come from them."""

    def __init__(self, imager: Imager, index: int, anchor: Array) -> None:
        super().__init__(imager.backend, imager.plan, index, anchor)
        self._imager = imager
        self.frame: Frame = imager.frame(self.backend.to_host(self.slowness(self.anchor)[0]))
        if float(self.frame.weights[2:].max()) < 0.5:
            raise self.no_moveout()

    def migrate(self, slowness: Array) -> Migrated:
        return self._imager.migrate(slowness)

    def first_gathers(self) -> tuple[Array, Migrated]:
        """The gathers at the anchor, and the ideal ones that go with them."""
        slowness = self.slowness(self.anchor)[0]
        gathers = self.migrate(slowness).gathers
        return gathers, self._imager.migrate_ideal(slowness, gathers)


def angle_stages(backend: Backend, plan: Plan) -> Callable[[int, Array], AngleStage]:
    return partial(AngleStage, Imager(backend, plan, plan.grid()))


AnyStage = TypeVar("AnyStage", bound=Stage)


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
    """Why the stage is over, or nothing. It looks at the history alone, never at a true model."""
    done, tolerance = [entry for entry in history if entry.stage == stage.index], stage.settings.tolerance
    if len(done) >= _PATIENCE and done[-1].objective > done[-_PATIENCE].objective_before * (1 - tolerance) ** _PATIENCE:
        return f"the objective fell by less than {100 * tolerance:g} % an iteration"
    if done and stage.settings.picks_moveout and done[-1].change < _SETTLED:
        return f"the model changed by less than {100 * _SETTLED:g} %"
    if len(done) >= stage.settings.stage_iterations:
        return f"it reached inversion.stage_iterations = {len(done)}"
    return ""


def descend(
    backend: Backend,
    plan: Plan,
    saved: Progress | None,
    stage_for: Callable[[int, Array], AnyStage],
    solver_for: Callable[[AnyStage], Solver],
) -> Iterator[Progress]:
    """Yield the progress after every iteration, and at the end of a stage that ends between iterations.

    What follows depends on the last yield alone, so a run resumed from it repeats bit for bit.
    """
    progress = saved or Progress(update=np.zeros(plan.grid().shape))
    while not progress.finished:
        if progress.stage_ended:
            assert progress.optimizer is not None
            progress = replace(progress, stage=progress.stage + 1, anchor=progress.optimizer.point, optimizer=None)
        stage = stage_for(progress.stage, backend.asarray(progress.anchor))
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
