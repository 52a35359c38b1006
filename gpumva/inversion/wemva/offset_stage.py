"""A stage that judges surface-offset or plane-wave gathers without picking them."""

from collections.abc import Callable

from gpumva.analysis.moveout import Moveout
from gpumva.core import Array
from gpumva.gathers.illumination import no_moveout, ray_grid, ray_medium
from gpumva.gathers.sections import WaveSections
from gpumva.gathers.wavefields import Migrated
from gpumva.inversion.problem import Problem
from gpumva.inversion.wemva.stage import Stage
from gpumva.operators.separable import resampling

# Of the top of the band, in the first stage and in the others. The cost goes as the fourth power.
_BAND_SHARES = (0.6, 0.8)


class OffsetStage(Stage):
    """`sections` makes the gathers for a share of the band and a slowness."""

    def __init__(
        self, problem: Problem, sections: Callable[[float, Array], WaveSections], index: int, anchor: Array
    ) -> None:
        super().__init__(problem, index, anchor)
        self._grid = problem.grid
        self.sections = sections(_BAND_SHARES[index > 0 or self.is_last], self.slowness(self.anchor)[0])

    def migrate(self, slowness: Array) -> Migrated:
        return self.sections.linearised(slowness)

    def illumination(self, slowness: Array, gathers: Array) -> Array:
        """(section, window z, window x)."""
        grid = ray_grid(self.plan, self._grid)
        coarse = resampling(self.backend, self._grid, grid, *slowness.shape[:-2]).forward(slowness)
        moveout = Moveout(self.sections, [ray_medium(self.backend, self.plan, grid, coarse)], gathers)
        if not moveout.is_illuminated():
            raise no_moveout(self.plan)
        return moveout.illumination
