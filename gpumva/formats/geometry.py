"""From the coordinates in trace headers to positions along a line."""

from dataclasses import dataclass

import numpy as np

from gpumva.errors import InputError
from gpumva.survey import Line

FOOT = 0.3048
_CROOKED, _NOT_A_LINE = 0.01, 0.25  # scatter across the line, as a fraction of that along it


@dataclass(frozen=True, eq=False)
class Geometry:
    source_x: np.ndarray
    receiver_x: np.ndarray
    line: Line
    warnings: tuple[str, ...]


def apply_scalar(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """SEG-Y's rule: a positive scalar multiplies, a negative one divides, and zero is taken as 1."""
    return values.astype(np.float64) * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def _fit_line(points: np.ndarray) -> tuple[Line, float, float]:
    """The line through map `points`, with the RMS scatter along it and across it."""
    stations = np.unique(points, axis=0)
    centre = stations.mean(axis=0)
    _, sizes, (direction, _) = np.linalg.svd(stations - centre, full_matrices=False)
    along, across = sizes / np.sqrt(len(stations))
    if abs(direction[1]) < 1e-3:  # along the x axis: keep the headers' coordinate
        return Line((0.0, float(centre[1]))), along, across
    direction = direction * np.sign(direction[0] if abs(direction[0]) > 1e-9 else direction[1])
    east, north = centre + ((stations - centre) @ direction).min() * direction
    return Line((float(east), float(north)), (float(direction[0]), float(direction[1]))), along, across


def line_geometry(sources: np.ndarray, receivers: np.ndarray, header_offset: np.ndarray) -> Geometry:
    """Project (trace, 2) map coordinates in metres onto their line, and check them against the offset field."""
    if not sources.any() and not receivers.any():
        raise InputError(
            "no geometry: source and receiver coordinates (trace header bytes 73 to 88) are all zero; "
            "write them into the headers"
        )
    points = np.vstack([sources, receivers])
    if not np.ptp(points, axis=0).any():
        raise InputError("no geometry: every source and receiver has the same coordinates; correct bytes 73 to 88")
    line, along, across = _fit_line(points)
    if across > _NOT_A_LINE * along:
        raise InputError(f"this is not a 2D line: stations lie {across:.0f} m (RMS) off it; extract one line")
    warnings = []
    if across > _CROOKED * along:
        warnings.append(f"the line is crooked: stations lie {across:.0f} m (RMS) off it, and are projected onto it")
    distance = np.hypot(*(receivers - sources).T)
    stated = np.abs(header_offset)
    if stated.any():
        ratio = np.median(distance[stated > 0] / stated[stated > 0])
        if not 0.8 < ratio < 1.25:
            raise InputError(
                f"the coordinates give offsets {ratio:.3g} times those of the offset field (bytes 37 to 40); "
                "correct that field, the coordinates or their scalar (bytes 71 and 72)"
            )
    source_x, receiver_x = ((xy - line.origin) @ line.direction for xy in (sources, receivers))
    return Geometry(source_x, receiver_x, line, tuple(warnings))
