"""Semblance of time-migrated gathers as they are continued in velocity."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpumva import operators as op
from gpumva.analysis.semblance import scan, scan_hyperbolas
from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid, averaging, ramp, reading_at, resample_smooth
from gpumva.gathers.time_gathers import TimeGathers
from gpumva.operators.separable import Separable, gaussian_windows

_OVERSAMPLING = 12  # for the implicit scheme: eq. 36 then leaves a twentieth of the speed at the top of the band
_WIDEST = 45.0  # degrees of straight rays, beyond which moveout is far from a hyperbola


class VelocitySpectra(NamedTuple):
    """Local sums over gathers continued to each `change` of 1 / v^2."""

    change: Axis
    coherent: Array  # (change, time, x), as in a `Scan`
    total: Array
    chance: Array  # (time, x) the semblance of noise
    reach: Array  # (time, x) the cycles of moveout that a unit change of log velocity makes


def _illumination(source: TimeGathers, velocity: np.ndarray) -> np.ndarray:
    """(offset, time, x) on the windows: whether a flat reflection in `velocity` was recorded and is of use."""
    plan, windows = source.plan, source.windows
    offset, tau = windows.along_z(source.bins.offsets[:, None]), windows.along_z(windows.z.values)
    places = np.meshgrid(*(axis.values for axis in windows.lateral), indexing="ij")
    ends = (windows.along_z(each.T[:, :, None]) for each in source.bins.midpoints)
    inside = np.min([np.minimum(x - first, last - x) for x, (first, last) in zip(places, ends, strict=True)], axis=0)
    time = np.hypot(tau, offset / velocity)
    widest = min(_WIDEST, plan.settings.max_angle)
    weights = ramp(np.degrees(np.arctan2(offset, velocity * tau)), widest, 0.7 * widest)
    weights *= plan.preprocessing.recorded(plan.acquisition.time, offset, time, mute=(0, 1.5), end=(0, 2))
    fresnel = velocity * np.sqrt(plan.preprocessing.period * (tau + plan.preprocessing.period)) / 2
    return weights * ramp(inside / fresnel, -0.5, 1)


def _continued(source: TimeGathers, gathers: Array, reference: float, change: Axis) -> Iterator[tuple]:
    """The gathers at each velocity by the implicit scheme, as though they had been migrated in `reference`."""
    backend, grid, offsets = source.backend, source.grid, source.bins.offsets
    velocities = (reference**-2 + change.values) ** -0.5
    parts = _OVERSAMPLING // 3
    fine = Grid(Axis((grid.z.count - 1) * parts + 1, grid.z.step / parts), grid.x, y=grid.y)
    refine = reading_at(grid.z.index(fine.z.values)[None], grid.z.count).toarray()
    start = Separable(backend, gathers.shape, (None, refine)).forward(gathers)
    unchanged = round(-change.first / change.step)
    for way in (range(unchanged, change.count), range(unchanged - 1, -1, -1)):
        wave, now = start, reference
        for index in way:
            step = op.GatherContinuation(backend, fine, offsets, now, velocities[index], scheme="implicit")
            wave, now = step.forward(wave), velocities[index]
            yield index, wave[:, ::parts]


@lru_cache(1)
def _between(backend: Backend, time: Axis, windows: Axis, width: float) -> tuple[Array, Array]:
    """The matrices from the `windows` to each `time`, and back by Gaussians of that `width`."""
    up, down = averaging(windows, time).toarray(), averaging(time, windows) @ gaussian_windows(time, width)
    return backend.asarray(up), backend.asarray(down)


def velocity_spectra(
    source: TimeGathers, velocity: np.ndarray, reference: float, limits: tuple[np.ndarray, np.ndarray], scheme: str
) -> VelocitySpectra:
    """For gathers migrated in `velocity`, to cover true velocities between the `limits`. All are on the windows."""
    backend, time, windows = source.backend, source.grid.z, source.windows
    period = source.plan.preprocessing.period
    least, greatest = limits
    weights = _illumination(source, velocity)
    fold = weights.sum(axis=0) + 1e-6
    share = weights / fold
    squares = windows.along_z(source.bins.offsets[:, None]) ** 2
    spread = np.sqrt((share * (squares - (share * squares).sum(axis=0)) ** 2).sum(axis=0))
    rate = spread / (2 * (windows.along_z(windows.z.values) + period) * period)  # RMS cycles per unit of 1 / v^2
    step = min(0.06 / (rate.max() + 1e-30), 0.1 / velocity.max() ** 2)
    low = max(float((greatest**-2 - velocity**-2).min()), -0.97 * reference**-2)
    high = max(float((least**-2 - velocity**-2).max()), step)
    step = max(step, (high - low) / 200)
    change = Axis.covering(step * np.ceil(low / step), high, step)
    gathers = source.migrate(resample_smooth(velocity, windows, source.grid), source.grid)
    up, down = _between(backend, time, windows.z, 0.4 * period)
    fine = Separable(backend, share.shape, (None, up)).forward(share)
    if scheme == "exact":  # the characteristics of `GatherContinuation` are these hyperbolas
        sums = scan_hyperbolas(backend, gathers, time, change.values, source.bins.offsets, fine, down)
    else:
        sums = scan(backend, _continued(source, gathers, reference, change), fine, down)
    chance = np.where(fold > 0.5, (share**2).sum(axis=0), 1)
    reach = ndimage.minimum_filter1d(2 * rate / velocity**2, 3, axis=0)
    return VelocitySpectra(change, sums.coherent, sums.total, backend.asarray(chance), backend.asarray(reach))
