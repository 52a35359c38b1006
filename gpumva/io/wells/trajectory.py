"""The course of a hole: its vertical depth and its place, against the depth along it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Stations in metres, in rising order of measured depth."""

    measured: np.ndarray
    vertical: np.ndarray
    offsets: np.ndarray | None = None  # from the first station, as east + i north

    def vertical_at(self, measured: np.ndarray) -> np.ndarray:
        """The hole is vertical above the first station, and straight below the last."""
        along, down = self.measured, self.vertical
        slope = (down[-1] - down[-2]) / (along[-1] - along[-2]) if len(along) > 1 else 1.0
        above, below = (measured - along[0]).clip(max=0), (measured - along[-1]).clip(min=0)
        return np.interp(measured, along, down) + above + slope * below


def minimum_curvature(measured: np.ndarray, inclination: np.ndarray, azimuth: np.ndarray) -> Trajectory:
    """With an arc from each station to the next. Angles are in radians, and the azimuth is clockwise from north."""
    across = np.sin(inclination)
    tangents = np.c_[across * np.sin(azimuth), across * np.cos(azimuth), np.cos(inclination)]
    dogleg = np.arccos((tangents[:-1] * tangents[1:]).sum(axis=1).clip(-0.99, 1))
    ratio = np.sinc(dogleg / (2 * np.pi)) / np.cos(dogleg / 2)  # tan(half the dogleg) over half the dogleg
    steps = (np.diff(measured) * ratio / 2)[:, None] * (tangents[:-1] + tangents[1:])
    east, north, down = np.r_[np.zeros((1, 3)), steps.cumsum(axis=0)].T
    return Trajectory(measured, measured[0] + down, east + 1j * north)


def through_places(measured: np.ndarray, vertical: np.ndarray, places: np.ndarray) -> Trajectory:
    """The `places`, as east + i north, give only the direction of each step, so that their unit does not matter."""
    lengths = np.sqrt((np.diff(measured) ** 2 - np.diff(vertical) ** 2).clip(0))
    return Trajectory(measured, vertical, np.r_[0, (lengths * np.sign(np.diff(places))).cumsum()])
