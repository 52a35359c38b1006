"""From an update to the medium that it makes, on the device."""

import numpy as np

from gpumva.backends.graphs import replayed
from gpumva.core import Array
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.medium import Medium
from gpumva.inversion.constraints.well_ties import WellTimes
from gpumva.inversion.parameterisation import bounded_fields
from gpumva.inversion.problem import Problem

_AT_45_DEGREES = 0.25  # the change of log slowness that a unit of epsilon or delta makes there


class Unknowns:
    """The fields of these `names`. An update stacks their changes, (field, z, x) on the problem's grid."""

    def __init__(self, problem: Problem, names: tuple[str, ...]) -> None:
        backend, grid = problem.backend, problem.grid
        self.backend, self.names, self._grid, self._settings = backend, names, grid, problem.settings
        self.start = {name: backend.asarray(values) for name, values in problem.start(grid, names).items()}
        self._mask = backend.asarray(problem.update_mask(grid))
        shares = np.array([[_AT_45_DEGREES if name in THOMSEN else 1.0] for name in names])
        self.leverage = backend.asarray(grid.along_z(shares)) * self._mask  # of each field on log slowness
        self.wells = WellTimes(backend, problem.plan, problem.tied, grid) if problem.tied else None

    def medium(self, update: Array) -> tuple[Medium, Array]:
        """With the derivative of each field by its change."""
        values, rates = self._bounded(update)
        return Medium(self._grid, self.names, values), rates

    @replayed
    def _bounded(self, update: Array) -> tuple[Array, Array]:
        xp, changes = self.backend.xp, Medium(self._grid, self.names, update)
        found = bounded_fields(xp, self.start, changes.fields, self._mask, self._settings)
        values, rates = zip(*(found[name] for name in self.names), strict=True)
        return xp.stack(values), xp.stack(rates)
