"""kernels/scans.cu in NumPy."""

import numpy as np

from gpumva.core import reading_at
from gpumva.core.picking import best_path, parabolic_peak


class ReferenceScans:
    """Part of `ReferenceKernels`."""

    def scan_hyperbolas(
        self, gathers: np.ndarray, share: np.ndarray, first: float, change: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """The stacks and the powers, (2, trials, n, nx). `share` broadcasts to the gathers."""
        (_, n, nx), sums = gathers.shape, []
        for trial in change:
            square = (first + np.arange(n)) ** 2 + trial * squares[:, None]
            reading = reading_at(np.where(square >= 0, np.sqrt(square.clip(0)) - first, np.nan), n)
            values = (reading @ gathers.reshape(-1, nx)).reshape(gathers.shape)
            sums.append([(share * values).sum(axis=0), (share * values**2).sum(axis=0)])
        return np.array(sums, gathers.dtype).transpose(1, 0, 2, 3)

    def best_paths(
        self, scores: np.ndarray, stiffness: np.ndarray, rise: np.ndarray, falling: float, reach: int = 2**20
    ) -> np.ndarray:
        """(rows, columns), through `scores` (trials, rows, columns). No jump is longer than `reach` trials."""
        trials = np.arange(len(scores))
        jump = (trials - trials[:, None])[:, :, None].astype(scores.dtype)

        def cost(row: int) -> np.ndarray:
            bent = jump**2 + falling * np.minimum(jump + rise[row - 1], 0) ** 2
            return np.where(abs(jump) > reach, np.inf, stiffness[row] * bent)

        return best_path(scores.transpose(1, 0, 2), trials[:, None], cost).astype(np.int32)

    def read_rows(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Real or complex (panels, n, nx), interpolated linearly at the rows `index` (1 or panels, any number, nx)."""
        index = index.clip(0, values.shape[1] - 1)
        rows = np.floor(index).clip(0, values.shape[1] - 2)
        above, below = (np.take_along_axis(values, rows.astype(int) + side, axis=1) for side in (0, 1))
        return above + (below - above) * (index - rows)

    def find_peaks(self, values: np.ndarray, near: np.ndarray, reach: int) -> np.ndarray:
        """The fractional row of the maximum in each column, within `reach` of the rows `near`."""
        inside = abs(np.arange(len(values))[:, None] - near) <= reach
        best = np.where(inside, values, -np.inf).argmax(axis=0).clip(1, len(values) - 2)
        before, peak, after = (values[best + side, np.arange(len(near))] for side in (-1, 0, 1))
        return (best + parabolic_peak(before, peak, after, least_bend=1e-30)).astype(values.dtype)
