"""The whole state of an inversion, and its HDF5 file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from gpumva.errors import InputError
from gpumva.formats.atomic import replacing
from gpumva.formats.hdf5 import check_stamp, stamp
from gpumva.optimize.lbfgs import LbfgsState

FORMAT_VERSION = 1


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


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`identity` is what must not change on resuming: digests of the input, and the settings as asked for."""

    identity: dict[str, Any]
    settings: dict[str, Any]  # as resolved
    backend: str
    progress: Progress


def save(path: Path, checkpoint: Checkpoint) -> None:
    progress = checkpoint.progress
    with replacing(path) as partial, h5py.File(partial, "w", locking=False) as file:
        stamp(file, "checkpoint", FORMAT_VERSION)
        file.attrs.update(
            identity=json.dumps(checkpoint.identity),
            settings=json.dumps(checkpoint.settings),
            backend=checkpoint.backend,
            stage=progress.stage,
            stage_ended=progress.stage_ended,
            finished=int(progress.finished),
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
        if state := progress.optimizer:
            for name in ("point", "gradient", "steps", "changes"):
                put(f"optimizer/{name}", getattr(state, name))
            file["optimizer"].attrs["value"] = state.value


def read_history(group: h5py.Group) -> tuple[Iteration, ...]:
    columns = (group[name][()].tolist() for name in Iteration._fields)
    return tuple(Iteration(*entry) for entry in zip(*columns, strict=True))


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
            return Checkpoint(json.loads(attrs["identity"]), json.loads(attrs["settings"]), attrs["backend"], progress)
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); restore it, or start again") from error
