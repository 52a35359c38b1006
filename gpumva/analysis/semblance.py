"""Semblance of gathers over a range of trial moveouts."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, reading_at
from gpumva.operators.separable import Separable, gaussian_windows


class Scan(NamedTuple):
    """Each array is (trial, z, x). The semblance is `coherent` over `total`."""

    stack: Array  # the weighted mean over offset or angle
    coherent: Array  # its power, averaged in windows
    total: Array  # the weighted mean of the power, in the same windows


def scan(backend: Backend, corrected: Iterable[tuple[int, Array]], share: Array, windows: Array) -> Scan:
    """`corrected` gives each trial's number with the gathers (offset or angle, z, x) corrected for its moveout.

    `share` broadcasts to the gathers, and sums to 1 over their first axis. The rows of `windows` average over z.
    """
    stacks, powers = {}, {}
    for trial, gathers in corrected:
        weighted = share * gathers
        stacks[trial] = weighted.sum(axis=0)
        powers[trial] = (weighted * gathers).sum(axis=0)
    stack, power = (backend.xp.stack([sums[trial] for trial in sorted(sums)]) for sums in (stacks, powers))
    return _in_windows(backend, stack, power, windows)


def _in_windows(backend: Backend, stack: Array, power: Array, windows: Array) -> Scan:
    average = Separable(backend, stack.shape, (None, windows))
    return Scan(stack, average.forward(stack**2), average.forward(power))


def scan_hyperbolas(
    backend: Backend,
    gathers: Array,
    z: Axis,
    changes: np.ndarray,
    offsets: np.ndarray,
    share: Array,
    windows: Array,
) -> Scan:
    """`scan` along the curves z^2 + change offset^2, in one launch."""
    change, squares = backend.asarray(changes / z.step**2), backend.asarray(np.square(offsets, dtype=float))
    flat, share = (each.reshape(*each.shape[:2], -1) for each in (backend.asarray(gathers), share))
    sums = backend.kernels.scan_hyperbolas(flat, share, z.first / z.step, change, squares)
    stack, power = (each.reshape(len(changes), *gathers.shape[1:]) for each in sums)
    return _in_windows(backend, stack, power, windows)


def along_curves(backend: Backend, gathers: Array, curves: Iterable[np.ndarray]) -> Iterator[tuple[int, Array]]:
    """The gathers read along each trial's curves, which are fractional rows (offset or angle, z), or NaN for none.

    The interpolation is band-limited: a linear one would dim every trial but the flat one, and make that a false peak.
    """
    for trial, rows in enumerate(curves):
        matrix = backend.csr(reading_at(rows, gathers.shape[1]))
        yield trial, backend.multiply(matrix, gathers.reshape(-1, gathers.shape[2])).reshape(gathers.shape)


class RmoSpectra(NamedTuple):
    """Against the residual moveout r of z^2(h) = z^2(0) + r h^2 (Han's eq. 16). Each array is (r, z, x)."""

    backend: Backend
    r: Axis
    z: Axis
    semblance: Array
    stack: Array  # as an analytic signal in depth


def rmo_spectra(
    backend: Backend, gathers: Array, z: Axis, half_offsets: np.ndarray, weights: np.ndarray, r: Axis, window: float
) -> RmoSpectra:
    """Of `gathers` (offset, z, x). `weights` (offset, z) belong to the depth at zero offset; `window` is in metres."""
    share = backend.asarray((weights / (weights.sum(axis=0) + 1e-9))[:, :, None])
    windows = gaussian_windows(z, window, xp=backend.xp)
    stack, coherent, total = scan_hyperbolas(backend, gathers, z, r.values, half_offsets, share, windows)
    analytic = backend.fft.ifft(2 * backend.fft.rfft(stack, 2 * z.count, axis=1), 2 * z.count, axis=1)[:, : z.count]
    return RmoSpectra(backend, r, z, coherent / (total + 1e-5 * total.mean() + 1e-30), analytic)
