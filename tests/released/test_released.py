"""Programs, configs, results and checkpoints of earlier releases keep working."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpumva
from gpumva.inversion import checkpoint
from gpumva.workflow.resuming import load_matching
from released import CHECKPOINTS, FOLDER, IN_FORMAT_2, flags, flat_illumination, job, public_interface

INTERFACE = json.loads(Path(__file__).with_name("interface.json").read_text())
DOCS = Path(__file__).with_name("docs")
REMOVED = ("Backend.team",)  # CHANGELOG.md has the upgrade step
CORRECTED = ("sog", "pig", "auto")  # the release updated these by rays in one column, which could run away


def test_every_released_call_still_binds():
    """A parameter keeps its name, place and default. A new one is optional, and comes after the positional ones."""
    now = public_interface()
    for name, parameters in INTERFACE["names"].items():
        if name in REMOVED:
            continue
        assert name in now, name
        if parameters is None:
            continue
        positional = [parameter for parameter in parameters if parameter[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert all(parameter in now[name] for parameter in parameters), name
        added = [parameter for parameter in now[name] if parameter not in parameters]
        assert all(len(parameter) == 3 or parameter[1].startswith("VAR") for parameter in added), name


def test_every_released_flag_is_still_taken():
    now = flags()
    for command, released in INTERFACE["flags"].items():
        assert set(released) <= set(now[command]), command


def test_every_released_key_is_still_known(tmp_path):
    """No key takes a time of day, so the message for one shows that the key was recognised."""
    for table, keys in INTERFACE["keys"].items():
        for key in keys:
            others = {"velocity": 2000, "shots": [0, 1, 1], "offsets": [0, 1, 1], "duration": 1}
            values = (others if table == "synthetic" else {}) | {key: "12:00:00"}
            lines = [f"[{table}]", *(f"{name} = {value}" for name, value in values.items())]
            (tmp_path / "job.toml").write_text("\n".join(lines))
            with pytest.raises(gpumva.InputError, match=rf"{table}\.{key} is datetime"):
                gpumva.run_invert(tmp_path / "job.toml", backend="numpy")


def test_the_released_python_page_runs(fast):
    names = {}
    exec((DOCS / "python.txt").read_text(), names)
    result = names["result"]
    assert abs(result.velocity[result.grid.z.values < 650, result.grid.x.count // 2].mean() / 2000 - 1) < 0.01


@pytest.mark.parametrize("path", sorted(DOCS.glob("*.toml")), ids=lambda path: path.name)
def test_the_released_configs_are_planned_without_a_warning(fast, tmp_path, caplog, path):
    """On small data in place of those that they would model."""
    text = path.read_text().replace("out/converted_waves_", f"{FOLDER}/shots_")
    (tmp_path / "job.toml").write_text(re.sub(r"out/[\w-]+\.sgy", f"{FOLDER}/shots.sgy", text))
    assert gpumva.run_estimate(tmp_path / "job.toml", backend=fast).methods
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.fixture
def released_weights(monkeypatch):
    monkeypatch.setattr("gpumva.inversion.wemva.angle_stage.illumination", flat_illumination.illumination)


def resumed(backend, name, tmp_path, version=1):
    """The result, once it is known to hold the stored history and to have gone on from there."""
    first, second = CHECKPOINTS[name][:2]
    (tmp_path / "out").mkdir()
    path = shutil.copy(FOLDER.with_name(f"format{version}") / f"{name}.h5", tmp_path / "out" / "checkpoint.h5")
    with h5py.File(path, "r") as file:
        assert file.attrs["format_version"] == version
        stored = file["history/objective"][()].tolist()
    result = gpumva.run_invert(job(name, second, tmp_path), resume=True, backend=backend)
    assert first < len(result.history) <= second
    assert [entry.objective for entry in result.history[first - len(stored) : first]] == stored
    return result


@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if name not in CORRECTED])
def test_a_checkpoint_of_format_1_resumes_to_the_releases_model(fast, tmp_path, name, released_weights):
    result = resumed(fast, name, tmp_path)
    assert len(result.history) == CHECKPOINTS[name][1]
    found = {"velocity": result.velocity} | {path: dataset.values for path, dataset in result.datasets.items()}
    for path, expected in np.load(FOLDER / f"{name}.npz").items():
        assert np.abs(found[path] / expected - 1).max() < 1e-3, path


@pytest.mark.parametrize("name", IN_FORMAT_2)
def test_a_checkpoint_of_format_2_resumes_to_the_releases_model(fast, tmp_path, name):
    expected = np.load(FOLDER.with_name("format2") / f"{name}.npz")["velocity"]
    assert resumed(fast, name, tmp_path, 2).velocity == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", CORRECTED)
def test_a_checkpoint_of_a_corrected_method_resumes_to_a_model_no_worse_than_the_releases(fast, tmp_path, name):
    result = resumed(fast, name, tmp_path)
    above = result.grid.z.values < 450, result.grid.x.count // 2
    ours, theirs = (
        np.linalg.norm(2000 / v[above] - 1) for v in (result.velocity, np.load(FOLDER / f"{name}.npz")["velocity"])
    )
    assert ours <= theirs


def test_a_checkpoint_of_format_1_keeps_the_whole_band_where_a_new_run_would_analyse_less(fast, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumva.processing.pipeline.ANALYSIS_CYCLES", 4)
    monkeypatch.setattr("gpumva.processing.pipeline._SPREAD", 1)
    planned = gpumva.run_estimate(job("auto", 4, tmp_path), backend=fast)
    assert list(planned.methods[-1].settings["processing"]["analysis_band"]) == [4, 10]
    methods = resumed(fast, "auto", tmp_path).methods
    assert [list(each.settings["processing"]["analysis_band"]) for each in methods[1:]] == [[4, 15]]


def test_a_result_of_format_1_opens_whole():
    result = gpumva.read_result(FOLDER / "stored" / "result.h5")
    with h5py.File(FOLDER / "stored" / "result.h5", "r") as file:
        for suffix, state in (("", result), ("_initial", result.initial)):
            for name, values in (
                ("velocity", state.velocity),
                ("image", state.image),
                ("gathers/amplitude", state.gathers),
            ):
                assert np.array_equal(file[name + suffix], values)
    assert len(result.history) == 3 and result.config["processing"]["band"] == [4, 13] and result.flatness is None


def test_a_checkpoint_that_names_no_datum_or_sequence_resumes(fast, tmp_path, released_weights):
    """The code that stored it ran awemva for "auto", and ignored the source depths of these data."""
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    (tmp_path / "stored").rename(tmp_path / "out")
    before = gpumva.read_result(tmp_path / "out" / "result.h5").history
    (tmp_path / "job.toml").write_text((FOLDER / "job.toml").read_text() + "iterations = 5")
    result = gpumva.run_invert(tmp_path / "job.toml", resume=True, backend=fast)
    assert result.history[:3] == before and [method.method for method in result.methods] == ["awemva"]
    assert result.velocity.mean() == pytest.approx(2058.4, rel=1e-3)


def test_the_slabs_of_isotropic_rock_keep_their_shapes(double):
    grid = gpumva.Grid(gpumva.Axis(5, 10.0), gpumva.Axis(20, 10.0))
    propagator = gpumva.operators.Propagator(double, grid, np.array([5.0, 9.0, 12.0]))
    slabs, width = propagator.slabs(np.full(grid.shape, 5e-4)), propagator.width
    assert (slabs.cycles.shape, slabs.absorber.shape, slabs.phase.shape) == ((3,), (width,), (3, 2, width))


def test_an_old_checkpoint_goes_on_with_its_wells_as_they_are_read_today(double, monkeypatch, caplog):
    saved = checkpoint.load(path := FOLDER.with_name("format2") / "awemva.h5")
    saved = replace(saved, identity=saved.identity | {"wells": [[300, None]]}, backend="numpy")
    monkeypatch.setattr(checkpoint, "load", lambda _: saved)
    today = saved.identity | {"wells": [[300, 60.0]]}
    assert load_matching(path, today, set(), double) is saved and "as they are read now" in caplog.text
    saved = replace(saved, format_version=3)
    with pytest.raises(gpumva.InputError, match="the input has changed: wells"):
        load_matching(path, today, set(), double)
