"""What a user can say about a model file that is silent or wrong: the keys of [model]."""

from dataclasses import dataclass
from typing import Annotated, Literal, get_args

from gpumva.config.types import Form, Meta, NonEmpty, NotNegative, Number, Positive, Text, as_pair

_VelocityType = Literal["interval", "rms", "average"]
VELOCITY_TYPES = get_args(_VelocityType)
AXES = {2: "zx", 3: "zyx"}  # of a model, by their number
AxisOrder = Literal["zx", "xz", "zyx", "zxy", "yzx", "yxz", "xzy", "xyz"]
ORDERS = {count: [each for each in get_args(AxisOrder) if len(each) == count] for count in AXES}  # `AXES` come first
_ONE_FOR_EACH_AXIS = Meta(min_length=2, max_length=3)
_Spacing = Annotated[
    tuple[Positive, ...], _ONE_FOR_EACH_AXIS, Form("metres: one number, [dz, dx] or [dz, dy, dx]", before=as_pair)
]
_Shape = Annotated[tuple[Annotated[int, Meta(ge=2)], ...], _ONE_FOR_EACH_AXIS, Form("[nz, nx] or [nz, ny, nx]")]
_Headers = Annotated[
    dict[Literal["inline", "crossline", "cdp_x", "cdp_y"], Annotated[int, Meta(ge=1, le=237)]],
    Form("a table such as { inline = 9 }, of bytes from 1 to 237 for any of inline, crossline, cdp_x, cdp_y"),
]
_FileOrValues = Text | Number | NonEmpty[tuple[NotNegative, Number]]  # `Model` and `Profile` judge the values
Velocities = Annotated[
    _FileOrValues, Form("a file's name in quotes, a velocity in m/s, or a list of [depth, velocity]")
]
ThomsenValues = Annotated[_FileOrValues, Form("a file's name in quotes, a number, or a list of [depth, value]")]


@dataclass(frozen=True)
class ModelOptions:
    """The keys of [model] that say how to read a file."""

    spacing: _Spacing | None = None
    origin: Number | None = None
    map_origin: Annotated[tuple[Number, Number], Form("[map x, map y]")] | None = None
    map_angle: Annotated[float, Meta(ge=-360, le=360)] | None = None
    top: Number | None = None
    depth: Annotated[float, Meta(gt=0, lt=100_000)] | None = None
    extend: bool = False
    units: Literal["m/s", "km/s", "ft/s"] | None = None
    length_units: Literal["m", "km", "ft"] | None = None
    axes: AxisOrder | None = None
    shape: _Shape | None = None
    dataset: Text | None = None
    format: Literal["ibm", "ieee"] | None = None
    headers: _Headers | None = None
    domain: Literal["depth", "time"] | None = None
    velocity_type: _VelocityType | None = None
    time_units: Literal["s", "ms"] | None = None

    @property
    def has_map_keys(self) -> bool:
        return self.map_origin is not None or self.map_angle is not None
