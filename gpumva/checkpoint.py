"""The whole state of an inversion, and its HDF5 file."""

import json
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from gpumva.axes import Axis, Grid
from gpumva.errors import InputError
from gpumva.formats.hdf5 import check_stamp, stamped
from gpumva.model import Model
from gpumva.optimize.lbfgs import LbfgsState

FORMAT_VERSION = 1
_FIRST_AUTO = ("awemva",)  # in a checkpoint that does not say


class Iteration(NamedTuple):
    """One row of the history. Objectives compare within a stage only: each stage weighs the gathers afresh."""

    stage: int
    objective_before: float
    objective: float
    change: float  # the largest change of log slowness
    evaluations: int  # of the objective or of L; each costs a few migrations


@dataclass(frozen=True, eq=False)
class Progress:
    """Where a method stands, in host arrays."""

    update: np.ndarray  # of log slowness on the inversion's grid, before the mask and the bounds
    stage: int = 0
    anchor: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the optimizer's point when the stage began
    optimizer: LbfgsState | None = None
    history: tuple[Iteration, ...] = ()
    stage_ended: str = ""  # why, once it has
    finished: bool = False
    state: dict[str, np.ndarray] = field(default_factory=dict)  # of a method that has no optimizer
    stage_name: str = ""  # for the log, where stages are not counted in advance


class Completed(NamedTuple):
    """A method that has ended."""

    settings: dict[str, Any]  # as resolved
    history: tuple[Iteration, ...]
    stop_reason: str

    @property
    def method(self) -> str:
        return self.settings["inversion"]["method"]


class Start(NamedTuple):
    """The models that one method hands to the next, on one grid."""

    vp: Model
    vs: Model | None


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`identity` is what must not change on resuming: digests of the input, and the settings as asked for."""

    identity: dict[str, Any]
    settings: dict[str, Any]  # as resolved
    backend: str
    progress: Progress
    auto: tuple[str, ...] = _FIRST_AUTO  # the methods that "auto" stands for in this run
    earlier: tuple[Completed, ...] = ()
    start: Start | None = None  # of the method in progress, if it is not the first


def save(path: Path, checkpoint: Checkpoint) -> None:
    progress = checkpoint.progress
    with stamped(path, "checkpoint", FORMAT_VERSION) as file:
        file.attrs.update(
            identity=json.dumps(checkpoint.identity),
            settings=json.dumps(checkpoint.settings),
            backend=checkpoint.backend,
            stage=progress.stage,
            stage_ended=progress.stage_ended,
            finished=int(progress.finished),
            auto=json.dumps(checkpoint.auto),
            earlier=json.dumps(checkpoint.earlier),
        )

        def put(name: str, values: Any) -> None:
            values = np.asarray(values)
            file.create_dataset(name, data=values, fletcher32=values.size > 0)

        put("update", progress.update)
        put("anchor", progress.anchor)
        for name in Iteration._fields:
            put(f"history/{name}", [getattr(entry, name) for entry in progress.history])
        for name, values in progress.state.items():
            put(f"state/{name}", values)
        for name, model in zip(Start._fields, checkpoint.start or (), strict=False):
            if model:
                put(f"start/{name}", model.velocity)
                file[f"start/{name}"].attrs.update(grid=json.dumps(astuple(model.grid)), name=model.name)
        if state := progress.optimizer:
            for name in ("point", "gradient", "steps", "changes"):
                put(f"optimizer/{name}", getattr(state, name))
            file["optimizer"].attrs["value"] = state.value


def read_history(group: h5py.Group) -> tuple[Iteration, ...]:
    columns = (group[name][()].tolist() for name in Iteration._fields)
    return tuple(Iteration(*entry) for entry in zip(*columns, strict=True))


def read_completed(text: str) -> tuple[Completed, ...]:
    return tuple(
        Completed(settings, tuple(Iteration(*entry) for entry in history), reason)
        for settings, history, reason in json.loads(text)
    )


def _model(stored: h5py.Dataset | None) -> Any:
    if stored is None:
        return None
    return Model(stored[()], Grid(*(Axis(*axis) for axis in json.loads(stored.attrs["grid"]))), stored.attrs["name"])


def load(path: Path) -> Checkpoint:
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_stamp(file, "checkpoint", FORMAT_VERSION)
            attrs, state = file.attrs, None
            if "optimizer" in file:
                saved = file["optimizer"]
                pairs = tuple(saved["steps"][()]), tuple(saved["changes"][()])
                state = LbfgsState(saved["point"][()], float(saved.attrs["value"]), saved["gradient"][()], *pairs)
            progress = Progress(
                update=file["update"][()],
                stage=int(attrs["stage"]),
                anchor=file["anchor"][()],
                optimizer=state,
                history=read_history(file["history"]),
                stage_ended=attrs["stage_ended"],
                finished=bool(attrs["finished"]),
                state={name: values[()] for name, values in file.get("state", {}).items()},
            )
            settings = json.loads(attrs["settings"])
            settings["processing"].setdefault("datum", "none")  # a run that knew no elevations goes on without
            return Checkpoint(
                json.loads(attrs["identity"]),
                settings,
                attrs["backend"],
                progress,
                tuple(json.loads(attrs["auto"])) if "auto" in attrs else _FIRST_AUTO,
                read_completed(attrs.get("earlier", "[]")),
                Start(*(_model(file["start"].get(name)) for name in Start._fields)) if "start" in file else None,
            )
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); restore it, or start again") from error
