"""Moveout under known layers."""

import numpy as np
import pytest

from gpumva import Axis, Grid, get_backend
from gpumva.analysis.flood import Flood

GRID, POINTS = Grid(Axis(61, 25.0), Axis(61, 100.0)), Axis(2, 500.0, 2800.0)


def flood(bases, down, up=None):
    legs = np.array([down, up or down], float)[..., None] * np.ones(2)
    return Flood(get_backend("cpu"), GRID, POINTS, np.array(bases, float)[:, None] * np.ones(2), legs, bool(up))


def test_the_residual_moveout_of_ps_is_that_of_ray_tracing():
    """With vs 5 % slow, r is -0.0436 and not the -0.0666 of the paper's eqs. 19 and 20."""
    slow, (depth, r, offset) = flood([], [2400], [0.95 * 1200]), np.outer([800, -0.0436, 100], np.ones(2))
    assert slow.flattening_velocity(depth, r, offset) == pytest.approx(1200, rel=1e-3)
    assert slow.matching_velocity(slow.with_velocity(1200).depth_in(slow, depth), depth) == pytest.approx(1200)


def test_times_through_two_layers_obey_snells_law():
    thickness, velocity, p = np.array([400, 500]), np.array([1800, 2700]), 2.2e-4
    cosine = np.sqrt(1 - (p * velocity) ** 2)
    offset, time = 2 * (thickness * p * velocity / cosine).sum(), 2 * (thickness / velocity / cosine).sum()
    assert flood([400], list(velocity)).time(np.full(2, 900.0), offset) == pytest.approx(time, rel=1e-3)
