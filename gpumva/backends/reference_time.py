"""Kirchhoff time migration and implicit gather continuation in NumPy. kernels/ has the equations."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_banded

from gpumva.backends.base import Diffractions
from gpumva.core.anisotropy import vti_time

_DIP_TAPER = 0.3


def _taps(curves: Diffractions, levels: int, n: int) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """The panel and number of each trace, with the four places in its table and their weights, (4, nx, rows)."""
    s, depth = curves.slowness, curves.half_time + curves.datum_time[:, None]
    ends = np.stack([curves.source, curves.receiver])
    for panel, (begin, end) in enumerate(zip(curves.starts, curves.starts[1:], strict=False)):
        for trace in range(begin, end):
            aside = s * (curves.places.T[:, None] - ends[:, trace].T[..., None])[..., None]  # (axis, leg, nx, rows)
            aside2 = (aside**2).sum(axis=0)
            half = np.stack([depth - curves.source_time[trace], depth - curves.receiver_time[trace]])
            legs = np.sqrt(half**2 + aside2 + 1e-6)
            sines = np.linalg.norm((aside / legs).sum(axis=1), axis=0)
            cosines = (half / legs).sum(axis=0) * (half.min(axis=0) >= 0)
            weight = np.minimum((cosines - sines / curves.steepest) / _DIP_TAPER, cosines).clip(0)
            legs = legs if curves.eta is None else vti_time(half**2 + 1e-6, aside2, curves.eta)
            late, sample = np.modf((legs.sum(axis=0) - curves.start).clip(0, n - 2))
            blend, copy = np.modf((sines * s * curves.alias[panel] - curves.free).clip(0, levels - 1.000001))
            at = (copy * n + sample).astype(int) + np.array([0, 1, n, n + 1])[:, None, None]
            yield panel, trace, at, weight * np.stack([a * b for a in (1 - blend, blend) for b in (1 - late, late)])


class ReferenceTime:
    """Part of `ReferenceKernels`."""

    def kirchhoff_sum(self, curves: Diffractions, table: np.ndarray, image: np.ndarray) -> None:
        """Adds to `image`."""
        for panel, trace, at, weights in _taps(curves, *table.shape[1:]):
            image[panel] += (weights * table[trace].ravel()[at]).sum(axis=0)

    def kirchhoff_spread(self, curves: Diffractions, image: np.ndarray, levels: int, n: int) -> np.ndarray:
        table = np.zeros((len(curves.source), levels * n), image.dtype)
        for panel, trace, at, weights in _taps(curves, levels, n):
            table[trace] = np.bincount(at.ravel(), (weights * image[panel]).ravel(), levels * n)
        return table.reshape(-1, levels, n)

    def continue_gathers(self, rates: np.ndarray, profile: np.ndarray, gathers: np.ndarray) -> np.ndarray:
        gathers = gathers.copy()
        for panel, steps, shape in zip(gathers, rates, profile, strict=True):
            for alpha in steps[:, None] * shape:
                bands = np.stack([np.roll(alpha, 1), np.ones_like(alpha), -np.roll(alpha, -1)])
                panel[:] = 2 * solve_banded((1, 1), bands, panel) - panel
        return gathers
