"""The work behind the commands that take a config."""

import logging
from pathlib import Path

from gpumva import runs
from gpumva.axes import Axis
from gpumva.backends import Backend
from gpumva.config import Config
from gpumva.errors import InputError
from gpumva.formats.segy import read_segy, write_segy
from gpumva.result import Result
from gpumva.synthetic import synthesize

log = logging.getLogger(__name__)


def run_model(path: str | Path, *, overwrite: bool = False, backend: str | Backend = "auto") -> Path:
    """Model the config's [synthetic] survey, write it to data.path, and return that."""
    config = Config(path)
    table, target = config.synthetic, config.data_path
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists; replace it with --overwrite, or change data.path")
    time = Axis.covering(0, table.duration, table.interval)
    options = {"reflectors": table.reflectors, "noise": table.noise, "seed": table.seed}
    survey = synthesize(*config.synthetic_survey(), time, table.peak_frequency, backend=backend, **options)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_segy(target, survey)
    log.info("wrote %d traces in %d shots to %s", len(survey.samples), len(survey.shot_x), target)
    return target


def run_migrate(path: str | Path, *, overwrite: bool = False, backend: str | Backend = "auto") -> Result:
    """`migrate` as the config describes it."""
    config = Config(path)
    initial, survey = config.initial(), read_segy(config.data_path)
    return runs.migrate(
        survey, initial, config.settings, directory=config.directory, overwrite=overwrite, backend=backend
    )


def run_invert(
    path: str | Path, *, resume: bool = False, overwrite: bool = False, backend: str | Backend = "auto"
) -> Result:
    """`invert` as the config describes it."""
    config = Config(path)
    initial, mask = config.initial(), config.update_mask()
    return runs.invert(
        read_segy(config.data_path),
        initial,
        config.settings,
        update_mask=mask,
        directory=config.directory,
        resume=resume,
        overwrite=overwrite,
        backend=backend,
    )
