"""Every default that comes from the data and the model, and the checks that the two fit together."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpumva import storage
from gpumva.axes import Axis, Grid
from gpumva.conditioning import Conditioning, condition, direct_velocity, live_traces, low_passed, signal_band
from gpumva.editing import default_datum, merged_repeats, on_datum, statics
from gpumva.errors import InputError
from gpumva.methods.settings import (
    OFFSET_METHODS,
    InversionSettings,
    MigrationSettings,
    ProcessingSettings,
    Settings,
    filled,
)
from gpumva.methods.shear import Shear, initial_shear, under_shots
from gpumva.model import Model, Profile, covers
from gpumva.optimize.parameters import bounded_slowness
from gpumva.picks import Pick
from gpumva.resampling import resample_smooth
from gpumva.separation import matched_components
from gpumva.survey import Survey, typical_spacing

IMAGE_REFINEMENT = 1.5  # the delivered image is migrated on a grid this much finer than the inversion's
STAGE_ITERATIONS = {"awemva": 12, "dso": 12, "wemva": 3, "sog": 6, "pig": 6, "beam": 5, "image-wave": 5}
_SCALES = ((2.6, 7), (1.3, 3), (0.8, 1.7))  # z and x smoothing in wavelengths, of the stages after the trend
_PICKED_SCALES = ((2.6, 5), (1.3, 2), (0.9, 1.15))  # the same for picked moveout, which resolves more along x
_MOST_CELLS = 50_000_000


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _grid(z: Axis, x: Axis) -> Grid:
    if z.count * x.count > _MOST_CELLS:
        raise InputError(
            f"the grid would have {z.count} x {x.count} cells of {z.step:g} x {x.step:g} m, over the limit of "
            f"{_MOST_CELLS:,}; check the units of the coordinates, or raise migration.spacing"
        )
    return Grid(z, x)


@dataclass(frozen=True, eq=False)
class Plan:
    """A run with nothing left to decide."""

    survey: Survey  # conditioned, unless this is an outline
    model: Model  # the initial one
    mask: np.ndarray  # on the model's grid
    settings: Settings
    shear: Shear | None = None  # with two components; `survey` is then the PP waves
    picks: tuple[Pick, ...] = ()

    @property
    def conditioning(self) -> Conditioning:
        return _conditioning(self.settings.processing)

    @cached_property
    def wavelength(self) -> float:
        """At the middle of the band, in the initial model."""
        return _wavelength(self.model, self.conditioning)

    def grid(self, refinement: float = 1.0) -> Grid:
        """The part of the model that the survey can see, at the migration's spacing over `refinement`."""
        dz, dx = (step / refinement for step in self.settings.migration.spacing)
        whole, (first, last), aperture = self.model.grid, self.survey.extent, 2 * self.wavelength
        first, last = min(first, max(first - aperture, whole.x.first)), max(last, min(last + aperture, whole.x.last))
        # The record's end, with room for a model that is too slow.
        times = 2 * whole.z.step * np.cumsum(1 / self.model.velocity.max(axis=1))
        bottom = float(np.interp(1.4 * self.survey.time.last, times, whole.z.values))
        return _grid(Axis.covering(0, bottom, dz), Axis.covering(first, last, dx))

    @cached_property
    def result_grid(self) -> Grid:
        """The model's own grid, with its cells split if they are too coarse to hold the image."""
        axes = []
        for axis, step in zip((self.model.grid.z, self.model.grid.x), self.settings.migration.spacing, strict=True):
            parts = math.ceil(axis.step / step * IMAGE_REFINEMENT - 1e-6)
            axes.append(Axis((axis.count - 1) * parts + 1, axis.step / parts, axis.first))
        return _grid(*axes)

    def low_passed(self, share: float) -> "Plan":
        """With the top of the band lowered to this share of it. Migrate it on this plan's `grid(share)`."""
        if share == 1:
            return self
        low, high = self.conditioning.band
        processing = replace(self.settings.processing, band=(low, share * high))
        migration = replace(self.settings.migration, plane_waves=math.ceil(share * self.settings.migration.plane_waves))
        settings = replace(self.settings, processing=processing, migration=migration)
        return replace(self, survey=low_passed(self.survey, share * high), settings=settings)

    def require_moveout(self) -> None:
        distance = np.abs(self.survey.offset)
        if np.ptp(distance) < self.wavelength or len(self.survey.shot_x) < 2:
            raise InputError(
                f"{self.survey.name}: {len(self.survey.shot_x)} shot(s) with offsets from {distance.min():g} to "
                f"{distance.max():g} m show no moveout to analyse; an inversion needs several shots, and offsets "
                f"that span more than a wavelength ({self.wavelength:.0f} m)"
            )

    def slowness(self, grid: Grid, update: np.ndarray | None = None) -> np.ndarray:
        """The initial slowness on `grid`, or that after a method's `update`."""
        initial = resample_smooth(1 / self.model.velocity, self.model.grid, grid)
        if update is None:
            return initial
        update, bounds = resample_smooth(update, self.grid(), grid), self.settings.inversion.velocity_bounds
        return bounded_slowness(np, initial, update, self.update_mask(grid), bounds)[0]

    def shear_slowness(self, grid: Grid) -> np.ndarray:
        """The initial one."""
        assert self.shear is not None
        return resample_smooth(1 / self.shear.model.velocity, self.model.grid, grid)

    def update_mask(self, grid: Grid) -> np.ndarray:
        return resample_smooth(self.mask, self.model.grid, grid)


def _conditioning(processing: ProcessingSettings) -> Conditioning:
    return Conditioning(**{key.name: getattr(processing, key.name) for key in fields(Conditioning)})


def _wavelength(model: Model, how: Conditioning) -> float:
    return how.period / float(np.mean(1 / model.velocity))


def _processing(asked: ProcessingSettings, survey: Survey, surface_velocity: float) -> ProcessingSettings:
    if asked.mute_velocity is None:
        asked = filled(asked, mute_velocity=_rounded(direct_velocity(survey) or surface_velocity, 3))
    band = asked.band or signal_band(survey, asked.mute_velocity)
    if band[1] > 0.5 / survey.time.step:
        raise InputError(
            f"processing.band reaches {band[1]:g} Hz, but {survey.name} holds nothing above "
            f"{0.5 / survey.time.step:g} Hz; lower it"
        )
    period, asked = 2 / sum(band), filled(asked, datum=default_datum(survey))
    if asked.datum != "none":
        direct = (
            direct_velocity(survey) or 0
        )  # one far slower than the model is in the weathering, or a chance alignment
        velocity = direct if direct > 0.75 * surface_velocity else surface_velocity
        asked = filled(asked, replacement_velocity=_rounded(velocity, 3))
        statics(survey, asked.datum, asked.replacement_velocity)  # raises if they are absurd
    return filled(asked, band=band, mute_delay=_rounded(period), agc=_rounded(8 * period))


def _migration(asked: MigrationSettings, survey: Survey, how: Conditioning, model: Model) -> MigrationSettings:
    surface = float(np.median(model.velocity[0]))
    # The direct wave warns of a model that is too fast at the top; a mute set far lower by hand does not.
    surface = min(surface, max(how.mute_velocity or surface, surface / 1.5))
    slowest, typical = min(surface, float(model.velocity.min())), float(np.median(model.velocity))
    # Half a wavelength across, for the wavefields; a quarter down, for the image, where most of it lies.
    spacing = (min(slowest / 3, typical / 4) / how.band[1], slowest / 2 / how.band[1])
    offset = survey.offset
    steepest = math.sin(math.radians(asked.max_angle + 5)) / surface  # with room for a taper
    # Waves that leave away from an off-end spread return to it only from steep dips.
    least, greatest = (steepest * (1 if side.any() else 0.5) for side in (offset < 0, offset > 0))
    asked = filled(
        asked,
        spacing=(_rounded(spacing[0]), _rounded(spacing[1])),
        ray_parameters=(-_rounded(least, 3), _rounded(greatest, 3)),
        max_lag=_rounded(2.5 * _wavelength(model, how)),
    )
    # Plane waves dp apart confuse shots 1 / (f dp) apart: keep those beyond the spread. In whole SIMD vectors.
    apart = max(float(np.abs(offset).max()), 8 * _wavelength(model, how))
    count = 16 * max(2, math.ceil(np.ptp(asked.ray_parameters) * apart / how.period / 16))
    encoding = "plane-wave" if asked.plane_waves or count < len(survey.shot_x) else "shot"
    return filled(asked, encoding=encoding, plane_waves=count)


def _inversion(asked: InversionSettings, survey: Survey, how: Conditioning, model: Model) -> InversionSettings:
    wavelength, finest_x = _wavelength(model, how), 3 * (typical_spacing(survey.shot_x) or 0)
    trend = (_rounded(model.grid.z.last / 2.5), _rounded(10 * np.ptp(survey.extent)))
    method = "awemva" if asked.method == "auto" else asked.method
    low, high = float(model.velocity.min()), float(model.velocity.max())
    spread = float(np.abs(survey.offset).max())
    if method in OFFSET_METHODS and not asked.picks_moveout:  # a differential semblance
        asked = filled(asked, tolerance=0.005, stage_iterations=STAGE_ITERATIONS["dso"])
    if method == "beam":
        asked = filled(
            asked,
            tolerance=0.001,
            thinnest_layer=_rounded(wavelength),
            layer_smoothing=_rounded(max(spread / 2, wavelength)),
        )
    if method == "image-wave":
        knots = _rounded(max(survey.time.last / 10, 3 * how.period)), _rounded(max(spread / 2, 4 * wavelength))
        bounds = _rounded(min(0.5 * low, 1000)), _rounded(max(1.5 * high, 7000))
        asked = filled(asked, tolerance=0.003, knots=knots, velocity_bounds=bounds)
    scales = _PICKED_SCALES if asked.picks_moveout else _SCALES
    asked = filled(
        asked,
        smoothing=(trend, *((_rounded(z * wavelength), _rounded(max(x * wavelength, finest_x))) for z, x in scales)),
        velocity_bounds=(_rounded(0.5 * low), _rounded(max(1.5 * high, 7000))),
        stage_iterations=STAGE_ITERATIONS[method],
        # Most of the differential semblance is there at the true model too, so it falls by less.
        tolerance=0.005 if method == "dso" else 0.02,
        form="normalised" if asked.gradient == "exact" else "printed",
    )
    if low < asked.velocity_bounds[0] or high > asked.velocity_bounds[1]:
        raise InputError(
            f"{model.name}: velocities from {low:g} to {high:g} m/s break inversion.velocity_bounds; widen the bounds"
        )
    return asked


def _check_cover(model: Model, survey: Survey) -> None:
    x, (first, last) = model.grid.x, survey.extent
    if not covers(x, survey.extent):
        raise InputError(
            f"{model.name} covers x from {x.first:g} to {x.last:g} m, but {survey.name} has stations from {first:g} "
            f"to {last:g} m; check model.spacing and model.origin, and that the array is (z, x) or model.axes says "
            "otherwise; or set model.extend = true to continue its edges"
        )


def checked_mask(mask: np.ndarray | None, model: Model) -> np.ndarray:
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
    return profile.on(_grid(z, Axis.covering(first, last, spacing[1])))


def outline_plan(
    survey: Survey,
    initial: Model | Profile,
    mask: np.ndarray | None,
    asked: Settings,
    *,
    survey_x: Survey | None = None,
    initial_s: Model | Profile | None = None,
    picks: tuple[Pick, ...] = (),
) -> Plan:
    """Resolve `asked`, and leave the traces as they were recorded. A profile is spread under the whole survey."""
    if survey_x is not None:
        survey, survey_x = matched_components(survey, survey_x)
        live_traces(survey_x)  # raises if there are none
        survey_x = merged_repeats(survey_x.select(np.flatnonzero(storage.live(survey.samples))))
    survey = merged_repeats(live_traces(survey).sorted())
    if survey.time.count < 16 or survey.time.last <= 0:
        raise InputError(
            f"{survey.name}: {survey.time.count} samples up to {survey.time.last:g} s are too few to image"
        )
    model = initial if isinstance(initial, Model) else _on_survey(initial, survey, (10.0, 1e9))
    _check_cover(model, survey)
    # Gain control would raise multiples to the strength of the reflectors that layers are found by.
    processing = filled(asked.processing, agc=0.0) if asked.inversion.method == "beam" else asked.processing
    processing = _processing(processing, survey, float(np.median(model.velocity[0])))
    how = _conditioning(processing)
    migration = _migration(asked.migration, survey, how, model)
    if isinstance(initial, Profile):
        dz, dx = (math.floor(100 * step / IMAGE_REFINEMENT) / 100 or step for step in migration.spacing)
        model = _on_survey(initial, survey, (dz, dx))
    settings = Settings(processing, migration, _inversion(asked.inversion, survey, how, model))
    vs = initial_shear(initial_s, model) if survey_x or initial_s else None
    shear = Shear(survey, survey_x, vs) if survey_x and vs else None
    return Plan(survey, model, checked_mask(mask, model), settings, shear, picks)


def conditioned(outline: Plan) -> Plan:
    how, shear, processing = outline.conditioning, outline.shear, outline.settings.processing
    shifts = statics(outline.survey, processing.datum, processing.replacement_velocity)
    survey = on_datum(outline.survey, shifts)
    if shear is None:
        return replace(outline, survey=condition(survey, how))
    shear = replace(shear, z=survey, x=on_datum(shear.x, shifts))
    pp = shear.separated(how, under_shots(outline.model, survey), under_shots(shear.model, survey))[0]
    return replace(outline, survey=pp, shear=shear)


def make_plan(survey: Survey, initial: Model | Profile, mask: np.ndarray | None, asked: Settings, **more: Any) -> Plan:
    return conditioned(outline_plan(survey, initial, mask, asked, **more))
