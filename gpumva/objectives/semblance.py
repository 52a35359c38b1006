"""Differential semblance: F = I - D, in subsurface offset or in angle (Biondi's eqs. 2 and 3)."""

import numpy as np

from gpumva.objectives.focusing import Focusing
from gpumva.objectives.frame import Frame, floored
from gpumva.objectives.tape import Traced
from gpumva.operators.separable import Separable, derivative


class _Semblance(Focusing):
    def __init__(self, frame: Frame, printed: bool) -> None:
        self._frame, self._printed = frame, printed
        lit = frame.windows(len(frame.angles)).forward(frame.weights)
        self._share = lit / lit.sum()

    def _ratio(self, unfocused: Traced, energy: Traced) -> Traced:
        """The residual whose square is the mean, over the lit and live windows, of one energy over the other."""
        full = floored(energy)
        live = (energy / full * self._share).sum() + 1e-12
        return (unfocused / full * self._share / live + 1e-20) ** 0.5


class OffsetSemblance(_Semblance):
    """D multiplies by the subsurface offset. Unless `printed`, each window is divided by its energy."""

    def __init__(self, frame: Frame, printed: bool = False) -> None:
        super().__init__(frame, printed)
        self._lag = frame.backend.asarray(np.linspace(-1, 1, 2 * frame.lags + 1)[:, None, None])
        self._windows = frame.windows(2 * frame.lags + 1)

    def residual(self, gathers: Traced) -> Traced:
        if self._printed:
            return gathers * self._lag
        gathers = gathers.through(self._frame.blur)
        return self._ratio(*((part**2).through(self._windows) for part in (gathers * self._lag, gathers)))


class AngleSemblance(_Semblance):
    """D differentiates along angle.

    Unless `printed`, each window is divided by the energy of the derivative along depth. That
    makes J a squared slope, which stretching the image does not shrink.
    """

    def __init__(self, frame: Frame, printed: bool = False) -> None:
        super().__init__(frame, printed)
        self._windows = frame.windows(len(frame.angles))
        matrices = (None, frame.wavelength * derivative(frame.grid.z), None)
        self._along_depth = Separable(frame.backend, frame.average.range.shape, matrices) @ frame.average

    def residual(self, gathers: Traced) -> Traced:
        frame = self._frame
        gathers = gathers.through(frame.to_angles)
        if self._printed:
            return gathers.through(frame.difference)
        parts = (gathers.through(frame.difference), gathers.through(self._along_depth))
        return self._ratio(*((part**2 * frame.weights).through(self._windows) for part in parts))
