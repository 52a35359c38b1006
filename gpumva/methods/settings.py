"""The settings of a run. None means: derive it from the data and the model. docs/config.md describes each."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import pairwise
from typing import Any

from gpumva.errors import InputError
from gpumva.schema import (
    Expected,
    cell_size,
    choice,
    flag,
    key,
    not_negative,
    number,
    positive,
    read_tables,
    row,
    rows,
    whole,
)

NAMES = ("awemva", "wemva", "dso", "sog", "pig", "beam", "image-wave")
OFFSET_METHODS = ("sog", "pig")
OWNERS = {
    "gradient": ("awemva",),
    "domain": ("dso",),
    "objective": OFFSET_METHODS,
    "sensitivity": OFFSET_METHODS,
    "update": ("image-wave",),
    "continuation": ("image-wave",),
}


def _stage(item: Any) -> str | dict[str, Any]:
    """A method's name, or a table of `method` and the keys that it has to itself."""
    if not isinstance(item, Mapping):
        return choice(*NAMES)(item)
    homes = {entry.name: name for name, kind in TABLES.items() for entry in fields(kind)}
    tables: dict[str, dict[str, Any]] = {"inversion": {"method": choice(*NAMES)(item.get("method"))}}
    for word, value in item.items():
        tables.setdefault(homes.get(word, "inversion"), {})[word] = value
    checked = read_tables(tables, TABLES)
    return {word: getattr(checked[homes[word]], word) for word in item}


def _methods(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return choice("auto", *NAMES)(value)
    return rows("a list of methods", _stage)(value)


def _count_or_edges(value: Any) -> Any:
    wanted = "a whole number from 3 on, or a rising list of at least four offsets in metres"
    try:
        if not isinstance(value, list | tuple):
            return whole(3)(value)
        edges = rows(wanted, not_negative)(value)
    except Expected:
        raise Expected(wanted) from None
    if len(edges) < 4 or any(near >= far for near, far in pairwise(edges)):
        raise Expected(wanted)
    return edges


def _datum(value: Any) -> float | str:
    try:
        return value if value == "none" else number()(value)
    except Expected:
        raise Expected('an elevation in metres, or "none"') from None


@dataclass(frozen=True)
class ProcessingSettings:
    band: Any = key(row("[low, high] in hertz", positive, positive, rising=True))
    mute_velocity: Any = key(not_negative)
    mute_delay: Any = key(number())
    gain: float = key(number(least=0, below=4), 1.0)
    agc: Any = key(not_negative)
    balance: bool = key(flag, True)
    datum: Any = key(_datum)
    replacement_velocity: Any = key(number(least=100, below=10_000))


@dataclass(frozen=True)
class MigrationSettings:
    spacing: Any = key(cell_size)
    encoding: Any = key(choice("plane-wave", "shot"))
    plane_waves: Any = key(whole(2))
    ray_parameters: Any = key(row("[least, greatest] in s/m", number(), number(), rising=True))
    max_angle: float = key(number(least=10, below=70), 50.0)
    max_lag: Any = key(positive)
    reference_ratio: float = key(number(least=1.01, below=2), 1.2)
    offset_classes: Any = key(_count_or_edges)
    max_dip: float = key(number(least=0, below=90), 40.0)
    select_waves: bool = key(flag, True)


@dataclass(frozen=True)
class InversionSettings:
    method: Any = key(_methods, "auto")
    iterations: Any = key(whole(1))
    smoothing: Any = key(rows("a list of [z, x] in metres", row("[z, x] in metres", positive, positive)))
    stage_iterations: Any = key(whole(1))
    tolerance: Any = key(number(least=0, below=1))
    max_step: float = key(number(above=0, below=1), 0.1)
    velocity_bounds: Any = key(row("[least, greatest] in m/s", positive, positive, rising=True))
    regularisation: float = key(not_negative, 8.0)
    form: Any = key(choice("normalised", "printed"))
    gradient: str = key(choice("exact", "two-term", "first-term"), "exact")
    domain: str = key(choice("angle", "offset"), "angle")
    stack_weight: float = key(not_negative, 1.0)
    moveout_parameters: int = key(whole(1), 3)
    inner_iterations: int = key(whole(1), 5)
    objective: str = key(choice("moveout", "difference"), "moveout")
    sensitivity: str = key(choice("auto", "wave", "ray"), "auto")
    thinnest_layer: Any = key(positive)
    layer_smoothing: Any = key(positive)
    update: str = key(choice("exact", "printed"), "exact")
    continuation: str = key(choice("exact", "implicit"), "exact")
    reference_velocity: Any = key(number(least=50, below=10_000))
    knots: Any = key(row("[seconds, metres]", positive, positive))

    @property
    def picks_moveout(self) -> bool:
        return self.method in OFFSET_METHODS and self.objective == "moveout"


TABLES = {"processing": ProcessingSettings, "migration": MigrationSettings, "inversion": InversionSettings}


@dataclass(frozen=True)
class Settings:
    processing: ProcessingSettings = field(default_factory=ProcessingSettings)
    migration: MigrationSettings = field(default_factory=MigrationSettings)
    inversion: InversionSettings = field(default_factory=InversionSettings)

    @classmethod
    def read(cls, tables: Mapping[str, Any] | None) -> "Settings":
        return cls(**read_tables(tables or {}, TABLES))

    def tables(self) -> dict[str, dict[str, Any]]:
        return asdict(self)


def check_belonging(asked: InversionSettings) -> None:
    """Refuses a key that the method would ignore."""
    for word, owners in OWNERS.items():
        if asked.method not in owners and getattr(asked, word) != getattr(InversionSettings(), word):
            methods = " or ".join(f'"{owner}"' for owner in owners)
            raise InputError(f'inversion.{word} = "{getattr(asked, word)}" belongs to method = {methods}; remove it')
    if asked.gradient != "exact" and asked.form == "normalised":
        raise InputError(f'inversion.gradient = "{asked.gradient}" belongs to the printed form of awemva; remove it')
    if asked.sensitivity != "auto" and not asked.picks_moveout:
        raise InputError(
            f'inversion.sensitivity = "{asked.sensitivity}" belongs to the picked moveout of sog or pig; remove it'
        )


def filled(table: Any, **defaults: Any) -> Any:
    """`table` with `defaults` in place of its unset keys."""
    return replace(table, **{name: value for name, value in defaults.items() if getattr(table, name) is None})
