"""Models as traces: SEG-Y, Seismic Unix and RSF."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpumva.errors import InputError
from gpumva.io.geometry import apply_scalar
from gpumva.io.models.stored import DOWN, Stored, StoredAxis, check_cells, quantity_of, velocity_type_in
from gpumva.io.rsf import open_rsf
from gpumva.io.segy_data import header_columns
from gpumva.io.traces import STATED_KINDS, TraceFile, decode, open_traces
from gpumva.io.units import FOOT, SPEEDS, unit_in

_SAMPLING = {"d1": (181, "f4"), "f1": (185, "f4"), "d2": (189, "f4"), "f2": (193, "f4")}  # of Seismic Unix
_MILLIMETRES = 200  # a larger sample interval is not in metres
_IN_TIME = r"\bTWT|TWO.WAY|(IN|DOMAIN:?|VS\.?|VERSUS|AGAINST) +TIME|TIME.DOMAIN"


def _plausible(values: np.ndarray) -> bool:
    """Whether most are velocities in m/s or ft/s, or else in km/s; or a mask's."""
    low, high = np.percentile(np.nan_to_num(values[values != 0], nan=-1), (10, 90)) if values.any() else (1, 1)
    return bool(50 <= low <= high < 30_000 or (low > 0.05 and 1 <= high < 9))


def _samples(file: TraceFile, stated: str | None) -> tuple[np.ndarray, str, bool]:
    """(trace, sample); their kind; and whether IEEE floats could as well be IBM."""

    def read(kind: str) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            blocks = (decode(records[:, file.header :], kind, file.order) for _, records in file.blocks())
            return np.concatenate(list(blocks)).astype(float).clip(-1e300, 1e300)

    if stated and file.kind not in ("ibm", "f4", "i4"):
        raise InputError(f"{file.path}: its samples do not take four bytes, so model.format cannot apply; remove it")
    values = read(kind := STATED_KINDS.get(stated or "", file.kind))
    if stated or kind not in ("ibm", "f4"):
        return values, kind, False
    other = read(other_kind := "ibm" if kind == "f4" else "f4")
    if _plausible(other) and not _plausible(np.nan_to_num(values, posinf=0, neginf=0)):
        return other, other_kind, False
    return values, kind, kind == "f4" and bool(other.min() >= 1000 and other.max() < 25_000)


def segy(path: Path, stated: str | None, is_3d: bool = False) -> Stored:
    file = open_traces(path, STATED_KINDS.get(stated or ""), "model.format")
    check_cells(path, (file.samples, file.count), is_3d)
    columns, (values, kind, may_be_ibm) = header_columns(file, None)[0], _samples(file, stated)
    flagged, found = ("IBM", "IEEE") if kind == "f4" else ("IEEE", "IBM")
    warning = f"its values are flagged {flagged}, but are velocities only as {found} floats; see model.format"
    if np.ptp(columns["start"]):
        raise InputError(f"{path}: its traces begin at different depths or times (bytes 109 and 110); regrid it")
    unit, points = "ft" if columns["unit"][0] == FOOT else "m", None
    for name in ("cdp", "source", "receiver")[not file.binary :]:
        places = np.stack([apply_scalar(columns[f"{name}_{axis}"], columns["scalar"]) for axis in "xy"], axis=1)
        points = places if points is None and np.ptp(places, axis=0).any() else points
    interval = float(file.columns({"dt": (117, "u2")})["dt"][0] or file.stated(3217, "u2"))
    delay, text = 1000 * float(columns["start"][0]), file.text.upper()
    in_time = StoredAxis(None, "ms", "time", delay, interval / 1000)
    stored = Stored(
        values * columns["weight"][:, None],
        replace(file, kind=kind).description,
        "xz",
        points=points,
        by_custom=points is None,
    )
    stored = replace(stored, along=StoredAxis(unit=unit * (points is not None)), in_time=in_time, may_be_ibm=may_be_ibm)
    stored = replace(
        stored, velocity_unit=unit_in(text, SPEEDS), warnings=(warning,) * (kind != file.kind and not stated)
    )
    step = re.search(r"(?:FIRST DEPTH (-?[\d.]*\d) M, )?DEPTH STEP (\d+(?:\.\d+)?) M\b", text)
    if step and re.fullmatch(r"-?\d+(\.\d+)?|None", str(step[1])):
        ours, datum = "WRITTEN BY GPUMVA" in text, re.search(r"DEPTH 0 IS AT AN ELEVATION OF (-?\d+(?:\.\d+)?) M", text)
        down = StoredAxis(None, "m", "depth", float(step[1] or delay), float(step[2]))
        return replace(stored, down=down, above_datum=ours, datum=datum and float(datum[1]))
    if not file.binary and (su := {name: float(each[0]) for name, each in file.columns(_SAMPLING).items()})["d1"] > 0:
        down, along = (StoredAxis(first=su[f"f{n}"], step=max(0, su[f"d{n}"])) for n in (1, 2))
        along = stored.along if points is not None else along
        return replace(stored, down=down, along=along, in_time=replace(down, quantity="time"))
    kind = velocity_type_in(text)
    if "DEPTH" not in text and (kind in ("rms", "average") or re.search(_IN_TIME, text)):
        return replace(stored, down=in_time, velocity_type=kind)
    size = interval / 1000 if interval > _MILLIMETRES else interval
    assumption = f"its sample interval of {interval:g} is taken as a depth step of {size:g} {unit}; model.spacing "
    assumption += 'overrides that, and model.domain = "time" says that it is in time'
    return replace(stored, down=StoredAxis(None, unit, "", delay, size), assumption=assumption * bool(size))


def rsf(path: Path) -> Stored:
    file = open_rsf(path)
    axes = [axis for axis in file.axes if axis.size > 1]
    if not 0 < len(axes) < 3:
        raise InputError(
            f"{path}: its RSF header gives the shape {[a.size for a in axes]}; a model has one axis or two"
        )
    check_cells(path, shape := tuple(axis.size for axis in axes[::-1]))
    with np.errstate(invalid="ignore"):
        values = file.values(0, int(np.prod(shape))).astype(float).reshape(shape)
    first, *rest = (StoredAxis(None, axis.unit, quantity_of(axis.label), axis.first, axis.step) for axis in axes)
    stored = Stored(values, "RSF", velocity_unit=file.keys.get("unit", ""))
    stored = replace(stored, velocity_type=velocity_type_in(f"{file.keys.get('label')} {file.keys.get('title')}"))
    if not rest:
        return replace(stored, down=replace(first, values=first.of(len(values))), is_table=bool(first.step))
    if rest[0].quantity in ("depth", "elevation") or (first.quantity not in DOWN and rest[0].quantity in DOWN):
        return replace(stored, order="zx", down=rest[0], along=first)
    stored = replace(stored, by_custom=first.quantity not in ("depth", "x", "cdp"))
    order = "zx" if first.quantity in ("x", "cdp") else "xz"
    return replace(stored, order=order, down=(rest[0], first)[order == "xz"], along=(first, rest[0])[order == "xz"])
