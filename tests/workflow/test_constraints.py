"""Regions that a user gives, and those that a method finds."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import small_survey
from land import land_line

import gpumva
from gpumva import Axis, Grid, InputError, Model, Region
from gpumva.core.constraints import constrained, free_share

GRID = Grid(Axis(41, 10.0), Axis(2, 100.0))


def slab(top, base, velocity=None, grid=GRID):
    held = np.broadcast_to(grid.along_z((grid.z.values >= top) & (grid.z.values <= base)), grid.shape)
    return Region("the slab", grid, held, velocity)


def between(result, top, base):
    return result.velocity[(result.grid.z.values >= top) & (result.grid.z.values <= base)]


def test_the_later_constraint_gives_the_velocity_and_all_hold():
    model, regions = Model(np.full(GRID.shape, 2000), GRID), [slab(0, 100, 1500), slab(50, 200, 3000), slab(300, 350)]
    assert constrained(model, regions).velocity[[0, 7, 15, 25, 32], 0] == pytest.approx([1500, 3000, 3000, 2000, 2000])
    assert free_share(GRID, regions)[[0, 7, 15, 25, 32], 0] == pytest.approx([0, 0, 0, 1, 0])


def test_a_region_keeps_its_traveltime_on_coarser_cells_whatever_lies_in_its_free_cells():
    region = slab(100, 190)
    region = replace(region, velocity=np.where(region.held, 4000, np.nan))
    coarse = Grid(Axis(13, 33.0), Axis(2, 50.0), y=Axis(2, 50.0))
    velocity = region.over(Model(np.full(coarse.shape, 2000), coarse)).velocity
    assert 33 * (1 / 2000 - 1 / velocity).sum(axis=0) == pytest.approx(np.full((2, 2), 100 / 2000 - 100 / 4000))


@pytest.mark.parametrize("method", ["auto", "awemva"])
def test_a_region_is_held_while_the_rest_is_found(fast, method):
    start = None if method == "auto" else 2150
    result = gpumva.invert(small_survey(), start, method=method, constraints=[slab(0, 150, 2000)], backend=fast)
    assert between(result, 0, 110) == pytest.approx(2000, abs=0.01)
    assert np.median(between(result, 200, 600)) == pytest.approx(2000, rel=0.015)
    assert result.config["model"]["constraints"] == "the slab"


def test_the_depths_of_a_region_count_from_the_datum(fast):
    survey, grid = land_line(), Grid(Axis(61, 10.0), Axis(2, 100.0))
    keys = {"datum": float(survey.receiver_elevation.min()) - 30, "method": "sog", "iterations": 1}
    result = gpumva.invert(survey, 2100, constraints=[slab(300, 400, 2300, grid)], backend=fast, **keys)
    held = result.grid.z.values[np.abs(result.velocity - 2300).max(axis=1) < 0.01]
    assert result.grid.z.first < -30 and held.mean() == pytest.approx(350, abs=result.grid.z.step)


class Flood(gpumva.Method):
    name = "flood"

    def iterate(self, problem, saved):
        step = gpumva.Iteration(0, 1.0, 0.5, 0.1, 1)
        found = (slab(0, 150, 2000),)
        yield gpumva.Progress(np.zeros(problem.grid.shape), history=(step,), finished=True, constraints=found)


@pytest.mark.parametrize("stop", [1, 2])
def test_what_a_method_finds_holds_for_the_next_and_outlives_a_resume(fast, tmp_path, stop):
    gpumva.register_method(Flood())
    keys = {"method": ["flood", "sog"], "backend": fast}
    whole = gpumva.invert(small_survey(), 2150, iterations=3, **keys)
    assert between(whole, 0, 110) == pytest.approx(2000, abs=0.01) and np.median(between(whole, 200, 600)) < 2100
    gpumva.invert(small_survey(), 2150, iterations=stop, directory=tmp_path, **keys)
    resumed = gpumva.invert(small_survey(), 2150, iterations=3, directory=tmp_path, resume=True, **keys)
    assert np.array_equal(resumed.velocity, whole.velocity)


def test_a_changed_region_does_not_resume(fast, tmp_path):
    keys = {"method": "sog", "iterations": 1, "directory": tmp_path, "backend": fast}
    gpumva.invert(small_survey(), 2150, constraints=[slab(0, 150, 2000)], **keys)
    with pytest.raises(InputError, match="the input has changed: constraints"):
        gpumva.invert(small_survey(), 2150, constraints=[slab(0, 150, 1900)], resume=True, **keys)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Region("the lake", GRID, np.ones((3, 2))), r"the lake: .* shape of its grid, which is \(41, 2\)"),
        (lambda: Region("the lake", GRID, np.full(GRID.shape, np.nan)), "between 0"),
        (lambda: slab(0, 100, 1.5), "are not in m/s"),
        (lambda: slab(0, 400), "hold all of the model"),
        (lambda: slab(0, 100, grid=replace(GRID, y=GRID.x)), "is a 2D line, but the slab is 3D"),
        (lambda: "lake", "must be a gpumva.Region, not str"),
    ],
)
def test_a_bad_region_is_refused(fast, make, message):
    with pytest.raises(InputError, match=message):
        gpumva.estimate(small_survey(), 2150, constraints=[make()], backend=fast)
