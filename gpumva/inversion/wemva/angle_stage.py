"""Stages that judge subsurface-offset gathers, and the angle gathers that come from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated, Any

from gpumva.config.types import DERIVED, Form, Meta, NonEmpty
from gpumva.core import Array
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.gathers.illumination import illumination, no_moveout
from gpumva.gathers.low_band import low_band
from gpumva.gathers.sections import coarsening
from gpumva.gathers.shot_gathers import ShotGathers, gather_migration
from gpumva.gathers.wavefields import Migrated
from gpumva.inversion.method import Cost
from gpumva.inversion.multiscale import MultiscaleMethod, MultiscaleSettings
from gpumva.inversion.problem import Problem
from gpumva.inversion.wemva.angle_domain import AngleDomain, between
from gpumva.inversion.wemva.shot_domain import ShotDomain
from gpumva.inversion.wemva.stage import Stage

WHOLE_BAND = (1.0,)
_Share = Annotated[float, Meta(gt=0, le=1)]


@dataclass(frozen=True)
class AngleSettings(MultiscaleSettings):
    band_shares: Annotated[NonEmpty[_Share], Form("a list of shares of the top of the band, up to 1")] = DERIVED


class AngleStage(Stage):
    """It migrates its share of the band, on the grid that suits that. `migrations` gives the driver for a share."""

    def __init__(
        self, problem: Problem, migrations: Callable[[float], SubsurfaceMigration], index: int, anchor: Array
    ) -> None:
        super().__init__(problem, index, anchor)
        backend, plan, slowness = self.backend, self.plan, self.slowness(self.anchor)[0]
        shares = getattr(self.settings, "band_shares", None) or WHOLE_BAND
        self._migration = migrations(shares[max(index - len(self.settings.smoothing), -len(shares))])
        low_plan, grid = self._migration.plan, self._migration.grid
        self._coarsen = coarsening(backend, slowness, problem.grid, grid)
        slowness = backend.to_host(self._coarsen.forward(slowness))
        self._migration.step_for(slowness, centred=True)
        self.domain: Any
        if isinstance(self._migration, ShotGathers):
            self.domain = ShotDomain(self._migration, slowness)
        else:
            weights, cells = (
                illumination(backend, low_plan, grid, slowness, between(plan.angles)),
                low_plan.offset_cells(grid),
            )
            self.domain = AngleDomain(backend, grid, cells, plan.angles, weights, plan.wavelength, plan.alias_blur)
        if max(backend.communicator.gathered(float(self.domain.illumination[2:].max()))) < 0.5:
            raise no_moveout(plan)

    def _on_model_grid(self, migrated: Migrated) -> Migrated:
        return Migrated(migrated.gathers, migrated.tomography @ self._coarsen)

    def migrate(self, slowness: Array) -> Migrated:
        return self._on_model_grid(self._migration.migrate(self._coarsen.forward(slowness)))

    def first_gathers(self) -> tuple[Array, Migrated]:
        """The gathers at the anchor, and those of data remodelled from them."""
        slowness = self._coarsen.forward(self.slowness(self.anchor)[0])
        gathers, remodelled = self._migration.with_remodelled(slowness)
        return gathers, self._on_model_grid(remodelled)


class AngleMethod(MultiscaleMethod):
    cost = Cost(iteration=4.0, stage=6.0)

    def stage_maker(self, problem: Problem) -> Callable[[int, Array], AngleStage]:
        @lru_cache(1)  # stages with the same share have the same encoded wavefields
        def migrations(share: float) -> SubsurfaceMigration:
            return gather_migration(problem.backend, *low_band(problem.plan, problem.survey, share))

        return partial(AngleStage, problem, migrations)
