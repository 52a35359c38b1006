"""The structure of an image: the dip of its reflectors, and the horizons that follow them."""

from functools import lru_cache

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.graphs import replayed
from gpumva.core import Array, Axis, Grid
from gpumva.operators import Windows
from gpumva.operators.separable import Separable, derivative, gaussian_smoothing

_STEEPEST = 0.8  # radians
_STIFFNESS = 0.15  # horizons follow a change of dip until its length is this many times its thickness, inverted
_PASSES = 3


@lru_cache(4)
def _tensor_filters(windows: Windows) -> tuple[Separable, ...]:
    """The derivatives by z and by x, and smoothing over near windows and over far ones."""
    backend, grid, centres = windows.backend, windows.grid, windows.centres
    derivatives = (
        Separable(backend, grid.shape, pair) for pair in ((derivative(grid.z), None), (None, derivative(grid.x)))
    )
    axes = centres.z, centres.x
    smoothings = (gaussian_smoothing(backend, axes, tuple(width * axis.step for axis in axes)) for width in (0.7, 3))
    return *derivatives, Windows(backend, grid, 3, windows.sigma), *smoothings


@replayed
def local_dip(windows: Windows, image: Array) -> Array:
    """In each window, from the structure tensor of `image` (z, x): radians, positive if deepening with x.

    A window without events takes the dip of those around it, and far from any, zero.
    """
    backend, (by_z, by_x, mean, near, far) = windows.backend, _tensor_filters(windows)
    down, across = by_z.forward(image), by_x.forward(image)
    local = mean.forward(backend.xp.stack([down * down, across * across, down * across]))
    zz, xx, zx = near.of_each(local) + 0.1 * far.of_each(local)
    dip = -0.5 * backend.xp.arctan2(2 * zx, (zz - xx).clip(0, None) + 0.03 * (zz + xx) + 0.005 * zz.mean())
    return dip.clip(-_STEEPEST, _STEEPEST)


def _differences(axis: Axis) -> np.ndarray:
    return np.diff(np.eye(axis.count), axis=0) / axis.step


def _cosines(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors, as rows, and the eigenvalues of D'D, where D takes `_differences`."""
    wavenumbers = np.pi * np.arange(axis.count) / axis.count
    vectors = np.cos(np.outer(wavenumbers, np.arange(axis.count) + 0.5))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True), (2 * np.sin(wavenumbers / 2) / axis.step) ** 2


@lru_cache(4)
def _flattening(backend: Backend, grid: Grid) -> tuple[Separable, Array, Separable, Separable]:
    """The cosine transform, the inverse of the normal equations after it, and the derivatives by x and by z."""
    (down, by_z), (across, by_x) = _cosines(grid.z), _cosines(grid.x)
    transform = Separable(backend, grid.shape, (down, across))
    inverse = backend.asarray((by_x > 0) / (by_x + _STIFFNESS**2 * by_z[:, None] + 1e-30))
    along_x = Separable(backend, grid.shape, (None, _differences(grid.x)))
    along_z = Separable(backend, grid.shape, (np.array(np.gradient(np.eye(grid.z.count), grid.z.step, axis=0)), None))
    return transform, inverse, along_x, along_z


def horizon_depth(backend: Backend, grid: Grid, dip: Array) -> Array:
    """At each point, the mean depth of the horizon through it. `dip` is in radians on `grid`.

    With that depth as z + r, a horizon has r_x = -tan(dip) (1 + r_z). This is solved by least squares, with a
    penalty on r_z that keeps horizons from crossing (Lomask and others, 2006).
    """
    return backend.asarray(grid.z.values[:, None]) + _relief(backend, _flattening(backend, grid), dip)


@replayed
def _relief(backend: Backend, flattening: tuple[Separable, Array, Separable, Separable], dip: Array) -> Array:
    transform, inverse, along_x, along_z = flattening
    slope, relief = backend.xp.tan(dip), 0 * dip
    for _ in range(_PASSES):
        wanted = -slope * (1 + along_z.forward(relief)).clip(0.3, 3)
        relief = transform.adjoint(inverse * transform.forward(along_x.adjoint((wanted[:, 1:] + wanted[:, :-1]) / 2)))
    return relief
