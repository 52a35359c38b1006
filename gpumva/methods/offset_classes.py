"""Offset classes, and the plane waves that each of them needs."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from gpumva.axes import Grid
from gpumva.errors import InputError
from gpumva.methods.plan import Plan
from gpumva.methods.slopes import midpoint_slopes
from gpumva.resampling import ramp
from gpumva.survey import typical_spacing

log = logging.getLogger(__name__)

_FEWEST, _MOST = 8, 16  # classes, by default
_COLUMNS, _DEPTHS, _RAYS = 12, 40, 81  # of the fan that chooses plane waves
_MARGIN = 0.06  # of the surface slowness: half the taper at each end of a class's plane waves


@dataclass(frozen=True, eq=False)
class OffsetClasses:
    """Traces grouped by absolute offset.

    Migration treats source and receiver alike, so they are swapped where needed to put every
    receiver on one `side` of its source. A split spread then costs no more than an off-end one.
    """

    source_x: np.ndarray  # of each trace, after the swap
    receiver_x: np.ndarray
    side: int  # +1 if the receivers lie towards larger x, else -1
    traces: tuple[np.ndarray, ...]  # of each class, none empty
    slopes: np.ndarray  # (classes, 2) the range of dt/dx in each, with x counted towards the receivers

    def _spans(self, values: np.ndarray) -> np.ndarray:
        return np.array([(values[traces].min(), values[traces].max()) for traces in self.traces])

    @cached_property
    def offsets(self) -> np.ndarray:
        """The mean of each class."""
        return np.array([np.abs(self.receiver_x - self.source_x)[traces].mean() for traces in self.traces])

    @cached_property
    def ranges(self) -> np.ndarray:
        """The least and greatest offset of each class."""
        return self._spans(np.abs(self.receiver_x - self.source_x))

    @cached_property
    def midpoints(self) -> np.ndarray:
        """The first and last midpoint of each class."""
        return self._spans((self.source_x + self.receiver_x) / 2)


def _default_edges(plan: Plan, distance: np.ndarray) -> np.ndarray:
    """About a wavelength apart: an event then moves by less than half a cycle from one class to the next."""
    survey, span = plan.survey, float(np.ptp(distance))
    width = float(np.clip(plan.wavelength, span / _MOST, span / _FEWEST))
    station = typical_spacing(survey.receiver_x, survey.shot) or width
    if plan.settings.inversion.method in (
        "beam",
        "image-wave",
    ):  # their classes cost nothing, and shallow layers need narrow ones
        width = max(plan.wavelength / 3, span / 3 / _MOST)
    # A class twice as wide as the shot interval covers the midpoints evenly.
    even = 2 * (typical_spacing(survey.shot_x) or station)
    unit = even if station <= even < 1.5 * width else station
    width = unit * max(1, round(width / unit))
    first = distance.min() - station / 4
    return first + width * np.arange(max(1, round((span + station) / width)) + 1)


def offset_classes(plan: Plan, quiet: bool = False) -> OffsetClasses:
    survey, asked = plan.survey, plan.settings.migration.offset_classes
    distance, side = np.abs(survey.offset), 1 if survey.offset.sum() >= 0 else -1
    span = f"from {distance.min():g} to {distance.max():g} m"
    if np.ptp(distance) < 1:
        raise InputError(
            f"{survey.name} has the single offset {distance.max():g} m, so it makes no surface-offset gathers; "
            "velocity analysis needs prestack data with a range of offsets"
        )
    if isinstance(asked, tuple):
        edges = np.array(asked)
    else:
        edges = np.linspace(distance.min(), distance.max(), asked + 1) if asked else _default_edges(plan, distance)
        edges[-1] = max(edges[-1], distance.max())
    label = np.searchsorted(edges[:-1], distance, side="right") - 1
    groups = [np.flatnonzero((label == index) & (distance <= edges[-1])) for index in range(len(edges) - 1)]
    filled = tuple(traces for traces in groups if traces.size)
    empty = ", ".join(f"{edges[i]:g} to {edges[i + 1]:g} m" for i, traces in enumerate(groups) if not traces.size)
    if len(filled) < 3:
        raise InputError(
            f"{survey.name}: its offsets, {span}, fill only {len(filled)} of {len(groups)} offset classes, and moveout "
            f"needs three{f' (empty: {empty})' if empty else ''}; change migration.offset_classes"
        )
    if empty and not quiet:
        log.warning("%s has no traces at offsets of %s; those offset classes are left out", survey.name, empty)
    swap = survey.offset * side < 0
    source_x, receiver_x = np.where(swap, [survey.receiver_x, survey.source_x], [survey.source_x, survey.receiver_x])
    slopes = np.sort(side * np.array([midpoint_slopes(plan, traces) for traces in filled]))
    return OffsetClasses(source_x, receiver_x, side, filled, slopes)


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """Ray parameters that count towards the receivers, and the weight dp of each in each class; 0 is not propagated."""

    ray_parameters: np.ndarray  # (waves,)
    weights: np.ndarray  # (classes, waves)


def _apertures(plan: Plan, classes: OffsetClasses, grid: Grid, slowness: np.ndarray, p: np.ndarray) -> np.ndarray:
    """(class, p): how far along the line the image of a trace spreads, or 0 if this source ray images nothing.

    Every source ray is paired with every receiver ray, in flat layers under a few places. A pair
    counts if its dip and aperture angle are within the limits, its slope is one that the data hold,
    and it arrives between the mute and the end of the record.
    """
    settings, how = plan.settings.migration, plan.conditioning
    smooth = ndimage.uniform_filter1d(slowness, max(1, grid.x.count // _COLUMNS), axis=1, mode="nearest")
    columns = smooth[:, np.linspace(0, grid.x.count - 1, _COLUMNS).astype(int)]
    sine = p[:, None, None] / columns
    cosine = np.sqrt(1 - sine.clip(-0.995, 0.995) ** 2)
    levels = np.linspace(1, grid.z.count - 1, _DEPTHS).astype(int)
    reach, time = (grid.z.step * np.cumsum(rate / cosine, axis=1)[:, levels] for rate in (sine, columns))
    angle = np.where(np.maximum.accumulate(np.abs(sine), axis=1) < 1, np.degrees(np.arcsin(sine.clip(-1, 1))), np.nan)
    angle = angle[:, levels]
    offset, arrival = reach[:, None] + reach, time[:, None] + time
    seen = (np.abs(angle[:, None] - angle) <= 2 * settings.max_dip + 2) & (arrival <= plan.survey.time.last)
    seen &= np.abs(angle[:, None] + angle) <= 2 * settings.max_angle + 10
    seen &= arrival >= how.mute_time(offset) + how.period
    # Fitted so that the gathers correlate at 0.98 or better with those of single shots.
    spread = 0.8 * grid.z.values[levels, None] + 0.15 * offset + 3 * plan.wavelength
    (source, receiver, *_), offset, spread = np.nonzero(seen), offset[seen], spread[seen]
    apertures = np.zeros((len(classes.traces), len(p)))
    for row, (near, far), (least, greatest) in zip(apertures, classes.ranges, classes.slopes, strict=True):
        inside = np.flatnonzero((offset >= near - grid.x.step) & (offset <= far + grid.x.step))
        slope = p[receiver[inside]] - p[source[inside]]
        inside = inside[np.abs(slope - slope.clip(least, greatest)) <= p[1] - p[0]]
        np.maximum.at(row, source[inside], spread[inside])
    return apertures


def plane_waves(plan: Plan, classes: OffsetClasses, grid: Grid, slowness: np.ndarray) -> PlaneWaves:
    """The plane waves of each class, for migration in about this slowness.

    Plane waves dp apart confuse sources 1 / (f dp) apart, which must exceed the aperture. Steep
    waves reach only shallow reflectors, whose aperture is small, so they lie further apart.
    """
    settings, surface = plan.settings.migration, float(np.median(slowness[0]))
    fan, allowed = np.linspace(-1, 1, _RAYS) * surface, np.sort(classes.side * np.array(settings.ray_parameters))
    apertures = _apertures(plan, classes, grid, slowness, fan)
    spans = np.array([fan[row > 0][[0, -1]] if row.any() else (0, 0) for row in apertures]).clip(*allowed)
    spans += _MARGIN * surface * np.array([-1, 1])
    needed = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(apertures.max(axis=0), 5), 2).clip(3 * plan.wavelength)
    density = needed / plan.conditioning.period
    within = np.interp(np.linspace(spans.min(), spans.max(), _RAYS), fan, density).mean() * np.ptp(spans)
    # Gentle dips need a narrow fan, but their crosstalk is the most coherent: keep most of the plane waves.
    density *= max(1, settings.plane_waves / min(density.max() * np.ptp(allowed), 1.4 * within))
    if not settings.select_waves:
        spans[:], density[:] = (np.abs(allowed).max() + _MARGIN * surface) * np.array([-1, 1]), density.max()
    count = np.cumsum(density) * (fan[1] - fan[0])
    p, (least, greatest) = np.interp(np.arange(count[0], count[-1]), count, fan), spans.T[:, :, None]
    taper = ramp(p, least, least + 2 * _MARGIN * surface) * ramp(p, greatest, greatest - 2 * _MARGIN * surface)
    kept = taper > 0.05
    kept[np.arange(len(kept)), taper.argmax(axis=1)] = True  # no class goes without
    used = kept.any(axis=0)
    return PlaneWaves(p[used], (kept * taper.clip(0.05) * np.gradient(p))[:, used])
