"""The driver and the report of benchmarks/gpu.py. .ci/run rehearses its stages."""

import json
import sys
from datetime import datetime

import gpu
import pytest
from acceptance.report import Report
from acceptance.runs import busy_share


@pytest.fixture
def report(tmp_path):
    (report := Report(tmp_path / "node.json")).open(["first", "second"], rehearsal=False)
    return report


def read(report):
    return json.loads(report.path.read_text())


def passes(report, stage):
    report.begin(stage)
    report.check(stage, "a check", True)
    report.target(stage, "a speed", 1, 2)
    report.end(stage, 1)


def test_a_node_passes_only_once_every_stage_has(report):
    passes(report, "first")
    assert not read(report)["passed"] and read(report)["to_run"] == ["second"]
    report.open(["first", "second"], rehearsal=False)
    passes(report, "second")
    assert read(report)["passed"]
    report.check("second", "another", False)
    assert not read(report)["passed"]


def test_no_rehearsal_passes_and_findings_on_other_source_are_dropped(report, monkeypatch):
    report.open(["first"], rehearsal=True)
    passes(report, "first")
    assert read(report)["stages"]["first"]["passed"] and not read(report)["passed"]
    monkeypatch.setattr("acceptance.report._source", lambda: "other")
    report.open(["first"], rehearsal=True)
    assert not read(report)["stages"]


@pytest.mark.parametrize(
    ("program", "fault"),
    [("import os; os.abort()", "exit status -6"), ("import time; time.sleep(60)", "stopped after"), ("pass", None)],
)
def test_a_stage_that_crashes_or_hangs_or_checks_nothing_fails(report, tmp_path, monkeypatch, program, fault):
    monkeypatch.setattr(gpu, "LIMIT", 0.2 if "sleep" in program else 60)
    gpu.run_stage("first", report, tmp_path / "log", [sys.executable, "-c", program], {})
    stage = read(report)["stages"]["first"]
    assert not stage["passed"] and read(report)["to_run"] == ["second"]
    assert fault in stage["checks"][0]["found"] if fault else not stage["checks"]


def test_the_busy_share_is_of_the_iterations_alone():
    samples = "".join(f"2026/01/02 10:00:0{second}.100, {share}\n" for second, share in enumerate((0, 60, 80, 5)))
    assert busy_share(samples, datetime(2026, 1, 2, 10, 0, 1), datetime(2026, 1, 2, 10, 0, 3)) == pytest.approx(0.7)
