"""The line search, L-BFGS, conjugate gradients, and the map from their vector to slowness."""

from itertools import islice

import numpy as np
import pytest
from conftest import taylor_rates
from scipy.optimize import rosen, rosen_der

from gpumva import InputError, get_backend
from gpumva.inversion.parameterisation import bounded_slowness
from gpumva.operators.base import diagonal
from gpumva.operators.separable import Separable
from gpumva.optimize import lbfgs, line_search
from gpumva.optimize.conjugate_gradients import damped_solution, least_squares, preconditioned_solution
from gpumva.optimize.search import SearchState, halve_until_below


def rosenbrock(x):
    return float(rosen(x)), lambda: rosen_der(x)


@pytest.mark.parametrize("first", [1e-3, 0.3, 2.9, 40.0])
def test_steps_meet_the_strong_wolfe_conditions(first):
    def value(t):
        return np.cosh(t - 1.5) + 0.1 * np.sin(3 * t)

    def slope(t):
        return np.sinh(t - 1.5) + 0.3 * np.cos(3 * t)

    step = line_search.strong_wolfe(lambda t: (value(t), lambda: slope(t)), value(0), slope(0), first, 100)
    assert value(step) <= value(0) + line_search.SUFFICIENT_DECREASE * step * slope(0)
    assert abs(slope(step)) <= line_search.CURVATURE * abs(slope(0))


def test_the_search_backs_away_from_nan():
    def probe(t):
        return ((t - 1) ** 2 if t < 2 else np.nan), lambda: 2 * (t - 1)

    assert 0 < line_search.strong_wolfe(probe, 1, -2, 10, 100) < 2


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("part", ["objective", "gradient"])
@pytest.mark.parametrize("at_start", [True, False])
def test_lbfgs_never_takes_what_is_not_finite_for_a_minimum(double, bad, part, at_start):
    def function(x):
        broken = part if at_start or (x != 1).any() else ""
        return bad if broken == "objective" else float(x @ x), lambda: np.full(3, bad) if broken == "gradient" else x

    with pytest.raises(InputError, match=f"^the {part} .*not finite"):
        lbfgs.iterate(double, function, lbfgs.start(function, np.ones(3)), lambda _: 1.0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_halving_backs_away_from_what_is_not_finite_or_says_that_it_cannot(bad):
    def evaluate(x):
        return SearchState(x, 1 - x if x < 0.3 else bad)

    assert halve_until_below(1, evaluate, 0, 1, trials=3).point == 0.25
    for limit, trials in ((1, 2), (bad, 3)):
        with pytest.raises(InputError, match="not finite"):
            halve_until_below(limit, evaluate, 0, 1, trials)


def test_conjugate_gradients_refuse_a_target_that_is_not_finite(double):
    with pytest.raises(InputError, match="not finite"):
        next(least_squares(diagonal(double, np.ones(3)), np.full(3, np.nan), np.ones(3), np.zeros(3)))


def test_lbfgs_solves_rosenbrock_with_bounded_steps(double):
    state = lbfgs.start(rosenbrock, np.array([-1.2, 1, -1.2, 1]))
    for _ in range(150):
        new = lbfgs.iterate(double, rosenbrock, state, lambda direction: 0.1 / np.abs(direction).max())
        if new is None or new.value < 1e-16:
            break
        assert new.value < state.value
        assert np.abs(new.point - state.point).max() <= 0.1 + 1e-12
        state = new
    assert state.point == pytest.approx(1, abs=1e-5)
    assert len(state.steps) == lbfgs.MEMORY


def test_lbfgs_gives_up_on_a_wrong_gradient(double):
    def uphill(x):
        return float(x @ x), lambda: -x

    assert lbfgs.iterate(double, uphill, lbfgs.start(uphill, np.ones(3)), lambda _: 1.0) is None


def test_conjugate_gradients_solve_the_damped_normal_equations(double):
    rng = np.random.default_rng(0)
    matrix, target, prior = rng.standard_normal((9, 4)), rng.standard_normal(9), rng.standard_normal(4)
    exact = np.linalg.solve(matrix.T @ matrix + 0.7 * np.eye(4), matrix.T @ target + 0.7 * prior)
    *_, fourth = islice(least_squares(Separable(double, (4,), [matrix]), target, 0.7, prior), 4)
    assert fourth == pytest.approx(exact)


def stiff_system(rng, largest, count):
    """Its singular values fall evenly from `largest` to 1 over the first `count`, and soon after that to 0."""
    left, right = (np.linalg.qr(rng.standard_normal((rows, 400)))[0] for rows in (600, 400))
    index = np.arange(400)
    matrix = (left * largest ** (1 - index / count) * (index < 1.2 * count)) @ right.T
    target = matrix @ rng.standard_normal(400) + rng.standard_normal(600)
    exact = np.linalg.solve(matrix.T @ matrix + np.eye(400), matrix.T @ target)

    def excess(x):
        return np.sum((matrix @ (x - exact)) ** 2) + np.sum((x - exact) ** 2)

    return matrix, target, excess


@pytest.mark.parametrize(("largest", "count"), [(300, 60), (1e4, 80), (3e4, 110), (100, 3)])
def test_the_damped_solution_stays_at_the_least_in_single_precision(largest, count):
    matrix, target, excess = stiff_system(np.random.default_rng(0), largest, count)
    single = get_backend("numpy")
    found = damped_solution(Separable(single, (400,), [matrix]), single.asarray(target), 120)
    assert excess(found) < 1e-4 * excess(np.zeros(400))


def test_an_approximate_operator_only_speeds_the_solution_for_the_costly_one(double):
    rng = np.random.default_rng(0)
    matrix, target, excess = stiff_system(rng, 10, 30)
    costly, cheap = (Separable(double, (400,), [each]) for each in (matrix, matrix * rng.uniform(0.8, 1.2, (600, 1))))
    found = preconditioned_solution(costly, target, np.zeros(400), cheap, 0.1, 6)
    assert excess(found) < 0.01 * excess(damped_solution(cheap, target, 100))


def test_slowness_keeps_to_its_bounds_and_mask():
    initial, mask = 1 / np.array([1500.0, 2000, 2000, 3000]), np.array([1, 1, 0, 1])
    for update in (-50, -0.2, 0.2, 50):
        slowness, _ = bounded_slowness(np, initial, np.full(4, update), mask, (1500, 3000))
        assert ((1 / slowness > 1499.999) & (1 / slowness < 3000.001)).all()
        assert slowness[2] == initial[2] and slowness[1] != initial[1]


def test_the_derivative_of_bounded_slowness():
    initial, update, mask = np.full(4, 1 / 2000), np.array([-0.5, -0.1, 0.1, 0.3]), np.array([1, 0.5, 1, 1])
    slowness, rate = bounded_slowness(np, initial, update, mask, (1500, 3000))

    def remainder(h):
        return np.linalg.norm(bounded_slowness(np, initial, update + h, mask, (1500, 3000))[0] - slowness - h * rate)

    assert taylor_rates(remainder, 1e-3) == pytest.approx(2, abs=0.05)
