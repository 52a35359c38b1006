"""Launches of the kernels of kernels/scans.cu."""

from functools import cached_property

import numpy as np

from gpumva.backends.launcher import Launcher
from gpumva.core import Array
from gpumva.core.resampling import sinc_weights

_FRACTIONS = 256  # of a sample. Between them, the weights are linear to 1e-5


class CompiledScans:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    @cached_property
    def _taps(self) -> Array:
        fractions = np.linspace(0, 1 - 1e-9, _FRACTIONS + 1)
        return self.launcher.xp.asarray(sinc_weights(fractions)[1].astype(np.float32))

    def _in_lanes(self, values: Array, shape: tuple[int, ...]) -> Array:
        """Broadcast to `shape`, with zeros after the last axis up to a whole number of lanes."""
        lanes = self.launcher.lanes
        padded = self.launcher.zeros((*shape[:-1], -(-shape[-1] // lanes) * lanes))
        padded[..., : shape[-1]] = values
        return padded

    def scan_hyperbolas(self, gathers: Array, share: Array, first: float, change: Array, squares: Array) -> Array:
        launcher, columns = self.launcher, gathers.shape[2]
        gathers, share = (self._in_lanes(each, gathers.shape) for each in (gathers, share))
        (panels, n, nx), trials = gathers.shape, len(change)
        sums = launcher.xp.empty((2, trials, n, nx), np.float32)
        sizes = {"trials": trials, "panels": panels, "n": n, "nx": nx, "first": first, "fractions": _FRACTIONS}
        arrays = {"taps": self._taps, "change": change, "squares": squares, "share": share, "gathers": gathers}
        workers = min(trials * n, launcher.workers())
        launcher.launch("scan_hyperbolas", workers, 0, nx, stack=sums[0], power=sums[1], **sizes, **arrays)
        return sums[..., :columns]

    def best_paths(self, scores: Array, stiffness: Array, rise: Array, falling: float) -> Array:
        launcher, (trials, rows, columns) = self.launcher, scores.shape
        sums = self._in_lanes(scores.transpose(2, 1, 0), (columns, rows, trials))
        path, origins = launcher.xp.empty((rows, columns), np.int32), launcher.xp.empty(sums.shape, np.float32)
        sizes = {"columns": columns, "rows": rows, "trials": trials, "width": sums.shape[2], "falling": falling}
        arrays = {"stiffness": stiffness, "rise": rise, "scores": sums, "origins": origins, "path": path}
        launcher.launch("best_paths", min(columns, launcher.workers()), 0, trials, **sizes, **arrays)
        return path
