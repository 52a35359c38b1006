"""Which reflections the survey recorded, by rays through the model."""

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.backends.graphs import replayed
from gpumva.core import Acquisition, Array, Grid, Ground, ramp, typical_spacing
from gpumva.core.medium import Medium
from gpumva.errors import InputError
from gpumva.gathers.plan import MigrationPlan
from gpumva.operators.separable import resampling

# Both in z and x, in wavelengths. Waves do not feel less, and rays would scatter on it.
_RAY_CELL = (0.3, 0.6)
_RAY_SMOOTHING = (0.25, 0.6)
_END_TAPER = (0, 1.5)  # Fresnel zones from the last midpoint
_CLASSES = 12  # of offset, for the ends of the line


def ray_grid(plan: MigrationPlan, grid: Grid) -> Grid:
    """Over the same ground as `grid`, with the cells that rays need."""
    axes = zip((grid.z, grid.x), _RAY_CELL, strict=True)
    return grid.covering(*(max(cell * plan.sensed_wavelength, axis.step) for axis, cell in axes))


def resampled_medium(backend: Backend, medium: Medium, grid: Grid) -> Medium:
    """`Medium.on` for one on the device."""
    if grid == medium.grid:
        return medium
    return Medium(grid, medium.names, resampling(backend, medium.grid, grid, len(medium.names)).forward(medium.values))


def ray_media(backend: Backend, plan: MigrationPlan, medium: Medium) -> list[op.RayMedium]:
    """For P waves and any S waves, which are isotropic, in a `medium` on the device."""
    coarse = resampled_medium(backend, medium, ray_grid(plan, medium.grid))
    down, along = (size * plan.sensed_wavelength for size in _RAY_SMOOTHING)
    media = [
        op.RayMedium(backend, coarse.grid, coarse["slowness"], (down, along), plan.ground, plan.anisotropy_in(coarse))
    ]
    if "shear" in medium.names:
        media.append(op.RayMedium(backend, coarse.grid, coarse["shear"], (down, along), plan.ground))
    return media


def smooth_medium(
    backend: Backend, plan: MigrationPlan, medium: Medium, smoothing: tuple, ground: Ground | None
) -> op.RayMedium:
    """For P waves in a `medium` on the host."""
    coarse = medium.on(ray_grid(plan, medium.grid))
    return op.RayMedium(backend, coarse.grid, coarse["slowness"], smoothing, ground, plan.anisotropy_in(coarse))


def level_medium(backend: Backend, plan: MigrationPlan, medium: Medium) -> op.RayMedium:
    """So smooth along the ground that rays from level reflectors show what the spread records."""
    smoothing = 0.5 * plan.wavelength, 0.25 * float(np.abs(plan.acquisition.offset).max())
    return smooth_medium(backend, plan, medium, smoothing, plan.ground)


def no_moveout(plan: MigrationPlan) -> InputError:
    return InputError(
        f"{plan.acquisition.name}: no reflector in {plan.model.name} is seen over a range of angles, "
        "so there is no moveout to measure; check the offsets, the mute and the depth of the model"
    )


def _longest_offsets(survey: Acquisition, x: np.ndarray, reach: float) -> np.ndarray:
    """The longest offset among the traces whose midpoint lies within `reach` of each x."""
    midpoint = (survey.source_x + survey.receiver_x) / 2
    order = np.argsort(midpoint)
    offset, (first, end) = np.abs(survey.offset[order]), np.searchsorted(midpoint[order], [x - reach, x + reach])
    return np.array([offset[a:b].max(initial=1e-3) for a, b in zip(first, end, strict=True)])


def illumination(backend: Backend, plan: MigrationPlan, medium: Medium, angles: np.ndarray) -> Array:
    """Weights (angle, z, x) on the device, between 0 and 1, of the reflections from flat reflectors.

    A ray counts if it comes up inside the spread, the mute and the record. At those edges an
    event turns into a diffraction tail that curves at any velocity, and would bias every objective.
    """
    survey, grid, coarse = plan.acquisition, medium.grid, ray_grid(plan, medium.grid)
    z, x, angles = map(backend.asarray, (coarse.z.values[:, None], coarse.x.values, angles[:, None, None]))
    rays = op.Reflections(level_medium(backend, plan, medium), z, x, 0 * x, angles)
    reach = max(typical_spacing(survey.shot_x) or 0, 3 * grid.x.step)
    spread = backend.asarray(_longest_offsets(survey, coarse.x.values, reach))
    in_spread = ramp(abs(rays.offset), 1.05 * spread, 0.75 * spread) * (rays.cosine > 0)
    weights = plan.preprocessing.recorded(survey.time, rays.offset, rays.time, (0.5, 2.5), (0, 3), in_spread)
    return resampling(backend, coarse, grid, len(angles)).forward(weights)


class Spread:
    """The offsets that were recorded, and the midpoints at which they were. Source and receiver may change places."""

    def __init__(self, backend: Backend, plan: MigrationPlan) -> None:
        self.backend, self.plan, survey = backend, plan, plan.acquisition
        distance, midpoint = np.abs(survey.offset), (survey.source_x + survey.receiver_x) / 2
        self._near, self._far = float(distance.min()), float(distance.max())
        label = np.rint((distance - self._near) * (_CLASSES / (self._far - self._near + 1e-9)))
        classes = [(distance[label == each], midpoint[label == each]) for each in np.unique(label)]
        table = np.array([(offsets.mean(), midpoints.min(), midpoints.max()) for offsets, midpoints in classes])
        self._offsets, self._first, self._last = map(backend.asarray, table.T)

    def recorded(self, rays: op.Reflections) -> Array:
        """Between 0 and 1: whether each ray is clear of the mute, the widest angle, and the ends of record and line."""
        return self._recorded(rays.offset, rays.time, rays.angle, rays.cosine, rays.z, rays.midpoint)

    def recorded_at(self, rays: op.Reflections, offsets: Array) -> Array:
        """As `recorded`, for rays that were aimed at these `offsets` and may have missed."""
        wavelength = self.plan.sensed_wavelength
        return self.recorded(rays) * ramp(abs(rays.offset - offsets), wavelength, wavelength / 2)

    @replayed
    def _recorded(self, offset: Array, time: Array, angle: Array, cosine: Array, z: Array, midpoint: Array) -> Array:
        first, last = (self.backend.xp.interp(abs(offset), self._offsets, end) for end in (self._first, self._last))
        inside = self.backend.xp.minimum(midpoint - first, last - midpoint) / self.fresnel_zone(z)
        return self.usable(offset, time, angle, cosine) * ramp(inside, *_END_TAPER)

    def usable(self, offset: Array, time: Array, angle: Array, cosine: Array) -> Array:
        """As `recorded`, wherever the stations end."""
        plan, widest = self.plan, self.plan.settings.max_angle
        weights = plan.preprocessing.recorded(plan.acquisition.time, abs(offset), time, mute=(0, 2), end=(0, 3))
        weights *= ramp(abs(angle) * (180 / np.pi), widest + 10, widest - 5) * ramp(cosine, 0.2, 0.45)
        return weights

    def fresnel_zone(self, z: Array) -> Array:
        """Its radius in metres."""
        wavelength = self.plan.sensed_wavelength
        return (wavelength * ((z - self.plan.station_depth).clip(0, None) + wavelength) / 2) ** 0.5

    @replayed
    def clear_of_mute(self, offset: Array, time: Array, periods: float) -> Array:
        """Between 0 and 1: whether each ray arrives well over this many `periods` after the mute."""
        steps, record = self.plan.preprocessing, self.plan.acquisition.time
        return steps.recorded(record, abs(offset), time, mute=(periods, periods + 2), end=(-1, 0))

    @replayed
    def within(self, offset: Array) -> Array:
        """Between 0 and 1, for gathers that mix all offsets, and so feel the ends of the spread."""
        wavelength = self.plan.sensed_wavelength
        beyond_near = ramp(offset, self._near - wavelength, self._near + wavelength)
        return ramp(offset, 1.05 * self._far, 0.75 * self._far) * beyond_near
