"""The water at the top of a model: its floor, and its density."""

import numpy as np

from gpumva.core import Model
from gpumva.core.model import WATER_DENSITY, WATER_RANGE
from gpumva.errors import InputError

_STEEPEST = 0.1  # 1/s. Velocity rises more slowly with depth in water, and faster in mud


def water_depth(model: Model) -> np.ndarray:
    """In metres, under each column; 0 where there is none."""
    velocity, z = model.velocity, model.grid.z
    is_level = np.diff(velocity, axis=0) < _STEEPEST * z.step
    is_water = (velocity > WATER_RANGE[0]) & (velocity < WATER_RANGE[1]) & np.r_[is_level[:1], is_level]
    cells = np.logical_and.accumulate(is_water).sum(axis=0)
    # The next cell may be water in part, and then has a slowness between those of its neighbours.
    water, mixed, rock = (
        1 / np.take_along_axis(velocity, (cells[None] + n).clip(0, z.count - 1), 0)[0] for n in (-1, 0, 1)
    )
    share = np.divide(mixed - rock, water - rock, out=np.zeros(cells.shape), where=water > rock).clip(0, 1)
    return np.where(cells > 0, z.first + z.step * (cells - 0.5 + share), 0).clip(0, z.last)


def sea_floor(model: Model) -> np.ndarray:
    """The `water_depth`, if there is water and a floor everywhere."""
    depth = water_depth(model)
    if not ((depth > 0) & (depth < model.grid.z.last)).all():
        raise InputError(
            f"receivers on the floor need water of {WATER_RANGE[0]:g} to {WATER_RANGE[1]:g} m/s over rock, all across "
            f"{model.name}; give receiver_depth in metres"
        )
    return depth


def water_share(model: Model) -> np.ndarray:
    """Of each cell."""
    z, depth = model.grid.z, water_depth(model)
    return ((depth - model.grid.along_z(z.values)) / z.step + 0.5).clip(0, 1) * (depth > 0)


def gardner_density(velocity: np.ndarray, water: np.ndarray) -> np.ndarray:
    """In kg/m3, for cells with this share of `water`. In rock it is 310 v^0.25 (Gardner and others, 1974)."""
    return water * WATER_DENSITY + (1 - water) * 310 * velocity**0.25
