"""Migration and inversion from start to finish: plan, iterate, checkpoint, image, write."""

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpumva import checkpoint, output
from gpumva.backends import Backend, get_backend
from gpumva.checkpoint import Checkpoint, Progress
from gpumva.delivery import deliver
from gpumva.errors import InputError
from gpumva.methods import METHODS
from gpumva.methods.plan import Plan, make_plan
from gpumva.methods.settings import Settings
from gpumva.model import Model, Profile
from gpumva.picks import Pick, checked_picks
from gpumva.progress import reporting
from gpumva.result import Result
from gpumva.stopping import StopRequests
from gpumva.survey import Survey, digest

log = logging.getLogger(__name__)

_CAP = "inversion.iterations"


def migrate(
    survey: Survey,
    initial: Model | Profile | float,
    settings: Mapping[str, Any] | None = None,
    *,
    survey_x: Survey | None = None,
    initial_s: Model | Profile | float | None = None,
    directory: str | Path | None = None,
    overwrite: bool = False,
    backend: str | Backend = "auto",
) -> Result:
    """The image and angle gathers of `survey` in the velocity `initial`. The arguments are those of `invert`."""
    shear = None if initial_s is None else _as_model(initial_s, "the vs model")
    plan = make_plan(survey, _as_model(initial), None, Settings.read(settings), survey_x=survey_x, initial_s=shear)
    with _session(directory, backend, refuse_old=not overwrite) as (folder, device):
        _announce(plan, "processing", "migration")
        result = deliver(device, plan, None)
        if folder:
            output.make_room(folder, overwrite)
            output.write_outputs(folder, result)
    return result


def invert(
    survey: Survey,
    initial: Model | Profile | float,
    settings: Mapping[str, Any] | None = None,
    *,
    update_mask: np.ndarray | None = None,
    survey_x: Survey | None = None,
    initial_s: Model | Profile | float | None = None,
    picks: Iterable[Pick] = (),
    directory: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    backend: str | Backend = "auto",
) -> Result:
    """The velocity model that flattens the gathers of `survey`, from `initial` (a number is a constant, in m/s).

    `settings` holds the config's `processing`, `migration` and `inversion` tables. `update_mask`
    has the shape of the model, and 0 keeps the initial value. With `survey_x`, the horizontal component,
    `survey` is the vertical one and `initial_s` the start for vs. `picks` guide the beam method.

    With a `directory`, a checkpoint goes there after every iteration and the results at the end;
    `resume` continues from that checkpoint, and `overwrite` deletes it. Raises `InputError` for bad
    input, and `Interrupted` on SIGINT or SIGTERM.
    """
    if resume and (overwrite or directory is None):
        raise InputError("resuming needs an output directory, and cannot be combined with overwriting it")
    asked, initial = Settings.read(settings), _as_model(initial)
    shear = None if initial_s is None else _as_model(initial_s, "the vs model")
    given = checked_picks(listed) if (listed := tuple(picks)) else ()
    identity = _identity(survey, initial, update_mask, asked) | _further_identity(survey_x, shear, given)
    planned = partial(make_plan, survey, initial, update_mask, survey_x=survey_x, initial_s=shear, picks=given)
    plan = planned(asked)
    plan.require_moveout()
    with StopRequests() as stop, _session(directory, backend, not (resume or overwrite)) as (folder, device):
        saved = None
        if folder and resume and (folder / output.CHECKPOINT).exists():
            saved, resolved = _resumed(folder / output.CHECKPOINT, identity, device)
            if resolved != plan.settings:  # defaults have changed since: the run keeps its own
                plan = planned(resolved)
        fresh = saved is None

        def keep(progress: Progress) -> None:
            nonlocal fresh
            with stop.held():
                if folder:
                    if fresh:  # only now, when the input has proved good
                        output.make_room(folder, overwrite)
                    state = Checkpoint(identity, plan.settings.tables(), device.name, progress)
                    checkpoint.save(folder / output.CHECKPOINT, state)
                fresh = False

        _announce(plan, "processing", "migration", "inversion")
        progress, reason = _iterate(device, plan, saved, keep)
        log.info("stopped after %d iterations: %s", len(progress.history), reason)
        result = replace(deliver(device, plan, progress), stop_reason=reason)
        if folder:
            with stop.held():
                output.write_outputs(folder, result)
    return result


def _as_model(initial: Model | Profile | float, name: str = "the model") -> Model | Profile:
    if isinstance(initial, Model | Profile):
        return initial
    if not isinstance(initial, Real):
        raise InputError("the initial model must be a number, a Profile or a Model; see Model.from_array")
    return replace(Profile.constant(initial), name=name)


@contextmanager
def _session(
    directory: str | Path | None, backend: str | Backend, refuse_old: bool
) -> Iterator[tuple[Path | None, Backend]]:
    folder = None if directory is None else Path(directory)
    with ExitStack() as stack:
        if folder:
            stack.enter_context(output.locked(folder))
            if refuse_old:
                output.refuse_if_used(folder)
        # The matrix products here are small, and BLAS threads spin on the cores that the kernels need.
        stack.enter_context(threadpool_limits(1))
        yield folder, get_backend(backend)


def _announce(plan: Plan, *tables: str) -> None:
    survey, grid = plan.survey, plan.grid()
    log.info("%d live traces in %d shots; grid of %d x %d cells", len(survey.samples), len(survey.shot_x), *grid.shape)
    for name in tables:
        keys = plan.settings.tables()[name].items()
        log.info("[%s] %s", name, ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys if value is not None))


def _identity(survey: Survey, initial: Model | Profile, mask: np.ndarray | None, asked: Settings) -> dict[str, Any]:
    survey = survey.sorted()
    identity = {
        "the data's samples": digest(survey.samples),
        "the data's geometry": digest(survey.source_x, survey.receiver_x),
        "the data's time axis": asdict(survey.time),
        "model.initial": digest(initial.velocity)
        if isinstance(initial, Model)
        else [initial.depths, initial.velocities],
        "the model's grid": asdict(initial.grid) if isinstance(initial, Model) else initial.bottom,
        "model.update_mask": None if mask is None else digest(np.asarray(mask, np.float64)),
    }
    # Defaults count as unset, so that a release with other defaults can still resume.
    defaults = Settings().tables()
    for table, keys in asked.tables().items():
        identity |= {f"{table}.{key}": None if value == defaults[table][key] else value for key, value in keys.items()}
    return json.loads(json.dumps(identity))


def _further_identity(survey_x: Survey | None, vs: Model | Profile | None, picks: tuple[Pick, ...]) -> dict[str, Any]:
    arrays = () if vs is None else (vs.velocity,) if isinstance(vs, Model) else (np.array([vs.depths, vs.velocities]),)
    return {
        "data.x": digest(survey_x.sorted().samples) if survey_x else None,
        "model.initial_s": digest(*arrays) if arrays else None,
        "model.picks": digest(np.array([json.dumps(pick[:-1]) for pick in picks], bytes)) if picks else None,
    }


def _resumed(path: Path, identity: dict[str, Any], backend: Backend) -> tuple[Progress, Settings]:
    saved = checkpoint.load(path)
    before, cap = saved.identity[_CAP], identity[_CAP]
    raised = cap is None or (before is not None and cap >= before)
    changes = [
        f"{name} (was {json.dumps(old)}, now {json.dumps(identity.get(name))})".replace("null", "unset")
        for name, old in (dict.fromkeys(identity) | saved.identity).items()  # an older release knew fewer
        if old != identity.get(name) and not (name == _CAP and raised)
    ]
    if changes:
        raise InputError(
            f"{path}: cannot resume, because the input has changed: {'; '.join(changes)}. "
            "Restore it, or start a new run in another output.directory"
        )
    if saved.backend != backend.name:
        log.warning("the checkpoint is from the %s back end, so results will differ by rounding", saved.backend)
    log.info("resuming after iteration %d", len(saved.progress.history))
    resolved = Settings.read(saved.settings)
    return saved.progress, replace(resolved, inversion=replace(resolved.inversion, iterations=cap))


def _iterate(
    backend: Backend, plan: Plan, saved: Progress | None, keep: Callable[[Progress], None]
) -> tuple[Progress, str]:
    """Run the method to its end or to the cap, and say which."""
    settings, progress = plan.settings.inversion, saved
    steps = METHODS[settings.method](backend, plan, saved)
    with reporting(settings, saved) as report:
        while progress is None or not (progress.finished or len(progress.history) == settings.iterations):
            progress = next(steps)
            keep(progress)
            report(progress)
    if progress.finished:
        return progress, f"in the last stage, {progress.stage_ended}"
    return progress, f"it reached {_CAP} = {settings.iterations}"
