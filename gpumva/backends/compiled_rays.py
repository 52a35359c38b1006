"""Launches of the kernels of kernels/rays.cu."""

import math
from typing import Any

import numpy as np

from gpumva.backends.base import RayFans, RayPaths, RisingRays
from gpumva.backends.launcher import Launcher
from gpumva.core import Array

_TOGETHER = 128  # as in kernels/rays.cu


def _arguments(rays: RayFans | RisingRays) -> dict[str, Any]:
    is_vti = rays.anisotropy is not None
    return vars(rays) | {"is_vti": is_vti, "anisotropy": rays.anisotropy if is_vti else rays.medium}


class CompiledRays:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def trace_rays(self, fans: RayFans) -> tuple[Array, Array]:
        xp, shape = self.launcher.xp, (len(fans.station_x), len(fans.ray_parameters), fans.rows)
        table, position = xp.zeros((*shape, 8), np.float32), xp.full(shape, np.nan, np.float32)
        sizes = dict(zip(("stations", "rays", "rows", "nz", "nx"), (*shape, *fans.medium.shape[:2]), strict=True))
        workers = min(shape[0], self.launcher.workers())
        self.launcher.launch(
            "trace_rays", workers, 0, shape[1], table=table, position=position, **sizes, **_arguments(fans)
        )
        return table, position

    def _ray_workers(self, rays: int, bytes_each: int = 0) -> int:
        return min(rays // _TOGETHER + 1, self.launcher.workers(bytes_each))

    def climb_rays(self, rays: RisingRays, paths: RayPaths | None = None) -> Array:
        xp, count, (nz, nx, _) = self.launcher.xp, rays.origin.shape[1], rays.medium.shape
        ends = xp.empty((4, count), np.float32)
        arrays = _arguments(rays) | vars(paths or RayPaths(xp.empty(1, np.int32), ends)) | {"ends": ends}
        sizes = {"rays": count, "nz": nz, "nx": nx, "keep": paths is not None}
        self.launcher.launch("climb_rays", self._ray_workers(count), 0, _TOGETHER, **sizes, **arrays)
        return ends

    def integrate_paths(self, paths: RayPaths, change: Array) -> Array:
        count = len(paths.starts) - 1
        times = self.launcher.xp.empty(count, np.float32)
        arrays = {"starts": paths.starts, "path": paths.path, "change": change, "times": times}
        self.launcher.launch("integrate_paths", self._ray_workers(count), 0, _TOGETHER, rays=count, **arrays)
        return times

    def spread_paths(self, paths: RayPaths, times: Array, shape: tuple[int, ...]) -> Array:
        workers, (nz, nx) = self._ray_workers(len(times), 4 * math.prod(shape)), shape
        change = self.launcher.zeros((workers, nz, nx))
        arrays = {"starts": paths.starts, "path": paths.path, "change": change, "times": times}
        self.launcher.launch("spread_paths", workers, 0, nz, rays=len(times), nz=nz, nx=nx, **arrays)
        return change.sum(axis=0)
