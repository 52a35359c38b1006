"""The pickers' shared parts, against exhaustive search and closed forms."""

from itertools import product

import numpy as np
import pytest

from gpumva.core.picking import best_path, parabolic_peak


def test_the_peak_of_a_parabola_is_exact():
    assert parabolic_peak(*(5 - (np.array([[-1.0], [0], [1]]) - 0.3) ** 2)) == pytest.approx(0.3)


def test_the_best_path_is_the_best_of_all():
    rng = np.random.default_rng(0)
    scores, costs = rng.random((5, 4, 2)), rng.random((5, 4, 4, 2))
    found = best_path(scores, np.arange(4)[:, None], lambda step: costs[step])
    for batch in range(2):

        def total(path, batch=batch):
            moves = sum(costs[step, path[step - 1], path[step], batch] for step in range(1, 5))
            return scores[np.arange(5), path, batch].sum() - moves

        assert tuple(found[:, batch]) == max(product(range(4), repeat=5), key=total)
