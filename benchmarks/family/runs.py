"""Makes, inverts and scores a survey, unless that was done with the same source."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from scoring import OUT

import gpumva
from family.design import Design
from family.figures import figures_of, on_the_truth
from family.pictures import draw
from family.survey import write_survey

HERE = Path(__file__).resolve().parent
ROOT, FOLDER = HERE.parents[1], OUT.resolve() / "family"
# What a survey is drawn by. The propagators are left out, so that tuning them does not model every survey again.
_MAKERS = "design", "rock", "earth", "spread", "source", "noise", "headers", "survey"
_LONGEST = 900  # seconds, after which a run has failed


def _digest(files: Iterable[Path], *words: str) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in files) + "".join(words).encode()).hexdigest()[:12]


class Trial(NamedTuple):
    """The package of a checkout, with some keys of `gpumva.invert`."""

    name: str
    checkout: Path
    keys: dict
    folder: Path
    survey_stamp: str
    run_stamp: str

    @classmethod
    def of(cls, checkout: Path, keys: dict) -> "Trial":
        words = [f"{key}={json.dumps(value)}" for key, value in sorted(keys.items())]
        name = " ".join(words if checkout == ROOT else [str(checkout), *words])
        source = [
            *sorted(checkout.glob("gpumva/**/*.py")),
            *sorted(checkout.glob("kernels/*.*")),
            HERE / "inversion.py",
        ]
        surveys, folder = _digest(HERE / f"{maker}.py" for maker in _MAKERS), _digest([], name) if name else "defaults"
        return cls(name or "defaults", checkout, keys, FOLDER / folder, surveys, _digest(source, surveys))


def _done(folder: Path, stamp: str) -> dict | None:
    """What was noted when the work in the folder was finished. If that was for another `stamp`, it is emptied."""
    if (folder / "done.json").exists() and (noted := json.loads((folder / "done.json").read_text()))["stamp"] == stamp:
        return noted
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return None


def _finish(folder: Path, stamp: str, **noted: object) -> dict:
    (folder / "done.part").write_text(json.dumps(noted | {"stamp": stamp}))
    (folder / "done.part").replace(folder / "done.json")
    return noted


def _modelled(folder: Path, design: Design, stamp: str) -> dict:
    if noted := _done(folder, stamp):
        return noted
    started = time.process_time()
    write_survey(folder, design)
    return _finish(folder, stamp, seconds=round(time.process_time() - started, 1))


def _children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def _inverted(survey: Path, folder: Path, trial: Trial) -> dict:
    if noted := _done(folder, trial.run_stamp):
        return noted
    command = [sys.executable, "-m", "family.inversion", survey, folder, json.dumps(trial.keys)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (trial.checkout, HERE.parent)))}
    started, failure = _children_seconds(), None
    with (folder / "log.txt").open("w") as log:
        try:
            status = subprocess.run(command, stderr=log, cwd=folder, env=environment, timeout=_LONGEST).returncode
        except subprocess.TimeoutExpired:
            status, failure = 0, f"not finished in {_LONGEST} s"
    if status:
        last = (folder / "log.txt").read_text().strip().rpartition("\n")[2]
        if last.startswith(("gpumva.errors.Interrupted", "KeyboardInterrupt")):
            raise KeyboardInterrupt
        failure = last.replace(f"{survey}/", "") if status > 0 else f"ended by signal {-status}"
    return _finish(folder, trial.run_stamp, seconds=round(_children_seconds() - started, 1), failure=failure)


def measure(seed: int, trials: list[Trial]) -> list[dict]:
    """The figures of each trial on this survey. A run that crashed or was refused has a `failure`, and no `error`."""
    design, survey = Design(seed), FOLDER / "surveys" / str(seed)
    known = {"seed": seed, "tuning": design.is_for_tuning, "kinds": design.kinds}
    try:
        known["modelling_seconds"] = _modelled(survey, design, trials[0].survey_stamp)["seconds"]
    except Exception as error:  # one survey must not end the pass
        return [known | {"failure": f"not modelled: {error!r}"} for _ in trials]
    rows = []
    for trial in trials:
        folder = trial.folder / str(seed)
        run = _inverted(survey, folder, trial)
        result = None if run["failure"] else on_the_truth(survey, gpumva.read_result(folder / "result.h5"))
        if not (folder / "picture.jpg").exists():
            draw(folder / "picture.jpg", survey, result)
        found = figures_of(survey, result) if result else {"failure": run["failure"]}
        rows.append(known | found | {"seconds": run["seconds"]})
    return rows
