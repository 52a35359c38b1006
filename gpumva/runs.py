"""Migration and inversion from start to finish: plan, iterate, checkpoint, image, write."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from gpumva import checkpoint, output
from gpumva.backends import Backend
from gpumva.chain import Chain, announce
from gpumva.delivery import deliver_inversion, deliver_migration
from gpumva.errors import InputError
from gpumva.estimating import Estimate, estimate_plans
from gpumva.methods.needs import fitted
from gpumva.methods.plan import Plan, conditioned
from gpumva.methods.sequence import Job, default_start, stages
from gpumva.methods.settings import Settings
from gpumva.model import Model, Profile
from gpumva.picks import Pick, checked_picks
from gpumva.result import Result
from gpumva.resuming import identify, load_matching
from gpumva.session import session
from gpumva.stopping import StopRequests
from gpumva.survey import Survey

log = logging.getLogger(__name__)

Velocity = Model | Profile | float


def migrate(
    survey: Survey,
    initial: Velocity,
    settings: Mapping[str, Any] | None = None,
    *,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    directory: str | Path | None = None,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> Result:
    """The image and angle gathers of `survey` in the velocity `initial`. The arguments are those of `invert`."""
    with session(backend, memory, directory) as run:
        asked = Settings.read(settings)
        job = _job(survey, _as_model(initial), asked, None, survey_x, initial_s, ())
        plan = _migration_plan(job, asked)
        device = fitted(run.backend, plan, run.budget)
        run.claim(identify(job, asked), refuse_old=not overwrite)
        announce(plan, "processing", "migration")
        result = replace(deliver_migration(device, conditioned(plan), asked), warnings=run.warnings())
        run.write(lambda folder: output.make_room(folder, overwrite))
        run.write(lambda folder: output.write_outputs(folder, result))
    return result


def invert(
    survey: Survey,
    initial: Velocity | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    update_mask: np.ndarray | None = None,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    picks: Iterable[Pick] = (),
    directory: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> Result:
    """The velocity model that flattens the gathers of `survey`, from `initial` (a number is a constant, in m/s).

    With no `initial`, the methods "auto" and "image-wave" start from the velocity of water.
    `settings` holds the config's `processing`, `migration` and `inversion` tables. `update_mask`
    has the shape of the model, and 0 keeps the initial value. With `survey_x`, the horizontal component,
    `survey` is the vertical one and `initial_s` the start for vs. `picks` guide the beam method.
    `memory` is the budget of each rank, in bytes or as in "8 GiB"; by default, most of what is free.

    With a `directory`, a checkpoint goes there after every iteration and the results at the end;
    `resume` continues from that checkpoint, and `overwrite` deletes it. Raises `InputError` for bad
    input, and `Interrupted` on SIGINT or SIGTERM.
    """
    if resume and (overwrite or directory is None):
        raise InputError("resuming needs an output directory, and cannot be combined with overwriting it")
    with StopRequests() as stop, session(backend, memory, directory) as run:
        asked = Settings.read(settings)
        job = _job(survey, initial, asked, update_mask, survey_x, initial_s, picks)
        chain, identity = Chain(job, asked), identify(job, asked)
        for plan in chain.outlines:
            fitted(run.backend, plan, run.budget)  # raises if it cannot be
        run.claim(identity, refuse_old=not (resume or overwrite))
        if resume and (saved := run.write(lambda at: load_matching(at / output.CHECKPOINT, identity, run.backend))):
            chain.resume(saved)
        fresh = chain.progress is None

        def keep(folder: Path) -> None:
            nonlocal fresh
            if fresh:  # only now, when the input has proved good
                output.make_room(folder, overwrite)
            checkpoint.save(folder / output.CHECKPOINT, chain.checkpoint(identity, run.backend))
            fresh = False

        last = chain.run(run.backend, run.budget, lambda: run.write(keep, stop))
        log.info("stopped after %d iterations: %s", chain.iterations, last.stop_reason)
        result = replace(deliver_inversion(run.backend, run.budget, chain, last), warnings=run.warnings())
        run.write(lambda folder: output.write_outputs(folder, result), stop)
    return result


def estimate(
    survey: Survey,
    initial: Velocity | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    update_mask: np.ndarray | None = None,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    picks: Iterable[Pick] = (),
    migration: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> Estimate:
    """The plan, memory and time of `invert` with these arguments, or with `migration` of `migrate`. Writes nothing."""
    with session(backend, memory, None) as run:
        asked = Settings.read(settings)
        job = _job(survey, initial, asked, update_mask, survey_x, initial_s, picks)
        plans = [_migration_plan(job, asked)] if migration else Chain(job, asked).outlines
        return estimate_plans(run.backend, plans, run.budget, 0 if migration else asked.inversion.iterations)


def _migration_plan(job: Job, asked: Settings) -> Plan:
    return job.outline(stages(asked, ["awemva"])[-1])


def _job(
    survey: Survey,
    initial: Velocity | None,
    asked: Settings,
    mask: np.ndarray | None,
    survey_x: Survey | None,
    initial_s: Velocity | None,
    picks: Iterable[Pick],
) -> Job:
    shear = None if initial_s is None else _as_model(initial_s, "the vs model")
    given = checked_picks(listed) if (listed := tuple(picks)) else ()
    return Job(survey, _as_model(default_start(asked) if initial is None else initial), mask, survey_x, shear, given)


def _as_model(initial: Velocity, name: str = "the model") -> Model | Profile:
    if isinstance(initial, Model | Profile):
        return initial
    if not isinstance(initial, Real):
        raise InputError("the initial model must be a number, a Profile or a Model; see Model.from_array")
    return replace(Profile.constant(initial), name=name)
