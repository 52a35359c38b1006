"""Wells: holes on the line, with check shots, sonic logs and marker depths."""

from dataclasses import dataclass, field, replace

import numpy as np

from gpumva.core.model import FASTEST, SLOWEST
from gpumva.errors import InputError

KINDS = ("checkshots", "sonic", "markers", "image_markers")
HIGHEST_RIG = 100.0  # metres. No rig floor is higher above the sea
MISMATCH = 1.6  # of two velocities. Feet for metres make 3.3, and two-way times for one-way ones 2
_OVERLAP = 100.0  # metres, over which a log and check shots can be compared
_UNITS = "check the units of its depths and times, and whether the times are one-way or two-way"


def averaged(rows: np.ndarray, step: float) -> np.ndarray:
    """The mean of the rows within each `step` of depth, which is their first column."""
    _, bins, counts = np.unique((rows[:, 0] - rows[:, 0].min()) // step, return_inverse=True, return_counts=True)
    return np.column_stack([np.bincount(bins, column) / counts for column in rows.T])


@dataclass(frozen=True, eq=False)
class Well:
    """A well. Each kind of data is rows of two numbers, in metres and seconds. The first is the vertical depth.

    Args:
        name: What messages and the report call it.
        x: The place of its head: the position along the line, or the pair of its map coordinates.
        checkshots: With the vertical one-way time from depth 0 of the model, or from a level whose time is 0.
        sonic: With the slowness in s/m.
        markers: With the two-way time of the reflection that belongs to each.
        image_markers: With the depth at which that reflection is imaged in the initial model.
        elevation: That from which its depths count. By default they count from depth 0 of the model.
        ground: The elevation of the ground or the sea floor at it. On land it stands for the datum of a run with none.
        track: Of a deviated well: rows of depth, and of the metres east and north of its head.
        weight: Its errors are divided by this.
        hold_out: Leave it out of the inversion, and only measure its mistie.
        needs_elevation: Its depths count from its rig or the ground, so a run that has a datum needs its `elevation`.
        has_own_datum: Its check shots may count their times from another datum than the run's. Unless the run's
            is sea level, or a level has a time of 0, only the times between levels are then tied.
        readings: How its files were read, in words.
    """

    name: str
    x: float | tuple[float, float]
    checkshots: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    sonic: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    markers: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    image_markers: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    elevation: float | None = field(default=None, kw_only=True)
    ground: float | None = field(default=None, kw_only=True)
    track: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)), repr=False, kw_only=True)
    weight: float = field(default=1.0, kw_only=True)
    hold_out: bool = field(default=False, kw_only=True)
    needs_elevation: bool = field(default=False, repr=False, kw_only=True)
    has_own_datum: bool = field(default=False, repr=False, kw_only=True)
    readings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if np.shape(self.x) not in ((), (2,)) or not np.isfinite(self.x).all():
            raise self.fault("its place must be a position along the line, or a pair of map coordinates")
        if not 0 < self.weight < np.inf:
            raise self.fault("its weight must be positive; to leave it out, set hold_out")
        if not np.isfinite([self.elevation or 0, self.ground or 0]).all():
            raise self.fault("its elevations must be finite numbers")
        for kind, width in (dict.fromkeys(KINDS, 2) | {"track": 3}).items():
            rows = np.asarray(getattr(self, kind), np.float64)
            if rows.size and not (rows.shape[1:] == (width,) and np.isfinite(rows).all()):
                raise self.fault(f"its {kind} must be rows of {'two' if width == 2 else 'three'} finite numbers")
            rows = rows.reshape(-1, width)
            object.__setattr__(self, kind, rows[np.argsort(rows[:, 0], kind="stable")])
        if not any(len(getattr(self, kind)) for kind in KINDS):
            raise self.fault("it has no data; give it checkshots, a sonic log or markers")
        self._check_speeds()
        self._check_against_log()

    def fault(self, cause: str) -> InputError:
        return InputError(f"well {self.name}: {cause}")

    def mean_velocity(self, kind: str) -> float | None:
        """In m/s: the median of a log, or that from the first level to the last. None if the `kind` gives none."""
        if not len(rows := getattr(self, kind)) or kind == "image_markers":
            return None
        if kind == "sonic":
            return 1 / np.median(rows[:, 1]).clip(1e-30)
        depth, time = rows[-1] - (rows[0] if len(rows) > 1 else 0)
        return (2 if kind == "markers" else 1) * depth / time if time else np.inf

    def _check_speeds(self) -> None:
        for kind in KINDS:
            if (speed := self.mean_velocity(kind)) is not None and not SLOWEST <= speed <= FASTEST:
                raise self.fault(f"by its {kind} the velocity is {speed:.3g} m/s, which no rock has; {_UNITS}")

    def _check_against_log(self) -> None:
        """With no starting model, nothing else may show that one file is in feet or in two-way time."""
        if len(self.sonic) < 2:
            return
        depth, slowness = self.sonic.T
        levels = self.checkshots[(self.checkshots[:, 0] >= depth[0]) & (self.checkshots[:, 0] <= depth[-1])]
        if len(levels) > 1 and (span := levels[-1] - levels[0])[0] > _OVERLAP and span[1] > 0:
            logged = np.interp(np.linspace(levels[0, 0], levels[-1, 0], 1000), depth, slowness).mean()
            ratio = logged * span[0] / span[1]
            if not 1 / MISMATCH < ratio < MISMATCH:
                raise self.fault(f"by its check shots the velocity is {ratio:.2f} times that of its log; {_UNITS}")

    def mismatch(self, ratio: float, other: str) -> InputError:
        return self.fault(f"its velocities are {ratio:.2f} times those of {other}; {_UNITS}")

    def deeper_by(self, metres: float) -> "Well":
        moved = {kind: np.add(getattr(self, kind), (metres, 0)) for kind in KINDS}
        return replace(self, **moved, track=np.add(self.track, (metres, 0, 0)))
