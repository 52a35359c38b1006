"""Shots that are migrated together, each group on only the part of the line or the area that it can image."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.core import Array, Grid
from gpumva.imaging.plan import MigrationPlan
from gpumva.imaging.wavefields import Migrated, Wavefields
from gpumva.operators.base import Pair
from gpumva.operators.periodic import MARGIN, line_width, periodic_shape

_GROUP = 16  # shots, or a multiple: whole SIMD vectors on any processor
_SPAN = 0.2  # of the width that one shot needs: how far the shots of a group may lie apart
_WORTH = 0.85  # of the cost on the whole line. Above this, the shots stay together


class Aperture(NamedTuple):
    shots: slice
    traces: slice
    columns: tuple[slice, ...]  # along each lateral axis of the grid


WHOLE_LINE = Aperture(slice(None), slice(None), (slice(None),))


def shot_apertures(plan: MigrationPlan, grid: Grid) -> list[Aperture]:
    """Each holds its stations, and reaches `migration.aperture` beyond its midpoints."""
    survey = plan.acquisition
    if plan.settings.encoding != "shot" or (np.diff(survey.shot) < 0).any():
        return [WHOLE_LINE]
    reach, count, every = plan.settings.aperture or grid.z.last, len(survey.shot_x), survey.stations
    apart = np.inf if grid.is_3d else np.ptp(survey.shot_x) / count + 1e-9
    size, apertures, cost = _GROUP * max(1, int(_SPAN * 2 * reach / apart / _GROUP)), [], 0
    for first in range(0, count, size):
        traces = slice(*np.searchsorted(survey.shot, [first, first + size]))
        spans, columns = [], []
        for axis, stations in zip(grid.lateral, every[:, :, traces].swapaxes(0, 1), strict=True):
            left = min(stations.min() - 2 * plan.wavelength, stations.mean(axis=0).min() - reach)
            right = max(stations.max() + 2 * plan.wavelength, stations.mean(axis=0).max() + reach)
            spans.append(axis.nearest(np.array([left, right])).tolist())
        period = periodic_shape(*(max(end + 1 - start, 2 * plan.offset_cells(grid)) for start, end in spans))
        for axis, (start, end), width in zip(grid.lateral, spans, period, strict=True):
            cells = min(width - MARGIN, axis.count)  # the transform has room for these
            start = int(np.clip(math.ceil((start + end - cells) / 2), 0, axis.count - cells))
            columns.append(slice(start, start + cells))
        apertures.append(Aperture(slice(first, first + size), traces, tuple(columns)))
        cost += math.prod(period) * min(size, count - first)
    return apertures if grid.is_3d or cost < _WORTH * count * line_width(grid) else [WHOLE_LINE]


def aperture_grids(plan: MigrationPlan, grid: Grid) -> list[Grid]:
    return [grid if each is WHOLE_LINE else grid.window(*each.columns) for each in shot_apertures(plan, grid)]


class Part(NamedTuple):
    """Of a migration. Its wavefields lie on the columns of its aperture."""

    wavefields: Wavefields
    aperture: Aperture
    binning: op.Operator | None = None  # from their images to the gathers


def migrated_together(
    parts: Sequence[Part], encode: Callable[[Aperture, op.Propagator], tuple[Array, Array]], medium: Array, panels: int
) -> Migrated:
    """The sum of their gathers. The middle one sets the scale, if none is set."""
    middle = parts[len(parts) // 2]
    if len(parts) == 1 and middle.aperture is WHOLE_LINE and not middle.binning:
        return middle.wavefields.migrate(medium, partial(encode, WHOLE_LINE))
    backend = middle.wavefields.band.backend
    shape, derivatives = (panels, *medium.shape[-len(middle.wavefields.band.grid.axes) :]), []
    gathers = backend.xp.zeros(shape, backend.real)
    for wavefields, aperture, binning in sorted(parts, key=lambda part: part is not middle):
        wavefields.scale, columns = middle.wavefields.scale, aperture.columns
        own, tomography = wavefields.migrate(backend.asarray(medium[..., *columns]), partial(encode, aperture))
        if binning:
            own, tomography = binning.forward(own), binning @ tomography
        gathers[: len(own), :, *columns] += own
        derivatives.append((tomography, (slice(len(own)), slice(None), *columns), (..., *columns)))

    def forward(change: Array) -> Array:
        total = backend.xp.zeros(shape, backend.real)
        for tomography, of_gathers, of_medium in derivatives:
            total[of_gathers] += tomography.forward(change[of_medium])
        return total

    def adjoint(values: Array) -> Array:
        total = backend.xp.zeros(medium.shape, backend.real)
        for tomography, of_gathers, of_medium in derivatives:
            total[of_medium] += tomography.adjoint(values[of_gathers])
        return total

    return Migrated(gathers, Pair(backend, (op.Space(medium.shape), op.Space(shape)), forward, adjoint, "Tomography"))
