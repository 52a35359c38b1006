"""Programs, configs, results and checkpoints of earlier releases keep working.

Each checkpoint must resume to a model about as good as its release reached.
"""

import json
import re
import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpumva
from gpumva.inversion import checkpoint
from gpumva.workflow.commands.config_file import Config
from gpumva.workflow.resuming import load_matching
from released import CHECKPOINTS, FOLDER, IN_FORMAT_2, flags, invert_volume, job, public_interface, small_volume

INTERFACE = json.loads(Path(__file__).with_name("interface.json").read_text())
DOCS, FORMAT_2 = Path(__file__).with_name("docs"), FOLDER.with_name("format2")
REMOVED = ("Backend.team",)  # CHANGELOG.md has the upgrade step
TOO_LARGE = ("land", "large_3d", "patch", "shale")  # configs whose datum, wells or area the small line does not have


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


def mean_velocity(result, depth=650):
    return result.velocity[result.grid.z.values < depth, ..., result.grid.x.count // 2].mean()


@pytest.mark.parametrize(("release", "pages"), [("c49917a", ["python"]), ("d9c957f", ["python", "extending"])])
def test_the_released_python_pages_run(fast, release, pages):
    names = {}
    for page, error in zip(pages, (0.01, 0.015), strict=False):
        exec((DOCS / release / f"{page}.txt").read_text(), names)
        assert mean_velocity(names["result"]) == pytest.approx(2000, rel=error)


def test_the_released_programs_that_need_the_users_data_run(fast, monkeypatch):
    """On small data, for one iteration."""
    monkeypatch.chdir(FOLDER)
    monkeypatch.setattr(gpumva, "invert", partial(gpumva.invert, iterations=1, band=(3, 8)))
    volume = small_volume()
    names = {name: getattr(volume, name) + 900 for name in ("source_x", "source_y", "receiver_x", "receiver_y")}
    names |= {"gpumva": gpumva, "traces": np.repeat(volume.samples, 2, axis=1), "vp": np.full((29, 80, 90), 2100.0)}
    for page, dimensions in (("readme", 2), ("3d", 3)):
        exec((DOCS / "d9c957f" / f"{page}.txt").read_text(), names)
        assert len(names["result"].history) == 1 and names["result"].velocity.ndim == dimensions


@pytest.mark.parametrize("path", sorted(DOCS.glob("*/*.toml")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_released_configs_are_planned_without_a_warning(fast, tmp_path, caplog, path):
    """On small data in place of those that they would model. Those that do not suit such data are only read."""
    text = path.read_text().replace("out/converted_waves_", f"{FOLDER}/shots_")
    (tmp_path / "job.toml").write_text(re.sub(r"out/[\w-]+\.sgy", f"{FOLDER}/shots.sgy", text))
    if path.stem in TOO_LARGE:
        config = Config(path)
        assert config.start().bottom >= 1000 and len(config.wells()) == text.count("[[wells]]")
    else:
        assert gpumva.run_estimate(tmp_path / "job.toml", backend=fast).methods
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("path", sorted(DOCS.glob("*/pages/*.toml")), ids=lambda path: path.stem)
def test_the_tables_on_the_released_pages_are_read(tmp_path, path):
    text = path.read_text()
    (tmp_path / "job.toml").write_text(text if "[data]" in text else f'[data]\npath = "shots.sgy"\n{text}')
    assert Config(tmp_path / "job.toml").data_path.suffix == ".sgy"


def stored_objectives(source, directory, version):
    """Puts a copy of the checkpoint into the `directory`."""
    directory.mkdir(exist_ok=True)
    with h5py.File(shutil.copy(source, directory / "checkpoint.h5"), "r") as file:
        assert file.attrs["format_version"] == version
        earlier = [row[2] for _, rows, _ in json.loads(file.attrs["earlier"]) for row in rows]
        return earlier + file["history/objective"][()].tolist()


def error(velocity, grid):
    return np.sqrt(np.mean((velocity[grid.z.values < 450, grid.x.count // 2] / 2000 - 1) ** 2))


@pytest.mark.parametrize(("version", "name"), [*((1, name) for name in CHECKPOINTS), *((2, n) for n in IN_FORMAT_2)])
def test_a_checkpoint_keeps_its_history_and_goes_on_to_a_model_as_good_as_its_releases(fast, tmp_path, version, name):
    folder, (first, second) = FOLDER.with_name(f"format{version}"), CHECKPOINTS[name][:2]
    stored = stored_objectives(folder / f"{name}.h5", tmp_path / "out", version)
    result = gpumva.run_invert(job(name, second, tmp_path), resume=True, backend=fast)
    assert [entry.objective for entry in result.history[:first]] == stored and len(result.history) == second
    assert error(result.velocity, result.grid) < error(np.load(folder / f"{name}.npz")["velocity"], result.grid) + 0.003


@pytest.mark.parametrize(("version", "name", "cap"), [(1, "sog", 3), (2, "auto", 7)])
def test_a_checkpoint_goes_on_to_a_better_model_than_it_holds(fast, tmp_path, version, name, cap):
    stored = stored_objectives(FOLDER.with_name(f"format{version}") / f"{name}.h5", tmp_path / "out", version)
    held, later = (gpumva.run_invert(job(name, n, tmp_path), resume=True, backend=fast) for n in (len(stored), cap))
    assert error(later.velocity, later.grid) < 0.9 * error(held.velocity, held.grid)


def test_a_checkpoint_in_3d_keeps_its_model_and_goes_on_to_a_better_one(fast, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumva.report._FIGURES_IN_3D", ())
    stored = stored_objectives(FORMAT_2 / "volume.h5", tmp_path, 2)
    held, later = (invert_volume(cap, directory=tmp_path, resume=True, backend=fast) for cap in (1, 3))
    assert held.velocity[::3, ::4, ::4] == pytest.approx(np.load(FORMAT_2 / "volume.npz")["velocity"], rel=1e-5)
    assert [later.history[0].objective] == stored and len(later.history) == 3
    assert 2000 < mean_velocity(later) < mean_velocity(held) - 20


def test_a_checkpoint_of_format_1_keeps_its_grid_where_a_new_run_would_analyse_less(fast, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumva.processing.pipeline.ANALYSIS_CYCLES", 4)
    monkeypatch.setattr("gpumva.processing.pipeline._SPREAD", 1)
    planned = gpumva.run_estimate(job("auto", 4, tmp_path), backend=fast).methods[-1].settings["processing"]
    assert list(planned["analysis_band"]) == [4, 10] and planned["true_depths"]
    stored_objectives(FOLDER / "auto.h5", tmp_path / "out", 1)
    taken = gpumva.run_invert(job("auto", 4, tmp_path), resume=True, backend=fast).config["processing"]
    assert list(taken["analysis_band"]) == [4, 15] and not taken["true_depths"]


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


def test_a_checkpoint_that_names_no_datum_or_sequence_resumes(fast, tmp_path):
    """The code that stored it ran awemva for "auto", and ignored the source depths of these data."""
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    (tmp_path / "stored").rename(tmp_path / "out")
    before = gpumva.read_result(tmp_path / "out" / "result.h5").history
    (tmp_path / "job.toml").write_text((FOLDER / "job.toml").read_text() + "iterations = 5")
    result = gpumva.run_invert(tmp_path / "job.toml", resume=True, backend=fast)
    assert result.history[:3] == before and [method.method for method in result.methods] == ["awemva"]
    assert len(result.history) == 5 and result.datum is None and error(result.velocity, result.grid) < 0.03


def test_the_slabs_of_isotropic_rock_keep_their_shapes(double):
    grid = gpumva.Grid(gpumva.Axis(5, 10.0), gpumva.Axis(20, 10.0))
    propagator = gpumva.operators.Propagator(double, grid, np.array([5.0, 9.0, 12.0]))
    slabs, width = propagator.slabs(np.full(grid.shape, 5e-4)), propagator.width
    assert (slabs.cycles.shape, slabs.absorber.shape, slabs.phase.shape) == ((3,), (width,), (3, 2, width))


def with_identity(tmp_path, changes, **processing):
    """A checkpoint of format 2 with other input and settings, and its identity."""
    with h5py.File(path := Path(shutil.copy(FORMAT_2 / "awemva.h5", tmp_path)), "r+") as file:
        identity, settings = json.loads(file.attrs["identity"]) | changes, json.loads(file.attrs["settings"])
        settings["processing"] |= processing
        file.attrs.update(identity=json.dumps(identity), settings=json.dumps(settings))
    return path, identity


def test_only_an_old_checkpoint_goes_on_with_wells_that_are_read_otherwise(double, tmp_path):
    path, old = with_identity(tmp_path, {"wells": [[300, None]]})
    saved = load_matching(path, old | {"wells": [[300, 60.0]]}, set(), double)
    assert [finding.kind for finding in saved.findings] == ["read-anew"] and "the wells are" in str(saved.findings[0])
    checkpoint.save(path, saved)
    with pytest.raises(gpumva.InputError, match="the input has changed: wells"):
        load_matching(path, old, set(), double)


def test_an_old_checkpoint_goes_on_with_rows_above_depth_0_only_if_they_play_no_part(double, tmp_path):
    def model(rows, top):
        grid = {"z": {"count": rows, "step": 10.0, "first": top}, "x": {"count": 9, "step": 50.0, "first": 0.0}}
        return {"the model's grid": grid, "model.initial": f"the digest of {rows} rows"}

    path, old = with_identity(tmp_path, model(62, 0.0), true_depths=False)
    assert load_matching(path, old | model(66, -40.0), set(), double).findings[0].kind == "read-anew"
    with pytest.raises(gpumva.InputError, match="the input has changed"):
        load_matching(path, old | model(70, -40.0), set(), double)
    path, old = with_identity(tmp_path, model(62, 0.0), true_depths=True)
    with pytest.raises(gpumva.InputError, match="Give the model without those rows"):
        load_matching(path, old | model(66, -40.0), set(), double)
