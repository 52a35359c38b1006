"""The image and the gathers of a result by reverse-time migration, for migration.imager = "rtm"."""

from dataclasses import replace

import numpy as np

from gpumva.core.medium import Medium
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.reverse_time import ReverseTimeMigration
from gpumva.gathers.reverse_time_plan import ReverseTimePlan
from gpumva.inversion.method import Slownesses
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import Result
from gpumva.operators.twoway.limits import budget_of
from gpumva.runtime.findings import Finding, report
from gpumva.runtime.machine import size_in_words
from gpumva.workflow.budget.reverse_time import ReverseTimeCost, reverse_time_costs
from gpumva.workflow.plan import Plan


def _layout(plan: MigrationPlan, slowness: np.ndarray) -> ReverseTimePlan:
    """For a `slowness` on the result's grid."""
    thomsen = plan.thomsen_on(plan.result_grid)
    if thomsen and (excess := float((thomsen["delta"] - thomsen["epsilon"]).max())) >= 0.0005:
        words = (
            "epsilon lies below delta by up to {excess:.3f}, and two-way waves grow without bound in such rock. So "
            "reverse-time migration took eta as 0 there, which may misplace wide angles and steep dips"
        )
        report(Finding("negative-eta", words, {"excess": excess}))
    return ReverseTimePlan(plan, Medium.of(plan.result_grid, slowness, **thomsen))


def _room(run: Plan, problem: Problem) -> float:
    """The bytes that the budget has set aside for it, and those that no other part of the run now needs."""
    return max(cost.least for cost in reverse_time_costs(run)) + budget_of(problem.backend)


def reverse_time_image(run: Plan, problem: Problem, slowness: np.ndarray) -> np.ndarray:
    """That of a migration for the image alone."""
    layout = _layout(problem.plan, slowness)
    memory = _room(run, problem) - ReverseTimeCost(layout, gathers=False).host
    return ReverseTimeMigration(problem.backend, layout, problem.survey, memory).image()


def by_reverse_time(
    result: Result, run: Plan, problem: Problem, first: MigrationPlan, slownesses: Slownesses
) -> Result | None:
    """The `result` with new images and gathers. Any initial one of the `slownesses` has the anisotropy of `first`.

    It is None if an inversion has found rock so much slower than its start that the cells no longer fit.
    """
    backend, room = problem.backend, _room(run, problem)
    costs = {
        suffix: ReverseTimeCost(_layout(first if suffix else problem.plan, slowness), gathers=True)
        for suffix, slowness in slownesses.items()
    }
    whole = None
    if run.whole_band is not run.migration:
        whole = ReverseTimeCost(_layout(replace(run.whole_band, thomsen=problem.plan.thomsen), slownesses[""]), False)
    need = max(cost.least for cost in (*costs.values(), whole) if cost)
    if (lacking := max(backend.communicator.gathered(need - room))) > 0 and run.job.inverts:
        words = (
            "the image and the gathers are one-way, since reverse-time migration in the model that was found needs "
            "{lacking} more on each rank; raise resources.memory and resume"
        )
        report(Finding("no-room-for-rtm", words, {"lacking": size_in_words(int(lacking))}))
        return None

    states, datasets = {"": result, "_initial": result.initial}, dict(result.datasets)
    images, gathers = {}, {suffix: state.gathers for suffix, state in states.items() if state}
    for suffix, cost in costs.items():
        migration = ReverseTimeMigration(backend, cost.layout, problem.survey, room - cost.host)
        if result.grid.is_3d:
            images[suffix], values = migration.with_shot_gathers(result.gather_grid)
            name = f"gathers/by_offset{suffix}"
            datasets[name] = replace(datasets[name], values=values)
        else:
            images[suffix], gathers[suffix] = migration.with_angle_gathers(result.gather_grid)
    if whole:
        survey = run.prepared(backend, whole.layout.plan).pp
        images[""] = ReverseTimeMigration(backend, whole.layout, survey, room - whole.host).image()
    initial = result.initial and replace(result.initial, image=images["_initial"], gathers=gathers["_initial"])
    return replace(result, image=images[""], gathers=gathers[""], initial=initial, datasets=datasets)
