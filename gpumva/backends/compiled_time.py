"""Launches of the kernels of time migration and gather continuation."""

from typing import Any

import numpy as np

from gpumva.backends.base import Diffractions
from gpumva.backends.launcher import Launcher
from gpumva.core import Array

_TILE, _THREADS = 8, 128  # as in kernels/kirchhoff.cu and kernels/lane.h


class CompiledTime:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def _diffract(self, name: str, curves: Diffractions, table: Array, image: Array, **part: Any) -> None:
        sizes = dict(zip(("panels", "nx", "rows", "levels", "n"), (*image.shape, *table.shape[1:]), strict=True))
        arguments = sizes | vars(curves) | {"table": table, "image": image, "is_vti": curves.eta is not None}
        arguments["eta"] = curves.slowness if curves.eta is None else curves.eta
        arguments["axes"] = curves.places.shape[1]
        self.launcher.launch(name, self.launcher.at_once(name, rows := image.shape[2]), 0, rows, **arguments | part)

    def kirchhoff_sum(self, curves: Diffractions, table: Array, image: Array) -> None:
        _, nx, rows = image.shape
        pieces = self.launcher.pieces(len(table), (nx / self.launcher.most_workers + _TILE) * rows)
        for traces in pieces:
            starts = curves.starts.clip(traces.start, traces.stop) if pieces[1:] else curves.starts
            self._diffract("kirchhoff_sum", curves, table, image, starts=starts)

    def kirchhoff_spread(self, curves: Diffractions, image: Array, levels: int, n: int) -> Array:
        table, (panels, nx, rows) = self.launcher.xp.zeros((len(curves.source), levels, n), np.float32), image.shape
        for columns in self.launcher.pieces(nx, (len(table) / self.launcher.most_workers + panels * _THREADS) * rows):
            self._diffract("kirchhoff_spread", curves, table, image, left=columns.start, right=columns.stop)
        return table

    def continue_gathers(self, rates: Array, profile: Array, gathers: Array) -> Array:
        padded = self.launcher.in_lanes(gathers, gathers.shape)
        (panels, n, nx), columns = padded.shape, gathers.shape[2]
        workers = self.launcher.affordable(min(panels, self.launcher.most_workers), 8 * n * nx)
        arguments = {"panels": panels, "n": n, "nx": nx, "profile": profile, "gathers": padded}
        arguments["work"] = self.launcher.zeros((workers, 2, n, nx))
        for steps in self.launcher.pieces(rates.shape[1], -(-panels // workers) * 2 * n * max(nx, _THREADS)):
            own = self.launcher.xp.ascontiguousarray(rates[:, steps])
            self.launcher.launch("continue_gathers", workers, 0, nx, rates=own, steps=own.shape[1], **arguments)
        return self.launcher.xp.ascontiguousarray(padded[:, :, :columns])
