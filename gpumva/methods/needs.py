"""The memory that a method needs, worked out before it starts, and the sharing out of a budget.

The counts of arrays are measured peaks with a margin; benchmarks/whole_runs.py checks them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva import storage
from gpumva.backends import Backend
from gpumva.backends.cuda import device_memory
from gpumva.errors import InputError
from gpumva.machine import free_memory, size_in_words
from gpumva.methods.imager import IDEAL_WAVES, gather_angles, lag_count, wave_count
from gpumva.methods.plan import IMAGE_REFINEMENT, Plan
from gpumva.methods.settings import OFFSET_METHODS
from gpumva.methods.wavefields import frequency_bytes, migration_frequencies
from gpumva.operators.propagator import line_width

_INTERPRETER = 240 * 2**20  # Python, its libraries, the report, and blocks of traces in passing
_CONTEXT = 300 * 2**20  # on a GPU: the work areas of cuFFT and cuBLAS
_PER_TRACE = 500  # bytes of geometry and of encoding
_COPIES = 6  # of the traces: as read, sorted, conditioned, low-passed, remodelled and that conditioned
_PAIRED = 12  # receiver wavefields for each plane wave, over all offset classes


class Needs(NamedTuple):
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
    neighbours = backend.team.local_size
    free = free_memory() // neighbours if backend.xp is np else device_memory(backend.xp, neighbours)
    return int(2 ** (np.floor(4 * np.log2(0.9 * max(free, 2))) / 4))


def wavefield_count(plan: Plan) -> int:
    """About the most that are extrapolated at each frequency."""
    paired = plan.settings.inversion.method == "sog"
    return wave_count(plan) * (1 + _PAIRED) if paired else 2 * wave_count(plan, IDEAL_WAVES)


def needs(backend: Backend, plan: Plan) -> Needs:
    survey, method, on_host = plan.survey, plan.settings.inversion.method, backend.xp is np
    grid, fine, angles = plan.grid(), plan.grid(IMAGE_REFINEMENT), len(gather_angles(plan))
    level, fine_level = (4 * each.z.count * line_width(each) for each in (grid, fine))  # bytes of one panel
    lags, fine_lags = (2 * lag_count(plan, each) + 1 for each in (grid, fine))
    frequencies = len(migration_frequencies(plan, grid))
    classes = 48 if method in ("beam", "image-wave") else 16 if method in OFFSET_METHODS else 0
    iterating = level * (3 * lags + (34 if method == "wemva" else 21) * angles)
    delivering = fine_level * (3 * fine_lags + 3 * angles + 5 * classes)
    models = 8 * 8 * plan.result_grid.z.count * plan.result_grid.x.count
    fixed = (
        max(iterating, delivering) + models + _PER_TRACE * len(survey.samples) + (_INTERPRETER if on_host else _CONTEXT)
    )
    if method == "beam":  # it holds the spectra of all traces
        fixed += 30 * frequencies * len(survey.samples)
    if on_host and not storage.spills(survey.samples.nbytes):
        fixed += survey.samples.nbytes * _COPIES * (2 if plan.shear else 1)
    lanes, workers = backend.kernels.breadth(wavefield_count(plan))
    worker = max(
        level * (lags + lanes * (6 if method == "sog" else 4)), fine_level * (fine_lags + 2 * lanes * bool(classes))
    )
    own = -(-frequencies // backend.team.size)
    return Needs(fixed, worker, frequency_bytes(plan, fine, wavefield_count(plan)), own, workers)


def fitted(backend: Backend, plan: Plan, budget: int) -> Backend:
    """The back end with its workers and wavefields held within `budget` bytes."""
    need = needs(backend, plan)
    if need.least > budget:
        rows, columns = plan.grid().shape
        raise InputError(
            f"{plan.settings.inversion.method} needs at least {size_in_words(need.least)} of "
            f"{'memory' if backend.xp is np else 'GPU memory'} on each rank for {rows} x {columns} cells, and the "
            f"budget is {size_in_words(budget)}; raise resources.memory or migration.spacing, lower the top of "
            "processing.band, or split the line"
        )
    spare = budget - need.least
    # Idle workers cost more than wavefields that are encoded again.
    for_workers = need.worker + min(3 * spare // 4, (need.workers - 1) * need.worker)
    kernels = backend.kernels.within(for_workers)
    return replace(backend, kernels=kernels, wavefield_memory=budget - need.fixed - for_workers)
