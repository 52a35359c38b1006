"""Dot tests of every linear operator, Taylor tests of L, and composition."""

import numpy as np
import pytest
from conftest import backend_or_skip, taylor_rates

from gpumva import Axis, Grid, InputError
from gpumva import operators as op
from gpumva.inversion.parameterisation import smooth_fields
from gpumva.operators.base import diagonal, summed
from gpumva.operators.separable import Separable, gaussian_windows

GRID = Grid(Axis(22, 15.0), Axis(45, 20.0, 300.0))
FREQUENCIES = np.array([7.0, 12.0, 19.0])
SHOT_X = np.array([350.0, 611.3, 790.0, 1100.0])
SHOT = np.repeat(np.arange(4), 9)
RECEIVER_X = np.random.default_rng(0).uniform(300, 1180, len(SHOT))
TIME = Axis(60, 0.008, -0.04)
ANGLES = np.radians([0, 12, 25, 41])
SLOWNESS = 1 / (1800 + 1.5 * GRID.z.values[:, None] + 400 * np.sin(GRID.x.values / 150))
CODES = {
    "shot": op.shot_codes(FREQUENCIES, 4),
    "plane-wave": op.plane_wave_codes(FREQUENCIES, np.linspace(-3e-4, 3e-4, 5), SHOT_X),
}
IMAGING = {"each": op.Imaging(), "stack": op.Imaging(stacked=True), "lags": op.Imaging(stacked=True, lags=3)}


def noise(*shape):
    return np.random.default_rng(5).standard_normal(shape)


def parts(backend, codes="plane-wave", imaging="lags", slowness=SLOWNESS):
    propagator = op.Propagator(backend, GRID, FREQUENCIES)
    encoding = op.Encoding(propagator, CODES[codes], RECEIVER_X, SHOT) @ op.Spectrum(backend, 36, TIME, FREQUENCIES)
    source = op.source_wavefield(propagator, CODES[codes], SHOT_X)
    return op.Migration(propagator, slowness, source, IMAGING[imaging]), encoding


def born(backend, codes, imaging):
    migration, encoding = parts(backend, codes, imaging)
    return (migration @ encoding).H


def tomography(backend, codes, imaging):
    migration, encoding = parts(backend, codes, imaging)
    return op.Tomography(migration, encoding.forward(noise(36, 60)))


OPERATORS = {
    "spectrum": lambda b: op.Spectrum(b, 5, TIME, FREQUENCIES),
    "extrapolation": lambda b: op.Extrapolation(op.Propagator(b, GRID, FREQUENCIES), SLOWNESS, 3),
    "split-step": lambda b: op.Extrapolation(op.Propagator(b, GRID, FREQUENCIES, single_reference=True), SLOWNESS),
    "angles": lambda b: op.AngleTransform(b, GRID, 4, ANGLES - 0.2),
    "reciprocal angles": lambda b: op.AngleTransform(b, GRID, 4, ANGLES, reciprocal=True),
    "residual migration": lambda b: op.ResidualMigration(b, GRID, ANGLES, 0.04, 200),
    "residual moveout": lambda b: op.ResidualMigration(b, GRID, ANGLES, -0.04, 200, "moveout"),
    "M": lambda b: op.ImagePerturbation(b, GRID, ANGLES, noise(4, *GRID.shape)),
    "windows": lambda b: Separable(b, (3, *GRID.shape), (noise(2, 3), None, gaussian_windows(GRID.x, 50, 70))),
    "multiscale": lambda b: summed(smooth_fields(b, (GRID.z, GRID.x), [(200, 400), (50, 90)])),
    "diagonal": lambda b: diagonal(b, noise(4, 5)),
}
for shift in ("migration", "moveout"):
    OPERATORS[f"K {shift}"] = lambda b, s=shift: op.DifferentialMigration(b, GRID, ANGLES, noise(*GRID.shape), s)
for codes in CODES:
    OPERATORS[f"encoding {codes}"] = lambda b, c=codes: parts(b, c)[1]
    for imaging in IMAGING:
        OPERATORS[f"born {codes} {imaging}"] = lambda b, c=codes, i=imaging: born(b, c, i)
        OPERATORS[f"L {codes} {imaging}"] = lambda b, c=codes, i=imaging: tomography(b, c, i)


@pytest.mark.parametrize("name", OPERATORS)
def test_dot_test_in_float32(backend, name):
    assert op.dot_test(OPERATORS[name](backend)) < 1e-4


@pytest.mark.parametrize("name", OPERATORS)
def test_dot_test_in_float64(double, name):
    assert op.dot_test(OPERATORS[name](double)) < 1e-10


def test_dot_test_catches_a_wrong_adjoint(double):
    class Shift(op.Operator):
        def _forward(self, x):
            return np.roll(x, 1)

        _adjoint = _forward

    assert op.dot_test(Shift(double, op.Space((50,)), op.Space((50,)))) > 1e-2


@pytest.mark.parametrize("imaging", IMAGING)
@pytest.mark.parametrize(("name", "first"), [("numpy", 1e-4), ("cpu", 2e-2), ("cuda", 2e-2)])
def test_tomography_is_the_derivative_of_migration(name, first, imaging):
    backend = backend_or_skip(name, double=name == "numpy")
    migration, encoding = parts(backend, imaging=imaging)
    receiver, change = encoding.forward(noise(36, 60)), SLOWNESS * (0.5 + 0.2 * noise(*GRID.shape))
    base, linear = migration.forward(receiver), op.Tomography(migration, receiver).forward(change)

    def remainder(h):
        moved = parts(backend, imaging=imaging, slowness=SLOWNESS + h * change)[0].forward(receiver)
        return np.linalg.norm(backend.to_host(moved - base - h * linear))

    assert taylor_rates(remainder, first) == pytest.approx(2, abs=0.1)


def test_shapes_are_checked(double):
    migration, encoding = parts(double)
    with pytest.raises(ValueError, match="cannot compose"):
        encoding @ migration
    with pytest.raises(ValueError, match="shape"):
        migration.forward(np.zeros((2, 2)))
    with pytest.raises(ValueError, match="complex"):
        migration.adjoint(np.zeros(migration.range.shape, complex))


def test_impossible_operators_are_refused(double):
    propagator = op.Propagator(double, GRID, FREQUENCIES, single_reference=True)
    source = op.source_wavefield(propagator, CODES["shot"], SHOT_X)
    with pytest.raises(InputError, match="blind to moveout"):
        op.Tomography(op.Migration(propagator, SLOWNESS, source), source)
    with pytest.raises(InputError, match="positive"):
        op.Migration(propagator, -SLOWNESS, source)
    with pytest.raises(InputError, match="off the grid"):
        op.source_wavefield(propagator, CODES["shot"], SHOT_X - 200)
    with pytest.raises(InputError, match="lags"):
        op.Migration(propagator, SLOWNESS, source, op.Imaging(stacked=True, lags=500))
