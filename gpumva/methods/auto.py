"""Which methods a run takes when the user leaves that open."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpumva.core import Model, Profile
from gpumva.gathers.kinds import gathers_of
from gpumva.methods import METHODS
from gpumva.processing.pipeline import Components
from gpumva.runtime.logs import logger

log = logger(__name__)

AUTO = "auto"
FROM_A_MODEL = ("awemva",)  # also for a migration, and for a checkpoint that does not say
_FROM_NOTHING = ("image-wave", "sog")
_BY_PICKS = ("sog",)  # which tell the moveout of epsilon from that of the velocity best, and are quickest by offset
_CONVERTED = ("beam",)
_WATER = 1500.0  # m/s, by which a checkpoint knows a run that had no model


class NoModel(Profile):
    """The start when the user gives none. A plan gives it the velocity that the data have at the surface."""

    @classmethod
    def within(cls, bounds: tuple[float, float] | None, bottom: float | None = None) -> "NoModel":
        return cls((0.0,), (float(np.clip(_WATER, *bounds or (_WATER, _WATER))),), bottom, "the default model")

    def of(self, velocity: float, bounds: tuple[float, float] | None) -> "NoModel":
        return replace(self, velocities=(float(np.clip(velocity, *bounds or (velocity, velocity))),))


def automatic(initial: Model | Profile, keys: Mapping[str, Any], recorded: Components) -> tuple[str, ...]:
    """What "auto" runs, given the `keys` of [inversion]. A constant says nothing about the earth."""
    varies = np.ptp(initial.velocity if isinstance(initial, Model) else initial.velocities)
    for_awemva = keys.get("gradient", "exact") != "exact" or "form" in keys
    if recorded.x and not for_awemva:
        return (_FROM_NOTHING[0], *_CONVERTED) if isinstance(initial, NoModel) else _CONVERTED
    if varies and not for_awemva and (gathers_of(recorded.z).axis == "offset" or len(keys.get("parameters", ())) > 1):
        return _BY_PICKS
    return FROM_A_MODEL if varies or for_awemva else _FROM_NOTHING


def listed(method: Any, auto: Sequence[str]) -> list[dict[str, Any]]:
    """A value of `inversion.method` as a list of tables, each with a `method` and the keys that it has to itself."""
    items = auto if method == AUTO else (method,) if isinstance(method, str) else method
    return [{"method": item} if isinstance(item, str) else item for item in items]


def from_nothing(method: Any) -> Any:
    """The value of `inversion.method` when there is no model: if its first method needs a start, one is found first."""
    first = listed(method, _FROM_NOTHING)[0]["method"]
    if not METHODS[first].needs_start:
        return method
    log.info("there is no initial model, so %s will find a start for %s", _FROM_NOTHING[0], first)
    return (_FROM_NOTHING[0], *((method,) if isinstance(method, str) else method))
