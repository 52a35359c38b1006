"""Launches of the kernels of kernels/rays.cu, kernels/reflections.cu and kernels/reflections_3d.cu."""

import math
from typing import Any

import numpy as np

from gpumva.backends.base import Aim, RayFans, RayPaths, RayRock, RayVolume
from gpumva.backends.launcher import Launcher
from gpumva.core import Array

_TOGETHER = 128  # as in kernels/ray.h


def _arguments(rays: RayFans | RayRock) -> dict[str, Any]:
    is_vti = rays.anisotropy is not None
    sizes = dict(zip(("nz", "nx"), rays.medium.shape, strict=False))
    return vars(rays) | sizes | {"is_vti": is_vti, "anisotropy": rays.anisotropy if is_vti else rays.medium}


def _arguments_3d(volume: RayVolume) -> dict[str, Any]:
    fields, nz, ny, nx, _ = volume.medium.shape
    return vars(volume) | {"is_vti": fields > 1, "nz": nz, "ny": ny, "nx": nx}


class CompiledRays:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def trace_rays(self, fans: RayFans) -> tuple[Array, Array]:
        xp, shape = self.launcher.xp, (len(fans.station_x), len(fans.ray_parameters), fans.rows)
        table, position = xp.zeros((*shape, 8), np.float32), xp.full(shape, np.nan, np.float32)
        sizes = dict(zip(("stations", "rays", "rows"), shape, strict=True))
        self.launcher.launch_tasks(
            "trace_rays", *shape[:2], table=table, position=position, **sizes, **_arguments(fans)
        )
        return table, position

    def _launch_rays(self, name: str, **arguments: Any) -> None:
        self.launcher.launch_tasks(name, arguments["rays"] // _TOGETHER + 1, _TOGETHER, **arguments)

    def reflect_rays(self, down: RayRock, up: RayRock, aim: Aim, given: Array) -> Array:
        count, legs = given.shape[1], (("down", down), ("up", up))
        found = self.launcher.xp.empty((17, count), np.float32)
        rocks = {f"{leg}_{name}": value for leg, rock in legs for name, value in _arguments(rock).items()}
        arguments = rocks | {"rays": count, "aim": aim, "given": given, "found": found}
        self._launch_rays("reflect_rays", **arguments)
        return found

    def keep_paths(self, rock: RayRock, origin: Array, paths: RayPaths, merged: int, field: int) -> None:
        count = origin.shape[1]
        arguments = _arguments(rock) | vars(paths) | {"rays": count, "merged": merged, "field": field, "origin": origin}
        self._launch_rays("keep_paths", **arguments)

    def reflect_rays_3d(self, volume: RayVolume, given: Array) -> Array:
        found = self.launcher.xp.empty((12, count := given.shape[1]), np.float32)
        arguments = _arguments_3d(volume) | {"rays": count, "given": given, "found": found}
        self._launch_rays("reflect_rays_3d", **arguments)
        return found

    def keep_paths_3d(
        self, volume: RayVolume, side: int, origin: Array, paths: RayPaths, merged: int, field: int
    ) -> None:
        count = origin.shape[1]
        arguments = vars(paths) | {"rays": count, "side": side, "merged": merged, "field": field, "origin": origin}
        self._launch_rays("keep_paths_3d", **arguments, **_arguments_3d(volume))

    def integrate_paths(self, paths: RayPaths, change: Array) -> Array:
        count = len(paths.starts) - 1
        times = self.launcher.xp.empty(count, np.float32)
        arguments = vars(paths) | {"rays": count, "change": change, "times": times}
        self._launch_rays("integrate_paths", **arguments)
        return times

    def spread_paths(self, paths: RayPaths, times: Array, shape: tuple[int, ...]) -> Array:
        most = min(len(times) // _TOGETHER + 1, self.launcher.most_workers)  # more would each add a copy to sum
        workers, (levels, nx) = self.launcher.affordable(most, 4 * math.prod(shape)), shape
        change = self.launcher.zeros((workers, levels, nx))
        arguments = vars(paths) | {"rays": len(times), "levels": levels, "nx": nx, "change": change, "times": times}
        self.launcher.launch("spread_paths", workers, 0, levels, **arguments)
        return change.sum(axis=0) if workers > 1 else change[0]
