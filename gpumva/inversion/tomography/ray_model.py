"""The model as reflection tomography sees it: on a coarse grid, with a prior that follows the image."""

from collections.abc import Sequence

import numpy as np

from gpumva import operators as op
from gpumva.analysis.moveout import Moveout
from gpumva.analysis.structure import horizon_depth
from gpumva.core import Array, averaging
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import ray_grid
from gpumva.inversion.constraints.well_ties import Ties, WellTimes
from gpumva.inversion.problem import Problem
from gpumva.inversion.tomography.prior import Prior, trend_depth
from gpumva.operators.base import Pair, over_ranks
from gpumva.operators.separable import Separable, resampling

_MERGED = 2  # slabs of the grid in a segment of a ray. The finest update is still smooth over them


class RayModel:
    """Updates are (field, z, x) on the problem's grid, with these `names`: of the `waves`, and then of `thomsen`."""

    def __init__(self, problem: Problem, names: tuple[str, ...] = ("slowness",)) -> None:
        self.backend = backend = problem.backend
        self.plan, self.whole, self._settings = problem.plan, problem.grid, problem.settings
        self.grid = grid = ray_grid(self.plan, self.whole)
        self.waves = tuple(name for name in names if name not in THOMSEN)
        self.thomsen = tuple(name for name in names if name in THOMSEN)
        self.coarsen = resampling(backend, self.whole, grid, len(names))
        self.refine = resampling(backend, grid, self.whole, len(names))
        pairs = zip(self.whole.axes, grid.axes, strict=True)
        there_and_back = [(averaging(fine, coarse) @ averaging(coarse, fine)).toarray() for fine, coarse in pairs]
        self.blur = Separable(backend, self.refine.domain.shape, (None, *there_and_back))  # coarsen @ refine

    def ties(self, wells: WellTimes | None, medium: Medium, rate: Array) -> Ties | None:
        """Their sensitivity is to an update on the coarse grid."""
        if wells is None:
            return None
        first = self.backend.asarray(np.eye(len(rate))[0, :, None, None])
        both = lambda x: rate[0] * x[0], lambda y: first * (rate[0] * y)
        slowness = Pair(self.backend, (self.refine.range, wells.operator.domain), *both, "slowness")
        return Ties(wells.misfit(medium["slowness"]), wells.operator @ slowness @ self.refine)

    def _tomography(self, moveout: Moveout) -> op.Operator:
        """Ranks that hold strips of the gathers keep the paths from the columns of windows in turn."""
        strip, recorded = moveout.gathers.strip, moveout.illumination > 0
        if strip.ranks == 1:
            return op.ReflectionTomography(moveout.rays, recorded, self.thomsen, _MERGED)
        own = self.backend.xp.arange(recorded[0, 0].size).reshape(recorded.shape[2:]) % strip.ranks == strip.rank
        return over_ranks(op.ReflectionTomography(moveout.rays, recorded & own, self.thomsen, _MERGED))

    def depth_change(self, moveout: Moveout, rate: Array) -> op.Operator:
        """From an update on the coarse grid to the depths of the rays. `rate` is slowness per unit of update."""
        tomography = self._tomography(moveout)
        rate, used = self.coarsen.forward(rate), tomography.domain.shape[0]

        def adjoint(shift: Array) -> Array:
            change = 0 * rate
            change[:used] = tomography.adjoint(shift)
            return rate * change

        spaces = self.coarsen.range, tomography.range
        return Pair(self.backend, spaces, lambda x: tomography.forward((rate * x)[:used]), adjoint, "rays")

    def sensed(self, moveout: Moveout, depth_change: op.Operator) -> Array:
        """Between 0 and 1 on the coarse grid: how much moveout was picked on rays through each cell."""
        rays = moveout.rays
        leverage = moveout.rmo.confidence * moveout.cycles * rays.angle**2 / (rays.z + self.plan.sensed_wavelength)
        density = abs(depth_change.adjoint(leverage)[0])
        return density / (density + 0.3 * density.mean() + 1e-30)

    def sensed_depth(self, sensed: Array) -> float:
        """That of the bottom of a uniform layer with the same first moment."""
        z = self.backend.asarray(self.grid.along_z(self.grid.z.values))
        return max(2 * float((sensed * z).sum() / (sensed.sum() + 1e-30)), self.plan.sensed_wavelength)

    def prior(self, moveout: Moveout, sensed: Array, finest: Sequence[float]) -> Prior:
        dip = resampling(self.backend, moveout.gathers.windows.centres, self.grid).of_each(moveout.dip)
        horizons = horizon_depth(self.backend, self.grid, dip)
        thomsen = [self._settings.expected(name) for name in self.thomsen]
        return Prior(self.backend, self.grid, finest, horizons, self.sensed_depth(sensed), thomsen)

    def trend(self, slownesses: Array, sensed: Array) -> Array:
        """The slownesses (wave, z, 1) of the velocities that rise linearly and fit best where they are `sensed`."""
        depth, trends = self.sensed_depth(sensed), []
        z, fine = (trend_depth(grid.along_z(grid.z.values), depth) for grid in (self.grid, self.whole))
        z, fine = self.backend.asarray(z), self.backend.asarray(fine.astype(np.float64))
        for slowness in self.coarsen.forward(slownesses)[: len(self.waves)]:
            weights = (sensed + 1e-6) * (slowness / slowness.mean()) ** 2
            weights = weights / weights.sum()
            middle, velocity = (weights * z).sum(), (weights / slowness).sum()
            gradient = (weights * (z - middle) / slowness).sum() / (weights * (z - middle) ** 2).sum()
            gradient = self.backend.xp.minimum(gradient.clip(0, None), 0.7 * velocity / middle)
            trends.append(1 / (velocity + gradient * (fine - middle)))
        return self.backend.xp.stack(trends)
