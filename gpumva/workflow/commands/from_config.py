"""The work behind the commands that take a config."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.backends import Backend, get_backend
from gpumva.core import Axis, Model, Profile, Survey
from gpumva.core.survey import station_fields
from gpumva.diagnostics.info import described
from gpumva.errors import InputError
from gpumva.inversion.result import Result
from gpumva.io.atomic import replacing
from gpumva.io.prestack import read_recording
from gpumva.io.segy import write_traces
from gpumva.methods.auto import NoModel
from gpumva.modelling.born import synthesize
from gpumva.modelling.elastic import synthesize_elastic
from gpumva.modelling.two_way import synthesize_two_way
from gpumva.runtime.findings import collected_findings
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase
from gpumva.runtime.provenance import Provenance, collected_files
from gpumva.runtime.storage import scratch_in
from gpumva.workflow import runs
from gpumva.workflow.budget import Estimate
from gpumva.workflow.commands.config_file import Config
from gpumva.workflow.session import checked_size, spilling
from gpumva.workflow.session.output import Processed, refuse_if_input

log = logger(__name__)


def _write_components(targets: list[Path], surveys: list[Survey], source_depth: float) -> None:
    """Old files go only once all the new ones are whole, and an old component never stands beside a new one."""
    with ExitStack() as stack:
        for target, survey in zip(targets, surveys, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            write_traces(stack.enter_context(replacing(target)), survey, None, source_depth)
        for target in targets[:-1]:  # the last is the first to be put in place
            target.unlink(missing_ok=True)


def run_model(
    path: str | Path, *, overwrite: bool = False, backend: str | Backend = "auto", memory: int | str | None = None
) -> Path:
    """Model the config's [synthetic] survey, write it to data.path or to data.z and data.x, and return the first.

    Args:
        path: The config, a TOML file.
        overwrite: Replace those files if they exist.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget, in bytes or as in "8 GiB", in place of the config's.
    """
    device = get_backend(backend)
    with collected_files() as inputs:
        config = Config(path)
        budget = checked_size(memory) or config.memory
        config.host_memory = budget if device.xp is np else None
        table, vs = config.synthetic, config.synthetic_shear()
        model, *ends = config.synthetic_survey()
    targets, named = config.z_files + config.x_files, config.files()
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError(f"{path}: data.z and data.x name the same file; change one")
    for target in targets:
        named.remove(target)  # once, since another key may name it too
    refuse_if_input(targets, [*inputs, *named], "name another file under [data]")
    for target in targets:
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists; replace it with --overwrite, or change data.path")
    options: dict[str, Any] = {"time": Axis.covering(0, table.duration, table.interval), "backend": device}
    options |= station_fields(*(np.c_[end.real, end.imag][:, : len(model.grid.lateral)] for end in ends))
    if table.is_two_way:
        recording = table.recording
        options |= vars(recording) | {"reflectors": table.reflectors, "memory": budget}
        surveys = [synthesize_two_way(model, **options)] if vs is None else [*synthesize_elastic(model, vs, **options)]
        _write_components(targets, surveys, recording.depth(recording.source_depth))
    else:
        words = "peak_frequency", "reflectors", "free_surface", "elevations", "statics", "noise", "seed"
        surveys = [synthesize(model, **options, **{word: getattr(table, word) for word in words})]
        _write_components(targets, surveys, 0.0)
    for target, survey in zip(targets, surveys, strict=True):
        log.info("wrote %d traces in %d shots to %s", len(survey.samples), len(survey.shot_x), target)
    return targets[0]


def describe_config(path: str | Path) -> dict[str, Any]:
    """`describe` of a config's data as its keys read them, and checked against its model."""
    config = Config(path)

    def start(survey: Survey) -> Model | Profile | None:
        return None if isinstance(model := config.start(survey), NoModel) else model

    with collected_findings() as findings:
        facts = described(read_recording(config.z_files, config.data_options), start, config.wells)
        return facts | {"warnings": facts["warnings"] + list(map(str, findings))}


@contextmanager
def _inputs(
    path: str | Path, backend: str | Backend, memory: int | str | None, inversion: bool, is_plan: bool = False
) -> Iterator[dict]:
    """The arguments that a config gives to the functions of `runs`. Its files' warnings go to the report."""
    device = get_backend(backend)
    with device.communicator.guarded(), collected_findings(), collected_files() as files, ExitStack() as stack:
        config = Config(path)
        budget = checked_size(memory) or config.memory
        config.host_memory = budget if device.xp is np else None  # on a GPU, the budget is that of the GPU
        stack.enter_context(scratch_in(config.scratch))
        with spilling(device, budget, config.directory), phase("the reading of the data"):
            planned = is_plan and config.planned_survey()
            survey, survey_x = (planned, None) if planned else config.surveys(device.communicator)
        arguments: dict[str, Any] = {"survey_x": survey_x, "settings": config.settings}
        arguments["initial"] = config.start(survey) if inversion else config.initial(survey)
        arguments["initial_s"] = config.initial_s(survey)
        arguments |= config.thomsen("model", survey) | {"wells": config.wells()}
        if inversion:
            arguments |= {"update_mask": config.update_mask(), "picks": config.picks()}
        provenance = Provenance(tuple(dict.fromkeys([*config.files(), *files])))
        arguments["survey"] = replace(survey, readings=(*survey.readings, *config.readings), provenance=provenance)
        yield arguments | {"directory": config.directory, "backend": device, "memory": budget}


def run_migrate(
    path: str | Path,
    *,
    image_only: bool = False,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> Result:
    """`migrate` as a config describes it.

    Args:
        path: The config, a TOML file.
        image_only: Make the image alone, with no gathers.
        overwrite: Replace the run that is in the output directory.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget of each rank, in bytes or as in "8 GiB", in place of the config's.
    """
    with _inputs(path, backend, memory, inversion=False) as arguments:
        return runs.migrate(**arguments, image_only=image_only, overwrite=overwrite)


def run_process(
    path: str | Path, *, overwrite: bool = False, backend: str | Backend = "auto", memory: int | str | None = None
) -> Processed:
    """`process` as a config describes it.

    Args:
        path: The config, a TOML file.
        overwrite: Replace the processed traces that are in the output directory.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget, in bytes or as in "8 GiB", in place of the config's.
    """
    with _inputs(path, backend, memory, inversion=True) as arguments:
        del arguments["update_mask"], arguments["picks"]
        return runs.process(**arguments, overwrite=overwrite)


def run_invert(
    path: str | Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> Result:
    """`invert` as a config describes it.

    Args:
        path: The config, a TOML file.
        resume: Continue from the checkpoint, if there is one.
        overwrite: Replace the run that is in the output directory.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget of each rank, in bytes or as in "8 GiB", in place of the config's.
    """
    with _inputs(path, backend, memory, inversion=True) as arguments:
        return runs.invert(**arguments, resume=resume, overwrite=overwrite)


def run_estimate(
    path: str | Path,
    *,
    migration: bool = False,
    image_only: bool = False,
    ranks: int | None = None,
    gpus: int | None = None,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
) -> Estimate:
    """`estimate` as a config describes it. If its data do not exist yet, the plan is of its [synthetic] 3D survey.

    Args:
        path: The config, a TOML file.
        migration: Plan `migrate` in place of `invert`.
        image_only: Plan that migration for its image alone.
        ranks: Plan for so many ranks like this process.
        gpus: Plan for so many GPUs, which need not be here.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget of each rank, in bytes or as in "8 GiB", in place of the config's.
    """
    with _inputs(path, backend, memory, inversion=not migration, is_plan=True) as arguments:
        del arguments["directory"]
        return runs.estimate(**arguments, migration=migration, image_only=image_only, ranks=ranks, gpus=gpus)
