"""The whole state of an inversion, and its HDF5 file."""

import json
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpumva.core import Axis, Grid, Model
from gpumva.errors import InputError
from gpumva.inversion.state import Completed, Iteration, Progress
from gpumva.io.hdf5 import opened, stamped
from gpumva.optimize.lbfgs import LbfgsState
from gpumva.optimize.search import SearchState

# Format 2 has no warnings, and checksums of its arrays alone. In format 1, besides, every optimizer has the arrays of
# L-BFGS, and every method the settings of all.
FORMAT_VERSION = 3


@dataclass(frozen=True, eq=False)
class Checkpoint:
    identity: dict[str, Any]  # what must not change on resuming: digests of the input, and the user's settings
    settings: dict[str, Any]  # of the method in progress, as resolved
    backend: str
    progress: Progress
    auto: tuple[str, ...] | None  # the methods that the run chose by itself; None if the file does not say
    earlier: tuple[Completed, ...]
    start: Model | None  # of the method in progress, if it is not the first
    best: Progress | None = None  # the end of that method's best stage, if it is better than the start
    warnings: tuple[str, ...] = ()  # those since the input was checked, which a resumed run might not meet again
    format_version: int = FORMAT_VERSION  # of the file that it was read from


def _put(group: h5py.Group, name: str, values: Any) -> None:
    group[name] = np.asarray(values)


def _save_progress(group: h5py.Group, progress: Progress) -> None:
    group.attrs.update(stage=progress.stage, stage_ended=progress.stage_ended, finished=int(progress.finished))
    _put(group, "update", progress.update)
    _put(group, "anchor", progress.anchor)
    for name in Iteration._fields:
        _put(group, f"history/{name}", [getattr(entry, name) for entry in progress.history])
    for name, values in progress.state.items():
        _put(group, f"state/{name}", values)
    if state := progress.optimizer:
        for name, values in state.arrays().items():
            _put(group, f"optimizer/{name}", values)
        group["optimizer"].attrs["value"] = state.value


def save(path: Path, checkpoint: Checkpoint) -> None:
    with stamped(path, "checkpoint", FORMAT_VERSION, sealed=True) as file:
        file.attrs["backend"] = checkpoint.backend
        for name in ("identity", "settings", "auto", "earlier", "warnings"):
            file.attrs[name] = json.dumps(getattr(checkpoint, name))
        _save_progress(file, checkpoint.progress)
        if checkpoint.best:
            _save_progress(file.create_group("best"), checkpoint.best)
        if start := checkpoint.start:
            for name, values in {"vp": start.velocity, **start.fields}.items():
                _put(file, f"start/{name}", values)
            file["start/vp"].attrs.update(grid=json.dumps(list(map(astuple, start.grid.axes))), name=start.name)


def read_history(group: h5py.Group) -> tuple[Iteration, ...]:
    columns = (group[name][()].tolist() for name in Iteration._fields)
    return tuple(Iteration(*entry) for entry in zip(*columns, strict=True))


def read_completed(text: str) -> tuple[Completed, ...]:
    return tuple(Completed(keys, tuple(map(Iteration._make, rows)), reason) for keys, rows, reason in json.loads(text))


def _model(group: h5py.Group) -> Model:
    arrays = {name: values[()] for name, values in group.items()}
    grid = Grid.of(*(Axis(*axis) for axis in json.loads(group["vp"].attrs["grid"])))
    return Model(arrays.pop("vp"), grid, group["vp"].attrs["name"], fields=arrays)


def _optimizer(group: h5py.Group) -> SearchState:
    point, value = group["point"][()], float(group.attrs["value"])
    if "gradient" not in group:
        return SearchState(point, value)
    return LbfgsState(point, value, group["gradient"][()], tuple(group["steps"][()]), tuple(group["changes"][()]))


def _progress(group: h5py.Group) -> Progress:
    return Progress(
        update=group["update"][()],
        stage=int(group.attrs["stage"]),
        anchor=group["anchor"][()],
        optimizer=_optimizer(group["optimizer"]) if "optimizer" in group else None,
        history=read_history(group["history"]),
        stage_ended=group.attrs["stage_ended"],
        finished=bool(group.attrs["finished"]),
        state={name: values[()] for name, values in group.get("state", {}).items()},
    )


def load(path: Path) -> Checkpoint:
    try:
        with opened(path, "checkpoint", FORMAT_VERSION, sealed=True) as file:
            attrs = file.attrs
            settings = json.loads(attrs["settings"])
            settings["processing"].setdefault("datum", "none")  # a run that knew no elevations goes on without
            return Checkpoint(
                json.loads(attrs["identity"]),
                settings,
                attrs["backend"],
                _progress(file),
                tuple(json.loads(attrs["auto"])) if "auto" in attrs else None,
                read_completed(attrs.get("earlier", "[]")),
                _model(file["start"]) if "start" in file else None,
                _progress(file["best"]) if "best" in file else None,
                tuple(json.loads(attrs.get("warnings", "[]"))),
                int(attrs["format_version"]),
            )
    except InputError:
        raise
    except Exception as error:  # h5py has many errors for a damaged file
        raise InputError(f"{path}: the checkpoint is damaged ({error}); restore it, or start again") from error
