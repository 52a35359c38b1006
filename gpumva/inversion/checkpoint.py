"""The whole state of an inversion, and its HDF5 file."""

import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpumva.core import Axis, Grid, Model
from gpumva.core.constraints import Region
from gpumva.errors import InputError
from gpumva.inversion.state import Completed, Iteration, Progress
from gpumva.inversion.upgrades import UPGRADES
from gpumva.io.hdf5 import opened, stamped
from gpumva.optimize.lbfgs import LbfgsState
from gpumva.optimize.search import SearchState
from gpumva.runtime.findings import Finding, to_json

FORMAT_VERSION = len(UPGRADES) + 1
_AS_JSON = "identity", "settings", "auto", "earlier", "findings"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    identity: dict[str, Any]  # what must not change on resuming: digests of the input, and the user's settings
    settings: dict[str, Any]  # of the method in progress, as resolved
    backend: str
    progress: Progress
    auto: Sequence[str]  # the methods that the run chose by itself; none if the file does not say
    earlier: tuple[Completed, ...]
    start: Model | None  # of the method in progress, if it is not the first
    best: Progress | None  # the end of that method's best stage, if it is better than the start
    findings: tuple[Finding, ...]  # those since the input was checked, which a resumed run might not meet again
    regions: tuple[Region, ...]  # the constraints that the earlier methods found


def _grid_text(grid: Grid) -> str:
    return json.dumps(list(map(astuple, grid.axes)))


def _save_regions(group: h5py.Group, regions: Sequence[Region]) -> None:
    for number, region in enumerate(regions):
        own = group.create_group(str(number))
        own.attrs.update(name=region.name, grid=_grid_text(region.grid))
        own["held"] = region.held
        if region.velocity is not None:
            own["velocity"] = region.velocity


def _save_progress(group: h5py.Group, progress: Progress) -> None:
    group.attrs.update(stage=progress.stage, finished=int(progress.finished))
    group.attrs["stage_ended"] = str(progress.stage_ended or "")
    if isinstance(progress.stage_ended, Finding):
        group.attrs["ending"] = to_json(progress.stage_ended)
    group.update(update=progress.update, anchor=progress.anchor)
    group.update({f"history/{name}": [getattr(row, name) for row in progress.history] for name in Iteration._fields})
    group.update({f"state/{name}": np.asarray(values) for name, values in progress.state.items()})
    _save_regions(group.create_group("constraints"), progress.constraints)
    if state := progress.optimizer:
        group.create_group("optimizer").update(state.arrays())
        group["optimizer"].attrs["value"] = state.value


def save(path: Path, checkpoint: Checkpoint) -> None:
    with stamped(path, "checkpoint", FORMAT_VERSION, sealed=True) as file:
        file.attrs.update({name: to_json(getattr(checkpoint, name)) for name in _AS_JSON}, backend=checkpoint.backend)
        _save_progress(file, checkpoint.progress)
        _save_regions(file.create_group("regions"), checkpoint.regions)
        if checkpoint.best:
            _save_progress(file.create_group("best"), checkpoint.best)
        if start := checkpoint.start:
            file.create_group("start").update(start.fields, vp=start.velocity)
            file["start/vp"].attrs.update(grid=_grid_text(start.grid), name=start.name)


def read_history(group: h5py.Group) -> tuple[Iteration, ...]:
    columns = (group[name][()].tolist() for name in Iteration._fields)
    return tuple(Iteration(*entry) for entry in zip(*columns, strict=True))


def read_findings(tables: list[dict[str, Any]]) -> tuple[Finding, ...]:
    return tuple(Finding(**table) for table in tables)


def read_completed(settings: dict[str, Any], history: list[list], endings: list[dict[str, Any]]) -> Completed:
    return Completed(settings, tuple(map(Iteration._make, history)), read_findings(endings))


def _arrays(group: h5py.Group) -> dict[str, np.ndarray]:
    return {name: values[()] for name, values in group.items()}


def _grid(text: str) -> Grid:
    return Grid.of(*(Axis(*axis) for axis in json.loads(text)))


def _model(group: h5py.Group) -> Model:
    arrays, attrs = _arrays(group), group["vp"].attrs
    return Model(arrays.pop("vp"), _grid(attrs["grid"]), attrs["name"], fields=arrays)


def _regions(group: h5py.Group) -> tuple[Region, ...]:
    groups = (group[str(number)] for number in range(len(group)))
    return tuple(Region(own.attrs["name"], _grid(own.attrs["grid"]), **_arrays(own)) for own in groups)


def _optimizer(group: h5py.Group) -> SearchState:
    point, value = group["point"][()], float(group.attrs["value"])
    if "gradient" not in group:
        return SearchState(point, value)
    return LbfgsState(point, value, group["gradient"][()], tuple(group["steps"][()]), tuple(group["changes"][()]))


def _progress(group: h5py.Group) -> Progress:
    attrs = group.attrs
    return Progress(
        update=group["update"][()],
        stage=int(attrs["stage"]),
        anchor=group["anchor"][()],
        optimizer=_optimizer(group["optimizer"]) if "optimizer" in group else None,
        history=read_history(group["history"]),
        stage_ended=Finding(**json.loads(attrs["ending"])) if "ending" in attrs else attrs["stage_ended"],
        finished=bool(attrs["finished"]),
        state=_arrays(group.get("state", {})),
        constraints=_regions(group.get("constraints", {})),
    )


def load(path: Path, identity: dict[str, Any] | None = None) -> Checkpoint:
    """In today's format. The `identity` of the input as it is read now lets an upgrade allow for a changed reader."""
    try:
        with opened(path, "checkpoint", FORMAT_VERSION, sealed=True) as file:
            stored = {name: json.loads(file.attrs[name]) for name in _AS_JSON if name in file.attrs}
            stored["backend"], stored["progress"] = file.attrs["backend"], _progress(file)
            stored["start"] = _model(file["start"]) if "start" in file else None
            stored["best"] = _progress(file["best"]) if "best" in file else None
            stored["regions"] = _regions(file.get("regions", {}))
            for upgrade in UPGRADES[file.attrs["format_version"] - 1 :]:
                upgrade(stored, identity or {})
        stored["earlier"] = tuple(read_completed(*row) for row in stored["earlier"])
        stored["findings"] = read_findings(stored["findings"])
        return Checkpoint(**stored)
    except InputError:
        raise
    except Exception as error:  # h5py has many errors for a damaged file
        raise InputError(f"{path}: the checkpoint is damaged ({error}); restore it, or start again") from error
