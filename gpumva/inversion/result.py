"""What a run returns, and result.h5."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpumva.core import Axis, Dataset, Grid, Model, Pick
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.inversion.checkpoint import read_completed, read_findings, read_history
from gpumva.inversion.state import Completed, Iteration
from gpumva.io.hdf5 import opened, stamped
from gpumva.runtime.findings import GENERAL, Finding, to_json
from gpumva.runtime.provenance import Provenance, with_provenance

FORMAT_VERSION = 1
_AS_JSON = "config", "warnings", "findings", "readings"


@dataclass(frozen=True, eq=False)
class ModelImage:
    """A velocity model in m/s and its image, both (z, x), and its angle gathers (angle, z, x)."""

    velocity: np.ndarray = field(repr=False)
    image: np.ndarray = field(repr=False)
    gathers: np.ndarray = field(repr=False)
    flatness: float | None = field(default=None, kw_only=True)  # the gathers' mean semblance, from 0 to 1


@dataclass(frozen=True, eq=False)
class Result(ModelImage):
    """What a run returns. It can be the start of another.

    Args:
        velocity: The final P velocity (z, x) or (z, y, x), in m/s.
        image: The depth image, of the same shape.
        gathers: The angle gathers (angle, z, x). After a migration for the image alone, there are no angles.
        flatness: Their mean semblance, from 0 to 1.
        grid: That of `velocity` and `image`, in metres.
        gather_grid: That of `gathers`, in metres.
        angles: Their aperture angles, in degrees.
        line: Where the line lies on the map, or in 3D the x axis.
        config: The resolved settings. A key that the last method does not read is None.
        initial: The velocity, image, gathers and flatness of the start; None after `migrate`.
        history: One `Iteration` for each.
        stop_reason: Why the run ended.
        datasets: What only some methods make, by its path in result.h5. Each has `values`, `axes` and `units`.
        picks: The picks of the layers, if the method made any.
        methods: The `settings`, `history` and `stop_reason` of each method, and that reason as data in `endings`.
        warnings: Those of the run, in words.
        findings: The same as data: a `Finding` for each.
        readings: How each of its input files was read, in words.
        provenance: The file that `read_result` read it from, which a run that starts from it will not replace.
    """

    grid: Grid
    gather_grid: Grid
    angles: np.ndarray = field(repr=False)
    line: Line
    config: dict[str, Any] = field(repr=False)
    initial: ModelImage | None = None
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    stop_reason: str = ""
    datasets: dict[str, Dataset] = field(default_factory=dict, repr=False)
    picks: tuple[Pick, ...] = field(default=(), repr=False)
    methods: tuple[Completed, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = field(default=(), repr=False, kw_only=True)
    readings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    provenance: Provenance = field(default=Provenance(), repr=False, kw_only=True)

    @property
    def datum(self) -> float | None:
        """The elevation of depth 0 in metres; None if the run used no elevations."""
        datum = self.config.get("processing", {}).get("datum")
        return None if isinstance(datum, str) else datum

    @property
    def model(self) -> Model:
        """The final model, with any of the fields "vs", "epsilon" and "delta" that the run had."""
        paths = {"vs": "velocity_s", "epsilon": "epsilon", "delta": "delta"}
        fields = {name: self.datasets[path].values for name, path in paths.items() if path in self.datasets}
        line = self.line if self.grid.is_3d else None
        return Model(
            self.velocity,
            self.grid,
            "an earlier result",
            fields=fields,
            datum=self.datum,
            line=line,
            provenance=self.provenance,
        )


def _datasets(result: Result) -> Iterator[tuple[str, Dataset]]:
    """All that the file holds, by path."""
    for group, grid in (("", result.grid), ("gathers/", result.gather_grid)):
        for name, axis in zip(grid.names, grid.axes, strict=True):
            yield group + name, Dataset(axis.values, units="m")
    axes, places = result.grid.names, np.meshgrid(*(axis.values for axis in result.grid.lateral[::-1]))
    for name, values in zip(("map_x", "map_y"), result.line.to_map(*places), strict=True):
        yield name, Dataset(values, axes[1:], "m")
    yield "gathers/angle", Dataset(result.angles, units="degree")
    for suffix, state in (("", result), ("_initial", result.initial)):
        if state is not None:
            yield f"velocity{suffix}", Dataset(state.velocity, axes, "m/s")
            yield f"image{suffix}", Dataset(state.image, axes)
            yield f"gathers/amplitude{suffix}", Dataset(state.gathers, ("angle", *axes))
    yield "history/iteration", Dataset(np.arange(1, len(result.history) + 1))
    for name in Iteration._fields:
        yield f"history/{name}", Dataset(np.array([getattr(entry, name) for entry in result.history]), ("iteration",))
    if result.picks:
        yield "picks/pick", Dataset(np.arange(1, len(result.picks) + 1))
        for name, column in zip(Pick._fields, zip(*result.picks, strict=True), strict=True):
            units = {"x": "m", "depth": "m", "velocity": "m/s"}.get(name, "1")
            values = np.array(column, h5py.string_dtype() if name == "wave" else None)
            yield f"picks/{name}", Dataset(values, ("pick",), units)
    yield from result.datasets.items()


def write_result(path: Path, result: Result) -> None:
    with stamped(path, "result", FORMAT_VERSION) as file:
        file.attrs["stop_reason"] = result.stop_reason
        file.attrs.update(line_origin=result.line.origin, line_direction=result.line.direction)
        file.attrs.update({name: to_json(getattr(result, name)) for name in _AS_JSON})
        file.attrs["methods"] = to_json([(each.settings, each.history, each.stop_reason) for each in result.methods])
        file.attrs["endings"] = to_json([each.endings for each in result.methods])
        file.attrs["datasets"] = to_json({path: dataset.axes for path, dataset in result.datasets.items()})
        flatness = {"flatness": result.flatness, "flatness_initial": result.initial and result.initial.flatness}
        file.attrs.update({name: value for name, value in flatness.items() if value is not None})
        for where, dataset in sorted(_datasets(result), key=lambda item: bool(item[1].axes)):  # the axes first
            stored = file.create_dataset(where, data=dataset.values)
            stored.attrs["units"] = dataset.units
            if not dataset.axes:
                stored.make_scale(where.rpartition("/")[2])
            for dimension, axis in zip(stored.dims, dataset.axes, strict=False):
                dimension.attach_scale(stored.parent[axis])
        for group, grid in ((file, result.grid), (file["gathers"], result.gather_grid)):
            for name, scale in zip(grid.names, grid.axes, strict=True):
                group[name].attrs["step"] = scale.step


def _grid(group: h5py.Group) -> Grid:
    scales = (group[name] for name in "zyx" if name in group)
    return Grid.of(*(Axis(len(scale), float(scale.attrs["step"]), float(scale[0])) for scale in scales))


def _picks(group: h5py.Group) -> tuple[Pick, ...]:
    columns = ((group[name].asstr() if name == "wave" else group[name])[()].tolist() for name in Pick._fields)
    return tuple(Pick(*row) for row in zip(*columns, strict=True))


@with_provenance
def read_result(path: str | Path) -> Result:
    """Read what a run wrote.

    Args:
        path: A result.h5, from this release or an earlier one.
    """
    try:
        with opened(path, "result", FORMAT_VERSION) as file:

            def model_image(suffix: str) -> ModelImage:
                arrays = (file[name + suffix][()] for name in ("velocity", "image", "gathers/amplitude"))
                flatness = file.attrs.get(f"flatness{suffix}")
                return ModelImage(*arrays, flatness=None if flatness is None else float(flatness))

            def stored(name: str, default: Any = ()) -> Any:
                return json.loads(file.attrs[name]) if name in file.attrs else default

            methods, warnings = stored("methods"), tuple(stored("warnings"))
            endings = stored("endings", [[{"kind": GENERAL, "message": reason}] for *_, reason in methods])
            return Result(
                **vars(model_image("")),
                grid=_grid(file),
                gather_grid=_grid(file["gathers"]),
                angles=file["gathers/angle"][()],
                line=Line(*(tuple(file.attrs[name].tolist()) for name in ("line_origin", "line_direction"))),
                config=json.loads(file.attrs["config"]),
                initial=model_image("_initial") if "velocity_initial" in file else None,
                history=read_history(file["history"]),
                stop_reason=file.attrs["stop_reason"],
                picks=_picks(file["picks"]) if "picks" in file else (),
                methods=tuple(read_completed(row[0], row[1], each) for row, each in zip(methods, endings, strict=True)),
                warnings=warnings,
                findings=read_findings(stored("findings")) or tuple(Finding(GENERAL, words) for words in warnings),
                readings=tuple(stored("readings")),
                datasets={
                    where: Dataset(file[where][()], tuple(axes), file[where].attrs["units"])
                    for where, axes in stored("datasets", {}).items()
                },
            )
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: cannot read the result ({error}); check the path") from error
