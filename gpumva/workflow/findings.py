"""Checks that flat gathers cannot make: the traces against what migration assumes, and the model against the traces."""

import logging
from dataclasses import replace

import numpy as np

from gpumva.inversion.result import Result
from gpumva.processing.cleaned import LATE
from gpumva.processing.sea import Sea
from gpumva.workflow.plan import Plan

log = logging.getLogger(__name__)

_WATER_ERROR = 0.02
_TOP_RATIOS = (0.75, 1.25)  # of the model's top to the direct wave, which dives through a gradient
_AS_SLOW = 0.25  # of the line
_NEAR_BOUND = 0.02
_ON_BOUND = 0.02  # of the cells that the data sense
_SENSED = 0.3  # the least constraint of those


def check_traces(plan: Plan) -> None:
    """Once they have been through their steps."""
    cleaned = plan.cleaned
    if cleaned.has_multiples and not cleaned.settings.demultiple:
        log.warning(
            "the traces hold multiples of the sea's surface. If those are flattened, the model is too slow. "
            "Set processing.demultiple = true%s",
            "" if cleaned.sea else ", and processing.water_depth if the sea floor is not found",
        )
    processing, survey = plan.settings.processing, plan.traces.z
    if processing.datum != "none" and not processing.true_depths and survey.receiver_elevation is not None:
        relief = np.ptp(np.percentile(survey.receiver_elevation, (2, 98)))
        if relief > (wavelength := processing.replacement_velocity * plan.migration.preprocessing.period):
            log.warning(
                "the receivers have %.0f m of relief, which is more than a wavelength (%.0f m). Vertical statics then "
                "leave moveout that biases the velocity, even if the gathers are flat. Redatum the traces by the wave "
                "equation first, or invert stretches with less relief",
                *(relief, wavelength),
            )
    if abs(cleaned.delay) > LATE * plan.migration.preprocessing.period:
        log.warning(
            "the wavelet peaks at %+.0f ms from each arrival, which biases both the velocity and the depth. "
            "Leave out processing.wavelet and processing.wavelet_delay, or give processing.signature",
            1000 * cleaned.delay,
        )


def _check_top(plan: Plan, sea: Sea | None, result: Result, sensed: np.ndarray) -> None:
    grid = result.grid
    columns = sensed.any(axis=0) if sensed.any() else np.ones(grid.x.count, bool)
    if sea and (water := (sea.share(grid) == 1) & columns).any():
        if abs((found := 1 / np.mean(1 / result.velocity[water])) / sea.velocity - 1) > _WATER_ERROR:
            message = "the water is %.0f m/s in the model, but %.0f m/s in the data. Set processing.hold_water = true"
            log.warning(message, found, sea.velocity)
    elif direct := plan.traces.direct_velocity:
        top = result.velocity[grid.z.values <= direct * plan.migration.preprocessing.period / 2][:, columns]
        if not _TOP_RATIOS[0] < (found := 1 / np.mean(1 / top)) / direct < _TOP_RATIOS[1]:
            log.warning(
                "the top of the model is %.0f m/s, but the direct wave travels at %.0f m/s. Relief, statics or "
                "first arrivals that escaped the mute may have been fitted; check processing.datum and the mute",
                *(found, direct),
            )


def _check_below_floor(sea: Sea, result: Result, sensed: np.ndarray) -> None:
    """The floor's first multiple is flat in a model that is as slow as water down to twice the floor's depth."""
    grid, columns = result.grid, sensed.any(axis=0)
    between = (replace(sea, depth=2 * sea.depth).share(grid) - sea.share(grid))[:, columns]
    as_slow = (between * (sea.velocity / result.velocity[:, columns] - 0.99)).sum(axis=0) > 0
    if as_slow.sum() > _AS_SLOW * columns.sum():
        log.warning(
            "the rock under the sea floor is no faster than water in this model, so multiples have probably been "
            "flattened. Check the demultiple in the report, or start from a faster model"
        )


def check_model(plan: Plan, result: Result) -> None:
    """The `result` of an inversion whose last method had this `plan`."""
    sensed = result.datasets["constraint"].values > _SENSED
    sea = plan.cleaned.sea_below(plan.settings.processing.datum)
    _check_top(plan, sea, result, sensed)
    if sea:
        _check_below_floor(sea, result, sensed)
    for bound in plan.settings.inversion.velocity_bounds:
        share = (np.abs(result.velocity[sensed] / bound - 1) < _NEAR_BOUND).sum() / (sensed.sum() or 1)
        if share > _ON_BOUND:
            log.warning(
                "%.0f %% of the model that the data sense lies on the bound of %g m/s. If the rock may be beyond it, "
                "widen inversion.velocity_bounds; otherwise look for multiples or noise in the gathers",
                *(100 * share, bound),
            )
