"""Traces grouped into bins of absolute offset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpumva.core import Acquisition, typical_spacing
from gpumva.errors import InputError
from gpumva.gathers.layout import layout_of
from gpumva.gathers.plan import MigrationPlan
from gpumva.runtime.findings import Finding, report

_FEWEST, _MOST = 8, 16  # bins, by default
_HOLE = 1.5  # times the spacing of the receivers: the widest gap in the offsets of a complete survey
_NARROWER = 3  # for trace-by-trace migrations, where a bin costs nothing and shallow layers need narrow ones


@dataclass(frozen=True, eq=False)
class OffsetBins:
    """Traces grouped by absolute offset.

    Migration treats source and receiver alike, so they are swapped where needed to put every
    receiver on one `side` of its source. A split spread then costs no more than an off-end one.
    """

    source_x: np.ndarray  # of each trace, after the swap
    receiver_x: np.ndarray
    swapped: np.ndarray
    side: int  # +1 if the receivers lie towards larger x, else -1
    traces: tuple[np.ndarray, ...]  # of each bin, none empty
    survey: Acquisition

    @cached_property
    def of_trace(self) -> np.ndarray:
        """Each trace's bin, or -1 if it is in none."""
        bins = np.full(len(self.source_x), -1)
        for index, traces in enumerate(self.traces):
            bins[traces] = index
        return bins

    def _spans(self, values: np.ndarray) -> np.ndarray:
        return np.array([(values[traces].min(), values[traces].max()) for traces in self.traces])

    @cached_property
    def offsets(self) -> np.ndarray:
        """The mean of each bin."""
        distance = np.abs(self.survey.offset)
        return np.array([distance[traces].mean() for traces in self.traces])

    @cached_property
    def ranges(self) -> np.ndarray:
        """The least and greatest offset of each bin."""
        return self._spans(np.abs(self.survey.offset))

    @cached_property
    def midpoints(self) -> np.ndarray:
        """(lateral axis, bin, 2): the first and the last."""
        return np.array([self._spans(each) for each in self.survey.midpoints])


def _default_edges(plan: MigrationPlan, distance: np.ndarray, narrow: bool) -> np.ndarray:
    """About a wavelength apart: an event then moves by less than half a cycle from one bin to the next."""
    survey = plan.acquisition
    span = float(np.ptp(distance))
    width = float(np.clip(plan.wavelength, span / _MOST, span / _FEWEST))
    station = typical_spacing(survey.receiver_x, survey.shot) or width
    if narrow:
        width = max(plan.wavelength / _NARROWER, span / _NARROWER / _MOST)
    return layout_of(survey).offset_edges(survey, distance, width, station)


def _without_empty_bins(edges: np.ndarray, survey: Acquisition, distance: np.ndarray) -> np.ndarray:
    """A bin that only falls between the offsets of neighbouring receivers joins the one before it.

    No trace changes its bin. A bin in a wider gap stays empty, since traces are missing there.
    """
    counts = np.histogram(distance, edges)[0]
    if counts.all():
        return edges
    receivers = np.unique(survey.offset_vectors[survey.shot == np.bincount(survey.shot).argmax()])
    some = receivers[:: len(receivers) // 32 + 1]
    spacing = np.median(np.sort(np.abs(some[:, None] - receivers), axis=1)[:, min(1, len(receivers) - 1)])
    offsets = np.unique(distance)
    gaps = np.diff(offsets, prepend=offsets[0], append=offsets[-1])[np.searchsorted(offsets, edges[:-1])]
    return edges[np.r_[(counts > 0) | (gaps > _HOLE * spacing), True]]


def offset_bins(plan: MigrationPlan, narrow: bool = False) -> OffsetBins:
    survey = plan.acquisition
    stated = plan.settings.offset_classes
    distance = np.abs(survey.offset)
    side = 1 if survey.offset.sum() >= 0 else -1
    span = f"from {distance.min():g} to {distance.max():g} m"
    if np.ptp(distance) < 1:
        raise InputError(
            f"{survey.name} has the single offset {distance.max():g} m, so it makes no surface-offset gathers; "
            "velocity analysis needs prestack data with a range of offsets"
        )
    if isinstance(stated, tuple):
        edges = np.array(stated)
    elif stated:
        edges = np.linspace(distance.min(), distance.max(), stated + 1)
    else:
        edges = _default_edges(plan, distance, narrow)
        edges[-1] = max(edges[-1], distance.max())
        edges = _without_empty_bins(edges, survey, distance)
    label = np.searchsorted(edges[:-1], distance, side="right") - 1
    groups = [np.flatnonzero((label == index) & (distance <= edges[-1])) for index in range(len(edges) - 1)]
    filled = tuple(traces for traces in groups if traces.size)
    empty = ", ".join(f"{edges[i]:g} to {edges[i + 1]:g} m" for i, traces in enumerate(groups) if not traces.size)
    if len(filled) < 3:
        raise InputError(
            f"{survey.name}: its offsets, {span}, fill only {len(filled)} of {len(groups)} offset bins, and moveout "
            f"needs three{f' (empty: {empty})' if empty else ''}; change migration.offset_classes"
        )
    if empty:
        words = "{survey} has no traces at offsets of {offsets}; those offset bins are left out"
        report(Finding("empty-offset-bins", words, {"survey": survey.name, "offsets": empty}))
    swap = survey.offset * side < 0
    source_x, receiver_x = np.where(swap, [survey.receiver_x, survey.source_x], [survey.source_x, survey.receiver_x])
    return OffsetBins(source_x, receiver_x, swap, side, filled, survey)
