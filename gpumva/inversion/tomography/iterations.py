"""Reflection tomography: pick the moveout, find the most probable model by rays, and keep it if it is flatter."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.dix import without_last_fall
from gpumva.inversion.multiscale import NO_STEP, stalled
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Iteration, Progress, converged
from gpumva.inversion.tomography.stage import Fit, GatherMaker, State, TomographyStage
from gpumva.optimize.search import finite
from gpumva.runtime.findings import Finding

# Not critical: widths 1.4 times as coarse or as fine do as well on small random earths.
_FINEST = (0.6, 1.0)  # wavelengths across and along the beds
_STAGES = 3
_NOISE = 0.05  # the mean confidence of picks: noise alone stays under it


def tomography_defaults(settings: Any, plan: MigrationPlan) -> Any:
    wavelength, finest_x = plan.sensed_wavelength, plan.acquisition.shot_interval
    smoothing = _STAGES * ((rounded(_FINEST[0] * wavelength), rounded(max(_FINEST[1] * wavelength, finest_x))),)
    return filled(settings, smoothing=smoothing, stage_iterations=8, tolerance=0.01)


def _step(
    stage: TomographyStage, objective: Callable[[State], float], state: State, value: float, fit: Fit
) -> tuple[State | None, float]:
    """The whole step or half of it, if that lowers the objective from `value`. It is limited smoothly, cell by cell."""
    finite(fit.size, "the update of the model")
    finite(value)
    step = fit.step * (1 + (fit.step / stage.settings.max_step) ** 4) ** -0.25
    for share in (1.0, 0.5):
        if share == 1 or share * fit.size > stage.rules.settled:
            reached = stage.state(state.update + share * step)
            if (lower := finite(objective(reached))) < value:
                return reached, lower
    return None, value


def has_events(problem: Problem, in_band: GatherMaker, progress: Progress) -> bool:
    """Whether the gathers of a model are more coherent than those of noise."""
    moveout = TomographyStage(problem, in_band, 0, problem.changes(progress)).first.moveouts[0]
    confidence = float(moveout.rmo.confidence.sum() / moveout.illumination.sum())
    return problem.backend.communicator.agreed(confidence) > _NOISE


def removable_moveout(problem: Problem, in_band: GatherMaker, progress: Progress) -> float:
    """The objective of a model before any step: its squared moveout, in units of what tomography could not remove."""
    stage = TomographyStage(problem, in_band, len(problem.settings.smoothing) - 1, problem.changes(progress))
    fit = stage.fit(stage.first, stage.unit_gains())
    return stage.objective(fit)(stage.first)


def start_without_multiples(problem: Problem) -> np.ndarray:
    """The update that lifts a provisional start where it falls with depth and never recovers.

    Below the last strong primary, such a start has followed multiples. In it they are flat, and would be picked again.
    On traces that are known to have multiples, the method that made the start has lifted it already.
    """
    velocity = 1 / problem.plan.slowness(problem.grid)
    if problem.has_multiples or not problem.provisional:
        return np.zeros(velocity.shape)
    return np.log(velocity / without_last_fall(velocity))


def tomography(
    problem: Problem, in_band: GatherMaker, progress: Progress, first: int = 0, by_waves: bool = False
) -> Iterator[Progress]:
    """Stage after stage, numbered from `first`, on from this `progress`. What follows a yield depends on it alone."""
    backend, settings = problem.backend, problem.settings
    while not progress.finished:
        changes = problem.changes(progress)
        begins = bool(progress.stage_ended) or "gains" not in progress.state
        if begins:
            stage_number = progress.stage + bool(progress.stage_ended)
            progress = replace(progress, stage=stage_number, anchor=changes.values, optimizer=None, stage_name="")
        stage = TomographyStage(problem, in_band, progress.stage - first, replace(changes, values=progress.anchor))
        gains = backend.asarray(progress.state.get("gains", stage.unit_gains()))
        gains = stage.measured_gains(gains) if begins else gains
        state, fit = stage.first, stage.fit(stage.first, gains)
        objective, kept = stage.objective(fit), {"gains": backend.to_host(gains)}
        reason: Finding | str = ""
        if not begins:
            state, stage.evaluations = stage.state(backend.asarray(changes.values)), 0
        value = objective(state)
        while not reason:
            fit = fit if state is stage.first and not by_waves else stage.fit(state, gains, by_waves)
            before, history, reason = value, progress.history, NO_STEP
            new, value = _step(stage, objective, state, before, fit)
            if new:
                change = stage.change(new.update - state.update)
                history += (Iteration(progress.stage, before, value, change, stage.evaluations),)
                state, stage.evaluations, reason = new, 0, stalled(settings, progress.stage, history)
                if fit.size < stage.rules.settled:
                    reason = converged("the model", stage.rules.settled)
            progress = problem.with_changes(progress, replace(changes, values=backend.to_host(state.update)))
            progress = replace(
                progress,
                state=progress.state | kept,
                history=history,
                stage_ended=reason,
                finished=bool(reason) and progress.stage + 1 == first + len(settings.smoothing),
            )
            yield progress
