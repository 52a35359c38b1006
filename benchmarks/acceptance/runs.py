"""The stages that run whole inversions, on the GPU and on all cores of the host."""

import json
import logging
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

import gpumva
from acceptance import surveys
from acceptance.node import Node
from gpumva.core import resample_smooth
from gpumva.methods import METHODS
from gpumva.workflow.commands.iteration_times import START

AGREEMENT = 0.2  # per cent, as the RMS of the difference of the velocities
SPEED, BUSY = 10, 0.7  # targets: over the cpu back end, and the share of the iterations' time
_ITERATION = re.compile(r"iteration (\d+):")
_LONG_BAND = "[processing]\nband = [6, 60]\n"  # as in long_line.py


def _compare(node: Node, name: str, ours: gpumva.Result, theirs: gpumva.Result) -> None:
    """Rounding can change the grid that a later method takes."""
    for field, velocity in {"velocity": ours.velocity, **ours.model.fields}.items():
        expected = theirs.model.fields.get(field, theirs.velocity)
        difference = 100 * np.sqrt(np.mean((resample_smooth(velocity, ours.grid, theirs.grid) / expected - 1) ** 2))
        found = {"per_cent": difference, "iterations": [len(each.history) for each in (ours, theirs)]}
        node.check(f"{name}: the {field} agrees with cpu", difference <= AGREEMENT and bool(ours.history), found)


@contextmanager
def _graphs_checked(node: Node) -> Iterator[None]:
    logger = logging.getLogger("gpumva.backends")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler := BufferingHandler(10**6))
    yield
    dropped = sorted({each.getMessage() for each in handler.buffer if "call by call" in each.getMessage()})
    node.figures({"dropped_graphs": dropped})
    node.check("each graph repeats its plain call", not any("other results" in each for each in dropped), dropped)


def _each_method(node: Node, cases: dict[str, dict[str, Any]]) -> None:
    with _graphs_checked(node):
        for name, arguments in cases.items():
            with node.trying(name):
                _compare(node, name, *(gpumva.invert(**arguments, backend=each) for each in ("cuda", "cpu")))


def methods_on_a_line(node: Node) -> None:
    """Every method against the cpu back end, on the demo's survey; and `beam` on two components."""
    given = {"survey": gpumva.read_segy(surveys.lens(node)), "initial": START, "iterations": 1 if node.rehearsal else 6}
    cases = {name: given | {"method": name} for name in METHODS}
    if not node.rehearsal:
        vertical = surveys.example(node, "converted_waves")
        horizontal = vertical.with_name(vertical.name.replace("_z", "_x"))
        given |= {"survey": gpumva.read_segy(vertical), "initial": gpumva.Profile((0,), (2250,), 1050)}
        given |= {"survey_x": gpumva.read_segy(horizontal), "initial_s": gpumva.Profile((0,), (1250,), 1050)}
        cases["beam of PP and PS"] = given | {"method": "beam"}
    _each_method(node, cases)


def methods_in_3d(node: Node) -> None:
    """Every method that takes a 3D survey against the cpu back end."""
    given = {"survey": gpumva.read_segy(surveys.example(node, "patch")), "iterations": 1 if node.rehearsal else 3}
    given["initial"] = gpumva.Profile((0,), (2150,), 700 if node.rehearsal else 1000)
    if node.rehearsal:
        given |= {"band": (3, 12), "mute_velocity": 0, "max_step": 0.01, "smoothing": [[300, 600]]}
    _each_method(node, {name: given | {"method": name} for name, method in METHODS.items() if method.takes_3d})


@contextmanager
def _monitored(path: Path) -> Iterator[None]:
    """Into that file go moments, each with the per cent of the time just before it in which a kernel ran."""
    query = "--query-gpu=timestamp,utilization.gpu", "--format=csv,noheader,nounits", "--id=0", "-lms", "100"
    with path.open("w") as samples:
        monitor = shutil.which("nvidia-smi") and subprocess.Popen(["nvidia-smi", *query], stdout=samples)
    try:
        yield
    finally:
        if monitor:
            monitor.send_signal(signal.SIGINT)
            monitor.wait()


def busy_share(samples: str, start: datetime, end: datetime) -> float:
    rows = re.findall(r"(?m)^([\d/]+ [\d:.]+), (\d+)$", samples)
    inside = [int(share) for moment, share in rows if start < datetime.strptime(moment, "%Y/%m/%d %H:%M:%S.%f") <= end]
    return float(np.mean(inside or [0])) / 100


def _config(node: Node, name: str, data: Path, more: str = "") -> Path:
    shutil.rmtree(folder := node.folder / name, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "job.toml").write_text(f"[data]\npath = {json.dumps(str(data))}\n{more}")
    return folder / "job.toml"


def _invert(node: Node, config: Path, backend: str, killed_after: int | None = None) -> dict[str, Any]:
    """The whole command, as a user gives it. Its log goes beside the config, with the time of each line."""
    command = node.python("gpumva", "invert", config, "--resume", "--backend", backend, on_device=backend != "cpu")
    started, iterations, log, samples = (
        time.perf_counter(),
        [],
        config.with_name("log.txt"),
        config.with_name("busy.csv"),
    )
    with (
        _monitored(samples),
        log.open("w", buffering=1) as lines,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
    ):
        for line in process.stderr:
            lines.write(f"{time.perf_counter() - started:7.1f}  {line}")
            if found := _ITERATION.match(line):
                iterations.append(datetime.now())
                if int(found[1]) == killed_after:
                    process.kill()
    seconds, text = time.perf_counter() - started, log.read_text()
    if process.returncode and not killed_after:
        raise RuntimeError(f"gpumva invert ended with status {process.returncode}: {text[-1500:]}")
    return {
        "seconds": seconds,
        "status": process.returncode,
        "backend": re.search("back end: (.*)", text)[1],
        "busy": busy_share(samples.read_text(), iterations[0], iterations[-1]) if iterations else 0,
        "log": text.replace(str(node.folder), ".").splitlines(),
    }


def _result(folder: Path) -> gpumva.Result:
    return gpumva.read_result(folder / "out" / "result.h5")


def _auto(node: Node, name: str, backend: str, data: Path, more: str = "") -> None:
    config = _config(node, f"{name}-{backend}", data, more)
    figures = _invert(node, config, "auto" if backend == "cuda" else backend)
    config.with_name("figures.json").write_text(json.dumps(figures))
    node.figures({backend: figures})
    node.check(f"it runs on {backend}", figures["backend"].startswith(backend), figures["backend"])


def _judge(node: Node, name: str, has_targets: bool) -> None:
    folders = [node.folder / f"{name}-{backend}" for backend in ("cuda", "cpu")]
    _compare(node, "auto", *map(_result, folders))
    ours, theirs = (json.loads((folder / "figures.json").read_text()) for folder in folders)
    node.figures({"over_cpu": (speed := theirs["seconds"] / ours["seconds"])})
    if has_targets:
        node.target("the whole command, over cpu", speed, SPEED)
        node.target("the device is busy in the iterations", ours["busy"], BUSY)


def _on_both(node: Node, data: Path, has_targets: bool = False, more: str = "") -> None:
    for backend in ("cuda", "cpu"):
        _auto(node, node.stage, backend, data, more)
    _judge(node, node.stage, has_targets)


def given(node: Node) -> None:
    """`auto` on the file of --data, with only [data], on both back ends."""
    if node.data is None:
        raise SystemExit("this stage needs --data")
    _on_both(node, node.data)


def raw_line(node: Node) -> None:
    """`auto` on a marine line with multiples, on both back ends."""
    _on_both(node, surveys.example(node, "marine"))


def survey_in_3d(node: Node) -> None:
    """`auto` on 207 shots into four streamers, on both back ends."""
    _on_both(node, surveys.towed_streamers(node), True, "[processing]\nband = [3, 8]\n" if node.rehearsal else "")


def long_line_data(node: Node) -> None:
    """Models the raw line of 25 km, on the host."""
    node.check("the line is modelled", surveys.long_line(node).is_file())


def long_line_on_cuda(node: Node) -> None:
    """`auto` on that line, on the GPU."""
    _auto(node, "long", "cuda", surveys.long_line(node), "" if node.rehearsal else _LONG_BAND)


def long_line_on_cpu(node: Node) -> None:
    """The same on the host, and the two compared."""
    _auto(node, "long", "cpu", surveys.long_line(node), "" if node.rehearsal else _LONG_BAND)
    _judge(node, "long", has_targets=True)


def kill_and_resume(node: Node) -> None:
    """A run that is killed, and resumed, against one that is not."""
    data, count = surveys.lens(node), 2 if node.rehearsal else 5
    steps = ", ".join(f'{{ method = "{name}", iterations = {count} }}' for name in ("awemva", "sog"))
    keys = f"[model]\ninitial = 2150\ndepth = {620 if node.rehearsal else 1400}\n[inversion]\nmethod = [{steps}]\n"
    straight = _config(node, "straight", data, keys)
    _invert(node, straight, "cuda")
    expected = _result(straight.parent)
    for iteration in (1, len(expected.methods[0].history) + 1):
        with node.trying(name := f"killed after iteration {iteration}"):
            config = _config(node, f"killed-{iteration}", data, keys)
            killed, resumed = _invert(node, config, "cuda", iteration), _invert(node, config, "cuda")
            went_on = killed["status"] < 0 and any("resuming after" in line for line in resumed["log"])
            difference = np.abs(_result(config.parent).velocity - expected.velocity).max()
            node.check(f"{name}, it resumes bit for bit", went_on and difference == 0, [went_on, difference])
