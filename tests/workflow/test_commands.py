"""The commands as a user runs them: outputs, refusals, signals and resuming."""

import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio
import xarray
from analytic import small_survey

import gpumva
from gpumva.cli import main
from gpumva.inversion import checkpoint
from gpumva.workflow.session.lock import locked

pytestmark = pytest.mark.usefixtures("fast")

CONFIG = """
[data]
path = "shots.sgy"
[model]
initial = "start.npy"
spacing = 20
origin = -740
[migration]
spacing = [28, 50]
[inversion]
method = "awemva"
stage_iterations = 2
"""


def invert(folder, *flags):
    return main(["invert", str(folder / "job.toml"), *flags])


def spawn(folder, **options):
    command = [sys.executable, "-m", "gpumva", "invert", str(folder / "job.toml"), "--resume"]
    return subprocess.Popen(command, **{"stderr": subprocess.PIPE, "text": True} | options)


def wait_for(process, words):
    assert any(words in line for line in process.stderr), f"the run never said {words!r}"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def velocity(folder):
    return gpumva.read_result(folder / "out" / "result.h5").velocity


def append(folder, text):
    (folder / "job.toml").write_text(CONFIG + text)


@contextmanager
def full_disk(size):
    """No file can grow beyond so many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run that was left alone."""
    folder = tmp_path_factory.mktemp("finished")
    gpumva.write_segy(folder / "shots.sgy", small_survey())
    np.save(folder / "start.npy", np.full((43, 135), 2120.0))
    append(folder, "")
    assert invert(folder) == 0
    return folder


@pytest.fixture
def used(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "job")


@pytest.fixture
def fresh(used):
    shutil.rmtree(used / "out")
    return used


@pytest.mark.draws
def test_the_image_alone_is_that_of_the_whole_migration(fresh):
    whole = gpumva.run_migrate(fresh / "job.toml")
    assert main(["migrate", str(fresh / "job.toml"), "--image-only", "--overwrite"]) == 0
    alone = gpumva.read_result(fresh / "out" / "result.h5")
    assert np.abs(alone.image - whole.image).max() < 1e-4 * np.abs(whole.image).max()
    assert not alone.gathers.size and alone.flatness is None and alone.grid == whole.grid
    names = sorted(path.name for path in (fresh / "out").iterdir())
    assert names == ["image.sgy", "report.html", "report.png", "result.h5", "velocity.sgy"]


def test_the_outputs(finished):
    out = finished / "out"
    names = ["checkpoint.h5", "gathers.sgy", "image.sgy", "report.html", "report.png", "result.h5", "velocity.sgy"]
    assert sorted(path.name for path in out.iterdir()) == names
    with xarray.open_dataset(out / "result.h5", engine="h5netcdf") as result:
        assert result.velocity.dims == result.image.dims == ("z", "x")
        assert (result.velocity.units, result.x.units, float(result.x[0])) == ("m/s", "m", -740)
        assert float(result.velocity.sel(x=600, method="nearest").sel(z=slice(0, 650)).mean()) == pytest.approx(
            2000, 0.01
        )
        assert (result.format_version, result.gpumva_version) == (1, gpumva.__version__)
        assert json.loads(result.config)["processing"]["band"][1] > 15
        assert result.stop_reason.startswith("in the last stage")
    with xarray.open_dataset(out / "result.h5", group="gathers", engine="h5netcdf") as gathers:
        assert gathers.amplitude.dims == gathers.amplitude_initial.dims == ("angle", "z", "x")
    with xarray.open_dataset(out / "result.h5", group="history", engine="h5netcdf") as history:
        assert (history.objective < history.objective_before).all()
    with segyio.open(out / "velocity.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:].T, velocity(finished))


def test_killed_at_any_moment_a_run_resumes_bit_for_bit(finished, fresh):
    rng = np.random.default_rng(0)
    moments = ["[inversion]", "iteration 1:", "stage 1/4 ended", "iteration ", "stopped after"]
    for words in moments:
        with spawn(fresh) as process:
            any(words in line for line in process.stderr)
            time.sleep(rng.uniform(0, 0.05))
            process.kill()
    assert invert(fresh, "--resume") == 0
    assert np.array_equal(velocity(fresh), velocity(finished))
    assert not list((fresh / "out").glob(".*"))


def test_every_checkpoint_resumes_bit_for_bit(finished, fresh):
    for cap in range(1, 9):
        append(fresh, f"iterations = {cap}")
        assert invert(fresh, "--resume") == 0
        assert len(checkpoint.load(fresh / "out" / "checkpoint.h5").progress.history) == cap
    assert np.array_equal(velocity(fresh), velocity(finished))


@pytest.mark.parametrize(("size", "name"), [(5_000, "checkpoint.h5"), (100_000, "result.h5")])
def test_a_full_disk_leaves_the_last_checkpoint(finished, fresh, capsys, size, name):
    append(fresh, "iterations = 1")
    invert(fresh)
    before = contents(fresh / "out")
    append(fresh, "iterations = 2")
    with full_disk(size):
        status = invert(fresh, "--resume")
    assert status == 1 and f"{name} (File too large); is the disk full?" in capsys.readouterr().err
    after = contents(fresh / "out")
    assert after.keys() == before.keys() and all(after[path] == before[path] for path in after if path.name == name)
    assert len(checkpoint.load(fresh / "out" / "checkpoint.h5").progress.history) == 1 + (name == "result.h5")


def test_a_run_that_overwrites_leaves_the_old_one_whole_until_it_has_ended(used):
    before = contents(used / "out")
    append(used, "iterations = 1\nmax_step = 0.02")
    with full_disk(100_000):
        assert main(["migrate", str(used / "job.toml"), "--overwrite", "--image-only"]) == 1
        assert contents(used / "out") == before
        assert invert(used, "--overwrite") == 1
    after = contents(used / "out")
    assert after.pop(used / "out" / "checkpoint.new.h5") and after == before
    assert invert(used, "--resume") == 0
    assert len(checkpoint.load(used / "out" / "checkpoint.h5").progress.history) == 1
    assert len(gpumva.read_result(used / "out" / "result.h5").history) == 1
    assert not (used / "out" / "checkpoint.new.h5").exists()
    assert all((path.parent / "previous-1" / path.name).read_bytes() == old for path, old in before.items())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signals_stop_cleanly(finished, fresh, number):
    with spawn(fresh) as process:
        wait_for(process, "iteration 1:")
        process.send_signal(number)
        rest = process.stderr.read()
    assert process.returncode == 128 + number
    assert f"stopped by {number.name}" in rest and "Traceback" not in rest and "\r" not in rest
    assert invert(fresh, "--resume") == 0
    assert np.array_equal(velocity(fresh), velocity(finished))


def test_a_terminal_gets_a_bar_with_a_time_estimate(fresh):
    append(fresh, "iterations = 3")
    ours, theirs = pty.openpty()
    pytest.importorskip("termios").tcsetwinsize(theirs, (24, 160))
    with spawn(fresh, stderr=theirs):
        pass
    shown = b""
    os.set_blocking(ours, False)
    while b"wrote" not in shown:
        shown += os.read(ours, 65536)
    os.close(ours), os.close(theirs)
    assert b"3/3 [" in shown and b"<00:00" in shown and b"iteration 1:" not in shown


def rewrite(folder, **changes):
    gpumva.write_segy(folder / "shots.sgy", replace(small_survey(), **changes))


def refused(folder, capsys, message, *flags, command="invert"):
    before = contents(folder)
    assert main([command, str(folder / "job.toml"), *flags]) == 2
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("gpumva:")]
    assert len(errors) == 1 and message in errors[0]
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: (d / "shots.sgy").unlink(), "shots.sgy: cannot read"),
        (lambda d: os.truncate(d / "shots.sgy", 50_000), "truncated"),
        (lambda d: os.truncate(d / "start.npy", 500), "truncated"),
        (lambda d: rewrite(d, source_x=np.zeros(777), receiver_x=np.zeros(777)), "no geometry"),
        (lambda d: rewrite(d, samples=np.zeros((777, 130))), "every sample is zero"),
        (lambda d: rewrite(d, receiver_x=small_survey().source_x + 100), "no moveout"),
        (lambda d: np.save(d / "start.npy", np.eye(43, 135) * 2000), "hold no velocity, but 0, the first at"),
        (lambda d: np.save(d / "start.npy", np.full((135, 43), 2000)), "the array is (z, x)"),
        (lambda d: np.save(d / "start.npy", np.full((3, 135), 2000)), "no moveout to measure"),
        (lambda d: append(d, "velocity_bounds = [1500, 2000]"), "velocity_bounds"),
        (lambda d: append(d, "[processing]\nband = [5, 90]"), "processing.band"),
        (lambda d: (d / "job.toml").unlink(), "job.toml: cannot read"),
    ],
)
def test_bad_input_exits_2_and_loses_nothing(used, capsys, spoil, message):
    spoil(used)
    refused(used, capsys, message, "--overwrite")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: rewrite(d, samples=-small_survey().samples), "the data's samples"),
        (lambda d: rewrite(d, receiver_x=small_survey().receiver_x + 1), "the data's geometry"),
        (lambda d: np.save(d / "start.npy", np.full((43, 135), 2121.0)), "model.initial"),
        (lambda d: append(d, "max_step = 0.02"), "inversion.max_step (was unset, now 0.02)"),
        (lambda d: append(d, "iterations = 2"), "inversion.iterations"),
        (lambda d: os.truncate(d / "out" / "checkpoint.h5", 3000), "damaged"),
    ],
)
def test_resuming_against_changed_input_is_refused(used, capsys, change, message):
    change(used)
    refused(used, capsys, message, "--resume")


def test_a_checkpoint_from_a_later_release_is_refused(used, capsys):
    with h5py.File(used / "out" / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    refused(used, capsys, "upgrade gpumva", "--resume")


def test_an_old_run_is_never_silently_overwritten(used, capsys):
    refused(used, capsys, "--overwrite")
    assert main(["migrate", str(used / "job.toml")]) == 2
    assert main(["migrate", str(used / "job.toml"), "--overwrite"]) == 0
    assert not (used / "out" / "checkpoint.h5").exists() and (velocity(used) == 2120).all()
    migrated = (used / "out" / "result.h5").read_bytes()
    append(used, "iterations = 1")
    assert invert(used, "--resume") == 0
    assert (used / "out" / "previous-1" / "result.h5").read_bytes() == migrated
    assert "previous-1" in capsys.readouterr().err


SYNTHETIC = "[synthetic]\nshots = [0, 100, 50]\noffsets = [0, 300, 20]\nduration = 0.5\nvelocity = "


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("command", "name", "output"),
    [
        ("invert --overwrite", "shots.sgy", "gathers.sgy"),
        ("invert --resume", "start.npy", "checkpoint.h5"),
        ("migrate", "job.toml", "report.html"),
        ("migrate --overwrite", "wavelet.csv", "layer_picks.csv"),
        ("migrate --overwrite", "true.sgy", "velocity.sgy"),  # which only `model` reads
        ("process --overwrite", "shots.sgy", "processed.sgy"),
    ],
)
def test_no_input_is_replaced_under_any_name(fresh, capsys, link, command, name, output):
    append(fresh, f'[processing]\nsignature = "wavelet.csv"\n{SYNTHETIC}"true.sgy"')
    (fresh / "wavelet.csv").write_text("time,amplitude\n" + "".join(f"{n / 250},{n % 3 - 1}\n" for n in range(9)))
    (fresh / "true.sgy").write_text("a model")
    (fresh / "out").mkdir()
    link((fresh / name).rename(fresh / "out" / output), fresh / name)
    command, *flags = command.split()
    refused(fresh, capsys, f"{name} is an input of this job", *flags, command=command)


@pytest.mark.parametrize("name", ["result.h5", "velocity.sgy"])
def test_a_start_in_the_output_directory_needs_another_directory(used, capsys, name):
    (used / "out" / "checkpoint.h5").unlink()
    config = f'[data]\npath = "shots.sgy"\n[model]\ninitial = "../job/out/{name}"\n'
    (used / "job.toml").write_text(config)
    refused(used, capsys, "change output.directory", "--resume")
    (used / "job.toml").write_text(config + '[output]\ndirectory = "out/next"')
    assert main(["migrate", str(used / "job.toml"), "--image-only"]) == 0


def test_python_spares_the_files_that_its_arguments_were_read_from(used, monkeypatch):
    monkeypatch.chdir(used / "out")
    gpumva.write_segy("gathers.sgy", small_survey())
    gpumva.write_picks("layer_picks.csv", [gpumva.Pick(1, 0, 350)])
    result, before = gpumva.read_result("result.h5"), contents(used)
    inputs = [
        {"survey": gpumva.read_segy("gathers.sgy").select(np.arange(100))},
        {"initial": gpumva.read_model("velocity.sgy")},
        {"initial": result},
        {"initial_s": result.model},
        {"picks": gpumva.read_picks("layer_picks.csv")},
    ]
    monkeypatch.chdir(used)
    for given in inputs:
        with pytest.raises(gpumva.InputError, match="is an input of this job"):
            gpumva.invert(**{"survey": small_survey()} | given, directory="out", overwrite=True)
    assert contents(used) == before


@pytest.mark.parametrize("name", ["start.npy", "job.toml"])
def test_model_does_not_write_over_what_it_reads(fresh, capsys, name):
    (fresh / "job.toml").write_text(CONFIG.replace("shots.sgy", name) + SYNTHETIC + '"./start.npy"')
    refused(fresh, capsys, f"{name} is an input of this job", "--overwrite", command="model")


def test_two_runs_cannot_share_a_directory(used, capsys, monkeypatch):
    monkeypatch.setattr("gpumva.workflow.session.lock._BEAT", 0.02)
    with locked(used / "out"):
        refused(used, capsys, "in use by another run", "--resume")


def test_a_named_back_end_never_falls_back(fresh):
    environment = os.environ | {"CXX": "no-such-compiler", "CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, "-m", "gpumva", "migrate", str(fresh / "job.toml"), "--dry-run", "--backend"]
    runs = {
        name: subprocess.run([*command, name], env=environment, capture_output=True, text=True, check=False)
        for name in ("cuda", "cpu", "auto")
    }
    assert [run.returncode for run in runs.values()] == [2, 2, 0]
    assert "back end: numpy" in runs["auto"].stderr and "no-such-compiler" in runs["auto"].stderr


def test_info(finished, capsys):
    assert main(["info", str(finished / "shots.sgy"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["offset_max"] == 720
    assert main(["info", str(finished / "shots.sgy")]) == 0
    assert "0.008 s" in capsys.readouterr().out


def test_model_does_not_replace_data_unasked(fresh):
    append(fresh, f"{SYNTHETIC}2000\nreflectors = [300]")
    assert main(["model", str(fresh / "job.toml")]) == 2
    assert main(["model", str(fresh / "job.toml"), "--overwrite"]) == 0
    survey = gpumva.read_segy(fresh / "shots.sgy")
    assert survey.samples.shape == (48, 126)
    assert survey.time.values[survey.samples[0].argmax()] == pytest.approx(0.3, abs=0.012)


def test_the_demo_finds_its_lens(tmp_path, capsys):
    assert main(["demo", str(tmp_path)]) == 0
    line = next(line for line in capsys.readouterr().err.splitlines() if "true model" in line)
    before, after = (float(word) for word in line.split() if word[0].isdigit())
    assert before > 5 and after < 1.5
