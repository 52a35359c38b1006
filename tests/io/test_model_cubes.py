"""3D models as other programs save them: on the map, ragged, in time, and with epsilon and delta."""

import tracemalloc

import h5py
import numpy as np
import pytest
import xarray
from analytic import small_survey
from scipy import io
from seismic_files import write

from gpumva import Axis, Grid, InputError, Survey, read_model
from gpumva.core.survey import Line
from gpumva.io.segy import write_section
from gpumva.workflow.commands.config_file import Config

PLACE = {"map_origin": (431000.0, 6512000.0), "map_angle": 25.0}
FRAME = Line.at_angle(*PLACE.values())
GRID = Grid.of(Axis(9, 25.0), Axis(12, 30.0), Axis(14, 20.0))
Z, Y, X = np.meshgrid(*(axis.values for axis in GRID.axes), indexing="ij")
EAST, NORTH = FRAME.to_map(X[0], Y[0])
ROW, COLUMN = np.indices(EAST.shape)
KEYS = f"map_origin = {list(PLACE['map_origin'])}\nmap_angle = 25\nspacing = [25, 30, 20]"


def speed(z, y, x):
    return 1800 + 2 * z + 0.1 * y + 0.2 * x


VP = speed(Z, Y, X)


def survey(x=(100, 240), y=(120, 300), **elevations):
    """With its own rectangle along the axes of the map."""
    east, north = FRAME.to_map(*(each.ravel() for each in np.meshgrid(x, y)))
    return Survey(np.zeros((4, 60)), 0.004, east, east[::-1], source_y=north, receiver_y=north[::-1], **elevations)


def assert_true(model, values=None, truth=speed, within=1e-4):
    """On the map, at its columns round the middle of the survey."""
    x, y = FRAME.from_map(*model.line.to_map(*np.broadcast_arrays(*model.grid.places)))
    inside, z = (np.abs(x - 170) < 70) & (np.abs(y - 210) < 90), model.grid.z.values
    found = (model.velocity if values is None else values)[z <= 200][:, inside]
    assert found.size > 100 and found == pytest.approx(truth(z[z <= 200, None], y[inside], x[inside]), rel=within)


def cube(path, values=VP, numbers=(189, 193), kept=slice(None), places=(EAST, NORTH), at=(), text="", **headers):
    """Sorted by crossline, with its inlines numbered against y and in twos."""
    fields = dict(zip(numbers, (200 - 2 * ROW, 50 + COLUMN), strict=False))
    fields = dict(zip((181, 185), 100 * np.array(places), strict=False)) | fields | dict(at)
    fields = {(byte, "i4"): np.rint(each).T.ravel()[kept] for byte, each in fields.items()}
    traces = values.T.reshape(-1, len(values))[kept]
    nowhere = np.zeros(len(traces))
    write(path, Survey(traces, Axis(len(values), 0.025), nowhere, nowhere), at=fields, scalco=-100, **headers)
    path.write_bytes(text.ljust(3200).encode() + path.read_bytes()[3200:])
    return path


def config(folder, model):
    (folder / "job.toml").write_text(f'[data]\npath = "a"\n[model]\n{model}')
    return Config(folder / "job.toml")


CORNER = (ROW + COLUMN < 4).T.ravel()  # which the survey does not reach
CUBES = {
    "standard": ({}, {}),
    "in feet": ({"values": VP / 0.3048, "text": "VELOCITY IN FT/S"}, {}),
    "other bytes": ({"numbers": (9, 21), "at": {1: COLUMN * 12 + ROW, 17: ROW + COLUMN}}, {}),
    "numbers in place of coordinates": ({"numbers": (181, 185), "at": {73: 100 * EAST, 77: 100 * NORTH}}, {}),
    "stated bytes": (
        {"places": (), "at": {201: 100 * EAST, 205: 100 * NORTH}},
        {"headers": {"cdp_x": 201, "cdp_y": 205}},
    ),
    "no numbers": ({"numbers": ()}, {}),
    "skewed": ({"values": speed(Z, Y, X + Y / 6), "places": FRAME.to_map(X[0] + Y[0] / 6, Y[0])}, {}),
    "ragged": ({"kept": ~CORNER}, {}),
    "an inline missing": ({"kept": (ROW != 7).T.ravel()}, {}),
    "padded with zeros": ({"values": VP * (ROW + COLUMN >= 4)}, {}),
    "padded with no headers": ({"values": VP * (ROW > 1), "places": (EAST * (ROW > 1), NORTH * (ROW > 1))}, {}),
    "flagged dead": ({"values": np.where(ROW + COLUMN < 4, 1.0, VP), "id": 1 + CORNER}, {}),
    "undefined": ({"values": np.where(ROW + COLUMN < 4, 1e30, VP)}, {}),
    "nines": ({"values": np.where(ROW + COLUMN < 4, 9999, VP)}, {}),
    "from above depth 0": ({"values": VP - 100, "delay": -50}, {}),
}


@pytest.mark.parametrize("name", CUBES)
def test_a_cube_is_placed_by_its_own_headers(tmp_path, name):
    made, keys = CUBES[name]
    model = read_model(cube(tmp_path / "vp.sgy", **made), survey(), spacing=25, **keys)
    assert_true(model)
    assert model.velocity.min() > 1790 and model.velocity.max() < 2300
    if name not in ("no numbers", "skewed", "an inline missing"):
        assert sorted(axis.step for axis in model.grid.axes) == pytest.approx([20, 25, 30], abs=0.01)


def test_a_cube_on_a_map_in_feet(tmp_path):
    path = cube(tmp_path / "vp.sgy", places=(EAST / 0.3048, NORTH / 0.3048), binary={(3255, "i2"): 2})
    assert_true(read_model(path, survey(), spacing=25))


def test_a_table_that_fills_a_lattice_takes_a_mask(tmp_path):
    np.savetxt(tmp_path / "v.csv", np.stack([X, Y, Z, VP], -1).reshape(-1, 4), "%g", ",", header="x,y,z,vp")
    np.save(tmp_path / "mask.npy", VP > 2000)
    job = config(tmp_path, f'initial = "v.csv"\nupdate_mask = "mask.npy"\n{KEYS}')
    assert job.initial(survey()).grid == GRID and np.array_equal(job.update_mask(), VP > 2000)


def test_a_cube_with_no_coordinates_goes_by_the_keys(tmp_path):
    path = cube(tmp_path / "vp.sgy", numbers=(), places=(), at={9: ROW, 13: COLUMN})
    keys = {"spacing": (25, 30, 20), "headers": {"inline": 9, "crossline": 13}}
    with pytest.raises(InputError, match=r"model\.headers"):
        read_model(path, survey(), spacing=25)
    with pytest.raises(InputError, match=r"model\.map_origin"):
        read_model(path, survey(), **keys)
    assert_true(read_model(path, survey(), **keys, **PLACE))


def test_a_hole_under_the_stations_needs_extend(tmp_path):
    path = cube(tmp_path / "vp.sgy", VP * (ROW < 7))
    with pytest.raises(InputError, match=r"50 % of the stations .* model\.extend"):
        read_model(path, survey())
    model = read_model(path, survey(x=(-90, 240)), extend=True, depth=400)
    assert model.grid.x.first == pytest.approx(-100, abs=0.1) and model.grid.z.last == 400
    assert "70 empty columns" in model.readings[0]
    assert model.velocity[-1].max() == pytest.approx(speed(200, 180, 260))


def test_rows_above_depth_0_are_kept_for_stations_that_stand_there(tmp_path):
    path = cube(tmp_path / "vp.sgy", VP - 100, delay=-50)
    model = read_model(path, survey(receiver_elevation=np.full(4, 40.0)))
    assert model.grid.z.first == -50
    assert_true(model)


def test_a_cube_is_refused_for_a_line(tmp_path):
    with pytest.raises(InputError, match="it is 3D"):
        read_model(cube(tmp_path / "vp.sgy"), small_survey())


def test_a_cube_of_rms_velocities_in_time(tmp_path):
    times = 0.025 * np.arange(40)[:, None, None] + 1e-9
    rms = (1800 + 0.1 * Y[0]) * np.sqrt(np.expm1(2 * times) / (2 * times))  # of a gradient of 2 per second
    model = read_model(cube(tmp_path / "vp.sgy", rms, kept=~CORNER, text="RMS VELOCITY"), survey())
    assert_true(model, truth=lambda z, y, x: 1800 + 2 * z + 0.1 * y, within=0.015)


def netcdf(path, axes, encoding=None, engine="h5netcdf", **arrays):
    xarray.Dataset(arrays, axes).to_netcdf(path, engine=engine, encoding={"vp": encoding or {}})
    return path


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_goes_by_its_coordinates_units_and_packing(tmp_path, engine):
    up = ("z", -Z[::-1, 0, 0] / 0.3048, {"positive": "up", "units": "ft"})
    axes = {"x": ("x", X[0, 0] / 1000, {"units": "km"}), "y": ("y", Y[0, ::-1, 0], {"units": "m"}), "z": up}
    values = np.where(ROW + COLUMN < 4, np.nan, VP)[::-1, ::-1].T / 1000
    packing = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 2.0, "_FillValue": -32768}
    path = netcdf(tmp_path / "vp.nc", axes, packing, engine, vp=(("x", "y", "z"), values, {"units": "km/s"}))
    assert_true(read_model(path, survey(), **PLACE))
    with pytest.raises(InputError, match=r"clear of the stations.* model\.map_origin"):
        read_model(path, survey())


def test_coordinates_on_the_map_need_no_keys(tmp_path):
    east, north, z = 430800 + 40.0 * np.arange(14), 6512000 + 30.0 * np.arange(16), Z[:, 0, 0]
    x, y = FRAME.from_map(*np.meshgrid(east, north))
    plain = {"vp": (("depth", "northing", "easting"), speed(z[:, None, None], y, x))}
    assert_true(read_model(netcdf(tmp_path / "a.nc", {"depth": z, "northing": north, "easting": east}, **plain)))
    lines = {"iline": 100 + ROW[:, 0], "xline": 7 + COLUMN[0], "depth": z}
    lines |= {"cdp_x": (("iline", "xline"), EAST), "cdp_y": (("iline", "xline"), NORTH)}
    assert_true(read_model(netcdf(tmp_path / "b.nc", lines, vp=(("xline", "iline", "depth"), VP.T)), survey()))
    io.savemat(tmp_path / "c.mat", {"V": VP.T, "Z": Z.T, "X": (EAST + 0 * Z).T, "Y": (NORTH + 0 * Z).T})
    assert_true(read_model(tmp_path / "c.mat", survey()))
    rows = np.stack(np.broadcast_arrays(EAST, NORTH, Z, VP), -1).reshape(-1, 4)
    np.savetxt(tmp_path / "d.xyz", rows, "%.2f")
    assert_true(read_model(tmp_path / "d.xyz", survey(), axes="xyz"))
    degrees = {"depth": z, "northing": ("northing", north / 1e5, {"units": "degrees_north"})}
    with pytest.raises(InputError, match="in degrees"):
        read_model(netcdf(tmp_path / "e.nc", degrees, **plain))


def test_epsilon_delta_and_a_mask_lie_with_the_velocity(tmp_path):
    np.savez(tmp_path / "m.npz", vp=VP.T, epsilon=VP.T / 1e4, delta=0.05, rho=VP.T)
    np.save(tmp_path / "mask.npy", VP.T > 2000)
    job = config(tmp_path, f'initial = "m.npz"\nupdate_mask = "mask.npy"\naxes = "xyz"\n{KEYS}')
    model, fields = job.initial(survey()), job.thomsen("model", survey())
    assert_true(model, 1e4 * fields["epsilon"].on(model.grid))
    assert fields["delta"].on(model.grid) == pytest.approx(0.05) and "(and not rho)" in model.readings[0]
    assert np.array_equal(job.update_mask(), VP > 2000)


def test_a_cube_of_delta_is_turned_onto_the_velocity(tmp_path):
    cube(tmp_path / "delta.sgy", VP / 1e4, code=1)
    np.save(tmp_path / "vp.npy", np.full((9, 20, 20), 2000))
    keys = 'spacing = 25\nmap_origin = [430850, 6512000]\nmap_angle = 0\ndelta = "delta.sgy"'
    job = config(tmp_path, f'initial = "vp.npy"\n{keys}')
    model = job.initial(survey())
    assert_true(model, 1e4 * job.thomsen("model", survey())["delta"].on(model.grid), within=1e-3)
    with pytest.raises(InputError, match="does not reach all the stations"):
        job.thomsen("model", survey(x=(100, 900)))


@pytest.mark.parametrize("grid", [GRID, Grid(GRID.z, GRID.x)], ids=["cube", "section"])
def test_the_velocity_of_a_vti_run_brings_its_epsilon_and_delta(tmp_path, grid):
    values = VP if grid.is_3d else VP[:, 0]
    truth = {"velocity": values, "epsilon": values / 1e4, "delta": values / 2e4}
    for name, each in truth.items():
        write_section(tmp_path / f"{name}.sgy", each, grid, FRAME, name)
    fields = read_model(tmp_path / "velocity.sgy").fields
    assert all(fields[name] == pytest.approx(truth[name], rel=1e-5) for name in ("epsilon", "delta"))

    (tmp_path / "elsewhere").mkdir()
    note, content = b"VTI: epsilon.sgy and delta.sgy go with this file", (tmp_path / "velocity.sgy").read_bytes()
    (tmp_path / "elsewhere" / "v.sgy").write_bytes(
        content[:800] + note.decode().encode("cp037") + content[800 + len(note) :]
    )
    job = config(tmp_path, 'initial = "elsewhere/v.sgy"')
    job.initial()
    with pytest.raises(InputError, match=r"VTI run, and epsilon\.sgy is not beside it"):
        job.thomsen("model")
    job = config(tmp_path, 'initial = "elsewhere/v.sgy"\nepsilon = 0.2\ndelta = 0.1')
    job.initial()
    assert job.thomsen("model") == {"epsilon": 0.2, "delta": 0.1}


def test_a_cube_that_the_budget_cannot_hold_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "vp.h5", "w") as file:
        file.create_dataset("vp", (300, 300, 300), "f4", chunks=True, fillvalue=2000)
    np.lib.format.open_memmap(tmp_path / "vp.npy", "w+", "f4", (300, 300, 300))
    with (tmp_path / "vp.bin").open("wb") as file:
        file.truncate(4 * 300**3)
    (tmp_path / "vp.rsf").write_text('n1=300 n2=300 n3=300 in="vp.bin"')
    tracemalloc.start()
    try:
        for name in ("vp.h5", "vp.npy", "vp.bin", "vp.rsf"):
            with pytest.raises(InputError, match=r"would need 1\.24 GiB, and the budget is 500 MiB"):
                config(tmp_path, f'initial = "{name}"\n{KEYS}\n[resources]\nmemory = "500 MiB"').initial()
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
