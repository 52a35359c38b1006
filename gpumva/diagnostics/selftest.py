"""Dot tests, gradient tests and agreement with NumPy, on one back end."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpumva import operators as op
from gpumva.analysis.rmo import resampled
from gpumva.backends import Backend, get_backend, reference_backend
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.time_steps import Scattering, Schedule
from gpumva.diagnostics.gpu_routes import Route, gpu_routes, long_gradient
from gpumva.diagnostics.specimens import OPERATORS, Specimens
from gpumva.gathers.angle_domain import AngleDomain
from gpumva.inversion.wemva.delta_rho import DeltaRho, ResidualFocusing
from gpumva.inversion.wemva.semblance import AngleSemblance
from gpumva.operators.base import noise
from gpumva.optimize.conjugate_gradients import damped_solution

_ROUNDING = 1e-4
_RAYS = 5e-3  # rounding can move a beam to the neighbouring pair of rays
_SLOPE = 0.02
_LONG_LINE = 1000  # columns, which a CPU transforms in pieces

_Trial = tuple[str, float, Callable[[], float]]  # a name, a limit, and the work that gives the error


class Check(NamedTuple):
    name: str
    error: float  # relative; NaN if the check raised an exception
    limit: float
    fault: str = ""  # that exception

    @property
    def passed(self) -> bool:
        return self.error <= self.limit

    @property
    def outcome(self) -> str:
        return self.fault or f"{self.error:.1e} (limit {self.limit:.0e})"

    def __str__(self) -> str:
        return f"{'ok    ' if self.passed else 'FAILED'}  {self.name:<52} {self.outcome}"


def _relative(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def disagreement(ours: op.Operator, theirs: op.Operator) -> float:
    """The larger of the forward's and the adjoint's."""
    rng, errors = np.random.default_rng(1), []
    for a, b in ((ours, theirs), (ours.H, theirs.H)):
        x = noise(rng, a.domain)
        errors.append(_relative(a.backend.to_host(a.forward(x)), b.backend.to_host(b.forward(x))))
    return float(np.max(errors))


def _redatuming(specimens: Specimens) -> np.ndarray:
    down = op.Extrapolation(specimens.propagator, specimens.slowness, 2)
    return specimens.backend.to_host(down.bottom(specimens.wavefields(2, 1)))


def _acoustic_steps(specimens: Specimens) -> np.ndarray:
    """A few of each kind, in 3D. The stations lie all over the cells, so that the layers take part from the start."""
    backend, propagator, rng = specimens.backend, specimens.in_3d().acoustic("free")[0], np.random.default_rng(3)
    kernel, shape, steps, shot = propagator.kernel, np.array(propagator.cells.shape), range(4), np.arange(60) % 2
    sources, receivers = (propagator.patches(shot, rng.uniform(4, shape - 5, (60, 3))) for _ in range(2))
    batch = kernel.shots(sources, receivers, Schedule.whole(len(steps), 2, (2, *shape)), None, backend.threads)
    signals, records = backend.asarray(rng.standard_normal((4, 60))), backend.asarray(np.zeros((3, 4, 60)))
    snapshots, image = batch.room_for(int(batch.kept[-1])), kernel.zeros(2, 3)
    change = kernel.volumes(backend.asarray(rng.standard_normal(shape)))
    batch.advance(batch.at_rest(), steps, signals, records[0], Scattering(snapshots))
    batch.advance(batch.at_rest(), steps, None, records[1], Scattering(snapshots, change=change))
    batch.advance(batch.at_rest(), steps[::-1], signals, records[2], Scattering(snapshots, image=image, lag_shift=3))
    return np.concatenate([backend.to_host(each).ravel() for each in (records, kernel.cells(image))])


def _scans(specimens: Specimens) -> np.ndarray:
    """The sums along hyperbolas, and the best paths through them."""
    backend, gathers = specimens.backend, specimens.gathers()
    change, squares = backend.asarray(np.linspace(-1.9, 7.1, 11)), backend.asarray(np.array([0.0, 2.3, 9.1]))
    sums = backend.kernels.scan_hyperbolas(gathers, abs(gathers[::-1]), 0.4, change, squares)
    stiffness = backend.asarray(np.linspace(0.02, 0.1, gathers.shape[1]))
    paths = backend.kernels.best_paths(sums[0] + gathers[0] * change[:, None, None], stiffness, abs(gathers[1, 1:]), 3)
    steady = backend.kernels.best_paths(sums[0], 0 * stiffness, abs(gathers[1, 1:]), 0, reach=2)
    rows = backend.kernels.read_rows(gathers + 1j * gathers[::-1], 3 + 3 * gathers[:, 1:])
    peaks = backend.kernels.find_peaks(gathers[0], backend.asarray(np.arange(gathers.shape[2]) % gathers.shape[1]), 2)
    found = sums, paths, steady, peaks, rows, backend.kernels.read_rows(gathers, 3 + 3 * gathers[:1])
    return np.concatenate([backend.to_host(each).ravel() for each in found])


def _aimed_rays(specimens: Specimens) -> np.ndarray:
    """The angles at which they have an offset, and a ray parameter."""
    down, z, x, dip, angle, up = specimens.under_relief().in_vti().ray_points(converted=True)
    z = 0.6 * specimens.grid.z.last + 0.4 * z  # below the ground
    rays = (
        op.Reflections.at_offsets(down, z, x, dip, 60 * angle, up),
        op.Reflections.of_plane_waves(down, z, x, dip, 3e-4 * angle),
    )
    return np.array([specimens.backend.to_host(each.angle) for each in rays])


def _shot_rays(specimens: Specimens) -> np.ndarray:
    """Each of what they give, in units of about one."""
    rays = specimens.under_relief().in_vti().in_3d().shot_reflections()
    found = rays.angle, 10 * rays.time, rays.cosine, 1e3 * rays.delay, *rays.source / 100, *rays.receiver / 100
    return np.array([specimens.backend.to_host(each) for each in found])


def _gradient_error(specimens: Specimens, normalised: bool) -> float:
    """Of an objective's gradient by slowness, through L, against a centred difference along that gradient."""
    backend, grid, imaging = specimens.backend, specimens.grid, op.ImagingCondition(stacked=True, lags=5)
    receiver, migration = specimens.wavefields(specimens.waves, 2), specimens.migration(imaging, specimens.smooth)
    domain = AngleDomain(backend, grid, 5, np.radians(np.arange(0, 41, 10)), np.ones((4, *grid.shape)), 100, 20)
    gathers = migration.forward(receiver)
    objective = ResidualFocusing(DeltaRho(domain, 1), gathers, 0 * gathers) if normalised else AngleSemblance(domain)
    gradient = backend.to_host(op.Tomography(migration, receiver).adjoint(objective(gathers)[1]()))
    step = gradient * (2e-3 * specimens.smooth.mean() / np.abs(gradient).max())
    migrations = (specimens.migration(imaging, specimens.smooth + change) for change in (-step, step))
    low, high = (objective(moved.forward(receiver))[0] for moved in migrations)
    return abs((high - low) / 2 / float((gradient * step).sum()) - 1)


def _sparse_products(backend: Backend) -> float:
    """As the operators take them: by a matrix and by its transpose, of real and of complex arrays."""
    rng = np.random.default_rng(2)
    matrix, errors = sparse.csr_array(rng.standard_normal((70, 45)) * (rng.random((70, 45)) < 0.2)), []
    for ours, theirs in ((backend.csr(matrix), matrix), (backend.csr(matrix).T, matrix.T)):
        for space in (op.Space((theirs.shape[1],)), op.Space((theirs.shape[1], 9), True)):
            values = noise(rng, space)
            errors.append(_relative(backend.to_host(backend.multiply(ours, backend.asarray(values))), theirs @ values))
    return max(errors)


def _own_products(specimens: Specimens) -> np.ndarray:
    """Those of kernels/products.cu."""
    backend, gathers = specimens.backend, specimens.gathers()
    matrix = sparse.csr_array(np.tril(np.cos(np.arange(5.0 * gathers.shape[1])).reshape(5, -1), 1))
    product, basis = backend.kernels.multiply_rows(backend.rows(matrix), gathers), gathers.reshape(len(gathers), -1)
    vector = basis[0] ** 2
    backend.kernels.orthogonalise(0.05 * basis, backend.asarray(np.array([2])), vector)
    return np.concatenate([backend.to_host(each).ravel() for each in (product, vector)])


def _replays(specimens: Specimens) -> np.ndarray:
    """On a GPU, graphs make the second of these resamplings, and every step of the conjugate gradients."""
    backend, gathers = replace(specimens.backend, graph_memory=2**28, graphs={}), specimens.gathers()
    found = [resampled(backend, each, 3 + each) for each in (gathers, gathers[::-1] ** 2)]
    windows = op.Windows(backend, specimens.grid, 3, (60, 150))
    found.append(damped_solution(30 * windows, windows.forward(30 * gathers), 6))
    return np.concatenate([backend.to_host(each).ravel() for each in found])


_VALUES = {
    "Acoustic steps in 3D": _acoustic_steps,
    "Own products": _own_products,
    "Replayed work": _replays,
    "Redatuming": _redatuming,
    "Aimed rays": _aimed_rays,
    "Aimed rays in 3D": _shot_rays,
    "Scans and picks": _scans,
}


def _is_gpu(backend: Backend) -> bool:
    return isinstance(backend.kernels, CompiledKernels) and backend.kernels.launcher.is_gpu


def _against_numpy(ours: Specimens, theirs: Specimens) -> Iterator[_Trial]:
    def of_operators(build: Callable[[Specimens], op.Operator]) -> float:
        return disagreement(build(ours), build(theirs))

    def of_route(build: Route) -> float:
        return disagreement(build(ours.backend), build(theirs.backend))

    def of_values(work: Callable[[Specimens], np.ndarray]) -> float:
        return _relative(work(ours), work(theirs))

    for name, build in OPERATORS.items():
        yield f"{name}: against NumPy", _RAYS if name.startswith("Beam") else _ROUNDING, partial(of_operators, build)
    routes = gpu_routes() if _is_gpu(ours.backend) else [("A long line", partial(long_gradient, _LONG_LINE))]
    for name, route in routes:
        yield f"{name}: against NumPy", _ROUNDING, partial(of_route, route)
    yield "Sparse products: against SciPy", _ROUNDING, partial(_sparse_products, ours.backend)
    for name, work in _VALUES.items():
        yield f"{name}: against NumPy", _ROUNDING, partial(of_values, work)


def _against_themselves(specimens: Specimens) -> Iterator[_Trial]:
    def adjointness(build: Callable[[Specimens], op.Operator]) -> float:
        return op.dot_test(build(specimens))

    for name, build in OPERATORS.items():
        yield f"{name}: dot test", _ROUNDING, partial(adjointness, build)
    yield "Residual focusing: gradient test", _SLOPE, partial(_gradient_error, specimens, True)
    yield "Differential semblance: gradient test", _SLOPE, partial(_gradient_error, specimens, False)


def _checks(backend: Backend, trials: Iterator[_Trial]) -> tuple[Check, ...]:
    checks = []
    with backend.own_stream():
        for name, limit, trial in trials:
            try:
                checks.append(Check(name, trial(), limit))
            except Exception as error:  # a device can fail in any way, and the other checks then say where else
                checks.append(Check(name, np.nan, limit, f"{type(error).__name__}: {error}"))
    return tuple(checks)


def comparisons(backend: Backend) -> tuple[Check, ...]:
    """Of every kernel with NumPy in double precision."""
    return _checks(backend, _against_numpy(Specimens(backend), Specimens(reference_backend())))


def selftest(backend: str | Backend = "auto") -> tuple[Check, ...]:
    """Runs every kernel and every operator, against NumPy in double precision.

    Args:
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
    """
    device = get_backend(backend, verify=False)
    return comparisons(device) + _checks(device, _against_themselves(Specimens(device)))
