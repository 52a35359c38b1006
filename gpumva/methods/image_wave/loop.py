"""The paper's loop: migrate in time, continue the gathers, pick, and fit a smooth model through the picks."""

from collections.abc import Iterator

import numpy as np

from gpumva.backends import Backend
from gpumva.checkpoint import Iteration, Progress
from gpumva.errors import InputError
from gpumva.methods.image_wave.dix import rms_velocity
from gpumva.methods.image_wave.gathers import TimeGathers, analysis_grids
from gpumva.methods.image_wave.picking import Picks, pick
from gpumva.methods.plan import Plan
from gpumva.optimize.splines import Splines, Stiffness
from gpumva.resampling import averaging

_STIFFNESS = Stiffness(bend=0.05, slope=0.0005, across=0.03, twist=0.1)
_SLOWER = (0.75, 0.8, 0.88)  # the search of the first iterations, and of the rest, as factors on the model
_FASTER = (5.0, 1.3, 1.14)
_SLOWEST = 1400.0  # m/s. The first search reaches down to this from any start
_WIDTHS = (4.0, 1.0, 0.3)  # of the spacing of the knots: how much line the spectra are averaged over
_OUTLIER = 0.03  # of log velocity


def splines(plan: Plan) -> Splines:
    return Splines(analysis_grids(plan)[1], plan.settings.inversion.knots)


def initial_rms(plan: Plan) -> np.ndarray:
    """On the grid of the picks."""
    grid, model = analysis_grids(plan)[1], plan.model
    return rms_velocity(model.velocity, model.grid, grid.z) @ averaging(model.grid.x, grid.x).T


def updated(velocity: np.ndarray, flat: np.ndarray, reference: float, formula: str) -> np.ndarray:
    """The new migration velocity, where gathers migrated in `velocity` flatten at `flat` from `reference`."""
    if formula == "exact":
        return (velocity**-2 + flat**-2 - reference**-2) ** -0.5
    return np.sqrt((velocity**2 + flat**2 - reference**2).clip(velocity**2 / 4))  # eq. 30


def analyse(source: TimeGathers, velocity: np.ndarray, number: int) -> Picks:
    """The picks of iteration `number`, from 0."""
    settings, turn = source.plan.settings.inversion, min(number, len(_WIDTHS) - 1)
    reference = settings.reference_velocity or float(velocity.min() if settings.update == "exact" else velocity.mean())
    least = np.minimum(_SLOWER[turn] * velocity, np.inf if number else _SLOWEST).clip(*settings.velocity_bounds)
    greatest = (_FASTER[turn] * velocity).clip(*settings.velocity_bounds)
    spectra = source.spectra(velocity, reference, least, greatest)
    picks = pick(
        source.backend, spectra, source.windows, velocity, (least, greatest), _WIDTHS[turn] * settings.knots[1]
    )
    flat = (picks.velocity**-2 - velocity**-2 + reference**-2).clip(0.03 * reference**-2) ** -0.5
    return picks._replace(velocity=updated(velocity, flat, reference, settings.update))


def _fitted(model: Splines, picks: Picks) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of log velocity, and the weights that the picks are left with once outliers are let go."""
    confidence, values = (
        picks.confidence / np.percentile(picks.confidence[picks.confidence > 0], 80),
        np.log(picks.velocity),
    )
    weights = confidence
    for _ in range(4):
        coefficients = model.fit(values, weights, _STIFFNESS)
        weights = confidence / (1 + ((model.field(coefficients) - values) / _OUTLIER) ** 2)
    return coefficients, weights


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    """What follows a yield depends on it alone, so a resumed run repeats bit for bit."""
    source, model, settings = TimeGathers(backend, plan), splines(plan), plan.settings.inversion
    history = saved.history if saved else ()
    velocity = saved.state["rms"] if saved else initial_rms(plan)
    while True:
        picks = analyse(source, velocity, len(history))
        if not picks.confidence.any():
            raise InputError(
                f"{plan.survey.name}: no reflection is coherent over a range of offsets, so there is no moveout to "
                "measure; check the offsets and the mute"
            )
        coefficients, weights = _fitted(model, picks)
        before, velocity = velocity, np.exp(model.field(coefficients)).clip(*settings.velocity_bounds)
        left, was, moved = (
            float(np.sqrt(np.average(np.log(a / b) ** 2, weights=weights)))
            for a, b in ((picks.velocity, velocity), (picks.velocity, before), (velocity, before))
        )
        history += (Iteration(0, was, left, float(np.abs(np.log(velocity / before)).max()), 1),)
        reason = ""
        if len(history) >= len(_WIDTHS) and moved < settings.tolerance:
            reason = f"the velocity changed by less than {100 * settings.tolerance:g} %"
        elif len(history) >= settings.stage_iterations:
            reason = f"it reached inversion.stage_iterations = {len(history)}"
        state = {"rms": velocity, "coefficients": coefficients, "picks": picks.velocity, "weights": weights}
        yield Progress(
            np.zeros(0),
            history=history,
            stage_ended=reason,
            finished=bool(reason),
            state=state,
            stage_name="time migration",
        )
