"""The error bars, in models whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import flat_layers, spread

import gpumva
from gpumva import Axis, Profile

GEOMETRY = spread(np.arange(0, 1501, 50), np.arange(-1000, 1001, 40))
SURVEY = flat_layers(*GEOMETRY, [250, 400, 550, 700], [2000] * 4, Axis(160, 0.008), 13)


def maps(backend, velocity, survey=SURVEY):
    """The uncertainty and the constraint in the middle of the line: among the reflectors, and far under them."""
    result = gpumva.migrate(survey, Profile((0,), (velocity,), 1300), band=(5, 28), backend=backend)
    at = result.grid.z.nearest(np.array([400, 1250])), result.grid.x.count // 2
    assert result.datasets["uncertainty"].values.shape == result.velocity.shape
    return [result.datasets[name].values[at] for name in ("uncertainty", "constraint")]


def test_the_true_model_is_certain_only_above_its_last_reflector(fast):
    (lit, dark), constraint = maps(fast, 2000)
    assert lit < 0.02 and dark > 0.05
    assert constraint[0] > 0.5 and constraint[1] < 0.05


@pytest.mark.parametrize("error", [-0.06, 0.06])
def test_the_moveout_that_is_left_shows_the_error(fast, error):
    assert maps(fast, 2000 * (1 + error))[0][0] == pytest.approx(abs(error), rel=0.5)


def test_noise_tells_nothing(fast):
    noise = replace(SURVEY, samples=np.random.default_rng(0).standard_normal(SURVEY.samples.shape))
    assert maps(fast, 2000, noise)[0][0] > 0.04
