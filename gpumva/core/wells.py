"""Wells: vertical holes on the line, with check shots, sonic logs and marker depths."""

from dataclasses import dataclass, field, replace

import numpy as np

from gpumva.core.model import FASTEST, SLOWEST
from gpumva.errors import InputError

KINDS = ("checkshots", "sonic", "markers", "image_markers")
_UNITS = "check the units of its depths and times, and whether the times are one-way or two-way"


@dataclass(frozen=True, eq=False)
class Well:
    """A vertical well. Each kind of data is rows of two numbers, in metres and seconds. The first is the depth.

    Args:
        name: What messages and the report call it.
        x: Its place: the position along the line, or the pair of its map coordinates.
        checkshots: With the vertical one-way time from depth 0 of the model.
        sonic: With the slowness in s/m.
        markers: With the two-way time of the reflection that belongs to each.
        image_markers: With the depth at which that reflection is imaged in the initial model.
        elevation: That from which its depths count. By default they count from depth 0 of the model.
        weight: Its errors are divided by this.
        hold_out: Leave it out of the inversion, and only measure its mistie.
        readings: How its files were read, in words.
    """

    name: str
    x: float | tuple[float, float]
    checkshots: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    sonic: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    markers: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    image_markers: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    elevation: float | None = field(default=None, kw_only=True)
    weight: float = field(default=1.0, kw_only=True)
    hold_out: bool = field(default=False, kw_only=True)
    readings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if np.shape(self.x) not in ((), (2,)) or not np.isfinite([*np.ravel(self.x), self.elevation or 0]).all():
            raise self.fault("its place must be a position along the line, or a pair of map coordinates")
        if not 0 < self.weight < np.inf:
            raise self.fault("its weight must be positive; to leave it out, set hold_out")
        for kind in KINDS:
            rows = np.array(getattr(self, kind), np.float64)
            if rows.size and not (rows.shape[1:] == (2,) and np.isfinite(rows).all()):
                raise self.fault(f"its {kind} must be rows of two finite numbers")
            rows = rows.reshape(-1, 2)
            object.__setattr__(self, kind, rows[np.argsort(rows[:, 0], kind="stable")])
        if not any(len(getattr(self, kind)) for kind in KINDS):
            raise self.fault("it has no data; give it checkshots, a sonic log or markers")
        self._check_speeds()

    def fault(self, cause: str) -> InputError:
        return InputError(f"well {self.name}: {cause}")

    def _check_speeds(self) -> None:
        speeds = {"sonic": 1 / np.median(self.sonic[:, 1]).clip(1e-30)} if len(self.sonic) else {}
        for kind, ways in (("checkshots", 1), ("markers", 2)):
            if len(rows := getattr(self, kind)):
                depth, time = rows[-1] - (rows[0] if len(rows) > 1 else 0)
                speeds[kind] = ways * depth / time if time else np.inf
        for kind, speed in speeds.items():
            if not SLOWEST <= speed <= FASTEST:
                raise self.fault(f"by its {kind} the velocity is {speed:.3g} m/s, which no rock has; {_UNITS}")

    def mismatch(self, ratio: float, other: str) -> InputError:
        return self.fault(f"its velocities are {ratio:.2f} times those of {other}; {_UNITS}")

    def deeper_by(self, metres: float) -> "Well":
        moved = {kind: np.add(getattr(self, kind), (metres, 0)) for kind in KINDS}
        return replace(self, **moved)
