"""Real MPI ranks on this machine."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from analytic import small_survey

import gpumva
from gpumva.cli import main
from gpumva.inversion import checkpoint
from gpumva.workflow.commands.config_file import Config

CONFIG = """
[data]
path = "shots.sgy"
[model]
initial = 2150
depth = 850
[processing]
band = [4, 15]
[inversion]
method = "awemva"
iterations = 4
"""


@pytest.fixture
def mpiexec(fast):
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not (launcher and find_spec("mpi4py")):
        pytest.skip("MPI needs gpumva's mpi extra, and an MPI such as the mpich wheel")

    def run(ranks, *arguments):
        command = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", Path(__file__).parents[1] / "ranks.py"]
        return subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=400, check=False)

    return run


@pytest.fixture
def job(tmp_path):
    gpumva.write_segy(tmp_path / "shots.sgy", small_survey())
    (tmp_path / "job.toml").write_text(CONFIG)
    return tmp_path / "job.toml"


def test_three_ranks_agree_with_one_in_every_method(mpiexec):
    done = mpiexec(3, "every_method")
    assert done.returncode == 0, done.stderr


def test_two_ranks_agree_with_one_in_reverse_time_migration(mpiexec):
    done = mpiexec(2, "reverse_time")
    assert done.returncode == 0, done.stderr


def test_three_ranks_agree_with_one_in_3d(mpiexec):
    done = mpiexec(3, "a_3d_survey")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("check", ["shared_shots", "small_cases"])
def test_ranks_hold_only_their_own_traces_and_gathers(mpiexec, check):
    done = mpiexec(3, check)
    assert done.returncode == 0, done.stderr


def test_each_rank_reads_its_part_of_the_files(mpiexec, tmp_path):
    done = mpiexec(3, "shared_files", tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_failed_rank_ends_the_job_which_resumes_on_other_ranks(mpiexec, job):
    def reached():
        return len(checkpoint.load(job.parent / "out" / "checkpoint.h5").progress.history)

    done = mpiexec(2, "failing", job, "raising")
    assert done.returncode == 1 and "rank 1 failed" in done.stderr and "fell off the bus" in done.stderr
    assert reached() == 1
    assert mpiexec(2, "failing", job, "killed").returncode and reached() == 2
    done = mpiexec(3, "command", job, "--resume")
    assert done.returncode == 0 and done.stderr.count("resuming after iteration 2") == done.stderr.count("wrote") == 1
    alone = gpumva.invert(small_survey(), Config(job).initial(), Config(job).settings)
    assert np.abs(gpumva.read_result(job.parent / "out" / "result.h5").velocity / alone.velocity - 1).max() < 1e-3


def test_bad_input_that_only_rank_0_sees_is_one_message(mpiexec, job):
    (job.parent / "out").mkdir()
    (job.parent / "out" / "checkpoint.h5").write_text("an earlier run")
    done = mpiexec(2, "command", job)
    assert done.returncode == 2 and done.stderr.count("gpumva: error") == 1 and "Traceback" not in done.stderr


def test_ranks_without_mpi4py_are_refused(job, monkeypatch, capsys):
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert main(["invert", str(job)]) == 2
    assert "mpi extra" in capsys.readouterr().err
