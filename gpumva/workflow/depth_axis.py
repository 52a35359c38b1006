"""Between the user's depths, which count from the datum, and a run's, which count from the top of its grid.

The two differ by a `height` where the ground rises above the datum.
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpumva.core import Axis, Dataset, Grid, Ground, Model, Pick, Profile, resample_smooth
from gpumva.inversion.result import Result

_Start = TypeVar("_Start", bound=Model | Profile)


def height_of(initial: Model | Profile, ground: Ground | None) -> float:
    """In metres, and in whole cells of a model."""
    if ground is None:
        return 0.0
    rise = max(0.0, -float(min(ground.source.min(), ground.receiver.min())))
    if isinstance(initial, Profile):
        return float(math.ceil(rise))
    z = initial.grid.z
    return z.step * max(0, math.ceil((rise + z.first) / z.step - 1e-6)) - z.first


def _raised_values(values: np.ndarray, grid: Grid, height: float) -> np.ndarray:
    """An array on the user's `grid`, continued upwards or cut so that it begins `height` above the datum."""
    if grid.z.first == -height:
        return values
    z = Axis(max(2, round((grid.z.last + height) / grid.z.step) + 1), grid.z.step, -height)
    return resample_smooth(values, grid, replace(grid, z=z))


def raised(start: _Start, height: float) -> _Start:
    """In the run's depths."""
    if isinstance(start, Profile):
        depths = tuple(depth + height for depth in start.depths)
        return replace(start, depths=depths, bottom=start.bottom and start.bottom + height) if height else start
    assert isinstance(start, Model)
    if not (height or start.grid.z.first):
        return start
    velocity = _raised_values(start.velocity, start.grid, height)
    fields = {name: _raised_values(values, start.grid, height) for name, values in start.fields.items()}
    grid = replace(start.grid, z=Axis(len(velocity), start.grid.z.step))
    return replace(start, velocity=velocity, grid=grid, fields=fields)


def deeper_picks(picks: tuple[Pick, ...], metres: float) -> tuple[Pick, ...]:
    return tuple(pick._replace(depth=pick.depth + metres) for pick in picks)


def lowered(model: Model, height: float) -> Model:
    """In the user's depths."""
    return replace(model, grid=model.grid.deeper_by(-height)) if height else model


def lowered_result(result: Result, ground: Ground | None, height: float) -> Result:
    """In the user's depths, with those of the `ground`."""
    if ground is None:
        return result
    datasets, places, axes = dict(result.datasets), result.grid.places, result.grid.names[1:]
    for name, depth in zip(("source_depth", "receiver_depth"), ground.depths(*places), strict=True):
        datasets[name] = Dataset(depth, axes, "m")
    if "velocity_rms" in datasets:
        datasets["floating_datum"] = Dataset(ground.floating_datum(*places), axes, "m")
    for path, dataset in datasets.items():
        if path.rpartition("/")[2] in ("z", "horizons", "source_depth", "receiver_depth", "floating_datum"):
            datasets[path] = replace(dataset, values=dataset.values - height)
    grid, gather_grid = result.grid.deeper_by(-height), result.gather_grid.deeper_by(-height)
    picks = deeper_picks(result.picks, -height)
    return replace(result, grid=grid, gather_grid=gather_grid, datasets=datasets, picks=picks)
