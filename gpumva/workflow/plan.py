"""From what the user gave to a plan for one method, with the checks that the data and the model fit together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpumva.backends import Backend
from gpumva.config.schema import filled
from gpumva.core import Axis, Grid, Ground, Model, Pick, Profile, Survey, Well, resample_smooth
from gpumva.core.anisotropy import Field
from gpumva.core.model import covers, initial_shear
from gpumva.errors import InputError
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan, checked_grid, thomsen_of, with_defaults
from gpumva.inversion.constraints.well_ties import Borehole
from gpumva.inversion.problem import Problem
from gpumva.methods.auto import NoModel
from gpumva.processing.land.near_surface import NearSurface
from gpumva.processing.marine.steps import sea_below_datum
from gpumva.processing.pipeline import Components
from gpumva.processing.step import State
from gpumva.runtime.phases import phase
from gpumva.workflow import frame, rock
from gpumva.workflow.processor import Prepared, Processor, Start, preprocessing_of
from gpumva.workflow.settings import Settings


@dataclass(frozen=True, eq=False)
class Job:
    """What the user gave, apart from the settings."""

    recorded: Components
    initial: Model | Profile
    mask: np.ndarray | None = None
    initial_s: Model | Profile | None = None
    picks: tuple[Pick, ...] = ()
    inverts: bool = True  # a migration takes the user's model as it is
    image_only: bool = False  # whether a migration is to make no gathers
    thomsen: Mapping[str, Field] = field(default_factory=dict)  # epsilon and delta, where they are given
    wells: tuple[Well, ...] = ()

    @property
    def readings(self) -> tuple[str, ...]:
        """How the user's files were read."""
        inputs = self.recorded.z, self.recorded.x, self.initial, self.initial_s, *self.thomsen.values(), *self.wells
        return tuple(dict.fromkeys(line for each in inputs if each for line in each.readings))

    @cached_property
    def processor(self) -> Processor:
        return Processor(self.recorded)

    @phase("the plan")
    def plan(self, settings: Settings, start: Model | None = None) -> "Plan":
        """Resolves every default, in the `start` that an earlier method left, or else in the user's model."""
        cleaned, given = self.processor.resolve(settings, self.initial, self.inverts, self.mask is not None)
        method, traces, processing = settings.method, cleaned.traces, cleaned.settings
        ground = traces.ground(processing)
        height = frame.height_of(given, ground)
        ground, steps = ground and ground.deeper_by(height), preprocessing_of(cleaned)
        sea = sea_below_datum(cleaned) if processing.hold_water and self.inverts else None
        sea, initial = sea and sea.deeper_by(height), frame.raised(given, height)
        top = 0 if processing.datum == "none" else processing.datum + height
        near_surface = NearSurface(cleaned.breaks, top, settings.inversion.velocity_bounds) if cleaned.breaks else None
        held = sea or (near_surface if processing.hold_near_surface and self.inverts else None)
        begins = start or initial
        model = begins if isinstance(begins, Model) else _on_survey(begins, traces.z, (None, 1e9), ground)
        _check_cover(model, traces.z)
        model = held.over(model) if held else model
        migration = with_defaults(
            settings.migration, traces.z, steps, model, processing.analysis_band if self.inverts else None
        )
        if traces.z.is_3d and migration.encoding != "shot" and not self.image_only:
            raise InputError(
                f"{traces.z.name}: the gathers of a 3D survey are migrated shot by shot, and plane waves serve only "
                "migrate --image-only; remove migration.encoding, migration.plane_waves and migration.ray_parameters"
            )
        if isinstance(begins, Profile):
            dz, dx = (_floored(step / IMAGE_REFINEMENT) for step in migration.spacing)
            model = _on_survey(begins, traces.z, (dz, dx), ground)
            model = held.over(model) if held else model
        vs = shear_model(start) if start else self.initial_s and frame.raised(self.initial_s, height)
        fields, thomsen = (
            {"vs": initial_shear(vs, model).velocity} if traces.x else {},
            thomsen_of(start) if start else {},
        )
        if not thomsen and (self.thomsen or settings.inversion.thomsen):
            thomsen = rock.both_fields(self.thomsen, height, sea, model)
        model = replace(model, fields=fields | {name: each.on(model.grid) for name, each in thomsen.items()})
        whole = MigrationPlan(traces.z, model, steps, migration, ground, processing.surface_velocity, thomsen)
        plan = whole.in_band(processing.analysis_band) if self.inverts else whole
        inversion = method.defaults(filled(settings.inversion, **method.fixed_defaults), plan)
        _check_bounds(model, inversion.velocity_bounds)
        mask = self.mask
        if mask is not None and isinstance(given, Model):
            mask = frame.raised_values(_checked_mask(mask, given), given.grid, height).clip(0, 1)
        if start and mask is not None:
            first = initial if isinstance(initial, Model) else self.plan(settings).migration.model
            mask = resample_smooth(_checked_mask(mask, first), first.grid, start.grid).clip(0, 1)
        mask = _checked_mask(mask, model) * (1 - held.share(model.grid) if held else 1)
        if sea and not mask.any():
            raise InputError(
                f"{model.name} has nothing to update below {sea.depth.min():.0f} m of water; deepen it, correct "
                "processing.water_depth, or set processing.hold_water = false"
            )
        resolved = Settings(method, processing, migration, inversion)
        made = Plan(self, resolved, cleaned, plan, whole, mask, start is not None, initial, height, near_surface)
        for hole in made.boreholes:
            rock.check_against_start(hole, plan, made.has_model)
        return made


@dataclass(frozen=True, eq=False)
class Plan:
    """One method's part of a run, decided but not yet begun."""

    job: Job
    settings: Settings
    cleaned: State  # before the steps that need a velocity
    migration: MigrationPlan  # in the band of the analysis
    whole_band: MigrationPlan  # for the delivered image. It is `migration` itself if the two bands are the same
    mask: np.ndarray  # on the grid of the method's start
    inherited: bool  # whether that comes from an earlier method
    initial: Model | Profile  # the user's, in the run's depths
    height: float  # of the run's depth 0 above the datum
    near_surface: NearSurface | None  # whether or not it is held

    @property
    def traces(self) -> Components:
        """With any multiples still in."""
        return self.cleaned.traces

    @cached_property
    def boreholes(self) -> list[Borehole]:
        plan, given = self.migration, self.initial
        initial = None if isinstance(given, NoModel) else given if isinstance(given, Model) else given.on(plan.grid())
        return [
            rock.borehole(well, plan, self.settings.processing.datum, self.height, initial) for well in self.job.wells
        ]

    def require_moveout(self) -> None:
        survey, wavelength = self.traces.z, self.migration.wavelength
        distance = np.abs(survey.offset)
        if np.ptp(distance) < wavelength or len(survey.shot_x) < 2:
            raise InputError(
                f"{survey.name}: {len(survey.shot_x)} shot(s) with offsets from {distance.min():g} to "
                f"{distance.max():g} m show no moveout to analyse; an inversion needs several shots, and offsets "
                f"that span more than a wavelength ({wavelength:.0f} m)"
            )

    @property
    def has_model(self) -> bool:
        """Whether the start is more than a constant, so that steps may go by it."""
        given = self.initial
        return self.inherited or bool(np.ptp(given.velocity if isinstance(given, Model) else given.velocities))

    def prepared(self, backend: Backend, plan: MigrationPlan) -> Prepared:
        """In the band of one of its two plans."""
        start: Start = "inherited" if self.inherited else "given" if self.has_model else "constant"
        return self.job.processor.prepare(backend, self.cleaned, plan, self.migration, start)

    def problem(self, backend: Backend, provisional: bool = False) -> Problem:
        job, prepared = self.job, self.prepared(backend, self.migration)
        open_bottom = isinstance(job.initial, Profile) and job.initial.bottom is None and job.mask is None
        return Problem(
            backend=backend,
            plan=self.migration,
            survey=prepared.pp,
            settings=self.settings.inversion,
            mask=self.mask,
            components=prepared.components,
            processing=prepared.state,
            picks=frame.deeper_picks(job.picks, self.height),
            open_bottom=open_bottom,
            inherited=self.inherited,
            provisional=provisional,
            has_multiples=self.cleaned.has_multiples or self.settings.processing.radon is not False,
            tied=tuple(hole for hole in self.boreholes if self.settings.method.takes_wells and not hole.well.hold_out),
        )


def shear_model(model: Model | Profile) -> Model | None:
    if isinstance(model, Model) and "vs" in model.fields:
        return Model(model.fields["vs"], model.grid, f"the vs of {model.name}")
    return None


def _check_bounds(model: Model, bounds: tuple[float, float]) -> None:
    low, high = float(model.velocity.min()), float(model.velocity.max())
    if low < bounds[0] or high > bounds[1]:
        raise InputError(f"{model.name}: {low:g} to {high:g} m/s breaks inversion.velocity_bounds; widen the bounds")


def _check_cover(model: Model, survey: Survey) -> None:
    for name, axis, (first, last) in zip("xy", model.grid.lateral[::-1], survey.extents[::-1], strict=False):
        if not covers(axis, (first, last)):
            raise InputError(
                f"{model.name} covers {name} from {axis.first:g} to {axis.last:g} m, but {survey.name} has stations "
                f"from {first:g} to {last:g} m; check model.spacing and model.origin (in 3D, model.map_origin and "
                f"model.map_angle), and that the array is ({', '.join(model.grid.names)}) or model.axes says "
                "otherwise; or set model.extend = true to continue its edges"
            )


def _checked_mask(mask: np.ndarray | None, model: Model) -> np.ndarray:
    if mask is None:
        return np.ones(model.grid.shape)
    mask = np.asarray(mask, np.float64)
    if mask.shape != model.grid.shape:
        raise InputError(f"model.update_mask has shape {mask.shape}, but {model.name} has {model.grid.shape}; match it")
    if not (((mask >= 0) & (mask <= 1)).all() and mask.any()):
        raise InputError("model.update_mask must lie between 0 (keep) and 1 (update), and not be 0 everywhere")
    return mask


def _floored(metres: float) -> float:
    return math.floor(100 * metres) / 100 or metres


def _on_survey(profile: Profile, survey: Survey, spacing: tuple[float | None, float], ground: Ground | None) -> Model:
    """With no depth step, it is only fine enough to derive defaults from."""
    bottom = profile.bottom or profile.depth_at(survey.time.last) + (float(ground.receiver.max()) if ground else 0)
    z = Axis.covering(0, bottom, spacing[0] or min(10.0, bottom / 100))
    grid = checked_grid(z, *(Axis.covering(*ends, spacing[1]) for ends in survey.extents))
    if survey.is_3d and spacing[0]:  # the result's grid splits its one cell again
        grid = Grid.of(z, *(Axis(2, axis.last - axis.first, axis.first) for axis in grid.lateral))
    return profile.on(grid)
