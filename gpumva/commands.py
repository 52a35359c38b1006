"""The work behind the commands that take a config."""

import logging
from pathlib import Path
from typing import Any

from gpumva import runs
from gpumva.axes import Axis
from gpumva.backends import Backend
from gpumva.config import Config
from gpumva.elastic import synthesize_elastic
from gpumva.errors import InputError
from gpumva.formats.segy import read_segy, write_segy
from gpumva.result import Result
from gpumva.synthetic import synthesize

log = logging.getLogger(__name__)


def run_model(path: str | Path, *, overwrite: bool = False, backend: str | Backend = "auto") -> Path:
    """Model the config's [synthetic] survey, write it to data.path or to data.z and data.x, and return the first."""
    config = Config(path)
    table, vs = config.synthetic, config.synthetic_shear()
    targets = [target for target in (config.data_path, config.horizontal_path) if target]
    for target in targets:
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists; replace it with --overwrite, or change data.path")
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError(f"{path}: data.z and data.x name the same file; change one")
    model, source_x, receiver_x = config.synthetic_survey()
    recording = (source_x, receiver_x, Axis.covering(0, table.duration, table.interval), table.peak_frequency)
    options: dict[str, Any] = {"noise": table.noise, "seed": table.seed, "backend": backend}
    if vs is None:
        surveys = [synthesize(model, *recording, reflectors=table.reflectors, **options)]
    else:
        surveys = list(synthesize_elastic(model, vs, *recording, **options))
    for target, survey in zip(targets, surveys, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        write_segy(target, survey)
        log.info("wrote %d traces in %d shots to %s", len(survey.samples), len(survey.shot_x), target)
    return targets[0]


def _second_component(config: Config) -> dict[str, Any]:
    path = config.horizontal_path
    return {"initial_s": config.initial_s(), "survey_x": read_segy(path) if path else None}


def run_migrate(path: str | Path, *, overwrite: bool = False, backend: str | Backend = "auto") -> Result:
    """`migrate` as the config describes it."""
    config = Config(path)
    initial, survey = config.initial(), read_segy(config.data_path)
    return runs.migrate(
        survey,
        initial,
        config.settings,
        directory=config.directory,
        overwrite=overwrite,
        backend=backend,
        **_second_component(config),
    )


def run_invert(
    path: str | Path, *, resume: bool = False, overwrite: bool = False, backend: str | Backend = "auto"
) -> Result:
    """`invert` as the config describes it."""
    config = Config(path)
    initial, mask = config.start(), config.update_mask()
    return runs.invert(
        read_segy(config.data_path),
        initial,
        config.settings,
        update_mask=mask,
        directory=config.directory,
        resume=resume,
        overwrite=overwrite,
        backend=backend,
        picks=config.picks(),
        **_second_component(config),
    )
