"""The output directory: who may write to it, and what goes in it."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpumva.core import Dataset, Survey
from gpumva.core.logs import logger
from gpumva.core.phases import phase
from gpumva.errors import InputError
from gpumva.inversion.result import Result, write_result
from gpumva.io.picks import write_picks
from gpumva.io.segy import write_gathers, write_section, write_traces
from gpumva.report import write_processing_report, write_report

log = logger(__name__)

CHECKPOINT = "checkpoint.h5"
_RESULTS = ["result.h5", "velocity.sgy", "image.sgy", "gathers.sgy", "report.html", "report.png"]
_RESULTS += ["velocity_s.sgy", "image_ps.sgy", "layer_picks.csv", "epsilon.sgy", "delta.sgy"]
_SECTIONS = {"velocity": "Velocity in m/s", "image": "Image", "velocity_s": "S velocity in m/s", "image_ps": "PS image"}
_SECTIONS |= {"epsilon": "Thomsen's epsilon", "delta": "Thomsen's delta"}
_PROCESSED = ["processed.sgy", "processed_ps.sgy", "processing.html"]


class Processed(NamedTuple):
    """What `process` returns."""

    survey: Survey  # with two components, their PP waves
    survey_ps: Survey | None
    datasets: dict[str, Dataset]  # a shot and a stack after each step, and the wavelet
    config: dict[str, Any]
    warnings: tuple[str, ...]
    readings: tuple[str, ...]


def refuse_if_used(directory: Path) -> None:
    if (directory / CHECKPOINT).exists():
        raise InputError(
            f"{directory} holds an earlier inversion; continue it with `invert --resume`, replace it with "
            "--overwrite, or change output.directory"
        )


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


@phase("the outputs")
def write_outputs(directory: Path, result: Result) -> None:
    write_result(directory / "result.h5", result)
    sections = {"velocity": result.velocity, "image": result.image} | {n: d.values for n, d in result.datasets.items()}
    for name in _SECTIONS.keys() & sections.keys():
        write_section(
            directory / f"{name}.sgy", sections[name], result.grid, result.line, _SECTIONS[name], result.datum
        )
    gathers, keys, meaning = result.gathers, 100 * result.angles, "the aperture angle in hundredths of a degree"
    if "gathers/by_offset" in result.datasets:
        gathers, keys = (result.datasets[f"gathers/{name}"].values for name in ("by_offset", "offset"))
        meaning = "the offset in metres"
        if result.grid.is_3d:
            gathers, keys = gathers.reshape(-1, *result.gather_grid.shape), np.repeat(keys, gathers.shape[1])
            meaning += ", for each azimuth in turn"
    if len(gathers):
        write_gathers(directory / "gathers.sgy", gathers, result.gather_grid, result.line, keys, meaning, result.datum)
    if result.picks:
        write_picks(directory / "layer_picks.csv", result.picks)
    write_report(directory, result)
    log.info("wrote %s in %s", ", ".join(name for name in _RESULTS if (directory / name).exists()), directory)


def refuse_if_processed(directory: Path) -> None:
    if old := [name for name in _PROCESSED if (directory / name).exists()]:
        raise InputError(f"{directory / old[0]} exists; replace it with --overwrite, or change output.directory")


@phase("the outputs")
def write_processed(directory: Path, processed: Processed) -> None:
    (*names, report), datum = _PROCESSED, processed.config["processing"]["datum"]
    for name, survey in zip(names, (processed.survey, processed.survey_ps), strict=True):
        if survey:
            write_traces(directory / name, survey, None if isinstance(datum, str) else datum)
        else:
            (directory / name).unlink(missing_ok=True)
    write_processing_report(
        directory / report, processed.datasets, processed.config, processed.warnings, processed.readings
    )
    log.info("wrote %s in %s", ", ".join(name for name in _PROCESSED if (directory / name).exists()), directory)
