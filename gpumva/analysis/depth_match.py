"""The depth by which the PS image of a reflector lies below its PP image, which measures vp / vs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from gpumva.analysis.moveout import Moveout
from gpumva.analysis.rmo import RmoPicker
from gpumva.backends import Backend
from gpumva.core import Array, Axis
from gpumva.operators import Operator, Space, Windows
from gpumva.operators.base import Pair
from gpumva.operators.separable import gaussian_windows

_windows = lru_cache(1)(Windows)


def _in_common_band(backend: Backend, images: Array) -> Array:
    """The two (z, x), with the same mean spectrum in depth. PS waves resolve finer beds than PP."""
    count = images.shape[1]
    length = next_fast_len(count + 16)
    spectra = backend.fft.rfft(images, length, axis=1)
    smoothing = backend.asarray(gaussian_windows(Axis(spectra.shape[1], 1.0), 0.02 * spectra.shape[1]))
    amplitude = ((abs(spectra) ** 2).mean(axis=2) @ smoothing.T) ** 0.5
    amplitude = amplitude / (amplitude.max(axis=1, keepdims=True) + 1e-30)
    gain = amplitude.min(axis=0) / (amplitude + 0.02)
    return backend.asarray(backend.fft.irfft(spectra * gain[:, :, None], length, axis=1)[:, :count])


class DepthMatch:
    """The stack of the `pp` gathers and that of all the `ps` ones, picked as a gather of two panels."""

    def __init__(self, pp: Moveout, ps: Sequence[Moveout], polarity: float | None = None) -> None:
        self._backend = backend = pp.gathers.backend
        xp, windows, self._waves = backend.xp, pp.gathers.windows, ([pp], ps)
        self._fold = xp.stack([sum(each.illumination.sum(axis=0) for each in wave) for wave in self._waves])
        stacks = [sum(each.picker.stack(each.panels) for each in wave) for wave in self._waves]
        images = _in_common_band(backend, xp.stack(stacks))
        # Rock that reflects P waves with one sign mostly converts them with one sign too.
        # The shallow reflectors tell which, since their depths differ least.
        shallow = backend.asarray((windows.grid.z.values[:, None] / windows.sigma[0] + 4) ** -3)
        self.polarity = polarity or float(np.copysign(1, backend.dot(images[0], shallow * images[1])))
        images[1] *= self.polarity
        pair = _windows(backend, windows.grid, 2, windows.sigma)
        self.rmo = RmoPicker(pair, xp.stack([(self._fold.min(axis=0) / 2).clip(0, 1)] * 2), images).pick()
        self.cycles = xp.stack([(pp.cycles[0] + ps[0].cycles[0]) / 2] * 2)

    def sensitivity(self, depth_changes: Sequence[Operator]) -> Operator:
        """From those of the rays of PP and of each PS."""
        moveouts, changes = [*self._waves[0], *self._waves[1]], list(depth_changes)
        shares = [each.illumination / (self._fold[min(n, 1)] + 1e-30) for n, each in enumerate(moveouts)]

        def forward(update: Array) -> Array:
            pp, *ps = ((share * each.forward(update)).sum(axis=0) for share, each in zip(shares, changes, strict=True))
            return self._backend.xp.stack([pp, sum(ps)])

        def adjoint(shift: Array) -> Array:
            return sum(each.adjoint(shares[n] * shift[min(n, 1)]) for n, each in enumerate(changes))

        spaces = changes[0].domain, Space(self._fold.shape)
        return self.rmo.averaging @ Pair(self._backend, spaces, forward, adjoint, "depth match")
