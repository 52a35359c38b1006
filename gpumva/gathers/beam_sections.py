"""PP and PS beam gathers as tomography takes them."""

from dataclasses import replace

import numpy as np

from gpumva import operators as op
from gpumva.core import Array, Grid, ramp
from gpumva.gathers.beam_gathers import BeamGathers
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.sections import MigratedSections
from gpumva.operators.separable import resampling
from gpumva.processing.common.preprocessing import Preprocessed, preprocess

_FEWEST = 3  # offset bins that show moveout


class BeamSections(MigratedSections):
    """The offset bins of PP waves, or of the PS waves whose receivers lie on one `side` of the source.

    Source and receiver of a PS wave cannot change places, so each side has rays, and so moveout, of its own.
    """

    def __init__(self, source: BeamGathers, survey: Preprocessed, grid: Grid, side: int | None) -> None:
        bins = offset_bins(source.plan)
        self._survey, self._converted, self._side = survey, side is not None, side or bins.side
        self._bin = np.where(survey.offset * (side or 0) >= 0, bins.of_trace, -1)
        present, counts = np.unique(self._bin[self._bin >= 0], return_counts=True)
        self._bin = np.where(self._bin >= 0, np.searchsorted(present, self._bin), -1)
        super().__init__(source.backend, source.plan, grid, len(present))
        self._offsets, self._gain = self._by_section(self._side * bins.offsets[present]), self._by_section(1 / counts)
        self._resample = resampling(self.backend, self.plan.grid(), grid)

    def _migration(self, slownesses: Array) -> op.BeamMigration:
        settings = self.plan.settings
        return op.BeamMigration(
            self.backend,
            self._survey,
            self.windows.grid,
            self._resample.forward(slownesses[0]),
            self.plan.preprocessing.band,
            converted=self._resample.forward(slownesses[1]) if self._converted else None,
            panel=self._bin,
            max_dip=settings.max_dip,
            max_angle=settings.max_angle,
            ground=self.plan.ground,
            anisotropy=self.plan.anisotropy(self.windows.grid),
        )

    def migrate(self, slownesses: Array) -> Array:
        return self._migration(slownesses).streamed(self._survey.samples) * self._gain

    def remodelled(self, slownesses: Array, image: Array) -> Array:
        migration = self._migration(slownesses)
        traces = self.backend.to_host(migration.adjoint(image + 0 * self._gain))
        steps = replace(self.plan.preprocessing, balance=False, gain=0.0)
        return migration.streamed(preprocess(replace(self._survey, samples=traces), steps).samples) * self._gain

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.Reflections, Array]:
        rays = op.Reflections.at_offsets(
            media[0], *self._centres, dip, self._offsets, media[1] if self._converted else None
        )
        wavelength = self.plan.sensed_wavelength
        return rays, self.spread.recorded(rays) * ramp(abs(rays.offset - self._offsets), wavelength, wavelength / 2)


def beam_sections(source: BeamGathers, slownesses: Array) -> list[BeamSections]:
    """PP and, with two components, PS to each side that has a spread. All share one grid."""
    backend, grid = source.backend, source.plan.grid()
    tops = (source.plan.at_stations(backend.to_host(each), grid) for each in slownesses)
    surface = [1 / np.interp(source.points.values, grid.x.values, top) for top in tops]
    pp, *ps = source.waves((surface[0], surface[-1]))
    fine = source.grid(np.inf, 1.5 * 2 / float((slownesses[0] + slownesses[-1]).max()))
    bins = offset_bins(source.plan).of_trace
    sides = [side for side in (1, -1) if len(np.unique(bins[(pp.offset * side > 0) & (bins >= 0)])) >= _FEWEST]
    return [
        BeamSections(source, pp, fine, None),
        *(BeamSections(source, each, fine, side) for each in ps for side in sides),
    ]
