"""The commands that check a machine."""

import json

import numpy as np
import pytest
from analytic import flat_layers, spread
from conftest import backend_or_skip

from gpumva import Axis
from gpumva.backends.reference import ReferenceSweeps
from gpumva.cli import main


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_the_selftest_passes(name, capsys):
    assert main(["selftest", "--backend", backend_or_skip(name).name]) == 0
    assert "FAILED" not in capsys.readouterr().out


def test_the_selftest_finds_a_wrong_kernel(monkeypatch, capsys):
    right = ReferenceSweeps.backproject
    monkeypatch.setattr(ReferenceSweeps, "backproject", lambda *arguments: 1.1 * right(*arguments))
    assert main(["selftest", "--backend", "numpy"]) == 1
    failed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("FAILED")]
    assert len(failed) == 15 and all("Tomography" in line or "gradient" in line for line in failed)


def test_the_benchmark_reports_every_operator_and_an_iteration(fast, monkeypatch, capsys):
    monkeypatch.setattr("gpumva.diagnostics.throughput.best_time", lambda work, seconds=0: 1.0)
    small = flat_layers(*spread(np.arange(0, 601, 100), np.arange(-700, 701, 70)), [450], [2000], Axis(56, 0.016), 7)
    monkeypatch.setattr("gpumva.workflow.commands.iteration_times.demo_survey", lambda backend: small)
    monkeypatch.setattr("gpumva.workflow.commands.iteration_times.METHODS", ["dso", "image-wave"])
    assert main(["benchmark", "--json", "--backend", "cpu"]) == 0
    figures = json.loads(capsys.readouterr().out)
    rows, (dso, image_wave) = figures["operators"], figures["methods"]
    assert dso["kernels"]["backproject"]["launches"] >= 1 and image_wave["kernels"]["best_paths"]["launches"] == 1
    assert 0 < dso["kernel_share"] < 1 and figures["properties"]["lanes"] >= 4
    assert len(rows) > 15 and all(row["ratio"] == row["throughput"] / row["baseline"] > 0 for row in rows)
