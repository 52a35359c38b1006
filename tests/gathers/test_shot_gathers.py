"""The gathers of 3D surveys, by offset and azimuth."""

import numpy as np
import pytest
from analytic import lattice, patch, plane_in_3d, ricker, small_volume

from gpumva import Axis, Profile
from gpumva.analysis.moveout import Moveout
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import ray_media
from gpumva.gathers.shot_gathers import ShotGathers
from gpumva.gathers.wavefields import Migrated
from gpumva.methods import METHODS
from gpumva.operators import dot_test
from gpumva.workflow.runs import make_problem

START, KEYS = Profile((0,), (2000,), 760), {"band": (4, 16), "mute_velocity": 0}
TURN = np.exp(1j * np.radians(17))


@pytest.mark.parametrize(
    ("shots", "spread", "azimuths"),
    [
        (lattice([0, 450], [0, 450]), lattice(*[np.arange(-1680, 1681, 80)] * 2), np.arange(0, 360, 60)),
        (
            TURN * lattice(np.arange(4) * 220, np.arange(8) * 130),
            TURN * lattice(np.arange(1, 22) * 80, [-40, 40]),
            [17, 197],
        ),
    ],
)
def test_a_wrong_velocity_gives_over_half_of_the_moveout_of_rays(fast, shots, spread, azimuths):
    """Not all of it: an image point sees a whole Fresnel zone of offsets, in which the nearer are stronger."""
    sources, offsets = patch(shots, spread[abs(spread) <= 1700])
    survey = plane_in_3d(sources, sources + offsets, 2000, (0j, 620), 0, 0, Axis(76, 0.016), 9)
    problem = make_problem(fast, survey, Profile((0,), (2000,), 850), method="sog", **KEYS)
    true = Medium.of(problem.grid, fast.asarray(problem.plan.slowness(problem.grid)))
    gathers = METHODS["sog"].gathers(problem, 1, true)
    grid = gathers.windows.grid
    assert np.degrees(gathers.bins.azimuths) == pytest.approx(azimuths, abs=0.1)

    def error(medium, migrated, longest):
        moveout = Moveout(gathers, ray_media(fast, problem.plan, medium), migrated)
        weights = moveout.rmo.confidence * (abs(moveout.rays.z - 635) < 70) * (moveout.rays.offset < longest)
        unit = (moveout.rays.offset / 2) ** 2 / 650  # the moveout of a unit error
        unit = unit - (weights * unit).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
        return (weights * unit * moveout.rmo.shift).sum() / (weights * unit**2).sum()

    shares, away = gathers.bins.shares(grid, problem.survey.shot_positions)
    ideal = shares @ ricker((grid.z.values - 635 - 0.05 * abs(away)[:, None] ** 2 / 650) / 1000, 9)
    ideal = np.moveaxis(ideal.reshape(-1, *grid.shape[1:], grid.z.count), 3, 1)
    level = fast.asarray(np.zeros(gathers.grid.shape))  # a near stack that shows no dip
    assert error(true, Migrated(fast.asarray(ideal), near=level), 1700) == pytest.approx(0.05, rel=0.3)
    right, wrong = (error(medium, gathers.migrate(medium), 1050) for medium in (true, true.mapped(lambda s: s / 1.05)))
    assert abs(right) < 0.01 and 0.5 < (wrong - right) / 0.05 < 1


def test_the_panels_add_up_to_the_image_and_have_their_derivative(fast):
    problem = make_problem(
        fast, small_volume(lattice([0, 100], [0, 130])), START, **KEYS | {"band": (4, 10), "spacing": (50, 70)}
    )
    grid, slowness = problem.grid, problem.plan.slowness(problem.grid) * 1.02
    migration = ShotGathers(fast, problem.plan, problem.survey, grid)
    gathers, tomography, whole, near = migration.migrate(medium := Medium.of(grid, slowness))
    columns = tuple(map(Axis.nearest, grid.lateral, (axis.values for axis in migration.positions.lateral)))
    assert migration.positions.x.step == 2 * grid.x.step
    for stack, count in zip((near, whole), (migration.bins.near, len(migration.bins.offsets)), strict=True):
        assert gathers[: 6 * count].sum(axis=0) == pytest.approx(
            stack[:, *np.ix_(*columns)], abs=1e-5 * float(stack.max())
        )
    under = slice(None), grid.y.nearest(np.array(60)), grid.x.nearest(np.array(50))
    stack, image = whole[under], migration.driver.stack(medium)[under]
    assert stack / stack.max() == pytest.approx(image / image.max(), abs=1e-4)
    change = 0.004 * slowness * np.sin(np.indices(grid.shape).sum(axis=0) / 5)
    slope = tomography @ change[None]
    left = [
        np.linalg.norm(migration.migrate(Medium.of(grid, slowness + h * change)).gathers - gathers - h * slope)
        for h in (1, 0.5)
    ]
    assert left[0] / left[1] == pytest.approx(4, rel=0.1) and dot_test(tomography) < 1e-4


def test_the_objective_of_awemva_has_its_gradient(fast):
    problem, method = make_problem(fast, small_volume(), Profile((0,), (2080,), 760), **KEYS), METHODS["awemva"]
    stage = method.stage_maker(problem)(1, fast.xp.zeros(0, fast.real))
    value, gradient = (function := method.solver(stage).function)(stage.anchor)
    step = (slope := gradient()) * (0.004 / stage.change(slope))
    left = [abs(function(stage.anchor + h * step)[0] - value - h * fast.dot(slope, step)) for h in (1, 0.5)]
    assert left[0] / left[1] == pytest.approx(4, rel=0.25) and left[0] < 0.2 * fast.dot(slope, step)
    assert dot_test(stage.domain.to_angles) < 1e-4
