"""The [migration] table."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal

from gpumva.config.types import DERIVED, Expected, Form, Meta, NotNegative, Positive, as_pair, rising
from gpumva.operators.oneway.levels import LONGEST_STEP

OFFSET_BIN_KEYS = ("offset_classes", "max_dip", "select_waves")  # which only some methods read


def _rising_edges(bins: Any) -> Any:
    if isinstance(bins, tuple) and any(near >= far for near, far in pairwise(bins)):
        raise Expected
    return bins


_CellSize = Annotated[float, Meta(gt=0, lt=10_000)]
_Spacing = Annotated[tuple[_CellSize, _CellSize], Form("metres, one number or [dz, dx]", before=as_pair)]
_Slowness = Annotated[float, Meta(gt=-0.02, lt=0.02)]
_OffsetBins = Annotated[
    Annotated[int, Meta(ge=3, le=1000)] | Annotated[tuple[NotNegative, ...], Meta(min_length=4, max_length=1000)],
    Form("a whole number from 3 to 1000, or a rising list of 4 to 1000 offsets in metres", after=_rising_edges),
]


@dataclass(frozen=True)
class MigrationSettings:
    """A `DERIVED` default comes from the data and the model."""

    spacing: _Spacing = DERIVED
    encoding: Literal["plane-wave", "shot"] = DERIVED
    plane_waves: Annotated[int, Meta(ge=2, le=4096)] = DERIVED
    ray_parameters: Annotated[tuple[_Slowness, _Slowness], Form("[least, greatest] in s/m", after=rising)] = DERIVED
    aperture: Positive = DERIVED
    max_angle: Annotated[float, Meta(ge=10, lt=70)] = 50.0
    max_lag: Positive = DERIVED
    reference_ratio: Annotated[float, Meta(ge=1.01, lt=2)] = 1.2
    step_wavelengths: Annotated[float, Meta(ge=0, le=LONGEST_STEP)] = DERIVED
    offset_classes: _OffsetBins | None = None
    max_dip: Annotated[float, Meta(ge=0, lt=90)] = 40.0
    select_waves: bool = True
    imager: Literal["one-way", "rtm"] = "one-way"

    @property
    def is_two_way(self) -> bool:
        """Whether the delivered image and gathers are made by reverse-time migration."""
        return self.imager == "rtm"
