"""How long a method will take, from a small part of one of its migrations timed on this back end."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array
from gpumva.backends import Backend
from gpumva.methods.image_wave.gathers import analysis_grids
from gpumva.methods.imager import lag_count, wave_count
from gpumva.methods.plan import IMAGE_REFINEMENT, Plan
from gpumva.methods.wavefields import Band

# An iteration in migrations of its own kind, and what a stage adds; sog and pig work on part of the band.
_ITERATION = {"awemva": 5.5, "dso": 5.0, "wemva": 22.0, "sog": 4.5, "pig": 1.0, "beam": 1.0, "image-wave": 4.0}
_STAGE, _LAYERS, _TRACES = 6.0, 4, 3000


class Timing(NamedTuple):
    iteration: float  # seconds
    iterations: int  # at most; for "beam", with four layers
    overhead: float  # seconds at the starts of the stages
    image: float  # seconds for one delivered image


def _seconds(backend: Backend, work: Callable[[], Array]) -> float:
    for _ in range(2):  # the first turn builds tables and plans
        started = time.perf_counter()
        float(work().sum())  # which waits for a GPU
    return (time.perf_counter() - started) / backend.team.size


def _wave_migration(backend: Backend, plan: Plan) -> float:
    grid, waves = plan.grid(), wave_count(plan)
    every, (lanes, workers) = Band(backend, plan, grid).frequencies, backend.kernels.breadth(waves)
    count = min(waves, max(lanes, 32))
    some = every[:: max(1, len(every) // max(2, -(-workers * lanes // count)))]
    propagator = op.Propagator(backend, grid, some, plan.settings.migration.reference_ratio)
    field = backend.xp.ones((len(some), count, propagator.width), backend.complex)
    migration = op.Migration(propagator, plan.slowness(grid), field, op.Imaging(True, lag_count(plan, grid)))
    return _seconds(backend, lambda: migration.forward(field)) * len(every) / len(some) * waves / count


def _trace_migration(backend: Backend, plan: Plan) -> float:
    first, how = max(0, (len(plan.survey.samples) - _TRACES) // 2), plan.conditioning
    part = plan.survey.select(np.arange(len(plan.survey.samples))[first : first + _TRACES])
    migration: op.Operator
    if plan.settings.inversion.method == "beam":
        slowness, points = backend.asarray(plan.slowness(plan.grid())), analysis_grids(plan)[0].x
        migration = op.BeamMigration(backend, part, plan.grid(), slowness, how.band, columns=points)
    else:
        migration = op.TimeMigration(backend, part, analysis_grids(plan)[0], plan.wavelength / how.period, how.band[1])
    return _seconds(backend, lambda: migration.forward(part.samples)) * len(plan.survey.samples) / len(part.samples)


def timing(backend: Backend, plan: Plan) -> Timing:
    settings, wave = plan.settings.inversion, _wave_migration(backend, plan)
    stages = {"image-wave": 1, "beam": _LAYERS * (2 if plan.shear else 1)}.get(settings.method)
    own = _trace_migration(backend, plan) if stages else wave
    iterations = (stages or len(settings.smoothing)) * settings.stage_iterations
    overhead = 0 if stages else _STAGE * wave * len(settings.smoothing)
    most = min(iterations, settings.iterations or iterations)
    return Timing(_ITERATION[settings.method] * own, most, overhead * most / iterations, wave * IMAGE_REFINEMENT**3)
