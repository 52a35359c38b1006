"""Velocity models."""

from dataclasses import dataclass, field

import numpy as np

from gpumva.axes import Axis, Grid
from gpumva.errors import InputError

# Well outside anything in rock, water or weathering: beyond these the unit is wrong.
_SLOWEST, _FASTEST = 50.0, 10_000.0


def _check_velocity(values: np.ndarray, name: str) -> None:
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        where = f" at index {tuple(np.argwhere(bad)[0].tolist())}" if values.size > 1 else ""
        raise InputError(f"{name}: velocity must be positive and finite, but is {values[bad][0]:g}{where}; correct it")
    if values.min() < _SLOWEST or values.max() > _FASTEST:
        raise InputError(
            f"{name}: velocities from {values.min():g} to {values.max():g} are not in m/s "
            f"({_SLOWEST:g} to {_FASTEST:g}); convert them, or name their unit in model.units"
        )


def covers(x: Axis, extent: tuple[float, float]) -> bool:
    """Whether a model's columns reach the first and last station, or very nearly."""
    slack = max(x.step, 0.02 * (extent[1] - extent[0]))
    return extent[0] >= x.first - slack and extent[1] <= x.last + slack


@dataclass(frozen=True, eq=False)
class Model:
    """`velocity` (z, x) in m/s on `grid`, whose depths start at 0. `name` is what messages call it."""

    velocity: np.ndarray = field(repr=False)
    grid: Grid
    name: str = "the model"

    def __post_init__(self) -> None:
        velocity = np.array(self.velocity, np.float64, order="C")
        velocity.flags.writeable = False
        object.__setattr__(self, "velocity", velocity)
        if velocity.shape != self.grid.shape or min(velocity.shape) < 2 or self.grid.z.first != 0:
            raise InputError(
                f"{self.name}: a model must fill a (z, x) grid of at least 2 x 2 that starts at depth 0; "
                f"it has shape {velocity.shape} on {self.grid}"
            )
        _check_velocity(velocity, self.name)

    @classmethod
    def from_array(
        cls, velocity: np.ndarray, spacing: float | tuple[float, float], origin: float = 0.0, name: str = "the model"
    ) -> "Model":
        """`spacing` is in metres, one number or (dz, dx); `origin` is the x of the first column."""
        if np.ndim(velocity) != 2:
            raise InputError(f"{name}: a model must be a 2D (z, x) array, but its shape is {np.shape(velocity)}")
        (nz, nx), (dz, dx) = np.shape(velocity), np.broadcast_to(spacing, 2).astype(float).tolist()
        return cls(velocity, Grid(Axis(nz, dz), Axis(nx, dx, float(origin))), name)


@dataclass(frozen=True)
class Profile:
    """Velocity as a function of depth alone: linear between the points, and constant beyond them.

    A depth given twice makes a step. The model ends at `bottom`, or else where the record does.
    """

    depths: tuple[float, ...]
    velocities: tuple[float, ...]
    bottom: float | None = None
    name: str = "the model"

    def __post_init__(self) -> None:
        for name in ("depths", "velocities"):
            if isinstance(values := getattr(self, name), np.ndarray):
                object.__setattr__(self, name, tuple(values.tolist()))
        depths = np.asarray(self.depths, float)
        if not (0 < len(depths) == len(self.velocities) and np.isfinite(depths).all() and (np.diff(depths) >= 0).all()):
            raise InputError(f"{self.name}: give one velocity for each depth, with depths in rising order")
        if self.bottom is not None and not 0 < self.bottom < np.inf:
            raise InputError(f"{self.name}: the bottom must be a positive depth, not {self.bottom}")
        _check_velocity(np.asarray(self.velocities, float), self.name)

    @classmethod
    def constant(cls, velocity: float) -> "Profile":
        return cls((0.0,), (float(velocity),))

    def depth_at(self, time: float) -> float:
        """The depth that a vertical wave reaches and returns from in `time` seconds."""
        z = np.linspace(0, max(self.velocities) * time / 2, 1000)
        return float(np.interp(time, 2 * z[1] * np.cumsum(1 / np.interp(z, self.depths, self.velocities)), z))

    def on(self, grid: Grid) -> Model:
        """Slowness is averaged over each cell, so that a step keeps its traveltime wherever it falls."""
        within = grid.z.values[:, None] + grid.z.step * (np.arange(16) - 7.5) / 16
        column = 1 / (1 / np.interp(within, self.depths, self.velocities)).mean(axis=1, keepdims=True)
        return Model(np.broadcast_to(column, grid.shape), grid, self.name)
