"""From what the user gave to a plan for one method, with the checks that the data and the model fit together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumva.backends import Backend
from gpumva.config.schema import filled
from gpumva.core import Axis, Grid, Ground, Model, Profile, Survey
from gpumva.core.anisotropy import Field
from gpumva.core.constraints import Constraint, Region, constrained, free_share
from gpumva.core.model import covers, initial_shear
from gpumva.errors import InputError
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan, checked_grid, thomsen_of, with_defaults
from gpumva.inversion.constraints.top import Top
from gpumva.inversion.constraints.well_placement import borehole, check_against_start
from gpumva.inversion.constraints.well_ties import Borehole
from gpumva.inversion.problem import Problem
from gpumva.methods.auto import NoModel
from gpumva.processing.marine.sea import Sea
from gpumva.processing.pipeline import Components
from gpumva.processing.step import State
from gpumva.qc.trace_checks import check_traces
from gpumva.runtime.phases import phase
from gpumva.workflow import depth_axis
from gpumva.workflow.job import Job, shear_model
from gpumva.workflow.processor import Prepared, Start, preprocessing_of
from gpumva.workflow.settings import Settings


@dataclass(frozen=True, eq=False)
class Plan:
    """One method's part of a run, decided but not yet begun."""

    job: Job
    settings: Settings
    cleaned: State  # before the steps that need a velocity
    migration: MigrationPlan  # in the band of the analysis
    whole_band: MigrationPlan  # for the delivered image. It is `migration` itself if the two bands are the same
    held: tuple[Constraint, ...]  # those that hold cells of the model
    top: Top  # whether or not it is held
    inherited: bool  # whether the start comes from an earlier method
    initial: Model | Profile  # the user's, in the run's depths
    height: float  # of the run's depth 0 above the datum

    @property
    def traces(self) -> Components:
        """With any multiples still in."""
        return self.cleaned.traces

    @cached_property
    def boreholes(self) -> list[Borehole]:
        plan, given = self.migration, self.initial
        initial = None if isinstance(given, NoModel) else given if isinstance(given, Model) else given.on(plan.grid())
        return [borehole(well, plan, self.settings.processing.datum, self.height, initial) for well in self.job.wells]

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

    def check_traces(self, prepared: Survey) -> None:
        check_traces(self.cleaned, prepared, self.migration.preprocessing.period, self.has_model)

    def problem(self, backend: Backend, provisional: bool = False) -> Problem:
        job, prepared = self.job, self.prepared(backend, self.migration)
        open_bottom = isinstance(job.initial, Profile) and job.initial.bottom is None and job.mask is None
        tied = [hole for hole in self.boreholes if self.settings.method.takes_wells and not hole.well.hold_out]
        return Problem(
            backend=backend,
            plan=self.migration,
            survey=prepared.pp,
            settings=self.settings.inversion,
            constraints=(*self.held, *tied),
            components=prepared.components,
            processing=prepared.state,
            picks=depth_axis.deeper_picks(job.picks, self.height),
            open_bottom=open_bottom,
            inherited=self.inherited,
            provisional=provisional,
            has_multiples=self.cleaned.has_multiples or self.settings.processing.radon is not False,
        )


@phase("the plan")
def plan_for(job: Job, settings: Settings, start: Model | None = None, found: Sequence[Region] = ()) -> Plan:
    """Resolves every default: in the user's model, or in the `start` and under the constraints that methods `found`."""
    cleaned, given = job.processor.resolve(settings, job.initial, job.inverts, job.mask is not None)
    method, processing, survey = settings.method, cleaned.settings, cleaned.survey
    ground = cleaned.traces.ground(processing)
    height = depth_axis.height_of(given, ground)
    ground, initial = ground and ground.deeper_by(height), depth_axis.raised(given, height)

    top = Top.of(cleaned, height, settings.inversion.velocity_bounds)
    held = (*top.held(processing), *found, *_users_regions(job, height)) if job.inverts else ()
    sea = top.sea if top.sea in held else None

    begins, steps = start or initial, preprocessing_of(cleaned)
    model = begins if isinstance(begins, Model) else _on_survey(begins, survey, (None, 1e9), ground)
    _check_cover(model, survey)
    model, band = constrained(model, held), processing.analysis_band if job.inverts else None
    migration = with_defaults(settings.migration, survey, steps, model, band)
    if survey.is_3d and migration.encoding != "shot" and not job.image_only:
        raise InputError(
            f"{survey.name}: the gathers of a 3D survey are migrated shot by shot, and plane waves serve only "
            "migrate --image-only; remove migration.encoding, migration.plane_waves and migration.ray_parameters"
        )
    if isinstance(begins, Profile):
        dz, dx = (_floored(step / IMAGE_REFINEMENT) for step in migration.spacing)
        model = constrained(_on_survey(begins, survey, (dz, dx), ground), held)
    _check_free(model, held, sea)

    thomsen = thomsen_of(start) if start else {}
    if not thomsen and (job.thomsen or settings.inversion.thomsen):
        thomsen = _both_thomsen_fields(job.thomsen, height, sea, model)
    fields = {name: each.on(model.grid) for name, each in thomsen.items()}
    if cleaned.traces.x:
        vs = shear_model(start) if start else job.initial_s and depth_axis.raised(job.initial_s, height)
        fields["vs"] = initial_shear(vs, model).velocity
    model = replace(model, fields=fields)

    whole = MigrationPlan(survey, model, steps, migration, ground, processing.surface_velocity, thomsen)
    analysis = whole.in_band(band) if band else whole
    inversion = method.defaults(filled(settings.inversion, **method.fixed_defaults), analysis)
    _check_bounds(model, inversion.velocity_bounds)
    resolved = Settings(method, processing, migration, inversion)
    plan = Plan(job, resolved, cleaned, analysis, whole, held, top, start is not None, initial, height)
    for hole in plan.boreholes:
        check_against_start(hole, analysis, plan.has_model)
    return plan


def _users_regions(job: Job, height: float) -> list[Region]:
    """In the run's depths. The mask is one of them."""
    regions = list(job.regions)
    if job.mask is not None and isinstance(job.initial, Model):
        regions.append(Region("model.update_mask", job.initial.grid, 1 - job.mask))
    return [region.deeper_by(height) for region in regions]


def _check_free(model: Model, held: Sequence[Constraint], sea: Sea | None) -> None:
    if not held or free_share(model.grid, held).max() > 1e-9:
        return
    if not sea:
        raise InputError(f"the constraints hold all of {model.name}, so there is nothing to update")
    raise InputError(
        f"{model.name} has nothing to update below {sea.depth.min():.0f} m of water; deepen it, correct "
        "processing.water_depth, or set processing.hold_water = false"
    )


def _both_thomsen_fields(given: Mapping[str, Field], height: float, sea: Sea | None, model: Model) -> dict[str, Field]:
    """In the run's depths. A `sea` that is held in the `model` is isotropic."""
    delta = given.get("delta") or Field.of_depth(np.zeros(1), np.zeros(1), "no delta")
    fields = {"epsilon": given.get("epsilon", delta).deeper_by(height), "delta": delta.deeper_by(height)}
    if not sea:
        return fields
    z, bottom = model.grid.z, max(each.grid.z.last for each in fields.values())
    grid = replace(model.grid, z=replace(z, count=int(np.clip(bottom / z.step + 2, z.count, 4 * z.count))))
    return {
        name: replace(each, values=each.on(grid) * (1 - sea.share(grid)), grid=grid) for name, each in fields.items()
    }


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
