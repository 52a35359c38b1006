"""Shot-profile migration of a 3D survey to gathers by offset and azimuth, at the cost of a plain image."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Dataset, Grid
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.gathers.apertures import Part, added_up, each_migrated
from gpumva.gathers.gather_positions import (
    Box,
    Handover,
    assembled,
    bounding_box,
    delivered_columns,
    gather_columns,
    strip_of,
)
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.source_bins import source_bins
from gpumva.gathers.wavefields import Migrated
from gpumva.operators.base import Pair, over_ranks, sparse
from gpumva.processing.common.matching import matched
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.runtime.ranks import overlap


class Stacks(NamedTuple):
    """Of the gathers, at every column of the migration's grid. Their own positions would alias a dip."""

    near: Array  # of the nearest third of the offsets
    whole: Array


class _Binning(NamedTuple):
    """Of the images of one group of shots."""

    operator: op.Operator  # to the gathers
    box: Box  # of those
    weights: Array  # (stack, shot, y, x)


def _binning(backend: Backend, shares: Array, grid: Grid, columns: tuple[slice, ...]) -> op.Operator:
    """From the images of some shots on `grid` to the gathers at its `columns`. `shares` is that of `SourceBins`."""
    positions = grid.window(*columns)
    (sections, shots), nz = (size // positions.columns for size in shares.shape), grid.z.count
    product = sparse(
        backend, backend.csr(shares), (shots, positions.columns, nz), (sections, positions.columns, nz), nz
    )

    def by_columns(apply: op.Operator, images: Array) -> Array:
        found = apply.forward(images.reshape(len(images), nz, -1).transpose(0, 2, 1))
        return backend.asarray(found.transpose(0, 2, 1)).reshape(-1, *positions.shape)

    def adjoint(gathers: Array) -> Array:
        images = backend.xp.zeros((shots, *grid.shape), backend.real)
        images[..., *columns] = by_columns(product.H, gathers)
        return images

    spaces = op.Space((shots, *grid.shape)), op.Space((sections, *positions.shape))
    return Pair(backend, spaces, lambda images: by_columns(product, images[..., *columns]), adjoint, "binning")


class ShotGathers(SubsurfaceMigration):
    """Its gathers are (section, z, y, x), in the sections of `SourceBins`, on this rank's `strip` of the `positions`.

    At all of those, `fold` (section, y, x) counts the shots in each section, and `away` is the sum of their steps
    x + iy to the column. With `keep`, it holds the encoded wavefields for the next migration.
    """

    # The rim of a patch diffracts from all sides at once. A short taper leaves rings of false moveout round each shot.
    untapered = 0.3

    def __init__(
        self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, keep: bool = True
    ) -> None:
        self.bins, self._columns = source_bins(plan), gather_columns(plan, grid)
        self.reach = self.bins.reach
        super().__init__(backend, plan, survey, grid)
        self.positions = grid.window(*self._columns)
        self.strip, shape = strip_of(backend, self.positions), (self.bins.count, *self.positions.shape[1:])
        self.fold, self.away = np.zeros(shape), np.zeros(shape, complex)
        self._binnings = {index: self._binned(index) for index, band in enumerate(self._bands) if band.own.size}
        self.fold, self.away = map(backend.communicator.total, (self.fold, self.away))
        self._box = tuple(slice(0, count) for count in shape[1:])
        if backend.communicator.size > 1:
            self._box = bounding_box([each.box for each in self._binnings.values()])
        self._handover = Handover(backend, self.strip, self.bins.count, self._box)
        self._by_shot = self._parts(op.ImagingCondition(), keep)

    def _binned(self, index: int) -> _Binning:
        """That of one aperture. The rank that has its first frequency adds it to the fold."""
        band, shots = self._bands[index], self.survey.shot_positions[self._apertures[index].shots]
        box, columns = self.bins.box(self.positions, band.grid, shots), []
        for run, every, aperture in zip(box, self._columns, self._apertures[index].columns, strict=True):
            cells = np.arange(every.start, every.stop, every.step)[run] - aperture.start
            columns.append(slice(cells[0], cells[-1] + 1, every.step))
        shares, away = self.bins.shares(covered := self.positions.window(*box), shots)
        if band.own[0] == band.frequencies[0]:
            for total, values in ((self.fold, np.ones(len(away))), (self.away, away)):
                total[:, *box] += (shares @ values).reshape(-1, *covered.shape[1:])
        weights = self.bins.stacking(band.grid, shots, (self.bins.near, len(self.bins.offsets)))
        return _Binning(_binning(self.backend, shares, band.grid, tuple(columns)), box, self.backend.asarray(weights))

    def _migrated(self, parts: list[Part], traces: np.ndarray, medium: Array) -> tuple[Migrated, Stacks]:
        backend, own, derivatives = self.backend, self._handover.domain, []
        gathers, stacks = (backend.xp.zeros(each, backend.real) for each in (own.shape, (2, *self.grid.shape)))
        for index, (images, tomography) in each_migrated(parts, partial(self._surface, traces), medium):
            binning, columns = self._binnings[index], self._apertures[index].columns
            place = ..., *(overlap(*pair)[0] for pair in zip(self._box, binning.box, strict=True))
            gathers[place] += binning.operator.forward(images)
            for stack, weights in zip(stacks, binning.weights, strict=True):
                stack[:, *columns] += (weights[:, None] * images).sum(axis=0)
            derivatives.append((binning.operator @ tomography, place, (..., *columns)))
        tomography = added_up(backend, (op.Space(medium.shape), own), derivatives)
        if backend.communicator.size > 1:
            gathers, tomography = self._handover.forward(gathers), over_ranks(self._handover @ tomography, False)
        return Migrated(gathers, tomography), Stacks(*backend.total(stacks))

    def with_stacks(self, slowness: Array) -> tuple[Migrated, Stacks]:
        return self._migrated(self._by_shot, self._traces, slowness)

    def migrate(self, slowness: Array) -> Migrated:
        return self.with_stacks(slowness)[0]

    def remodel(self, slowness: Array, image: Array) -> Preprocessed:
        """The moveout that a shot's rim and mute cause depends on the wavelength and the amplitude there."""
        return matched(super().remodel(slowness, image), self.survey, self.plan.preprocessing)

    def remodelled(self, slowness: Array, image: Array) -> Migrated:
        """The gathers that the survey would give if `slowness` were true and `image` the earth."""
        traces = self._own_traces(self.remodel(slowness, image).samples)
        return self._migrated(self._parts(op.ImagingCondition()), traces, slowness)[0]

    def with_remodelled(self, slowness: Array) -> tuple[Array, Migrated]:
        migrated, stacks = self.with_stacks(slowness)
        return migrated.gathers, self.remodelled(slowness, stacks.whole)

    def angle_gathers(self, gathers: Array) -> np.ndarray:
        """Each section has one angle and azimuth at a point already."""
        return self.backend.to_host(gathers)

    @property
    def delivered(self) -> Grid:
        """The positions of the gathers in `datasets`."""
        return self.positions.window(*delivered_columns(self.positions))

    def datasets(self, gathers: Array, suffix: str) -> dict[str, Dataset]:
        """By their paths in result.h5."""
        bins, axes, columns = self.bins, ("offset", "azimuth"), delivered_columns(self.positions)
        values, fold = assembled(self.backend, self.strip, gathers, columns), self.fold[:, *columns].astype(np.float32)
        values, fold = (each.reshape(len(bins.offsets), -1, *each.shape[1:]) for each in (values, fold))
        return {
            "gathers/offset": Dataset(bins.offsets, units="m"),
            "gathers/azimuth": Dataset(np.degrees(bins.azimuths), units="degree"),
            "gathers/fold": Dataset(fold, (*axes, "y", "x")),
            f"gathers/by_offset{suffix}": Dataset(values, (*axes, *self.grid.names)),
        }


def gather_migration(
    backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, graded: bool = False
) -> SubsurfaceMigration:
    """That by whose gathers a model is judged. Only those of a line can be `graded`."""
    if grid.is_3d:  # their bend at the rim of a shot is measured with steps that are not
        return ShotGathers(backend, plan, survey, grid)
    return SubsurfaceMigration(backend, plan, survey, grid, graded)
