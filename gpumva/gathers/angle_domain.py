"""What the objectives of WEMVA share: angle gathers, their illumination, and sums over local windows."""

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.operators import AngleTransform, Operator
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.operators.strips import Strip


def to_angles(backend: Backend, grid: Grid, offset_cells: int, angles: np.ndarray, blur: float) -> Operator:
    """From subsurface offset to angle, smoothed along x by a Gaussian of `blur` metres.

    The smoothing removes the steep noise that coarsely spaced stations alias into the gathers.
    """
    transform = AngleTransform(backend, grid, offset_cells, angles, reciprocal=True)
    return Separable(backend, transform.range.shape, (None, None, gaussian_windows(grid.x, blur))) @ transform


def between(angles: np.ndarray) -> np.ndarray:
    """The angles midway between neighbours, where differences of angle gathers lie."""
    return np.arctan(0.5 * (np.tan(angles[1:]) + np.tan(angles[:-1])))


class GatherDomain:
    """The panels between those of some gathers, with their illumination `weights` (panel, z, x) and their windows.

    They lie on this rank's `strip`. `wavelength` scales the windows.
    The panels run through the `azimuths` at each angle.
    """

    to_angles: Operator  # from the gathers as they are migrated
    average: Operator  # from those to the panels between them
    difference: Operator  # D: their derivative by tan(angle), at the same places
    squares: Array  # of tan(angle)
    rate: Array  # D of those

    def __init__(self, backend: Backend, strip: Strip, weights: Array, wavelength: float, azimuths: int = 1) -> None:
        self.backend, self._strip, self.wavelength, self._azimuths = backend, strip, wavelength, azimuths
        self.grid = grid = strip.grid
        self.illumination, self.panels = backend.asarray(weights), len(weights)
        # Never less than a couple of wavelengths, which is how far an event at the surface spreads.
        self.depth = backend.asarray(grid.along_z(grid.z.values) + 2 * wavelength)

    def windows(self, panels: int, groups: int = 1, coarse: bool = True) -> Separable:
        """Averages of (panel, z, x) over Gaussians in z and x, and over `groups` overlapping groups of angles.

        Several groups keep the azimuths apart. With `coarse` they are given about a window apart, else at every cell.
        """
        azimuths = self._azimuths if groups > 1 else 1
        angles = panels // azimuths
        across = gaussian_windows(Axis(angles, 1.0), angles / groups / 2 if groups > 1 else np.inf)
        centres = ((np.arange(groups) + 0.5) * angles / groups).astype(int)
        axes = zip(self.grid.axes, self.grid.per_axis(self.wavelength, 2 * self.wavelength), strict=True)
        local = [gaussian_windows(axis, sigma, sigma if coarse else None) for axis, sigma in axes]
        return self._strip.averages(self.backend, (np.kron(across[centres], np.eye(azimuths)), *local), panels)

    def less_stack(self, gathers: Array) -> Array:
        """Angle gathers less their weighted mean over angle."""
        return gathers - (gathers * self.illumination).sum(0) / (self.illumination.sum(axis=0) + 1e-3)


class AngleDomain(GatherDomain):
    """The angles by which a stage judges subsurface-offset gathers (offset, z, x).

    `angles` run up from zero, in radians, and the illumination `weights` belong to the angles `between` them. The
    offsets reach `cells` each way, and `blur` is that of `to_angles`.
    """

    def __init__(
        self, backend: Backend, grid: Grid, cells: int, angles: Array, weights: Array, wavelength: float, blur: float
    ) -> None:
        super().__init__(backend, Strip(grid), weights, wavelength)
        self.offset_cells, self.angles = cells, between(angles)
        self.to_angles = transform = to_angles(backend, grid, cells, angles, blur)
        self.blur = Separable(backend, transform.domain.shape, (None, None, gaussian_windows(grid.x, blur)))
        unit, tangent = np.eye(len(angles)), backend.asarray(np.tan(self.angles)[:, None, None])
        mean, difference = (unit[1:] + unit[:-1]) / 2, np.diff(unit, axis=0) / np.diff(np.tan(angles))[:, None]
        self.average, self.difference = (Separable(backend, transform.range.shape, (m,)) for m in (mean, difference))
        self.squares, self.rate = tangent**2, 2 * tangent
