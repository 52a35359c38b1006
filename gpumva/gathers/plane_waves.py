"""The plane waves with which each offset bin is migrated."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpumva.backends import Backend
from gpumva.core import ramp, typical_spacing
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import smooth_medium
from gpumva.gathers.offset_bins import OffsetBins
from gpumva.gathers.plan import MigrationPlan
from gpumva.operators.oneway.encoding import delay_codes
from gpumva.operators.rays.reflections import Reflections
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.runtime import storage

_COLUMNS, _DEPTHS, _RAYS = 12, 40, 81  # of the fan that chooses plane waves
_MARGIN = 0.06  # of the surface slowness: half the taper at each end of a bin's plane waves
_FREQUENCIES, _SLOPES = 8, 241
# Noise widens the range of slopes. That is left so, since noisy surveys lose accuracy with a narrower fan.
_LEFT_OUT = 0.02  # of the energy, at each end


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """Ray parameters that count towards the receivers, and the weight dp of each in each bin; 0 is not propagated."""

    ray_parameters: np.ndarray  # (waves,)
    weights: np.ndarray  # (bins, waves)


def _midpoint_slopes(plan: MigrationPlan, survey: Preprocessed, traces: np.ndarray) -> tuple[float, float]:
    """The least and greatest dt/dx along the common-offset sections of these traces, in s/m.

    Noise and gaps only widen the range. It is unbounded if the shots are too far apart to tell.
    """
    low, high = plan.preprocessing.band
    steepest = 2 / float(plan.model.velocity[0].min())
    top = min((low + high) / 2, 0.75 / steepest / (typical_spacing(survey.shot_x) or np.inf))
    if top < 1.3 * low:
        return -np.inf, np.inf
    frequencies, slopes = np.linspace(1.2 * low, top, _FREQUENCIES), np.linspace(-steepest, steepest, _SLOPES)
    bin_width = plan.wavelength / 20
    section = np.unique(np.rint(survey.offset[traces] / bin_width), return_inverse=True)[1]
    x = survey.shot_x - survey.shot_x.mean()
    taper = ramp(np.minimum(x - x[0], x[-1] - x), -plan.wavelength, 0.15 * np.ptp(x))
    energy = np.zeros(_SLOPES)
    carriers = np.exp(-2j * np.pi * np.outer(survey.time.values, frequencies)).astype(np.complex64).view(np.float32)
    blocks = storage.blocks(survey.samples, count=len(traces))
    spectra = np.concatenate([storage.rows(survey.samples, traces[block]) @ carriers for block in blocks])
    stacks = delay_codes(frequencies, -np.outer(slopes, x), np.float32)
    for stack, spectrum in zip(stacks, spectra.view(np.complex64).T, strict=True):
        sections = np.zeros((len(x), section.max() + 1), np.complex64)
        np.add.at(sections, (survey.shot[traces], section), spectrum)
        energy += (np.abs(stack @ (sections * taper[:, None].astype(np.float32))) ** 2).sum(axis=1)
    running = np.cumsum(energy)
    least, greatest = np.interp(running[-1] * np.array([_LEFT_OUT, 1 - _LEFT_OUT]), running, slopes)
    return float(least), float(greatest)


def bin_slopes(plan: MigrationPlan, survey: Preprocessed, bins: OffsetBins) -> np.ndarray:
    """(bin, 2): the range of dt/dx that the data hold in each, with x counted towards the receivers."""
    return np.sort(bins.side * np.array([_midpoint_slopes(plan, survey, traces) for traces in bins.traces]))


def _fans(backend: Backend, plan: MigrationPlan, medium: Medium, p: np.ndarray) -> np.ndarray:
    """Rays that leave the surface with each `p` and meet at points under a few places: (4, place, depth, p).

    The four are the depth, the angle from the vertical there, the distance from the surface point, and the time.
    Where there is no such ray, they are NaN. Both p and the angle count towards larger x.
    """
    grid = medium.grid
    smoothing = 0.25 * plan.wavelength, 0.3 * (grid.x.last - grid.x.first) / _COLUMNS
    smooth = smooth_medium(backend, plan, medium, smoothing, plan.ground and plan.ground.midway())
    x = np.linspace(grid.x.first, grid.x.last, _COLUMNS)[:, None, None]
    z, angles = np.linspace(grid.z.step, grid.z.last, _DEPTHS)[:, None], np.radians(np.linspace(-88, 88, _RAYS))
    legs = Reflections(smooth, *map(backend.asarray, (z, x, -angles, 0 * z))).source  # normal to such dips
    end, time, slope, cosine = map(backend.to_host, legs)
    fans = np.full((4, _COLUMNS, _DEPTHS, len(p)), np.nan)
    for at in zip(*np.nonzero((cosine > 0).sum(axis=2) > 1), strict=True):
        arrived = cosine[at] > 0
        leaving = np.maximum.accumulate(-slope[at][arrived])  # a fan that folds keeps its first branch
        values = 0 * angles + z[at[1]], np.degrees(angles), x[at[0], 0] - end[at], time[at]
        fans[:, *at] = [np.interp(p, leaving, each[arrived], np.nan, np.nan) for each in values]
    return fans


def _apertures(
    plan: MigrationPlan, bins: OffsetBins, slopes: np.ndarray, fans: np.ndarray, p: np.ndarray
) -> np.ndarray:
    """(bin, p): how far along the line the image of a trace spreads, or 0 if this source ray images nothing.

    Every source ray of a fan is paired with every receiver ray. A pair counts if its dip and aperture
    angle are within the limits, its slope is one that the data hold, and it arrives between the mute
    and the end of the record. Here p counts towards the receivers.
    """
    settings, limits = plan.settings, np.array(bins.ranges) + plan.wavelength / 4 * np.array([-1, 1])
    apertures = np.zeros((len(bins.traces), len(p)))
    for depths, angles, reaches, times in fans.transpose(1, 0, 2, 3):
        # Towards the receivers the source's ray goes down, and the receiver's rises.
        angles, reaches, times = (each[:, :: bins.side] for each in (bins.side * angles, bins.side * reaches, times))
        depths = depths[:, :: bins.side]
        offsets = reaches[:, :, None] - reaches[:, None, ::-1]
        pairs = np.flatnonzero((offsets >= limits.min()) & (offsets <= limits.max()))
        offset, (down, receiver) = offsets.take(pairs), np.divmod(pairs, len(p))
        source = down % len(p)
        up = down - source + len(p) - 1 - receiver
        first, second = angles.take(down), angles.take(up)
        seen = np.abs(first + second) <= 2 * settings.max_dip + 2
        seen &= np.abs(first - second) <= 2 * settings.max_angle + 10
        offset, down, up, source, receiver = (each[seen] for each in (offset, down, up, source, receiver))
        arrival, slope = times.take(down) + times.take(up), p[receiver] - p[source]
        # Fitted so that the gathers correlate at 0.98 or better with those of single shots.
        spread = 0.8 * (depths.take(down) - plan.station_depth) + 0.15 * offset + 3 * plan.wavelength
        spread *= plan.preprocessing.recorded(plan.acquisition.time, offset, arrival, mute=(1, 2), end=(0, 1)) > 0
        for row, (near, far), (least, greatest) in zip(apertures, limits, slopes, strict=True):
            inside = np.flatnonzero((offset >= near) & (offset <= far))
            inside = inside[np.abs(slope[inside] - slope[inside].clip(least, greatest)) <= p[1] - p[0]]
            np.maximum.at(row, source[inside], spread[inside])
    return apertures


def plane_waves(
    backend: Backend, plan: MigrationPlan, bins: OffsetBins, slopes: np.ndarray, medium: Medium
) -> PlaneWaves:
    """The plane waves of each bin, for migration in about this `medium`, which is on the host.

    Plane waves dp apart confuse sources 1 / (f dp) apart, which must exceed the aperture. Steep
    waves reach only shallow reflectors, whose aperture is small, so they lie further apart.
    """
    settings, grid = plan.settings, medium.grid
    surface = float(np.median(medium["slowness"][0]))
    fan = np.linspace(-1, 1, _RAYS) * surface
    allowed = np.sort(bins.side * np.array(settings.ray_parameters))
    apertures = _apertures(plan, bins, slopes, _fans(backend, plan, medium, fan), fan)
    spans = np.array([fan[row > 0][[0, -1]] if row.any() else (0, 0) for row in apertures]).clip(*allowed)
    # On a slope, a wave at 50 degrees has a ray parameter that differs from its code's by 0.36 of the slope.
    slope = float(np.std(plan.ground.slopes(grid.x.values, plan.wavelength))) if plan.ground else 0
    spans += (_MARGIN + 0.36 * slope) * surface * np.array([-1, 1])
    needed = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(apertures.max(axis=0), 5), 2).clip(3 * plan.wavelength)
    needed = needed.clip(None, max(grid.x.last - grid.x.first, 3 * plan.wavelength))  # no two sources are further apart
    density = needed / plan.preprocessing.period
    within = np.interp(np.linspace(spans.min(), spans.max(), _RAYS), fan, density).mean() * np.ptp(spans)
    # Gentle dips need a narrow fan, but their crosstalk is the most coherent: keep most of the plane waves.
    density *= max(1, settings.plane_waves / min(density.max() * np.ptp(allowed), 1.4 * within))
    if not settings.select_waves:
        spans[:], density[:] = (np.abs(allowed).max() + _MARGIN * surface) * np.array([-1, 1]), density.max()
    count = np.cumsum(density) * (fan[1] - fan[0])
    p = np.interp(np.arange(count[0], count[-1]), count, fan)
    least, greatest = spans.T[:, :, None]
    taper = ramp(p, least, least + 2 * _MARGIN * surface) * ramp(p, greatest, greatest - 2 * _MARGIN * surface)
    kept = taper > 0.05
    kept[np.arange(len(kept)), taper.argmax(axis=1)] = True  # no bin goes without
    used = kept.any(axis=0)
    return PlaneWaves(p[used], (kept * taper.clip(0.05) * np.gradient(p))[:, used])
