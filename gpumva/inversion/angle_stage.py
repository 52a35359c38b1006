"""Stages that judge subsurface-offset gathers, and the angle gathers that come from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from gpumva.core import Array
from gpumva.core.schema import key, number, rows
from gpumva.imaging.angle_gathers import SubsurfaceMigration
from gpumva.imaging.illumination import illumination, no_moveout
from gpumva.imaging.plan import MigrationPlan
from gpumva.imaging.wavefields import Migrated
from gpumva.inversion.method import Cost
from gpumva.inversion.multiscale import MultiscaleMethod, MultiscaleSettings
from gpumva.inversion.problem import Problem
from gpumva.inversion.stage import Stage
from gpumva.objectives.angle_domain import AngleDomain, between
from gpumva.operators.separable import resampling
from gpumva.processing.preprocessing import low_passed

WHOLE_BAND = (1.0,)
_SHORT = 8  # wavelengths of offset


def has_short_spread(plan: MigrationPlan) -> bool:
    """One that shows so little moveout that the errors of a lower band, or of long depth steps, would rival it."""
    return float(abs(plan.acquisition.offset).max()) < _SHORT * plan.wavelength


@dataclass(frozen=True)
class AngleSettings(MultiscaleSettings):
    band_shares: Any = key(rows("a list of shares of the top of the band, up to 1", number(above=0, below=1 + 1e-9)))


class AngleStage(Stage):
    """It migrates its share of the band, on the grid that suits that."""

    def __init__(self, problem: Problem, index: int, anchor: Array) -> None:
        super().__init__(problem, index, anchor)
        backend, plan, survey = self.backend, self.plan, problem.survey
        shares = getattr(self.settings, "band_shares", None) or WHOLE_BAND
        share = plan.preprocessing.usable_share(shares[max(index - len(self.settings.smoothing), -len(shares))])
        grid, low_plan, slowness = plan.grid(share), plan.low_passed(share), self.slowness(self.anchor)[0]
        self._coarsen = resampling(backend, problem.grid, grid, *slowness.shape[:-2])
        slowness = backend.to_host(self._coarsen.forward(slowness))
        survey = survey if share == 1 else low_passed(survey, low_plan.preprocessing.band[1])
        self._migration = SubsurfaceMigration(backend, low_plan, survey, grid)
        self._migration.step_for(slowness, 0 if has_short_spread(plan) else 1, centred=True)
        weights = illumination(backend, low_plan, grid, slowness, between(plan.angles))
        if float(weights[2:].max()) < 0.5:
            raise no_moveout(plan)
        cells = self._migration.offset_cells
        self.domain = AngleDomain(backend, grid, cells, plan.angles, weights, plan.wavelength, plan.alias_blur)

    def _on_model_grid(self, migrated: Migrated) -> Migrated:
        return Migrated(migrated.gathers, migrated.tomography @ self._coarsen)

    def migrate(self, slowness: Array) -> Migrated:
        return self._on_model_grid(self._migration.migrate(self._coarsen.forward(slowness)))

    def first_gathers(self) -> tuple[Array, Migrated]:
        """The gathers at the anchor, and those of data remodelled from them."""
        slowness = self._coarsen.forward(self.slowness(self.anchor)[0])
        gathers = self._migration.migrate(slowness).gathers
        return gathers, self._on_model_grid(self._migration.migrate_remodelled(slowness, gathers))


class AngleMethod(MultiscaleMethod):
    cost = Cost(iteration=4.0, stage=6.0)
    former_defaults: Mapping[str, Any] = {"band_shares": WHOLE_BAND}

    def stage_maker(self, problem: Problem) -> Callable[[int, Array], AngleStage]:
        return partial(AngleStage, problem)
