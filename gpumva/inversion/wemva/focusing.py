"""The one framework, J = |R - F(R)|^2 / 2 for a residual-focusing operator F (Biondi's eq. 1)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from gpumva.core import Array
from gpumva.inversion.wemva.tape import Traced


def floored(energy: Traced) -> Traced:
    """Local energy raised by a share of its mean, to divide by.

    The floor follows the gathers, so that dimming them gains an objective nothing.
    """
    return energy + energy.mean() * 0.05 + 1e-30


class Focusing(ABC):
    """An objective: subsurface-offset gathers in, value and derivative out."""

    floor = 0.0  # added to J: the misfit that errors of measurement alone would leave

    @abstractmethod
    def residual(self, gathers: Traced) -> Traced:
        """R - F(R), scaled so that its plain norm is the objective's own."""

    def half_square(self, gathers: Traced) -> Traced:
        return (self.residual(gathers) ** 2).sum() * 0.5

    def __call__(self, gathers: Array) -> tuple[float, Callable[[], Array]]:
        """J, and a function for its derivative by `gathers`."""
        value = self.half_square(traced := Traced(gathers))
        return float(value.value.sum()) + self.floor, lambda: value.gradient(traced)
