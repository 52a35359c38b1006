"""From an update to the medium that it makes, on the device."""

import numpy as np

from gpumva.backends.graphs import replayed
from gpumva.core import Anisotropy, Array
from gpumva.core.model import LEAST_VP_VS
from gpumva.inversion.constraints.well_ties import WellTimes
from gpumva.inversion.parameterisation import bounded_slowness, bounded_thomsen
from gpumva.inversion.problem import Problem

_AT_45_DEGREES = 0.25  # the change of log slowness that a unit of epsilon or delta makes there


class Unknowns:
    """Both are (row, z, x) on the problem's grid. The rows are the P slowness, then that of S or any Thomsen fields."""

    def __init__(self, problem: Problem, waves: int = 1) -> None:
        backend, plan, grid = problem.backend, problem.plan, problem.grid
        self.backend, self._problem, self.waves = backend, problem, waves
        self.slownesses = backend.asarray(np.stack([plan.slowness(grid, field) for field in (None, "vs")[:waves]]))
        self.mask = backend.asarray(problem.update_mask(grid))
        shares = [1.0] * waves + [_AT_45_DEGREES] * len(problem.settings.thomsen)
        self.leverage = (
            backend.asarray(grid.along_z(np.array(shares)[:, None])) * self.mask
        )  # of each row on log slowness
        start = plan.anisotropy(grid)
        self._start = start and Anisotropy(*map(backend.asarray, start))
        self.wells = WellTimes(backend, plan, problem.tied, grid) if problem.tied else None

    @replayed
    def medium(self, update: Array) -> tuple[Array, Array]:
        """And the derivative of each row by that of the update."""
        xp, mask, problem = self.backend.xp, self.mask, self._problem
        rows = [bounded_slowness(xp, self.slownesses[0], update[0], mask, problem.settings.velocity_bounds)]
        if self.waves > 1:
            shear = xp.maximum(self.slownesses[1] * xp.exp(update[1] * mask), LEAST_VP_VS * rows[0][0])
            rows.append((shear, shear * mask))
        elif self._start:
            rows += bounded_thomsen(xp, self._start, update[1:], mask, problem.thomsen_bounds)
        values, rates = zip(*rows, strict=True)
        return xp.stack(values), xp.stack(rates)
