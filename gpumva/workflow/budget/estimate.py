"""What `--dry-run` prints: the plan of each method, with its memory and its time."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.backends.cuda import SWEEPS_PER_PROCESSOR
from gpumva.core import Survey
from gpumva.core.survey import held_among
from gpumva.diagnostics.throughput import best_time
from gpumva.gathers.apertures import aperture_grids
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import Band
from gpumva.processing.common.preprocessing import preprocess
from gpumva.runtime.machine import size_in_words
from gpumva.workflow.budget.gathers import run_memory
from gpumva.workflow.budget.model import Hardware, RunMemory
from gpumva.workflow.budget.sharing import Budget
from gpumva.workflow.plan import Plan

_BLOCKS = SWEEPS_PER_PROCESSOR * 132  # that an H100 runs at once
_TRACES = 3000  # that are timed
# What the other parts of a run take, as profiled: in migrations to subsurface offset on the grid of the analysis,
_UNCERTAINTY, _STATICS = 4.0, 2.5
_PREPROCESSINGS = {"demultiple": 5.0, "radon": 10.0}  # and in passes of the preprocessing over the traces
_REPORT = 3.0  # s


class MethodEstimate(NamedTuple):
    settings: dict[str, dict[str, Any]]  # as resolved in the initial model
    cells: tuple[int, ...]
    least_memory: int  # bytes on each rank
    ample_memory: int  # with which nothing is computed twice
    iterations: int  # at most
    seconds: float  # for that many; NaN on GPUs that are not here


class RankLoad(NamedTuple):
    """What else a method asks of a rank, in bytes."""

    host_memory: int  # if it has a GPU
    traces: int  # which go to scratch files if they are large
    traffic: int  # that it sends in an iteration, at most; it is worked out for 3D only


@dataclass(frozen=True)
class Estimate:
    """`str()` gives it in words. The times are good to about a factor of two."""

    backend: str
    ranks: int
    traces: int
    budget: int  # bytes on each rank
    methods: tuple[MethodEstimate, ...]
    seconds: float  # of the whole run, if no stage ends early
    phases: dict[str, float]  # the seconds of its parts other than the iterations
    loads: tuple[RankLoad, ...]  # of each method

    def __str__(self) -> str:
        lines = [f"{self.traces} live traces; {self.backend}; {self.ranks} rank(s)"]
        is_timed = not math.isnan(self.seconds)
        lines.append(f"memory budget: {size_in_words(self.budget)} on each rank")
        for method, load in zip(self.methods, self.loads, strict=True):
            lines += ["", f"{method.settings['inversion']['method']} on {' x '.join(map(str, method.cells))} cells"]
            for table, keys in method.settings.items():
                stated = (f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None)
                lines.append(f"  [{table}] {', '.join(stated)}")
            least, ample = size_in_words(method.least_memory), size_in_words(method.ample_memory)
            lines.append(f"  memory: at least {least}, and {ample} for full speed")
            if load.host_memory:
                lines.append(f"  memory of the host: {size_in_words(load.host_memory)}")
            lines.append(f"  traces: {size_in_words(load.traces)}, in memory or in scratch files")
            if load.traffic:
                lines.append(f"  traffic: up to {size_in_words(load.traffic)} sent in an iteration")
            if method.iterations and is_timed:
                lines.append(f"  time: {tqdm.format_interval(method.seconds)} for up to {method.iterations} iterations")
        if not is_timed:
            return "\n".join([*lines, "", "These are estimates for each rank. Only a dry run on a GPU can give times."])
        lines += ["", *(f"{name}: {tqdm.format_interval(seconds)}" for name, seconds in self.phases.items())]
        return "\n".join([*lines, f"estimated time: up to about {tqdm.format_interval(self.seconds)}"])


def _sized(memory: RunMemory, budget: Budget, iterations: int) -> tuple[MethodEstimate, RankLoad]:
    """The estimate of one method, with no time. It raises if the plan cannot fit."""
    budget.granted(memory)
    use, plan = memory.use, memory.plan
    load = RankLoad(memory.host if memory.hardware.on_gpu else 0, memory.traces, memory.traffic)
    tables, cells = plan.settings.tables(), plan.migration.grid().shape
    return MethodEstimate(tables, cells, use.least, use.ample, iterations, math.nan), load


def _iterations(plans: list[Plan], cap: int | None) -> list[int]:
    """The most that each plan may take."""
    counts, left = [], float("inf") if cap is None else cap
    for plan in plans:
        method, settings = plan.settings.method, plan.settings.inversion
        stages = method.stages(settings) or method.cost.stages * (1 + bool(plan.traces.x))
        counts.append(int(min(left, stages * (settings.stage_iterations or 1), settings.iterations or left)))
        left -= counts[-1]
    return counts


def estimate_on_gpus(gpus: int, plans: list[Plan], budget: Budget, cap: int | None) -> Estimate:
    """The memory on so many GPUs that are not here, each with the size of that `budget`."""
    hardware, remote = Hardware(gpus, on_gpu=True, breadth=lambda _: (1, _BLOCKS)), Budget(budget.size)
    pairs = zip(plans, _iterations(plans, cap), strict=True)
    methods, loads = zip(*(_sized(run_memory(hardware, plan), remote, count) for plan, count in pairs), strict=True)
    return Estimate("cuda (not here)", gpus, len(plans[0].traces.z.samples), budget.size, methods, math.nan, {}, loads)


def _wave_seconds(backend: Backend, plan: MigrationPlan) -> float:
    grid, waves = plan.grid(), plan.source_count()
    every, apertures = plan.frequencies(grid), aperture_grids(plan, grid)
    grid = apertures[len(apertures) // 2]
    lanes, workers = backend.kernels.breadth(waves)
    count = min(waves, max(lanes, 32))
    some = every[:: max(1, len(every) // max(2, -(-workers * lanes // count)))]
    propagator = op.Propagator(backend, grid, some, plan.settings.reference_ratio)
    ones = backend.xp.ones((len(some), count, propagator.width), backend.complex)
    imaging = op.ImagingCondition(True, plan.offset_cells(grid))
    levels = Band(backend, plan, grid).levels(some)
    migration = op.Migration(propagator, plan.slowness(grid), ones, imaging, plan.anisotropy(grid), levels)
    width = float(np.mean([each.size for each in apertures])) / grid.size
    return best_time(lambda: migration.forward(ones), 0) * len(every) / len(some) * waves / count * width


def _middle_traces(survey: Survey) -> Survey:
    first = max(0, (len(survey.samples) - _TRACES) // 2)
    return held_among(survey.select(np.arange(first, min(first + _TRACES, len(survey.samples)))), None)


def _trace_seconds(survey: Survey, migration_of: Callable[[Survey], op.Operator]) -> float:
    """For a migration whose cost goes with the number of traces."""
    migration = migration_of(part := _middle_traces(survey))
    return best_time(lambda: migration.forward(part.samples), 0) * len(survey.samples) / len(part.samples)


def _processing_seconds(plan: Plan, wave: float, is_first: bool) -> float:
    """Of the steps that the method takes. One migration takes `wave` seconds."""
    survey, asked = plan.traces.z, plan.settings.processing
    part, steps = _middle_traces(survey), replace(plan.migration.preprocessing, first_breaks=None)
    once = best_time(lambda: preprocess(part, steps).samples, 0) * len(survey.samples) / len(part.samples)
    has_model = plan.has_model or not is_first
    taken = {"demultiple": asked.demultiple and is_first, "radon": asked.radon is not False and has_model}
    passes = 1 + sum(count for name, count in _PREPROCESSINGS.items() if taken[name])
    return once * passes + (wave * _STATICS if asked.residual_statics and has_model else 0)


def estimate_plans(
    backend: Backend,
    plans: list[Plan],
    budget: Budget,
    cap: int | None,
    planning: float,
    image_only: bool = False,
    ranks: int | None = None,
) -> Estimate:
    """A `cap` of 0 iterations is a migration. The plans, with their steps for raw records, took `planning` seconds.

    It is for so many `ranks` like this one: by default, those that are running.
    """
    methods, loads, processing, ranks = [], [], planning, ranks or backend.communicator.size
    hardware = Hardware.of(backend)._replace(ranks=ranks)
    for plan, count in zip(plans, _iterations(plans, cap), strict=True):
        memory, cost = run_memory(hardware, plan), plan.settings.method.cost
        (sized, load), device = _sized(memory, budget, count), budget.shared_out(backend, memory)
        migration = wave = _wave_seconds(device, plan.migration) / ranks
        if cost.migration:
            migration = _trace_seconds(plan.traces.z, partial(cost.migration, device, plan.migration)) / ranks
        processing += _processing_seconds(plan, wave, plan is plans[0])
        each = cost.iteration + cost.stage / (plan.settings.inversion.stage_iterations or 1)
        methods.append(sized._replace(seconds=count * migration * each))
        loads.append(load)
    outputs = memory.output_cost
    images = wave * (outputs.final + (0 if cap == 0 else outputs.initial)) + migration * cost.outputs * outputs.method
    phases = {
        "processing": processing,
        "images and gathers": images,
        "uncertainty and report": wave * ranks * _UNCERTAINTY + _REPORT,
    }
    two_way = [cost.seconds(device) / ranks for cost in memory.reverse_time]
    if image_only:
        phases = {"processing": processing, "image and report": (0 if two_way else wave * outputs.image) + _REPORT}
    elif plan.whole_band is not plan.migration:
        whole = 0 if two_way else _wave_seconds(device, plan.whole_band) / ranks
        phases["image of the whole band"] = whole * outputs.image + _processing_seconds(plan, 0, False)
    if two_way:  # an inversion also migrates in its start
        phases["reverse-time migration"] = sum(two_way) + (0 if cap == 0 else two_way[0])
    total = sum(method.seconds for method in methods) + sum(phases.values())
    name = f"{backend.name} ({backend.description})"
    traces = len(plans[0].traces.z.samples)
    return Estimate(name, ranks, traces, budget.granted(memory), tuple(methods), total, phases, tuple(loads))
