"""The commands that check a machine."""

import json

import pytest
from conftest import backend_or_skip

from gpumva.backends.reference import ReferenceKernels
from gpumva.cli import main


@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_the_selftest_passes(name, capsys):
    assert main(["selftest", "--backend", backend_or_skip(name).name]) == 0
    assert "FAILED" not in capsys.readouterr().out


def test_the_selftest_finds_a_wrong_kernel(monkeypatch, capsys):
    right = ReferenceKernels.backproject
    monkeypatch.setattr(ReferenceKernels, "backproject", lambda *arguments: 1.1 * right(*arguments))
    assert main(["selftest", "--backend", "numpy"]) == 1
    failed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("FAILED")]
    assert len(failed) == 10 and all("Tomography" in line or "gradient" in line for line in failed)


def test_the_benchmark_reports_every_operator(fast, monkeypatch, capsys):
    monkeypatch.setattr("gpumva.diagnostics.throughput.best_time", lambda work, seconds=0: 1.0)
    assert main(["benchmark", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["operators"]
    assert len(rows) > 15 and all(row["ratio"] == row["throughput"] / row["baseline"] > 0 for row in rows)
