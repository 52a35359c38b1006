"""Tomography on surface-offset gathers ("sog") or plane-wave gathers ("pig"), after Liu and others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from gpumva.analysis.moveout import Moveout
from gpumva.config.schema import filled
from gpumva.core import Array, Dataset, Grid, require_2d, resample_smooth
from gpumva.core.medium import Medium
from gpumva.core.resampling import resample_columns
from gpumva.gathers.base import Gathers
from gpumva.gathers.illumination import ray_media, resampled_medium
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.low_band import low_band
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.offset_gathers import PlaneWaveGathers, SurfaceDriver, offset_migration
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.plane_waves import plane_waves
from gpumva.gathers.settings import OFFSET_BIN_KEYS
from gpumva.gathers.wavefields import Band
from gpumva.inversion.eta_start import first_changes
from gpumva.inversion.method import Cost, Footprint, Outputs, Slownesses
from gpumva.inversion.multiscale import MultiscaleMethod, MultiscaleSettings, QuasiNewton, Solver
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Progress
from gpumva.inversion.thomsen import ThomsenSettings
from gpumva.inversion.tomography.iterations import start_without_multiples, tomography, tomography_defaults
from gpumva.inversion.wemva.semblance import NeighbourSemblance
from gpumva.inversion.wemva.stage import Stage, unbiased
from gpumva.methods.dso import SEMBLANCE_TOLERANCE

_FIRST_SHARE, _LATER_SHARE = 0.6, 0.8  # of the top of the band, in the stages of the difference objective
_START_SHARE = 0.6  # of the top of the band, for the gathers of the start: as the first stage sees them


@dataclass(frozen=True)
class TomographySettings(ThomsenSettings, MultiscaleSettings):
    objective: Literal["moveout", "difference"] = "moveout"
    sensitivity: Literal["auto", "wave", "ray"] = "auto"

    @property
    def picks_moveout(self) -> bool:
        return self.objective == "moveout"

    @property
    def penalty_weight(self) -> float:
        """The penalty multiplies the misfit, more of which is noise here than in angle gathers."""
        return 0.06 * self.regularisation

    def ignored(self) -> tuple[str, ...]:
        return super().ignored() if self.picks_moveout else (*super().ignored(), "sensitivity")


@dataclass(frozen=True)
class PlaneWaveSettings(TomographySettings):
    @property
    def migration_defaults(self) -> dict[str, Any]:
        """Plane-wave gathers take so few wavefields that long depth steps would gain them little."""
        return super().migration_defaults | {"step_wavelengths": 0.0}


class OffsetTomography(MultiscaleMethod):
    name = "sog"
    Settings = TomographySettings
    offset_bin_keys = OFFSET_BIN_KEYS
    driver: SurfaceDriver = staticmethod(offset_migration)
    takes_3d = True
    axis, units = "offset", "m"  # of its gathers
    memory = Footprint(offset_bins=16, paired_receivers=12, depth_wavefields=6, ray_sections=16)
    cost = Cost(iteration=3.5, stage=7.0, outputs=8.0)

    def defaults(self, settings: TomographySettings, plan: MigrationPlan) -> TomographySettings:
        if settings.picks_moveout:
            settings = tomography_defaults(settings, plan)
        else:
            require_2d('inversion.objective = "difference"', plan.acquisition)
            settings = filled(settings, tolerance=SEMBLANCE_TOLERANCE)
        return super().defaults(settings.with_thomsen_defaults(plan), plan)

    def gathers(self, problem: Problem, share: float, medium: Medium) -> Gathers:
        """Up to a `share` of the top of the band, for media near this one."""
        backend, kind = problem.backend, gathers_of(problem.survey)
        plan, survey, grid = low_band(problem.plan, problem.survey, share)
        if kind.axis == self.axis:
            return kind(backend, plan, survey, grid).step_for(medium)
        near, bins = resampled_medium(backend, medium, grid).mapped(backend.to_host), offset_bins(problem.plan)
        waves = plane_waves(backend, plan, bins, problem.bin_slopes, near)
        return self.driver(Band(backend, plan, grid).step_for(near), survey, bins, waves)

    def iterate(self, problem: Problem, saved: Progress | None) -> Iterator[Progress]:
        if not problem.settings.picks_moveout:
            return super().iterate(problem, saved)
        progress = saved or Progress(start_without_multiples(problem))
        if problem.settings.thomsen and not saved:
            changes = Medium.of(problem.grid, progress.update, **first_changes(problem))
            progress = problem.with_changes(progress, changes)
        by_waves = problem.settings.sensitivity == "wave"
        return tomography(problem, lambda *asked: [self.gathers(problem, *asked)], progress, by_waves=by_waves)

    def stage_maker(self, problem: Problem) -> Callable[[int, Array], Stage]:
        def stage(index: int, anchor: Array) -> Stage:
            made = Stage(problem, index, anchor)
            share = _LATER_SHARE if index > 0 or made.is_last else _FIRST_SHARE
            made.gathers = self.gathers(problem, share, made.medium(made.anchor)[0])
            return made

        return stage

    def solver(self, stage: Stage) -> Solver:
        medium, gathers = stage.medium(stage.anchor)[0], stage.gathers
        migrated = gathers.migrate(medium)
        moveout = Moveout(gathers, ray_media(stage.backend, stage.plan, medium), migrated)
        moveout.check_illuminated()
        objective = NeighbourSemblance(gathers.windows, moveout.illumination, gathers.plan.alias_blur)
        near_stack = migrated.gathers[: gathers.count // 2].sum(axis=0)
        return QuasiNewton(stage, unbiased(stage, objective, gathers.migrate(medium, near_stack)))

    def outputs(self, problem: Problem, progress: Progress | None, grid: Grid, slownesses: Slownesses) -> Outputs:
        if gathers_of(problem.survey).axis == self.axis:  # every result has these gathers
            return Outputs()
        backend, plan, survey = problem.backend, problem.plan, problem.survey
        bins, fine, datasets = offset_bins(plan), plan.grid(IMAGE_REFINEMENT), {}
        whole = Grid(fine.z, problem.grid.x)  # a finer step along the line would cost as much more
        fields = problem.medium(whole, progress).fields if progress else problem.start(whole)
        final = Medium.of(whole, **fields | {"slowness": resample_smooth(slownesses[""], grid, whole)})
        waves = plane_waves(backend, plan, bins, problem.bin_slopes, final)
        for suffix, slowness in slownesses.items():
            own, traces, coarse = low_band(plan, survey, _START_SHARE if suffix else 1)
            cells = Grid(fine.z, coarse.x)
            medium = Medium.of(grid, slowness).on(cells) if suffix else final
            migration = self.driver(Band(backend, own, cells, graded=True).step_for(medium), traces, bins, waves)
            gathers = resample_columns(backend.to_host(migration.migrate(medium).gathers), cells.x, fine.x)
            datasets[f"gathers/{self.axis}"] = Dataset(migration.coordinates, units=self.units)
            datasets[f"gathers/by_{self.axis}{suffix}"] = Dataset(gathers, (self.axis, "z", "x"))
        return Outputs(datasets)


class PlaneWaveTomography(OffsetTomography):
    name = "pig"
    Settings = PlaneWaveSettings
    driver = PlaneWaveGathers
    takes_3d = False
    axis, units = "ray_parameter", "s/m"
    memory = Footprint(offset_bins=16, ray_sections=32)
    cost = Cost(iteration=1.5, stage=6.0, outputs=2.0)
