"""Surface-offset gathers, against Liu's equations and against migration shot by shot."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from analytic import event_depth, flat_layers, plane_reflector, small_survey, spread

import gpumva
from gpumva import Axis, InputError, Profile
from gpumva import operators as op
from gpumva.core.medium import Medium
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.offset_gathers import OffsetsByPlaneWaves, offset_migration
from gpumva.gathers.plane_waves import PlaneWaves, bin_slopes, plane_waves
from gpumva.gathers.wavefields import Band
from gpumva.workflow.runs import make_problem
from gpumva.workflow.settings import Request

RAW = {"mute_velocity": 0, "agc": 0, "balance": False, "gain": 0}
SOG = {"inversion": {"method": "sog"}}


def migrated(backend, survey, velocity, processing=None, **migration):
    keys = {"encoding": "plane-wave"} | migration | (processing or {})
    problem = make_problem(backend, survey, Profile((0,), (velocity,), 1100), **keys)
    plan, grid, bins = problem.plan, problem.grid, offset_bins(problem.plan)
    waves = plane_waves(
        backend, plan, bins, bin_slopes(plan, problem.survey, bins), Medium.of(grid, plan.slowness(grid))
    )
    driver = offset_migration(Band(backend, plan, grid), problem.survey, bins, waves)
    return backend.to_host(driver.migrate(Medium.of(grid, plan.slowness(grid))).gathers), driver, grid


def irregular(offsets):
    rng = np.random.default_rng(0)
    source_x, receiver_x = spread(np.arange(0, 2001, 40) + rng.uniform(-12, 12, 51), offsets)
    kept = rng.random(len(source_x)) < 0.9
    return source_x[kept], (receiver_x + rng.uniform(-8, 8, len(source_x)))[kept]


@pytest.mark.parametrize("velocity", [2000, 2250])
@pytest.mark.parametrize("offsets", [np.arange(-1000, 1001, 25), np.arange(-1200, -90, 25)], ids=["split", "off-end"])
def test_plane_waves_give_the_gathers_of_single_shots(fast, offsets, velocity):
    geometry, time = irregular(offsets), Axis(150, 0.008)
    flat, dipping = (plane_reflector(*geometry, 2000, 1000, z, dip, time, 10) for z, dip in ((450, 0), (800, 10)))
    survey = replace(flat, samples=flat.samples + dipping.samples)
    ours, selected, _ = migrated(fast, survey, velocity)
    theirs, shots, _ = migrated(fast, survey, velocity, encoding="shot")
    _, every, _ = migrated(fast, survey, velocity, select_waves=False)
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.98
    assert ours.std() == pytest.approx(theirs.std(), rel=0.05)
    assert selected.propagations < min(shots.propagations, every.propagations)


ONE_REFLECTOR = flat_layers(
    *spread(np.arange(0, 3001, 25), np.arange(0, 1201, 25)), [700], [2000], Axis(160, 0.008), 14
)


@pytest.mark.parametrize("rho", [0.9, 1, 1.1])
def test_events_follow_equation_11(fast, rho):
    gathers, driver, grid = migrated(fast, ONE_REFLECTOR, 2000 * rho, RAW)
    alpha = np.arctan(driver.coordinates / 2 / 700)
    found = [event_depth(panel[:, round(grid.x.index(1800))], grid.z) for panel in gathers]
    assert found == pytest.approx(700 * np.sqrt(rho**2 - np.sin(alpha) ** 2) / np.cos(alpha), abs=grid.z.step)


@pytest.mark.parametrize("rho", [1, 1.1])
def test_one_plane_wave_of_one_offset_follows_equation_9(fast, rho):
    start = Profile((0,), (2000 * rho,), 1100)
    problem = make_problem(fast, ONE_REFLECTOR, start, **RAW, offset_classes=(590, 610, 630, 660))
    plan = problem.plan
    grid, alpha, theta = plan.grid(), np.arctan(300 / 700), np.radians([0, 12, 23, 35])
    bins = offset_bins(plan)
    bins = replace(bins, traces=bins.traces[:1] * len(theta))  # the offset 600 m, with one wave in each panel
    waves = PlaneWaves(np.sin(theta) / (2000 * rho), 1e-5 * np.eye(len(theta)))
    driver = OffsetsByPlaneWaves(Band(fast, plan, grid), problem.survey, bins, waves)
    gathers = driver.migrate(Medium.of(grid, plan.slowness(grid))).gathers
    found = [event_depth(panel[:, round(grid.x.index(1800))], grid.z) for panel in fast.to_host(gathers)]
    expected = 700 * (rho - np.sin(alpha) * np.sin(theta)) / (np.cos(alpha) * np.cos(theta))
    assert found == pytest.approx(expected, abs=grid.z.step)


@pytest.mark.parametrize(("method", "axis"), [("sog", "offset"), ("pig", "ray_parameter")])
def test_the_result_holds_the_methods_gathers(fast, tmp_path, method, axis):
    xarray = pytest.importorskip("xarray")
    gpumva.migrate(small_survey(), 2000, {"inversion": {"method": method}}, backend=fast, directory=tmp_path)
    result = gpumva.read_result(tmp_path / "result.h5")
    with xarray.open_dataset(tmp_path / "result.h5", group="gathers", engine="h5netcdf") as file:
        assert file[f"by_{axis}"].dims == result.datasets[f"gathers/by_{axis}"].axes == (axis, "z", "x")
        trace = file[f"by_{axis}"].sel(x=600, method="nearest").sum(axis).sel(z=slice(450, 600))
        assert float(trace.idxmax("z")) == pytest.approx(520, abs=result.gather_grid.z.step)


def test_empty_classes_are_named_and_left_out(fast, caplog):
    survey = small_survey()
    survey = survey.select(np.flatnonzero(np.abs(np.abs(survey.offset) - 350) > 100))
    with caplog.at_level(logging.WARNING):
        _, driver, _ = migrated(fast, survey, 2000, offset_classes=(0, 130, 250, 450, 600, 800))
    assert "no traces at offsets of 250 to 450 m" in caplog.text and len(driver.coordinates) == 4


def test_too_few_classes_are_refused():
    with pytest.raises(InputError, match=r"fill only 1 of 3 offset bins.*1000 to 2000 m.*migration\.offset_classes"):
        gpumva.invert(small_survey(), 2000, SOG | {"migration": {"offset_classes": [0, 1000, 2000, 3000]}})


@pytest.mark.parametrize(
    ("run", "words"), [(gpumva.invert, "from 400 to 400 m"), (gpumva.migrate, "single offset 400 m")]
)
def test_a_single_offset_is_refused(run, words):
    survey = small_survey()
    with pytest.raises(InputError, match=words):
        run(survey.select(np.flatnonzero(np.abs(survey.offset) == 400)), 2000, SOG)


@pytest.mark.parametrize("classes", [2, 4.5, [0, 100, 200], [0, 300, 200, 400], [-5, 1, 2, 3], "many"])
def test_bad_offset_classes_are_refused(classes):
    with pytest.raises(InputError, match=r"migration\.offset_classes.*rising list"):
        Request.read({"migration": {"offset_classes": classes}})


@pytest.mark.parametrize(("wave", "panel"), [([0, 2], [0, 0]), ([0, 0], [1, 1]), ([0], [0, 1]), ([0.0], [0])])
def test_a_bad_pairing_is_refused(double, wave, panel):
    propagator = op.Propagator(double, gpumva.Grid(Axis(4, 10.0), Axis(20, 10.0)), [10.0])
    source = np.ones((1, 2, propagator.width), complex)
    with pytest.raises(InputError, match="Pairing"):
        op.Migration(propagator, np.full((4, 20), 5e-4), source, op.Pairing(np.array(wave), np.array(panel)))
