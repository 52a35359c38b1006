"""Launches of the kernels of beams."""

from typing import Any

import numpy as np

from gpumva.backends.base import BeamPairs
from gpumva.backends.launcher import Launcher
from gpumva.core import Array

_COLUMNS = 50  # about as many as a beam covers


class CompiledBeams:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def _beams(self, name: str, workers: int, width: int, pairs: BeamPairs, traces: Array, **more: Any) -> None:
        (sections, slopes, nt, _), (nx, rows) = traces.shape, more["image"].shape[-2:]
        rays = {"source_rays": pairs.source_table.shape[1], "receiver_rays": pairs.receiver_table.shape[1]}
        arguments = vars(pairs) | rays | more | {"slopes": slopes, "nt": nt, "nx": nx, "rows": rows}
        for part in self.launcher.pieces(sections, slopes * rows * (rays["source_rays"] + _COLUMNS) / workers):
            own = {name: getattr(pairs, name)[part] for name in ("centre", "station", "shift", "panel")}
            own |= {"traces": traces[part], "sections": part.stop - part.start}
            self.launcher.launch(name, workers, 0, width, **arguments | own)

    def sum_beams(self, pairs: BeamPairs, traces: Array, image: Array) -> None:
        panels, most = len(image), self.launcher.affordable(self.launcher.most_workers, image.nbytes // len(image))
        copies = max(1, most // panels)
        parts = self.launcher.zeros((copies, *image.shape)) if copies > 1 else image
        workers = min(copies * panels, most)
        self._beams("sum_beams", workers, image.shape[2], pairs, traces, image=parts, panels=panels, copies=copies)
        if copies > 1:
            image += parts.sum(axis=0)

    def spread_beams(self, pairs: BeamPairs, image: Array, slopes: int, nt: int) -> Array:
        traces = self.launcher.xp.zeros((len(pairs.panel), slopes, nt, 2), np.complex64)
        workers = min(len(traces), self.launcher.at_once("spread_beams", slopes))
        self._beams("spread_beams", workers, slopes, pairs, traces, image=image)
        return traces
