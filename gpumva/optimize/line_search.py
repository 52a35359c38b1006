"""A line search for the strong Wolfe conditions (Nocedal and Wright, algorithms 3.5 and 3.6)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gpumva.optimize.search import GRADIENT, finite

SUFFICIENT_DECREASE = 1e-4
CURVATURE = 0.9
_MOST_TRIALS = 8

Probe = Callable[[float], tuple[float, Callable[[], float]]]
"""From a step to the value there, and a function for the slope there, which costs more."""


@dataclass(frozen=True)
class _Trial:
    step: float
    value: float
    slope: float = math.nan


def _between(low: _Trial, high: _Trial) -> float:
    """The minimum of the parabola through both values and the slope at `low`, kept away from the ends."""
    width = high.step - low.step
    bend = high.value - low.value - low.slope * width
    fraction = -low.slope * width / (2 * bend) if bend > 0 else 0.5
    return low.step + width * min(max(fraction, 0.1), 0.9)


def strong_wolfe(probe: Probe, value: float, slope: float, first: float, longest: float) -> float | None:
    """A step in (0, longest] that meets the strong Wolfe conditions, or None if none lowers the value.

    Where the function still falls steeply at `longest`, or the trials run out, the step only gives
    sufficient decrease. The slope is asked for only where the value passes, and has always been
    asked for at the step returned. It backs away from a value that is not finite, and raises if even
    its shortest step has one.
    """
    low, step = _Trial(0.0, value, slope), min(first, longest)
    high: _Trial | None = None
    for _ in range(_MOST_TRIALS):
        found, slope_at = probe(step)
        if not (-math.inf < found <= value + SUFFICIENT_DECREASE * step * slope and found < low.value):
            high = _Trial(step, found)
        else:
            trial = _Trial(step, found, finite(slope_at(), GRADIENT))
            if abs(trial.slope) <= -CURVATURE * slope:
                return step
            if trial.slope * (1 if high is None else high.step - step) >= 0:
                high = low
            low = trial
            if high is None and step >= longest:
                return step
        step = min(4 * step, longest) if high is None else _between(low, high)
    if not low.step:
        finite(found)
    return low.step or None
