"""Operators as SciPy, PyLops and NumPy users combine them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import lsqr

from gpumva import Axis
from gpumva.diagnostics.specimens import OPERATORS, Specimens
from gpumva.operators import dot_test
from gpumva.operators.base import diagonal
from gpumva.operators.separable import Separable, derivative, gaussian_windows


def test_long_banded_matrices_act_as_dense_ones(backend):
    axis, values = Axis(900, 10.0), np.random.default_rng(0).standard_normal((900, 900))
    for matrix in (gaussian_windows(axis, 70), gaussian_windows(axis, 70, 70), derivative(axis)):
        operator = Separable(backend, values.shape, (matrix, matrix))
        assert np.allclose(backend.to_host(operator.forward(values)), matrix @ values @ matrix.T, atol=1e-5)
        assert dot_test(operator) < 1e-4


def test_pylops_and_scipy_take_the_operators(fast):
    import pylops

    specimens = Specimens(fast, shape=(9, 40), waves=3)
    for name, build in OPERATORS.items():
        np.random.seed(1)  # noqa: NPY002, since PyLops draws from it
        assert pylops.utils.dottest(pylops.aslinearoperator(build(specimens).to_scipy()), rtol=2e-3), name
    born = OPERATORS["Migration by lag"](specimens).H.to_scipy()
    data = born @ np.random.default_rng(0).standard_normal(born.shape[1])
    theirs = pylops.optimization.basic.lsqr(pylops.aslinearoperator(born), data, np.zeros(born.shape[1]), niter=40)
    for image in (theirs[0], lsqr(born, data, iter_lim=40)[0]):
        assert np.linalg.norm(born @ image - data) < 0.05 * np.linalg.norm(data)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    st.sampled_from(sorted(OPERATORS)),
    st.integers(0, 2**31),
    st.integers(3, 12),
    st.integers(3, 130),
    st.integers(1, 35),
)
def test_adjointness_at_any_size(fast, name, seed, rows, columns, waves):
    assert dot_test(OPERATORS[name](Specimens(fast, seed, (rows, columns), waves)), seed) < 1e-4


def test_sums_and_multiples_act_as_their_matrices(backend):
    rng = np.random.default_rng(0)
    a, b, x = rng.standard_normal((3, 5)), rng.standard_normal((3, 5)), rng.standard_normal(5)
    A, B = (Separable(backend, (5,), (matrix,)) for matrix in (a, b))
    for operator, matrix in (
        (2 * A, 2 * a),
        (np.float64(2) * A - B / 4, 2 * a - b / 4),
        (-(A + B) * 3, -3 * (a + b)),
        (A.H @ A + 0.5 * B.H @ B, a.T @ a + 0.5 * b.T @ b),
    ):
        assert backend.to_host(operator @ x) == pytest.approx(matrix @ x, abs=1e-4)
        assert dot_test(operator) < 1e-4
    assert repr(2 * A.H) == f"<(2 * Separable.H): real (3,) -> real (5,), on {backend.name}>"
    with pytest.raises(ValueError, match="spaces or devices differ"):
        A + A.H
    with pytest.raises(TypeError, match="with @"):
        A * x


def test_a_large_diagonal_keeps_its_weights(double):
    """NumPy reuses the memory of a large operand that nothing else seems to hold."""
    operator, x = diagonal(double, np.full(100_000, 2.0)), np.full(100_000, 3.0)
    assert [operator.forward(x).max() for _ in range(3)] == [6, 6, 6]
