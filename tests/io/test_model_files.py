"""Each ordinary form of a model file gives the clean model, or names the key that settles it."""

import contextlib

import h5py
import numpy as np
import pytest
from analytic import small_survey
from hypothesis import given, settings
from hypothesis import strategies as st
from seismic_files import write

from gpumva import Axis, Grid, InputError, Profile, Survey, read_model
from gpumva.core.survey import Line
from gpumva.io.segy import write_section
from gpumva.workflow.commands.config_file import Config

GRID = Grid(Axis(21, 40.0), Axis(56, 50.0, -750.0))
V = np.rint(2000 + 1.3 * GRID.z.values[:, None] + 80 * np.sin(GRID.x.values / 300))
PLACE, SHAPE = {"spacing": (40, 50), "origin": -750}, {"shape": GRID.shape}
SURVEY = small_survey()


def npy(values):
    return lambda path: np.save(path, values)


def rsf(values, header, embedded=True):
    def make(path):
        text, content = f"n1=9 n1=21 n2=56 {header}\n".encode(), values.T.astype("f4").tobytes()
        path.with_name("v.rsf@").write_bytes(content)
        path.write_bytes(text + (b'in="stdin"\n\x0c\x0c\x04' + content if embedded else b'in="/elsewhere/v.rsf@"'))

    return make


def hdf5(path, **grids):
    with h5py.File(path, "w") as file:
        file.update(grids)


def segy(values=V, **headers):
    traces = Survey(values.T, Axis(21, 0.00004), 0 * GRID.x.values, 0 * GRID.x.values)
    return lambda path: write(path, traces, **headers)


FORMS = {
    "whole numbers.npy": (npy(np.asfortranarray(V.astype(">i2"))), PLACE),
    "in km.npy": (npy(V / 1000), PLACE),
    "in feet.npy": (npy(V / 0.3048), PLACE),
    "transposed.npy": (npy(V.T), PLACE),
    "one slice.npy": (npy(V[:, None]), PLACE),
    "embedded.rsf": (rsf(V, "d1=40 d2=50 o2=-750"), {}),
    "km.RSF": (rsf(V / 1000, 'd1=0.04 d2=0.05 o2=-0.75 unit1="km"', embedded=False), {}),
    "km unstated.rsf": (rsf(V / 1000, "d1=0.04 d2=0.05 o2=-0.75"), {}),
    "one grid.h5": (lambda path: hdf5(path, **{"group/speed": V, "note": 3}), PLACE),
    "ibm.SGY": (segy(code=1, cdpx=GRID.x.values), {}),
    "ieee flagged ibm.sgy": (segy(code=1, stored="f4", cdpx=GRID.x.values), {}),
    "backwards.segy": (segy(V[:, ::-1], sx=GRID.x.values[::-1], order="<"), {}),
    "bare.sgy": (segy(dt=4000), PLACE),
    "v.su": (segy(su=True, at={(181, "f4"): 40, (189, "f4"): 50, (193, "f4"): -750}), {}),
    "ours.sgy": (lambda path: write_section(path, V, Grid(Axis(21, 20.0), GRID.x), Line(), "V"), {"spacing": (40, 50)}),
    "depth fastest.bin": (V.T.astype("<f4").tofile, PLACE | SHAPE),
    "x fastest.dat": (V.astype(">f8").tofile, PLACE | SHAPE),
    "matrix.txt": (lambda path: np.savetxt(path, V, header="velocity"), PLACE),
    "matrix.csv": (lambda path: np.savetxt(path, V, "%.1f", ",", encoding="utf-8-sig", newline="\r\n"), PLACE),
    "column.dat": (lambda path: np.savetxt(path, V.T.ravel(), "%7.0f."), PLACE | SHAPE),
}


def assert_clean(model):
    assert np.allclose(model.velocity, V, rtol=1e-6) and model.grid == GRID


@pytest.mark.parametrize("name", FORMS)
def test_ordinary_forms(tmp_path, name):
    make, options = FORMS[name]
    make(tmp_path / name)
    assert_clean(read_model(tmp_path / name, SURVEY, **options))


@pytest.mark.parametrize(
    ("name", "make", "options", "key"),
    [
        ("v.npy", npy(V), {"origin": -750}, {"spacing": (40, 50)}),
        ("v.bin", V.T.astype("f4").tofile, PLACE, SHAPE),
        ("v.h5", lambda path: hdf5(path, a=V, b=2 * V), PLACE, {"dataset": "a"}),
        ("v.rsf", rsf(V, "d1=40 o1=400 d2=50 o2=-750"), {}, {"top": 0}),
        ("v.rsf", rsf(V, "d1=0.04 d2=0.05 o2=-0.75"), {}, {"length_units": "km"}),
    ],
)
def test_ambiguous_forms_name_the_key_that_settles_them(tmp_path, name, make, options, key):
    make(tmp_path / name)
    with pytest.raises(InputError, match=rf"model\.{next(iter(key))}"):
        read_model(tmp_path / name, SURVEY, **options)
    assert_clean(read_model(tmp_path / name, SURVEY, **options | key))


def test_feet_that_could_be_metres_and_a_square_that_could_be_transposed(tmp_path):
    np.save(tmp_path / "feet.npy", np.minimum(V, 2900) / 0.3048)
    np.save(tmp_path / "square.npy", V[:, :21].T)
    for name, key, value in (("feet.npy", "units", "ft/s"), ("square.npy", "axes", "xz")):
        with pytest.raises(InputError, match=rf"model\.{key}"):
            read_model(tmp_path / name, SURVEY, spacing=150, origin=-750)
        found = read_model(tmp_path / name, SURVEY, spacing=150, origin=-750, **{key: value})
        assert found.velocity[:15, :21] == pytest.approx(V[:15, :21])


def test_a_model_that_falls_short_is_extended_with_its_mask(tmp_path):
    np.save(tmp_path / "v.npy", V[2:, 10:50].T)
    np.save(tmp_path / "mask.npy", V[2:, 10:50].T > 2500)
    table = 'initial = "v.npy"\nupdate_mask = "mask.npy"\naxes = "xz"\nspacing = [40, 50]\norigin = -250\ntop = 80'
    (tmp_path / "job.toml").write_text(f'[data]\npath = "a"\n[model]\n{table}\nextend = true\ndepth = 880')
    config = Config(tmp_path / "job.toml")
    model = config.initial(SURVEY)
    assert model.grid.x.first == -750 and model.grid.x.last >= SURVEY.extent[1]
    assert np.allclose(model.velocity, np.pad(V[2:, 10:50], ((2, 2), (10, 5)), "edge"))
    assert np.array_equal(config.update_mask(), model.velocity > 2500)


@pytest.mark.parametrize(
    "text",
    [
        "0 1500\n500 2000.5",
        "Well 7\nDepth (m),Velocity (m/s)\n0,1500\n500,2000.5\n,\n",
        "z;v\n0;1.500,0\n500;2.000,5",
        "v (km/s)\tdepth (km)\n1.5\t0\n2.0005\t0.5",
        "0 1.5\n0.5 2.0005",
        "depth (ft)  vp (m/s)  note\n0 1500 sea\n1640.42 2000.5 rock",
    ],
)
def test_a_table_of_depth_and_velocity(tmp_path, text):
    (tmp_path / "v.csv").write_text(text)
    found = read_model(tmp_path / "v.csv")
    assert isinstance(found, Profile) and found.depths + found.velocities == pytest.approx((0, 500, 1500, 2000.5))


@pytest.mark.parametrize("text", ["n/a,1500\n500,2000\n900,2400", "twt v\n0 1500\n1 2000", "z,v\n0,\n9,2000"])
def test_a_bad_table_is_refused(tmp_path, text):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(InputError, match=r"not a number|in time"):
        read_model(tmp_path / "v.csv")


def test_a_grid_over_the_limit_is_refused_unread(tmp_path):
    np.lib.format.open_memmap(tmp_path / "v.npy", "w+", "u1", (8000, 8000))
    with pytest.raises(InputError, match="over the limit"):
        read_model(tmp_path / "v.npy", spacing=10)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    st.sampled_from(sorted(FORMS)),
    st.lists(st.tuples(st.integers(0, 3999), st.integers(0, 255)), max_size=30),
    st.booleans(),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, changes, cut):
    path, (make, options) = tmp_path_factory.getbasetemp() / name, FORMS[name]
    make(path)
    content = bytearray(path.read_bytes())
    for place, value in changes * (not name.endswith("h5")):  # HDF5 itself may crash on those
        content[place % len(content)] = value
    path.write_bytes(content[: len(content) // 2] if cut else content)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_model(path, SURVEY, **options).velocity).all()


def test_other_peoples_models(shared):
    folder = shared / "formats" / "models"
    deep = read_model(folder / "marmousi2_681x120_25m_vp.rsf", extend=True)
    raw = read_model(folder / "marmousi2_500x174_20m_vp.f32", shape=(174, 500), spacing=20)
    text = read_model(folder / "marmousi_384x122_24m.txt", shape=(122, 384), spacing=24)
    assert deep.grid == Grid(Axis(141, 25.0), Axis(681, 25.0)) and np.ptp(deep.velocity[:22], axis=0).max() == 0
    assert (raw.velocity[0] == 1500).all() and (text.velocity[0] == 1500).all()
    assert all(model.velocity[-10:].mean() > 3500 for model in (deep, raw, text))
