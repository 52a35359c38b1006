"""Launches of the kernels of beams and of elastic finite differences."""

from typing import Any

import numpy as np

from gpumva.backends.base import BeamPairs, ElasticShots
from gpumva.backends.launcher import Launcher
from gpumva.core import Array


def _beam_arguments(pairs: BeamPairs, traces: Array, image: Array) -> dict[str, Any]:
    (sections, slopes, nt, _), (nx, rows) = traces.shape, image.shape[-2:]
    rays = {"source_rays": pairs.source_table.shape[1], "receiver_rays": pairs.receiver_table.shape[1]}
    sizes = {"sections": sections, "slopes": slopes, "nt": nt, "nx": nx, "rows": rows}
    return vars(pairs) | rays | sizes | {"traces": traces, "image": image}


class CompiledBeams:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def sum_beams(self, pairs: BeamPairs, traces: Array, image: Array) -> None:
        panels, most = len(image), self.launcher.workers(image.nbytes // len(image))
        copies = max(1, most // panels)
        parts = self.launcher.zeros((copies, *image.shape)) if copies > 1 else image
        arguments = _beam_arguments(pairs, traces, parts) | {"panels": panels, "copies": copies}
        self.launcher.launch("sum_beams", min(copies * panels, most), 0, image.shape[2], **arguments)
        if copies > 1:
            image += parts.sum(axis=0)

    def spread_beams(self, pairs: BeamPairs, image: Array, slopes: int, nt: int) -> Array:
        traces = self.launcher.xp.zeros((len(pairs.panel), slopes, nt, 2), np.complex64)
        workers = min(len(traces), self.launcher.workers())
        self.launcher.launch("spread_beams", workers, 0, slopes, **_beam_arguments(pairs, traces, image))
        return traces

    def elastic_shots(self, shots: ElasticShots) -> Array:
        (count, nt, _, nx), nz = shots.records_shape, shots.medium.shape[1]
        workers = min(count, self.launcher.workers(20 * nz * nx))
        fields = self.launcher.zeros((workers, 5, nz, nx))
        records = self.launcher.zeros(shots.records_shape)
        sizes = {"shots": count, "nz": nz, "nx": nx, "steps": len(shots.wavelet), "nt": nt}
        self.launcher.launch(
            "elastic_shots", workers, 0, nz * nx, fields=fields, records=records, **sizes, **vars(shots)
        )
        return records
