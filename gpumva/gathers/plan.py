"""The grids, frequencies, angles and wavefields that follow from the [migration] table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.config.types import DERIVED
from gpumva.core import Acquisition, Anisotropy, Axis, Grid, Ground, Model, resample_smooth, typical_spacing
from gpumva.core.anisotropy import THOMSEN, Field
from gpumva.core.medium import Medium
from gpumva.errors import InputError
from gpumva.gathers.layout import Layout, layout_of
from gpumva.gathers.settings import MigrationSettings
from gpumva.operators.oneway.periodic import line_width
from gpumva.processing.common.preprocessing import Preprocessing

IMAGE_REFINEMENT = 1.5  # the delivered image is migrated on a grid this much finer than the inversion's
# Against a step in each cell, this saves a fifth of the time of an inversion at hardly any cost in accuracy.
_STEP = 0.5  # wavelengths
_SHORT = 8  # wavelengths of offset
_ANGLE_STEP = 3.0  # degrees


def mean_wavelength(model: Model, steps: Preprocessing) -> float:
    """At the middle of the band, in metres."""
    return steps.period / float(np.mean(1 / model.velocity))


def has_short_spread(survey: Acquisition, wavelength: float) -> bool:
    """One that shows so little moveout that the errors of a lower band, or of long depth steps, would rival it."""
    return float(abs(survey.offset).max()) < _SHORT * wavelength


def with_defaults(
    settings: MigrationSettings, survey: Acquisition, steps: Preprocessing, model: Model, analysed: tuple | None = None
) -> MigrationSettings:
    """`analysed` is the band in which moveout is to be measured, if any is."""
    is_short = analysed and has_short_spread(survey, mean_wavelength(model, replace(steps, band=analysed)))
    settings = filled(settings, step_wavelengths=0.0 if is_short else _STEP)
    surface = float(np.median(model.velocity[0]))
    # The direct wave warns of a model that is too fast at the top; a mute set far lower by hand does not.
    surface = min(surface, max(steps.mute_velocity or surface, surface / 1.5))
    slowest = min(surface, float(model.velocity.min()))
    typical = float(np.median(model.velocity))
    # Half a wavelength across, for the wavefields; a quarter down, for the image, where most of it lies.
    spacing = (min(slowest / 3, typical / 4) / steps.band[1], slowest / 2 / steps.band[1])
    offset = survey.offset
    wavelength = mean_wavelength(model, steps)
    steepest = math.sin(math.radians(settings.max_angle + 5)) / surface  # with room for a taper
    # Waves that leave away from an off-end spread return to it only from steep dips.
    least, greatest = (steepest * (1 if side.any() else 0.5) for side in (offset < 0, offset > 0))
    settings = filled(settings, spacing=tuple(map(rounded, spacing)), max_lag=rounded(2.5 * wavelength))
    if survey.is_3d:  # where shots are too sparse for plane waves to save anything, unless the user knows better
        asked = settings.plane_waves or settings.ray_parameters
        settings, least = filled(settings, encoding="plane-wave" if asked else "shot"), steepest
        if settings.encoding == "shot":
            return settings
    settings = filled(settings, ray_parameters=(-rounded(least, 3), rounded(greatest, 3)))
    # Plane waves dp apart confuse shots 1 / (f dp) apart: keep those beyond the spread.
    apart = max(float(np.abs(offset).max()), 8 * wavelength)
    count = math.ceil(np.ptp(settings.ray_parameters) * apart / steps.period)
    lanes = layout_of(survey).lanes
    count = lanes * max(2, math.ceil(count / lanes))
    encoding = "plane-wave" if settings.plane_waves or count < len(survey.shot_x) else "shot"
    return filled(settings, encoding=encoding, plane_waves=count)


def thomsen_of(model: Model) -> dict[str, Field]:
    pairs = zip(THOMSEN, model.anisotropy or (), strict=False)
    return {name: Field(values, model.grid, f"the {name} of {model.name}") for name, values in pairs}


def checked_grid(*axes: Axis) -> Grid:
    grid = Grid.of(*axes)
    if math.prod(grid.shape) > (most := layout_of(grid).most_cells):
        cells, steps = " x ".join(map(str, grid.shape)), " x ".join(f"{axis.step:g}" for axis in axes)
        raise InputError(
            f"the grid would have {cells} cells of {steps} m, over the limit of {most:,}; check the units of "
            "the coordinates, or raise migration.spacing"
        )
    return grid


@dataclass(frozen=True, eq=False)
class MigrationPlan:
    """How a survey is to be migrated, in velocities near those of the initial `model`."""

    acquisition: Acquisition
    model: Model
    preprocessing: Preprocessing
    settings: MigrationSettings
    ground: Ground | None = None  # where the stations lie, if not at depth 0
    surface_velocity: float = math.inf  # m/s, as the data show it
    thomsen: Mapping[str, Field] = field(default_factory=dict)  # both epsilon and delta, or neither
    image_spacing: tuple[float, float] | None = None  # that of the whole band, if this plan has only a part of it
    _on_grids: dict[Grid, Anisotropy] = field(default_factory=dict, init=False)

    @property
    def layout(self) -> Layout:
        return layout_of(self.acquisition)

    @property
    def station_depth(self) -> float:
        """The mean."""
        return float(np.mean([self.ground.source, self.ground.receiver])) if self.ground else 0.0

    def floating_datum(self, *places: np.ndarray) -> np.ndarray:
        """The depth from which the times of a time migration count, at `Grid.places`."""
        return self.ground.floating_datum(*places) if self.ground else np.zeros(np.broadcast(*places).shape)

    def at_stations(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """The row of a (z, x) array along the ground."""
        return self.ground.at_ground(values, grid) if self.ground else values[0]

    @cached_property
    def wavelength(self) -> float:
        return mean_wavelength(self.model, self.preprocessing)

    @cached_property
    def sensed_wavelength(self) -> float:
        """The mean above the depth of the longest offset, below which there is little moveout."""
        above = self.model.grid.z.values <= np.abs(self.acquisition.offset).max() + self.station_depth
        return self.preprocessing.period / float(np.mean(1 / self.model.velocity[above]))

    def grid(self, refinement: float = 1.0) -> Grid:
        """The part of the model that the survey can see, at the migration's spacing over `refinement`."""
        dz, dx = (step / refinement for step in self.settings.spacing)
        whole, lateral = self.model.grid, []
        for axis, (first, last) in zip(whole.lateral, self.acquisition.extents, strict=True):
            first = min(first, max(first - 2 * self.wavelength, axis.first))
            last = max(last, min(last + 2 * self.wavelength, axis.last))
            lateral.append(Axis.covering(first, last, dx))
        # The record's end, with room for a model that is too slow.
        times = 2 * whole.z.step * np.cumsum(1 / self.model.velocity.reshape(whole.z.count, -1).max(axis=1))
        bottom = float(np.interp(1.4 * self.acquisition.time.last, times, whole.z.values))
        bottom = min(bottom + self.station_depth, whole.z.last)
        return checked_grid(Axis.covering(0, bottom, dz), *lateral)

    @cached_property
    def result_grid(self) -> Grid:
        """The model's own grid, with its cells split if they are too coarse to hold the image."""
        axes, spacing = [], self.image_spacing or self.settings.spacing
        for axis, step in zip(self.model.grid.axes, (*spacing, spacing[1]), strict=False):
            parts = math.ceil(axis.step / step * IMAGE_REFINEMENT - 1e-6)
            axes.append(Axis((axis.count - 1) * parts + 1, axis.step / parts, axis.first))
        return checked_grid(*axes)

    def slowness(self, grid: Grid, field: str | None = None) -> np.ndarray:
        """That of the initial P velocity, or of another `field` of the initial model."""
        velocity = self.model.fields[field] if field else self.model.velocity
        return resample_smooth(1 / velocity, self.model.grid, grid)

    def anisotropy(self, grid: Grid) -> Anisotropy | None:
        if self.thomsen and grid not in self._on_grids:
            self._on_grids[grid] = Anisotropy(*(self.thomsen[name].on(grid) for name in THOMSEN))
        return self._on_grids.get(grid)

    def thomsen_on(self, grid: Grid) -> dict[str, np.ndarray]:
        """Epsilon and delta by their names; none if it is isotropic."""
        return dict(zip(THOMSEN, self.anisotropy(grid) or (), strict=False))

    def anisotropy_in(self, medium: Medium) -> Anisotropy | None:
        """The medium's own epsilon and delta, and the plan's for those that it lacks."""
        given = self.anisotropy(medium.grid)
        return given and given._replace(**{name: medium[name] for name in medium.names if name in THOMSEN})

    def in_anisotropy_of(self, model: Model) -> "MigrationPlan":
        return replace(self, thomsen=thomsen_of(model)) if model.anisotropy else self

    def in_band(self, band: tuple[float, float]) -> "MigrationPlan":
        """With no finer cells and no more plane waves than that lower `band` needs. The result's grid is the same."""
        if band == self.preprocessing.band:
            return self
        steps, own = replace(self.preprocessing, band=band), self.settings
        unset = replace(own, spacing=DERIVED, max_lag=DERIVED, plane_waves=DERIVED)
        needed = with_defaults(unset, self.acquisition, steps, self.model)
        settings = replace(
            own,
            spacing=(max(own.spacing[0], needed.spacing[0]), max(own.spacing[1], needed.spacing[1])),
            max_lag=max(own.max_lag, needed.max_lag),
            plane_waves=own.plane_waves and min(own.plane_waves, needed.plane_waves),
        )
        return replace(self, preprocessing=steps, settings=settings, image_spacing=own.spacing)

    def frequencies(self, grid: Grid) -> np.ndarray:
        """Multiples of one over a period long enough that nothing wraps round into the image."""
        time = self.acquisition.time
        low, high = self.preprocessing.band
        if grid.is_3d:  # a plan must not take the memory that it is to check
            columns = zip(grid.lateral, self.model.grid.lateral, strict=True)
            grid = Grid.of(grid.z, *(min(pair, key=lambda axis: axis.count) for pair in columns))
        deepest = 2 * grid.z.step * self.slowness(grid).sum(axis=0).max()
        period = max(1.1 * (max(time.last, deepest) - min(time.first, 0)), 8 / (high - low))
        return np.arange(math.floor(low * period) + 1, math.ceil(high * period)) / period

    def offset_cells(self, grid: Grid) -> int:
        """The largest subsurface half-offset, in cells."""
        wanted = max(2, round(self.settings.max_lag / grid.x.step))
        return int(min(wanted, (line_width(grid) - 1) // 2, self.layout.most_lags))

    @property
    def angles(self) -> np.ndarray:
        """Of the angle gathers, in radians."""
        widest = self.settings.max_angle
        return np.radians(np.linspace(0, widest, round(widest / _ANGLE_STEP) + 1))

    @property
    def alias_blur(self) -> float:
        """A Gaussian this wide is down to a fiftieth at the wavenumber that the station spacing aliases."""
        survey = self.acquisition
        gaps = (typical_spacing(survey.shot_x), typical_spacing(survey.receiver_x, survey.shot))
        return min(0.45 * max(gap or 0 for gap in gaps), 2 * self.wavelength)

    def ray_parameters(self, oversampling: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Those of the plane waves, and how far each lies from the middle of their range towards its end, up to 1.

        In 3D they are rows of x and y, which fill a disc.
        """
        count, (least, greatest) = oversampling * self.settings.plane_waves, self.settings.ray_parameters
        along, outward = np.linspace(least, greatest, count), np.abs(np.linspace(-1, 1, count))
        outward = reduce(np.hypot.outer, [outward] * len(self.model.grid.lateral))
        inside = outward <= max(1, outward.min())
        return along[np.argwhere(inside)].reshape(-1, *self.acquisition.shot_positions.shape[1:]), outward[inside]

    def source_count(self, oversampling: int = 1) -> int:
        """The number of source wavefields, with `oversampling` times the plane waves along each axis."""
        by_shot = self.settings.encoding == "shot"
        return len(self.acquisition.shot_x if by_shot else self.ray_parameters(oversampling)[0])
