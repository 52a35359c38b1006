"""From map coordinates to positions along a line, or on the rectangle of a 3D survey."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.core import Axis, Survey
from gpumva.core.survey import Line, station_fields
from gpumva.errors import InputError

_CROOKED, _NOT_A_LINE = 0.01, 0.25  # scatter across the line, as a fraction of that along it
_NARROWEST_SWATH = 50.0  # metres


@dataclass(frozen=True, eq=False)
class Geometry:
    sources: np.ndarray  # (trace, ndim): x along the `line`, and any y to its left
    receivers: np.ndarray
    distance: np.ndarray  # from source to receiver, on the map
    line: Line
    warnings: tuple[str, ...] = ()
    source_elevation: np.ndarray | None = None
    receiver_elevation: np.ndarray | None = None
    basis: str = ""  # what placed the traces, in words

    def require_line(self, fault: str) -> None:
        """Raises if the stations cover an area. The `fault` continues the sentence that says so."""
        if self.sources.shape[1] > 1:
            raise InputError(f"this is a 3D survey and not a 2D line, {fault}")

    def survey(self, samples: np.ndarray, time: Axis, **more: Any) -> Survey:
        """With these stations. `more` are other arguments of `Survey`."""
        more |= {"source_elevation": self.source_elevation, "receiver_elevation": self.receiver_elevation}
        return Survey(samples, time, line=self.line, **station_fields(self.sources, self.receivers), **more)


def apply_scalar(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """SEG-Y's rule: a positive scalar multiplies, a negative one divides, and zero is taken as 1."""
    return values.astype(np.float64) * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def is_scalar(scalar: np.ndarray) -> np.ndarray:
    """Whether the standard allows each: a power of ten up to 10,000, of either sign; or unset."""
    return np.isin(np.abs(scalar), (0, 1, 10, 100, 1000, 10_000))


def distinct(points: np.ndarray) -> np.ndarray:
    found = np.unique(points[:, 0] + 1j * points[:, 1])
    return np.stack([found.real, found.imag], axis=1)


def fit_line(points: np.ndarray) -> tuple[Line, float, float]:
    """The line through map `points`, with the RMS scatter along it and across it."""
    stations = distinct(points)
    centre = stations.mean(axis=0)
    _, sizes, (direction, _) = np.linalg.svd(stations - centre, full_matrices=False)
    along, across = sizes / np.sqrt(len(stations))
    if abs(direction[1]) < 1e-3:  # along the x axis: keep the headers' coordinate
        return Line((0.0, float(centre[1]))), along, across
    direction = direction * np.sign(direction[0] if abs(direction[0]) > 1e-9 else direction[1])
    east, north = centre + ((stations - centre) @ direction).min() * direction
    return Line((float(east), float(north)), (float(direction[0]), float(direction[1]))), along, across


def _is_swath(points: np.ndarray, line: Line) -> bool:
    """Taken in order along the line, stations on parallel lines zigzag, and those of a crooked one do not."""
    along, across = line.from_map(*distinct(points).T)
    zigzag = np.abs(np.diff(across[np.argsort(along, kind="stable")])).sum()
    return len(along) >= 8 and np.ptp(across) > _NARROWEST_SWATH and zigzag > 1.5 * np.ptp(along) + np.ptp(across)


def fit_rectangle(points: np.ndarray) -> Line:
    """The x axis of the smallest one round map `points`. It starts at a corner, and lies within 45° of map x."""
    stations = distinct(points)
    hull = stations[scipy.spatial.ConvexHull(stations - stations.mean(axis=0)).vertices] @ (1, 1j)
    angles = (np.angle(hull - np.roll(hull, 1), deg=True) + 45) % 90 - 45
    turned = (hull - hull[0]) * np.exp(-1j * np.radians(angles))[:, None]
    best = int((np.ptp(turned.real, axis=1) * np.ptp(turned.imag, axis=1)).argmin())
    axis = Line.at_angle((hull[0].real, hull[0].imag), angles[best])
    east, north = axis.to_map(turned[best].real.min(), turned[best].imag.min())
    return Line((float(east), float(north)), axis.direction)


def fit_geometry(sources: np.ndarray, receivers: np.ndarray) -> Geometry:
    """Project (trace, 2) map coordinates in metres onto their line, or place them on their rectangle."""
    points = np.vstack([sources, receivers])
    if not np.ptp(points, axis=0).any():
        raise InputError(
            "no geometry: every source and receiver has the same coordinates; name the right bytes in data.headers, "
            "or give SPS files or a table in data.geometry"
        )
    line, along, across = fit_line(points)
    one_shot = receivers[(sources == sources[len(sources) // 2]).all(axis=1)]
    distance, is_wide = np.hypot(*(receivers - sources).T), across > _NOT_A_LINE * along
    if _is_swath(sources, line) or _is_swath(one_shot, line) or (is_wide and _is_swath(points, line)):
        line = fit_rectangle(points)
        sources, receivers = (np.transpose(line.from_map(*end.T)) for end in (sources, receivers))
        return Geometry(sources, receivers, distance, line)
    if is_wide:
        raise InputError(
            f"this is too crooked for a 2D line, and covers no area as a 3D survey does: stations lie {across:.0f} m "
            "(RMS) off a straight line; extract a straighter part, or name the right bytes in data.headers"
        )
    source_x, receiver_x = ((xy - line.origin) @ line.direction for xy in (sources, receivers))
    warnings = []
    if across > _CROOKED * along:
        lost = 1 - np.abs(receiver_x - source_x).sum() / (distance.sum() + 1e-30)
        warnings.append(
            f"the line is crooked: stations lie {across:.0f} m (RMS) off it, and are projected onto it, which "
            f"shortens the offsets by {100 * lost:.1f} % on average"
        )
    return Geometry(source_x[:, None], receiver_x[:, None], distance, line, tuple(warnings))
