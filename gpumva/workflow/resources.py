"""The memory that a method needs, worked out before it starts, and the sharing out of a budget.

The counts of arrays are measured peaks with a margin; benchmarks/whole_runs.py checks them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.cuda import device_memory
from gpumva.core import Grid, storage
from gpumva.core.machine import free_memory, size_in_words
from gpumva.errors import InputError
from gpumva.imaging.angle_gathers import MODELLING_WAVES
from gpumva.imaging.apertures import aperture_grids, shot_apertures
from gpumva.imaging.illumination import ray_grid
from gpumva.imaging.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.imaging.source_bins import source_bins
from gpumva.imaging.wavefields import frequency_bytes
from gpumva.inversion.method import Footprint
from gpumva.operators.periodic import line_width
from gpumva.workflow.plan import Plan

_INTERPRETER = 240 * 2**20  # Python, its libraries, the report, and blocks of traces in passing
_CONTEXT = 300 * 2**20  # on a GPU: the work areas of cuFFT and cuBLAS
_GRAPHS = 8  # on a GPU, one part in so many of the spare memory is for CUDA graphs
_PER_TRACE = 500  # bytes of geometry and of encoding
_COPIES = 6  # of the traces: as read, sorted, preprocessed, low-passed, remodelled and that preprocessed
_IMAGES = 12  # on its own grid, while the image of the whole band is made
_WINDOWS, _SEGMENT = 0.5, 12  # of the picks, for each cell of the rays' grid; bytes of a ray in one level
_LATTICES = 6  # copies' worth that the demultiple holds

# In 3D: arrays of doubles on each grid; images of an aperture while its slabs are made; planes of a worker; and the
# bytes that spread one trace over a plane.
_VOLUMES, _SLABS, _PLANES, _PER_SINC = 5, 16, 7, 2000
_PER_COLUMN = 600  # bytes that put a column of the images of one group of shots into the gathers, and back


class MemoryUse(NamedTuple):
    """Bytes, on each rank."""

    fixed: int  # gathers, models, and traces that are not streamed
    worker: int  # the wavefields that one worker keeps for the way back up, and its copy of the gathers
    frequency: int  # the encoded wavefields of one frequency
    frequencies: int  # their number
    workers: int

    @property
    def least(self) -> int:
        return self.fixed + self.worker + 2 * self.frequency

    @property
    def ample(self) -> int:
        """With which nothing is computed twice."""
        return self.fixed + self.workers * self.worker + 2 * self.frequencies * self.frequency


def default_budget(backend: Backend) -> int:
    """Nine tenths of what is free. It is rounded down, so that it seldom differs when a run resumes."""
    free = free_memory() // backend.sharers if backend.xp is np else device_memory(backend.xp, backend.sharers)
    return int(2 ** (np.floor(4 * np.log2(0.9 * max(free, 2))) / 4))


def _ray_paths(plan: MigrationPlan, sections: int) -> int:
    """Bytes, of two legs from each window of each section. On average a leg has half of the levels."""
    grid = ray_grid(plan, plan.grid())
    windows, levels = _WINDOWS * math.prod(grid.shape), grid.z.count / 2
    return int(sections * windows * levels * _SEGMENT)


def _sweeps_in_3d(backend: Backend, plan: MigrationPlan, grid: Grid, images: int) -> MemoryUse:
    """Of a migration on `grid` whose workers each hold so many `images` of an aperture, with its models."""
    survey, (lanes, workers) = plan.acquisition, backend.kernels.breadth(plan.source_count())
    apertures, window = shot_apertures(plan, grid), max(aperture_grids(plan, grid), key=line_width)
    by_shot = plan.settings.encoding == "shot"
    shots = max(len(survey.shot_x[each.shots]) for each in apertures) if by_shot else plan.source_count()
    traces = max(len(survey.source_x[each.traces]) for each in apertures)
    image = 4 * window.z.count * line_width(window)
    fixed = 8 * _VOLUMES * (math.prod(grid.shape) + math.prod(plan.result_grid.shape)) * (1 + bool(plan.thomsen))
    fixed += (_SLABS * (1 + 2 * bool(plan.thomsen)) + 2 * min(images, lanes)) * image + _PER_SINC * traces
    worker = images * image + 8 * _PLANES * lanes * line_width(window)
    frequencies = min(workers, -(-len(plan.frequencies(grid)) // backend.communicator.size))
    return MemoryUse(fixed, worker, frequency_bytes(plan, window, 2 * shots), frequencies, workers)


def _use_in_3d(backend: Backend, plan: Plan) -> MemoryUse:
    """The larger of that for the delivered image and that for the gathers."""
    migration, samples, holds = plan.migration, plan.traces.z.samples, plan.settings.method.memory
    use, copies = _sweeps_in_3d(backend, plan.whole_band, plan.whole_band.grid(IMAGE_REFINEMENT), 2), 3
    if not plan.job.image_only:
        grid, sections, lanes = migration.grid(), source_bins(migration).count, backend.kernels.breadth(1)[0]
        gathers = 4 * sections * math.prod(grid.shape)
        own = _sweeps_in_3d(backend, migration, grid, lanes * (1 + holds.depth_wavefields))
        held = gathers * (holds.shot_gathers if plan.job.inverts else Footprint().shot_gathers)
        held += (4 * sections + _PER_COLUMN) * sum(each.columns for each in aperture_grids(migration, grid))
        kept = len(migration.frequencies(grid)) * len(shot_apertures(migration, grid)) // backend.communicator.size
        own = own._replace(fixed=own.fixed + held + _ray_paths(migration, sections), frequencies=kept)
        use = MemoryUse(*map(max, use._replace(fixed=use.fixed + 3 * gathers), own))
        copies = _COPIES + 1
    fixed = use.fixed + _PER_TRACE * len(samples)
    fixed += (
        _INTERPRETER + copies * samples.nbytes * (not storage.spills(samples.nbytes)) if backend.xp is np else _CONTEXT
    )
    return use._replace(fixed=fixed)


def memory_use(backend: Backend, plan: Plan) -> MemoryUse:
    migration, samples = plan.migration, plan.traces.z.samples
    if plan.traces.z.is_3d:
        return _use_in_3d(backend, plan)
    holds = plan.settings.method.memory
    grid, fine = migration.grid(), migration.grid(IMAGE_REFINEMENT)
    image, fine_image = (4 * each.z.count * line_width(each) for each in (grid, fine))  # bytes
    offsets, fine_offsets = (2 * migration.offset_cells(each) + 1 for each in (grid, fine))
    frequencies = len(migration.frequencies(grid))
    iterating = image * (3 * offsets + holds.angle_gathers * len(migration.angles))
    iterating += _ray_paths(migration, holds.ray_sections)
    delivering = fine_image * (3 * fine_offsets + 3 * len(migration.angles) + 5 * holds.offset_bins)
    whole = plan.whole_band.grid(IMAGE_REFINEMENT)
    whole_image = 4 * whole.z.count * line_width(whole)
    delivering += whole_image * _IMAGES * (plan.whole_band is not migration)
    models = 8 * 8 * migration.result_grid.z.count * migration.result_grid.x.count
    fixed = max(iterating, delivering) + models + (_PER_TRACE + holds.spectrum_bytes * frequencies) * len(samples)
    fixed += _INTERPRETER if backend.xp is np else _CONTEXT
    if backend.xp is np and not storage.spills(samples.nbytes):
        copies = _COPIES + 2 * (len(plan.cleaned.displays.notes) > 1) + _LATTICES * plan.cleaned.settings.demultiple
        fixed += samples.nbytes * copies * (2 if plan.traces.x else 1)
    if holds.paired_receivers:
        wavefields = migration.source_count() * (1 + holds.paired_receivers)
    else:
        wavefields = 2 * migration.source_count(MODELLING_WAVES)
    lanes, workers = backend.kernels.breadth(wavefields)
    sweeping = image * (offsets + lanes * holds.depth_wavefields)
    worker = max(sweeping, fine_image * (fine_offsets + 2 * lanes * bool(holds.offset_bins)))
    own = -(-frequencies // backend.communicator.size)
    frequency = max(
        frequency_bytes(migration, fine, wavefields),
        frequency_bytes(plan.whole_band, whole, 2 * plan.whole_band.source_count()),
    )
    return MemoryUse(fixed, worker, frequency, own, workers)


def within_budget(backend: Backend, plan: Plan, budget: int) -> Backend:
    """The back end with its workers and wavefields held within `budget` bytes."""
    use = memory_use(backend, plan)
    if use.least > budget:
        cells = " x ".join(map(str, plan.migration.grid().shape))
        name = "migration" if plan.job.image_only else plan.settings.method.name
        whole = "survey" if plan.traces.z.is_3d else "line"
        raise InputError(
            f"{name} needs at least {size_in_words(use.least)} of "
            f"{'memory' if backend.xp is np else 'GPU memory'} on each rank for {cells} cells, and the "
            f"budget is {size_in_words(budget)}; raise resources.memory or migration.spacing, lower the top of "
            f"processing.band, or split the {whole}"
        )
    sums_within = plan.traces.z.is_3d and backend.communicator.size > 1  # which a graph cannot hold
    for_graphs = (budget - use.least) // _GRAPHS * (backend.kernels.records and not sums_within)
    budget -= for_graphs
    spare = budget - use.least
    # Idle workers cost more than wavefields that are encoded again.
    for_workers = use.worker + min(3 * spare // 4, (use.workers - 1) * use.worker)
    kernels = backend.kernels.within(for_workers)
    return replace(backend, kernels=kernels, wavefield_memory=budget - use.fixed - for_workers, graph_memory=for_graphs)
