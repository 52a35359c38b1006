"""The filters that turn a correlation of two-way waves into an image with no backscatter (Zhang and Sun, 2009).

Where two waves meet at twice the angle a, their product has the wavenumber 2 w cos(a) / v. So its Laplacian, times
v^2 / w^2, is the product weighted by cos(a)^2. That is zero for backscatter, whose two waves travel together.
"""

import numpy as np
from scipy import fft, ndimage

from gpumva.core import Axis, ramp
from gpumva.core.spectra import convolved, padded_length
from gpumva.operators.twoway.stencil import second_derivative

_PULSE = 0.5  # of the top of the band: where the spectrum of the source, a Gaussian, is down to 1 / e
_EDGE = 0.08  # of the band, over which the filter of the traces rises at each end


def pulse(highest: float) -> tuple[Axis, np.ndarray]:
    """The times and the samples of the source. It is kept short, and the traces take the rest of the filter."""
    time = Axis(17, 0.25 / highest, -2 / highest)
    return time, np.exp(-((np.pi * _PULSE * highest * time.values) ** 2))


def _laplacian(values: np.ndarray) -> np.ndarray:
    weights, total = second_derivative(6), np.zeros_like(values)
    for axis in range(values.ndim):
        total += ndimage.correlate1d(values, np.r_[weights[:0:-1], weights], axis, mode="reflect")
    return total


class PlainCorrelation:
    """For waves in this `velocity` and `density`, in any units, with the receivers' read `shift` cells further along x.

    The kernel correlates pressures over the root of the density, and takes the source's second derivative in time over
    v^2. That derivative gives the image the spectrum of the one-way image.
    """

    def __init__(self, velocity: np.ndarray, density: np.ndarray, shift: int = 0) -> None:
        other = (np.arange(velocity.shape[-1]) + shift).clip(0, velocity.shape[-1] - 1)
        self._root = (density * density[..., other]) ** 0.25
        self._scale, self._squared_velocity = velocity**2 * self._root, velocity * velocity[..., other]

    @classmethod
    def response(cls, frequency: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        """It divides out the `pulse`, and turns the phase so that a step in impedance is imaged as a peak."""
        (low, high), edge = band, _EDGE * (band[1] - band[0])
        taper = ramp(frequency, low, low + edge) * ramp(frequency, high, high - edge)
        return 1j * taper * np.exp((frequency / (_PULSE * high)) ** 2)

    @classmethod
    def filtered(cls, traces: np.ndarray, time: Axis, band: tuple[float, float]) -> np.ndarray:
        """The traces as they are to be sent back."""
        frequency = fft.rfftfreq(padded_length(time.count), time.step).clip(*band)
        return convolved(traces, cls.response(frequency, band).astype(np.complex64))

    def image(self, correlation: np.ndarray) -> np.ndarray:
        return correlation * self._scale * self._root


class WithoutBackscatter(PlainCorrelation):
    """Its Laplacian is rho div(grad / rho), as in the wave equation, or each step of the model would print through."""

    def __init__(self, velocity: np.ndarray, density: np.ndarray, shift: int = 0) -> None:
        super().__init__(velocity, density, shift)
        self._potential = self._root * _laplacian(1 / self._root)

    @classmethod
    def response(cls, frequency: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        return super().response(frequency, band) * (band[1] / frequency) ** 2

    def image(self, correlation: np.ndarray) -> np.ndarray:
        product = correlation * self._scale
        return (self._potential * product - _laplacian(product)) * self._root * self._squared_velocity
