"""Work of a realistic size for each operator, with its count of arithmetic and of bytes moved.

A count is the least that the algorithm needs: 5 n log2 n operations to a complex transform, and
each array that cannot stay in cache read or written once.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.backends.time_steps import Schedule
from gpumva.core import Array, Axis, Grid, Model, Survey
from gpumva.operators.base import noise

_LAGS, _ANGLES = 10, np.radians(np.linspace(0, 50, 18))
_GRID = Grid(Axis(128, 15.0), Axis(480, 25.0))
_STEP, _TRACE, _CELL = "samples x steps", "traces x image points", "samples"


class Workload(NamedTuple):
    name: str
    unit: str
    units: float  # of work
    operations: float  # for each unit
    bytes: float
    run: Callable[[], Array]


def _applied(operator: op.Operator) -> Callable[[], Array]:
    return partial(operator.forward, operator.backend.asarray(noise(np.random.default_rng(0), operator.domain)))


def _moved(operator: op.Operator) -> float:
    return sum(math.prod(space.shape) * (8 if space.complex else 4) for space in (operator.domain, operator.range))


def step_operations(samples: int, references: float) -> float:
    """For each sample of a line or a plane, in one depth step."""
    return (references + 1) * 5 * math.log2(samples) + 14 * references


def plane_step_bytes(references: float) -> float:
    """On a GPU, each of the two passes moves a plane once for each reference and once more; and it is kept."""
    return 16 * (references + 1) + 8


def _slowness(grid: Grid) -> np.ndarray:
    return 1 / (1800 + 0.6 * grid.z.values[:, None] + 100 * np.sin(grid.x.values / 700))


def _sweeps(backend: Backend, count: int, waves: int) -> Iterator[Workload]:
    frequencies, slowness = np.linspace(8, 28, count), _slowness(_GRID)
    propagator, single = (op.Propagator(backend, _GRID, frequencies, 1.2, flag) for flag in (False, True))
    n, span = propagator.width, backend.to_host(propagator.slabs(slowness).span)
    steps, transform, references = count * waves * n * len(span), 5 * math.log2(n), float(np.diff(span).mean()) + 1
    step, imaging = step_operations(n, references), 4 * (2 * _LAGS + 1)
    field = backend.asarray(noise(np.random.default_rng(0), op.Space((count, waves, n), True)))
    down = op.Extrapolation(single, slowness, waves)
    yield Workload("Extrapolation, one reference", _STEP, steps, 2 * transform + 12, 0, partial(down.bottom, field))
    migration = op.Migration(propagator, slowness, field, op.ImagingCondition(True, _LAGS))
    yield Workload("Migration by lag", _STEP, 2 * steps, step + imaging / 2, 0, _applied(migration))
    yield Workload("Born modelling", _STEP, 2 * steps, step + imaging / 2, 8, _applied(migration.H))
    tomography = op.Tomography(migration, field)
    scattering = step + imaging / 2 + 5 * references
    yield Workload("Tomography", _STEP, 4 * steps, scattering, 0, _applied(tomography))
    yield Workload("Tomography, adjoint", _STEP, 4 * steps, scattering, 8, _applied(tomography.H))
    pairs = op.Migration(propagator, slowness, field, op.Pairing(*np.nonzero(np.ones((waves, 3)))))
    yield Workload("Migration by pairs", _STEP, 4 * steps, step + 3, 8, _applied(pairs))


def _volume(backend: Backend, count: int, waves: int = 16) -> Workload:
    grid = Grid(Axis(12, 15.0), Axis(160, 25.0), y=Axis(160, 25.0))
    slowness = np.broadcast_to(_slowness(grid)[:, None], grid.shape)
    propagator = op.Propagator(backend, grid, np.linspace(8, 28, count), 1.2)
    n, span = propagator.width, backend.to_host(propagator.slabs(slowness).span)
    references = float(np.diff(span).mean()) + 1
    step, moved = step_operations(n, references) + 2, plane_step_bytes(references) + 8
    migration = op.Migration(propagator, slowness, np.ones((count, waves, n), np.complex64), op.ImagingCondition(True))
    steps = 2 * count * waves * n * len(span)
    return Workload("Migration in 3D", _STEP, steps, step, 0 if backend.xp is np else moved, _applied(migration))


def _traces(backend: Backend, shots: int) -> Iterator[Workload]:
    source_x = np.repeat(3000 + 50.0 * np.arange(shots), 48)
    time, frequencies = Axis(500, 0.004), np.linspace(5, 30, 64)
    receiver_x = source_x + np.tile(np.arange(48) * 40.0, shots)
    survey = Survey(np.zeros((len(source_x), time.count)), time, source_x, receiver_x)
    traces, panel = len(source_x), (survey.offset // 160).astype(int)
    spectrum = op.Spectrum(backend, traces, time, frequencies)
    yield Workload("Spectrum", _CELL, traces * time.count, 4 * len(frequencies), 5, _applied(spectrum))
    codes = op.plane_wave_codes(frequencies, np.linspace(-4e-4, 4e-4, 32), survey.shot_x)
    encoding = op.Encoding(op.Propagator(backend, _GRID, frequencies), codes, survey.receiver_x, survey.shot)
    units = traces * len(frequencies) * 32
    yield Workload("Encoding", "traces x frequencies x waves", units, 38, _moved(encoding) / units, _applied(encoding))
    grid = Grid(Axis(256, 0.008), Axis(96, 25.0, 2800.0))
    kirchhoff = op.TimeMigration(backend, survey, grid, 2200, 35, panel, max_dip=90)
    yield Workload("TimeMigration", _TRACE, traces * 256 * 96, 50, 0, _applied(kirchhoff))
    grid = Grid(Axis(96, 15.0), Axis(160, 25.0, 2500.0))
    near = survey.select(np.flatnonzero(survey.offset < 300))
    beams = op.BeamMigration(backend, near, grid, backend.asarray(_slowness(grid)), (6, 30))
    # A beam's cost depends on its rays, so it has no fixed count.
    yield Workload("BeamMigration", _TRACE, len(near.samples) * 96 * 160, 0, 0, _applied(beams))


def _images(backend: Backend) -> Iterator[Workload]:
    offsets, count = np.linspace(0, 1200, len(_ANGLES)), len(_ANGLES)
    gathers, windows = backend.asarray(np.ones((count, *_GRID.shape))), op.Windows(backend, _GRID, count, (90, 150))
    pair = 5 * math.log2(math.prod(_GRID.shape))  # of real transforms
    implicit = op.GatherContinuation(backend, _GRID, offsets, 2000, 2050, "depth", "implicit", 8)
    operators: dict[str, tuple[op.Operator, float]] = {
        "AngleTransform": (op.AngleTransform(backend, _GRID, _LAGS, _ANGLES), 40 + 4 * (2 * _LAGS + 1)),
        "ResidualMigration": (op.ResidualMigration(backend, _GRID, _ANGLES, 0.02, 800), pair + 25),
        "DifferentialMigration": (op.DifferentialMigration(backend, _GRID, _ANGLES), pair + 12),
        "ImagePerturbation": (op.ImagePerturbation(backend, _GRID, _ANGLES, gathers), 1),
        "Windows": (windows, 24),
        "EventShift": (op.EventShift(windows, gathers), 25),
        "GatherContinuation, exact": (op.GatherContinuation(backend, _GRID, offsets, 2000, 2050, "depth"), 16),
        "GatherContinuation, implicit": (implicit, 7 * implicit.steps),
        "Remigration": (op.Remigration(backend, _GRID, 2000, 2100), 10 * pair + 80),
    }
    for name, (operator, operations) in operators.items():
        units = max(math.prod(operator.domain.shape), math.prod(operator.range.shape))
        yield Workload(name, _CELL, units, operations, _moved(operator) / units, _applied(operator))


def _rays(backend: Backend) -> Iterator[Workload]:
    medium = op.RayMedium(backend, _GRID, _slowness(_GRID), (40, 90))
    z, x, angles = map(backend.asarray, (_GRID.z.values[8::8, None], _GRID.x.values[::8], _ANGLES[:, None, None]))
    trace, unit = partial(op.Reflections, medium, z, x, 0 * x, 0.6 * angles), "rays x slabs"
    rays = trace()
    segments = float(rays.z.sum()) / _GRID.z.step
    yield Workload("Ray tracing", unit, 2 * segments, 90, 0, lambda: trace().time)
    tomography = op.ReflectionTomography(rays)
    yield Workload("ReflectionTomography", unit, 2 * segments, 4, 12, _applied(tomography))
    yield Workload("ReflectionTomography, adjoint", unit, 2 * segments, 4, 12, _applied(tomography.H))


def _scan(backend: Backend) -> Workload:
    gathers = backend.asarray(np.ones((len(_ANGLES), *_GRID.shape)))
    change, squares = backend.asarray(np.linspace(0, 1, 16)), backend.asarray(900 * _ANGLES**2)
    run = partial(backend.kernels.scan_hyperbolas, gathers, gathers, 0, change, squares)
    return Workload("Semblance scan", "samples x trials", 16 * gathers.size, 20, 0, run)


def _acoustic(backend: Backend, shape: tuple[int, ...], shots: int) -> Workload:
    """Plain rock under a free surface, with no tile left out. A CPU takes several steps while a block is in cache."""
    grid, steps = Grid.of(*(Axis(count, 10.0) for count in shape)), 1 if backend.name == "numpy" else 16
    model = Model(np.full(shape, 2000.0), grid)
    propagator = op.Acoustic(backend, model, Axis(8, 0.004), (5, 40), surface="free", grid=grid)
    patches = propagator.patches(np.arange(shots), propagator.points(np.full((shots, len(shape)), 100.0)))
    schedule = Schedule.whole(steps, steps, (shots, *propagator.cells.shape))
    batch = propagator.kernel.shots(patches, patches, schedule, None, backend.threads)
    state, signals = batch.at_rest(), backend.asarray(np.ones((steps, shots)))

    def run() -> Array:
        batch.advance(state, range(steps), signals, None)
        return state

    updates, radius = shots * steps * propagator.medium.courant.size, len(propagator.medium.weights) - 1
    operations, moved = (2 * len(shape) + 1) * radius + 6, 0 if backend.xp is np else 16
    return Workload(f"Acoustic steps in {len(shape)}D", "cells x steps", updates, operations, moved, run)


def workloads(backend: Backend) -> Iterator[Workload]:
    """Enough to fill the back end's workers. Each is built when it is asked for."""
    lanes, workers = backend.kernels.breadth(16)
    yield from _sweeps(backend, max(2, -(-4 * workers * lanes // 32)) if workers * lanes > 16 else 2, 32)
    yield _volume(backend, min(workers, 16))
    yield from _traces(backend, 4 if backend.name == "numpy" else 64)
    yield _acoustic(backend, (400, 1200), 1 if backend.xp is np else 16)
    yield _acoustic(backend, (80, 80, 128), 1 if backend.xp is np else 4)
    yield from _images(backend)
    yield from _rays(backend)
    yield _scan(backend)
