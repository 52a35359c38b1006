"""The gathers of a 3D survey as tomography takes them, and which of their reflections were recorded."""

from functools import cached_property, reduce
from types import ModuleType

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid, ramp
from gpumva.gathers.illumination import Spread, smooth_medium
from gpumva.gathers.low_band import low_band
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.sections import WaveSections, coarsening
from gpumva.gathers.shot_gathers import ShotGathers, Stacks
from gpumva.gathers.source_bins import SourceBins
from gpumva.gathers.wavefields import Migrated
from gpumva.operators.moveout import StripWindows
from gpumva.operators.separable import gaussian_smoothing, resampling
from gpumva.processing.common.preprocessing import Preprocessed

_SIDES = 12  # of the polygons round the stations and the offsets
_EDGE_TAPER = (0, 2)  # Fresnel zones from the edge of the stations
_SPARSE = 0.1  # shots in a section, on average over a window. With fewer, it fades out
_AIMS = 3  # at the shot whose narrow spread catches a reflection


class _Outline:
    """The convex polygon round the `points` x + iy, whose sides face in these `directions`."""

    def __init__(self, points: np.ndarray, directions: np.ndarray) -> None:
        self._sides = [(each, float((points * each.conjugate()).real.max())) for each in directions.tolist()]

    def inside(self, xp: ModuleType, place: Array) -> Array:
        """How far each lies within it, in metres. `place` has rows of y and x."""
        return reduce(xp.minimum, (end - way.imag * place[0] - way.real * place[1] for way, end in self._sides))


class ShotCoverage:
    """The rays of the sections of a `migration`, from the points of a grid."""

    def __init__(self, migration: ShotGathers, spread: Spread) -> None:
        self._migration, self._spread, survey = migration, spread, migration.plan.acquisition
        bins = migration.bins
        directions = np.exp(1j * (bins.azimuths[0] + 2 * np.pi * np.arange(_SIDES) / _SIDES))
        self._sources, self._receivers = (_Outline(x + 1j * y, directions) for y, x in survey.stations)
        self._offsets = _Outline(survey.offset_vectors, directions[:: _SIDES // 2 if bins.narrow else 1])
        self._longest = float(survey.offset.max())

    def _mean_shots(self, grid: Grid, width: float) -> tuple[Array, Array]:
        """Within a Gaussian of that `width` round each column: the fold, and rows of y and x from the shot."""
        migration, bins, backend = self._migration, self._migration.bins, self._migration.backend
        columns = migration.positions.lateral
        sums = np.stack([migration.fold, migration.away.imag, migration.away.real, np.abs(migration.away)])
        sums = gaussian_smoothing(backend, columns, (width, width)).of_each(backend.asarray(sums))
        flat = (Grid(*each.lateral) for each in (migration.positions, grid))
        fold, y, x, distance = resampling(backend, *flat).of_each(sums)[:, :, None]
        nominal = np.outer(bins.offsets / 2, np.exp(1j * bins.azimuths)).reshape(-1, 1, 1, 1)
        y, x, distance = (
            own + 1e-3 * backend.asarray(each)  # for a section that has no shot
            for own, each in zip((y, x, distance), (nominal.imag, nominal.real, abs(nominal)), strict=True)
        )
        return fold, backend.xp.stack([y, x]) * (distance / (fold + 1e-3) / (backend.xp.hypot(y, x) + 1e-9))

    def rays(self, medium: op.RayMedium, grid: Grid, dip: Array, width: float) -> tuple[op.ShotReflections, Array]:
        """One for each section and point, from the mean of the shots within about `width` metres.

        With them comes whether each was recorded, between 0 and 1.
        """
        backend, plan, bins = medium.backend, self._migration.plan, self._migration.bins
        xp, (fold, away) = backend.xp, self._mean_shots(grid, width)
        z, y, x = (backend.asarray(each) for each in np.ix_(*(axis.values for axis in grid.axes)))
        source = xp.stack([y - away[0], x - away[1]])
        rays = op.ShotReflections(medium, z, (y, x), dip, source)
        for _ in range(_AIMS * bins.narrow):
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


def _sideways(xp: ModuleType, bins: SourceBins, vector: Array) -> Array:
    """The part of it that lies across a narrow spread."""
    y, x = float(np.cos(bins.azimuths[0])), -float(np.sin(bins.azimuths[0]))
    across = y * vector[0] + x * vector[1]
    return xp.stack([y * across, x * across])


def level_reflections(migration: ShotGathers, grid: Grid, medium: np.ndarray) -> tuple[op.ShotReflections, Array]:
    """`ShotCoverage.rays` of level reflectors on `grid`, in a smooth form of a `medium` on the migration's grid."""
    backend, plan = migration.backend, migration.plan
    smoothing = 0.5 * plan.wavelength, 0.25 * float(plan.acquisition.offset.max())
    smooth = smooth_medium(backend, plan, migration.grid, medium, smoothing, plan.ground)
    level = backend.xp.zeros(2, backend.real)
    return ShotCoverage(migration, Spread(backend, plan)).rays(smooth, grid, level, grid.x.step)


class ShotSections(WaveSections):
    """Those of a `migration`, in windows of `scale` times the usual size. Its models lie on the grid `whole`."""

    def __init__(self, migration: ShotGathers, whole: Grid, scale: float = 1.0) -> None:
        self._migration, self.whole, self.azimuths = migration, whole, len(migration.bins.azimuths)
        super().__init__(migration.backend, migration.plan, migration.positions, migration.bins.count, scale)
        fold = migration.strip.part(migration.fold)
        self.fold = self.backend.asarray(fold.reshape(-1, self.azimuths, *fold.shape[1:]))
        self._coverage = ShotCoverage(migration, self.spread)

    def _windows(self, grid: Grid, count: int, sigma: tuple[float, float]) -> op.Windows:
        return StripWindows(self.backend, self._migration.strip, count, sigma)

    @cached_property
    def image_windows(self) -> op.Windows:
        return op.Windows(self.backend, self._migration.grid, 1, self.windows.sigma)

    @classmethod
    def in_band(
        cls, backend: Backend, plan: MigrationPlan, survey: Preprocessed, share: float, slowness: Array
    ) -> "ShotSections":
        """Up to a `share` of the top of the band, in models near `slowness`."""
        migration = ShotGathers(backend, *low_band(plan, survey, share))
        near = coarsening(backend, slowness, plan.grid(), migration.grid).forward(slowness)
        return cls(migration.step_for(near), plan.grid())

    def _migrated(self, slowness: Array, image: Array | None) -> Migrated:
        return self._migration.migrate(slowness) if image is None else self._migration.remodelled(slowness, image)

    def with_stacks(self, slownesses: Array) -> tuple[Array, Stacks]:
        coarsen = coarsening(self.backend, slownesses, self.whole, self._migration.grid)
        migrated, stacks = self._migration.with_stacks(coarsen.forward(slownesses))
        return migrated.gathers, stacks

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.ShotReflections, Array]:
        return self._coverage.rays(media[0], self.windows.centres, dip, self.windows.sigma[1])
