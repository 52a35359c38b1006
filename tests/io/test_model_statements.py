"""What a model file states is used or refused: units, time, packing, further columns, water and the datum."""

import h5py
import numpy as np
import pytest
from analytic import small_survey
from model_files import Saved, hdf5, rsf
from scipy import io
from seismic_files import write

from gpumva import Axis, Grid, InputError, Survey, read_model
from gpumva.core.survey import Line
from gpumva.io.segy import write_section
from gpumva.io.units import unit_name
from gpumva.workflow.commands.config_file import Config

Z, X = 40.0 * np.arange(21), 50.0 * np.arange(56)
V = 1500 + Z[:, None] + 0.1 * X
# In v = 1800 + 0.6 z, against two-way time.
T = 0.02 * np.arange(61)
IN_TIME = {"interval": 1800 * np.exp(0.3 * T)}
IN_TIME |= {"rms": 1800 * np.sqrt(np.expm1(0.6 * T + 1e-9) / (0.6 * T + 1e-9))}
IN_TIME |= {"average": 1800 * np.expm1(0.3 * T + 1e-9) / (0.3 * T + 1e-9)}


def table(tmp_path, text, **keys):
    (tmp_path / "v.csv").write_text(text, encoding="utf-8")
    return read_model(tmp_path / "v.csv", **keys)


def config(tmp_path, model):
    (tmp_path / "job.toml").write_text(f'[data]\npath = "a"\n[model]\n{model}')
    return Config(tmp_path / "job.toml")


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("ft/s", "ft/sec; Feet per Second; FT S-1; ft_s; f/s; [fps]"),
        ("m/s", "m s**-1; metres/second; m s^{-1}; mps"),
        ("us/ft", "\u00b5s/ft; US/F; usec/foot"),
        ("ms", "msec; milliseconds"),
        ("", "; 1; none"),
        (None, "furlongs; m/ft; degrees_east"),
    ],
)
def test_spellings_of_units(name, spellings):
    assert {unit_name(each) for each in spellings.split(";")} == {name}


@pytest.mark.parametrize(
    "text",
    [
        "# depth (ft), velocity (m/s)\n0,1500\n1000,2000",
        "# well 7\n# depth[ft] vp[km/s]\n0, 1.5\n1000, 2.0",
        "```csv\ndepth\uff08ft\uff09,vp\n-,-\n0 ft,\uff11500\n1000 ft,2000\n```",
        "depth_ft,vp_m_s\n0,1500\n1000,2000",
        "depth in feet;v in m/s\n0;1500\n1000;2000",
        "depth ft vp m/s\n0 1500\n1000 2000",
        "DEPT,VP\nft,km/s\n0,1.5\n1000,2",
        "# DEPT VP\n# ft km/s\n0 1.5\n1000 2",
        "% depths are in feet, and the velocities in m/s\nz v\n0 1500\n1000 2000",
        "# depth in feet against the speed of sound in m/s\n0 1500\n1000 2000",
        "md,tvd (m),vs,vp,rho\n0,0,700,1500,2.0\n320,304.8,900,2000,2.1",
        "depth (m),dt (us/ft)\n0,203.2\n100,-999.25\n304.8,152.4",
        "elevation,vp\n-304.8,2000\n0,1500",
        "x,z,vp\n70,0,1500\n70,304.8,2000",
    ],
)
def test_tables(tmp_path, text):
    found = table(tmp_path, text)
    assert found.depths + found.velocities == pytest.approx((0, 304.8, 1500, 2000))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("depth,velocity\n0,1500\n#REF!,1800\n900,2400", "line 3"),
        ("0,1500\n#N/A,1800\n900,2400", "line 2"),
        ("depth (fathoms),velocity\n0,1500\n900,2400", "model.length_units"),
        ("depth,velocity (knots)\n0,1500\n900,2400", "model.units"),
        ("a well, 3000 ft deep\ndepth,velocity\n0,1500\n900,2400", "model.length_units"),
        ("time (ms),velocity\n0,1500\n900,2400", "model.velocity_type"),
        ("depth,vrms\n0,1500\n900,2400", "against depth"),
        ("twt,vrms\n0.5,2400\n0.6,1500", "down to 0.6 s"),
        ("depth,dt\n0,200\n900,100", "us/ft"),
        ("0,1500,700\n900,2400,1100", "no names"),
        ("x,z\n0,1500\n900,2400", "its columns are x, z;"),
        ("# vs vp\n700 1500\n1100 2400", "its columns are vs, vp;"),
        ("depth (m);twt (ms)\n1500;1400\n2500;2100", "its columns are depth, twt;"),
        ("x,velocity\n0,1500\n900,2400", "its columns are x, velocity;"),
        ("0,1500\n1.5,2400", "model.domain"),
        ("depth,vp\n0,1500\n-900,2400", "elevation"),
        ("cdp,time,vrms\n1,1,1500\n1,2,1900\n9,1,1600\n9,2,2000", "CDP numbers"),
        ("x,depth,vp\n0,0,1500\n10,500,1900", "single row"),
    ],
)
def test_tables_that_are_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        table(tmp_path, text)


def test_a_column_that_is_not_known_is_named(tmp_path, caplog):
    assert "(and not rho, porosity)" in table(tmp_path, "z,vp,rho,porosity\n0,1500,2,1\n90,1600,2,1").readings[0]
    assert "['porosity'] are not known" in caplog.text


def assert_gradient(model, within=0.01):
    grid = Grid(Axis(11, 100.0, 0.0), Axis(2, 1.0))
    z, column = (
        (model.grid.z.values, model.velocity[:, 1])
        if hasattr(model, "grid")
        else (grid.z.values, model.on(grid).velocity[:, 0])
    )
    assert np.interp([200, 600, 1000], z, column) == pytest.approx([1920, 2160, 2400], rel=within)


@pytest.mark.parametrize("kind", IN_TIME)
def test_velocities_against_time(tmp_path, kind):
    values, heading = IN_TIME[kind], {"interval": "vint", "rms": "stacking velocity", "average": "vavg"}[kind]
    assert_gradient(
        table(tmp_path, f"TWT (ms),{heading}\n" + "\n".join(f"{1000 * t},{v}" for t, v in zip(T, values, strict=True)))
    )
    assert_gradient(
        table(tmp_path, f"owt,{heading}\n" + "\n".join(f"{t / 2},{v}" for t, v in zip(T, values, strict=True)))
    )
    assert_gradient(
        config(tmp_path, f'initial = {np.c_[T, values].tolist()}\ndomain = "time"\nvelocity_type = "{kind}"').initial()
    )
    field = np.repeat(values[:, None], len(X), axis=1)
    rsf(tmp_path / "v.rsf", Saved(field.T, "xz", 1000 * T, X, {}))
    write(tmp_path / "v.sgy", Survey(field.T, Axis(61, 0.02), 0 * X, 0 * X), cdpx=X)
    np.save(tmp_path / "v.npy", field)
    for name, keys in (("v.rsf", {}), ("v.sgy", {}), ("v.npy", {"spacing": (0.02, 50)})):
        assert_gradient(read_model(tmp_path / name, domain="time", velocity_type=kind, **keys))


def test_picks_of_a_velocity_analysis_reach_the_whole_survey(tmp_path):
    rows = [
        f"{cdp},{t:g},{scale * v}"
        for cdp, scale, by in ((101, 1, 3), (141, 1.1, 4))
        for t, v in zip(T[by::by], IN_TIME["rms"][by::by], strict=True)
    ]
    (tmp_path / "v.csv").write_text("\n".join(["cdp,time,vrms", *rows]))
    model = read_model(tmp_path / "v.csv", survey := small_survey(), spacing=12.5, origin=100)
    assert model.grid.x.first <= survey.extent[0] and model.grid.x.last >= survey.extent[1]
    assert_gradient(model, 0.02)
    assert model.velocity[0, -1] / model.velocity[0, 0] == pytest.approx(1.1, rel=0.01)


def test_a_text_header_that_speaks_of_time_is_heeded(tmp_path):
    path = write(tmp_path / "v.sgy", Survey(np.tile(IN_TIME["rms"], (56, 1)), Axis(61, 0.02), 0 * X, 0 * X), cdpx=X)
    traces = path.read_bytes()[3200:]
    path.write_bytes("C 1 RMS VELOCITY".ljust(3200).encode("cp037") + traces)
    assert_gradient(read_model(path))
    path.write_bytes("C 1 VELOCITY, TWT".ljust(3200).encode("cp037") + traces)
    with pytest.raises(InputError, match=r"model\.velocity_type"):
        read_model(path)


def test_another_programs_first_depth_is_kept(tmp_path):
    path = write(tmp_path / "v.sgy", Survey(V.T, Axis(21, 0.004), 0 * X, 0 * X), cdpx=X)
    path.write_bytes(b"C01 FIRST DEPTH -80 M, DEPTH STEP 40 M".ljust(3200) + path.read_bytes()[3200:])
    assert read_model(path).velocity == pytest.approx(V[2:])


def test_ibm_floats_that_are_flagged_ieee(tmp_path):
    path = write(tmp_path / "v.sgy", Survey(V.T, Axis(21, 0.00004), 0 * X, 0 * X), cdpx=X, stored="ibm")
    with pytest.raises(InputError, match=r"model\.format"):
        read_model(path)
    assert read_model(path, format="ibm").velocity == pytest.approx(V)


def test_missing_cells_an_upward_axis_and_coordinates_that_are_not_attached(tmp_path):
    hdf5(path := tmp_path / "v.nc", Saved(np.where(Z[::-1, None] < 50, -1, V[::-1]), "zx", -Z[::-1], X, {}))
    with h5py.File(path, "r+") as file:
        file["z"].attrs["positive"], file["vp"].attrs["_FillValue"] = "up", -1
    with pytest.raises(InputError, match=r"model\.extend"):
        read_model(path)
    assert read_model(path, extend=True).velocity == pytest.approx(V[np.arange(21).clip(2)])
    io.savemat(tmp_path / "mesh.mat", dict(zip("ZX", np.meshgrid(Z, X + 70), strict=True)) | {"Vp": V.T})
    np.savez(tmp_path / "steps.npz", model=V, dx=50, dz=40, x0=70)
    for name in ("mesh.mat", "steps.npz"):
        model = read_model(tmp_path / name)
        assert model.grid == Grid(Axis(21, 40.0), Axis(56, 50.0, 70.0)) and model.velocity == pytest.approx(V)


def test_fortran_records_that_begin_with_their_shape(tmp_path):
    with io.FortranFile(tmp_path / "v.dat", "w") as file:
        file.write_record(np.array(V.shape, "i4"))
        file.write_record(V.T.astype("f4"))
    assert read_model(tmp_path / "v.dat", spacing=10).velocity == pytest.approx(V)


def test_three_columns_with_no_names_need_their_order(tmp_path):
    np.savetxt(path := tmp_path / "v.xyz", np.stack([*np.meshgrid(X, Z), V], -1).reshape(-1, 3))
    with pytest.raises(InputError, match=r"model\.axes"):
        read_model(path, spacing=10)
    assert read_model(path, axes="xz").velocity == pytest.approx(V)


def test_a_shear_model_may_be_0_in_water(tmp_path):
    np.savez(tmp_path / "v.npz", vp=V, vs=np.where(Z[:, None] < 100, 0, V / 2))
    job = config(tmp_path, 'initial = "v.npz"\ninitial_s = "v.npz"\nspacing = 10')
    assert job.initial().velocity == pytest.approx(V)
    assert job.initial_s().velocity == pytest.approx(V[np.arange(21).clip(3)] / 2)


def test_our_own_section_brings_its_datum_back(tmp_path):
    grid = Grid(Axis(21, 20.0, -60.0), Axis(56, 50.0))
    write_section(tmp_path / "v.sgy", V, grid, Line(), "Velocity in m/s", 123.5)
    model = read_model(tmp_path / "v.sgy")
    assert (model.datum, model.grid) == (123.5, grid)


def test_backslashes_that_are_also_escapes(tmp_path):
    (tmp_path / "new").mkdir()
    np.save(tmp_path / "new" / "best.npy", V)
    assert config(tmp_path, 'initial = ".\\new\\best.npy"\nspacing = 10').initial().velocity == pytest.approx(V)


@pytest.mark.parametrize(
    ("others", "words"),
    [
        ({"epsilon": 0.2, "theta": 35}, "theta tilts the axis"),
        ({"delta": 0.1, "dip_x": 5}, "dip_x tilts the axis"),
        ({"eta": 0.1}, "eta is anisotropy that would be lost"),
    ],
)
def test_what_would_change_the_answer_is_refused(tmp_path, others, words):
    np.savez(tmp_path / "v.npz", vp=V, **{name: value + 0 * V for name, value in others.items()})
    with pytest.raises(InputError, match=words):
        read_model(tmp_path / "v.npz", spacing=10)
    with pytest.raises(InputError, match=words):
        table(tmp_path, f"z,vp,{','.join(others)}\n0,1500,{','.join(map(str, others.values()))}")


def test_an_array_that_is_not_used_is_named(tmp_path, caplog):
    np.savez(tmp_path / "v.npz", vp=V, rho=V, porosity=V, theta=0 * V, delta=10.0, tilt=3.0, eta=[1, 2])
    model = read_model(tmp_path / "v.npz", spacing=10)
    assert "(and not rho, porosity, theta, eta)" in model.readings[0] and not model.fields
    assert "['porosity', 'theta', 'eta'] are not known" in caplog.text


@pytest.mark.parametrize("mark", [1e30, 9.96921e36, -999.25, 99999, 0, np.nan])
def test_undefined_cells_are_pointed_to_or_filled(tmp_path, mark):
    np.save(tmp_path / "v.npy", np.where(Z[:, None] < 50, mark, V / 1000))
    with pytest.raises(InputError, match=r"112 cells hold no velocity, .* index \(0, 0\); set model\.extend"):
        read_model(tmp_path / "v.npy", spacing=10)
    assert read_model(tmp_path / "v.npy", spacing=10, extend=True).velocity == pytest.approx(V[np.arange(21).clip(2)])


@pytest.mark.parametrize("keys", [{}, {"axes": "xz"}])
def test_a_shape_in_the_wrong_order_is_noticed(tmp_path, keys):
    (V + 30 * np.sin(X / 300)).T.astype("f4").tofile(tmp_path / "v.bin")
    with pytest.raises(InputError, match=r"check model\.shape = \[nz, nx\]"):
        read_model(tmp_path / "v.bin", spacing=10, shape=V.shape[::-1], **keys)
