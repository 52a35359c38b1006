"""Launches of the kernels of time migration and gather continuation."""

import numpy as np

from gpumva.backends.base import Diffractions
from gpumva.backends.launcher import Launcher
from gpumva.core import Array


class CompiledTime:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def _diffract(self, name: str, curves: Diffractions, table: Array, image: Array) -> None:
        sizes = dict(zip(("panels", "nx", "rows", "levels", "n"), (*image.shape, *table.shape[1:]), strict=True))
        arguments = sizes | vars(curves) | {"table": table, "image": image, "is_vti": curves.eta is not None}
        arguments["eta"] = curves.slowness if curves.eta is None else curves.eta
        self.launcher.launch(name, self.launcher.workers(), 0, image.shape[2], **arguments)

    def kirchhoff_sum(self, curves: Diffractions, table: Array, image: Array) -> None:
        self._diffract("kirchhoff_sum", curves, table, image)

    def kirchhoff_spread(self, curves: Diffractions, image: Array, levels: int, n: int) -> Array:
        table = self.launcher.xp.zeros((len(curves.source), levels, n), np.float32)
        self._diffract("kirchhoff_spread", curves, table, image)
        return table

    def continue_gathers(self, rates: Array, profile: Array, gathers: Array) -> Array:
        padded = self.launcher.in_lanes(gathers, gathers.shape)
        (panels, n, nx), columns = padded.shape, gathers.shape[2]
        workers = min(panels, self.launcher.workers(8 * n * nx))
        arrays = {"rates": rates, "profile": profile, "work": self.launcher.zeros((workers, 2, n, nx))}
        sizes = {"panels": panels, "n": n, "nx": nx, "steps": rates.shape[1]}
        self.launcher.launch("continue_gathers", workers, 0, nx, gathers=padded, **arrays, **sizes)
        return self.launcher.xp.ascontiguousarray(padded[:, :, :columns])
