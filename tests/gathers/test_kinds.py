"""What each kind of gathers says of itself, and the medium that they are migrated in."""

from dataclasses import replace

import numpy as np
from analytic import small_survey, small_volume

from gpumva import Profile
from gpumva.core.medium import Medium
from gpumva.gathers.angle_gathers import AngleGathers
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.shot_gathers import ShotGathers
from gpumva.gathers.time_gathers import TimeGathers
from gpumva.operators import dot_test
from gpumva.workflow.runs import make_problem

START = Profile((0,), (2000,), 760)


def test_a_line_gets_angle_gathers_and_an_area_those_of_shots():
    assert (gathers_of(small_survey()), gathers_of(small_volume())) == (AngleGathers, ShotGathers)


def test_time_gathers_know_the_size_of_a_copy(fast):
    problem = make_problem(fast, small_survey(), START, method="sog", band=(4, 12))
    plan = problem.plan
    in_time = TimeGathers(fast, plan, problem.survey)
    velocity = np.full(in_time.grid.shape, 2000.0)
    assert in_time.copy_bytes(plan, in_time.grid) == in_time.migrate(velocity, in_time.grid).nbytes


def test_the_fields_of_a_medium_go_by_name_on_any_grid(fast):
    start = make_problem(fast, small_survey(), START, band=(4, 12))
    model, ones = start.plan.model, np.ones(start.plan.model.grid.shape)
    vti = start.plan.in_anisotropy_of(replace(model, fields={"epsilon": 0.1 * ones, "delta": 0.05 * ones}))
    gathers, finer = AngleGathers(fast, vti, start.survey, start.grid), vti.grid(1.5)
    slowness, epsilon, delta = (np.full(finer.shape, value) for value in (1 / 2000, 0.2, 0.05))
    both = gathers.migrate(Medium.of(finer, slowness, delta=delta, epsilon=epsilon))
    one, neither = (gathers.migrate(Medium.of(finer, slowness, **own)).gathers for own in ({"epsilon": epsilon}, {}))
    assert abs(both.gathers - one).max() < 1e-4 * abs(one).max()
    assert abs(neither - one).max() > 0.02 * abs(one).max()
    assert both.tomography.domain.shape == (3, *finer.shape) and dot_test(both.tomography) < 1e-4
