"""From the values in a model file to a model under the survey: its units, its axes, and its place."""

import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from gpumva.core import Axis, Grid, Model, Profile, Survey
from gpumva.core.first_arrivals import direct_velocity
from gpumva.core.model import covers
from gpumva.core.schema import cell_size, checked_table, choice, flag, key, number, positive, row, text, whole
from gpumva.errors import InputError
from gpumva.io.geometry import FOOT, fit_line
from gpumva.io.models import MOST_CELLS, Stored, read_stored

log = logging.getLogger(__name__)

SPEEDS, LENGTHS = {"m/s": 1.0, "km/s": 1000.0, "ft/s": FOOT}, {"m": 1.0, "km": 1000.0, "ft": FOOT}
_SPELLINGS = {"meter": "m", "meters": "m", "metre": "m", "metres": "m", "feet": "ft", "m s-1": "m/s", "km s-1": "km/s"}


@dataclass(frozen=True)
class ModelOptions:
    """The keys of [model] that say how to read a file."""

    spacing: Any = key(cell_size)
    origin: Any = key(number())
    top: Any = key(number())
    depth: Any = key(positive)
    extend: bool = key(flag, False)
    units: Any = key(choice(*SPEEDS))
    length_units: Any = key(choice(*LENGTHS))
    axes: Any = key(choice("zx", "xz"))
    shape: Any = key(row("[nz, nx]", whole(2), whole(2)))
    dataset: Any = key(text)


def _known(unit: str, factors: dict[str, float]) -> str | None:
    unit = _SPELLINGS.get(unit.strip().lower(), unit.strip().lower())
    return unit if unit in factors else None


def velocity_unit(values: np.ndarray, name: str, survey: Survey | None) -> str:
    """The only unit in which these are the velocities of rock. Model and Profile refuse those that are in none."""
    low, high = float(np.min(values)), float(np.max(values))
    if not 0 < low <= high < 30_000:
        return "m/s"
    unit = "km/s" if 1.2 <= high <= 10 else "ft/s" if high > 10_000 and low > 1000 else "m/s"
    if unit != "m/s":
        log.warning(
            "%s: velocities from %g to %g are taken to be in %s; model.units overrides that", name, low, high, unit
        )
    elif low >= 4500:
        direct = survey and direct_velocity(survey)
        doubt = f'{name}: velocities from {low:g} to {high:g} may be in ft/s; set model.units = "ft/s" or "m/s"'
        if high > 8500 or (direct and low > 2.2 * direct):
            raise InputError(doubt)
        log.warning("%s", doubt)
    return unit


def _rise(values: np.ndarray, axis: int) -> float:
    """From the first third to the last, as a share of the mean."""
    means = values.mean(axis=1 - axis)
    third = max(1, len(means) // 3)
    return float((means[-third:].mean() - means[:third].mean()) / (np.abs(means).mean() + 1e-30))


class ModelFile:
    """`survey` lets it be placed by map coordinates, checked and extended."""

    def __init__(self, path: Path, options: ModelOptions, survey: Survey | None = None, shear: bool = False) -> None:
        self._path, self._options, self._survey = path, options, survey
        names = ("velocity_s", "vs") if shear else (options.dataset,) if options.dataset else ("velocity", "vp")
        self._stored = stored = self._read(path, names)
        self._unit = options.units or _known(stored.velocity_unit, SPEEDS)
        values = stored.values
        two_columns = values.shape[1:] == (2,) and not (stored.ordered or options.shape or options.axes)
        self.is_table = stored.is_table or (two_columns and (values[0, 0] < 0.5 * values[0, 1] or not options.spacing))

    def _read(self, path: Path, names: tuple[str, ...]) -> Stored:
        return read_stored(path, names, self._options.shape and math.prod(self._options.shape))

    def _metres(self, size: float, smallest: float) -> float:
        """In one of the file's lengths. In km, its typical `size` would be under `smallest`."""
        unit = self._options.length_units or _known(self._stored.length_unit, LENGTHS)
        if not unit and (self._unit == "ft/s" or (self._unit != "km/s" and 0 < size < smallest)):
            raise InputError(
                f'{self._path}: the unit of its depths is in doubt; set model.length_units = "m", "km" or "ft"'
            )
        return LENGTHS[unit or ("km" if 0 < size < smallest else "m")]

    def _speeds(self, values: np.ndarray) -> np.ndarray:
        self._unit = self._unit or velocity_unit(values, str(self._path), self._survey)
        return values * SPEEDS[self._unit]

    def velocity(self) -> Model | Profile:
        if self.is_table:
            depths, velocities = self._stored.values[:, 0], self._speeds(self._stored.values[:, 1])
            depths = depths * self._metres(float(depths.max()), 20)
            return Profile(tuple(depths.tolist()), tuple(velocities.tolist()), self._options.depth, str(self._path))
        values = self._speeds(self._ordered(self._stored, self._path))
        Model.from_array(values, 1.0, name=str(self._path))  # a bad value is named by its place in the file
        stated = self._stored.ordered or self._options.axes or self._options.shape
        self._turned = not stated and self._is_turned(values)
        values, grid = self._placed(values.T if self._turned else values)
        return Model(values, grid, str(self._path))

    def alike(self, path: Path) -> np.ndarray:
        """Another file with the same cells, such as a mask, placed as `velocity` has placed this one."""
        other = self._read(path, ("update_mask", "mask"))
        values = self._ordered(other, path)
        own = self._ordered(self._stored, self._path).shape[:: -1 if self._turned else 1]
        values = values.T if self._turned and not other.ordered and values.shape == own[::-1] else values
        if values.shape != own:
            raise InputError(f"model.update_mask has shape {values.shape}, but {self._path} has {own}; match it")
        return self._placed(values)[0]

    def _ordered(self, stored: Stored, path: Path) -> np.ndarray:
        values, shape, axes = stored.values, self._options.shape, self._options.axes
        if stored.ordered:
            return values
        if shape and values.size != math.prod(shape):
            raise InputError(f"{path}: it holds {values.size} values, and model.shape = {list(shape)}; correct that")
        if values.ndim == 2 and (not shape or values.shape in (shape, shape[::-1])):
            return values.T if axes == "xz" or (shape and not axes and values.shape != shape) else values
        if not shape:
            raise InputError(f"{path}: it holds {values.size} values and no shape; give model.shape = [nz, nx]")
        readings = {"xz": values.reshape(shape[::-1]).T, "zx": values.reshape(shape)}
        if axes:
            return readings[axes]
        # In the wrong order, or with the wrong shape, neighbouring columns have nothing to do with each other.
        with np.errstate(invalid="ignore"):
            rough = {name: sum(np.abs(np.diff(grid, axis=a)).mean() for a in (0, 1)) for name, grid in readings.items()}
        axes = "zx" if rough["zx"] < rough["xz"] else "xz"
        if np.ptp(values) > 0 and (shape[0] == shape[1] or rough[axes] > 0.8 * max(rough.values())):
            raise InputError(
                f"{path}: the order of its values is in doubt; check model.shape = [nz, nx], and set model.axes = "
                '"xz" if depth runs fastest or "zx" if x does'
            )
        return readings[axes]

    def _is_turned(self, values: np.ndarray) -> bool:
        """Velocity rises with depth, and the model covers the survey. If only one of the two says so, the user must."""
        sideways = _rise(values, 1) > 0.1 and _rise(values, 1) > 4 * abs(_rise(values, 0))
        if not (sideways and self._survey):
            return False
        both = (np.sort(self._columns(count)) for count in values.shape[::-1])
        as_it_is, turned = (covers(Axis(len(x), _step(x, 0), x[0]), self._survey.extent) for x in both)
        if turned and not as_it_is:
            log.warning("%s is taken to be (x, z), and is transposed; model.axes overrides that", self._path)
            return True
        raise InputError(
            f"{self._path}: its velocity rises along x and not with depth, so it may be transposed; set "
            'model.axes = "xz" if the array is (x, z), or "zx"'
        )

    def _stated(self, values: np.ndarray) -> np.ndarray:
        return values * self._metres(float(np.abs(np.diff(values)).min()), 0.2)

    def _missing_spacing(self) -> InputError:
        return InputError(f"model.spacing is missing, and {self._path.name} does not state its cell size; add it")

    def _rows(self, count: int) -> np.ndarray:
        spacing, top, stated = self._options.spacing, self._options.top, self._stored.z
        if spacing:
            first = top if top is not None else self._stated(stated)[0] if stated is not None and stated[0] else 0
            return first + spacing[0] * np.arange(count)
        if stated is None:
            raise self._missing_spacing()
        return self._stated(stated) - (0 if top is None else self._stated(stated)[0] - top)

    def _columns(self, count: int) -> np.ndarray:
        spacing, origin, stored = self._options.spacing, self._options.origin, self._stored
        x = None
        if stored.points is not None and np.ptp(stored.points, axis=0).any() and (self._survey or stored.x is None):
            line = self._survey.line if self._survey and origin is None else fit_line(stored.points)[0]
            x = (stored.points - line.origin) @ line.direction
        elif stored.x is not None and not (spacing and not stored.x[0]):
            x = self._stated(stored.x)
        if spacing and (x is None or abs(np.ptp(x) / (count - 1) / spacing[1] - 1) > 1e-3):
            x = (0 if x is None else x[0]) + spacing[1] * np.arange(count)
        if x is None:
            raise self._missing_spacing()
        return x if origin is None else x - x.min() + origin

    def _placed(self, values: np.ndarray) -> tuple[np.ndarray, Grid]:
        """On a regular grid from depth 0, or from the top of an earlier result."""
        options, z, x = self._options, self._rows(len(values)), self._columns(values.shape[1])
        if self._stored.warning and not options.spacing:
            log.warning("%s: %s", self._path, self._stored.warning)
        if x[0] > x[-1]:
            values, x = values[:, ::-1], x[::-1]
        if not (np.isfinite(np.r_[z, x]).all() and (np.diff(z) > 0).all() and (np.diff(x) > 0).all() and z[-1] > 0):
            raise InputError(
                f"{self._path}: its coordinates do not run along the line and down; set model.spacing and origin"
            )
        dz, dx = (_step(places, step) for places, step in zip((z, x), options.spacing or (0, 0), strict=True))
        if z[0] > dz and not options.extend:
            raise InputError(
                f"{self._path} begins at a depth of {z[0]:g} m; set model.extend = true to carry its first row up "
                "to the surface, or model.top = 0 if that row is the surface"
            )
        first, last = self._survey.extent if self._survey and options.extend else (x[0], x[-1])
        if not (first <= x[-1] and last >= x[0]):
            raise InputError(
                f"{self._path} lies from x = {x[0]:g} to {x[-1]:g} m, clear of the survey; set model.origin"
            )
        before, after = (max(0, math.ceil(gap / dx - 1e-6)) for gap in (x[0] - first, last - x[-1]))
        bottom = max(z[-1], options.depth or 0) if options.extend else z[-1]
        top = min(float(z[0]), 0.0) if self._stored.above_datum else 0.0
        down = Axis(max(2, round((bottom - top) / dz) + 1), dz, top)
        grid = Grid(down, Axis(before + len(x) + after, dx, float(x[0] - before * dx)))
        if math.prod(grid.shape) > MOST_CELLS:
            raise InputError(
                f"{self._path} would have {grid.shape} cells, over the limit of {MOST_CELLS:,}; check model.spacing"
            )
        for axis, (places, wanted) in enumerate(((z, grid.z.values), (x, grid.x.values))):
            if len(places) != len(wanted) or np.abs(places - wanted).max() > 0.02 * (dz, dx)[axis]:
                line = make_interp_spline(places, values, 1, axis=axis, check_finite=False)
                values = line(wanted.clip(places[0], places[-1])).clip(values.min(), values.max())
        return values, grid


def _step(places: np.ndarray, stated: float) -> float:
    step = float(np.ptp(places)) / (len(places) - 1)
    return stated if math.isclose(step, stated, rel_tol=1e-9) else float(f"{step:.9g}")


def read_model(path: str | os.PathLike, survey: Survey | None = None, **options: Any) -> Model | Profile:
    """Read a velocity model, and convert it to m/s on a grid in metres.

    Args:
        path: A file in any form that `model.initial` takes.
        survey: With it, a model that has map coordinates is placed on the line, and a transposed one is detected.
        options: The other keys of a config's [model] table, such as `spacing` in metres.
    """
    return ModelFile(Path(path), checked_table("model", options, ModelOptions), survey).velocity()
