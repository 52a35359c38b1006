"""Tomography on surface-offset gathers ("sog") or plane-wave gathers ("pig"), after Liu and others."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from gpumva import operators as op
from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.checkpoint import Progress
from gpumva.methods.imager import alias_blur
from gpumva.methods.offset_classes import offset_classes
from gpumva.methods.offset_stage import OffsetStage
from gpumva.methods.plan import Plan
from gpumva.methods.stages import QuasiNewton, Solver, descend
from gpumva.methods.tilt import unbiased
from gpumva.objectives.moveout import Moveout, MoveoutMeter, RelativeShift, pick_weights
from gpumva.objectives.rays import ReflectedRays
from gpumva.objectives.semblance import NeighbourSemblance
from gpumva.operators.base import Diagonal
from gpumva.optimize.conjugate_gradients import least_squares
from gpumva.optimize.lbfgs import LbfgsState

_FLOOR = 0.01**2  # of the misfit: moveout is good to about a hundredth of a cycle
_STEP_DAMPING = 0.3  # times the misfit. It holds the trend, which has no penalty, where nothing senses it
_BULK_SHARE = 0.1  # the wave operator senses about this much of a shift that all panels share
_RAY_ITERATIONS = 60
_HALVINGS = 2


class _Picked(NamedTuple):
    """The gathers at one point of the search, and what was measured on them."""

    point: Array
    gathers: Array
    tomography: op.Operator
    rays: ReflectedRays
    moveout: Moveout
    weights: Array
    residual: Array  # weighted moveout, in cycles
    misfit: float


class GaussNewton:
    """An iteration measures the moveout, and takes the step that a linear operator says would remove it.

    Nothing is differentiated through the weights, so a model gains nothing by making events
    incoherent. They change from one iteration to the next, and the objective need not fall.
    """

    def __init__(self, stage: OffsetStage) -> None:
        self._stage, sensitivity = stage, stage.settings.sensitivity
        self._by_waves = sensitivity == "wave" or (sensitivity == "auto" and stage.is_last)
        self._bias: Array = None
        self._latest = self._pick(stage.anchor)

    def _pick(self, point: Array) -> _Picked:
        stage, period = self._stage, self._stage.band_plan.conditioning.period
        stage.evaluations += 1
        slowness = stage.slowness(point)[0]
        gathers, tomography = stage.migrate(slowness)
        rays = stage.rays(slowness, gathers)
        meter = MoveoutMeter(stage.windows, stage.lit(rays), period / (2 * rays.slowness))
        if self._bias is None:
            # What the mute and the ends of the spread alone cause. The first image is too poor to tell.
            self._bias = 0
            if stage.index:
                self._bias = meter(stage.migrate_ideal(slowness, meter.near_stack(gathers)).gathers).shift
        moveout = meter(gathers)
        shift = moveout.shift - self._bias
        weights = pick_weights(meter, shift, moveout.coherence, rays.delay / period, stage.band_plan.wavelength)
        residual = RelativeShift(stage.backend, weights).forward(shift)
        misfit = stage.backend.dot(residual, residual) + _FLOOR
        return _Picked(point, gathers, tomography, rays, moveout, weights, residual, misfit)

    def _at(self, point: Array) -> _Picked:
        if point is not self._latest.point:
            self._latest = self._pick(point)
        return self._latest

    def start(self, point: Array) -> LbfgsState:
        return LbfgsState(point, self._at(point).misfit * self._stage.penalty(point), 0 * point)

    def _step(self, at: _Picked) -> Array:
        """Along the gradient, preconditioned by the Hessian of rays. With rays alone that is their whole solution."""
        stage, backend = self._stage, self._stage.backend
        to_slowness = Diagonal(backend, stage.slowness(at.point)[1]) @ stage.basis
        by_rays = at.rays.depth_change(at.weights > 0) @ stage.coarsen @ to_slowness
        relative = RelativeShift(backend, at.weights)
        operator = rough = relative @ by_rays
        if self._by_waves:
            stage.evaluations += 2
            shift = op.EventShift(stage.windows, at.gathers, at.moveout.pilot, at.moveout.shift)
            operator = relative @ shift @ at.tomography @ to_slowness
            rough = RelativeShift(backend, at.weights, _BULK_SHARE) @ by_rays
        prior = stage.damping * (at.misfit / stage.penalty(at.point))
        damping = prior + _STEP_DAMPING * at.misfit
        descent = -operator.adjoint(at.residual) - prior * at.point
        iterates = islice(least_squares(rough, 0 * at.residual, damping, descent / damping), _RAY_ITERATIONS)
        *_, direction = descent, *iterates  # there are none if the gradient is zero
        response = operator.forward(direction)
        curvature = backend.dot(response, response) + backend.dot(direction, damping * direction)
        return direction * (backend.dot(descent, direction) / (curvature + 1e-30))

    def iterate(self, state: LbfgsState) -> LbfgsState | None:
        step = self._step(self._at(state.point))
        step = step * min(1.0, self._stage.longest_step(step))
        for _ in range(_HALVINGS):
            new = self.start(state.point + step)
            if new.value < 2 * state.value:
                return new
            step = step / 2
        return None


def solver(stage: OffsetStage) -> Solver:
    if stage.settings.objective == "moveout":
        return GaussNewton(stage)
    slowness = stage.slowness(stage.anchor)[0]
    gathers = stage.migrate(slowness).gathers
    lit = stage.lit(stage.rays(slowness, gathers))
    objective = NeighbourSemblance(stage.windows, lit, alias_blur(stage.band_plan))
    return QuasiNewton(
        stage, unbiased(stage, objective, stage.migrate_ideal(slowness, gathers[: len(gathers) // 2].sum(axis=0)))
    )


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    return descend(backend, plan, saved, partial(OffsetStage, backend, plan, offset_classes(plan)), solver)
