"""The [processing] table, and the steps that users add."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gpumva.config.schema import Expected, choice, flag, key, not_negative, number, positive, row, rows
from gpumva.core import Survey
from gpumva.core.model import FASTEST, SLOWEST
from gpumva.processing.common.preprocessing import Preprocessing

ZERO_PHASE, MINIMUM_PHASE = "zero-phase", "minimum-phase"
Step = Callable[[Survey], Survey]
STEPS: dict[str, Step] = {}


def register_step(name: str, step: Step) -> None:
    """Add a processing step, which a run applies if `processing.steps` names it.

    Args:
        name: What the settings call it.
        step: Takes the `Survey` as it was recorded, and returns a new one. It gets each component in turn.
    """
    STEPS[name] = step


def _steps(value: Any) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and not value:
        return ()
    if not STEPS:
        raise Expected("the names of steps added by gpumva.register_step, and there are none")
    return rows("a list of steps", choice(*STEPS))(value)


def _datum(value: Any) -> float | str:
    try:
        return value if value == "none" else number(above=-20_000, below=20_000)(value)
    except Expected:
        raise Expected('an elevation in metres, within 20,000 of 0; or "none"') from None


def _pairs(wanted: str, second: Any, least: int) -> Any:
    def rule(value: Any) -> tuple:
        try:
            pairs = rows("", row("", number(), second))(value)
        except Expected:
            raise Expected(wanted) from None
        if len(pairs) > 20_000:
            raise Expected("a list of at most 20,000 rows")
        if len(pairs) < least or not (np.diff([first for first, _ in pairs]) > 0).all() or not np.any(pairs, axis=0)[1]:
            raise Expected(wanted)
        return pairs

    return rule


def _water_depth(value: Any) -> Any:
    wanted = "a depth in metres, or a list of [x, depth] with x rising"
    return _pairs(wanted, positive, 1)(value if isinstance(value, list | tuple) else [[0, value]])


@dataclass(frozen=True)
class CleaningSettings:
    """None leaves it to the data."""

    despike: Any = key(flag)
    fix_polarity: Any = key(flag)
    noise_bursts: Any = key(flag)
    wavelet: Any = key(choice(ZERO_PHASE, MINIMUM_PHASE))
    signature: Any = key(
        _pairs("at least four [seconds, amplitude], with the times rising and not all zero", number(), 4)
    )
    wavelet_delay: Any = key(number(least=-1, below=1))
    source_echoes: Any = key(flag)
    demultiple: Any = key(flag)
    hold_water: Any = key(flag)
    water_velocity: Any = key(number(least=1300, below=1750))
    water_depth: Any = key(_water_depth)
    radon: Any = key(flag)
    station_gains: Any = key(flag)
    ground_roll: Any = key(flag)
    noisy_traces: Any = key(flag)
    refraction_statics: Any = key(flag)
    weathering_velocity: Any = key(number(least=0, below=FASTEST))
    residual_statics: Any = key(flag)
    first_break_mute: Any = key(flag)
    hold_near_surface: Any = key(flag)

    @property
    def cleaning(self) -> "CleaningSettings":
        """Without the keys of a subclass."""
        return CleaningSettings(**{item.name: getattr(self, item.name) for item in fields(CleaningSettings)})


_FLAGS = [item.name for item in fields(CleaningSettings) if item.metadata == key(flag).metadata]
# What a run that began before these keys existed goes on with.
NO_CLEANING = dict.fromkeys((*_FLAGS, "true_depths"), False) | {"wavelet": ZERO_PHASE}
FORMER_SURFACE = 1500.0  # m/s, its `surface_velocity`


@dataclass(frozen=True)
class ProcessingSettings(CleaningSettings):
    """The [processing] table. None stands for a default that comes from the data."""

    band: Any = key(row("[low, high] in hertz", positive, positive, rising=True))
    analysis_band: Any = key(row("[low, high] in hertz", positive, positive, rising=True))
    mute_velocity: Any = key(not_negative)
    mute_delay: Any = key(number())
    gain: float = key(number(least=0, below=4), 1.0)
    agc: Any = key(number(least=0, below=100))
    balance: bool = key(flag, True)
    datum: Any = key(_datum)
    replacement_velocity: Any = key(number(least=SLOWEST, below=FASTEST))
    true_depths: Any = key(flag)
    surface_velocity: Any = key(number(least=SLOWEST, below=FASTEST))
    steps: Any = key(_steps)

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing(**{item.name: getattr(self, item.name) for item in fields(Preprocessing) if item.compare})
