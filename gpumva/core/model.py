"""Velocity models."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gpumva.core.anisotropy import THOMSEN, Anisotropy, check_eta, check_thomsen
from gpumva.core.axes import Axis, Grid
from gpumva.core.resampling import resample_smooth
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.runtime.provenance import Provenance

# m/s. Well outside anything in rock, water or weathering: beyond these the unit is wrong.
SLOWEST, FASTEST = 50.0, 10_000.0
LEAST_VP_VS = 1.16  # just over the ratio at which the bulk modulus is zero
WATER_RANGE = (1420.0, 1560.0)  # from a cold lake to a warm, salty sea
WATER_DENSITY = 1000.0  # kg/m3
# Of the fields that only two-way waves take. Beyond these the unit is wrong, or the scheme is not to be trusted.
DENSITY_RANGE = (800.0, 4000.0)
_RANGES = {"density": (*DENSITY_RANGE, "in kg/m3"), "q": (5.0, np.inf, "as Q itself, and not its inverse")}
TWO_WAY_FIELDS = tuple(_RANGES)
ROCK_FIELDS = (*THOMSEN, *TWO_WAY_FIELDS)  # which are no velocities
_FIELDS = ("vs", *ROCK_FIELDS)  # those that a run can use beside the P velocity


def check_velocity(values: np.ndarray, name: str) -> None:
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        where = f" at index {tuple(np.argwhere(bad)[0].tolist())}" if values.size > 1 else ""
        raise InputError(f"{name}: velocity must be positive and finite, but is {values[bad][0]:g}{where}; correct it")
    if (values < SLOWEST).any() or (values > FASTEST).any():
        raise InputError(
            f"{name}: velocities from {values.min():g} to {values.max():g} are not in m/s "
            f"({SLOWEST:g} to {FASTEST:g}); convert them, or name their unit in model.units"
        )


def check_field(quantity: str, values: np.ndarray, name: str) -> None:
    """One of the `ROCK_FIELDS`."""
    if quantity in THOMSEN:
        check_thomsen(quantity, values, name)
        return
    low, high, unit = _RANGES[quantity]
    if (wrong := ~((values >= low) & (values <= high))).any():
        raise InputError(
            f"{name}: {quantity} is {values[wrong][0]:g}, but it must lie between {low:g} and {high:g}; give it {unit}"
        )


def covers(x: Axis, extent: tuple[float, float]) -> bool:
    """Whether a model's columns reach the first and last station, or very nearly."""
    slack = max(x.step, 0.02 * (extent[1] - extent[0]))
    return extent[0] >= x.first - slack and extent[1] <= x.last + slack


@dataclass(frozen=True, eq=False)
class Model:
    """Named fields on a grid: the P velocity, and any others.

    Args:
        velocity: The P velocity (z, x) or (z, y, x), in m/s.
        grid: Its depths and positions in metres. The depths start at 0, or above it where the ground is.
        name: What messages call the model.
        fields: Other arrays on the same grid, by name. "vs" is the S velocity in m/s. With Thomsen's "epsilon" or
            "delta", `velocity` is the vertical one. Without epsilon, it equals delta; without delta, that is 0.
            Two-way modelling also takes "density" in kg/m3, the quality factor "q", which may be infinite, and a "vs"
            of 0 in water.
        datum: The elevation of depth 0 in metres, if the model has one. It is the default of a run's own.
        readings: How its file was read, in words.
        line: In 3D, where its x axis lies on the map. By default, its x and y are those of the survey.
        provenance: Its reader's `files`, which a run will not replace, and `warnings`, which go into the result.
    """

    velocity: np.ndarray = field(repr=False)
    grid: Grid
    name: str = "the model"
    fields: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False, kw_only=True)
    datum: float | None = field(default=None, kw_only=True)
    readings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    line: Line | None = field(default=None, kw_only=True)
    provenance: Provenance = field(default=Provenance(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if unknown := set(self.fields) - set(_FIELDS):
            raise InputError(f"{self.name}: no run can use a field {unknown.pop()!r}; there is {', '.join(_FIELDS)}")
        object.__setattr__(self, "velocity", self._checked(self.velocity))
        object.__setattr__(self, "fields", {name: self._checked(values, name) for name, values in self.fields.items()})
        if anisotropy := self.anisotropy:
            check_eta(anisotropy, self.name)

    @property
    def anisotropy(self) -> Anisotropy | None:
        """Its epsilon and delta; None if it has neither."""
        if not self.fields.keys() & THOMSEN:
            return None
        delta = self.fields["delta"] if "delta" in self.fields else 0 * self.velocity
        return Anisotropy(self.fields.get("epsilon", delta), delta)

    def _checked(self, values: np.ndarray, quantity: str = "") -> np.ndarray:
        values = np.array(values, np.float64, order="C")
        values.flags.writeable = False
        if values.shape != self.grid.shape or min(values.shape) < 2 or not self.grid.z.first <= 0 < self.grid.z.last:
            raise InputError(
                f"{self.name}: a model must fill a grid, at least 2 cells each way, that starts at depth 0 or above; "
                f"it has shape {values.shape} on {self.grid}"
            )
        if quantity in ROCK_FIELDS:
            check_field(quantity, values, self.name)
        else:
            check_velocity(values[values != 0] if quantity == "vs" else values, self.name)
        return values

    @classmethod
    def from_array(
        cls,
        velocity: np.ndarray,
        spacing: float | tuple[float, float],
        origin: float = 0.0,
        name: str = "the model",
        *,
        map_origin: tuple[float, float] | None = None,
        map_angle: float | None = None,
    ) -> "Model":
        """A model from a bare array.

        Args:
            velocity: The P velocity (z, x) or (z, y, x), in m/s.
            spacing: The cell size in metres: one number, or (dz, dx). In 3D, dy is dx.
            origin: The x of the first column, in metres.
            name: What messages call the model.
            map_origin: In 3D, where x = 0 and y = 0 lie on the map, in metres.
            map_angle: In 3D, the direction of x, in degrees anticlockwise from map x.
        """
        line = None if map_origin is None or map_angle is None else Line.at_angle(map_origin, map_angle)
        if np.ndim(velocity) != (2 if map_origin is None and map_angle is None else 3 if line else -1):
            raise InputError(
                f"{name}: a model must be a 2D (z, x) array, or a 3D (z, y, x) one with a map_origin and a map_angle, "
                f"but its shape is {np.shape(velocity)}"
            )
        (nz, *ny, nx), (dz, dx) = np.shape(velocity), np.broadcast_to(spacing, 2).astype(float).tolist()
        grid = Grid.of(Axis(nz, dz), *(Axis(count, dx) for count in ny), Axis(nx, dx, float(origin)))
        return cls(velocity, grid, name, line=line)


@dataclass(frozen=True)
class Profile:
    """Velocity as a function of depth alone: linear between the points, and constant beyond them.

    Args:
        depths: In metres, in rising order. A depth given twice makes a step.
        velocities: In m/s, one for each depth.
        bottom: The depth in metres at which the model ends; by default, where the record does.
        name: What messages call the model.
        readings: How its file was read, in words.
        provenance: As for a `Model`.
    """

    depths: tuple[float, ...]
    velocities: tuple[float, ...]
    bottom: float | None = None
    name: str = "the model"
    readings: tuple[str, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    provenance: Provenance = field(default=Provenance(), repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("depths", "velocities"):
            if isinstance(values := getattr(self, name), np.ndarray):
                object.__setattr__(self, name, tuple(values.tolist()))
        depths = np.asarray(self.depths, float)
        if not (0 < len(depths) == len(self.velocities) and np.isfinite(depths).all() and (np.diff(depths) >= 0).all()):
            raise InputError(f"{self.name}: give one velocity for each depth, with depths in rising order")
        if self.bottom is not None and not 0 < self.bottom < np.inf:
            raise InputError(f"{self.name}: the bottom must be a positive depth, not {self.bottom}")
        check_velocity(np.asarray(self.velocities, float), self.name)

    @classmethod
    def constant(cls, velocity: float) -> "Profile":
        return cls((0.0,), (float(velocity),))

    def depth_at(self, time: float) -> float:
        """The depth that a vertical wave reaches and returns from in `time` seconds."""
        z = np.linspace(0, max(self.velocities) * time / 2, 1000)
        return float(np.interp(time, 2 * z[1] * np.cumsum(1 / np.interp(z, self.depths, self.velocities)), z))

    def column(self, z: Axis) -> np.ndarray:
        """Slowness is averaged over each cell, so that a step keeps its traveltime wherever it falls."""
        within = z.values[:, None] + z.step * (np.arange(16) - 7.5) / 16
        return 1 / (1 / np.interp(within, self.depths, self.velocities)).mean(axis=1)

    def on(self, grid: Grid) -> Model:
        """With its `column` everywhere."""
        return Model(
            np.broadcast_to(self.column(grid.z), grid.shape[::-1]).T, grid, self.name, provenance=self.provenance
        )


def top_velocity(model: Model | Profile) -> float:
    if isinstance(model, Model):
        return float(np.median(model.velocity[0]))
    return float(np.interp(0, model.depths, model.velocities))


def initial_shear(given: Model | Profile | None, vp: Model) -> Model:
    """The S velocity on the grid of `vp`. With none given, it is half of `vp`."""
    if given is None:
        return Model(vp.velocity / 2, vp.grid, f"half of {vp.name}")
    if isinstance(given, Profile):
        vs = given.on(vp.grid)
    else:
        vs = Model(1 / resample_smooth(1 / given.velocity, given.grid, vp.grid), vp.grid, given.name)
    if (faster := np.argwhere(vs.velocity >= vp.velocity)).size:
        row, column = faster[0]
        raise InputError(
            f"{vs.name}: vs must be below vp, but at a depth of {vp.grid.z.values[row]:g} m it is "
            f"{vs.velocity[row, column]:g} m/s, and {vp.name} has {vp.velocity[row, column]:g}; are the two swapped?"
        )
    return vs
