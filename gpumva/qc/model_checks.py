"""A final model against the traces and its own moveout. Flat gathers cannot make these checks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.constraints.top import Top
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import Result
from gpumva.processing.marine.sea import Sea
from gpumva.qc.anellipticity import acquisition_eta, anellipticity
from gpumva.runtime.findings import Finding, report

_WATER_ERROR = 0.02
_TOP_RATIOS = (0.75, 1.25)  # of the model's top to the direct wave, which dives through a gradient
_FIRST_BREAK_ERROR = 0.08  # models that are right at depth differ from them by up to half of this
# An isotropic inversion hides most of the eta of the rock, so this stands for a true one of about 0.1. A lower limit
# finds hardly any more anisotropic earths.
_ETA, _ALL_ALONG = 0.018, 0.85  # half of that eta must remain once the acquisition's own is taken out
_ANISOTROPIC = 0.03  # the mean eta. Isotropic rock gives up to 0.02
_AS_SLOW = 0.25  # of the line
_NEAR_BOUND = 0.02
_ON_BOUND = 0.02  # of the cells that the data sense
_UNCERTAIN = 0.03  # a standard deviation of velocity, which moves a reflector at 3 km by 90 m
CONSTRAINED = 0.3  # the least constraint of those


def _check_top(plan: MigrationPlan, measured: Top, result: Result, constrained: np.ndarray) -> Iterator[Finding]:
    grid, (sea, near, direct) = result.grid, measured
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
    elif direct:
        depth = grid.along_z(grid.z.values) - plan.floating_datum(*grid.places)
        reach = max(direct * plan.preprocessing.period / 2, grid.z.step)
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


def check_delta(problem: Problem, constraint: np.ndarray) -> bool:
    """Whether the `problem` of a final model is anisotropic with a delta that no well has given."""
    thomsen, constrained = problem.plan.anisotropy(problem.plan.result_grid), constraint > CONSTRAINED
    if not (thomsen and constrained.any()) or thomsen.delta.any() or problem.tied:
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


def _check_bounds(bounds: tuple[float, float], velocity: np.ndarray) -> Iterator[Finding]:
    for bound in bounds:
        if (share := (np.abs(velocity / bound - 1) < _NEAR_BOUND).sum() / (velocity.size or 1)) > _ON_BOUND:
            yield Finding(
                "on-bound",
                "{percent:.0f} % of the model that the data sense lies on the bound of {bound:g} m/s. If the rock may "
                "be beyond it, widen inversion.velocity_bounds; otherwise look for multiples or noise in the gathers",
                {"percent": 100 * share, "bound": bound},
            )


def check_model(result: Result, problem: Problem, top: Top) -> None:
    """The `result` of an inversion whose last method had this `problem`."""
    constrained = result.datasets["constraint"].values > CONSTRAINED
    for finding in (
        *_check_top(problem.plan, top, result, constrained),
        *(_check_below_floor(top.sea, result, constrained) if top.sea else ()),
        *_check_bounds(problem.settings.velocity_bounds, result.velocity[constrained]),
    ):
        report(finding)
