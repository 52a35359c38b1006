"""The residual migration that sharpens diffractions along the line, which needs no offsets."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.linalg import block_diag

from gpumva.backends import Backend
from gpumva.core import Array, Grid, ramp
from gpumva.gathers.angle_domain import AngleDomain
from gpumva.inversion.wemva.focusing import floored
from gpumva.inversion.wemva.tape import Traced
from gpumva.operators import Operator, Space
from gpumva.operators.angles import TrialMigrations
from gpumva.operators.separable import Separable, derivative, gaussian_windows

_DIPS = (55.0, 40.0)  # degrees: the taper, which ends before that of K begins
_LIKELY = 0.06  # the standard deviation of delta_rho before the image is seen
_TRIALS = 21
_CONTRAST = 8.0  # the power of sharpness by which trials count
_FLOOR = 0.3  # of the mean energy: windows that are much weaker have the sharpness of a constant


class AnalyticImage(Operator):
    """From an image (1, z, x) to the two parts of its analytic signal (2, z, x), without steep dips."""

    def __init__(self, backend: Backend, grid: Grid) -> None:
        super().__init__(backend, Space((1, *grid.shape)), Space((2, *grid.shape)))
        self._shape = tuple(next_fast_len(axis.count + 16, real=True) for axis in (grid.z, grid.x))
        kz, kx = np.fft.fftfreq(self._shape[0], grid.z.step)[:, None], np.fft.rfftfreq(self._shape[1], grid.x.step)
        passed = ramp(np.degrees(np.arctan2(kx, np.abs(kz))), *_DIPS) * (np.abs(kz) < 0.499 / grid.z.step) * (kz != 0)
        self._filters = backend.asarray(np.stack([passed + 0j, 1j * np.sign(kz) * passed]))

    def _filtered(self, filters: Array, images: Array) -> Array:
        fft, (_, nz, nx) = self.backend.fft, images.shape
        return fft.irfft2(filters * fft.rfft2(images, self._shape), self._shape)[:, :nz, :nx]

    def _forward(self, x: Array) -> Array:
        return self.backend.xp.ascontiguousarray(self._filtered(self._filters, x))

    def _adjoint(self, y: Array) -> Array:
        return self._filtered(self._filters.conj(), y).sum(axis=0, keepdims=True)


class MidpointFocusing:
    """The delta_rho at which diffractions, and the ends of reflectors at faults, are sharpest in each window.

    Reflectors are taken out of the stack by a derivative along their dip (Fomel, Landa and Taner, 2007), which is
    fixed from the first angle `gathers`. The rest is migrated again for each trial by Biondi's A-4. With E its
    squared envelope, the sharpness is G[E^2] / G[E]^2. The result is a weighted mean of the trials, so nothing
    is picked. `precision` is what those weights add to one over the variance of delta_rho.
    """

    def __init__(self, domain: AngleDomain, gathers: Array) -> None:
        backend, grid, wavelength = domain.backend, domain.grid, domain.wavelength
        self._weights, self._analytic = domain.illumination, AnalyticImage(backend, grid)
        shape, local = self._analytic.range.shape, domain.windows(2, coarse=False)
        self._by_z = Separable(backend, shape, (None, derivative(grid.z), None))
        self._by_x = Separable(backend, shape, (None, None, derivative(grid.x)))
        stack = self._stack(Traced(gathers)).value
        by_z, by_x = self._by_z.forward(stack), self._by_x.forward(stack)
        self._dip = -local.forward(by_z * by_x) / floored(Traced(local.forward(by_z**2))).value
        # A-4 depends on delta_rho times depth. It also lifts level events by that much, and the windows follow them.
        steps = np.linspace(-2, 2, _TRIALS)
        lifts = 1.5 * _LIKELY * grid.z.last * np.sinh(steps) / np.sinh(2)
        across = gaussian_windows(grid.x, 2 * wavelength, 2 * wavelength)
        depths = np.linspace(0, grid.z.last, domain.windows(1).range.shape[1])[:, None]
        down = np.exp(-0.5 * ((grid.z.values + lifts[:, None, None] - depths) / wavelength) ** 2)
        rows = block_diag(*(down * (down > 1e-6) / down.sum(axis=2, keepdims=True)))  # the trials lie end to end in z
        along_x = Separable(backend, (_TRIALS * grid.z.count, grid.x.count), (None, across))
        self._windows = Separable(backend, along_x.range.shape, (rows, None)) @ along_x
        self._migrations = TrialMigrations(backend, grid, 2, lifts)
        errors = lifts[:, None, None] / np.maximum(depths, wavelength)
        prior = np.cosh(steps)[:, None, None] * np.exp(-0.5 * np.minimum(errors / _LIKELY, 8) ** 2)
        self._errors, self._prior = backend.asarray(errors), backend.asarray(prior)  # delta_rho, and its weight unseen
        weights = self._likelihoods(Traced(gathers)).value
        self.precision = (1 / self._variance(weights) - 1 / self._variance(self._prior)).clip(0, None)

    def _stack(self, gathers: Traced) -> Traced:
        return _unit((gathers * self._weights).sum(0).through(self._analytic))

    def _likelihoods(self, gathers: Traced) -> Traced:
        """(trial, window z, window x)."""
        stack = self._stack(gathers)
        diffractions = _unit(stack.through(self._by_x) + stack.through(self._by_z) * self._dip)
        envelope = (diffractions.through(self._migrations) ** 2).sum(1).reshape(self._windows.domain.shape) + _FLOOR
        sharpness = (envelope**2).through(self._windows) / envelope.through(self._windows) ** 2
        return sharpness.reshape((*self._prior.shape[:2], -1)) ** _CONTRAST * self._prior

    def _variance(self, weights: Array) -> Array:
        mean, square = ((weights * self._errors**power).sum(axis=0) / weights.sum(axis=0) for power in (1, 2))
        return (square - mean**2).clip(0.005**2, None)[None]

    def __call__(self, gathers: Traced) -> Traced:
        """(1, window z, window x), from gathers at the domain's angles."""
        weights = self._likelihoods(gathers)
        return (weights * self._errors).sum(0) / weights.sum(0)


def _unit(image: Traced) -> Traced:
    """With a mean square of one, which keeps high powers within float32."""
    return image * ((image**2).mean() + 1e-30) ** -0.5
