"""The output directory: who may write to it, and what goes in it."""

import fcntl
import itertools
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gpumva.core import Dataset, Survey
from gpumva.errors import InputError
from gpumva.inversion.result import Result, write_result
from gpumva.io.picks import write_picks
from gpumva.io.segy import write_gathers, write_section, write_segy
from gpumva.report import write_processing_report, write_report

log = logging.getLogger(__name__)

CHECKPOINT = "checkpoint.h5"
_RESULTS = ["result.h5", "velocity.sgy", "image.sgy", "gathers.sgy", "report.html", "report.png"]
_RESULTS += ["velocity_s.sgy", "image_ps.sgy", "layer_picks.csv"]
_PROCESSED = ["processed.sgy", "processed_ps.sgy", "processing.html"]


class Processed(NamedTuple):
    """What `process` returns."""

    survey: Survey  # with two components, their PP waves
    survey_ps: Survey | None
    datasets: dict[str, Dataset]  # a shot and a stack after each step, and the wavelet
    config: dict[str, Any]
    warnings: tuple[str, ...]


def refuse_if_used(directory: Path) -> None:
    if (directory / CHECKPOINT).exists():
        raise InputError(
            f"{directory} holds an earlier inversion; continue it with `invert --resume`, replace it with "
            "--overwrite, or change output.directory"
        )


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Create the directory and keep other runs out of it. The lock dies with the process, however that ends."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"{directory}: cannot make the directory ({error.strerror}); change output.directory"
        ) from error
    try:
        if not os.access(directory, os.W_OK):
            raise InputError(f"{directory}: no permission to write here; change output.directory")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"{directory} is in use by another run; wait, or change output.directory") from error
        except OSError:
            log.debug("the file system of %s has no locks", directory)
        yield
    finally:
        os.close(descriptor)


def make_room(directory: Path, overwrite: bool) -> None:
    """Clear the way for a new run: delete the old one if asked to, and otherwise move its results aside."""
    old = [directory / name for name in (*_RESULTS, CHECKPOINT) if (directory / name).exists()]
    if overwrite:
        for path in old:
            path.unlink()
    elif old:
        aside = next(path for n in itertools.count(1) if not (path := directory / f"previous-{n}").exists())
        aside.mkdir()
        for path in old:
            path.rename(aside / path.name)
        log.warning("earlier results were moved to %s", aside)


def write_outputs(directory: Path, result: Result) -> None:
    write_result(directory / "result.h5", result)
    write_section(directory / "velocity.sgy", result.velocity, result.grid, result.line, "Velocity in m/s")
    write_section(directory / "image.sgy", result.image, result.grid, result.line, "Image")
    gathers, keys, meaning = result.gathers, 100 * result.angles, "the aperture angle in hundredths of a degree"
    if "gathers/by_offset" in result.datasets:
        gathers, keys = (result.datasets[f"gathers/{name}"].values for name in ("by_offset", "offset"))
        meaning = "the offset in metres"
    write_gathers(directory / "gathers.sgy", gathers, result.gather_grid, result.line, keys, meaning)
    for name, title in (("velocity_s", "S velocity in m/s"), ("image_ps", "PS image")):
        if name in result.datasets:
            write_section(directory / f"{name}.sgy", result.datasets[name].values, result.grid, result.line, title)
    if result.picks:
        write_picks(directory / "layer_picks.csv", result.picks)
    write_report(directory, result)
    log.info("wrote %s in %s", ", ".join(name for name in _RESULTS if (directory / name).exists()), directory)


def refuse_if_processed(directory: Path) -> None:
    if old := [name for name in _PROCESSED if (directory / name).exists()]:
        raise InputError(f"{directory / old[0]} exists; replace it with --overwrite, or change output.directory")


def write_processed(directory: Path, processed: Processed) -> None:
    *names, report = _PROCESSED
    for name, survey in zip(names, (processed.survey, processed.survey_ps), strict=True):
        if survey:
            write_segy(directory / name, survey)
        else:
            (directory / name).unlink(missing_ok=True)
    write_processing_report(directory / report, processed.datasets, processed.config, processed.warnings)
    log.info("wrote %s in %s", ", ".join(name for name in _PROCESSED if (directory / name).exists()), directory)
