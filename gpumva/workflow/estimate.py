"""What `--dry-run` prints: the plan of each method, with its memory and its time."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Survey
from gpumva.core.machine import size_in_words
from gpumva.diagnostics.throughput import best_time
from gpumva.imaging.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.workflow.plan import Plan
from gpumva.workflow.resources import memory_use, within_budget

_TRACES = 3000  # that are timed


class MethodEstimate(NamedTuple):
    settings: dict[str, dict[str, Any]]  # as resolved in the initial model
    cells: tuple[int, int]
    least_memory: int  # bytes on each rank
    ample_memory: int  # with which nothing is computed twice
    iterations: int  # at most
    seconds: float  # for that many


@dataclass(frozen=True)
class Estimate:
    """`str()` gives it in words. The times are good to about a factor of two."""

    backend: str
    ranks: int
    traces: int
    budget: int  # bytes on each rank
    methods: tuple[MethodEstimate, ...]
    seconds: float  # of the whole run, if no stage ends early

    def __str__(self) -> str:
        lines = [f"{self.traces} live traces; {self.backend}; {self.ranks} rank(s)"]
        lines.append(f"memory budget: {size_in_words(self.budget)} on each rank")
        for method in self.methods:
            lines += ["", f"{method.settings['inversion']['method']} on {method.cells[0]} x {method.cells[1]} cells"]
            for table, keys in method.settings.items():
                stated = (f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None)
                lines.append(f"  [{table}] {', '.join(stated)}")
            least, ample = size_in_words(method.least_memory), size_in_words(method.ample_memory)
            lines.append(f"  memory: at least {least}, and {ample} for full speed")
            if method.iterations:
                lines.append(f"  time: {tqdm.format_interval(method.seconds)} for up to {method.iterations} iterations")
        return "\n".join([*lines, "", f"estimated time: up to about {tqdm.format_interval(self.seconds)}"])


def _wave_seconds(backend: Backend, plan: MigrationPlan) -> float:
    grid = plan.grid()
    waves = plan.source_count()
    every = plan.frequencies(grid)
    lanes, workers = backend.kernels.breadth(waves)
    count = min(waves, max(lanes, 32))
    some = every[:: max(1, len(every) // max(2, -(-workers * lanes // count)))]
    propagator = op.Propagator(backend, grid, some, plan.settings.reference_ratio)
    field = backend.xp.ones((len(some), count, propagator.width), backend.complex)
    imaging = op.ImagingCondition(True, plan.offset_cells(grid))
    migration = op.Migration(propagator, plan.slowness(grid), field, imaging, plan.anisotropy(grid))
    return best_time(lambda: migration.forward(field), 0) * len(every) / len(some) * waves / count


def _trace_seconds(survey: Survey, migration_of: Callable[[Survey], op.Operator]) -> float:
    """For a migration whose cost goes with the number of traces."""
    first = max(0, (len(survey.samples) - _TRACES) // 2)
    part = survey.select(np.arange(len(survey.samples))[first : first + _TRACES])
    migration = migration_of(part)
    return best_time(lambda: migration.forward(part.samples), 0) * len(survey.samples) / len(part.samples)


def estimate_plans(backend: Backend, plans: list[Plan], budget: int, cap: int | None) -> Estimate:
    """A `cap` of 0 iterations is a migration."""
    methods, left = [], float("inf") if cap is None else cap
    ranks = backend.communicator.size
    for plan in plans:
        method, settings = plan.settings.method, plan.settings.inversion
        device = within_budget(backend, plan, budget)
        cost = method.cost
        migration = wave = _wave_seconds(device, plan.migration)
        if cost.migration:
            migration = _trace_seconds(plan.traces.z, partial(cost.migration, device, plan.migration))
        per_stage = settings.stage_iterations or 1
        stages = method.stages(settings) or cost.stages * (1 + bool(plan.traces.x))
        count = int(min(left, stages * per_stage, settings.iterations or left))
        left -= count
        seconds = count * migration * (cost.iteration + cost.stage / per_stage) / ranks
        use = memory_use(backend, plan)
        cells = plan.migration.grid().shape
        methods.append(MethodEstimate(plan.settings.tables(), cells, use.least, use.ample, count, seconds))
    total = sum(method.seconds for method in methods) + wave * IMAGE_REFINEMENT**3 * (1 if cap == 0 else 2) / ranks
    name = f"{backend.name} ({backend.description})"
    return Estimate(name, ranks, len(plans[0].traces.z.samples), budget, tuple(methods), total)
