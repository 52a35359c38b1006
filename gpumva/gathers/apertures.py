"""Shots that are migrated together, each group on only the part of the line or the area that it can image."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.backends.base import Condition
from gpumva.core import Array, Grid
from gpumva.core.medium import Medium
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import WHOLE_LINE, Aperture, Band, Encode, Migrated, Wavefields
from gpumva.operators.base import Pair, over_ranks
from gpumva.operators.oneway.periodic import MARGIN, line_width, periodic_shape

_GROUP = 16  # shots, or a multiple: whole SIMD vectors on any processor
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole parts, spread evenly however many are taken

Imaging = tuple[Condition, tuple[int, int]]
"""An imaging condition, and the numbers of source and of receiver wavefields."""


def shot_apertures(plan: MigrationPlan, grid: Grid, reach: float | None = None) -> list[Aperture]:
    """Each holds its stations, and has that `reach` beyond its midpoints: by default, `migration.aperture`."""
    survey = plan.acquisition
    if plan.settings.encoding != "shot" or (np.diff(survey.shot) < 0).any():
        return [WHOLE_LINE]
    reach, count, every = reach or plan.settings.aperture or grid.z.last, len(survey.shot_x), survey.stations
    apart, layout = np.ptp(survey.shot_x) / count + 1e-9, plan.layout
    size, apertures, cost = _GROUP * max(1, int(layout.group_span * 2 * reach / apart / _GROUP)), [], 0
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
    return apertures if cost < layout.worth_splitting * count * line_width(grid) else [WHOLE_LINE]


def aperture_grids(plan: MigrationPlan, grid: Grid) -> list[Grid]:
    return [each.window(grid) for each in shot_apertures(plan, grid)]


def aperture_costs(plan: MigrationPlan, grid: Grid, apertures: Sequence[Aperture]) -> np.ndarray:
    shots = plan.acquisition.shot_x
    return np.array([line_width(each.window(grid)) * len(shots[each.shots]) for each in apertures])


def shared_out(band: Band, apertures: Sequence[Aperture]) -> list[Band]:
    """The `band` within each, with the frequencies that this rank takes there.

    A rank takes a run of neighbouring apertures, so it transforms only the traces of their shots. To even out the
    work, it may share the first and the last with other ranks, each of which gets frequencies from all over the band.
    """
    bands, ranks = [band.within(each) for each in apertures], band.backend.communicator
    if len(bands) > 1:
        costs, count = aperture_costs(band.plan, band.grid, apertures), len(band.frequencies)
        places = (np.cumsum(costs)[:, None] - np.outer(costs, (np.arange(count) + 0.5) * _GOLDEN % 1)) / sum(costs)
        for own, owners in zip(bands, (places * ranks.size).astype(int), strict=True):
            own.own = band.frequencies[owners == ranks.rank]
    return bands


def parts_of(bands: Sequence[Band], imagings: Sequence[Imaging], keep: bool, scale: float | None) -> list[Wavefields]:
    """If they `keep` their wavefields, they share the memory in proportion to this rank's frequencies in each."""
    total = sum(len(band.own) for band in bands) or 1
    pairs = zip(bands, imagings, strict=True)
    return [Wavefields(band, *imaging, len(band.own) / total if keep else 0, scale) for band, imaging in pairs]


def each_migrated(parts: Sequence[Wavefields], encode: Encode, medium: Medium) -> Iterator[tuple[int, Migrated]]:
    """The numbers and the gathers of those in which this rank has a share. The middle one sets any unset scale."""
    middle = len(parts) // 2
    for index in (middle, *(index for index, part in enumerate(parts) if index != middle and part.band.own.size)):
        parts[index].scale = parts[middle].scale
        migrated = parts[index].migrate(medium, encode)
        if parts[index].band.own.size:
            yield index, migrated


def added_up(
    backend: Backend, spaces: tuple[op.Space, op.Space], derivatives: Sequence[tuple[op.Operator, tuple, tuple]]
) -> op.Operator:
    """Of the `derivatives` of some parts, each with its index into the gathers and into the medium."""

    def forward(change: Array) -> Array:
        total = backend.xp.zeros(spaces[1].shape, backend.real)
        for tomography, of_gathers, of_medium in derivatives:
            total[of_gathers] += tomography.forward(change[of_medium])
        return total

    def adjoint(values: Array) -> Array:
        total = backend.xp.zeros(spaces[0].shape, backend.real)
        for tomography, of_gathers, of_medium in derivatives:
            total[of_medium] += tomography.adjoint(values[of_gathers])
        return total

    return Pair(backend, spaces, forward, adjoint, "Tomography")


def migrated_together(parts: Sequence[Wavefields], encode: Encode, medium: Medium, panels: int) -> Migrated:
    """The sum of their gathers over all ranks."""
    backend = parts[0].band.backend
    if len(parts) == 1 and parts[0].band.aperture is WHOLE_LINE:
        gathers, tomography, *_ = parts[0].migrate(medium, encode)
    else:
        gathers, derivatives = backend.xp.zeros((panels, *medium.grid.shape), backend.real), []
        for index, (own, tomography, *_) in each_migrated(parts, encode, medium):
            columns = parts[index].band.aperture.columns
            gathers[: len(own), :, *columns] += own
            derivatives.append((tomography, (slice(len(own)), slice(None), *columns), (..., *columns)))
        tomography = added_up(backend, (op.Space(medium.values.shape), op.Space(gathers.shape)), derivatives)
    return Migrated(backend.total(gathers), over_ranks(tomography))
