"""Migration and inversion from start to finish: read, process, plan, invert, judge, deliver."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Model, Pick, Profile, Survey, Well
from gpumva.core.constraints import Region
from gpumva.core.medium import Medium
from gpumva.core.survey import held_among
from gpumva.errors import InputError
from gpumva.gathers.image import DepthMigration
from gpumva.inversion import checkpoint
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import Result
from gpumva.methods.auto import FROM_A_MODEL
from gpumva.runtime.findings import report
from gpumva.runtime.logs import logger
from gpumva.runtime.provenance import provenance_of
from gpumva.runtime.stopping import StopRequests
from gpumva.workflow.budget import Estimate, estimate_on_gpus, estimate_plans, within_budget
from gpumva.workflow.final_images import image_result, inversion_result, migration_result, resolved_config
from gpumva.workflow.job import Job, Thomsen, Velocity, read_job
from gpumva.workflow.method_checks import check_methods_in_3d
from gpumva.workflow.plan import Plan, plan_for
from gpumva.workflow.resuming import identify, load_matching
from gpumva.workflow.sequence import Iterate, MethodSequence, announce, log_verdict
from gpumva.workflow.session import Session, output, session
from gpumva.workflow.settings import Request

log = logger(__name__)


def invert(
    survey: Survey,
    initial: Velocity | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    update_mask: np.ndarray | None = None,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    picks: Iterable[Pick] = (),
    epsilon: Thomsen = None,
    delta: Thomsen = None,
    wells: Iterable[Well] = (),
    constraints: Iterable[Region] = (),
    callback: Callable[[Iterate], object] | None = None,
    directory: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
    **keys: Any,
) -> Result:
    """Find the velocity model that flattens the gathers of a survey.

    Args:
        survey: The prestack traces; with `survey_x`, their vertical component.
        initial: The start: a `Model`, a `Profile`, an earlier `Result`, or a constant in m/s. With none,
            image-wave continuation finds one.
        settings: The config's `processing`, `migration` and `inversion` tables, as dictionaries.
        update_mask: Of the shape of `initial`, from 0 (keep the initial value) to 1.
        survey_x: The horizontal component, positive towards larger x.
        initial_s: The start for vs, in any form of `initial`. By default, the vs of `initial`, or half its vp.
        picks: Horizons or picks for layer stripping, in metres and m/s.
        epsilon: Thomsen's: a number, rows of depth and value, or an array of the shape of `initial`. By default it is
            that of `initial`, or else equal to `delta`. The velocity is then the vertical one.
        delta: Thomsen's, in the same forms. By default it is that of `initial`, or else 0.
        wells: Those that the model is tied to, or measured against.
        constraints: Regions of the model that are held, at the velocity of the start or at one of their own.
        callback: Called after each iteration with an object that has its `iteration`, `method`, `stage`,
            `objective` and `model`. If it raises `StopIteration`, the run ends there and returns its result.
        directory: Where to write a checkpoint after every iteration, and the outputs. By default nothing is written.
        resume: Continue from the checkpoint in `directory`, if there is one.
        overwrite: Replace the run that is in `directory`.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget of each rank, in bytes or as in "8 GiB". By default, nine tenths of what is free.
        keys: Any keys of those three tables, which override `settings`: `method="sog", band=(4, 20)`.

    Raises:
        InputError: For bad input.
        Interrupted: On SIGINT or SIGTERM.

    Each method has a page of the manual, with its equations and the paper that it follows.
    """
    if resume and (overwrite or directory is None):
        raise InputError("resuming needs an output directory, and cannot be combined with overwriting it")
    with StopRequests() as stop, session(backend, memory, directory) as run:
        _admit(run, directory, output.RUN_FILES, survey, survey_x, initial, initial_s, picks, wells)
        survey, request = held_among(survey, run.backend.communicator), Request.read(settings, **keys)
        job = read_job(
            survey, initial, request, survey_x, initial_s, epsilon, delta, wells, update_mask, picks, constraints
        )
        sequence = MethodSequence(job)
        for plan in sequence.plans:
            within_budget(run.backend, plan, run.budget)  # raises if it cannot be
        identity, ignored = identify(job), job.request.ignored(sequence.auto)
        run.claim(identity, refuse_old=not (resume or overwrite))
        name = run.write(lambda folder: output.checkpoint_name(folder, resume)) or ""
        repeated = len(run.findings())  # a resumed run checks its input anew, so the checkpoint need not keep these
        if resume and (saved := run.write(lambda at: load_matching(at / name, identity, ignored, run.backend))):
            sequence.resume(saved)

        def keep(folder: Path) -> None:
            checkpoint.save(folder / name, sequence.checkpoint(identity, run.backend, run.findings()[repeated:]))

        problem, last = sequence.run(run.backend, run.budget, lambda: run.write(keep, stop), callback)
        log.info("stopped after %d iterations: %s", sequence.iterations, last.stop_reason)
        result = replace(
            inversion_result(run.backend, run.budget, sequence, problem, last),
            warnings=run.warnings(),
            findings=run.findings(),
            readings=job.readings,
        )
        run.write(lambda folder: output.write_outputs(folder, result, overwrite, name), stop)
        log_verdict(result.warnings)
    return result


def migrate(
    survey: Survey,
    initial: Velocity,
    settings: Mapping[str, Any] | None = None,
    *,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    epsilon: Thomsen = None,
    delta: Thomsen = None,
    wells: Iterable[Well] = (),
    image_only: bool = False,
    directory: str | Path | None = None,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
    **keys: Any,
) -> Result:
    """Make the image and the gathers of a survey in a given velocity.

    Args:
        survey: The prestack traces; with `survey_x`, their vertical component.
        initial: The velocity: a `Model`, a `Profile`, a `Result`, or a constant in m/s.
        settings: The config's `processing`, `migration` and `inversion` tables. The method adds its own gathers.
        survey_x: The horizontal component, positive towards larger x.
        initial_s: vs, in any form of `initial`.
        epsilon: As for `invert`.
        delta: Likewise.
        wells: Those at which the mistie is measured.
        image_only: Make the wave-equation image alone, with no gathers, flatness, uncertainty or misties.
        directory: Where to write the outputs. By default nothing is written.
        overwrite: Replace the run that is in `directory`.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget of each rank, in bytes or as in "8 GiB".
        keys: Any keys of those three tables, which override `settings`.

    `migration_operator` has the equation.
    """
    with session(backend, memory, directory) as run:
        _admit(run, directory, output.RUN_FILES, survey, survey_x, initial, initial_s, wells)
        survey, request = held_among(survey, run.backend.communicator), Request.read(settings, **keys)
        job = read_job(survey, _required(initial), request, survey_x, initial_s, epsilon, delta, wells)
        plan = _migration_plan(job, image_only)
        device = within_budget(run.backend, plan, run.budget)
        run.claim(identify(job), refuse_old=not overwrite)
        announce(plan, "processing", "migration")
        result = (image_result if image_only else migration_result)(plan, plan.problem(device))
        result = replace(result, warnings=run.warnings(), findings=run.findings(), readings=job.readings)
        run.write(lambda folder: output.write_outputs(folder, result, overwrite))
        log_verdict(result.warnings)
    return result


def process(
    survey: Survey,
    initial: Velocity | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    epsilon: Thomsen = None,
    delta: Thomsen = None,
    wells: Iterable[Well] = (),
    directory: str | Path | None = None,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
    **keys: Any,
) -> output.Processed:
    """Process the traces as the first method of `invert` would.

    Args:
        survey: The prestack traces; with `survey_x`, their vertical component.
        initial: The start of the inversion, if there is one. Its top sets the mute where there is no direct wave.
        settings: The config's `processing`, `migration` and `inversion` tables, as dictionaries.
        survey_x: The horizontal component, positive towards larger x.
        initial_s: vs, in any form of `initial`.
        epsilon: As for `invert`.
        delta: Likewise.
        wells: They are only checked.
        directory: Where to write the traces as SEG-Y, and a report of each step. By default nothing is written.
        overwrite: Replace those files if they exist.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget, in bytes or as in "8 GiB".
        keys: Any keys of those three tables, which override `settings`.

    It returns the `survey`, the `survey_ps` if there are two components, the `datasets` of the report's figures,
    the resolved `config`, the `warnings`, and the `readings` of the files.
    """
    with session(backend, memory, directory) as run:
        _admit(run, directory, output.PROCESSED_FILES, survey, survey_x, initial, initial_s, wells)
        survey, request = held_among(survey, None), Request.read(settings, **keys)
        job = read_job(survey, initial, request, survey_x, initial_s, epsilon, delta, wells)
        run.claim(identify(job), refuse_old=False)
        if not overwrite:
            run.write(output.refuse_if_processed)
        plan = plan_for(job, job.request.sequence(job.auto)[0])
        announce(plan, "processing")
        pp, ps, _, state = plan.prepared(run.backend, plan.whole_band)
        plan.check_traces(pp)
        datasets = state.displays.datasets()
        processed = output.Processed(pp, ps, datasets, resolved_config(plan), run.warnings(), job.readings)
        run.write(lambda folder: output.write_processed(folder, processed))
        log_verdict(processed.warnings)
    return processed


def migration_operator(
    survey: Survey,
    velocity: Velocity,
    settings: Mapping[str, Any] | None = None,
    *,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
    **keys: Any,
) -> DepthMigration:
    """The linear operator A by which `migrate` makes its wave-equation image, with the same defaults.

    Args:
        survey: The prestack traces, from which the band, grid and plane waves are derived.
        velocity: A `Model`, a `Profile`, a `Result`, or a constant in m/s.
        settings: The config's `processing` and `migration` tables, as dictionaries.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget of each rank, in bytes or as in "8 GiB".
        keys: Any keys of those tables, which override `settings`.

    A takes traces (trace, time) in the order of `survey`, and gives an image (z, x) or (z, y, x) on `A.grid`:

        I(z, x) = Re sum over frequencies and wavefields of S(z, x) conj R(z, x)

    where S and R are the source and receiver wavefields, continued downwards (Liu and others, 2017, eq. 3).
    `A.H` is Born modelling. Preprocessing is not linear, and so is no part of A. `A.survey` holds the
    preprocessed traces, and `A @ A.survey.samples` is the image of `migrate`.
    """
    with session(backend, memory, None) as run:
        plan = _migration_plan(read_job(survey, _required(velocity), Request.read(settings, **keys)), True)
        if plan.settings.migration.is_two_way:
            raise InputError(
                'migration_operator is one-way; remove migration.imager = "rtm", or take gpumva.operators.Born, whose '
                "adjoint is reverse-time migration"
            )
        problem = plan.problem(within_budget(run.backend, plan, run.budget))
        given = None if plan.settings.processing.steps else plan.job.recorded.z  # a step may have moved or added traces
        medium = Medium.of(problem.plan.result_grid, problem.plan.slowness(problem.plan.result_grid))
        return DepthMigration(problem.backend, problem.plan, problem.survey, medium, given, plan.height)


def estimate(
    survey: Survey,
    initial: Velocity | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    update_mask: np.ndarray | None = None,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    picks: Iterable[Pick] = (),
    epsilon: Thomsen = None,
    delta: Thomsen = None,
    wells: Iterable[Well] = (),
    constraints: Iterable[Region] = (),
    migration: bool = False,
    image_only: bool = False,
    ranks: int | None = None,
    gpus: int | None = None,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
    **keys: Any,
) -> Estimate:
    """Plan a run, and estimate its memory in bytes and its time in seconds. Nothing is written.

    Args:
        migration: Plan `migrate` in place of `invert`.
        image_only: Plan that migration for its image alone.
        ranks: Plan for so many ranks like this process, in place of those that are running.
        gpus: Plan for so many GPUs, which need not be here. That takes their `memory`, and gives no time.

    The other arguments are those of `invert`.
    """
    if not all(count is None or (isinstance(count, Integral) and count > 0) for count in (ranks, gpus)):
        raise InputError("--ranks and --gpus must be positive whole numbers")
    if gpus and (ranks or memory is None):
        raise InputError("--gpus needs the memory of each in --memory or resources.memory, and goes without --ranks")
    with session(backend, memory, None) as run:
        request = Request.read(settings, **keys)
        job = read_job(
            survey, initial, request, survey_x, initial_s, epsilon, delta, wells, update_mask, picks, constraints
        )
        started = time.monotonic()
        plans = [_migration_plan(job, image_only)] if migration else MethodSequence(job).plans
        cap, planning = 0 if migration else request.cap, time.monotonic() - started
        if gpus:
            return estimate_on_gpus(gpus, plans, run.budget, cap)
        return estimate_plans(run.backend, plans, run.budget, cap, planning, migration and image_only, ranks)


def make_problem(backend: Backend, survey: Survey, initial: Model | Profile, **keys: Any) -> Problem:
    """What a run would hand to its last method, for trying the parts beneath the methods."""
    wells = keys.pop("wells", ())
    job = read_job(held_among(survey, backend.communicator), initial, Request.read(None, **keys), wells=wells)
    return _migration_plan(job).problem(backend)


def _admit(run: Session, directory: str | Path | None, names: Sequence[str], survey: Survey, *inputs: object) -> None:
    """Refuses a run whose outputs, of these `names`, would replace a file of its `inputs`. Repeats their findings."""
    run.check_traces(survey)
    files, findings = provenance_of(survey, *inputs)
    remedy = "change output.directory, or name a copy of the input that lies elsewhere"
    outputs = [] if directory is None else [Path(directory, name) for name in names]
    run.backend.communicator.from_root(lambda: output.refuse_if_input(outputs, files, remedy))
    for finding in findings:
        report(finding)


def _migration_plan(job: Job, image_only: bool = False) -> Plan:
    settings = job.request.sequence(FROM_A_MODEL)[-1]
    check_methods_in_3d([settings.method], job.recorded.z)
    return plan_for(replace(job, inverts=False, image_only=image_only), settings)


def _required(velocity: Velocity | None) -> Velocity:
    if velocity is None:
        raise InputError("a migration needs a velocity: a number, a Profile, a Model or a Result")
    return velocity
