"""Whether a survey's offsets, line, record and relief fit each other, and a model's depths and velocities fit them.

A wrong unit or scalar leaves each number possible by itself. It shows only against the others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpumva.core.first_arrivals import direct_velocity
from gpumva.core.ground import RECEIVERS
from gpumva.core.model import FASTEST, SLOWEST, Model, Profile, top_velocity
from gpumva.core.survey import Survey
from gpumva.errors import InputError
from gpumva.runtime.logs import logger

log = logger(__name__)

_LONGEST_LINE = 2e6  # metres
_LONGEST_RECORD = 120.0  # seconds
_HIGHEST = 12_000.0  # metres above or below sea level
_USUAL = 3000.0  # m/s, to turn a record into a depth where there is no model
_FASTEST_TOP = 7500.0  # m/s
_APART = 2.2  # the ratio of a model's top to the direct wave, either way. That of metres to feet is 3.3
_FEWEST_SAMPLES = 64  # to measure a direct wave
_DATA_KEYS = "data.interval, data.units and data.coordinate_scale"
_MODEL_KEYS = "model.spacing, model.length_units and model.units"


class Misfit(NamedTuple):
    message: str
    is_fatal: bool  # whether no run could use the survey


def too_far(offset: np.ndarray, duration: float, velocity: float = FASTEST, share: float = 0.9) -> bool:
    """Whether no wave reaches that `share` of the offsets, apart from any of 0, within the record."""
    return bool(np.count_nonzero(np.abs(offset) > velocity * duration) > share * np.count_nonzero(offset))


def _record(survey: Survey) -> Iterator[Misfit]:
    time, distance = survey.time, np.abs(survey.offset)
    record = f"the record ends at {time.last:g} s, with samples {1000 * time.step:g} ms apart"
    if time.last > _LONGEST_RECORD:
        yield Misfit(f"{record}, which is too long for reflections; check data.interval and data.start", True)
    elif too_far(distance, time.last, share=0.5):
        reach = f"no wave reaches offsets of {np.median(distance):g} m"
        yield Misfit(f"{record}, and by then {reach}; check {_DATA_KEYS}", too_far(distance, time.last))
    elif time.first > 2 * (time.last - time.first) + 1 + distance.min() / 1000:
        yield Misfit(f"{record}, but it begins only at {time.first:g} s; check data.start", False)
    elif 0 < distance.max() < SLOWEST * time.last / 10:
        yield Misfit(f"{record}, but the longest offset is only {distance.max():g} m; check {_DATA_KEYS}", False)


def _line(survey: Survey) -> Iterator[Misfit]:
    places = np.unique(np.r_[survey.source_x, survey.receiver_x])
    length, gaps = float(np.ptp(places)), np.diff(places)
    reach = max(float(np.abs(survey.offset).max()), _USUAL * survey.time.last / 2, 100)
    remedy = "check data.coordinate_scale, look for traces with unset coordinates, and give each line a run of its own"
    if length > _LONGEST_LINE:
        yield Misfit(f"the line is {length / 1000:.0f} km long; {remedy}", True)
    elif (empty := gaps[gaps > 3 * reach]).size:
        start = places[gaps.argmax()]
        gap = f"has no station from x = {start:.0f} to {start + gaps.max():.0f} m"
        is_fatal = empty.sum() > max(0.9 * length, 30 * reach)
        yield Misfit(f"the line is {length / 1000:.1f} km long, and {gap}; {remedy}", is_fatal)
    heights = survey.elevations
    if heights is not None and (np.abs(heights).max() > _HIGHEST or np.ptp(heights[RECEIVERS]) > max(length, reach)):
        found = f"the elevations run from {heights.min():g} to {heights.max():g} m, along {length:.0f} m of line"
        yield Misfit(f'{found}; check their scalar and data.headers, or set processing.datum = "none"', False)


def _model(survey: Survey, model: Model | Profile) -> Iterator[Misfit]:
    if isinstance(model, Model):
        z = model.grid.z
        mean = 1 / (1 / model.velocity).reshape(z.count, -1).mean(axis=1)
        profile, bottom, fastest = Profile(tuple(z.values), tuple(mean)), z.last, float(model.velocity.max())
    else:
        profile, bottom, fastest = model, model.bottom or max(model.depths), max(model.velocities)
    time, distance = survey.time.last, np.abs(survey.offset)
    if too_far(distance, time, fastest, 0.75):
        found = f"at {fastest:g} m/s, the fastest in {model.name}, no wave reaches offsets of {np.median(distance):g} m"
        yield Misfit(f"{found} within the record of {time:g} s; check model.units, {_DATA_KEYS}", False)
    elif bottom and not 0.02 < bottom / (reached := profile.depth_at(time)) < 30:
        found = f"{model.name} ends at a depth of {bottom:g} m, but in it the record reaches {reached:.0f} m"
        yield Misfit(f"{found}; check {_MODEL_KEYS}", False)


def _direct_wave(survey: Survey, model: Model | Profile | None) -> Iterator[Misfit]:
    if survey.time.count < _FEWEST_SAMPLES or not (direct := direct_velocity(survey)):
        return
    found = f"the direct wave travels at {direct:.0f} m/s"
    if not SLOWEST < direct < _FASTEST_TOP:
        yield Misfit(f"{found}, as it does in no rock; check {_DATA_KEYS}", False)
    elif model is not None:
        top = top_velocity(model)
        if not 1 / _APART < top / direct < _APART:
            remedy = "check model.units and data.units, since one of them may be in feet, and model.format"
            yield Misfit(f"{found}, but the top of {model.name} is {top:.0f} m/s; {remedy}", False)


def misfits(survey: Survey, sample: Survey, model: Model | Profile | None) -> list[Misfit]:
    """Only the stations and times of the `survey` are read. The `sample` holds some or all of its traces."""
    if survey.time.last <= 0:
        return [Misfit(f"the record ends at {survey.time.last:g} s, before the shot; check data.start", True)]
    found = [*_record(survey), *_line(survey)]
    if any(misfit.is_fatal for misfit in found):
        return found
    return [*found, *(_model(survey, model) if model else ()), *_direct_wave(sample, model)]


def check_plausibility(survey: Survey, model: Model | Profile | None) -> None:
    """Raises for what is impossible, and warns of what is unlikely."""
    found = misfits(survey, survey, model)
    if fatal := [misfit.message for misfit in found if misfit.is_fatal]:
        raise InputError(f"{survey.name}: {'. Also, '.join(fatal)}")
    for misfit in found:
        log.warning("%s: %s", survey.name, misfit.message)
