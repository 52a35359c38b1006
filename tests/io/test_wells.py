"""Wells, and epsilon and delta, from their files."""

import h5py
import numpy as np
import pytest

import gpumva
from gpumva import Axis, Grid, InputError
from gpumva.workflow.config import Config

LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
NULL. -999.25 :
~Curve
DEPT.{} :
GR.API :
{} :
~ASCII
1000 50 {value}
1001 55 -999.25
1002 60 {value}
"""


def config(folder, text, **files):
    for name, content in files.items():
        (folder / f"{name}.txt").write_text(content)
    (folder / "job.toml").write_text(f'[data]\npath = "shots.sgy"\n{text}')
    return Config(folder / "job.toml")


def well(folder, kind, content, keys=""):
    return config(folder, f'[[wells]]\nname = "A"\nx = 10\n{kind} = "a.txt"\n{keys}', a=content).wells()[0]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("depth,owt\n500,0.25\n1000,0.45", ""),
        ("TVD (ft);TWT (ms)\n1640,42;500\n3280,84;900", ""),
        ("md tvd time\n1001 1000 900\n501 500 500\n700 700 -999.25", 'times = "two-way"'),
        ("depth,one-way time\n1640.42,250\n3280.84,450", 'length_units = "ft"'),
    ],
)
def test_check_shots_in_any_unit(tmp_path, content, keys):
    found = well(tmp_path, "checkshots", content, keys)
    assert found.checkshots == pytest.approx(np.array([[500, 0.25], [1000, 0.45]]))
    assert "2 levels" in found.readings[0]


@pytest.mark.parametrize(
    ("depth", "curve", "value", "metres"),
    [("M", "DT.US/M", 400, 1), ("FT", "DTCO.US/F", 121.92, 0.3048), ("M", "VP.M/S", 2500, 1)],
)
def test_a_sonic_log_in_any_unit(tmp_path, depth, curve, value, metres):
    found = well(tmp_path, "sonic", LAS.format(depth, curve, value=value)).sonic
    assert found == pytest.approx(np.array([[1000 * metres, 1 / 2500], [1002 * metres, 1 / 2500]]))


def test_markers_by_time_or_by_their_depth_in_an_image(tmp_path):
    assert well(tmp_path, "markers", "name,depth,twt\nTop chalk,900,800").markers.tolist() == [[900, 0.8]]
    assert well(tmp_path, "markers", "depth,image depth\n900,950").image_markers.tolist() == [[900, 950]]


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("checkshots", "depth,time\n500,0.25", 'wells.times = "one-way" or "two-way"'),
        ("checkshots", "depth,owt (s)\n500,250", "the velocity is 2 m/s"),
        ("checkshots", "depth (s),owt\n500,0.25", "correct its name or its unit"),
        ("checkshots", "500,0.25\n600,0.3", "no line names the columns"),
        ("sonic", LAS.format("M", "DT.", value=400), "state a known one, as in DT.US/F"),
        ("sonic", LAS.format("M", "RHOB.G/C3", value=2), "name the sonic in wells.curve"),
        ("sonic", LAS.format("M", "DT.US/F", value=4), "which no rock has"),
        ("sonic", "depth,dt\n1,2", r"as in dt \(us/ft\)"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, kind, content, message):
    with pytest.raises(InputError, match=message):
        well(tmp_path, kind, content)


@pytest.mark.parametrize(
    ("kind", "content", "keys"),
    [
        ("markers", "depth,twt\n900,800", 'times = "one-way"'),
        ("checkshots", "depth,owt (ms)\n9,8", 'time_units = "s"'),
        ("sonic", LAS.format("M", "DT.US/M", value=400), 'length_units = "ft"'),
    ],
)
def test_a_key_that_may_be_meant_for_another_file_does_not_overrule_this_one(tmp_path, kind, content, keys):
    with pytest.raises(InputError, match=f"but wells.{keys.split()[0]} is"):
        well(tmp_path, kind, content, keys)


GRID = Grid(Axis(5, 100.0), Axis(8, 100.0))
DELTA = GRID.z.values[:, None] / 4000 + 0 * GRID.x.values


def delta_of(job):
    job.initial()
    return job.thomsen("model")["delta"].on(GRID)


@pytest.mark.parametrize(
    "content",
    [
        "depth (ft),delta\n0,0\n1312.336,0.1",
        "0 0\n400 0.1",
        "x,depth,delta\n0,0,0\n0,400,0.1\n700,0,0\n700,200,0.05\n700,400,0.1",
        "\n".join(" ".join(map(str, row)) for row in DELTA),
    ],
)
def test_delta_as_text(tmp_path, content):
    job = config(tmp_path, '[model]\ninitial = 2000\nspacing = 100\ndelta = "d.txt"', d=content)
    assert delta_of(job)[1:-1] == pytest.approx(DELTA[1:-1], abs=1e-3)


def test_a_bare_array_lies_as_the_velocity_does(tmp_path):
    np.save(tmp_path / "v.npy", (2000 + 9000 * DELTA).T)
    np.save(tmp_path / "d.npy", DELTA.T)
    job = config(tmp_path, '[model]\ninitial = "v.npy"\nspacing = 100\naxes = "xz"\ndelta = "d.npy"')
    assert delta_of(job) == pytest.approx(DELTA)


def test_a_file_of_velocity_brings_its_own_delta(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update(velocity=2000 + 9000 * DELTA, delta=DELTA, z=GRID.z.values, x=GRID.x.values)
    assert delta_of(config(tmp_path, '[model]\ninitial = "m.h5"')) == pytest.approx(DELTA)
    assert gpumva.read_model(tmp_path / "m.h5").fields["delta"] == pytest.approx(DELTA)
