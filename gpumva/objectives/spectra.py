"""Semblance spectra of offset gathers over the residual moveout r of z^2(h) = z^2(0) + r h^2 (Han's eq. 16)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpumva.axes import Array, Axis
from gpumva.backends import Backend
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.resampling import reading_at


class Spectra(NamedTuple):
    """Each array is (r, z, x), on the device of `backend`."""

    backend: Backend
    r: Axis
    z: Axis
    semblance: Array
    stack: Array  # the weighted mean along each curve, as an analytic signal in depth


def _along_curve(z: Axis, half_offsets: np.ndarray, r: float, weights: np.ndarray) -> sparse.csr_array:
    """From (panel, z) to itself, with the curves of this r made flat."""
    squared = z.values**2 + r * half_offsets[:, None] ** 2
    return reading_at(np.where((squared > 0) & (weights > 0), z.index(np.sqrt(squared.clip(0))), np.nan), z.count)


def _analytic(backend: Backend, values: Array) -> Array:
    count = values.shape[1]
    return backend.fft.ifft(2 * backend.fft.rfft(values, 2 * count, axis=1), 2 * count, axis=1)[:, :count]


def semblance_spectra(
    backend: Backend, gathers: Array, z: Axis, half_offsets: np.ndarray, weights: np.ndarray, r: Axis, window: float
) -> Spectra:
    """Of `gathers` (panel, z, x). `weights` (panel, z) belong to the depth at zero offset; `window` is in metres.

    The interpolation is band-limited: a linear one would dim every r but 0, and make that a false peak.
    """
    xp, share = backend.xp, backend.asarray((weights / (weights.sum(axis=0) + 1e-9))[:, :, None])
    stacks, powers = [], []
    for value in r.values:
        matrix = backend.csr(_along_curve(z, half_offsets, value, weights))
        flat = (matrix @ gathers.reshape(-1, gathers.shape[2])).reshape(gathers.shape)
        stacks.append((share * flat).sum(axis=0))
        powers.append((share * flat**2).sum(axis=0))
    stack = xp.stack(stacks)
    average = Separable(backend, stack.shape, (None, gaussian_windows(z, window), None))
    power = average.forward(xp.stack(powers))
    semblance = average.forward(stack**2) / (power + 1e-5 * power.mean() + 1e-30)
    return Spectra(backend, r, z, semblance, _analytic(backend, stack))
