"""Checks that flat gathers cannot make: the traces against what migration assumes, and the model against the traces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.core import Survey
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import Result
from gpumva.processing.common.editing import is_on_seabed
from gpumva.processing.common.noise import station_jitter
from gpumva.processing.common.wavelet import LATE
from gpumva.processing.marine.sea import Sea
from gpumva.processing.marine.steps import sea_below_datum
from gpumva.processing.step import Outcome, State, Step, run_steps
from gpumva.qc.anellipticity import acquisition_eta, anellipticity
from gpumva.report import verdict
from gpumva.runtime.findings import Finding, report
from gpumva.runtime.logs import logger
from gpumva.workflow.plan import Plan

log = logger(__name__)

_WATER_ERROR = 0.02
_TOP_RATIOS = (0.75, 1.25)  # of the model's top to the direct wave, which dives through a gradient
_FIRST_BREAK_ERROR = 0.08  # models that are right at depth differ from them by up to half of this
_STATICS_LEFT = 0.12  # periods: a stack then loses a quarter
_ETA, _ALL_ALONG = 0.018, 0.85  # half of that eta must remain once the acquisition's own is taken out
_ANISOTROPIC = 0.03  # the mean eta. Isotropic rock gives up to 0.02
_AS_SLOW = 0.25  # of the line
_NEAR_BOUND = 0.02
_ON_BOUND = 0.02  # of the cells that the data sense
_UNCERTAIN = 0.03  # a standard deviation of velocity, which moves a reflector at 3 km by 90 m
CONSTRAINED = 0.3  # the least constraint of those
_ORDER = (  # in which the faults of the traces are reported. Those of users' steps follow
    *("relief", "seabed", "steps-skipped", "statics-left", "receiver-statics-left", "ground-roll-left"),
    *("multiples-left", "water-unknown", "echoes-left", "wavelet-unknown", "wavelet-late"),
)


def _check_jitter(plan: Plan, survey: Survey, state: State) -> Outcome | None:
    """Of the preprocessed `survey`, unless the first breaks have shown statics, or a later method will remove them."""
    is_on, is_named = state.settings.residual_statics, any(fault.kind == "statics-left" for fault in state.faults)
    if is_named or state.sea or (is_on and not plan.has_model) or (jitter := station_jitter(survey)) <= _STATICS_LEFT:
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


def check_traces(plan: Plan, survey: Survey) -> None:
    """Reports the faults that are left once the traces have been through their steps, and have become `survey`."""
    state = run_steps([Step("The check of statics", partial(_check_jitter, plan, survey))], plan.cleaned)
    faults = *state.faults, *_check_stations_and_delay(state, plan.migration.preprocessing.period)
    for fault in sorted(faults, key=lambda fault: (*_ORDER, fault.kind).index(fault.kind)):
        report(fault)


def _check_top(plan: Plan, sea: Sea | None, result: Result, constrained: np.ndarray) -> Iterator[Finding]:
    grid, near = result.grid, plan.near_surface
    columns = constrained.any(axis=0) if constrained.any() else np.ones(grid.shape[1:], bool)
    if sea and (water := (sea.share(grid) == 1) & columns).any():
        if abs((found := float(1 / np.mean(1 / result.velocity[water]))) / sea.velocity - 1) > _WATER_ERROR:
            message = "the water is {model:.0f} m/s in the model, but {data:.0f} m/s in the data. "
            message += "Set processing.hold_water = true"
            yield Finding("water-differs", message, {"model": found, "data": sea.velocity})
    elif near and near.breaks.is_tight and (held := near.share(grid) * columns).any():
        ours, theirs = (held.sum() / (held * each).sum() for each in (1 / result.velocity, near.slowness(grid)))
        if abs(ours / theirs - 1) > _FIRST_BREAK_ERROR:
            yield Finding(
                "first-breaks-differ",
                "the top of the model is {model:.0f} m/s, but the first breaks travel through it at {data:.0f} m/s. "
                "Check the mute and the statics in the report, or set processing.hold_near_surface = true",
                {"model": float(ours), "data": float(theirs)},
            )
    elif direct := plan.traces.direct_velocity:
        depth = grid.along_z(grid.z.values) - plan.migration.floating_datum(*grid.places)
        reach = max(direct * plan.migration.preprocessing.period / 2, grid.z.step)
        top = result.velocity[(np.abs(depth) <= reach) & columns]
        if not _TOP_RATIOS[0] < (found := float(1 / np.mean(1 / top))) / direct < _TOP_RATIOS[1]:
            yield Finding(
                "direct-wave-differs",
                "the top of the model is {model:.0f} m/s, but the direct wave travels at {data:.0f} m/s. "
                "Relief, statics or first arrivals that escaped the mute may have been fitted; check processing.datum "
                "and the mute",
                {"model": found, "data": direct},
            )


def _check_below_floor(sea: Sea, result: Result, constrained: np.ndarray) -> Iterator[Finding]:
    """The floor's first multiple is flat in a model that is as slow as water down to twice the floor's depth."""
    grid, columns = result.grid, constrained.any(axis=0)
    between = (replace(sea, depth=2 * sea.depth).share(grid) - sea.share(grid))[:, columns]
    as_slow = (between * (sea.velocity / result.velocity[:, columns] - 0.99)).sum(axis=0) > 0
    if as_slow.sum() > _AS_SLOW * columns.sum():
        yield Finding(
            "multiples-flattened",
            "the rock under the sea floor is no faster than water in this model, so multiples have probably been "
            "flattened. Check the demultiple in the report, or start from a faster model",
        )


def check_moveout(problem: Problem, slowness: np.ndarray, moveout: Moveout, weathered: bool) -> bool:
    """That of the angle gathers in a final `slowness`, on the result's grid. Returns whether it shows anisotropy.

    It cannot if the line is `weathered`: a slow layer that is thinner than a wavelength bends wide angles the same way.
    """
    eta, agreement = problem.backend.communicator.agreed(anellipticity(moveout, problem.plan.station_depth))
    if eta < _ETA or agreement < _ALL_ALONG or (eta := eta - max(0, acquisition_eta(problem, slowness))) < _ETA / 2:
        return False
    cause = "The rock is probably anisotropic, so the model is too fast and the image too deep"
    if problem.has_multiples:
        cause = "Multiples that are left near the mute can do that and cost little, but the rock may be anisotropic, "
        cause += "which makes the model too fast and the image too deep"
    if weathered:
        cause = "The weathered layer can do that and cost little, but so can anisotropy, which makes the model too fast"
    remedy = 'Set inversion.parameters = ["velocity", "epsilon"], and give model.delta or wells'
    if problem.plan.thomsen:
        cause = "Its epsilon is probably too small, so the model is too fast and the image too deep"
    if problem.settings.thomsen:
        remedy = "Raise inversion.epsilon_scale, or widen inversion.epsilon_bounds"
    message = "the gathers curl upwards at wide angles all along the line (eta is {eta:.2f} or more), which no "
    message += f"{'velocity' if problem.plan.thomsen else 'isotropic model'} can flatten. {cause}. {remedy}"
    report(Finding("gathers-curl", message, {"eta": eta}))
    return not weathered


def check_delta(plan: Plan, problem: Problem, constraint: np.ndarray) -> bool:
    """Whether the `problem` of a final model is anisotropic with a delta that nothing has given or found."""
    thomsen, constrained = problem.plan.anisotropy(problem.plan.result_grid), constraint > CONSTRAINED
    if not (thomsen and constrained.any()) or "delta" in plan.job.thomsen or thomsen.delta.any() or problem.tied:
        return False
    if (eta := float(thomsen.eta[constrained].mean())) < _ANISOTROPIC:
        return False
    message = (
        "the rock is anisotropic (eta is {eta:.2f}), and delta was taken as 0. The model is then the NMO velocity, "
        'and its depths are too great by about delta. Give model.delta, or give wells and add "delta" to '
        "inversion.parameters"
    )
    report(Finding("delta-unknown", message, {"eta": eta}))
    return True


def check_uncertainty(deviation: np.ndarray, constraint: np.ndarray) -> None:
    """That of a model from the data alone. With a start, the user may know what the data leave open."""
    constrained = constraint > CONSTRAINED
    if (median := float(np.median(deviation[constrained] if constrained.any() else deviation))) > _UNCERTAIN:
        message = (
            "the velocity is uncertain by {percent:.0f} % even where the data sense it best, so flat gathers do not "
            "prove it. The offsets are short for these depths, the reflectors are few, or moveout is left. Look at the "
            "uncertainty in the report; give wells or model.initial, or let the run go on if it was cut short"
        )
        report(Finding("uncertain", message, {"percent": 100 * median}))


def log_verdict(warnings: tuple[str, ...], so_far: str = "") -> None:
    """The log gets it once before the first iteration, and again at the end."""
    log.info("verdict%s: %s", so_far, verdict(warnings))


def _check_bounds(bounds: tuple[float, float], velocity: np.ndarray) -> Iterator[Finding]:
    for bound in bounds:
        if (share := (np.abs(velocity / bound - 1) < _NEAR_BOUND).sum() / (velocity.size or 1)) > _ON_BOUND:
            yield Finding(
                "on-bound",
                "{percent:.0f} % of the model that the data sense lies on the bound of {bound:g} m/s. If the rock may "
                "be beyond it, widen inversion.velocity_bounds; otherwise look for multiples or noise in the gathers",
                {"percent": 100 * share, "bound": bound},
            )


def check_model(plan: Plan, result: Result) -> None:
    """The `result` of an inversion whose last method had this `plan`."""
    constrained, sea = result.datasets["constraint"].values > CONSTRAINED, sea_below_datum(plan.cleaned)
    sea = sea and sea.deeper_by(plan.height)
    for finding in (
        *_check_top(plan, sea, result, constrained),
        *(_check_below_floor(sea, result, constrained) if sea else ()),
        *_check_bounds(plan.settings.inversion.velocity_bounds, result.velocity[constrained]),
    ):
        report(finding)
