"""Differential semblance: F = I - D, in subsurface offset or in angle (Biondi's eqs. 2 and 3), or between panels."""

import numpy as np

from gpumva.axes import Array
from gpumva.objectives.focusing import Focusing
from gpumva.objectives.frame import Frame, floored
from gpumva.objectives.tape import Traced
from gpumva.operators import Windows
from gpumva.operators.separable import Separable, derivative, gaussian_windows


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


class NeighbourSemblance(Focusing):
    """D is the difference of neighbouring panels of (panel, z, x), each scaled to unit energy in the window.

    J is the mean over the `lit` and live windows of one less their correlation coefficient. `blur` is
    that of `angle_gathers`.
    """

    def __init__(self, windows: Windows, lit: Array, blur: float) -> None:
        backend, unit = windows.backend, np.eye(len(lit))
        across = gaussian_windows(windows.grid.x, blur)
        self._near, self._far = (
            Separable(backend, windows.domain.shape, (m, None, across)) for m in (unit[:-1], unit[1:])
        )
        self._windows = Windows(backend, windows.grid, len(lit) - 1, windows.sigma)
        both = lit[:-1] * lit[1:]
        self._share = both / both.sum()

    def residual(self, gathers: Traced) -> Traced:
        near, far = gathers.through(self._near), gathers.through(self._far)
        a, b, cross = (product.through(self._windows) for product in (near**2, far**2, near * far))
        full_a, full_b = floored(a), floored(b)
        energy = a / full_a + b / full_b
        unfocused = energy * (1 + 1e-5) - cross * 2 * full_a**-0.5 * full_b**-0.5  # rounding cannot make it negative
        return (unfocused * self._share / ((energy * self._share).sum() * 0.5 + 1e-12) + 1e-20) ** 0.5
