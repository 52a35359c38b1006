"""Shots that are migrated together, each group on only the part of the line that it can image."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.core import Array, Axis, Grid
from gpumva.imaging.plan import MigrationPlan
from gpumva.imaging.wavefields import Migrated, Wavefields
from gpumva.operators.base import Pair
from gpumva.operators.propagator import MARGIN, line_width

_GROUP = 16  # shots, or a multiple: whole SIMD vectors on any processor
_SPAN = 0.2  # of the width that one shot needs: how far the shots of a group may lie apart
_WORTH = 0.85  # of the cost on the whole line. Above this, the shots stay together


class Aperture(NamedTuple):
    shots: slice
    traces: slice
    columns: slice


WHOLE_LINE = Aperture(slice(None), slice(None), slice(None))


def shot_apertures(plan: MigrationPlan, grid: Grid) -> list[Aperture]:
    """Each holds its stations, and reaches `migration.aperture` beyond its midpoints."""
    survey, x = plan.acquisition, grid.x
    if plan.settings.encoding != "shot" or (np.diff(survey.shot) < 0).any():
        return [WHOLE_LINE]
    reach, count = plan.settings.aperture or grid.z.last, len(survey.shot_x)
    apart = np.ptp(survey.shot_x) / count + 1e-9
    size, apertures, cost = _GROUP * max(1, int(_SPAN * 2 * reach / apart / _GROUP)), [], 0
    for first in range(0, count, size):
        traces = slice(*np.searchsorted(survey.shot, [first, first + size]))
        stations = np.stack([survey.source_x[traces], survey.receiver_x[traces]])
        left = min(stations.min() - 2 * plan.wavelength, stations.mean(axis=0).min() - reach)
        right = max(stations.max() + 2 * plan.wavelength, stations.mean(axis=0).max() + reach)
        start, end = x.nearest(np.array([left, right])).tolist()
        width = line_width(Grid(grid.z, Axis(max(end + 1 - start, 2 * plan.offset_cells(grid)), x.step)))
        cells = min(width - MARGIN, x.count)  # the transform has room for these
        start = int(np.clip(math.ceil((start + end - cells) / 2), 0, x.count - cells))
        apertures.append(Aperture(slice(first, first + size), traces, slice(start, start + cells)))
        cost += width * min(size, count - first)
    return apertures if cost < _WORTH * count * line_width(grid) else [WHOLE_LINE]


class Part(NamedTuple):
    """Of a migration. Its wavefields lie on the columns of its aperture."""

    wavefields: Wavefields
    aperture: Aperture


def migrated_together(
    parts: Sequence[Part], encode: Callable[[Aperture, op.Propagator], tuple[Array, Array]], medium: Array, panels: int
) -> Migrated:
    """The sum of their gathers. The middle one sets the scale, if none is set."""
    middle = parts[len(parts) // 2]
    if len(parts) == 1 and middle.aperture is WHOLE_LINE:
        return middle.wavefields.migrate(medium, partial(encode, WHOLE_LINE))
    backend = middle.wavefields.band.backend
    shape, derivatives = (panels, *medium.shape[-2:]), []
    gathers = backend.xp.zeros(shape, backend.real)
    for wavefields, aperture in sorted(parts, key=lambda part: part is not middle):
        wavefields.scale, columns = middle.wavefields.scale, aperture.columns
        own, tomography = wavefields.migrate(backend.asarray(medium[..., columns]), partial(encode, aperture))
        gathers[: len(own), :, columns] += own
        derivatives.append((tomography, (slice(len(own)), slice(None), columns), (..., columns)))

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
