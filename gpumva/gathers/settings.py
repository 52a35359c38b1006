"""The [migration] table."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from gpumva.config import schema
from gpumva.config.schema import Expected, choice, key, number, positive, row, rows, whole
from gpumva.operators.oneway.levels import LONGEST_STEP

OFFSET_BIN_KEYS = ("offset_classes", "max_dip", "select_waves")  # which only some methods read


def _count_or_edges(value: Any) -> Any:
    wanted = "a whole number from 3 to 1000, or a rising list of 4 to 1000 offsets in metres"
    try:
        if not isinstance(value, list | tuple):
            return whole(3, 1000)(value)
        edges = rows(wanted, schema.not_negative)(value)
    except Expected:
        raise Expected(wanted) from None
    if not 4 <= len(edges) <= 1000 or any(near >= far for near, far in pairwise(edges)):
        raise Expected(wanted)
    return edges


@dataclass(frozen=True)
class MigrationSettings:
    """None stands for a default that comes from the data and the model."""

    spacing: Any = key(schema.cell_size)
    encoding: Any = key(choice("plane-wave", "shot"))
    plane_waves: Any = key(whole(2, 4096))
    ray_parameters: Any = key(row("[least, greatest] in s/m", *[number(above=-0.02, below=0.02)] * 2, rising=True))
    aperture: Any = key(positive)
    max_angle: float = key(number(least=10, below=70), 50.0)
    max_lag: Any = key(positive)
    reference_ratio: float = key(number(least=1.01, below=2), 1.2)
    step_wavelengths: Any = key(number(least=0, below=LONGEST_STEP + 1e-9))
    offset_classes: Any = key(_count_or_edges)
    max_dip: float = key(number(least=0, below=90), 40.0)
    select_waves: bool = key(schema.flag, True)
