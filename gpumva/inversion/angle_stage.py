"""Stages that judge subsurface-offset gathers, and the angle gathers that come from them."""

from collections.abc import Callable
from functools import partial

from gpumva.core import Array
from gpumva.imaging.angle_gathers import SubsurfaceMigration
from gpumva.imaging.illumination import illumination, no_moveout
from gpumva.imaging.wavefields import Migrated
from gpumva.inversion.method import Cost
from gpumva.inversion.multiscale import MultiscaleMethod
from gpumva.inversion.problem import Problem
from gpumva.inversion.stage import Stage
from gpumva.objectives.angle_domain import AngleDomain, between


class AngleStage(Stage):
    def __init__(self, problem: Problem, migration: SubsurfaceMigration, index: int, anchor: Array) -> None:
        super().__init__(problem, index, anchor)
        plan, grid = self.plan, problem.grid
        slowness = self.backend.to_host(self.slowness(self.anchor)[0])
        self._migration = migration.step_for(slowness)
        weights = illumination(self.backend, plan, grid, slowness, between(plan.angles))
        if float(weights[2:].max()) < 0.5:
            raise no_moveout(plan)
        cells = migration.offset_cells
        self.domain = AngleDomain(self.backend, grid, cells, plan.angles, weights, plan.wavelength, plan.alias_blur)

    def migrate(self, slowness: Array) -> Migrated:
        return self._migration.migrate(slowness)

    def first_gathers(self) -> tuple[Array, Migrated]:
        """The gathers at the anchor, and those of data remodelled from them."""
        slowness = self.slowness(self.anchor)[0]
        gathers = self.migrate(slowness).gathers
        return gathers, self._migration.migrate_remodelled(slowness, gathers)


class AngleMethod(MultiscaleMethod):
    cost = Cost(iteration=5.5, stage=6.0)

    def stage_maker(self, problem: Problem) -> Callable[[int, Array], AngleStage]:
        migration = SubsurfaceMigration(problem.backend, problem.plan, problem.survey, problem.grid)
        return partial(AngleStage, problem, migration)
