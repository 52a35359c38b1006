"""Trace editing and elevation statics."""

from dataclasses import replace

import numpy as np

from gpumva.core import Survey
from gpumva.core.corruption import finite_peaks, mended, sound_peak
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.core.spectra import blockwise
from gpumva.errors import InputError
from gpumva.runtime import storage, trace_exchange
from gpumva.runtime.logs import logger

log = logger(__name__)

_DEEPEST_STREAMER = 100.0  # metres
_LARGEST_STATIC = 0.25  # of the record


def without_absurd_samples(survey: Survey) -> Survey:
    """Reading a file mends them too, so these come from arrays."""
    peaks = storage.each_trace(survey.samples, finite_peaks)
    if not (wrong := np.flatnonzero(peaks > (peak := sound_peak(peaks)))).size:
        return survey
    message = "%s: %d traces have absurdly large samples, first trace %d. Those are interpolated"
    log.warning(message, survey.name, wrong.size, wrong[0] + 1)
    return blockwise(survey, lambda block: mended(survey.samples[block], peak)[0])


def live_traces(survey: Survey) -> Survey:
    live = storage.live(survey.samples)
    if not live.any():
        raise InputError(f"{survey.name}: every sample is zero; there is nothing to migrate")
    return survey if live.all() else survey.select(np.flatnonzero(live))


def merged_repeats(survey: Survey) -> Survey:
    """Of a sorted survey, with the mean of the traces that share a source and a receiver position."""
    repeats = survey.repeats()
    if not repeats.any():
        return survey
    log.warning("%s: %d traces repeat another's positions, and are averaged with it", survey.name, repeats.sum())
    first = np.flatnonzero(~repeats)
    fold, samples = np.diff(np.r_[first, len(repeats)]), storage.allocate_like(survey.samples, len(first))
    ends, run = np.r_[first, len(repeats)], storage.own_run(samples)
    repeated = trace_exchange.borrowed(survey.samples, slice(ends[run.start], ends[run.stop]))
    for block in storage.blocks(samples, repeated):
        traces = repeated[first[block][0] : first[block][-1] + fold[block][-1]].astype(np.float64)
        samples[block] = np.add.reduceat(traces, first[block] - first[block][0]) / fold[block, None]
    return replace(survey.select(first), samples=samples)


def near_sea_level(survey: Survey) -> bool:
    """Whether every station lies at or a little below elevation 0, as those of a streamer do."""
    heights = survey.elevations
    return heights is None or bool(heights.min() >= -_DEEPEST_STREAMER and heights.max() <= 0)


def is_towed(survey: Survey) -> bool:
    """Whether the headers put every station under water."""
    heights = survey.elevations
    return heights is not None and near_sea_level(survey) and bool(heights.max() < 0)


def is_on_seabed(survey: Survey) -> bool:
    """Whether the sources are near the sea's surface, and the receivers lie deeper than a streamer."""
    if (heights := survey.elevations) is None or heights.max() > 0:
        return False
    return bool(heights[RECEIVERS].min() < -_DEEPEST_STREAMER <= heights[SOURCES].min())


def slant_offsets(survey: Survey) -> np.ndarray:
    """From source to receiver, of a survey with elevations."""
    assert survey.source_elevation is not None and survey.receiver_elevation is not None
    return np.hypot(survey.offset, survey.source_elevation - survey.receiver_elevation)


def has_relief(survey: Survey) -> bool:
    return survey.receiver_elevation is not None and bool(np.ptp(survey.receiver_elevation))


def at_sea_level(survey: Survey) -> Survey:
    """An arrival and its ghosts are together centred on the time that stations at the surface would record."""
    if survey.source_elevation is None:
        return survey
    return replace(survey, source_elevation=np.zeros(len(survey.samples)), receiver_elevation=None)


def mean_elevation(survey: Survey) -> float:
    return 0.0 if survey.elevations is None else float(survey.elevations.mean())


def default_datum(survey: Survey) -> float | str:
    """Sea level for streamers and nodes, and otherwise the level at which the statics average zero."""
    if survey.source_elevation is None:
        return "none"
    return 0.0 if near_sea_level(survey) or is_on_seabed(survey) else round(mean_elevation(survey), 1)


def statics(survey: Survey, datum: float | str, velocity: float) -> np.ndarray | None:
    """The seconds that vertical rays would add, were both stations on the datum."""
    if isinstance(datum, str) or (heights := survey.elevations) is None:
        return None
    shifts = (2 * datum - heights[SOURCES] - heights[RECEIVERS]) / velocity
    if np.abs(shifts).max() > _LARGEST_STATIC * survey.time.last:
        ends = (f"{z.min():g} to {z.max():g} m" for z in heights)
        raise InputError(
            f"{survey.name}: sources and receivers at elevations of {' and '.join(ends)} need shifts of up to "
            f"{np.abs(shifts).max():.2f} s to reach the datum at {datum:g} m; change processing.datum, set it to "
            '"none", or name the right bytes in data.headers. If they are right, set processing.true_depths = true'
        )
    return shifts
