"""Acoustic VTI: Thomsen's epsilon and delta, and the slownesses of P waves that they give (Alkhalifah, 1998)."""

from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gpumva.core.axes import Array, Axis, Grid
from gpumva.core.resampling import resample_smooth
from gpumva.errors import InputError

THOMSEN = ("epsilon", "delta")
# No measured rock lies beyond these. Far enough beyond, a wavefront folds or a velocity is imaginary.
LIMITS = {"epsilon": (-0.2, 1.0), "delta": (-0.3, 0.7)}
ETA_LIMITS = (-0.25, 1.0)


class Anisotropy(NamedTuple):
    """Thomsen's parameters of a medium with a vertical axis of symmetry. Its slowness is then the vertical one.

    Args:
        epsilon: A number, or an array like the slowness. The horizontal velocity is sqrt(1 + 2 epsilon) times the
            vertical.
        delta: Thomsen's delta. The NMO velocity is sqrt(1 + 2 delta) times the vertical.
    """

    epsilon: Array
    delta: Array

    @property
    def eta(self) -> Array:
        return (self.epsilon - self.delta) / (1 + 2 * self.delta)

    def cosine(self, sine2: Array) -> Array:
        """The vertical slowness of a wave, over that of one that goes straight down; 0 if it is evanescent.

        `sine2` is the square of its horizontal slowness, in the same unit.
        """
        flat = (1 - (1 + 2 * self.epsilon) * sine2).clip(0, None)
        return (flat / (1 - 2 * (self.epsilon - self.delta) * sine2).clip(1e-6, None)) ** 0.5

    def slowness(self, xp: ModuleType, angle: Array) -> Array:
        """That of plane waves at this `angle` from the vertical, over the vertical one."""
        half = 0.5 + self.epsilon * xp.sin(angle) ** 2
        return (half + (half**2 - 0.5 * (self.epsilon - self.delta) * xp.sin(2 * angle) ** 2) ** 0.5) ** -0.5


def vti_time(vertical: Array, aside: Array, eta: Array) -> Array:
    """From the squares of the vertical time, and of the offset over the NMO velocity (Fomel and Stovas, 2010).

    At an eta of 0 it is the hyperbola. It has the right fourth-order term, and the right asymptote.
    """
    b, c = (1 + 8 * eta * (1 + eta)) / (1 + 2 * eta) * aside, aside / (1 + 2 * eta)
    return (
        vertical + aside - 4 * eta * aside**2 / (vertical + b + (vertical * (vertical + 2 * b) + c**2) ** 0.5)
    ) ** 0.5


def check_thomsen(parameter: str, values: np.ndarray, name: str) -> None:
    low, high = LIMITS[parameter]
    if (wrong := ~((values > low - 1e-6) & (values < high + 1e-6))).any():
        raise InputError(
            f"{name}: {parameter} is {values[wrong][0]:g}, but in rock it lies between {low:g} and {high:g}; give it "
            "as a fraction, such as 0.1 for 10 %"
        )


def check_eta(anisotropy: Anisotropy, name: str) -> None:
    eta = np.asarray(anisotropy.eta)
    if (wrong := np.argwhere((eta < ETA_LIMITS[0]) | (eta > ETA_LIMITS[1]))).size:
        epsilon, delta, found = (each[tuple(wrong[0])] for each in (*anisotropy, eta))
        raise InputError(
            f"{name}: epsilon = {epsilon:g} with delta = {delta:g} makes eta {found:.2f}, but in rock it lies between "
            f"{ETA_LIMITS[0]:g} and {ETA_LIMITS[1]:g}; are the two swapped?"
        )


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid of their own, which go on unchanged beyond it."""

    values: np.ndarray = field(repr=False)
    grid: Grid
    name: str
    readings: tuple[str, ...] = ()

    @classmethod
    def of_depth(cls, depths: np.ndarray, values: np.ndarray, name: str) -> "Field":
        """Linear between the points."""
        if not (np.isfinite(depths).all() and (np.diff(depths) >= 0).all()):
            raise InputError(f"{name}: give its depths in rising order")
        z = Axis(1001, max(float(depths[-1]), 1.0) / 999) if len(depths) > 1 else Axis(2, 1.0)
        column = np.interp(z.values, depths, values)
        return cls(np.c_[column, column], Grid(z, Axis(2, 1.0)), name)

    @property
    def varies_along(self) -> bool:
        return bool(np.ptp(self.values, axis=-1).any())

    @property
    def varying_axes(self) -> list[Axis]:
        """The lateral ones along which it varies."""
        return [axis for number, axis in enumerate(self.grid.lateral, 1) if np.ptp(self.values, axis=number).any()]

    def on(self, grid: Grid) -> np.ndarray:
        return resample_smooth(self.values, self.grid, grid).clip(self.values.min(), self.values.max())

    def deeper_by(self, metres: float) -> "Field":
        return replace(self, grid=self.grid.deeper_by(metres))
