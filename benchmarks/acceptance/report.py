"""The report of a node, as JSON that is whole after every finding."""

import hashlib
import json
import platform
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import gpumva
from gpumva.backends.host import default_threads
from gpumva.backends.sources import program


def device_name() -> str:
    """As a file's name. This process does not touch CUDA, whose faults would outlast a stage."""
    try:
        listed = subprocess.check_output(["nvidia-smi", "--query-gpu=name", "--format=csv,noheader"], text=True)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return re.sub(r"\W+", "-", listed.partition("\n")[0]).strip("-")


def _source() -> str:
    files = sorted(Path(gpumva.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join([program().encode(), *(path.read_bytes() for path in files)])).hexdigest()[:16]


class Report:
    """`passed` is true only on a real device, once every stage has run and each of its checks has held.

    Targets are for speed on an H100 or the like, so they do not count for that.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def _changed(self) -> Iterator[dict[str, Any]]:
        found = json.loads(self.path.read_text()) if self.path.exists() else {}
        yield found
        stages = found["stages"]
        for stage in stages.values():
            checks = [check["passed"] for check in stage["checks"]]
            stage["passed"] = "seconds" in stage and bool(checks) and all(checks)
        found["to_run"] = [name for name in found["needed"] if "seconds" not in stages.get(name, {})]
        found["passed"] = not (found["rehearsal"] or found["to_run"]) and all(
            each["passed"] for each in stages.values()
        )
        self.path.parent.mkdir(parents=True, exist_ok=True)
        (partial := self.path.with_suffix(".partial")).write_text(json.dumps(found, indent=1, default=float) + "\n")
        partial.replace(self.path)

    def open(self, needed: list[str], rehearsal: bool) -> None:
        """Findings on other source are dropped."""
        with self._changed() as found:
            identity = {"source": _source(), "rehearsal": rehearsal}
            if any(found.get(word) != value for word, value in identity.items()):
                found.clear()
                found |= {"passed": False, "to_run": [], **identity, "stages": {}}
            found |= {"needed": needed, "gpumva": gpumva.__version__, "date": f"{datetime.now(UTC):%Y-%m-%d}"}
            found |= {"python": platform.python_version(), "cores": default_threads()}

    def begin(self, stage: str) -> None:
        with self._changed() as found:
            found["stages"][stage] = {"passed": False, "checks": [], "targets": [], "figures": {}}

    def end(self, stage: str, seconds: float) -> None:
        with self._changed() as found:
            found["stages"][stage]["seconds"] = round(seconds, 1)

    def check(self, stage: str, name: str, passed: bool, found: Any = "") -> None:
        with self._changed() as report:
            report["stages"][stage]["checks"].append({"name": name, "passed": bool(passed), "found": found})

    def target(self, stage: str, name: str, found: float, least: float) -> None:
        with self._changed() as report:
            target = {"name": name, "met": bool(found >= least), "found": round(found, 3), "least": least}
            report["stages"][stage]["targets"].append(target)

    def figures(self, stage: str, figures: dict[str, Any]) -> None:
        with self._changed() as found:
            found["stages"][stage]["figures"] |= figures

    def summary(self, name: str) -> str:
        stage = json.loads(self.path.read_text())["stages"][name]
        failed = [check for check in stage["checks"] if not check["passed"]]
        counted = f"{len(stage['checks']) - len(failed)} of {len(stage['checks'])} checks"
        lines = [f"{'ok' if stage['passed'] else 'FAILED':<7}{name}: {counted}, in {stage['seconds']:.0f} s"]
        lines += [f"       {check['name']}: {check['found']}" for check in failed]
        lines += [f"       {each['name']}: {each['found']:g} (target {each['least']:g})" for each in stage["targets"]]
        return "\n".join(lines)
