"""Gathers as tomography takes them: sections from near to far, each with the rays that made it."""

import math
from abc import ABC, abstractmethod

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Grid, ramp
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.gathers.illumination import Spread
from gpumva.gathers.low_band import low_band
from gpumva.gathers.offset_bins import OffsetBins
from gpumva.gathers.offset_gathers import SurfaceDriver
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.plane_waves import plane_waves
from gpumva.gathers.shot_gathers import Stacks
from gpumva.gathers.wavefields import Band, Migrated
from gpumva.operators.rays.reflections import TracedReflections
from gpumva.operators.separable import resampling
from gpumva.processing.common.preprocessing import Preprocessed

_WINDOW = (0.5, 0.7), (0.5, 1.0)  # z and lateral, in wavelengths: on a line, and in 3D, where shots are sparser


def window_count(plan: MigrationPlan, grid: Grid) -> int:
    """In each section, if they have their usual size."""
    return math.prod(grid.covering(*(size * plan.sensed_wavelength for size in _WINDOW[grid.is_3d])).shape)


class Sections(ABC):
    """`count` images on `grid`, which are picked in windows of `scale` times the usual size."""

    azimuths = 1  # the sections at each offset
    fold: Array = None  # in 3D, as `RmoPicker` takes it

    def __init__(self, backend: Backend, plan: MigrationPlan, grid: Grid, count: int, scale: float = 1.0) -> None:
        self.backend, self.plan, self.spread = backend, plan, Spread(backend, plan)
        down, along = (scale * size * plan.sensed_wavelength for size in _WINDOW[grid.is_3d])
        self.windows = self._windows(grid, count, (down, along))
        centres = self.windows.centres
        self._centres = backend.asarray(centres.z.values[:, None]), backend.asarray(centres.x.values)

    def _windows(self, grid: Grid, count: int, sigma: tuple[float, float]) -> op.Windows:
        return op.Windows(self.backend, grid, count, sigma)

    @property
    def image_windows(self) -> op.Windows:
        """Of the same size, on the grid of the migration, where that has more columns than the gathers."""
        return self.windows

    def _by_section(self, values: np.ndarray) -> Array:
        return self.backend.asarray(values[:, None, None].astype(float))

    @abstractmethod
    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[TracedReflections, Array]:
        """One reflection for each section in each window, and between 0 and 1 whether it was recorded.

        The `media` are those of P and of any S waves.
        """


class AngleSections(Sections):
    def __init__(self, backend: Backend, plan: MigrationPlan, grid: Grid, angles: np.ndarray, scale: float) -> None:
        super().__init__(backend, plan, grid, len(angles), scale)
        self._angles = self._by_section(angles)

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        rays = op.Reflections(media[0], *self._centres, dip, self._angles)
        return rays, self.spread.recorded(rays) * self.spread.within(abs(rays.offset))


class MigratedSections(Sections):
    """Those that can be made again in another model. Its slownesses are (row, z, x) on the plan's own grid.

    The rows after that of P are of S waves, or of the Thomsen fields that differ from the plan's.
    """

    @abstractmethod
    def migrate(self, slownesses: Array) -> Array:
        """The gathers (section, z, x)."""

    def with_stacks(self, slownesses: Array) -> tuple[Array, Stacks | None]:
        """With the stacks of gathers that are too sparse to give them."""
        return self.migrate(slownesses), None

    @abstractmethod
    def remodelled(self, slownesses: Array, image: Array) -> Array:
        """The gathers that this survey would give if the model were true and `image` the earth."""


def coarsening(backend: Backend, medium: Array, whole: Grid, grid: Grid) -> op.Operator:
    """Of media with as many rows as this one."""
    return resampling(backend, whole, grid, *medium.shape[: -len(grid.axes)])


class WaveSections(MigratedSections):
    """Those of a wave-equation migration, which come with their derivative by the model."""

    whole: Grid  # that of the models

    @abstractmethod
    def _migrated(self, slowness: Array, image: Array | None) -> Migrated:
        """In a `slowness` on their own grid: of the traces, or of those that are remodelled from an `image`."""

    def linearised(self, slowness: Array, image: Array | None = None) -> Migrated:
        """With an `image`, the gathers are the `remodelled` ones."""
        coarsen = coarsening(self.backend, slowness, self.whole, self.image_windows.grid)
        gathers, tomography = self._migrated(coarsen.forward(slowness), image)
        return Migrated(gathers, tomography @ coarsen)

    def migrate(self, slownesses: Array) -> Array:
        return self.linearised(slownesses).gathers

    def remodelled(self, slownesses: Array, image: Array) -> Array:
        return self.linearised(slownesses, image).gathers


class OffsetSections(WaveSections):
    """By surface offset or plane wave, up to a `share` of the top of the band, in models near `slowness`."""

    def __init__(
        self,
        backend: Backend,
        plan: MigrationPlan,
        survey: Preprocessed,
        encoding: tuple[SurfaceDriver, OffsetBins, np.ndarray],
        share: float,
        slowness: Array,
    ) -> None:
        self._driver, self._bins, slopes = encoding
        low_plan, self._survey, grid = low_band(plan, survey, share)
        self.whole = plan.grid()
        self._near = slowness = backend.to_host(coarsening(backend, slowness, self.whole, grid).forward(slowness))
        self._band = Band(backend, low_plan, grid).step_for(self._near)
        self._waves = plane_waves(backend, low_plan, self._bins, slopes, grid, slowness)
        self._migration = self._driver(self._band, self._survey, self._bins, self._waves)
        super().__init__(backend, low_plan, grid, len(self._migration.sections))

    def _migrated(self, slowness: Array, image: Array | None) -> Migrated:
        if image is None:
            return self._migration.migrate(slowness)
        modelling = SubsurfaceMigration(self.backend, self.plan, self._survey, self._band.grid).step_for(self._near)
        return self._driver(self._band, modelling.remodel(slowness, image), self._bins, self._waves).migrate(slowness)

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        side, wavelength = self._bins.side, self.plan.sensed_wavelength
        wanted = self._by_section(side * self._migration.sections)
        if self._migration.by_plane_wave:
            rays = op.Reflections.of_plane_waves(media[0], *self._centres, dip, wanted)
            return rays, self.spread.recorded(rays) * self.spread.within(side * rays.offset)
        rays = op.Reflections.at_offsets(media[0], *self._centres, dip, wanted)
        return rays, self.spread.recorded(rays) * ramp(abs(rays.offset - wanted), wavelength, wavelength / 2)
