"""Where the shots and the receivers stand along the line."""

from typing import NamedTuple

import numpy as np

from family.design import Design
from family.earth import mean_water_depth

HALF_WINDOW = 0.65  # of the line that is scored, over the thickness that is
_SKIPPED = 0.04  # of the shots, where some misfire
_MARGIN = 0.7  # wavelengths from the last station to the edge of the earth


class Spread(NamedTuple):
    """Each array has a value for every trace. With nodes, the sparse stations are the receivers."""

    sparse_x: np.ndarray
    dense_x: np.ndarray
    middle: float  # of the part that is scored, which has the full fold
    length: float  # of the earth, which begins at x = 0


def spread_of(design: Design) -> Spread:
    wavelength, is_split = design.wavelength, design.has("split")
    interval = round(2 * design.uniform("receiver interval", 0.13, 0.2) * wavelength) / 2

    def stations(metres: float) -> int:
        return round(metres / interval)

    far = stations(design.uniform("longest offset", 1.2, 1.7) * design.thickness + mean_water_depth(design))
    near = max(1, stations(design.uniform("shortest offset", *((0, 0.5) if is_split else (0.3, 1.0))) * wavelength))
    half = stations(HALF_WINDOW * design.thickness + 1.5 * wavelength)
    every = stations(design.uniform("shot interval", 0.28, 0.48) * wavelength)
    if is_split:
        end = half + far // 3
        shots, offsets = np.arange(-end, end + 1, max(every, 3)), np.r_[-far : 1 - near, near : far + 1]
    else:
        end = half + far
        shots, offsets = np.arange(-half, half + far // 2 + 1, every), np.arange(-far, 1 - near)

    if design.dealt("obstacle", range(3)) == 0:
        place = stations(design.uniform("obstacle place", -0.5, 0.5) * design.thickness)
        shots = shots[np.abs(shots - place) > stations(design.uniform("obstacle width", 0.4, 0.8) * wavelength)]
    if design.dealt("misfires", range(2)) == 0:
        shots = shots[design.stream("skipped shots").random(len(shots)) > _SKIPPED]

    sparse, dense = np.repeat(shots, len(offsets)), (shots[:, None] + offsets).ravel()
    places = design.sign("heading") * interval * np.array([sparse, dense])[:, np.abs(dense) <= end + far // 6]
    middle = np.ceil(_MARGIN * wavelength - places.min())
    return Spread(*(places + middle), middle, places.max() + middle + _MARGIN * wavelength)
