"""The weights of the derivatives, fitted to the band."""

from functools import cache

import numpy as np

RICKER_BAND = 2.75  # times the peak frequency: a Ricker wavelet is down to 1 % there
# By the stencil's radius: the cells in the shortest wavelength with which a Ricker wavelet keeps its shape to about
# 0.5 % over 60 periods. A radius of 6 is the fastest at that accuracy.
CELLS_PER_WAVELENGTH = {4: 4.0, 6: 3.0, 8: 2.6}


def _importance(cells: float) -> tuple[np.ndarray, np.ndarray]:
    """A column of wavenumbers down to so many `cells` in a wavelength, and the spectrum of that wavelet at each.

    Its peak has the full weight at every lower wavenumber too, since that is where it lies in faster rock.
    """
    highest = 2 * np.pi / cells
    wavenumbers = np.linspace(0, highest, 200)[1:, None]
    ratio = (RICKER_BAND * wavenumbers / highest).clip(1) ** 2
    return wavenumbers, ratio * np.exp(1 - ratio)


def first_derivative(radius: int, cells: float) -> np.ndarray:
    """Midway between two cells, on each that it touches. They minimise the error of velocity, weighted by that."""
    wavenumbers, importance = _importance(cells)
    response = 2 * np.sin(wavenumbers * (np.arange(radius) + 0.5)) / wavenumbers
    weights = np.linalg.lstsq(importance * response, importance[:, 0])[0]
    return np.r_[-weights[::-1], weights]


@cache
def second_derivative(radius: int) -> np.ndarray:
    """From the centre outwards, and fitted likewise."""
    wavenumbers, importance = _importance(CELLS_PER_WAVELENGTH[radius])
    response = (2 - 2 * np.cos(wavenumbers * np.arange(1, radius + 1))) / wavenumbers**2
    weights = np.linalg.lstsq(importance * response, importance[:, 0])[0]
    # Each is a multiple of 2^-22, so that they still sum to zero in single precision.
    weights = np.rint(weights * 2**22) / 2**22
    return np.r_[-2 * weights.sum(), weights]


def largest_eigenvalue(weights: np.ndarray) -> float:
    """Of the negative second derivative along one axis. It is that of the Nyquist wavenumber."""
    return 4 * float(weights[1::2].sum())
