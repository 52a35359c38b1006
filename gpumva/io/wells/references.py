"""Which column of a file holds its depths, which way they grow, and the level from which they count."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpumva.io.text import listed
from gpumva.io.wells.columns import DEPTHS, WAYS, Column
from gpumva.io.wells.well_file import WellFile

LEVELS = {
    "sea": "sea level",
    "rig": "the rig floor",
    "ground": "the ground",
    "seabed": "the sea floor",
    "datum": "the seismic datum",
}
SAME_LEVEL = 1.0  # metres. The bushing and the floor of one rig are closer than this


class Zero(NamedTuple):
    """The level from which depths count."""

    name: str  # a key of LEVELS
    elevation: float | None  # in metres, if it is known
    is_stated: bool = True  # or else the file is silent, and the rig is presumed

    def __str__(self) -> str:
        if self.name == "sea":
            return LEVELS["sea"]
        if self.elevation is None:
            return LEVELS[self.name] if self.is_stated else "a level that it does not state"
        return f"{LEVELS[self.name] + ', at ' if self.is_stated else ''}an elevation of {self.elevation:.1f} m"


def measured_column(file: WellFile) -> Column | None:
    """A plain "depth" is along the hole if an inclination or a vertical depth stands beside it."""
    return file.first("md") or (file.first("depth") if file.first("inclination", "tvd", "elevation") else None)


def is_along_hole(file: WellFile, column: Column) -> bool:
    return column.quantity == "md" or column is measured_column(file)


def downwards(file: WellFile, column: Column) -> np.ndarray:
    """In metres that grow with the measured depth or the time, whichever sign the file gives them."""
    depths, measured = file.metres(column), measured_column(file)
    guide = measured if measured and measured is not column else file.first(*WAYS, "image_depth")
    if guide and (known := np.isfinite(depths + guide.values)).sum() > 1:
        along = guide.values[known] * np.sign(np.median(guide.values[known]))
        if trend := np.sum(np.sign(along - np.median(along)) * np.sign(depths[known] - np.median(depths[known]))):
            return depths * np.sign(trend)
    is_elevation = column.quantity == "elevation" or (column.quantity, column.zero) == ("z", "sea")
    return -depths if is_elevation or -np.nanmin(depths) > np.nanmax(depths) else depths


def zero_in_header(file: WellFile, column: Column) -> str:
    zeros = file.header.zeros
    return zeros.get("md" if column is measured_column(file) else "tvd") or zeros.get("depth", "")


def _zero_name(file: WellFile, column: Column, rig: float | None) -> str:
    """What its heading, its values or the header say; "" if they are silent. `rig` is that floor's elevation."""
    if column.zero:
        return column.zero
    measured = measured_column(file)
    if column is not measured:
        depths = downwards(file, column)
        if column.quantity == "z" and np.nansum(depths * column.values) < 0:  # it points up
            return "sea"
        if measured and rig and abs(rig) > 2 * SAME_LEVEL and (known := np.isfinite(depths + measured.values)).any():
            top = np.flatnonzero(known)[depths[known].argmin()]
            if abs(abs(file.metres(measured)[top]) - depths[top] - rig) < SAME_LEVEL:
                return "sea"
    if name := zero_in_header(file, column):
        return name
    datum = file.header.datum
    if datum in ("sea", "datum") and column is measured:  # a cable does not count from there
        return ""
    if datum not in ("", "rig") and "rig" in file.header.elevations:
        raise file.fault(
            f"{column.heading} may count from its datum or from its rig floor; name it in wells.headings, as TVDSS, "
            "TVDKB or TVD (SRD)"
        )
    return datum


def depth_column(file: WellFile) -> Column:
    """The best: a vertical depth before a measured one, and one from a known level before others."""
    columns = file.all(*DEPTHS)
    if not columns and file.columns[0].quantity in WAYS and file.is_las:
        raise file.fault("its index is time, and it has no curve of depth; export the log against depth")
    if not columns:
        raise file.fault(f"none of {listed([each.heading for each in file.columns])} holds depths; add MD or TVDSS")
    known = {"sea", *file.header.elevations}

    def rank(column: Column) -> tuple[bool, ...]:
        zero = column.zero
        return is_along_hole(file, column), zero != "sea", zero not in known, zero not in ("", "rig")

    if (best := min(columns, key=rank)).fault:
        raise best.fault
    return best


def zero_of(file: WellFile, column: Column, shared: Mapping[str, float]) -> Zero:
    own = file.elevations()
    elevations = {**shared, **own}
    name = _zero_name(file, column, elevations.get("rig"))
    return Zero(name or "rig", elevations.get(name or "rig"), bool(name) or "rig" in own)
