"""The memory that a method needs, worked out before it starts, and the sharing out of a budget.

The counts of arrays are measured peaks with a margin; benchmarks/whole_runs.py checks them.
"""

from dataclasses import replace

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.cuda import device_memory
from gpumva.errors import InputError
from gpumva.gathers.angle_gathers import MODELLING_WAVES
from gpumva.gathers.plan import IMAGE_REFINEMENT
from gpumva.gathers.wavefields import frequency_bytes
from gpumva.operators.oneway.periodic import line_width
from gpumva.runtime import storage
from gpumva.runtime.machine import free_memory, size_in_words
from gpumva.workflow.needs import CONTEXT, COPIES, INTERPRETER, PER_TRACE, Hardware, MemoryUse, ray_paths
from gpumva.workflow.needs_3d import Needs3D
from gpumva.workflow.plan import Plan

_GRAPHS = 8  # on a GPU, one part in so many of the spare memory is for CUDA graphs
_IMAGES = 12  # on its own grid, while the image of the whole band is made
_LATTICES = 6  # copies' worth that the demultiple holds


def default_budget(backend: Backend) -> int:
    """Nine tenths of what is free. It is rounded down, so that it seldom differs when a run resumes."""
    free = free_memory(backend.sharers) if backend.xp is np else device_memory(backend.xp, backend.sharers)
    return int(2 ** (np.floor(4 * np.log2(0.9 * max(free, 2))) / 4))


def memory_use(backend: Backend, plan: Plan) -> MemoryUse:
    return memory_on(Hardware.of(backend), plan)


def memory_on(hardware: Hardware, plan: Plan) -> MemoryUse:
    migration, samples = plan.migration, plan.traces.z.samples
    if plan.traces.z.is_3d:
        return Needs3D(hardware, plan).memory
    holds = plan.settings.method.memory
    grid, fine = migration.grid(), migration.grid(IMAGE_REFINEMENT)
    image, fine_image = (4 * each.z.count * line_width(each) for each in (grid, fine))  # bytes
    offsets, fine_offsets = (2 * migration.offset_cells(each) + 1 for each in (grid, fine))
    frequencies = len(migration.frequencies(grid))
    iterating = image * (3 * offsets + holds.angle_gathers * len(migration.angles))
    iterating += ray_paths(migration, holds.ray_sections)
    delivering = fine_image * (3 * fine_offsets + 3 * len(migration.angles) + 5 * holds.offset_bins)
    whole = plan.whole_band.grid(IMAGE_REFINEMENT)
    whole_image = 4 * whole.z.count * line_width(whole)
    delivering += whole_image * _IMAGES * (plan.whole_band is not migration)
    models = 8 * 8 * migration.result_grid.z.count * migration.result_grid.x.count
    fixed = max(iterating, delivering) + models + (PER_TRACE + holds.spectrum_bytes * frequencies) * len(samples)
    fixed += CONTEXT if hardware.on_gpu else INTERPRETER
    if not hardware.on_gpu and not storage.spills(samples.nbytes):
        copies = COPIES + 2 * bool(plan.cleaned.applied) + _LATTICES * plan.cleaned.settings.demultiple
        fixed += samples.nbytes * copies * (2 if plan.traces.x else 1)
    if holds.paired_receivers:
        wavefields = migration.source_count() * (1 + holds.paired_receivers)
    else:
        wavefields = 2 * migration.source_count(MODELLING_WAVES)
    lanes, workers = hardware.breadth(wavefields)
    sweeping = image * (offsets + lanes * holds.depth_wavefields)
    worker = max(sweeping, fine_image * (fine_offsets + 2 * lanes * bool(holds.offset_bins)))
    own = -(-frequencies // hardware.ranks)
    frequency = max(
        frequency_bytes(migration, fine, wavefields),
        frequency_bytes(plan.whole_band, whole, 2 * plan.whole_band.source_count()),
    )
    return MemoryUse(fixed, worker, frequency, own, workers)


def _refusal(plan: Plan, need: int, memory: str, room: str) -> InputError:
    cells = " x ".join(map(str, plan.migration.grid().shape))
    name = "migration" if plan.job.image_only else plan.settings.method.name
    last = "take more ranks, or split the survey" if plan.traces.z.is_3d else "or split the line"
    return InputError(
        f"{name} needs at least {size_in_words(need)} of {memory} on each rank for {cells} cells, and {room}; raise "
        f"resources.memory or migration.spacing, lower the top of processing.band, {last}"
    )


def check_budget(hardware: Hardware, plan: Plan, use: MemoryUse, budget: int) -> None:
    if use.least > budget:
        memory = "GPU memory" if hardware.on_gpu else "memory"
        raise _refusal(plan, use.least, memory, f"the budget is {size_in_words(budget)}")


def check_host(backend: Backend, plan: Plan) -> None:
    """Before a 3D run on a GPU, whose budget says nothing of the host."""
    if backend.xp is not np and plan.traces.z.is_3d:
        need, free = Needs3D(Hardware.of(backend), plan).volumes, free_memory(backend.communicator.local_size)
        if need > free:
            raise _refusal(plan, need, "the host's memory", f"{size_in_words(free)} are free for each")


def within_budget(backend: Backend, plan: Plan, budget: int) -> Backend:
    """The back end with its workers and wavefields held within `budget` bytes."""
    use = memory_use(backend, plan)
    check_budget(Hardware.of(backend), plan, use, budget)
    return shared_budget(backend, plan, use, budget)


def shared_budget(backend: Backend, plan: Plan, use: MemoryUse, budget: int) -> Backend:
    """Likewise, for a `use` that fits."""
    sums_within = plan.traces.z.is_3d and backend.communicator.size > 1  # which a graph cannot hold
    for_graphs = (budget - use.least) // _GRAPHS * (backend.kernels.records and not sums_within)
    budget -= for_graphs
    spare = budget - use.least
    # Idle workers cost more than wavefields that are encoded again.
    for_workers = use.worker + min(3 * spare // 4, (use.workers - 1) * use.worker)
    kernels = backend.kernels.within(for_workers)
    return replace(backend, kernels=kernels, wavefield_memory=budget - use.fixed - for_workers, graph_memory=for_graphs)
