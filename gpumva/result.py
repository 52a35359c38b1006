"""What a run returns, and result.h5."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpumva.axes import Axis, Dataset, Grid
from gpumva.checkpoint import Completed, Iteration, read_completed, read_history
from gpumva.errors import InputError
from gpumva.formats.hdf5 import check_stamp, stamped
from gpumva.picks import Pick
from gpumva.survey import Line

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Imaged:
    """A velocity model in m/s and its image, both (z, x), and its angle gathers (angle, z, x)."""

    velocity: np.ndarray = field(repr=False)
    image: np.ndarray = field(repr=False)
    gathers: np.ndarray = field(repr=False)
    flatness: float | None = field(default=None, kw_only=True)  # the gathers' mean semblance, from 0 to 1


@dataclass(frozen=True, eq=False)
class Result(Imaged):
    """The final model, image and gathers. `initial` holds those of the start, or None after `migrate`.

    `datasets` holds what only some methods make, by its path in result.h5.
    """

    grid: Grid
    gather_grid: Grid
    angles: np.ndarray = field(repr=False)  # degrees
    line: Line
    config: dict[str, Any] = field(repr=False)  # every setting, resolved
    initial: Imaged | None = None
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    stop_reason: str = ""
    datasets: dict[str, Dataset] = field(default_factory=dict, repr=False)
    picks: tuple[Pick, ...] = field(default=(), repr=False)
    methods: tuple[Completed, ...] = field(default=(), repr=False)  # each one's settings, history and stop_reason
    warnings: tuple[str, ...] = ()


def _scale(group: h5py.Group, name: str, values: np.ndarray, units: str) -> None:
    group[name] = values
    group[name].make_scale(name)
    group[name].attrs["units"] = units


def _scales(group: h5py.Group, grid: Grid) -> None:
    for name, axis in (("z", grid.z), ("x", grid.x)):
        _scale(group, name, axis.values, "m")
        group[name].attrs["step"] = axis.step


def _variable(group: h5py.Group, name: str, values: np.ndarray, dimensions: tuple[str, ...], units: str) -> None:
    dataset = group.create_dataset(name, data=values)
    dataset.attrs["units"] = units
    for dimension, scale in zip(dataset.dims, dimensions, strict=True):
        dimension.attach_scale(group[scale])


def write_result(path: Path, result: Result) -> None:
    with stamped(path, "result", FORMAT_VERSION) as file:
        file.attrs.update(config=json.dumps(result.config), stop_reason=result.stop_reason)
        file.attrs.update(line_origin=result.line.origin, line_direction=result.line.direction)
        file.attrs.update(methods=json.dumps(result.methods), warnings=json.dumps(result.warnings))
        _scales(file, result.grid)
        for name, values in zip(("map_x", "map_y"), result.line.to_map(result.grid.x.values), strict=True):
            _variable(file, name, values, ("x",), "m")
        gathers, history = file.create_group("gathers"), file.create_group("history")
        _scales(gathers, result.gather_grid)
        _scale(gathers, "angle", result.angles, "degree")
        for suffix, imaged in (("", result), ("_initial", result.initial)):
            if imaged is not None:
                _variable(file, f"velocity{suffix}", imaged.velocity, ("z", "x"), "m/s")
                _variable(file, f"image{suffix}", imaged.image, ("z", "x"), "1")
                _variable(gathers, f"amplitude{suffix}", imaged.gathers, ("angle", "z", "x"), "1")
                if imaged.flatness is not None:
                    file.attrs[f"flatness{suffix}"] = imaged.flatness
        _scale(history, "iteration", np.arange(1, len(result.history) + 1), "1")
        for name in Iteration._fields:
            _variable(history, name, np.array([getattr(entry, name) for entry in result.history]), ("iteration",), "1")
        if result.picks:
            picks = file.create_group("picks")
            _scale(picks, "pick", np.arange(1, len(result.picks) + 1), "1")
            for name, column in zip(Pick._fields, zip(*result.picks, strict=True), strict=True):
                values = np.array(column, h5py.string_dtype() if name == "wave" else None)
                _variable(picks, name, values, ("pick",), {"x": "m", "depth": "m", "velocity": "m/s"}.get(name, "1"))
        file.attrs["datasets"] = json.dumps({path: dataset.axes for path, dataset in result.datasets.items()})
        for where, dataset in sorted(result.datasets.items(), key=lambda item: bool(item[1].axes)):  # scales first
            folder, _, name = where.rpartition("/")
            group = file.require_group(folder) if folder else file
            if dataset.axes:
                _variable(group, name, dataset.values, dataset.axes, dataset.units)
            else:
                _scale(group, name, dataset.values, dataset.units)


def _grid(group: h5py.Group) -> Grid:
    return Grid(*(Axis(len(scale), float(scale.attrs["step"]), float(scale[0])) for scale in (group["z"], group["x"])))


def _picks(group: h5py.Group) -> tuple[Pick, ...]:
    columns = ((group[name].asstr() if name == "wave" else group[name])[()].tolist() for name in Pick._fields)
    return tuple(Pick(*row) for row in zip(*columns, strict=True))


def read_result(path: str | Path) -> Result:
    """The contents of a result.h5."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_stamp(file, "result", FORMAT_VERSION)

            def imaged(suffix: str) -> Imaged:
                arrays = (file[name + suffix][()] for name in ("velocity", "image", "gathers/amplitude"))
                flatness = file.attrs.get(f"flatness{suffix}")
                return Imaged(*arrays, flatness=None if flatness is None else float(flatness))

            return Result(
                **vars(imaged("")),
                grid=_grid(file),
                gather_grid=_grid(file["gathers"]),
                angles=file["gathers/angle"][()],
                line=Line(*(tuple(file.attrs[name].tolist()) for name in ("line_origin", "line_direction"))),
                config=json.loads(file.attrs["config"]),
                initial=imaged("_initial") if "velocity_initial" in file else None,
                history=read_history(file["history"]),
                stop_reason=file.attrs["stop_reason"],
                picks=_picks(file["picks"]) if "picks" in file else (),
                methods=read_completed(file.attrs.get("methods", "[]")),
                warnings=tuple(json.loads(file.attrs.get("warnings", "[]"))),
                datasets={
                    where: Dataset(file[where][()], tuple(axes), file[where].attrs["units"])
                    for where, axes in json.loads(file.attrs.get("datasets", "{}")).items()
                },
            )
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: cannot read the result ({error}); check the path") from error
