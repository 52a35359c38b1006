"""Differential semblance: F = I - D, in subsurface offset or in angle (Biondi's eqs. 2 and 3), or between panels."""

import numpy as np

from gpumva.core import Array
from gpumva.gathers.angle_domain import AngleDomain
from gpumva.inversion.wemva.focusing import Focusing, floored
from gpumva.inversion.wemva.tape import Traced
from gpumva.operators import Windows
from gpumva.operators.separable import Separable, derivative, gaussian_windows


class _Semblance(Focusing):
    def __init__(self, domain: AngleDomain, printed: bool) -> None:
        self._domain, self._printed = domain, printed
        illumination = domain.windows(len(domain.angles)).forward(domain.illumination)
        self._share = illumination / illumination.sum()

    def _ratio(self, unfocused: Traced, energy: Traced) -> Traced:
        """The residual whose square is the mean ratio of the two energies, over the illuminated and live windows."""
        full = floored(energy)
        live = (energy / full * self._share).sum() + 1e-12
        return (unfocused / full * self._share / live + 1e-20) ** 0.5


class OffsetSemblance(_Semblance):
    """D multiplies by the subsurface offset. Unless `printed`, each window is divided by its energy."""

    def __init__(self, domain: AngleDomain, printed: bool = False) -> None:
        super().__init__(domain, printed)
        self._offset = domain.backend.asarray(np.linspace(-1, 1, 2 * domain.offset_cells + 1)[:, None, None])
        self._windows = domain.windows(2 * domain.offset_cells + 1)

    def residual(self, gathers: Traced) -> Traced:
        if self._printed:
            return gathers * self._offset
        gathers = gathers.through(self._domain.blur)
        return self._ratio(*((part**2).through(self._windows) for part in (gathers * self._offset, gathers)))


class AngleSemblance(_Semblance):
    """D differentiates along angle.

    Unless `printed`, each window is divided by the energy of the derivative along depth. That
    makes J a squared slope, which stretching the image does not shrink.
    """

    def __init__(self, domain: AngleDomain, printed: bool = False) -> None:
        super().__init__(domain, printed)
        self._windows = domain.windows(len(domain.angles))
        matrices = (None, domain.wavelength * derivative(domain.grid.z), None)
        self._along_depth = Separable(domain.backend, domain.average.range.shape, matrices) @ domain.average

    def residual(self, gathers: Traced) -> Traced:
        domain = self._domain
        gathers = gathers.through(domain.to_angles)
        if self._printed:
            return gathers.through(domain.difference)
        parts = (gathers.through(domain.difference), gathers.through(self._along_depth))
        return self._ratio(*((part**2 * domain.illumination).through(self._windows) for part in parts))


class NeighbourSemblance(Focusing):
    """D is the difference of neighbours in gathers (panel, z, x), each scaled to unit energy in the window.

    J is the mean over the illuminated and live windows of one less their correlation coefficient. `blur` is
    that of `to_angles`.
    """

    def __init__(self, windows: Windows, illumination: Array, blur: float) -> None:
        backend, unit = windows.backend, np.eye(len(illumination))
        across = gaussian_windows(windows.grid.x, blur)
        self._near = Separable(backend, windows.domain.shape, (unit[:-1], None, across))
        self._far = Separable(backend, windows.domain.shape, (unit[1:], None, across))
        self._windows = Windows(backend, windows.grid, len(illumination) - 1, windows.sigma)
        both = illumination[:-1] * illumination[1:]
        self._share = both / both.sum()

    def residual(self, gathers: Traced) -> Traced:
        near, far = gathers.through(self._near), gathers.through(self._far)
        a, b, cross = (product.through(self._windows) for product in (near**2, far**2, near * far))
        full_a, full_b = floored(a), floored(b)
        energy = a / full_a + b / full_b
        unfocused = energy * (1 + 1e-5) - cross * 2 * full_a**-0.5 * full_b**-0.5  # rounding cannot make it negative
        return (unfocused * self._share / ((energy * self._share).sum() * 0.5 + 1e-12) + 1e-20) ** 0.5
