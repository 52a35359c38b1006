"""The traces against what migration assumes. Flat gathers cannot make these checks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpumva.core import Survey
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.plan import MigrationPlan
from gpumva.processing.common.editing import is_on_seabed
from gpumva.processing.common.noise import station_jitter
from gpumva.processing.common.wavelet import LATE
from gpumva.processing.step import Outcome, State, Step, run_steps
from gpumva.runtime.findings import Finding, report

_STATICS_LEFT = 0.12  # periods: a stack then loses a quarter
_ORDER = (  # in which the faults of the traces are reported. Those of users' steps follow
    *("relief", "seabed", "steps-skipped", "statics-left", "receiver-statics-left", "ground-roll-left"),
    *("multiples-left", "water-unknown", "echoes-left", "wavelet-unknown", "wavelet-late"),
)


def _check_jitter(has_model: bool, survey: Survey, state: State) -> Outcome | None:
    """Of the preprocessed `survey`, unless the first breaks have shown statics, or a later method will remove them."""
    is_on, is_named = state.settings.residual_statics, any(fault.kind == "statics-left" for fault in state.faults)
    if is_named or state.sea or (is_on and not has_model) or (jitter := station_jitter(survey)) <= _STATICS_LEFT:
        return None
    message = "statics of {periods:.2f} periods RMS are left from one receiver to the next, and blur the gathers. "
    if is_on:
        message += "Check the geometry and the elevations, or lower the top of processing.band"
    else:
        message += "Set processing.residual_statics = true"
    return Outcome(faults=[Finding("receiver-statics-left", message, {"periods": jitter})])


def _check_stations_and_delay(state: State, period: float) -> Iterator[Finding]:
    """Against the `period` of the band in which the traces are analysed."""
    settings, elevation = state.settings, state.survey.receiver_elevation
    if settings.datum != "none" and not settings.true_depths and elevation is not None:
        relief, wavelength = np.ptp(np.percentile(elevation, (2, 98))), settings.replacement_velocity * period
        if relief > wavelength:
            yield Finding(
                "relief",
                "the receivers have {relief:.0f} m of relief, which is more than a wavelength ({wavelength:.0f} m). "
                "Vertical statics then leave moveout that biases the velocity, even if the gathers are flat. "
                "Set processing.true_depths = true",
                {"relief": relief, "wavelength": wavelength},
            )
    if is_on_seabed(state.survey) and elevation is not None and not settings.demultiple:
        yield Finding(
            "seabed",
            "the receivers lie on a seabed {depth:.0f} m deep, and depth 0 is at processing.datum = {datum}. The ghost "
            "and the multiples of the sea's surface are not taken out of such data; separate the upgoing waves first",
            {"depth": -float(elevation.mean()), "datum": settings.datum},
        )
    if abs(state.delay) > LATE * period:
        yield Finding(
            "wavelet-late",
            "the wavelet peaks at {ms:+.0f} ms from each arrival, which biases both the velocity and the depth. "
            "Leave out processing.wavelet and processing.wavelet_delay, or give processing.signature",
            {"ms": 1000 * state.delay},
        )


def check_traces(cleaned: State, survey: Survey, period: float, has_model: bool) -> None:
    """Reports the faults that are left once the `cleaned` traces have become `survey`, whose band has this `period`."""
    state = run_steps([Step("The check of statics", partial(_check_jitter, has_model, survey))], cleaned)
    faults = *state.faults, *_check_stations_and_delay(state, period)
    for fault in sorted(faults, key=lambda fault: (*_ORDER, fault.kind).index(fault.kind)):
        report(fault)


def spread_too_short(plan: MigrationPlan) -> str:
    """Why the survey's kind of gathers cannot be trusted; nothing if it can."""
    spread = float(np.percentile(np.abs(plan.acquisition.offset), 90)) / plan.sensed_wavelength
    if spread >= (shortest := gathers_of(plan.acquisition).shortest_spread):
        return ""
    return f"the offsets span only {spread:.1f} wavelengths, and the gathers of a 3D survey need {shortest:g}"
