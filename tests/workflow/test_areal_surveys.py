"""3D surveys: their geometry, and `migrate` from files to cubes."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray
from analytic import event_depth, hills, lattice, patch, plane_in_3d, small_survey, small_volume, under_hills

import gpumva
from gpumva import Axis, InputError, Model, Profile
from gpumva.cli import main
from gpumva.core.survey import Line
from gpumva.gathers.apertures import shot_apertures
from gpumva.operators import dot_test
from gpumva.workflow.runs import make_problem

ORIGIN, ANGLE = (431000.0, 6512000.0), 25.0
FRAME, SPEED, POINT, DIP, AZIMUTH = Line.at_angle(ORIGIN, ANGLE), 2000.0, (900 + 700j, 420.0), 40, 35
KEYS = {"band": (4, 20), "mute_velocity": 0, "agc": 0}


def dipping(shots=3):
    stations = lattice(np.linspace(200, 1000, shots), np.linspace(400, 800, shots))
    receivers = lattice(np.arange(200, 1501, 50), np.arange(200, 1301, 50)) + 200 + 100j
    survey = plane_in_3d(*patch(stations + 650 + 350j, receivers), SPEED, POINT, DIP, AZIMUTH, Axis(130, 0.008), 10)
    return replace(survey, line=FRAME)


def depth_of_the_plane(place):
    return POINT[1] + np.tan(np.radians(DIP)) * ((place - POINT[0]) * np.exp(-1j * np.radians(AZIMUTH))).real


def tiny():
    stations = patch(lattice([100, 300], [100, 250]), lattice(np.arange(0, 401, 80), np.arange(0, 321, 80)))
    return replace(plane_in_3d(*stations, SPEED, (0j, 200), 0, 0, Axis(50, 0.008), 10), line=FRAME)


@pytest.fixture(scope="module")
def migrated(fast, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cube")
    gpumva.write_segy(folder / "shots.sgy", dipping())
    np.save(folder / "vp.npy", np.full((31, 59, 77), SPEED))
    (folder / "job.toml").write_text(
        f'[data]\npath = "shots.sgy"\n[model]\ninitial = "vp.npy"\nspacing = 25\nmap_origin = {list(ORIGIN)}\n'
        f"map_angle = {ANGLE}\n[processing]\nband = [4, 20]\nmute_velocity = 0\n"
    )
    assert main(["migrate", str(folder / "job.toml"), "--backend", "cpu", "--image-only"]) == 0
    return folder, gpumva.read_result(folder / "out" / "result.h5")


def test_a_plane_that_dips_40_degrees_obliquely_is_imaged_within_a_cell(migrated):
    result = migrated[1]
    for place in (900 + 700j, 1000 + 650j, 850 + 600j, 950 + 800j):
        column = result.image[:, result.grid.y.nearest(place.imag), result.grid.x.nearest(place.real)]
        assert event_depth(column, result.grid.z) == pytest.approx(depth_of_the_plane(place), abs=result.grid.z.step)
        assert result.grid.z.values[column.argmax()] == pytest.approx(depth_of_the_plane(place), abs=result.grid.z.step)
    assert len(result.warnings) == 1 and "3D survey had none" in result.warnings[0]


def test_the_outputs_open_as_cubes_on_the_map(migrated):
    folder, result = migrated
    with xarray.open_dataset(folder / "out" / "result.h5", engine="h5netcdf") as stored:
        assert stored.image.dims == ("z", "y", "x") and stored.map_x.dims == ("y", "x")
        corner = stored.map_x.values[-1, 0], stored.map_y.values[-1, 0]
    assert complex(*corner) == pytest.approx(complex(*ORIGIN) + 1450j * np.exp(1j * np.radians(ANGLE)), abs=0.01)
    with segyio.open(folder / "out" / "image.sgy") as file:
        assert np.array_equal(segyio.tools.cube(file), result.image.transpose(1, 2, 0))
        header = file.header[file.tracecount - len(file.xlines)]
        assert (header[181] / 100, header[185] / 100) == pytest.approx(corner, abs=0.01)
    assert "Geometry" in (folder / "out" / "report.html").read_text()


def test_a_result_serves_as_a_model_and_the_dry_run_plans_it(migrated, fast):
    (config := migrated[0] / "again.toml").write_text('[data]\npath = "shots.sgy"\n[model]\ninitial = "out/result.h5"')
    (plan,) = gpumva.run_estimate(config, migration=True, backend=fast).methods
    assert len(plan.cells) == 3 and plan.settings["migration"]["encoding"] == "shot"
    model, result = gpumva.read_model(migrated[0] / "out" / "result.h5"), migrated[1]
    assert (model.grid, model.line) == (result.grid, result.line) and np.array_equal(model.velocity, result.velocity)
    with pytest.raises(InputError, match=r"migration needs at least .* MiB .* split the survey"):
        gpumva.run_estimate(config, migration=True, image_only=True, backend=fast, memory="100 MiB")


@pytest.mark.parametrize("angle", [0, 25, -40, 115])
def test_the_rectangle_of_a_patch_is_found(tmp_path, angle):
    survey = replace(tiny(), line=Line.at_angle(ORIGIN, angle))
    gpumva.write_segy(path := tmp_path / "shots.sgy", survey)
    read, facts = gpumva.read_segy(path), gpumva.describe(path)
    assert read.placed_by(survey.line).stations == pytest.approx(survey.stations, abs=0.02)
    assert facts["map_angle"] == pytest.approx((angle + 45) % 90 - 45, abs=0.01)
    assert sorted([facts["x_max"], facts["y_max"]]) == pytest.approx([320, 400], abs=0.05)
    assert (facts["shots"], round(facts["receiver_spacing"])) == (4, 80) and min(facts["azimuths"].values()) > 0
    assert "# map_angle = " in (config := gpumva.starter_config(path)) and "sog" in config and "beam" not in config


def test_streamers_have_a_narrow_azimuth(tmp_path):
    shots, spread = lattice(np.arange(0, 1001, 50), [0, 300, 600]), lattice(np.arange(100, 1501, 50), [-75, 0, 75])
    sources, offsets = patch(shots, spread)
    survey = plane_in_3d(sources, sources + offsets, SPEED, (0j, 200), 0, 0, Axis(40, 0.024), 5)
    gpumva.write_segy(path := tmp_path / "shots.sgy", replace(survey, line=FRAME))
    facts = gpumva.describe(path)
    assert facts["map_angle"] == pytest.approx(ANGLE, abs=0.01) and facts["azimuths"]["0"] == 100


def test_the_operator_has_its_adjoint_and_gives_the_image_in_any_order_of_traces(fast):
    survey, model = tiny(), Profile((0, 300), (1900, 2300), 300)
    shuffled = survey.select(np.random.default_rng(0).permutation(len(survey.samples)))
    migration = gpumva.migration_operator(shuffled, model, backend=fast, **KEYS)
    image = gpumva.migrate(survey, model, backend=fast, image_only=True, **KEYS).image
    assert dot_test(migration) < 1e-4
    assert np.abs(migration @ migration.survey.samples - image).max() < 1e-4 * np.abs(image).max()


def test_anisotropy_reaches_the_image(fast):
    keys = KEYS | {"backend": fast, "image_only": True, "initial": Profile((0,), (SPEED,), 300)}
    plain, vti = (gpumva.migrate(tiny(), **keys, **rock) for rock in ({}, {"epsilon": 0.3, "delta": 0.3}))
    depths = [event_depth(each.image[:, 5, 6], each.grid.z) for each in (plain, vti)]
    assert depths[0] == pytest.approx(200, abs=8) and depths[1] > depths[0] + 5  # for its faster NMO velocity
    assert vti.datasets["epsilon"].axes == ("z", "y", "x")


def test_groups_of_shots_keep_to_their_own_part_of_the_area(fast):
    sources, offsets = patch(lattice(np.arange(8) * 600, np.arange(8) * 600), lattice([-100, 0, 100], [-100, 0, 100]))
    survey = plane_in_3d(sources, sources + offsets, SPEED, (0j, 150), 0, 0, Axis(30, 0.008), 10)
    model, keys = Profile((0,), (SPEED,), 200), KEYS | {"band": (4, 14)}
    problem = make_problem(fast, survey, model, **keys)
    windows = [problem.grid.window(*each.columns) for each in shot_apertures(problem.plan, problem.grid)]
    assert len(windows) == 4 and all(np.prod(each.shape) < 0.5 * np.prod(problem.grid.shape) for each in windows)
    keys |= {"backend": fast, "image_only": True}
    apart, together = (gpumva.migrate(survey, model, aperture=a, **keys).image for a in (None, 1e5))
    assert np.corrcoef(apart.ravel(), together.ravel())[0, 1] > 0.995


def test_stations_on_hills_image_a_level_reflector_and_the_result_serves_as_a_model(fast, tmp_path):
    survey, model = under_hills(small_volume(), (400,), 8), Profile((0,), (SPEED,), 560)
    keys = KEYS | {"band": (4, 16), "datum": 1000, "backend": fast, "image_only": True}

    result = gpumva.migrate(survey, model, directory=tmp_path, **keys)
    assert result.config["processing"]["true_depths"] and result.grid.z.first < -90
    grid, places = result.grid, lattice([100, 240, 380], [100, 240, 380])
    columns = result.image[:, grid.y.nearest(places.imag), grid.x.nearest(places.real)]
    assert np.apply_along_axis(event_depth, 0, columns, grid.z) == pytest.approx(400, abs=4)
    x, y = result.grid.places
    stated = result.datasets["receiver_depth"]
    inside = np.abs(x + 1j * y - 240 - 240j) < 800
    assert stated.axes == ("y", "x") and np.abs(stated.values - 1000 + hills(x + 1j * y))[inside].max() < 3
    stored = gpumva.read_model(tmp_path / "velocity.sgy", survey)
    assert stored.grid.z.first == pytest.approx(result.grid.z.first, abs=0.5) and stored.datum == 1000
    for start in (stored, gpumva.read_result(tmp_path / "result.h5")):
        (again,) = gpumva.estimate(survey, start, migration=True, backend=fast, band=(4, 8)).methods
        assert again.settings["processing"]["datum"] == 1000 and again.settings["processing"]["true_depths"]


def test_plane_waves_give_the_image_of_dense_shots(fast):
    stations = patch(lattice(np.arange(0, 481, 60), np.arange(0, 481, 60)), lattice(*2 * [np.arange(0, 481, 60)]))
    survey = plane_in_3d(*stations, SPEED, (240 + 240j, 260), 15, 35, Axis(36, 0.016), 7)
    keys = KEYS | {"band": (4, 14), "backend": fast, "velocity": Profile((0,), (SPEED,), 400)}
    shots, waves = (gpumva.migration_operator(survey, **keys, **more) for more in ({}, {"encoding": "plane-wave"}))
    assert np.corrcoef(shots.image().ravel(), waves.image().ravel())[0, 1] > 0.97
    assert dot_test(gpumva.migration_operator(survey, plane_waves=4, **keys)) < 1e-4


VOLUME = Model.from_array(np.full((9, 9, 12), SPEED), 40, map_origin=ORIGIN, map_angle=ANGLE)


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda: gpumva.invert(tiny(), SPEED, method="beam"), "beam is for 2D lines.* awemva, sog, image-wave"),
        (lambda: gpumva.migrate(tiny(), SPEED, method="pig"), "pig is for 2D lines"),
        (lambda: gpumva.invert(tiny(), SPEED, method="sog", objective="difference"), "difference. is for 2D"),
        (lambda: gpumva.invert(tiny(), SPEED, method="awemva", form="printed"), "printed form of awemva is for 2D"),
        (lambda: gpumva.migrate(tiny(), SPEED, demultiple=True), "processing.demultiple is for 2D"),
        (lambda: gpumva.migrate(tiny(), SPEED, plane_waves=8), "shot by shot"),
        (lambda: gpumva.migrate(tiny(), SPEED, survey_x=tiny()), "data.x is for 2D"),
        (lambda: gpumva.migrate(tiny(), Model.from_array(np.full((9, 12), SPEED), 40)), "3D survey, but .* is 2D"),
        (lambda: gpumva.migrate(small_survey(), VOLUME), "2D survey, but .* is 3D"),
        (lambda: gpumva.migrate(tiny(), replace(VOLUME, line=Line.at_angle(ORIGIN, 0))), "model.map_angle"),
        (lambda: Model.from_array(VOLUME.velocity, 40, map_origin=ORIGIN), "a map_origin and a map_angle"),
    ],
)
def test_what_a_3d_run_cannot_take_is_named(run, cause):
    with pytest.raises(InputError, match=cause):
        run()


@pytest.mark.parametrize(
    ("shape", "keys", "cause"),
    [
        ((9, 9, 12), {"spacing": 40}, "give model.map_origin and model.map_angle"),
        ((9, 9, 12), {"spacing": 40, "map_origin": ORIGIN}, "give model.map_origin and model.map_angle"),
        ((9, 9, 12), {"spacing": 40, "map_origin": (0, 0), "map_angle": 0, "extend": True}, "clear of the stations"),
        ((9, 12), {"spacing": 40}, "2D section, but the survey is 3D"),
    ],
)
def test_a_model_file_must_say_where_it_lies(tmp_path, shape, keys, cause):
    np.save(tmp_path / "vp.npy", np.full(shape, SPEED))
    with pytest.raises(InputError, match=cause):
        gpumva.read_model(tmp_path / "vp.npy", tiny(), **keys)
