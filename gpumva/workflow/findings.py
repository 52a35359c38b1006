"""Checks that flat gathers cannot make: the traces against what migration assumes, and the model against the traces."""

from dataclasses import replace

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.core import Survey, resample_smooth
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import Result
from gpumva.processing.cleaned import LATE
from gpumva.processing.common.editing import is_on_seabed
from gpumva.processing.common.noise import station_jitter
from gpumva.processing.marine.sea import Sea
from gpumva.qc.anellipticity import anellipticity
from gpumva.qc.uncertainty import angle_moveout
from gpumva.report import verdict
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
SENSED = 0.3  # the least constraint of those


def _check_statics(plan: Plan, survey: Survey) -> None:
    cleaned, processing = plan.cleaned, plan.settings.processing
    if cleaned.statics_left:
        log.warning(
            "the first breaks show statics of %.0f ms RMS that were not taken out. They blur the image, and the model "
            "bends to fit them. Set processing.refraction_statics = true",
            1000 * cleaned.statics_left,
        )
        return
    pending = processing.residual_statics and not plan.has_model  # the next method will take them out
    if not (cleaned.sea or pending) and (jitter := station_jitter(survey)) > _STATICS_LEFT:
        remedy = "Set processing.residual_statics = true"
        if processing.residual_statics:
            remedy = "Check the geometry and the elevations, or lower the top of processing.band"
        message = "statics of %.2f periods RMS are left from one receiver to the next, and blur the gathers. %s"
        log.warning(message, jitter, remedy)


def _check_stations(plan: Plan) -> None:
    processing, recorded = plan.settings.processing, plan.traces.z
    if processing.datum != "none" and not processing.true_depths and recorded.receiver_elevation is not None:
        relief = np.ptp(np.percentile(recorded.receiver_elevation, (2, 98)))
        if relief > (wavelength := processing.replacement_velocity * plan.migration.preprocessing.period):
            log.warning(
                "the receivers have %.0f m of relief, which is more than a wavelength (%.0f m). Vertical statics then "
                "leave moveout that biases the velocity, even if the gathers are flat. "
                "Set processing.true_depths = true",
                *(relief, wavelength),
            )
    if is_on_seabed(recorded) and recorded.receiver_elevation is not None and not processing.demultiple:
        log.warning(
            "the receivers lie on a seabed %.0f m deep, and depth 0 is at processing.datum = %s. The ghost and the "
            "multiples of the sea's surface are not taken out of such data; separate the upgoing waves first",
            *(-recorded.receiver_elevation.mean(), processing.datum),
        )


def check_traces(plan: Plan, survey: Survey) -> None:
    """Once they have been through their steps, and have become `survey`."""
    _check_stations(plan)
    if survey.is_3d:
        log.warning(
            "the steps and the checks for raw records are for 2D lines, so this 3D survey had none. Take out noise, "
            "multiples, statics and the wavelet's phase beforehand"
        )
        return
    _check_statics(plan, survey)
    if plan.cleaned.ground_roll_left:
        log.warning(
            "the traces hold strong ground roll, which hides the near offsets. Set processing.ground_roll = true"
        )
    cleaned = plan.cleaned
    if cleaned.has_multiples and not cleaned.settings.demultiple:
        log.warning(
            "the traces hold multiples of the sea's surface. If those are flattened, the model is too slow. "
            "Set processing.demultiple = true"
        )
    elif cleaned.has_multiples and not cleaned.sea:
        log.warning(
            "the traces were recorded at sea, but the near offsets do not prove the water's velocity and its floor, so "
            "the model has no step there. Give processing.water_depth and processing.water_velocity"
        )
    if echoes := cleaned.echoes_left:
        log.warning(
            "every event is followed by echoes of the source, the strongest after %.0f ms and at %.0f %%. Under an "
            "isolated reflector they pass for a slow layer. Set processing.source_echoes = true, or give "
            "processing.signature",
            *(1000 * echoes.delay, 100 * echoes.size),
        )
    if cleaned.wavelet_unknown:
        log.warning(
            "these are raw land records, but their first breaks do not show the wavelet. If it is late, or the surface "
            "has multiples, the model is too slow. Give processing.signature, or set processing.wavelet = "
            '"minimum-phase" with processing.wavelet_delay; and try processing.demultiple = true'
        )
    if abs(cleaned.delay) > LATE * plan.migration.preprocessing.period:
        log.warning(
            "the wavelet peaks at %+.0f ms from each arrival, which biases both the velocity and the depth. "
            "Leave out processing.wavelet and processing.wavelet_delay, or give processing.signature",
            1000 * cleaned.delay,
        )


def _check_top(plan: Plan, sea: Sea | None, result: Result, sensed: np.ndarray) -> None:
    grid, near = result.grid, plan.near_surface
    columns = sensed.any(axis=0) if sensed.any() else np.ones(grid.shape[1:], bool)
    if sea and (water := (sea.share(grid) == 1) & columns).any():
        if abs((found := 1 / np.mean(1 / result.velocity[water])) / sea.velocity - 1) > _WATER_ERROR:
            message = "the water is %.0f m/s in the model, but %.0f m/s in the data. Set processing.hold_water = true"
            log.warning(message, found, sea.velocity)
    elif near and near.breaks.is_tight and (held := near.share(grid) * columns).any():
        ours, theirs = (held.sum() / (held * each).sum() for each in (1 / result.velocity, near.slowness(grid)))
        if abs(ours / theirs - 1) > _FIRST_BREAK_ERROR:
            log.warning(
                "the top of the model is %.0f m/s, but the first breaks travel through it at %.0f m/s. Check the mute "
                "and the statics in the report, or set processing.hold_near_surface = true",
                *(ours, theirs),
            )
    elif direct := plan.traces.direct_velocity:
        depth = grid.along_z(grid.z.values) - plan.migration.floating_datum(*grid.places)
        reach = max(direct * plan.migration.preprocessing.period / 2, grid.z.step)
        top = result.velocity[(np.abs(depth) <= reach) & columns]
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


def _acquisition_eta(problem: Problem, slowness: np.ndarray) -> float:
    """That which the mute and the ends of the spread give to isotropic data that are modelled from the image."""
    if problem.grid.is_3d:  # where it is out of the picks already
        return 0.0
    migration = SubsurfaceMigration(problem.backend, problem.plan, problem.survey, problem.grid)
    coarse = problem.backend.asarray(resample_smooth(slowness, problem.plan.result_grid, problem.grid))
    migration.step_for(coarse)
    gathers = migration.angle_gathers(migration.with_remodelled(coarse)[1].gathers)
    return anellipticity(angle_moveout(problem, slowness, gathers, problem.grid), problem.plan.station_depth).eta


def check_moveout(problem: Problem, slowness: np.ndarray, moveout: Moveout, weathered: bool) -> bool:
    """That of the angle gathers in a final `slowness`, on the result's grid. Returns whether it shows anisotropy.

    It cannot if the line is `weathered`: a slow layer that is thinner than a wavelength bends wide angles the same way.
    """
    eta, agreement = problem.backend.communicator.agreed(anellipticity(moveout, problem.plan.station_depth))
    if eta < _ETA or agreement < _ALL_ALONG or (eta := eta - max(0, _acquisition_eta(problem, slowness))) < _ETA / 2:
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
    log.warning(
        "the gathers curl upwards at wide angles all along the line (eta is %.2f or more), which no %s can flatten. "
        "%s. %s",
        *(eta, "velocity" if problem.plan.thomsen else "isotropic model", cause, remedy),
    )
    return not weathered


def check_delta(plan: Plan, problem: Problem, constraint: np.ndarray) -> bool:
    """Whether the `problem` of a final model is anisotropic with a delta that nothing has given or found."""
    rock, sensed = problem.plan.anisotropy(problem.plan.result_grid), constraint > SENSED
    if not (rock and sensed.any()) or "delta" in plan.job.thomsen or rock.delta.any() or problem.tied:
        return False
    if (eta := float(rock.eta[sensed].mean())) < _ANISOTROPIC:
        return False
    log.warning(
        "the rock is anisotropic (eta is %.2f), and delta was taken as 0. The model is then the NMO velocity, and its "
        'depths are too great by about delta. Give model.delta, or give wells and add "delta" to inversion.parameters',
        eta,
    )
    return True


def check_uncertainty(deviation: np.ndarray, constraint: np.ndarray) -> None:
    """That of a model from the data alone. With a start, the user may know what the data leave open."""
    sensed = constraint > SENSED
    if (median := float(np.median(deviation[sensed] if sensed.any() else deviation))) > _UNCERTAIN:
        log.warning(
            "the velocity is uncertain by %.0f %% even where the data sense it best, so flat gathers do not prove it. "
            "The offsets are short for these depths, the reflectors are few, or moveout is left. Look at the "
            "uncertainty in the report; give wells or model.initial, or let the run go on if it was cut short",
            100 * median,
        )


def log_verdict(warnings: tuple[str, ...], so_far: str = "") -> None:
    """The log gets it once before the first iteration, and again at the end."""
    log.info("verdict%s: %s", so_far, verdict(warnings))


def check_model(plan: Plan, result: Result) -> None:
    """The `result` of an inversion whose last method had this `plan`."""
    sensed = result.datasets["constraint"].values > SENSED
    sea = plan.cleaned.sea_below(plan.settings.processing.datum)
    sea = sea and sea.deeper_by(plan.height)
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
