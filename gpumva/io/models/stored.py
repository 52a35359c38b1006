"""What a model file states."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models.options import VELOCITY_TYPES, ModelOptions
from gpumva.io.models.site import Site
from gpumva.io.units import LENGTHS, unit_name
from gpumva.runtime.logs import logger

log = logger(__name__)

# The names that files give to each quantity, in lower case and with underscores for spaces.
NAMES = {
    "depth": "depth depths z zz zs tvd tvdss dept z_axis",
    "elevation": "elevation elev height altitude",
    "time": "time times t t0 tnmo tau twt twtt two_way_time two_way_traveltime",
    "one_way_time": "one_way_time owt owtt",
    "x": "x xx xs distance dist position lateral midpoint cdp_x cmp_x cdpx easting x_axis",
    "y": "y yy ys cdp_y cmp_y cdpy northing y_axis",
    "cdp": "cdp cmp cdp_number cmp_number",
    "shotpoint": "shotpoint shot_point",
    "inline": "inline in_line iline il iline_no inline_number",
    "crossline": "crossline cross_line xline xl xline_no crossline_number",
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
    "density": "density rho rhob dens",
    "q": "q qp",
}
_QUANTITIES = {name: quantity for quantity, names in NAMES.items() for name in names.split()}
DOWN = ("depth", "elevation", "time", "one_way_time")
NUMBERED = ("cdp", "shotpoint", "crossline", "inline")  # positions that are no lengths
P_WAVES, S_WAVES, MASK = ("velocity", "vp", "interval"), ("vs",), ("mask",)  # what to look for first
_AXES = {"z": "down", "y": "across", "x": "along"}  # the fields of `Stored`


class Query(NamedTuple):
    """What to read from a file. Of several quantities it is the `dataset`, or else the first that is `wanted`."""

    path: Path
    wanted: tuple[str, ...]
    dataset: str | None
    options: ModelOptions
    site: Site

    @property
    def is_velocity(self) -> bool:
        return self.wanted in (P_WAVES, S_WAVES)

    def warn(self, *messages: str) -> None:
        for message in filter(None, messages):
            log.warning("%s: %s", self.path, message)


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
    order: str = ""  # of the axes, such as "xz" or "zyx", if the file says
    down: StoredAxis = StoredAxis()
    along: StoredAxis = StoredAxis()  # x
    across: StoredAxis = StoredAxis()  # y
    points: np.ndarray | None = None  # (column, 2) map coordinates, in the unit of `along`, if the columns are a list
    line: Line | None = None  # where a cube's x axis lies on the map, in that unit too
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
    thomsen: Mapping[str, Path] = field(default_factory=dict)  # the files of any epsilon and delta that go with it

    def axis(self, letter: str) -> StoredAxis:
        return getattr(self, _AXES[letter])

    def with_axes(self, axes: Mapping[str, StoredAxis]) -> "Stored":
        """By their letters."""
        return replace(self, **{_AXES[letter]: axis for letter, axis in axes.items()})  # type: ignore[arg-type]

    def with_rows(self, axes: Mapping[str, StoredAxis]) -> "Stored":
        """As a table whose rows these place. With x and y, they lie on the map."""
        table = replace(self.with_axes(axes), is_table=True)
        x, y = table.along.values, table.across.values
        if x is None or y is None or table.along.quantity != "x":
            return table
        x_unit, y_unit = (unit_name(axis.unit) or "" for axis in (table.along, table.across))
        if x_unit in LENGTHS and y_unit in LENGTHS:
            y = y * (LENGTHS[y_unit] / LENGTHS[x_unit])
        return replace(table, points=np.c_[x, y])


def leaf(name: str) -> str:
    """The name of a dataset, without the groups that it lies in."""
    return name.rpartition("/")[2]


def quantity_of(name: str) -> str:
    """Of a dataset, a column or a label; "" if it is not known."""
    return _QUANTITIES.get(re.sub(r"[\s-]+", "_", leaf(name).strip().lower()), "")


def velocity_type_in(words: str) -> str:
    """The one that a name or a title states, if it states only one."""
    plain = re.sub(r"[\W_]+", " ", words.lower())
    marks = "v ?int|interval vel\\w*", "v?rms|v?nmo|vst(ac)?k|stacking vel\\w*", "v ?avg|vave|average vel\\w*"
    found = [name for name, mark in zip(VELOCITY_TYPES, marks, strict=True) if re.search(rf"\b({mark})\b", plain)]
    return found[0] if len(found) == 1 else ""


def numbered(columns: list[np.ndarray], form: str) -> dict[str, StoredAxis]:
    """The axes of rows that these numbers place. One that varies runs along a line; two are inline and crossline."""
    varying = [each for each in columns if np.ptp(each)]
    if len(varying) > 2:
        raise InputError(
            f"each function of these {form} has {len(varying)} numbers, and it is not known which place it; save them "
            'as a table, headed as in "x, y, twt (ms), vrms"'
        )
    quantities = ("inline", "crossline") if len(varying) == 2 else ("cdp",)
    letters = "yx"[-len(quantities) :]
    return {
        letter: StoredAxis(values, quantity=quantity)
        for letter, quantity, values in zip(letters, quantities, varying, strict=False)
    }


def check_grid(shape: tuple[int, ...], dtype: np.dtype, site: Site) -> None:
    """Of an array that has not been read yet."""
    sizes = tuple(size for size in shape if size != 1)
    if len(sizes) > 3 or dtype.kind not in "fiub":
        raise InputError(f"it holds {dtype} of shape {shape}; save a real (z, x) or (z, y, x) array")
    site.check_cells(sizes)
