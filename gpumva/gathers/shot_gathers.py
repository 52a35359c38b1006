"""Shot-profile migration of a 3D survey to gathers by offset and azimuth, at the cost of a plain image."""

from typing import NamedTuple, Self

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.core import Array, Dataset, Grid
from gpumva.core.medium import Medium
from gpumva.core.resampling import resample_image
from gpumva.gathers.apertures import added_up, each_migrated
from gpumva.gathers.gather_positions import Box, Handover, assembled, bounding_box, delivered_columns, gather_columns
from gpumva.gathers.image_gathers import RESULT_WINDOWS, Delivered, ImageGathers
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.shot_coverage import ShotCoverage
from gpumva.gathers.shot_domain import ShotDomain
from gpumva.gathers.source_bins import source_bins
from gpumva.gathers.wavefields import Band, Migrated
from gpumva.operators.base import Pair, over_ranks, sparse
from gpumva.operators.strips import Strip
from gpumva.processing.common.matching import matched
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.runtime.ranks import overlap

# Of the longest offset. The rim of a patch diffracts from all sides at once, and a short taper leaves rings of false
# moveout round each shot.
_UNTAPERED = 0.3


class _Binning(NamedTuple):
    """Of the images of one group of shots."""

    operator: op.Operator  # to the gathers
    box: Box  # of those
    weights: Array  # (stack, shot, y, x)


def _binning(backend: Backend, shares: Array, grid: Grid, columns: tuple[slice, ...]) -> op.Operator:
    """From the images of some shots on `grid` to the gathers at its `columns`. `shares` is that of `SourceBins`."""
    positions = grid.window(*columns)
    (panels, shots), nz = (size // positions.columns for size in shares.shape), grid.z.count
    product = sparse(backend, backend.csr(shares), (shots, positions.columns, nz), (panels, positions.columns, nz), nz)

    def by_columns(apply: op.Operator, images: Array) -> Array:
        found = apply.forward(images.reshape(len(images), nz, -1).transpose(0, 2, 1))
        return backend.asarray(found.transpose(0, 2, 1)).reshape(-1, *positions.shape)

    def adjoint(gathers: Array) -> Array:
        images = backend.xp.zeros((shots, *grid.shape), backend.real)
        images[..., *columns] = by_columns(product.H, gathers)
        return images

    spaces = op.Space((shots, *grid.shape)), op.Space((panels, *positions.shape))
    return Pair(backend, spaces, lambda images: by_columns(product, images[..., *columns]), adjoint, "binning")


class ShotGathers(ImageGathers):
    """They are (panel, z, y, x), in the panels of `SourceBins`, on this rank's `strip` of the `positions`.

    They are never `graded`, since their bend at the rim of a shot is measured with steps that are not.
    """

    axis = "offset"
    bent = True  # the image of a single shot is, by its mute
    guard_share = 0.6  # which takes a fifth of the time
    # This rests on four surveys: sog made the start worse on three of 5 to 7.3 wavelengths, and better on one of 8.3.
    shortest_spread = 7.8  # a shorter one is hardly wider than a Fresnel zone

    def __init__(
        self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, graded: bool = False
    ) -> None:
        self.bins, self._columns = source_bins(plan), gather_columns(plan, grid)
        super().__init__(backend, plan, survey, grid, untapered=_UNTAPERED, reach=self.bins.reach)
        self.positions = grid.window(*self._columns)
        self.count, self.azimuths = self.bins.count, len(self.bins.azimuths)
        ranks = backend.communicator
        self.strip, shape = Strip(self.positions, ranks.rank, ranks.size), (self.count, *self.positions.shape[1:])
        sums = np.zeros(shape), np.zeros(shape, complex)
        self._binnings = {n: self._binned(band, *sums) for n, band in enumerate(self.driver.bands) if band.own.size}
        self.coverage = ShotCoverage(self.spread, self.bins, self.positions, *map(ranks.total, sums))
        fold = self.strip.part(self.coverage.fold)
        self.own_fold = backend.asarray(fold.reshape(-1, self.azimuths, *fold.shape[1:]))
        self._box = tuple(slice(0, count) for count in shape[1:])
        if ranks.size > 1:
            self._box = bounding_box([each.box for each in self._binnings.values()])
        self._handover = Handover(backend, self.strip, self.count, self._box)
        self._recorded = self.driver.parts(op.ImagingCondition(), keep=True)

    @classmethod
    def for_result(cls, backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> Self:
        """On the grid of the inversion. They keep no wavefields, which leaves room for the uncertainty."""
        gathers = cls(backend, plan, survey, plan.grid())
        gathers._recorded, gathers.window_scale = gathers.driver.parts(op.ImagingCondition()), RESULT_WINDOWS
        return gathers

    def _binned(self, band: Band, fold: np.ndarray, steps: np.ndarray) -> _Binning:
        """That of one aperture. The rank that has its first frequency adds it to the `fold` and to the `steps`."""
        shots = self.driver.survey.shot_positions[band.aperture.shots]
        box, columns = self.bins.box(self.positions, band.grid, shots), []
        for run, every, own in zip(box, self._columns, band.aperture.columns, strict=True):
            cells = np.arange(every.start, every.stop, every.step)[run] - own.start
            columns.append(slice(cells[0], cells[-1] + 1, every.step))
        shares, away = self.bins.shares(covered := self.positions.window(*box), shots)
        if band.own[0] == band.frequencies[0]:
            for total, values in ((fold, np.ones(len(away))), (steps, away)):
                total[:, *box] += (shares @ values).reshape(-1, *covered.shape[1:])
        weights = self.bins.stacking(band.grid, shots, (len(self.bins.offsets), self.bins.near))
        return _Binning(_binning(self.backend, shares, band.grid, tuple(columns)), box, self.backend.asarray(weights))

    def _migrate(self, medium: Medium, image: Array | None) -> Migrated:
        backend, driver, parts, survey = self.backend, self.driver, self._recorded, None
        if image is not None:  # the bend at a shot's rim and mute depends on the wavelength and the amplitude there
            parts = driver.parts(op.ImagingCondition())
            survey = matched(driver.remodel(medium, image), driver.survey, self.plan.preprocessing)
        own, encode, derivatives = self._handover.domain, driver.encode(survey), []
        del survey  # of which the encoding holds only this rank's traces
        gathers, stacks = (backend.xp.zeros(each, backend.real) for each in (own.shape, (2, *self.grid.shape)))
        for index, (images, tomography, *_) in each_migrated(parts, encode, medium):
            binning, columns = self._binnings[index], driver.bands[index].aperture.columns
            place = ..., *(overlap(*pair)[0] for pair in zip(self._box, binning.box, strict=True))
            gathers[place] += binning.operator.forward(images)
            for stack, weights in zip(stacks, binning.weights, strict=True):
                stack[:, *columns] += (weights[:, None] * images).sum(axis=0)
            derivatives.append((binning.operator @ tomography, place, (..., *columns)))
        tomography = added_up(backend, (op.Space(medium.values.shape), own), derivatives)
        if backend.communicator.size > 1:
            gathers, tomography = self._handover.forward(gathers), over_ranks(self._handover @ tomography, False)
        return Migrated(gathers, tomography, *backend.total(stacks))

    def per_shot(self, panels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shots = self.strip.part(self.coverage.fold)[:, None].astype(panels.dtype)
        return panels / (shots + 1e-6), shots.clip(0, 1)

    def rays(self, media: list[op.RayMedium], dip: Array) -> tuple[op.ShotReflections, Array]:
        return self.coverage.rays(media[0], self.windows.centres, dip, self.windows.sigma[1])

    def illumination(self, grid: Grid) -> Array:
        return self.coverage.illumination(self.near, grid)

    def domain(self, whole: MigrationPlan) -> ShotDomain:
        return ShotDomain(self.coverage, self.strip, self.near)

    def deliver(self, medium: Medium, suffix: str) -> Delivered:
        migrated = self.migrate(self.step_for(medium.on(self.grid)).near)
        bins, axes, columns = self.bins, ("offset", "azimuth"), delivered_columns(self.positions)
        values = assembled(self.backend, self.strip, migrated.gathers, columns)
        fold = self.coverage.fold[:, *columns].astype(np.float32)
        values, fold = (each.reshape(len(bins.offsets), -1, *each.shape[1:]) for each in (values, fold))
        datasets = {
            "gathers/offset": Dataset(bins.offsets, units="m"),
            "gathers/azimuth": Dataset(np.degrees(bins.azimuths), units="degree"),
            "gathers/fold": Dataset(fold, (*axes, "y", "x")),
            f"gathers/by_offset{suffix}": Dataset(values, (*axes, *self.grid.names)),
        }
        image = resample_image(self.backend.to_host(migrated.image), self.grid, medium.grid)
        migrated = migrated._replace(gathers=self.panels(migrated.gathers), tomography=None)
        grid = self.positions.window(*columns)
        return Delivered(migrated, image, np.zeros((0, *grid.shape), np.float32), grid, datasets)
