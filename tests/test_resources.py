"""The memory budget, traces on disk, the dry run, and the commands that check a machine."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from analytic import small_survey
from conftest import backend_or_skip

import gpumva
from gpumva import Axis, InputError, Profile, storage
from gpumva.backends.reference import ReferenceKernels
from gpumva.cli import main
from gpumva.conditioning import Conditioning, condition
from gpumva.machine import free_memory, parse_size
from gpumva.methods import METHODS
from gpumva.methods.plan import make_plan
from gpumva.methods.settings import Settings
from gpumva.operators import dot_test
from gpumva.operators.separable import Separable, derivative, gaussian_windows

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
        plan = make_plan(small_survey(), START, None, Settings.read({"inversion": {"method": method}}))
        return next(METHODS[method](backend, plan, None)).update, storage.on_disk(plan.survey.samples)

    ample, spilled = step(fast)
    monkeypatch.setattr(storage, "_BLOCK_BYTES", 2**16)
    with storage.spilling(2**20, tmp_path):
        tight, spilled_too = step(replace(fast, wavefield_memory=2**20, kernels=fast.kernels.within(1)))
    assert spilled_too and not spilled and not list(tmp_path.iterdir())
    assert np.abs(tight - ample).max() < 1e-2 * np.abs(ample).max()


def test_traces_on_disk_are_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_BLOCK_BYTES", 2**16)
    survey = small_survey().select(np.tile(np.arange(777), 20))
    gpumva.write_segy(tmp_path / "shots.sgy", survey)
    how = Conditioning(2000, 0.1, (4, 20), 1, 0.5, True)
    tracemalloc.start()
    with storage.spilling(2**20, tmp_path):
        found = condition(gpumva.read_segy(tmp_path / "shots.sgy").sorted(), how)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < survey.samples.nbytes
    assert np.allclose(found.samples, condition(survey.sorted(), how).samples, atol=1e-5)


def test_a_users_private_mapping_keeps_its_changes(tmp_path):
    np.save(tmp_path / "traces.npy", np.zeros((4, 2000), np.float32))
    samples = np.load(tmp_path / "traces.npy", mmap_mode="c")
    samples[:] = 1
    assert gpumva.Survey(samples, Axis(2000, 0.004), np.zeros(4), np.arange(4)).samples.all()


def test_long_banded_matrices_act_as_dense_ones(backend):
    axis, values = Axis(900, 10.0), np.random.default_rng(0).standard_normal((900, 900))
    for matrix in (gaussian_windows(axis, 70), gaussian_windows(axis, 70, 70), derivative(axis)):
        operator = Separable(backend, values.shape, (matrix, matrix))
        assert np.allclose(backend.to_host(operator.forward(values)), matrix @ values @ matrix.T, atol=1e-5)
        assert dot_test(operator) < 1e-4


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


def test_sizes():
    assert [parse_size(text) for text in ("1.5 GiB", "2G", "500mb", "8", "-1G")] == [3 * 2**29, 2**31, 5e8, None, None]
    assert free_memory() > 2**27


def test_a_dry_run_prints_the_plan_and_writes_nothing(fast, job, tmp_path, capsys):
    assert main(["invert", job, "--dry-run", "--memory", "2GiB"]) == 0
    plan = capsys.readouterr().out
    assert all(words in plan for words in ("image-wave on", "band =", "2.00 GiB", "memory: at least", "estimated time"))
    assert not (tmp_path / "out").exists()
    assert 0 < gpumva.run_estimate(job, migration=True).seconds < gpumva.run_estimate(job).seconds


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_the_selftest_passes(name, capsys):
    assert main(["selftest", "--backend", backend_or_skip(name).name]) == 0
    assert "FAILED" not in capsys.readouterr().out


def test_the_selftest_finds_a_wrong_kernel(monkeypatch, capsys):
    right = ReferenceKernels.backproject
    monkeypatch.setattr(ReferenceKernels, "backproject", lambda *arguments: 1.1 * right(*arguments))
    assert main(["selftest", "--backend", "numpy"]) == 1
    failed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("FAILED")]
    assert len(failed) == 5 and all("Tomography" in line or "gradient" in line for line in failed)


def test_the_benchmark_reports_every_operator(fast, monkeypatch, capsys):
    monkeypatch.setattr("gpumva.checking.throughput.best_time", lambda work, seconds=0: 1.0)
    assert main(["benchmark", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["operators"]
    assert len(rows) > 15 and all(row["ratio"] == row["throughput"] / row["baseline"] > 0 for row in rows)
