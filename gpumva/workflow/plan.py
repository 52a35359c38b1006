"""From what the user gave to a plan for one method, with the checks that the data and the model fit together."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Axis, Model, Pick, Profile, Survey, resample_smooth
from gpumva.core.model import covers, initial_shear
from gpumva.core.schema import filled
from gpumva.errors import InputError
from gpumva.imaging.plan import IMAGE_REFINEMENT, MigrationPlan, checked_grid, with_defaults
from gpumva.inversion.problem import Problem
from gpumva.processing.cleaning import Cleaned, clean
from gpumva.processing.pipeline import Components
from gpumva.processing.preprocessing import Preprocessed, preprocess
from gpumva.processing.settings import ProcessingSettings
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
    _cleaned: dict[tuple, Cleaned] = field(default_factory=dict, init=False)  # by the settings that made them

    def cleaned(self, settings: ProcessingSettings) -> Cleaned:
        steps, asked = settings.steps or (), settings.cleaning
        if (steps, asked) not in self._cleaned:
            found = clean(self.recorded.edited(steps), asked)
            self._cleaned[steps, asked] = self._cleaned[steps, found.settings] = found
        return self._cleaned[steps, asked]

    def plan(self, settings: Settings, start: Model | None = None) -> "Plan":
        """Resolves every default, in the `start` that an earlier method left, or else in the user's model."""
        method = settings.method
        cleaned = self.cleaned(settings.processing)
        traces = cleaned.traces
        processing = filled(settings.processing, **method.fixed_defaults)
        processing = filled(processing, hold_water=None if self.inverts and self.mask is None else False)
        water = cleaned.settings.water_velocity if cleaned.settings.hold_water else None
        processing = filled(processing, mute_velocity=water, replacement_velocity=water, **vars(cleaned.settings))
        sea = cleaned.sea_below(processing.datum) if processing.hold_water and self.inverts else None
        initial = start or self.initial
        model = initial if isinstance(initial, Model) else _on_survey(initial, traces.z, (10.0, 1e9))
        _check_cover(model, traces.z)
        model = sea.over(model) if sea else model
        processing = traces.with_defaults(processing, float(np.median(model.velocity[0])))
        migration = with_defaults(settings.migration, traces.z, processing.preprocessing, model)
        if isinstance(initial, Profile):
            dz, dx = (math.floor(100 * step / IMAGE_REFINEMENT) / 100 or step for step in migration.spacing)
            model = _on_survey(initial, traces.z, (dz, dx))
            model = sea.over(model) if sea else model
        vs = shear_model(start) if start else self.initial_s
        model = replace(model, fields={"vs": initial_shear(vs, model).velocity} if traces.x else {})
        plan = MigrationPlan(traces.z, model, processing.preprocessing, migration)
        inversion = method.defaults(filled(settings.inversion, **method.fixed_defaults), plan)
        _check_bounds(model, inversion.velocity_bounds)
        mask = self.mask
        if start and mask is not None:
            given = self.initial if isinstance(self.initial, Model) else self.plan(settings).migration.model
            mask = resample_smooth(_checked_mask(mask, given), given.grid, start.grid).clip(0, 1)
        mask = _checked_mask(mask, model) * (1 - sea.water(model.grid) if sea else 1)
        if sea and not mask.any():
            raise InputError(
                f"{model.name} has nothing to update below {sea.depth.min():.0f} m of water; deepen it, correct "
                "processing.water_depth, or set processing.hold_water = false"
            )
        resolved = Settings(method, processing, migration, inversion)
        return Plan(self, resolved, cleaned, plan, mask, inherited=start is not None)


@dataclass(frozen=True, eq=False)
class Plan:
    """One method's part of a run, decided but not yet begun."""

    job: Job
    settings: Settings
    cleaned: Cleaned
    migration: MigrationPlan
    mask: np.ndarray  # on the grid of the method's start
    inherited: bool  # whether that comes from an earlier method

    @property
    def traces(self) -> Components:
        """With any multiples still in."""
        return self.cleaned.traces

    def require_moveout(self) -> None:
        survey, wavelength = self.traces.z, self.migration.wavelength
        distance = np.abs(survey.offset)
        if np.ptp(distance) < wavelength or len(survey.shot_x) < 2:
            raise InputError(
                f"{survey.name}: {len(survey.shot_x)} shot(s) with offsets from {distance.min():g} to "
                f"{distance.max():g} m show no moveout to analyse; an inversion needs several shots, and offsets "
                f"that span more than a wavelength ({wavelength:.0f} m)"
            )

    def preprocessed(self, backend: Backend) -> tuple[Components, Preprocessed, Preprocessed | None]:
        """The components on the datum, and from them the PP and any PS waves."""
        model, steps = self.migration.model, self.migration.preprocessing
        traces = replace(self.traces, z=self.cleaned.primaries(backend)).on_datum(self.settings.processing)
        if not traces.x:
            return traces, preprocess(traces.z, steps), None
        x = model.grid.x.values
        vp, vs = (np.interp(traces.z.shot_x, x, velocity[0]) for velocity in (model.velocity, model.fields["vs"]))
        return traces, *traces.separated(steps, vp, vs)

    def problem(self, backend: Backend, provisional: bool = False) -> Problem:
        job, (traces, survey, _) = self.job, self.preprocessed(backend)
        open_bottom = isinstance(job.initial, Profile) and job.initial.bottom is None and job.mask is None
        return Problem(
            backend=backend,
            plan=self.migration,
            survey=survey,
            settings=self.settings.inversion,
            mask=self.mask,
            components=traces if traces.x else None,
            picks=job.picks,
            open_bottom=open_bottom,
            inherited=self.inherited,
            provisional=provisional,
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
    x, (first, last) = model.grid.x, survey.extent
    if not covers(x, survey.extent):
        raise InputError(
            f"{model.name} covers x from {x.first:g} to {x.last:g} m, but {survey.name} has stations from {first:g} "
            f"to {last:g} m; check model.spacing and model.origin, and that the array is (z, x) or model.axes says "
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


def _on_survey(profile: Profile, survey: Survey, spacing: tuple[float, float]) -> Model:
    first, last = survey.extent
    z = Axis.covering(0, profile.bottom or profile.depth_at(survey.time.last), spacing[0])
    return profile.on(checked_grid(z, Axis.covering(first, last, spacing[1])))
