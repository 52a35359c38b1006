"""The weights of the second derivative, fitted to the band."""

from functools import cache

import numpy as np

RICKER_BAND = 2.75  # times the peak frequency: a Ricker wavelet is down to 1 % there
# By the stencil's radius: the cells in the shortest wavelength with which a Ricker wavelet keeps its shape to about
# 0.5 % over 60 periods. A radius of 6 is the fastest at that accuracy.
CELLS_PER_WAVELENGTH = {4: 4.0, 6: 3.0, 8: 2.6}


@cache
def second_derivative(radius: int) -> np.ndarray:
    """From the centre outwards. They minimise the error of velocity, weighted by the spectrum of that wavelet.

    Its peak has the full weight at every lower wavenumber too, since that is where it lies in faster rock.
    """
    highest = 2 * np.pi / CELLS_PER_WAVELENGTH[radius]
    wavenumbers = np.linspace(0, highest, 200)[1:, None]
    ratio = (RICKER_BAND * wavenumbers / highest).clip(1) ** 2
    importance = ratio * np.exp(1 - ratio)
    response = (2 - 2 * np.cos(wavenumbers * np.arange(1, radius + 1))) / wavenumbers**2
    weights = np.linalg.lstsq(importance * response, importance[:, 0])[0]
    # Each is a multiple of 2^-22, so that they still sum to zero in single precision.
    weights = np.rint(weights * 2**22) / 2**22
    return np.r_[-2 * weights.sum(), weights]


def largest_eigenvalue(weights: np.ndarray) -> float:
    """Of the negative second derivative along one axis. It is that of the Nyquist wavenumber."""
    return 4 * float(weights[1::2].sum())
