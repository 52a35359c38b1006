"""Whole runs on raw marine records: the model, what is held, what is said, and what is written."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from analytic import small_survey
from marine import FLOOR, THICKNESSES, VELOCITIES, WATER, marine_line, signature, with_swell

import gpumva
from gpumva import Profile
from gpumva.cli import main

START = Profile((0, 1400), (1700, 2500), 1400)
QUICK = {"band": (5, 18), "iterations": 1}


@pytest.fixture(scope="module")
def raw():
    return with_swell(marine_line(shots=np.arange(1300, 3401, 60)))


def column(result):
    return result.velocity[:, round(result.grid.x.index(1900))]


def said(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_auto_finds_the_depth_of_each_reflector_under_water_that_it_holds(fast, raw):
    result = gpumva.invert(raw, backend=fast)
    z, velocity = result.grid.z.values, column(result)
    assert velocity[z < FLOOR - 15] == pytest.approx(WATER, rel=0.01) and np.ptp(velocity[z < FLOOR - 15]) < 0.1
    assert velocity[z > FLOOR + 15].min() > 1650
    times = np.cumsum(np.divide(THICKNESSES, VELOCITIES))
    depths = np.interp(times, (np.cumsum(1 / velocity) - 0.5 / velocity[0] - 0.5 / velocity) * result.grid.z.step, z)
    assert depths == pytest.approx(np.cumsum(THICKNESSES), rel=0.02) and not result.warnings


@pytest.mark.parametrize("method", ["awemva", "sog", "beam"])
def test_every_method_holds_the_water_over_a_start_that_has_none(fast, raw, method):
    result = gpumva.invert(raw, START, method=method, backend=fast, **QUICK)
    water = column(result)[result.grid.z.values < FLOOR - 20]
    assert water == pytest.approx(result.config["processing"]["water_velocity"], rel=1e-5)


def test_a_migration_and_a_mask_leave_the_model_to_the_user(fast, raw):
    migrated = gpumva.migrate(raw, START, band=(5, 18), backend=fast)
    assert column(migrated)[0] == pytest.approx(1700, abs=10) and migrated.config["processing"]["demultiple"]
    mask = np.ones(migrated.grid.shape)
    result = gpumva.invert(raw, migrated, update_mask=mask, method="sog", backend=fast, **QUICK)
    assert not result.config["processing"]["hold_water"] and said(result, "Set processing.hold_water = true")


def test_a_step_that_is_turned_off_is_named_as_the_cause(fast, raw):
    assert not gpumva.process(raw, backend=fast).warnings
    (warning,) = gpumva.process(raw, demultiple=False, backend=fast).warnings
    assert "multiples" in warning and warning.endswith("Set processing.demultiple = true")
    assert said(gpumva.process(raw, wavelet="zero-phase", backend=fast), "the wavelet peaks at +")
    assert said(gpumva.process(raw, wavelet_delay=0, backend=fast), "the wavelet peaks at")


def test_a_towed_line_with_no_floor_is_not_passed_in_silence():
    survey = small_survey()
    towed = replace(survey, source_elevation=survey.source_x * 0 - 6, receiver_elevation=survey.source_x * 0 - 8)
    assert said(gpumva.process(towed, backend="numpy"), "Give processing.water_depth")
    assert not gpumva.process(towed, demultiple=False, backend="numpy").warnings


class Uniform(gpumva.Method):
    name = "uniform"

    def __init__(self, change):
        self.change = change
        gpumva.register_method(self)

    def iterate(self, problem, saved):
        history = (gpumva.Iteration(0, 1.0, 0.5, abs(self.change), 1),)
        yield gpumva.Progress(np.full(problem.grid.shape, self.change), history=history, finished=True)


def test_a_model_is_checked_against_the_water_the_direct_wave_and_its_bounds(fast, raw):
    Uniform(0.0)
    options = {"method": "uniform", "band": (5, 18), "backend": fast}
    assert said(gpumva.invert(raw, Profile((0,), (1480,), 1200), **options), "multiples have probably been flattened")
    land = marine_line(multiples=False, air_gun=False)
    land = replace(land, source_x=1.5 * land.source_x, receiver_x=1.5 * land.receiver_x)
    fast_top = Profile((0,), (3200,), 1500)
    assert said(gpumva.invert(land, fast_top, **options), "the first breaks travel through it at 22")
    two_shots = land.select(land.shot < 2)  # too few for first breaks
    assert said(gpumva.invert(two_shots, fast_top, **options), "the direct wave travels at 22")
    result = gpumva.invert(small_survey(), Profile((0,), (2000,), 850), velocity_bounds=(1500, 2010), **options)
    assert said(result, "lies on the bound of 2010 m/s")


def test_a_run_with_the_steps_resumes_exactly_and_keeps_their_displays(fast, raw, tmp_path):
    options = {"method": "sog", "band": (5, 18), "backend": fast}
    whole = gpumva.invert(raw, START, iterations=2, **options)
    gpumva.invert(raw, START, iterations=1, directory=tmp_path, **options)
    resumed = gpumva.invert(raw, START, iterations=2, directory=tmp_path, resume=True, **options)
    assert np.array_equal(resumed.velocity, whole.velocity)
    stored = gpumva.read_result(tmp_path / "result.h5").datasets
    steps = ["Recorded", "Bursts of noise", "Wavelet", "Multiples", "Mute, filter and gain"]
    assert stored["processing/step"].values.astype(str).tolist() == steps
    with xarray.open_dataset(tmp_path / "result.h5", group="processing", engine="h5netcdf") as group:
        assert group["stack"].dims == ("step", "t", "x")
        assert float(group["stacking_velocity"].interp(t=2 * FLOOR / WATER + 2 * 450 / 1900)) == pytest.approx(
            1750, rel=0.1
        )


@pytest.mark.draws
def test_the_process_command_writes_what_is_migrated_and_a_report(raw, tmp_path, capsys):
    gpumva.write_segy(tmp_path / "shots.sgy", raw)
    pulse = np.fft.irfft(signature(np.fft.rfftfreq(2000, 0.002)))[:400]
    (tmp_path / "gun.csv").write_text(
        "Time (ms),Amplitude\n" + "".join(f"{2 * n},{a:.6e}\n" for n, a in enumerate(pulse))
    )
    (job := tmp_path / "job.toml").write_text('[data]\npath = "shots.sgy"\n[processing]\nsignature = "gun.csv"\n')
    assert main(["process", str(job)]) == 0
    assert "taken as the signature" in capsys.readouterr().err
    written, page = gpumva.read_segy(tmp_path / "out/processed.sgy"), (tmp_path / "out/processing.html").read_text()
    assert page.count("<img") == 5 and "Processing: multiples" in page and "400 rows" in page
    seen = gpumva.migration_operator(raw, 1500, signature=np.c_[0.002 * np.arange(400), pulse]).survey
    assert written.samples == pytest.approx(seen.samples, abs=0.01)
    assert main(["process", str(job)]) == 2 and "--overwrite" in capsys.readouterr().err
    (tmp_path / "gun.csv").write_text("time (samples),amplitude\n0,1\n")
    assert main(["process", str(job), "--overwrite"]) == 2 and "the unit of time" in capsys.readouterr().err
    assert (tmp_path / "out/processed.sgy").exists()


def test_a_model_that_ends_in_the_water_is_refused(raw):
    with pytest.raises(gpumva.InputError, match=r"nothing to update below 2\d\d m of water"):
        gpumva.invert(raw, Profile((0,), (1500,), 200), backend="numpy")


@pytest.mark.parametrize(("relief", "warned"), [(60, False), (300, True)])
def test_relief_beyond_vertical_statics_is_named(relief, warned):
    survey = small_survey()
    heights = (500 + relief * (x / 2640) for x in (survey.source_x, survey.receiver_x))
    hilly = replace(survey, **dict(zip(("source_elevation", "receiver_elevation"), heights, strict=True)))
    assert bool(said(gpumva.process(hilly, 2000, true_depths=False, backend="numpy"), "m of relief")) == warned
    assert not gpumva.process(hilly, 2000, backend="numpy").warnings


def test_a_multiple_is_not_taken_for_the_floor_in_silence(fast, raw):
    assert said(gpumva.process(raw.select(raw.offset < -700), backend=fast), "is the sea floor, and not its multiple")
