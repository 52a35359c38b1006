"""The structure of an image: the dip of its reflectors, and the horizons that follow them."""

from functools import lru_cache, reduce

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.graphs import replayed
from gpumva.core import Array, Axis, Grid
from gpumva.operators import Windows
from gpumva.operators.separable import Separable, derivative, gaussian_smoothing

_STEEPEST = 0.8  # radians
_STIFFNESS = 0.15  # horizons follow a change of dip until its length is this many times its thickness, inverted
_PASSES = 3


def _along(axis: int, matrix: np.ndarray) -> tuple:
    """For a `Separable`."""
    return *[None] * axis, matrix


@lru_cache(4)
def _tensor_filters(windows: Windows) -> tuple[Separable, ...]:
    """The mean in each window, smoothing over near windows and over far ones, and the derivative along each axis."""
    backend, grid, axes = windows.backend, windows.grid, windows.centres.axes
    derivatives = (Separable(backend, grid.shape, _along(n, derivative(axis))) for n, axis in enumerate(grid.axes))
    smoothings = (gaussian_smoothing(backend, axes, tuple(width * axis.step for axis in axes)) for width in (0.7, 3))
    return Windows(backend, grid, 3, windows.sigma), *smoothings, *derivatives


@replayed
def local_dip(windows: Windows, image: Array) -> Array:
    """(lateral axis, window): the apparent dips of `image`, from its structure tensor.

    They are in radians, and positive where it deepens along the axis. A window without events takes the dip of those
    around it, and far from any, zero.
    """
    xp, (mean, near, far, by_z, *lateral) = windows.backend.xp, _tensor_filters(windows)
    down, dips = by_z.forward(image), []
    for across in (each.forward(image) for each in lateral):
        local = mean.forward(xp.stack([down * down, across * across, down * across]))
        zz, xx, zx = near.of_each(local) + 0.1 * far.of_each(local)
        dips.append(-0.5 * xp.arctan2(2 * zx, (zz - xx).clip(0, None) + 0.03 * (zz + xx) + 0.005 * zz.mean()))
    return xp.stack(dips).clip(-_STEEPEST, _STEEPEST)


def _cosines(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors, as rows, and the eigenvalues of D'D, where D takes the differences of neighbours."""
    wavenumbers = np.pi * np.arange(axis.count) / axis.count
    vectors = np.cos(np.outer(wavenumbers, np.arange(axis.count) + 0.5))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True), (2 * np.sin(wavenumbers / 2) / axis.step) ** 2


@lru_cache(4)
def _flattening(backend: Backend, grid: Grid) -> tuple:
    """The cosine transform, the inverse of the normal equations after it, and the derivative by z.

    Then come the differences and the means of neighbours along each lateral axis.
    """
    vectors, values = zip(*map(_cosines, grid.axes), strict=True)
    transform, lateral = Separable(backend, grid.shape, vectors), reduce(np.add.outer, values[1:])
    inverse = backend.asarray((lateral > 0) / (lateral + _STIFFNESS**2 * grid.along_z(values[0]) + 1e-30))
    along_z = Separable(backend, grid.shape, (np.array(np.gradient(np.eye(grid.z.count), grid.z.step, axis=0)),))
    pairs = []
    for n, axis in enumerate(grid.lateral, 1):
        neighbours = np.diff(np.eye(axis.count), axis=0)
        differences, means = neighbours / axis.step, np.abs(neighbours) / 2
        pairs.append(tuple(Separable(backend, grid.shape, _along(n, each)) for each in (differences, means)))
    return transform, inverse, along_z, *pairs


def horizon_depth(backend: Backend, grid: Grid, dip: Array) -> Array:
    """At each point, the mean depth of the horizon through it. `dip` is in radians on `grid`.

    With that depth as z + r, a horizon has r_x = -tan(dip) (1 + r_z). This is solved by least squares, with a
    penalty on r_z that keeps horizons from crossing (Lomask and others, 2006).
    """
    relief = _relief(backend, _flattening(backend, grid), dip.reshape(-1, *grid.shape))
    return backend.asarray(grid.along_z(grid.z.values)) + relief


@replayed
def _relief(backend: Backend, flattening: tuple, dips: Array) -> Array:
    transform, inverse, along_z, *lateral = flattening
    slopes, relief = backend.xp.tan(dips), 0 * dips[0]
    for _ in range(_PASSES):
        wanted = zip(lateral, -slopes * (1 + along_z.forward(relief)).clip(0.3, 3), strict=True)
        divergence = sum(differences.adjoint(means.forward(each)) for (differences, means), each in wanted)
        relief = transform.adjoint(inverse * transform.forward(divergence))
    return relief
