"""The gathers of a 3D survey as the objectives of WEMVA take them."""

import numpy as np

from gpumva.core import averaging
from gpumva.core.medium import Medium
from gpumva.gathers.angle_domain import GatherDomain
from gpumva.gathers.illumination import ray_grid
from gpumva.gathers.shot_coverage import ShotCoverage
from gpumva.operators.base import diagonal
from gpumva.operators.separable import Separable, resampling
from gpumva.operators.strips import Strip

_THIN = 0.1  # shots: a panel with fewer fades out
_WIDEST = 2.0  # the tangent of a straight ray. Nothing is illuminated beyond it


class ShotDomain(GatherDomain):
    """For a `strip` of gathers with this `coverage`, near a `medium`. Opposite azimuths are merged, by reciprocity.

    An offset stands for the angle of a straight ray, from the mean of the shots that the panel has at each point. So
    two panels that hold the same shot are expected to be the same.
    """

    def __init__(self, coverage: ShotCoverage, strip: Strip, medium: Medium) -> None:
        backend, plan, bins = coverage.backend, coverage.plan, coverage.bins
        grid, coarse = strip.cells, ray_grid(plan, medium.grid)
        rows = averaging(coarse.lateral[0], grid.lateral[0]).indices
        coarse = coarse.window(slice(rows.min(), rows.max() + 1), slice(None))
        azimuths, shape = len(bins.azimuths) // 2, (bins.count, *grid.shape)
        recorded = resampling(backend, coarse, grid).of_each(coverage.illumination(medium, coarse))
        merge = Separable(backend, shape, (np.kron(np.eye(len(bins.offsets)), np.tile(np.eye(azimuths), 2)),))
        shots, distances = (backend.asarray(strip.part(each)[:, None]) for each in (coverage.fold, abs(coverage.away)))
        fold, z = merge.forward(recorded * shots), grid.along_z(grid.z.values) - plan.floating_datum(*grid.places)
        z = backend.asarray(z.clip(grid.z.step))
        squares = (merge.forward(recorded * distances) / (fold + 1e-6) / z).clip(0, _WIDEST) ** 2
        unit, offsets = np.eye(len(bins.offsets)), bins.offsets[:, None]
        mean, slope = (unit[1:] + unit[:-1]) / 2, np.diff(unit, axis=0) / np.diff(offsets / 2, axis=0)
        average, by_distance = (Separable(backend, fold.shape, (np.kron(m, np.eye(azimuths)),)) for m in (mean, slope))
        present = (fold / _THIN).clip(0, 1) * merge.forward(recorded).clip(0, 1)
        weights = backend.xp.minimum(present[:-azimuths], present[azimuths:])
        super().__init__(backend, strip, weights, plan.wavelength, azimuths)
        self.to_angles = diagonal(backend, 1 / (fold + 1e-3)) @ merge @ diagonal(backend, recorded)
        self.average, self.difference = average, diagonal(backend, z + 0 * weights) @ by_distance
        self.squares, self.rate = average.forward(squares), self.difference.forward(squares)
