"""Models as traces: SEG-Y, Seismic Unix and RSF."""

import math
import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from gpumva.core.anisotropy import THOMSEN
from gpumva.core.model import ROCK_FIELDS
from gpumva.errors import InputError
from gpumva.io.data_file import Columns
from gpumva.io.geometry import apply_scalar
from gpumva.io.models.cubes import as_cube
from gpumva.io.models.stored import DOWN, Query, Stored, StoredAxis, check_grid, quantity_of, velocity_type_in
from gpumva.io.models.undefined import ABSURD, defined
from gpumva.io.rsf import open_rsf
from gpumva.io.segy_data import header_columns
from gpumva.io.traces import STATED_KINDS, TraceFile, decode, open_traces
from gpumva.io.units import FOOT, SPEEDS, unit_in

_SAMPLING = {"d1": (181, "f4"), "f1": (185, "f4"), "d2": (189, "f4"), "f2": (193, "f4")}  # of Seismic Unix
_MILLIMETRES = 200  # a larger sample interval is not in metres
_IN_TIME = r"\bTWT|TWO.WAY|(IN|DOMAIN:?|VS\.?|VERSUS|AGAINST) +TIME|TIME.DOMAIN"
_NUMBERS = {"inline": 189, "crossline": 193}
_OTHER_NUMBERS = (*range(1, 29, 4), *range(181, 241, 4))  # the first bytes at which programs put those
_DEAD = (2, 3)  # identification codes
_OURS, _VTI = "WRITTEN BY GPUMVA", "EPSILON.SGY AND DELTA.SGY GO WITH THIS FILE"


def _plausible(values: np.ndarray) -> bool:
    """Whether most are velocities in m/s or ft/s, or else in km/s; or a mask's."""
    values = values[(values != 0) & (np.abs(values) < ABSURD)]
    low, high = np.percentile(values, (10, 90)) if values.size else (1, 1)
    return bool(50 <= low <= high < 30_000 or (low > 0.05 and 1 <= high < 9))


def _kind(file: TraceFile, query: Query) -> tuple[str, bool]:
    """That of its samples, and whether IEEE floats could as well be IBM."""
    stated = query.options.format
    if stated and file.kind not in ("ibm", "f4", "i4"):
        raise InputError("its samples do not take four bytes, so model.format cannot apply; remove it")
    if stated or file.kind not in ("ibm", "f4") or query.wanted[0] in ROCK_FIELDS:
        return STATED_KINDS.get(stated or "", file.kind), False
    probe, other_kind = file.probe(np.arange(file.count)), "ibm" if file.kind == "f4" else "f4"
    with np.errstate(invalid="ignore"):
        own, other = (decode(probe, kind, file.order).astype(float) for kind in (file.kind, other_kind))
    if _plausible(other) and not _plausible(own):
        return other_kind, False
    other = other[other != 0]
    return file.kind, file.kind == "f4" and bool(other.size and other.min() >= 1000 and other.max() < 25_000)


def _samples(file: TraceFile, kind: str, columns: Columns) -> np.ndarray:
    """(trace, sample). A trace that is flagged as dead is NaN."""
    values = np.empty((file.count, file.samples))
    with np.errstate(invalid="ignore"):
        for block, records in file.blocks():
            values[block] = decode(records[:, file.header :], kind, file.order) * columns["weight"][block, None]
    if not (dead := np.isin(columns["id"], _DEAD)).all():
        values[dead] = np.nan
    return values


def _points(file: TraceFile, columns: Columns) -> np.ndarray | None:
    """The first coordinates that vary, unless they count as line numbers do and others span far more."""
    ends = ("cdp", "source", "receiver") if file.binary else ("source", "receiver")
    pairs = [pair for end in ends if np.ptp(pair := np.c_[columns[f"{end}_x"], columns[f"{end}_y"]], axis=0).any()]
    if len(pairs) > 1:
        spans, step = [np.ptp(each, axis=0).max() for each in pairs], np.abs(np.diff(pairs[0], axis=0)).max(axis=1)
        pairs = pairs[1:] if np.median(step) <= 4 and spans[1] > 3 * spans[0] else pairs
    return apply_scalar(pairs[0], columns["scalar"][:, None]) if pairs else None


def _padding(values: np.ndarray, points: np.ndarray, query: Query) -> np.ndarray:
    """Whether each trace has neither coordinates nor values. A single one at 0 may be an epsilon or a mask of 0."""
    at_zero = np.asarray(~points.any(axis=1))
    at_zero[at_zero] = ~defined(values[at_zero], query.is_velocity or int(at_zero.sum()) > 1).any(axis=1)
    return at_zero


def _vertical(stored: Stored, file: TraceFile, delay: float, unit: str) -> Stored:
    """With the axis of its samples, which begin at `delay`, in that `unit` of length or in ms."""
    interval, text = float(file.columns({"dt": (117, "u2")})["dt"][0] or file.stated(3217, "u2")), file.text.upper()
    stored = replace(stored, in_time=(in_time := StoredAxis(None, "ms", "time", delay, interval / 1000)))
    step = re.search(r"(?:FIRST DEPTH (-?[\d.]*\d) M, )?DEPTH STEP (\d+(?:\.\d+)?) M\b", text)
    if step and re.fullmatch(r"-?\d+(\.\d+)?", step[1] or "0"):
        datum = re.search(r"DEPTH 0 IS AT AN ELEVATION OF (-?\d+(?:\.\d+)?) M", text)
        down = StoredAxis(None, "m", "depth", float(step[1] or delay), float(step[2]))
        return replace(stored, down=down, above_datum=_OURS in text, datum=datum and float(datum[1]))
    if not file.binary and (su := {name: float(each[0]) for name, each in file.columns(_SAMPLING).items()})["d1"] > 0:
        down, along = (StoredAxis(first=su[f"f{n}"], step=max(0, su[f"d{n}"])) for n in (1, 2))
        along = stored.along if stored.points is not None else along
        return replace(stored, down=down, along=along, in_time=replace(down, quantity="time"))
    kind = velocity_type_in(text)
    if "DEPTH" not in text and (kind in ("rms", "average") or re.search(_IN_TIME, text)):
        return replace(stored, down=in_time, velocity_type=kind)
    size = interval / 1000 if interval > _MILLIMETRES else interval
    assumption = f"its sample interval of {interval:g} is taken as a depth step of {size:g} {unit}; model.spacing "
    assumption += 'overrides that, and model.domain = "time" says that it is in time'
    return replace(stored, down=StoredAxis(None, unit, "", delay, size), assumption=assumption if size else "")


def _cube(stored: Stored, file: TraceFile, kept: np.ndarray, query: Query) -> Stored | None:
    """By the numbers in the standard or the stated bytes; or by any others that its coordinates bear out."""

    def numbers(places: list[int]) -> list[np.ndarray]:
        found = file.columns({str(byte): (byte, "i4") for byte in places})
        return [found[str(byte)][kept] for byte in places]

    stated = _NUMBERS | (query.options.headers or {})
    inlines, crosslines = numbers([stated[name] for name in _NUMBERS])
    if (cube := as_cube(stored, inlines, crosslines, query.site)) or stored.points is None:
        return cube
    repeating = (each for each in numbers(list(_OTHER_NUMBERS)) if 1 < len(np.unique(each)) <= len(each) / 2)
    return next(filter(None, (as_cube(stored, *pair, query.site) for pair in combinations(repeating, 2))), None)


def _thomsen(path: Path, text: str) -> dict[str, Path]:
    """The files that a VTI run writes beside its velocity. Its header names them, or else they are there."""
    beside = {name: path.with_name(f"{name}.sgy") for name in THOMSEN}
    is_as_written = _OURS in text and path.name == "velocity.sgy"
    return beside if _VTI in text or (is_as_written and any(map(Path.exists, beside.values()))) else {}


def segy(query: Query) -> Stored:
    path, options = query.path, query.options
    file = open_traces(path, STATED_KINDS.get(options.format or ""), "model.format")
    query.site.check_cells((file.count * file.samples,))
    moved = {name: (byte, "i4") for name, byte in (options.headers or {}).items() if name not in _NUMBERS}
    columns, (kind, may_be_ibm) = header_columns(file, moved)[0], _kind(file, query)
    values, points, kept = _samples(file, kind, columns), _points(file, columns), np.ones(file.count, bool)
    if points is not None and (padding := _padding(values, points, query)).any():
        values, points, kept = values[~padding], points[~padding], ~padding
    if np.ptp(starts := columns["start"][kept]):
        raise InputError("its traces begin at different depths or times (bytes 109 and 110); regrid it")
    unit, text = "ft" if columns["unit"][0] == FOOT else "m", file.text.upper()
    stored = Stored(values, replace(file, kind=kind).description, "xz", points=points, by_custom=points is None)
    stored = replace(stored, velocity_unit=unit_in(text, SPEEDS), may_be_ibm=may_be_ibm, thomsen=_thomsen(path, text))
    if points is not None:
        stored = replace(stored, along=StoredAxis(unit=unit))
    if kind != file.kind and not options.format:
        flagged, found = ("IBM", "IEEE") if kind == "f4" else ("IEEE", "IBM")
        warning = f"its values are flagged {flagged}, but are velocities only as {found} floats; see model.format"
        stored = replace(stored, warnings=(warning,))
    stored = _vertical(stored, file, 1000 * float(starts[0]), unit)
    if cube := _cube(stored, file, kept, query):
        return replace(cube, form=f"a cube of {cube.form}")
    if points is None and options.shape and len(options.shape) == 3 and values.size == math.prod(options.shape):
        order = options.axes if options.axes and len(options.axes) == 3 else "yxz"
        shape = [options.shape["zyx".index(letter)] for letter in order]
        if shape[2] != file.samples:
            raise InputError(f"its traces have {file.samples} samples; check model.shape, or set model.axes")
        return replace(stored, values=values.reshape(shape), order=order)
    return stored


def _letters(quantities: list[str]) -> str:
    """Of an RSF file's axes, the fastest first. Where their labels do not say otherwise, they are z, x and y."""
    ranks = {"depth": 3, "elevation": 3, "x": -1, "cdp": -1, "y": -1} | dict.fromkeys(DOWN[2:], 2)
    depth = max(range(len(quantities)), key=lambda index: ranks.get(quantities[index], 0))
    lateral = quantities[:depth] + quantities[depth + 1 :]
    letters = "x" if len(lateral) == 1 else "yx" if lateral[0] == "y" or (lateral[1] == "x" != lateral[0]) else "xy"
    return f"{letters[:depth]}z{letters[depth:]}"


def rsf(query: Query) -> Stored:
    file = open_rsf(query.path)
    axes = [axis for axis in file.axes if axis.size > 1] or file.axes[:1]
    check_grid(shape := tuple(axis.size for axis in axes[::-1]), np.dtype(file.kind), query.site)
    with np.errstate(invalid="ignore"):
        values = file.values(0, math.prod(shape)).astype(float).reshape(shape)
    # Madagascar's users label lengths as inline and crossline.
    labels = ["" if (label := quantity_of(axis.label)) in _NUMBERS else label for axis in axes]
    found = [StoredAxis(None, a.unit, label, a.first, a.step) for a, label in zip(axes, labels, strict=True)]
    stored = Stored(values, "RSF", velocity_unit=file.keys.get("unit", ""))
    stored = replace(stored, velocity_type=velocity_type_in(f"{file.keys.get('label')} {file.keys.get('title')}"))
    if len(found) == 1:
        return replace(stored, down=replace(found[0], values=found[0].of(len(values))), is_table=bool(found[0].step))
    letters = _letters(labels)
    stored = replace(stored, order=letters[::-1], by_custom=letters[0] == "z" and labels[0] not in DOWN[:2])
    return stored.with_axes(dict(zip(letters, found, strict=True)))
