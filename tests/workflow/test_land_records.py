"""Whole runs on land: relief above the datum, the near surface, any scale, and the verdict."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, flat_layers, small_survey, spread
from land import DATUM, ROCK, hills, land_line, raw, weathered_line

import gpumva
from gpumva import Axis, Model, Profile, Survey

LOWER = DATUM - 150  # a datum that the hills rise 130 m above


def error(result, top=100, base=600):
    z, x = result.grid.z.values, result.grid.x.values
    return np.abs(result.velocity[(z > top) & (z < base)][:, (x > 400) & (x < 1200)] / ROCK - 1).mean()


@pytest.mark.draws
def test_auto_goes_from_raw_records_to_a_model_that_reaches_above_the_datum(fast, tmp_path, caplog):
    seen = []
    with caplog.at_level(logging.INFO, "gpumva"):
        result = gpumva.invert(
            raw(land_line(statics=0.012)),
            datum=LOWER,
            band=(4, 20),
            backend=fast,
            directory=tmp_path,
            callback=seen.append,
        )
    assert error(result) < 0.015 and not result.warnings
    verdicts = [message for message in caplog.messages if message.startswith("verdict")]
    assert verdicts == ["verdict on the traces: no check found a fault", "verdict: no check found a fault"]
    grid, ground = result.grid, result.datasets["receiver_depth"].values
    assert -140 < grid.z.first == seen[-1].model.grid.z.first == result.gather_grid.z.first < -125
    assert ground == pytest.approx(hills(grid.x.values) - 150, abs=8)
    air = grid.z.values[:, None] < ground - 3 * grid.z.step
    assert (
        not np.diff(result.velocity, axis=0)[air[1:]].any()
        and np.abs(result.image[air]).max() < 0.02 * result.image.max()
    )
    for name in ("result.h5", "velocity.sgy"):
        stored = gpumva.read_model(tmp_path / name)
        assert stored.grid.z.values == pytest.approx(grid.z.values) and stored.velocity == pytest.approx(
            result.velocity
        )
    page = (tmp_path / "report.html").read_text()
    assert page.index("No check found a fault") < page.index("Stopped after")
    assert all(f"<h2>{title}</h2>" in page for title in ("First breaks", "Statics", "Processing: ground roll"))


def test_a_model_keeps_its_depths_and_its_mask_when_it_is_continued_upwards(fast):
    start = Model.from_array(np.full((40, 170), 2100.0) + np.arange(40)[:, None], 20, -900)
    mask = 1.0 * (start.grid.z.values[:, None] > 190) * np.ones(170)
    options = {"datum": LOWER, "band": (4, 16), "backend": fast}
    result = gpumva.invert(land_line(), start, update_mask=mask, method="sog", iterations=1, **options)
    z, column = result.grid.z.values, result.velocity[:, result.grid.x.count // 2]
    kept = (z > 60) & (z < 170)
    assert (
        z[0] == -140 and column[kept] == pytest.approx(2100 + z[kept] / 20, rel=1e-4) and column[z > 300].min() < 2080
    )
    again = gpumva.migrate(land_line(), result, **options)
    assert (
        again.grid.z.first == -140
        and gpumva.migrate(land_line(), result, true_depths=False, **options).grid.z.first == 0
    )


def test_a_run_on_raw_land_records_resumes_exactly(fast, tmp_path):
    survey = raw(land_line(statics=0.012, shots=np.arange(0, 1601, 160)))
    options = {"datum": LOWER, "band": (4, 14), "stage_iterations": 1, "smoothing": [[200, 400]] * 2, "backend": fast}
    whole = gpumva.invert(survey, **options)
    gpumva.invert(survey, iterations=2, directory=tmp_path, **options)
    assert np.array_equal(gpumva.invert(survey, directory=tmp_path, resume=True, **options).velocity, whole.velocity)


@pytest.mark.parametrize("method", ["awemva", "beam"])
def test_the_other_methods_find_the_velocity_under_relief(fast, method):
    start = Profile((0, 950), (2150, 2160), 950)
    result = gpumva.invert(land_line(direct=0), start, method=method, datum=DATUM, band=(4, 18), backend=fast)
    assert error(result, 250, 750) < 0.025


def test_a_slow_weathered_layer_leaves_the_rock_beneath_it_right(fast):
    assert error(gpumva.invert(weathered_line(), band=(4, 20), backend=fast), 100, 750) < 0.015


@pytest.mark.parametrize("factor", [0.1, 2.5])
def test_no_size_or_speed_is_built_in(fast, factor):
    survey = small_survey()
    scaled = replace(survey, source_x=factor * survey.source_x, receiver_x=factor * survey.receiver_x)
    found, expected = (gpumva.invert(each, method="image-wave", backend=fast) for each in (scaled, survey))
    t, rms = (found.datasets[name].values for name in ("t", "velocity_rms"))
    reflected, unscaled = (t > 0.35) & (t < 0.7), expected.datasets["velocity_rms"].values
    assert rms[reflected, rms.shape[1] // 2] == pytest.approx(
        factor * unscaled[reflected, unscaled.shape[1] // 2], rel=0.005
    )


def test_a_sequence_measures_the_mute_and_the_replacement_velocity_once(fast):
    result = gpumva.invert(land_line(direct=0), 1700, datum=DATUM, band=(4, 14), stage_iterations=1, backend=fast)
    first, second = (method.settings["processing"] for method in result.methods)
    assert first == second and first["mute_velocity"] == first["replacement_velocity"] == 1700


@pytest.mark.parametrize(("eta", "warned"), [(0.0, False), (0.2, True)])
def test_moveout_that_no_isotropic_model_fits_is_named(fast, eta, warned):
    xs, xr = spread(np.arange(0, 2401, 80), np.arange(-2000, 2001, 40))
    squares, time = ((xr - xs) / 2000) ** 2, Axis(190, 0.008)
    times = [np.sqrt(t**2 + squares - 2 * eta * squares**2 / (t**2 + (1 + 2 * eta) * squares)) for t in (0.5, 0.7, 0.9)]
    survey, start = Survey(arrivals(time, times, 10), time, xs, xr), Profile((0,), (2050,), 1100)
    result = gpumva.invert(survey, start, method="pig", iterations=3, band=(4, 18), mute_velocity=3000, backend=fast)
    assert any("anisotropic" in warning for warning in result.warnings) == warned
    assert (result.datasets["uncertainty"].values.min() >= 0.05) == warned


@pytest.mark.parametrize(("longest", "warned"), [(1200, False), (320, True)])
def test_a_model_that_short_offsets_leave_uncertain_is_named(fast, longest, warned):
    stations = spread(np.arange(0, 1601, 80), np.arange(-longest, longest + 1, 40))
    survey = flat_layers(*stations, [300, 550, 800], [2000] * 3, Axis(150, 0.008), 12)
    result = gpumva.invert(survey, method="pig", band=(5, 24), backend=fast)
    assert any("velocity is uncertain by" in warning for warning in result.warnings) == warned
