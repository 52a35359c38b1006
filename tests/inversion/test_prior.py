"""The prior that follows the beds, and the posterior against its closed form."""

import numpy as np
import pytest

from gpumva import Axis, Grid
from gpumva import operators as op
from gpumva.analysis.structure import horizon_depth
from gpumva.inversion.tomography.misfit import Picks, drift
from gpumva.inversion.tomography.posterior import Evidence, Posterior
from gpumva.inversion.tomography.prior import LEVELS, Prior
from gpumva.operators.base import Pair, diagonal

GRID = Grid(Axis(60, 25.0), Axis(50, 50.0))


def root(backend, dip, waves=1):
    horizons = horizon_depth(backend, GRID, backend.asarray(np.full(GRID.shape, dip)))
    gains = np.random.default_rng(0).uniform(0.9, 1.1, (waves, len(LEVELS), 1, 1)) * np.ones(GRID.shape)
    return Prior(backend, GRID, (60, 100), horizons, 1000).root(backend.asarray(gains))


@pytest.mark.parametrize("dip", [-0.3, 0.0, 0.45])
def test_an_update_spreads_along_the_beds(double, dip):
    spike, operator = np.zeros((1, *GRID.shape)), root(double, dip)
    spike[0, 30, 25] = 1
    spread = operator.forward(operator.adjoint(spike))[0]
    sharpest = -np.diff(spread[:, [17, 33]], 2, axis=0)
    assert GRID.z.values[1 + sharpest.argmax(axis=0)] == pytest.approx(
        750 + np.tan(dip) * np.array([-400, 400]), abs=40
    )


def test_dot_tests(backend):
    angle = backend.asarray(np.random.default_rng(0).uniform(0, 0.8, (5, 9, 12)))
    assert (
        max(map(op.dot_test, (root(backend, 0.2), root(backend, -0.1, 2), drift(backend, angle, 1 + angle, 2)))) < 1e-4
    )


def test_delta_moves_the_velocity_and_epsilon_with_it(backend):
    """So that moveout stays as it is."""
    horizons = horizon_depth(backend, GRID, backend.asarray(np.full(GRID.shape, 0.2)))
    prior = Prior(backend, GRID, (60, 100), horizons, 1000, [(0.0, (200, 900)), (0.05, (200, 9000))])
    operator = prior.root(backend.asarray(np.ones((1, len(LEVELS), *GRID.shape))))
    weights = np.zeros(operator.domain.shape)
    weights[-5:] = 1
    slowness, epsilon, delta = backend.to_host(operator.forward(backend.asarray(weights)))
    assert delta.any() and np.array_equal(slowness, delta) and np.array_equal(epsilon, delta)
    assert op.dot_test(operator) < 1e-4


@pytest.fixture
def linear(double):
    """Picks that depend on twelve unknowns through a matrix, with random errors."""
    rng, shape = np.random.default_rng(0), (6, 5, 4)
    matrix, truth = 3 * rng.standard_normal((np.prod(shape), 12)), rng.standard_normal(12)

    def sensitivity(matrix):
        spaces = op.Space((12,)), op.Space(shape)
        return Pair(double, spaces, lambda x: (matrix @ x).reshape(shape), lambda y: matrix.T @ y.ravel(), "matrix")

    picks = Picks(rng.standard_normal(shape) - (matrix @ truth).reshape(shape), np.ones(shape), np.full(shape, 0.01))
    evidence = Evidence(picks, sensitivity(matrix), diagonal(double, np.zeros(shape)))
    posterior = Posterior([evidence], diagonal(double, np.ones(12)), np.zeros(12), 100)
    weighed = np.stack([posterior.weighed([column.reshape(shape)]) for column in matrix.T], axis=1)
    return posterior, truth, weighed, sensitivity(1.25 * matrix)


def test_the_posterior_has_the_mean_and_the_variance_of_its_closed_form(linear):
    posterior, truth, weighed, _ = linear
    covariance = np.linalg.inv(weighed.T @ weighed + np.eye(12))
    assert (np.abs(posterior.mean - truth) < 3 * np.diag(covariance) ** 0.5).all()
    errors = [np.subtract(*posterior.trial(seed)) for seed in range(100)]
    assert np.mean(np.square(errors)) == pytest.approx(np.diag(covariance).mean(), rel=0.15)


def test_a_costly_sensitivity_decides_the_mean_and_not_its_preconditioner(linear):
    posterior, _, weighed, stronger = linear
    target = -posterior.weighed(posterior.misfits)
    exact = np.linalg.solve(1.25**2 * weighed.T @ weighed + np.eye(12), 1.25 * weighed.T @ target)
    assert posterior.mean_by(stronger, 0.25, 3) == pytest.approx(exact, abs=0.005)
