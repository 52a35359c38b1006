"""The output directory: what goes in it, and what becomes of the files that are there."""

import itertools
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from gpumva.core import Dataset, Survey
from gpumva.errors import InputError
from gpumva.inversion.result import Result, write_result
from gpumva.io.atomic import replacing_together
from gpumva.io.picks import write_picks
from gpumva.io.segy import write_azimuth_gathers, write_gathers, write_section, write_traces
from gpumva.report import write_processing_report, write_report
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase

log = logger(__name__)

_CHECKPOINT = "checkpoint.h5"
_NEW_CHECKPOINT = "checkpoint.new.h5"  # of an inversion that has not yet taken the place of an earlier run
_SECTIONS = {"epsilon": "Thomsen's epsilon", "delta": "Thomsen's delta", "velocity": "Velocity in m/s"}
_SECTIONS |= {"image": "Image", "velocity_s": "S velocity in m/s", "image_ps": "PS image"}
_VTI_VELOCITY = "Vertical velocity in m/s of a VTI model"
_VTI_REMARK = "VTI: epsilon.sgy and delta.sgy go with this file"  # the reader of models looks for these words

# In the order in which they are put in place. The report is last, so where it stands the rest are whole.
_RESULTS = ["result.h5", *(f"{name}.sgy" for name in _SECTIONS), "gathers.sgy", "layer_picks.csv"]
_RESULTS += ["report.png", "report.html"]
RUN_FILES = (*_RESULTS, _CHECKPOINT, _NEW_CHECKPOINT)
PROCESSED_FILES = ("processed.sgy", "processed_ps.sgy", "processing.html")


class Processed(NamedTuple):
    """What `process` returns."""

    survey: Survey  # with two components, their PP waves
    survey_ps: Survey | None
    datasets: dict[str, Dataset]  # a shot and a stack after each step, and the wavelet
    config: dict[str, Any]
    warnings: tuple[str, ...]
    readings: tuple[str, ...]


def _present(directory: Path, names: Iterable[str]) -> list[str]:
    return [name for name in names if (directory / name).exists()]


def refuse_if_input(outputs: Iterable[Path], inputs: Collection[Path], remedy: str) -> None:
    """Raises if one of the `outputs` is one of the `inputs`, by any link or path."""
    for output, path in itertools.product(filter(os.path.exists, outputs), inputs):
        if os.path.exists(path) and path.samefile(output):  # noqa: PTH110, for any name
            alias = "" if path.absolute() == output.absolute() else f" as {output}"
            raise InputError(f"{path} is an input of this job, and the job's output would replace it{alias}; {remedy}")


def refuse_if_used(directory: Path) -> None:
    if _present(directory, (_CHECKPOINT, _NEW_CHECKPOINT)):
        raise InputError(
            f"{directory} holds an earlier inversion; continue it with `invert --resume`, replace it with "
            "--overwrite, or change output.directory"
        )


def checkpoint_name(directory: Path, resume: bool) -> str:
    """The file in which an inversion keeps its state. It is not that of an earlier run, which must stay whole."""
    present = _present(directory, RUN_FILES)
    goes_on = resume and _CHECKPOINT in present and _NEW_CHECKPOINT not in present
    return _CHECKPOINT if goes_on or not present else _NEW_CHECKPOINT


def _write_sections(folder: Path, result: Result) -> None:
    sections = {"velocity": result.velocity, "image": result.image} | {n: d.values for n, d in result.datasets.items()}
    for name in _SECTIONS.keys() & sections.keys():
        title, remark = _SECTIONS[name], ""
        if name == "velocity" and "epsilon" in sections:
            title, remark = _VTI_VELOCITY, _VTI_REMARK
        write_section(folder / f"{name}.sgy", sections[name], result.grid, result.line, title, result.datum, remark)


def _write_gathers(path: Path, result: Result) -> None:
    grid, line, datum = result.gather_grid, result.line, result.datum
    found = {name.removeprefix("gathers/"): dataset.values for name, dataset in result.datasets.items()}
    if "azimuth" in found:
        write_azimuth_gathers(path, found["by_offset"], grid, line, found["offset"], found["azimuth"], datum)
    elif "by_offset" in found:
        write_gathers(path, found["by_offset"], grid, line, found["offset"], "the offset in metres", datum)
    elif len(result.gathers):
        meaning = "the aperture angle in hundredths of a degree"
        write_gathers(path, result.gathers, grid, line, 100 * result.angles, meaning, datum)


@phase("the outputs")
def write_outputs(directory: Path, result: Result, overwrite: bool, checkpoint: str | None = None) -> None:
    """Once they are whole, an earlier run is deleted if `overwrite` says so, and otherwise moved aside.

    An inversion names its `checkpoint`. If that is the directory's own, so are any results, and it replaces them.
    """
    names, aside = [name for name in RUN_FILES if name != checkpoint], None
    if not overwrite and checkpoint != _CHECKPOINT and _present(directory, names):
        aside = next(path for n in itertools.count(1) if not os.path.lexists(path := directory / f"previous-{n}"))
    with replacing_together(directory, names, aside) as folder:
        write_result(folder / "result.h5", result)
        _write_sections(folder, result)
        _write_gathers(folder / "gathers.sgy", result)
        if result.picks:
            write_picks(folder / "layer_picks.csv", result.picks)
        write_report(folder, result)
    if checkpoint == _NEW_CHECKPOINT:
        (directory / checkpoint).replace(directory / _CHECKPOINT)
    if aside:
        log.warning("earlier results were moved to %s", aside)
    log.info("wrote %s in %s", ", ".join(_present(directory, _RESULTS)), directory)


def refuse_if_processed(directory: Path) -> None:
    if old := _present(directory, PROCESSED_FILES):
        raise InputError(f"{directory / old[0]} exists; replace it with --overwrite, or change output.directory")


@phase("the outputs")
def write_processed(directory: Path, processed: Processed) -> None:
    (*names, report), datum = PROCESSED_FILES, processed.config["processing"]["datum"]
    with replacing_together(directory, PROCESSED_FILES) as folder:
        for name, survey in zip(names, (processed.survey, processed.survey_ps), strict=True):
            if survey:
                write_traces(folder / name, survey, None if isinstance(datum, str) else datum)
        write_processing_report(
            folder / report, processed.datasets, processed.config, processed.warnings, processed.readings
        )
    log.info("wrote %s in %s", ", ".join(_present(directory, PROCESSED_FILES)), directory)
