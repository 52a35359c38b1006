"""Migration and inversion from start to finish: plan, iterate, checkpoint, image, write."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpumva import checkpoint, output
from gpumva.backends import Backend, get_backend
from gpumva.chain import Chain, announce
from gpumva.delivery import deliver_inversion, deliver_migration
from gpumva.errors import InputError
from gpumva.methods.sequence import Job, default_start, stages
from gpumva.methods.settings import Settings
from gpumva.model import Model, Profile
from gpumva.picks import Pick, checked_picks
from gpumva.progress import collected_warnings
from gpumva.result import Result
from gpumva.resuming import identify, load_matching
from gpumva.stopping import StopRequests
from gpumva.survey import Survey

log = logging.getLogger(__name__)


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
    asked = Settings.read(settings)
    plan = Job(survey, _as_model(initial), None, survey_x, shear).plan(stages(asked, ["awemva"])[-1])
    with _session(directory, backend, refuse_old=not overwrite) as (folder, device):
        announce(plan, "processing", "migration")
        with collected_warnings() as warnings:
            result = replace(deliver_migration(device, plan, asked), warnings=tuple(warnings))
        if folder:
            output.make_room(folder, overwrite)
            output.write_outputs(folder, result)
    return result


def invert(
    survey: Survey,
    initial: Model | Profile | float | None = None,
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

    With no `initial`, the methods "auto" and "image-wave" start from the velocity of water.
    `settings` holds the config's `processing`, `migration` and `inversion` tables. `update_mask`
    has the shape of the model, and 0 keeps the initial value. With `survey_x`, the horizontal component,
    `survey` is the vertical one and `initial_s` the start for vs. `picks` guide the beam method.

    With a `directory`, a checkpoint goes there after every iteration and the results at the end;
    `resume` continues from that checkpoint, and `overwrite` deletes it. Raises `InputError` for bad
    input, and `Interrupted` on SIGINT or SIGTERM.
    """
    if resume and (overwrite or directory is None):
        raise InputError("resuming needs an output directory, and cannot be combined with overwriting it")
    asked = Settings.read(settings)
    shear = None if initial_s is None else _as_model(initial_s, "the vs model")
    given = checked_picks(listed) if (listed := tuple(picks)) else ()
    job = Job(
        survey, _as_model(default_start(asked) if initial is None else initial), update_mask, survey_x, shear, given
    )
    chain, identity = Chain(job, asked), identify(job, asked)
    with StopRequests() as stop, _session(directory, backend, not (resume or overwrite)) as (folder, device):
        if folder and resume and (folder / output.CHECKPOINT).exists():
            chain.resume(load_matching(folder / output.CHECKPOINT, identity, device))
        fresh = chain.progress is None

        def keep() -> None:
            nonlocal fresh
            with stop.held():
                if folder:
                    if fresh:  # only now, when the input has proved good
                        output.make_room(folder, overwrite)
                    checkpoint.save(folder / output.CHECKPOINT, chain.checkpoint(identity, device))
                fresh = False

        with collected_warnings() as warnings:
            last = chain.run(device, keep)
            log.info("stopped after %d iterations: %s", chain.iterations, last.stop_reason)
            result = replace(deliver_inversion(device, chain, last), warnings=tuple(warnings))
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
