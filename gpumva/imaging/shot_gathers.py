"""Shot-profile migration of a 3D survey to gathers by offset and azimuth, at the cost of a plain image."""

from functools import partial

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Dataset, Grid
from gpumva.imaging.angle_gathers import SubsurfaceMigration
from gpumva.imaging.apertures import Part, migrated_together
from gpumva.imaging.plan import MigrationPlan
from gpumva.imaging.source_bins import source_bins
from gpumva.imaging.wavefields import Migrated
from gpumva.operators.base import Pair, sparse
from gpumva.processing.matching import matched
from gpumva.processing.preprocessing import Preprocessed


def _binning(backend: Backend, shares: Array, grid: Grid) -> op.Operator:
    """From the images of some shots to the gathers. `shares` is the matrix of `SourceBins`."""
    (sections, shots), nz = (size // grid.columns for size in shares.shape), grid.z.count
    product = sparse(backend, backend.csr(shares), (shots, grid.columns, nz), (sections, grid.columns, nz), nz)

    def by_columns(apply: op.Operator, images: Array) -> Array:
        columns = apply.forward(images.reshape(len(images), nz, -1).transpose(0, 2, 1))
        return backend.asarray(columns.transpose(0, 2, 1)).reshape(-1, *grid.shape)

    spaces = op.Space((shots, *grid.shape)), op.Space((sections, *grid.shape))
    return Pair(backend, spaces, partial(by_columns, product), partial(by_columns, product.H), "binning")


class ShotGathers(SubsurfaceMigration):
    """Its gathers are (section, z, y, x), in the sections of `SourceBins`.

    `fold` (section, y, x) counts the shots in each, and `away` is the sum of their steps x + iy to the column.
    With `keep`, it holds the encoded wavefields for the next migration.
    """

    # The rim of a patch diffracts from all sides at once. A short taper leaves rings of false moveout round each shot.
    untapered = 0.3

    def __init__(
        self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, keep: bool = True
    ) -> None:
        super().__init__(backend, plan, survey, grid)
        self.bins, self._binnings = source_bins(plan), []
        shape = self.bins.count, *grid.shape[1:]
        self.fold, self.away = np.zeros(shape), np.zeros(shape, complex)
        for band, aperture in zip(self._bands, self._apertures, strict=True):
            shares, away = self.bins.shares(band.grid, survey.shot_positions[aperture.shots])
            for total, values in ((self.fold, np.ones(len(away))), (self.away, away)):
                total[:, *aperture.columns] += (shares @ values).reshape(-1, *band.grid.shape[1:])
            self._binnings.append(_binning(backend, shares, band.grid) if band.own.size else None)
        self._binned = self._binned_parts(keep)

    def _binned_parts(self, keep: bool = False) -> list[Part]:
        pairs = zip(self._parts(op.ImagingCondition(), keep), self._binnings, strict=True)
        return [part._replace(binning=binning) for part, binning in pairs]

    def migrate(self, slowness: Array) -> Migrated:
        return migrated_together(self._binned, partial(self._surface, self.survey.samples), slowness, self.bins.count)

    def migrate_survey(self, slowness: Array, survey: Preprocessed) -> Migrated:
        """The gathers of other samples at the same stations."""
        encode = partial(self._surface, survey.samples)
        return migrated_together(self._binned_parts(), encode, slowness, self.bins.count)

    def remodel(self, slowness: Array, image: Array) -> Preprocessed:
        """The moveout that a shot's rim and mute cause depends on the wavelength and the amplitude there."""
        return matched(super().remodel(slowness, image), self.survey, self.plan.preprocessing)

    def migrate_remodelled(self, slowness: Array, gathers: Array) -> Migrated:
        return self.migrate_survey(slowness, self.remodel(slowness, gathers.sum(axis=0)))

    def angle_gathers(self, gathers: Array) -> np.ndarray:
        """Each section has one angle and azimuth at a point already."""
        return self.backend.to_host(gathers)

    def datasets(self, gathers: Array, suffix: str) -> dict[str, Dataset]:
        """By their paths in result.h5."""
        bins, axes = self.bins, ("offset", "azimuth")
        shape, values = (len(bins.offsets), len(bins.azimuths)), self.backend.to_host(gathers)
        return {
            "gathers/offset": Dataset(bins.offsets, units="m"),
            "gathers/azimuth": Dataset(np.degrees(bins.azimuths), units="degree"),
            "gathers/fold": Dataset(self.fold.reshape(*shape, *values.shape[2:]).astype(np.float32), (*axes, "y", "x")),
            f"gathers/by_offset{suffix}": Dataset(values.reshape(*shape, *self.grid.shape), (*axes, *self.grid.names)),
        }


def gather_migration(
    backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, graded: bool = False
) -> SubsurfaceMigration:
    """That by whose gathers a model is judged. Only those of a line can be `graded`."""
    if grid.is_3d:  # their bend at the rim of a shot is measured with steps that are not
        return ShotGathers(backend, plan, survey, grid)
    return SubsurfaceMigration(backend, plan, survey, grid, graded)
