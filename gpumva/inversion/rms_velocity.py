"""An update of the RMS velocity: continue the gathers, pick them, and fit a smooth model through the picks."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from gpumva.analysis.continuation import velocity_spectra
from gpumva.analysis.velocity_picking import VelocityPicks, pick_velocity
from gpumva.config.types import DERIVED, Form, Meta, Positive
from gpumva.gathers.time_gathers import TimeGathers
from gpumva.inversion.method import MethodSettings
from gpumva.optimize.splines import Splines, Stiffness

_STIFFNESS = Stiffness(bend=0.05, slope=0.0005, across=0.03, twist=0.1)
_SLOWER = (0.75, 0.8, 0.88)  # the search of the first iterations, and of the rest, as factors on the model
_FASTER = (5.0, 1.3, 1.14)
_SLOWEST = 0.9  # of the surface velocity. The first search reaches down to this from any start
_WIDTHS = (4.0, 1.0, 0.3)  # of the spacing of the knots: how much line the spectra are averaged over
SEARCHES = len(_WIDTHS)  # iterations before the search has narrowed
_OUTLIER = 0.03  # of log velocity
# The mildest preference that does about as well as any stronger one.
_PREFERENCE = 3.0  # among multiples, a faster pick may lie this many times as far off, and a slower one as near


@dataclass(frozen=True)
class ContinuationSettings(MethodSettings):
    update: Literal["exact", "printed"] = "exact"
    continuation: Literal["exact", "implicit"] = "exact"
    reference_velocity: Annotated[float, Meta(ge=50, lt=10_000)] | None = None
    knots: Annotated[tuple[Positive, Positive], Form("[seconds, metres]")] = DERIVED


def updated(velocity: np.ndarray, flat: np.ndarray, reference: float, formula: str) -> np.ndarray:
    """The new migration velocity, where gathers migrated in `velocity` flatten at `flat` from `reference`."""
    if formula == "exact":
        return (velocity**-2 + flat**-2 - reference**-2) ** -0.5
    return np.sqrt((velocity**2 + flat**2 - reference**2).clip(velocity**2 / 4))  # eq. 30


def analyse(source: TimeGathers, settings: ContinuationSettings, velocity: np.ndarray, number: int) -> VelocityPicks:
    """The picks of iteration `number`, from 0."""
    turn = min(number, len(_WIDTHS) - 1)
    reference = settings.reference_velocity or float(velocity.min() if settings.update == "exact" else velocity.mean())
    slowest = np.inf if number else _SLOWEST * source.plan.surface_velocity
    least = np.minimum(_SLOWER[turn] * velocity, slowest).clip(*settings.velocity_bounds)
    greatest = (_FASTER[turn] * velocity).clip(*settings.velocity_bounds)
    spectra = velocity_spectra(source, velocity, reference, (least, greatest), settings.continuation)
    picks = pick_velocity(source, spectra, velocity, (least, greatest), _WIDTHS[turn] * settings.knots[1])
    flat = (picks.velocity**-2 - velocity**-2 + reference**-2).clip(0.03 * reference**-2) ** -0.5
    return picks._replace(velocity=updated(velocity, flat, reference, settings.update))


def fit_picks(model: Splines, picks: VelocityPicks, has_multiples: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of log velocity, and the weights that the picks are left with once outliers are let go.

    With `has_multiples`, picks that are slower than the fit go first.
    """
    confidence = picks.confidence / np.percentile(picks.confidence[picks.confidence > 0], 80)
    values = np.log(picks.velocity)
    weights = confidence
    for _ in range(4):
        coefficients = model.fit(values, weights, _STIFFNESS)
        excess = values - model.field(coefficients)
        weights = confidence / (1 + (excess / _OUTLIER * _PREFERENCE ** -(np.sign(excess) * has_multiples)) ** 2)
    return coefficients, weights
