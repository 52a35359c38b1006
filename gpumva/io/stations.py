"""Where sources and receivers stood, from trace headers that may be wrong or incomplete, or from data.geometry."""

from dataclasses import replace

import numpy as np

from gpumva.core.plausibility import too_far
from gpumva.errors import InputError
from gpumva.io.data_file import HEIGHTS, Columns
from gpumva.io.geometry import Geometry, apply_scalar, fit_geometry, fit_line, is_scalar
from gpumva.io.options import DataOptions

_ELSEWHERE = "name other bytes in data.headers, or give SPS files or a table in data.geometry"
_AS_DEPTHS = "If those are depths, say data.headers = { receiver_elevation = 0, receiver_depth = 41%s }"
_FASTEST = 6000.0  # m/s: a longer offset than this times the record holds no reflection
_APART = 20.0  # metres between the ground at the sources and at the receivers, beyond what the relief explains


def _points(columns: Columns, name: str) -> np.ndarray:
    return np.stack([columns[f"{name}_x"], columns[f"{name}_y"]], axis=1)


def _ratio(sources: np.ndarray, receivers: np.ndarray, offset: np.ndarray) -> tuple[float, bool]:
    """Of the offsets by the coordinates to the stated ones, and whether it is the same for most traces."""
    far = np.abs(offset) >= np.median(np.abs(offset[offset != 0]))
    ratios = np.hypot(*(receivers - sources)[far].T) / np.abs(offset[far])
    ratio = float(np.median(ratios))
    return ratio, ratio > 0 and np.quantile(np.abs(ratios / ratio - 1), 0.8) < 0.1


def _refuse_degrees(points: np.ndarray, code: np.ndarray, duration: float) -> None:
    small = np.hypot(*np.ptp(points, axis=0)) < min(5, 20 * duration)
    inside = (np.abs(points) <= (360, 90)).all() and points.all() and small
    if np.isin(code, (2, 3, 4)).mean() > 0.5 or inside:
        raise InputError(
            "coordinates are in degrees or seconds of arc, by bytes 89 and 90 or by their size; project them to metres "
            "and give those in data.geometry, or set data.coordinate_scale if they are lengths"
        )


def _agreeing_scale(columns: Columns, scale: np.ndarray, offset: np.ndarray, duration: float) -> tuple[np.ndarray, str]:
    """The scale of the coordinates once the offset field has had its say, and a warning."""
    raw = _points(columns, "source"), _points(columns, "receiver")
    ratio, steady = _ratio(raw[0] * scale[:, None], raw[1] * scale[:, None], offset)
    if 0.8 < ratio < 1.25:
        return scale, ""
    found = f"the coordinates give offsets {ratio:.3g} times those of the offset field (bytes 37 to 40)"
    if steady:
        longest, power = np.abs(offset).max(), 10 ** np.rint(np.log10(ratio))
        if longest > _FASTEST * duration >= ratio * longest and abs(ratio / power - 1) < 0.03:
            return scale, f"{found}, which are too long for the record and are ignored"
    plain, steady = _ratio(*raw, offset)
    if too_far(offset, duration, share=0.5):
        raise InputError(
            f"{found}, which are up to {np.abs(offset).max():g} m and too long for the record; give what turns the "
            "coordinates into metres in data.coordinate_scale"
        )
    if steady and abs(plain / (power := 10 ** np.rint(np.log10(plain))) - 1) < 0.03:
        return np.full(len(scale), 1 / power), (
            f"{found}, so their scalar (bytes 71 and 72) is wrong; they are multiplied by {1 / power:g} m instead. "
            "data.coordinate_scale overrides this"
        )
    fault = (
        f"{found}; set data.coordinate_scale if their scalar (bytes 71 and 72) or unit is wrong. If one end is "
        "unset, say data.headers = { source_x = 0 } or { receiver_x = 0 }; for wrong offsets, { offset = 0 }"
    )
    fit_geometry(*(end * scale[:, None] for end in raw)).require_line(f"and {fault}")
    raise InputError(fault)


def _round_midpoints(
    columns: Columns, scale: np.ndarray, offset: np.ndarray, spacing: float | None
) -> list[np.ndarray]:
    """Sources and receivers from the CDP and the offset."""
    midpoints, direction = _points(columns, "cdp") * scale[:, None], (1.0, 0.0)
    if spacing:
        midpoints = np.outer(columns["cdp"], (spacing, 0))
    elif np.ptp(midpoints, axis=0).any():
        direction = fit_line(midpoints)[0].direction
    else:
        raise InputError(
            "no geometry but the CDP number and the offset; give the metres from one CDP to the next "
            f"in data.cdp_spacing. Or {_ELSEWHERE}"
        )
    return [midpoints + np.outer(side * offset / 2, direction) for side in (-1, 1)]


def _whole_shots(geometry: Geometry) -> Geometry:
    """Offsets are whole numbers, so sources made from them scatter by half a metre round the shot.

    Places that share a receiver or an offset are different shots, however close.
    """
    source_x, receiver_x = geometry.sources[:, 0], geometry.receivers[:, 0]
    places, which = np.unique(source_x, return_inverse=True)
    shot = np.r_[0, np.cumsum(np.diff(places) > 1.1)][which]
    centres = (np.bincount(shot, source_x) / np.bincount(shot))[shot]
    keys = receiver_x.round(2), (receiver_x - source_x).round(2)
    merges_traces = any(len(np.unique(shot + 1j * key)) < len(np.unique(which + 1j * key)) for key in keys)
    is_close = np.abs(centres - source_x).max() < 1.1
    return replace(geometry, sources=centres[:, None]) if is_close and not merges_traces else geometry


def _with_elevations(geometry: Geometry, static: np.ndarray, *heights: np.ndarray) -> Geometry:
    """Of `HEIGHTS`. Ground that is far above sea level at one end and exactly on it at the other is unset there."""
    if not np.any(heights):
        return geometry
    if np.count_nonzero(static) > max(1, 0.05 * len(static)):
        applied = "statics have been applied (bytes 103 and 104), so the elevations are ignored"
        return replace(geometry, warnings=(*geometry.warnings, applied))
    surface, depth, receiver, receiver_depth = heights
    ends, warnings = [(geometry.sources[:, 0], surface), (geometry.receivers[:, 0], receiver)], geometry.warnings
    for index, name in enumerate(("source", "receiver")):
        (x, own), (other_x, other) = ends[index], ends[1 - index]
        if not own.any() and other.min() > _APART + np.ptp(other) / 2:
            geometry.require_line(f"and its {name} elevations are unset; {_ELSEWHERE}")
            order = np.argsort(other_x)
            ends[index] = x, np.interp(x, other_x[order], other[order])
            warning = f"the {name} elevations are unset, and are taken from those of the other stations"
            if name == "source":
                warning += f", which are {other.mean():.0f} m. {_AS_DEPTHS % ''}"
            warnings += (warning,)
    (_, surface), (_, receiver) = ends
    is_level = not (np.ptp(surface) or np.ptp(receiver))
    if is_level and receiver[0] > 0 and surface[0] >= 0 and abs(receiver[0] - surface[0]) > _APART:
        found = f"its elevation is {surface[0]:g} m at the sources and {receiver[0]:g} m at the receivers"
        warnings += (f"the ground is level, but {found}. {_AS_DEPTHS % ', source_elevation = 0, source_depth = 45'}",)
    source, receiver = surface - depth, receiver - receiver_depth
    return replace(geometry, source_elevation=source, receiver_elevation=receiver, warnings=warnings)


def _odd_scalars(columns: Columns, name: str, remedy: str) -> str:
    odd = columns[name][~is_scalar(columns[name])]
    return (
        f"the {name.replace('_', ' ')} of {odd[0]:g} is no power of ten, but is applied; {remedy}" if odd.size else ""
    )


def from_headers(columns: Columns, options: DataOptions, duration: float) -> Geometry:
    """`duration` is that of the record, in seconds."""
    if not all(np.isfinite(values).all() for values in columns.values()):
        raise InputError("the header fields hold NaN or infinite numbers; check the bytes and types in data.headers")
    unit, warning = columns["unit"], ""
    scale = unit * (options.coordinate_scale or apply_scalar(np.ones(len(unit)), columns["scalar"]))
    offset, ends = unit * columns["offset"], [_points(columns, name) for name in ("source", "receiver")]
    absent = options.absent_ends
    by_midpoints = bool(options.cdp_spacing) or not (ends[0].any() or ends[1].any())
    if by_midpoints and not (offset.any() and (columns["cdp"].any() or _points(columns, "cdp").any())):
        raise InputError(
            f"no geometry: the coordinates (bytes 73 to 88) are all zero, as is the CDP or the offset; {_ELSEWHERE}"
        )
    if by_midpoints:
        ends = _round_midpoints(columns, scale, offset, options.cdp_spacing)
    elif absent:
        known = ends[absent == ["source_x"]] * scale[:, None]
        step = np.outer(offset, fit_line(known)[0].direction if np.ptp(known, axis=0).any() else (1, 0))
        ends = [known - step, known] if absent == ["source_x"] else [known, known + step]
    else:
        if not options.coordinate_scale:
            _refuse_degrees(np.vstack([end * scale[:, None] for end in ends]), columns["code"], duration)
            if offset.any() and np.ptp(np.vstack(ends), axis=0).any():
                scale, warning = _agreeing_scale(columns, scale, offset, duration)
            else:
                warning = _odd_scalars(columns, "scalar", "data.coordinate_scale overrides it")
        ends = [end * scale[:, None] for end in ends]
    geometry = fit_geometry(*ends)
    if by_midpoints or absent:
        geometry.require_line(f"so an offset does not place a source or a receiver; {_ELSEWHERE}")
        geometry = _whole_shots(geometry)
    basis = "midpoint and offset" if by_midpoints else "one station and the offset" if absent else "their coordinates"
    geometry = replace(geometry, warnings=(warning, *geometry.warnings) if warning else geometry.warnings, basis=basis)
    heights = [unit * apply_scalar(columns[name], columns["elevation_scalar"]) for name in HEIGHTS]
    if np.any(heights) and (odd := _odd_scalars(columns, "elevation_scalar", "see data.headers")):
        geometry = replace(geometry, warnings=(*geometry.warnings, odd))
    return _with_elevations(geometry, columns["static"], *heights)


def from_placement(columns: Columns, basis: str) -> Geometry:
    """From columns that hold the positions of a `Placement`."""
    ends = _points(columns, "source"), _points(columns, "receiver")
    _refuse_degrees(np.vstack(ends), np.zeros(1), 1.0)
    geometry = replace(fit_geometry(*ends), basis=basis)
    return _with_elevations(geometry, columns["static"], *(columns[each] for each in HEIGHTS))
