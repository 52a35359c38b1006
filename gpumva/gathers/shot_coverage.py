"""Which reflections the panels of a 3D survey's gathers hold."""

from functools import reduce
from types import ModuleType

import numpy as np

from gpumva import operators as op
from gpumva.core import Array, Grid, ramp
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import Spread, level_medium
from gpumva.gathers.source_bins import SourceBins
from gpumva.operators.separable import gaussian_smoothing, resampling

_SIDES = 12  # of the polygons round the stations and the offsets
_EDGE_TAPER = (0, 2)  # Fresnel zones from the edge of the stations
_SPARSE = 0.1  # shots in a panel, on average over a window. With fewer, it fades out
_AIMS = 3  # at the shot whose narrow spread catches a reflection


class _Outline:
    """The convex polygon round the `points` x + iy, whose sides face in these `directions`."""

    def __init__(self, points: np.ndarray, directions: np.ndarray) -> None:
        self._sides = [(each, float((points * each.conjugate()).real.max())) for each in directions.tolist()]

    def inside(self, xp: ModuleType, place: Array) -> Array:
        """How far each lies within it, in metres. `place` has rows of y and x."""
        return reduce(xp.minimum, (end - way.imag * place[0] - way.real * place[1] for way, end in self._sides))


class ShotCoverage:
    """The rays of the panels of some `bins`, from the points of a grid.

    At the gathers' `positions`, `fold` (panel, y, x) counts the shots in each panel, and `away` is the sum of their
    steps x + iy to the column.
    """

    def __init__(self, spread: Spread, bins: SourceBins, positions: Grid, fold: np.ndarray, away: np.ndarray) -> None:
        self.backend, self.plan, self._spread, survey = spread.backend, spread.plan, spread, spread.plan.acquisition
        self.bins, self._positions, self.fold, self.away = bins, positions, fold, away
        directions = np.exp(1j * (bins.azimuths[0] + 2 * np.pi * np.arange(_SIDES) / _SIDES))
        self._sources, self._receivers = (_Outline(x + 1j * y, directions) for y, x in survey.stations)
        self._offsets = _Outline(survey.offset_vectors, directions[:: _SIDES // 2 if bins.narrow else 1])
        self._longest = float(survey.offset.max())

    def _mean_shots(self, grid: Grid, width: float) -> tuple[Array, Array]:
        """Within a Gaussian of that `width` round each column: the fold, and rows of y and x from the shot."""
        bins, backend, columns = self.bins, self.backend, self._positions.lateral
        sums = np.stack([self.fold, self.away.imag, self.away.real, np.abs(self.away)])
        sums = gaussian_smoothing(backend, columns, (width, width)).of_each(backend.asarray(sums))
        flat = (Grid(*each.lateral) for each in (self._positions, grid))
        fold, y, x, distance = resampling(backend, *flat).of_each(sums)[:, :, None]
        nominal = np.outer(bins.offsets / 2, np.exp(1j * bins.azimuths)).reshape(-1, 1, 1, 1)
        y, x, distance = (
            own + 1e-3 * backend.asarray(each)  # for a panel that has no shot
            for own, each in zip((y, x, distance), (nominal.imag, nominal.real, abs(nominal)), strict=True)
        )
        return fold, backend.xp.stack([y, x]) * (distance / (fold + 1e-3) / (backend.xp.hypot(y, x) + 1e-9))

    def rays(self, medium: op.RayMedium, grid: Grid, dip: Array, width: float) -> tuple[op.ShotReflections, Array]:
        """One for each panel and point, from the mean of the shots within about `width` metres.

        With them comes whether each was recorded, between 0 and 1.
        """
        backend, plan, bins = medium.backend, self.plan, self.bins
        xp, (fold, away) = backend.xp, self._mean_shots(grid, width)
        z, y, x = (backend.asarray(each) for each in np.ix_(*(axis.values for axis in grid.axes)))
        source = xp.stack([y - away[0], x - away[1]])
        rays = op.ShotReflections(medium, z, (y, x), dip, source)
        for _ in range(_AIMS if bins.narrow else 0):
            source = source + _sideways(xp, bins, rays.receiver - rays.source) / 2
            rays = op.ShotReflections(medium, z, (y, x), dip, source)
        wavelength, vector = plan.sensed_wavelength, rays.receiver - rays.source
        missed = xp.hypot(*(rays.source - source))
        inside = self._receivers.inside(xp, rays.receiver)
        in_spread = ramp(self._offsets.inside(xp, vector), -0.05 * self._longest, 0.25 * self._longest)
        if bins.narrow:
            missed += xp.hypot(*_sideways(xp, bins, vector))
            inside = xp.minimum(inside, self._sources.inside(xp, rays.source))
            in_spread = self._spread.within(rays.offset) * ramp(self._offsets.inside(xp, vector), -wavelength, 0)
        weights = self._spread.usable(rays.offset, rays.time, rays.angle, rays.cosine) * in_spread
        weights *= ramp(inside / self._spread.fresnel_zone(z), *_EDGE_TAPER) * ramp(missed, wavelength, wavelength / 2)
        return rays, weights * (fold / _SPARSE).clip(0, 1)

    def illumination(self, medium: Medium, grid: Grid) -> Array:
        """Whether level reflectors on `grid` were recorded, in a `medium` on the host."""
        level = self.backend.xp.zeros(2, self.backend.real)
        return self.rays(level_medium(self.backend, self.plan, medium), grid, level, grid.x.step)[1]


def _sideways(xp: ModuleType, bins: SourceBins, vector: Array) -> Array:
    """The part of it that lies across a narrow spread."""
    y, x = float(np.cos(bins.azimuths[0])), -float(np.sin(bins.azimuths[0]))
    across = y * vector[0] + x * vector[1]
    return xp.stack([y * across, x * across])
