"""Horizons and velocity picks."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import NamedTuple

import numpy as np

from gpumva.errors import InputError


class Pick(NamedTuple):
    """A point on the base of a layer, and the layer's own velocity there.

    Args:
        layer: The layer's number, from 1 downwards.
        x: The position along the line, in metres.
        depth: That of the layer's base, in metres.
        velocity: In m/s. A pick with none only says which reflector is the base.
        wave: "pp" if the velocity is vp, or "ps" if it is vs.
        confidence: The pick's weight, from 0 to 1.
        r: The residual moveout that was measured, as in z^2 = z0^2 + r h^2. A run does not read it.
    """

    layer: int
    x: float
    depth: float
    velocity: float | None = None
    wave: str = "pp"
    confidence: float = 1.0
    r: float = 0.0


def pick_fault(pick: Pick) -> str:
    if not (isinstance(pick.layer, Integral) and pick.layer >= 1):
        return "layer must be a whole number from 1"
    if pick.wave not in ("pp", "ps"):
        return 'wave must be "pp" or "ps"'
    if not (math.isfinite(pick.x) and 0 < pick.depth < math.inf):
        return "x must be finite and depth positive, in metres"
    if pick.velocity is not None and not 50 <= pick.velocity <= 10_000:
        return "velocity must be in m/s, from 50 to 10000"
    if pick.velocity is None and pick.wave == "ps":
        return "a ps pick needs a velocity"
    return "" if 0 <= pick.confidence <= 1 else "confidence must lie between 0 and 1"


def checked_picks(picks: Iterable[Pick], name: str = "the picks") -> tuple[Pick, ...]:
    """Those with any confidence, in Python's own numbers."""
    picks = tuple(picks)
    for number, pick in enumerate(picks, 1):
        if fault := pick_fault(pick):
            raise InputError(f"{name}, pick {number}: {fault}")
    trusted = (pick for pick in picks if pick.confidence > 0)
    picks = tuple(Pick._make(v.item() if isinstance(v, np.generic) else v for v in pick) for pick in trusted)
    layers = sorted({pick.layer for pick in picks if pick.wave == "pp"})
    if not layers or layers != list(range(1, len(layers) + 1)) or max(pick.layer for pick in picks) > layers[-1]:
        raise InputError(
            f"{name}: pp picks with a confidence above 0 are there for layers {layers}; every layer from 1 to the "
            "deepest needs one, so renumber them"
        )
    return picks
