"""A 3D velocity model from a NumPy array, which the user's keys place on the map."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from gpumva.core import Model
from gpumva.core.logs import logger
from gpumva.errors import InputError
from gpumva.io.models.stored import ModelOptions, check_cells
from gpumva.io.units import LENGTHS, SPEEDS

log = logger(__name__)

_NEEDED = ("spacing", "map_origin", "map_angle")
_OPTIONAL = ("units", "length_units")


def _opened(path: Path) -> np.ndarray | None:
    try:
        return np.load(path, mmap_mode="r") if path.suffix.lower() == ".npy" else None
    except (OSError, ValueError, EOFError):  # the reader of other models says why
        return None


def read_volume(path: Path, options: ModelOptions) -> Model | None:
    """None unless the file is a .npy of three axes."""
    values = _opened(path)
    if values is None or values.ndim != 3:
        return None
    check_cells(path, values.shape)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path}: holds {values.dtype}; save a real (z, y, x) array")
    if missing := [f"model.{word}" for word in _NEEDED if getattr(options, word) is None]:
        raise InputError(f"{path}: a (z, y, x) array does not say where its cells lie; give {' and '.join(missing)}")
    stated = (item.name for item in fields(ModelOptions) if getattr(options, item.name) != item.default)
    if unused := [word for word in stated if word not in (*_NEEDED, *_OPTIONAL)]:
        raise InputError(f"{path}: model.{unused[0]} does not apply to a 3D array; remove it")
    unit, metres = options.units or "m/s", LENGTHS[options.length_units or "m"]
    spacing, origin = ((metres * first, metres * second) for first, second in (options.spacing, options.map_origin))
    model = Model.from_array(
        values * SPEEDS[unit], spacing, 0, str(path), map_origin=origin, map_angle=options.map_angle
    )
    reading = (
        f"{path}: read as a NumPy array in the order (z, y, x); velocities in {unit}; {model.velocity.min():.0f} to "
        f"{model.velocity.max():.0f} m/s in {' x '.join(map(str, values.shape))} cells, {spacing[0]:g} m deep and "
        f"{spacing[1]:g} m across, from ({origin[0]:.0f}, {origin[1]:.0f}) on the map with x at {options.map_angle:g}°"
    )
    log.info("%s", reading)
    return replace(model, readings=(reading,))
