"""What a model file states, and what a user can say where it is silent or wrong."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.core.machine import free_memory
from gpumva.core.schema import cell_size, choice, flag, key, number, positive, row, text, whole
from gpumva.errors import InputError

MOST_CELLS = 50_000_000
_PER_CELL = 64  # bytes that a run takes for a volume, at the least
# The names that files give to each quantity, in lower case and with underscores for spaces.
NAMES = {
    "depth": "depth depths z zz zs tvd tvdss dept z_axis",
    "elevation": "elevation elev height altitude",
    "time": "time times t t0 tnmo tau twt twtt two_way_time two_way_traveltime",
    "one_way_time": "one_way_time owt owtt",
    "x": "x xx xs distance dist position lateral midpoint cdp_x cmp_x cdpx easting x_axis",
    "y": "y cdp_y cmp_y cdpy northing",
    "cdp": "cdp cmp cdp_number cmp_number",
    "vp": "vp v_p p_velocity p_wave_velocity velocity_p vp0",
    "vs": "velocity_s vs v_s s_velocity s_wave_velocity shear_velocity vs0",
    "velocity": "velocity v vel velocities speed",
    "interval": "vint v_int interval_velocity velocity_interval",
    "rms": "vrms v_rms rms_velocity velocity_rms vnmo v_nmo nmo_velocity vstack vstk stacking_velocity",
    "average": "vavg vave v_avg average_velocity",
    "sonic": "sonic dt dtc dtco slowness",
    "mask": "update_mask mask",
    "epsilon": "epsilon eps thomsen_epsilon",
    "delta": "delta thomsen_delta",
}
QUANTITIES = {name: quantity for quantity, names in NAMES.items() for name in names.split()}
DOWN = ("depth", "elevation", "time", "one_way_time")
P_WAVES, S_WAVES, MASK = ("velocity", "vp", "interval"), ("vs",), ("mask",)  # what to look for first
VELOCITY_TYPES = ("interval", "rms", "average")


@dataclass(frozen=True)
class ModelOptions:
    """The keys of [model] that say how to read a file."""

    spacing: Any = key(cell_size)
    origin: Any = key(number())
    map_origin: Any = key(row("[map x, map y]", number(), number()))
    map_angle: Any = key(number(least=-360, below=360.001))
    top: Any = key(number())
    depth: Any = key(positive)
    extend: bool = key(flag, False)
    units: Any = key(choice("m/s", "km/s", "ft/s"))
    length_units: Any = key(choice("m", "km", "ft"))
    axes: Any = key(choice("zx", "xz"))
    shape: Any = key(row("[nz, nx]", whole(2), whole(2)))
    dataset: Any = key(text)
    format: Any = key(choice("ibm", "ieee"))
    domain: Any = key(choice("depth", "time"))
    velocity_type: Any = key(choice(*VELOCITY_TYPES))
    time_units: Any = key(choice("s", "ms"))


@dataclass(frozen=True, eq=False)
class StoredAxis:
    """Its `values`, or else its `first` and `step`. "" is a unit or a quantity that the file does not state."""

    values: np.ndarray | None = None
    unit: str = ""
    quantity: str = ""  # a key of `NAMES`
    first: float = 0.0
    step: float = 0.0

    def of(self, count: int) -> np.ndarray | None:
        return self.first + self.step * np.arange(count) if self.values is None and self.step else self.values


@dataclass(frozen=True, eq=False)
class Stored:
    """In a table, the values and each axis have a number for each row."""

    values: np.ndarray  # with the slowest axis first; flat if the file has no shape
    form: str  # in words
    order: str = ""  # "zx" or "xz", if the file says
    down: StoredAxis = StoredAxis()
    along: StoredAxis = StoredAxis()
    points: np.ndarray | None = None  # (x, 2) map coordinates of the columns, in the unit of `along`
    velocity_unit: str = ""
    velocity_type: str = ""
    is_table: bool = False
    by_custom: bool = False  # whether `order` is only that which its format usually has
    in_time: StoredAxis | None = None  # what `down` is if the model is in time, where the fields can mean either
    assumption: str = ""  # a warning about `down`, if that is used
    warnings: tuple[str, ...] = ()
    datum: float | None = None  # the elevation of depth 0
    time_zero: np.ndarray | None = None  # its depth in each column, in metres
    above_datum: bool = False  # whether its rows above depth 0 are ground, as in a result
    may_be_ibm: bool = False  # whether the bits are as good velocities in that format
    beside: tuple[str, ...] = ()  # the quantities of its other datasets or columns


def quantity_of(name: str) -> str:
    """Of a dataset, a column or a label; "" if it is not known."""
    return QUANTITIES.get(re.sub(r"[\s-]+", "_", name.rpartition("/")[2].strip().lower()), "")


def velocity_type_in(words: str) -> str:
    """The one that a name or a title states, if it states only one."""
    plain = re.sub(r"[\W_]+", " ", words.lower())
    marks = "v ?int|interval vel\\w*", "v?rms|v?nmo|vst(ac)?k|stacking vel\\w*", "v ?avg|vave|average vel\\w*"
    found = [name for name, mark in zip(VELOCITY_TYPES, marks, strict=True) if re.search(rf"\b({mark})\b", plain)]
    return found[0] if len(found) == 1 else ""


def check_cells(path: Path, shape: tuple[int, ...], is_3d: bool = False) -> None:
    most = max(MOST_CELLS, free_memory() // _PER_CELL) if is_3d else MOST_CELLS
    if not 0 < np.prod(shape, dtype=float) <= most:
        raise InputError(f"{path}: its shape {shape} is empty, or over the limit of {most:,} cells; resample it")


def real_grid(path: Path, values: Any) -> np.ndarray:
    """From an array that has not been read yet."""
    check_cells(path, values.shape)
    if sum(size > 1 for size in values.shape) > 2 or len(values.shape) < 2 or values.dtype.kind not in "fiub":
        raise InputError(f"{path}: holds {values.dtype} of shape {values.shape}; save a real (z, x) array")
    with np.errstate(invalid="ignore"):
        grid = np.array(values[()], np.float64)
    return grid if grid.ndim == 2 else np.atleast_2d(grid.squeeze())
