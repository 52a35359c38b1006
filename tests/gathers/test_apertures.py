"""Shots that are migrated on parts of the line."""

import gc
import weakref
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from analytic import plane_reflector, small_survey, spread
from conftest import taylor_rates

import gpumva
from gpumva import Axis, Profile
from gpumva import operators as op
from gpumva.core.medium import Medium
from gpumva.gathers.angle_gathers import AngleGathers
from gpumva.gathers.apertures import WHOLE_LINE, shot_apertures
from gpumva.gathers.wavefields import Band
from gpumva.methods import METHODS
from gpumva.workflow.runs import make_problem

START, KEYS = Profile((0,), (2000,), 600), {"encoding": "shot", "band": (4, 18)}


@cache
def long_line():
    geometry, time = spread(np.arange(0, 9001, 150), np.arange(-400, 401, 50)), Axis(90, 0.008)
    flat, dipping = (plane_reflector(*geometry, 2000, 4500, z, dip, time, 9) for z, dip in ((250, 0), (450, 1)))
    return replace(flat, samples=flat.samples + dipping.samples)


def drivers(backend, **keys):
    problem = make_problem(backend, long_line(), START, method="sog", **KEYS | keys)
    medium = Medium.of(problem.grid, backend.asarray(problem.plan.slowness(problem.grid)))
    by_lag = AngleGathers(backend, problem.plan, problem.survey, problem.grid)
    return problem, medium, by_lag.migrate, METHODS["sog"].gathers(problem, 1, medium).migrate


def test_each_group_of_shots_takes_a_part_of_the_line_and_gives_the_gathers_of_the_whole(fast):
    (problem, medium, *ours), (whole, _, *theirs) = drivers(fast), drivers(fast, aperture=1e5)
    apertures = shot_apertures(problem.plan, problem.grid)
    assert shot_apertures(whole.plan, whole.grid) == [WHOLE_LINE] and len(apertures) == 4
    assert all(len(problem.grid.x.values[each.columns]) < 0.6 * problem.grid.x.count for each in apertures)
    for pair in zip(ours, theirs, strict=True):
        assert np.corrcoef([migrate(medium).gathers.ravel() for migrate in pair])[0, 1] > 0.99


def test_the_derivative_through_the_parts_is_exact(double):
    _, medium, *migrations = drivers(double, band=(4, 9))
    change = 1e-3 * medium.values * np.random.default_rng(0).standard_normal(medium.values.shape)
    for migrate in migrations:
        gathers, tomography, *_ = migrate(medium)
        slope = tomography.forward(change)
        assert op.dot_test(tomography) < 1e-10

        def remainder(h, migrate=migrate, gathers=gathers, slope=slope):
            return np.linalg.norm(migrate(medium.mapped(lambda s: s + h * change)).gathers - gathers - h * slope)

        assert taylor_rates(remainder, 1) == pytest.approx(2, abs=0.1)


def test_the_image_has_no_seams_and_born_modelling_is_its_adjoint(fast):
    migration = gpumva.migration_operator(long_line(), START, backend=fast, **KEYS)
    image = migration @ migration.survey.samples
    whole = gpumva.migration_operator(long_line(), START, backend=fast, aperture=1e5, **KEYS).image()
    assert np.abs(image / image.std() - whole / whole.std()).max() < 0.05 * np.abs(whole / whole.std()).max()
    assert op.dot_test(migration) < 1e-4


def test_a_driver_frees_its_wavefields_without_waiting_for_the_garbage_collector(fast):
    _, medium, *migrations = drivers(fast, band=(4, 9))
    owners = [weakref.ref(migrations[0].__self__), weakref.ref(migrations[1].__self__)]
    gc.disable()
    try:
        while migrations:
            migrations.pop()(medium)
        assert [owner() for owner in owners] == [None, None]
    finally:
        gc.enable()


def test_the_image_takes_longer_steps_at_low_frequencies_and_stays_the_same(fast):
    grid = gpumva.Grid(gpumva.Axis(86, 10.0), gpumva.Axis(200, 20.0, -1000.0))
    model = gpumva.Model(2000 + 60 * np.sin(grid.x.values / 400) + 0 * grid.z.values[:, None], grid)
    problem = make_problem(fast, small_survey(), model, band=(4, 30))
    band = Band(fast, problem.plan, problem.grid, graded=True)
    batches = list(band.batches(2))
    steps = [len(band.levels(each).thickness) for each in batches]
    assert np.array_equal(np.concatenate(batches), band.frequencies)
    assert np.divide(steps, steps[-1]) == pytest.approx([0.5, 0.75, 1], abs=0.08)
    graded, cells = (
        gpumva.migration_operator(small_survey(), model, backend=fast, band=(4, 30), step_wavelengths=step).image()
        for step in (0.5, 0)
    )
    assert np.linalg.norm(graded - cells) < 0.04 * np.linalg.norm(cells)
