"""The memory budget and the dry run."""

import resource
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from analytic import small_survey

import gpumva
from gpumva import InputError, Profile
from gpumva.cli import main
from gpumva.methods import METHODS
from gpumva.runtime import storage
from gpumva.workflow.budget import sharing
from gpumva.workflow.budget.model import RunMemory
from gpumva.workflow.runs import make_problem

START = Profile((0,), (2150,), 850)
CONFIG = '[data]\npath = "shots.sgy"\n[model]\ninitial = 2150\ndepth = 850\n'


@pytest.fixture
def job(tmp_path):
    gpumva.write_segy(tmp_path / "shots.sgy", small_survey())
    (tmp_path / "job.toml").write_text(CONFIG)
    return str(tmp_path / "job.toml")


@pytest.mark.parametrize("method", ["dso", "sog", "pig"])
def test_batches_that_are_made_again_give_the_same_step(fast, method, tmp_path, monkeypatch):
    def step(backend):
        problem = make_problem(backend, small_survey(), START, method=method)
        updates = (progress.update for progress in METHODS[method].iterate(problem, None) if progress.history)
        return next(updates), storage.on_disk(problem.survey.samples)

    ample, spilled = step(fast)
    monkeypatch.setattr(storage, "_BLOCK_BYTES", 2**16)
    with storage.spilling(2**20, tmp_path):
        tight, spilled_too = step(replace(fast, wavefield_memory=2**20, kernels=fast.kernels.within(1)))
    assert spilled_too and not spilled and not list(tmp_path.iterdir())
    assert np.abs(tight - ample).max() < 1e-2 * np.abs(ample).max()


def test_a_job_that_cannot_fit_is_refused_with_its_need(job, tmp_path, capsys):
    (tmp_path / "job.toml").write_text(CONFIG + '[resources]\nmemory = "50 MiB"')
    assert main(["invert", job]) == 2
    message = capsys.readouterr().err
    assert "needs at least" in message and "the budget is 50 MiB" in message and not (tmp_path / "out").exists()
    least = max(method.least_memory for method in gpumva.run_estimate(job, memory="4G").methods)
    with pytest.raises(InputError, match="needs at least"):
        gpumva.run_invert(job, memory=least - 2**22)
    with pytest.raises(InputError, match="with its unit"):
        gpumva.run_invert(job, memory="8")


@contextmanager
def address_space(room):
    """As under `ulimit -v`, with so many bytes left."""
    words, limits = Path("/proc/self/status").read_text().split(), resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (1024 * int(words[words.index("VmSize:") + 1]) + room, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the process's mappings")
@pytest.mark.parametrize(("mebibytes", "memory"), [(200, None), (264, None), (264, "8 GiB")])
def test_a_refusal_names_the_ulimit_that_causes_it(fast, mebibytes, memory):
    survey, words = small_survey(), r"`ulimit -v` leaves.*raise that limit"
    with pytest.raises(InputError, match=words) as refusal, address_space(mebibytes * 2**20):
        gpumva.migrate(survey, START, backend=fast, memory=memory)
    assert "resources.memory" not in str(refusal.value)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the process's mappings")
def test_a_scratch_file_that_cannot_be_mapped_is_refused(tmp_path):
    with storage.spilling(2**20, tmp_path), address_space(2**26), pytest.raises(InputError, match="ulimit -v"):
        storage.allocate(2**15, 2**10)


def test_scratch_files_count_against_the_address_space_alone(fast, monkeypatch):
    def granted(command):
        monkeypatch.setattr(sharing, "room_in_ulimits", lambda: {command: 2**30})
        return gpumva.estimate(survey, START, migration=True, backend=fast, memory="1 GiB", band=(4, 12)).budget

    survey = small_survey()
    assert 2**29 < granted("ulimit -v") == granted("ulimit -d") < 2**30
    monkeypatch.setattr(RunMemory, "traces", 2**30)
    monkeypatch.setattr(storage, "_SHARE", 2**20)
    assert granted("ulimit -d") > 2**29
    with pytest.raises(InputError, match="scratch files count against it"):
        granted("ulimit -v")


def test_a_dry_run_prints_the_plan_and_writes_nothing(fast, job, tmp_path, capsys):
    assert main(["invert", job, "--dry-run", "--memory", "2GiB"]) == 0
    plan = capsys.readouterr().out
    assert all(words in plan for words in ("image-wave on", "band =", "2.00 GiB", "memory: at least", "estimated time"))
    assert all(f"\n{part}: " in plan for part in ("processing", "images and gathers", "uncertainty and report"))
    assert not (tmp_path / "out").exists()
    assert 0 < gpumva.run_estimate(job, migration=True).seconds < gpumva.run_estimate(job).seconds


def test_a_dry_run_of_the_image_alone_plans_no_gathers(fast, job, capsys):
    assert main(["migrate", job, "--dry-run", "--image-only"]) == 0
    printed = capsys.readouterr().out
    assert "image and report" in printed and "gathers" not in printed


AREA = """
[data]
path = "shots.sgy"
[model]
initial = [[0, 2000], [2000, 3000]]
depth = 2000
[synthetic]
velocity = 2000
shots = [0, 9000, 600]
shots_y = [0, 9000, 600]
offsets = [-1800, 1800, 300]
offsets_y = [-1800, 1800, 300]
roll_off = true
duration = 2.0
peak_frequency = 10
"""


def test_a_3d_survey_with_no_data_is_planned_on_gpus_that_are_not_here(tmp_path, capsys):
    (job := tmp_path / "job.toml").write_text(AREA)
    assert main(["invert", str(job), "--dry-run", "--gpus", "8", "--memory", "80GB"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("8 rank(s)", "traffic: up to", "of the host")) and "time:" not in printed
    plans = (gpumva.run_estimate(job, gpus=count, memory="80GB") for count in (1, 8))
    (one, alone), (eight, shared) = ((*plan.methods, *plan.loads) for plan in plans)
    assert alone.traffic == 0 and eight.least_memory < 0.7 * one.least_memory and shared.traces < alone.traces / 6
    with pytest.raises(InputError, match=r"needs at least .* of GPU memory on each rank.*take more ranks"):
        gpumva.run_estimate(job, gpus=1, memory=eight.least_memory)
    (large := tmp_path / "large.toml").write_text(AREA.replace("9000, 600", "54000, 1800"))
    with pytest.raises(InputError, match=r"the paths of its rays need \d+ ranks or more"):
        gpumva.run_estimate(large, gpus=1, memory="80GB")
    for flags, words in (
        ("--dry-run --gpus 8", "memory of each"),
        ("--ranks 2", "for --dry-run"),
        ("", "gpumva model"),
    ):
        assert main(["invert", str(job), *flags.split()]) == 2 and words in capsys.readouterr().err


def test_a_dry_run_plans_for_more_ranks(fast, job):
    (alone,), (shared,) = (gpumva.run_estimate(job, migration=True, ranks=count).methods for count in (None, 8))
    assert shared.ample_memory < alone.ample_memory
