"""The [processing] table."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

from gpumva.config.schema import one_of
from gpumva.config.types import DERIVED, Expected, Form, Meta, NonEmpty, NotNegative, Number, Positive, rising
from gpumva.core.model import FASTEST, SLOWEST
from gpumva.processing.common.preprocessing import Preprocessing

STEPS: dict = {}  # the `Step`s that users have added, by name
_Wavelet = Literal["zero-phase", "minimum-phase"]
ZERO_PHASE, MINIMUM_PHASE = get_args(_Wavelet)


def _registered(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in STEPS:
            raise Expected(f"with {one_of(STEPS, name)}" if STEPS else "and there are none")
    return names


def _curve(rows: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(rows) > 20_000:
        raise Expected("in at most 20,000 rows")
    if any(one[0] >= other[0] for one, other in pairwise(rows)) or not any(value for _, value in rows):
        raise Expected
    return rows


def _as_rows(depth: Any) -> Any:
    return depth if isinstance(depth, tuple) else [(0, depth)]


_Signature = Annotated[
    tuple[tuple[Number, Number], ...],
    Meta(min_length=4),
    Form("at least four [seconds, amplitude], with the times rising and not all zero", after=_curve),
]
_WaterDepth = Annotated[
    NonEmpty[tuple[Number, Positive]],
    Form("a depth in metres, or a list of [x, depth] with x rising", before=_as_rows, after=_curve),
]
_Datum = Annotated[
    Annotated[float, Meta(gt=-20_000, lt=20_000)] | Literal["none"],
    Form('an elevation in metres, within 20,000 of 0; or "none"'),
]
_Band = Annotated[tuple[Positive, Positive], Form("[low, high] in hertz", after=rising)]
_Velocity = Annotated[float, Meta(ge=SLOWEST, lt=FASTEST)]
_Steps = Annotated[tuple[str, ...], Form("a list of steps added by gpumva.register_step", after=_registered)]


@dataclass(frozen=True)
class CleaningSettings:
    """A key that is not set is left to the data."""

    despike: bool = DERIVED
    fix_polarity: bool = DERIVED
    noise_bursts: bool = DERIVED
    wavelet: _Wavelet | None = None
    signature: _Signature | None = None
    wavelet_delay: Annotated[float, Meta(ge=-1, lt=1)] = DERIVED
    source_echoes: bool = DERIVED
    demultiple: bool = DERIVED
    hold_water: bool = DERIVED
    water_velocity: Annotated[float, Meta(ge=1300, lt=1750)] | None = None
    water_depth: _WaterDepth | None = None
    radon: bool = DERIVED
    station_gains: bool = DERIVED
    ground_roll: bool = DERIVED
    noisy_traces: bool = DERIVED
    refraction_statics: bool = DERIVED
    weathering_velocity: Annotated[float, Meta(ge=0, lt=FASTEST)] = DERIVED
    residual_statics: bool = DERIVED
    first_break_mute: bool = DERIVED
    hold_near_surface: bool = DERIVED

    @property
    def cleaning(self) -> "CleaningSettings":
        """Without the keys of a subclass."""
        return CleaningSettings(**{item.name: getattr(self, item.name) for item in fields(CleaningSettings)})


_FLAGS = [item.name for item in fields(CleaningSettings) if item.type is bool]
NO_CLEANING = dict.fromkeys((*_FLAGS, "true_depths"), False) | {"wavelet": ZERO_PHASE}


@dataclass(frozen=True)
class ProcessingSettings(CleaningSettings):
    """The [processing] table. A `DERIVED` default comes from the data."""

    band: _Band = DERIVED
    analysis_band: _Band = DERIVED
    mute_velocity: NotNegative = DERIVED
    mute_delay: Number = DERIVED
    gain: Annotated[float, Meta(ge=0, lt=4)] = 1.0
    agc: Annotated[float, Meta(ge=0, lt=100)] = DERIVED
    balance: bool = True
    datum: _Datum = DERIVED
    replacement_velocity: _Velocity = DERIVED
    true_depths: bool = DERIVED
    surface_velocity: _Velocity = DERIVED
    steps: _Steps | None = None

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing(**{item.name: getattr(self, item.name) for item in fields(Preprocessing) if item.compare})
