"""What the objectives share: angle gathers, their weights, and sums over local windows."""

import numpy as np

from gpumva.axes import Axis, Grid
from gpumva.backends import Backend
from gpumva.objectives.tape import Traced
from gpumva.operators import Operator
from gpumva.operators.angles import AngleTransform
from gpumva.operators.separable import Separable, gaussian_windows


def between(angles: np.ndarray) -> np.ndarray:
    """The angles midway between neighbours, where differences of angle gathers lie."""
    return np.arctan(0.5 * (np.tan(angles[1:]) + np.tan(angles[:-1])))


def angle_gathers(backend: Backend, grid: Grid, lags: int, angles: np.ndarray, blur: float) -> Operator:
    """From subsurface offset to angle, smoothed along x by a Gaussian of `blur` metres.

    The smoothing removes the steep noise that coarsely spaced stations alias into the gathers.
    """
    transform = AngleTransform(backend, grid, lags, angles, reciprocal=True)
    return Separable(backend, transform.range.shape, (None, None, gaussian_windows(grid.x, blur))) @ transform


class Frame:
    """The setting in which subsurface-offset gathers (lag, z, x) are judged. It stays fixed through a stage.

    `angles` run up from zero, in radians; `weights` (angle, z, x) belong to the angles `between`
    them. `wavelength` scales the windows, and `blur` is that of `angle_gathers`.
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        lags: int,
        angles: np.ndarray,
        weights: np.ndarray,
        wavelength: float,
        blur: float,
    ) -> None:
        self.backend, self.grid, self.lags, self.wavelength = backend, grid, lags, wavelength
        self.angles, self.weights = between(angles), backend.asarray(weights)
        # Never less than a couple of wavelengths, which is how far an event at the surface spreads.
        self.depth = backend.asarray(grid.z.values[:, None] + 2 * wavelength)
        self.to_angles = transform = angle_gathers(backend, grid, lags, angles, blur)
        self.blur = Separable(backend, transform.domain.shape, (None, None, gaussian_windows(grid.x, blur)))
        unit = np.eye(len(angles))
        mean, difference = (unit[1:] + unit[:-1]) / 2, np.diff(unit, axis=0) / np.diff(np.tan(angles))[:, None]
        self.average = Separable(backend, transform.range.shape, (mean, None, None))
        self.difference = Separable(backend, transform.range.shape, (difference, None, None))  # D, by tan(angle)

    def windows(self, panels: int, groups: int = 1, coarse: bool = True) -> Separable:
        """Averages of (panel, z, x) over Gaussians in z and x, and over `groups` overlapping groups of panels.

        With `coarse` they are given about a window apart, else at every cell.
        """
        across = gaussian_windows(Axis(panels, 1.0), panels / groups / 2 if groups > 1 else np.inf)
        centres = ((np.arange(groups) + 0.5) * panels / groups).astype(int)
        sigmas = (self.wavelength, 2 * self.wavelength)
        axes = zip((self.grid.z, self.grid.x), sigmas, strict=True)
        local = [gaussian_windows(axis, sigma, sigma if coarse else None) for axis, sigma in axes]
        return Separable(self.backend, (panels, *self.grid.shape), (across[centres], *local))

    def less_stack(self, gathers: Traced) -> Traced:
        """Angle gathers less their weighted mean over angle."""
        return gathers - (gathers * self.weights).sum(0) / (self.weights.sum(axis=0) + 1e-3)


def floored(energy: Traced) -> Traced:
    """Local energy raised by a share of its mean, to divide by.

    The floor follows the gathers, so that dimming them gains an objective nothing.
    """
    return energy + energy.mean() * 0.05 + 1e-30
