"""Launches of the kernels of kernels/scans.cu."""

from functools import cached_property

import numpy as np

from gpumva.backends.launcher import Launcher
from gpumva.core import Array
from gpumva.core.resampling import FRACTIONS, SINC_TABLE


class CompiledScans:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    @cached_property
    def _taps(self) -> Array:
        return self.launcher.xp.asarray(SINC_TABLE)

    def scan_hyperbolas(self, gathers: Array, share: Array, first: float, change: Array, squares: Array) -> Array:
        launcher, columns = self.launcher, gathers.shape[2]
        gathers, share = (launcher.in_lanes(each, gathers.shape) for each in (gathers, share))
        (panels, n, nx), trials = gathers.shape, len(change)
        sums = launcher.xp.empty((2, trials, n, nx), np.float32)
        sizes = {"trials": trials, "panels": panels, "n": n, "nx": nx, "first": first, "fractions": FRACTIONS}
        arrays = {"taps": self._taps, "change": change, "squares": squares, "share": share, "gathers": gathers}
        launcher.launch_tasks("scan_hyperbolas", trials * n, nx, stack=sums[0], power=sums[1], **sizes, **arrays)
        return sums[..., :columns]

    def best_paths(self, scores: Array, stiffness: Array, rise: Array, falling: float, reach: int = 2**20) -> Array:
        launcher, (trials, rows, columns) = self.launcher, scores.shape
        sums = launcher.in_lanes(scores.transpose(2, 1, 0), (columns, rows, trials))
        path, origins = launcher.xp.empty((rows, columns), np.int32), launcher.xp.empty(sums.shape, np.float32)
        sizes = {"columns": columns, "rows": rows, "trials": trials, "width": sums.shape[2], "reach": reach}
        arrays = {"stiffness": stiffness, "rise": rise, "scores": sums, "origins": origins, "path": path}
        launcher.launch_tasks("best_paths", columns, trials, falling=falling, **sizes, **arrays)
        return path

    def read_rows(self, values: Array, index: Array) -> Array:
        launcher, (panels, n, nx), (indexed, m, _) = self.launcher, values.shape, index.shape
        found = launcher.xp.empty((panels, m, nx), values.dtype)
        sizes = {"panels": panels, "indexed": indexed, "n": n, "m": m, "nx": nx, "parts": values.dtype.itemsize // 4}
        arrays = {"values": values.view(np.float32), "index": index, "found": found.view(np.float32)}
        launcher.launch_tasks("read_rows", panels * m, nx, **sizes, **arrays)
        return found

    def find_peaks(self, values: Array, near: Array, reach: int) -> Array:
        xp, (rows, columns) = self.launcher.xp, values.shape
        arrays = {"values": xp.ascontiguousarray(values), "near": xp.ascontiguousarray(near, np.int32)}
        found = xp.empty(columns, np.float32)
        self.launcher.launch(
            "find_peaks", 1, 0, columns, rows=rows, columns=columns, reach=reach, found=found, **arrays
        )
        return found
