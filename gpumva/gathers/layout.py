"""What a migration does differently for stations along a line, and for stations over an area."""

import math

import numpy as np

from gpumva.core import Acquisition, Grid, ramp, typical_spacing
from gpumva.core.survey import Line


class Layout:
    """That of a line."""

    most_cells = 50_000_000
    most_lags: float = math.inf  # cells of subsurface half-offset
    lanes = 16  # plane waves come in multiples of this, which fill SIMD vectors
    group_span = 0.2  # of the width that one shot needs: how far the shots of a group may lie apart
    worth_splitting = 0.85  # of the cost on the whole grid. Above this, the shots stay together
    window = (0.5, 0.7)  # for picks: its standard deviation in z and laterally, in wavelengths

    def plane_wave_taper(self, survey: Acquisition, wavelength: float) -> np.ndarray | float:
        """The weight of each trace, which softens the ends of a plane wave."""
        inside = np.minimum(survey.source_x - survey.shot_x[0], survey.shot_x[-1] - survey.source_x)
        return ramp(inside, -0.3 * wavelength, 2 * wavelength)

    def offset_edges(self, survey: Acquisition, distance: np.ndarray, width: float, station: float) -> np.ndarray:
        """Those of bins of about this `width`, for receivers that lie a `station` apart."""
        # A bin twice as wide as the shot interval covers the midpoints evenly.
        even = 2 * (typical_spacing(survey.shot_x) or station)
        unit = even if station <= even < 1.5 * width else station
        width = unit * max(1, round(width / unit))
        first = distance.min() - station / 4
        return first + width * np.arange(max(1, round((np.ptp(distance) + station) / width)) + 1)

    def map_line(self, line: Line | None) -> Line | None:
        """The `line` by which a model lies on the map. The model of a line lies wherever its survey does."""
        return None


class AreaLayout(Layout):
    most_cells = 2_000_000_000
    most_lags = 0
    lanes = 1
    group_span = 0.0
    worth_splitting = math.inf
    window = (0.5, 1.0)  # since shots are sparser

    def plane_wave_taper(self, survey: Acquisition, wavelength: float) -> float:
        return 1.0

    def offset_edges(self, survey: Acquisition, distance: np.ndarray, width: float, station: float) -> np.ndarray:
        return np.linspace(distance.min(), distance.max(), round(np.ptp(distance) / width) + 1)

    def map_line(self, line: Line | None) -> Line | None:
        return line


def layout_of(given: Acquisition | Grid) -> Layout:
    return AreaLayout() if given.is_3d else Layout()
