"""Whole inversions of data with known answers."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from analytic import flat_layers, small_survey, spread

import gpumva
from gpumva import Axis, Grid, Model, Profile
from gpumva.inversion.tomography.iterations import start_without_multiples
from gpumva.optimize import lbfgs
from gpumva.workflow.commands.config_file import Config
from gpumva.workflow.runs import make_problem


def mean_velocity(result, top, base, x):
    rows = (result.grid.z.values > top) & (result.grid.z.values < base)
    return 1 / np.mean(1 / result.velocity[rows][:, np.abs(result.grid.x.values - x) < 200])


@pytest.mark.parametrize(
    ("method", "start"),
    [("awemva", 2200), ("awemva", 2000), ("wemva", 1820), ("dso", 2200), ("sog", 1820), ("pig", 2200)],
)
def test_a_constant_velocity_is_found_from_either_side(fast, method, start):
    geometry = spread(np.arange(0, 1501, 50), np.arange(-1000, 1001, 40))
    survey = flat_layers(*geometry, [350, 520, 700], [2000] * 3, Axis(130, 0.008), 13)
    result = gpumva.invert(survey, Profile((0,), (start,), 850), {"inversion": {"method": method}}, backend=fast)
    assert mean_velocity(result, 0, 700, 750) == pytest.approx(2000, rel=0.01)
    assert result.stop_reason


@pytest.mark.parametrize("settings", [{"objective": "difference"}, {"sensitivity": "wave"}])
def test_the_other_forms_of_sog_find_it_too(fast, settings):
    geometry = spread(np.arange(0, 1501, 50), np.arange(-1000, 1001, 40))
    survey = flat_layers(*geometry, [350, 520, 700], [2000] * 3, Axis(130, 0.008), 13)
    tables = {"inversion": settings | {"method": "sog"}}
    result = gpumva.invert(survey, Profile((0,), (2200,), 850), tables, backend=fast)
    assert mean_velocity(result, 0, 700, 750) == pytest.approx(2000, rel=0.01)


@pytest.mark.parametrize(("mute", "error"), [({"mute_velocity": 0}, 0.005), ({}, 0.015)])
def test_sog_finds_it_on_a_short_spread_in_a_low_band_and_every_step_lowers_its_objective(fast, mute, error):
    """In this band the default mute cuts into the first two reflections, and bends them."""
    start = Profile((0,), (2150,), 850)
    result = gpumva.invert(small_survey(), start, method="sog", band=(4, 15), backend=fast, **mute)
    assert mean_velocity(result, 0, 700, 600) == pytest.approx(2000, rel=error) and not result.warnings
    above = result.grid.z.values < 700
    assert (np.abs(result.velocity / 2000 - 1) < 2 * result.datasets["uncertainty"].values)[above].mean() > 0.75
    assert all(entry.objective < entry.objective_before for entry in result.history)
    pairs = [(a, b) for a, b in pairwise(result.history) if a.stage == b.stage]
    assert pairs and all(a.objective == pytest.approx(b.objective_before) for a, b in pairs)


def test_the_papers_test(fast):
    """The shipped config's start and geometry, on traces from rays, and with less band for speed."""
    config = Config(Path(__file__).parents[2] / "configs" / "two_reflectors.toml")
    table = config.synthetic
    time = Axis.covering(0, table.duration, table.interval)
    survey = flat_layers(*spread(*table.lateral[0]), table.reflectors, [2000] * 2, time, table.peak_frequency)
    result = gpumva.invert(survey, config.initial(), config.settings | {"processing": {"band": [5, 23]}}, backend=fast)
    assert mean_velocity(result, 500, 1000, 1500) == pytest.approx(2000, rel=0.005)
    assert mean_velocity(result, 0, 500, 1500) == pytest.approx(2000, rel=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "wemva", "form": "printed"},
        {"method": "dso", "form": "printed"},
        {"method": "dso", "form": "printed", "domain": "offset"},
        {"form": "printed"},
        {"gradient": "two-term"},
    ],
)
def test_the_printed_forms_take_a_step(fast, settings):
    tables = {"inversion": settings | {"iterations": 1}}
    result = gpumva.invert(small_survey(), Profile((0,), (1900,), 850), tables, backend=fast)
    assert result.config["inversion"]["form"] == "printed"
    assert result.history[0].objective < result.history[0].objective_before


def test_a_run_that_cannot_step_says_so_and_keeps_the_model(fast, tmp_path, monkeypatch):
    monkeypatch.setattr(lbfgs, "strong_wolfe", lambda *_: None)
    tables = {"inversion": {"gradient": "first-term"}}
    gpumva.invert(small_survey(), Profile((0,), (1900,), 850), tables, backend=fast, directory=tmp_path)
    result = gpumva.read_result(tmp_path / "result.h5")
    assert result.history == () and "no step lowers" in result.stop_reason and (result.velocity == 1900).all()


def test_mask_bounds_and_step_are_obeyed(fast):
    grid = Grid(Axis(86, 10.0), Axis(271, 10.0, -740.0))
    mask = (grid.z.values[:, None] > 200) * np.ones(grid.shape)
    settings = {"inversion": {"method": "awemva", "velocity_bounds": (2080, 2300), "max_step": 0.02, "iterations": 8}}
    result = gpumva.invert(
        small_survey(), Model(np.full(grid.shape, 2200), grid), settings, update_mask=mask, backend=fast
    )
    assert (result.velocity[mask == 0] == 2200).all()
    assert 2080 <= result.velocity.min() < 2110 and result.velocity.max() <= 2300
    assert max(entry.change for entry in result.history) == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize("method", ["wemva", "dso", "sog", "pig", "image-wave"])
def test_the_other_methods_resume_bit_for_bit(fast, method, tmp_path):
    def run(cap, **options):
        settings = {"inversion": {"method": method, "iterations": cap, "stage_iterations": 2}}
        settings["processing"] = {"band": [4, 15]}
        return gpumva.invert(small_survey(), Profile((0,), (2150,), 850), settings, backend=fast, **options)

    run(1, directory=tmp_path)
    assert np.array_equal(run(3, directory=tmp_path, resume=True).velocity, run(3).velocity)


def test_numpy_and_the_compiled_kernels_agree(fast):
    survey, settings = small_survey().select(slice(259, 518)), {"inversion": {"method": "awemva", "iterations": 2}}
    a, b = (gpumva.invert(survey, Profile((0,), (2100,), 800), settings, backend=name) for name in (fast, "numpy"))
    assert np.abs(a.velocity / b.velocity - 1).max() < 1e-3 < np.abs(a.velocity / 2100 - 1).max()


def test_a_provisional_start_is_lifted_only_where_it_falls_for_good(double):
    start = Profile((0, 200, 300, 400, 500, 850), (2000, 2400, 2000, 2500, 2500, 1500), 850)
    problem = make_problem(double, small_survey(), start)
    assert not start_without_multiples(problem).any()
    velocity = 1 / problem.slowness(problem.grid, start_without_multiples(replace(problem, provisional=True)))[:, 0]
    z = problem.grid.z.values
    assert velocity[z > 560] == pytest.approx(0.95 * 2500, rel=0.01)
    assert velocity[z < 500] == pytest.approx(1 / problem.plan.slowness(problem.grid)[z < 500, 0])
