"""3D surveys: `model`, `process` and `invert`."""

import numpy as np
import pytest
import segyio
import xarray
from analytic import lateral_gradient, lattice, patch, small_volume, under_hills

import gpumva
from gpumva import Profile
from gpumva.cli import main

KEYS = {"band": (4, 14), "mute_velocity": 0, "stage_iterations": 3}
SYNTHETIC = """
[data]
path = "shots.sgy"
[model]
spacing = 50
map_origin = [431000.0, 6512000.0]
map_angle = 25
[synthetic]
velocity = "vp.npy"
delta = "delta.npy"
reflectors = [300]
shots = [400, 600, 200]
shots_y = [300, 500, 200]
offsets = [-300, 300, 100]
offsets_y = [-400, 400, 100]
duration = 0.64
interval = 0.008
peak_frequency = 7
"""


class Killed(Exception):
    pass


def middle(model):
    grid = model.grid
    return model.velocity[grid.z.values < 600, grid.y.nearest(np.array(240)), grid.x.nearest(np.array(240))]


def test_a_sequence_finds_the_velocity_from_nothing_and_resumes_bit_for_bit(fast, tmp_path):
    def until(iteration, **more):
        def note(step):
            found.append(step)
            if step.iteration == iteration:
                raise Killed

        with pytest.raises(Killed):
            gpumva.invert(survey, callback=note, **keys, **more)
        return found[-1]

    methods = [{"method": "image-wave", "iterations": 1}, {"method": "sog", "max_step": 0.003}]
    survey, keys, found = small_volume(), KEYS | {"backend": fast, "method": methods}, []
    straight = until(3)
    until(2, directory=tmp_path)
    resumed = until(3, directory=tmp_path, resume=True)
    assert resumed.method == "sog" and np.array_equal(resumed.model.velocity, straight.model.velocity)
    assert np.mean(1 / middle(resumed.model)) == pytest.approx(1 / 2000, rel=0.02)


def test_tomography_prints_no_hills_on_the_velocity(fast):
    """With vertical statics, it ranges over 3.5 % here."""

    def note(step):
        raise Killed(step.model)  # to spare the final images

    shots = np.arange(6) * 160 - 160
    survey = under_hills(small_volume(lattice(shots, shots)), (400, 620), 10)
    with pytest.raises(Killed) as killed:
        keys = KEYS | {"band": (4, 20), "datum": 1000, "method": "sog"}
        gpumva.invert(survey, Profile((0,), (2000,), 800), callback=note, backend=fast, **keys)
    (model,), places = killed.value.args, np.array([-200, 0, 240, 480, 700])
    grid, rock = model.grid, (model.grid.z.values > 0) & (model.grid.z.values < 620)
    mean = 1 / np.mean(1 / model.velocity[rock], axis=0)[np.ix_(grid.y.nearest(places), grid.x.nearest(places))]
    assert grid.z.first < -90 and mean == pytest.approx(2000, rel=0.01) and np.ptp(mean) < 15


def test_tomography_finds_changes_along_both_x_and_y(fast):
    def errors(velocity):
        """The RMS of the whole error, and of its changes along x alone and along y alone."""
        error = velocity / true - 1
        lateral = error - error.mean(axis=(1, 2), keepdims=True)
        return np.sqrt(np.mean(error**2)), lateral.mean(axis=1).std(), lateral.mean(axis=2).std()

    shots, receivers, places = np.linspace(-600, 600, 4), np.arange(-840, 841, 60), np.arange(-400, 401, 100)
    stations = patch(lattice(shots, shots), lattice(receivers, receivers))
    survey = lateral_gradient(*stations, 2000, 0.1 - 0.07j, (300, 450, 600), gpumva.Axis(64, 0.016), 10)
    start, true = Profile((0,), (2060,), 750), 2000 + 0.1 * places - 0.07 * places[:, None]
    result = gpumva.invert(survey, start, method="sog", band=(6, 20), mute_velocity=0, backend=fast)
    grid = result.grid
    window = np.ix_(grid.z.values < 600, grid.y.nearest(places), grid.x.nearest(places))
    whole, along_x, along_y = np.divide(errors(result.velocity[window]), errors(result.initial.velocity[window]))
    assert whole < 0.5 and along_x < 0.25 and along_y < 0.25


def test_auto_ends_in_time_if_the_spread_is_short_and_writes_gathers_by_azimuth(fast, tmp_path):
    result = gpumva.invert(small_volume(), directory=tmp_path, backend=fast, **KEYS)
    assert [each.method for each in result.methods] == ["image-wave"]
    assert any("wavelengths" in warning and "ends with image-wave" in warning for warning in result.warnings)
    assert np.mean(1 / middle(result)) == pytest.approx(1 / 2000, rel=0.015)
    assert result.flatness > 0.8 > result.initial.flatness
    with xarray.open_dataset(tmp_path / "result.h5", engine="h5netcdf") as stored:
        assert stored.uncertainty.dims == ("z", "y", "x") and stored.velocity_rms.dims == ("t", "y", "x")
    with xarray.open_dataset(tmp_path / "result.h5", engine="h5netcdf", group="gathers") as stored:
        assert stored.by_offset.dims == ("offset", "azimuth", "z", "y", "x")
        gather = stored.by_offset.values[..., 0, 0]
    with segyio.open(tmp_path / "gathers.sgy", ignore_geometry=True) as file:
        assert file.header[len(gather) * gather.shape[1]][193] == 2
    assert all(word in (tmp_path / "report.html").read_text() for word in ("Gathers", "Convergence", "Uncertainty"))


def test_awemva_mends_a_start_where_its_mask_allows(fast, caplog):
    grid = gpumva.Grid(gpumva.Axis(16, 50.0), gpumva.Axis(23, 100.0, -850.0), y=gpumva.Axis(23, 100.0, -850.0))
    start, mask, found = Profile((0,), (2120,)).on(grid), np.ones(grid.shape), []
    mask[:, :2] = 0

    def note(step):
        found.append(step.model)
        if step.iteration == 3:
            raise Killed  # to spare the final images

    with pytest.raises(Killed):
        gpumva.invert(small_volume(), start, update_mask=mask, method="awemva", callback=note, backend=fast, **KEYS)
    assert np.mean(1 / middle(found[-1])) == pytest.approx(1 / 2000, rel=0.02)
    assert found[-1].velocity[:, 0] == pytest.approx(2120) and "several per cent wrong" in caplog.text


def test_model_writes_a_survey_on_the_map_and_process_takes_it(fast, tmp_path):
    np.save(tmp_path / "vp.npy", np.full((9, 17, 21), 2000))
    np.save(tmp_path / "delta.npy", np.full((9, 17, 21), 0.1))
    (tmp_path / "job.toml").write_text(SYNTHETIC)
    assert main(["model", str(tmp_path / "job.toml"), "--backend", "cpu"]) == 0
    survey = gpumva.read_segy(tmp_path / "shots.sgy")
    assert survey.is_3d and survey.line.angle == pytest.approx(25, abs=0.01) and len(survey.samples) == 4 * 7 * 8
    arrivals = np.hypot(0.3, survey.offset / (2000 * 1.2**0.5))
    assert survey.time.values[np.abs(survey.samples).argmax(axis=1)] == pytest.approx(arrivals, abs=0.011)
    processed = gpumva.process(survey, 2000, directory=tmp_path, backend=fast, mute_velocity=0)
    assert gpumva.read_segy(tmp_path / "processed.sgy").samples == pytest.approx(processed.survey.samples)
