"""Launches of the kernels of kernels/rays.cu, kernels/reflections.cu and kernels/paths.cu."""

import math
from typing import Any

import numpy as np

from gpumva.backends.base import Aim, RayPaths, RayTable
from gpumva.backends.launcher import Launcher
from gpumva.core import Array
from gpumva.core.ground import RECEIVERS, SOURCES

_TOGETHER = 128  # as in kernels/rising.h
_OF_UP = ("table", "is_vti", "nz", "nx", "x_step", "dz", "deepest_receiver")  # the second medium of `reflect_rays`


def _parameters(medium: RayTable) -> dict[str, Any]:
    """The RAY_PARAMETERS of kernels/ray.h."""
    nz, *across, nx = medium.shape
    sizes = {"axes": len(medium.steps), "nz": nz, "ny": math.prod(across), "nx": nx}
    steps = {"dz": medium.dz, "y_step": medium.steps[0], "x_step": medium.steps[-1]}
    grounds = {"deepest_source": medium.deepest[SOURCES], "deepest_receiver": medium.deepest[RECEIVERS]}
    return {"table": medium.values, "is_vti": medium.is_vti} | sizes | steps | grounds


class CompiledRays:
    """Part of `CompiledKernels`."""

    launcher: Launcher

    def trace_rays(self, medium: RayTable, stations: Array, p: Array, spread: float, rows: int) -> tuple[Array, Array]:
        xp, shape = self.launcher.xp, (stations.shape[1], len(p), rows)
        table, position = xp.zeros((*shape, 8), np.float32), xp.full(shape, np.nan, np.float32)
        arguments = _parameters(medium) | {"stations": shape[0], "rays": len(p), "rows": rows, "spread": spread}
        arguments |= {"origin": stations, "ray_parameters": p}
        self.launcher.launch_tasks("trace_rays", *shape[:2], fans=table, position=position, **arguments)
        return table, position

    def _launch_rays(self, name: str, rays: int, **arguments: Any) -> None:
        self.launcher.launch_tasks(name, rays // _TOGETHER + 1, _TOGETHER, rays=rays, **arguments)

    def _aimed(self, name: str, medium: RayTable, given: Array, rows: int, **arguments: Any) -> Array:
        found = self.launcher.xp.empty((rows, given.shape[1]), np.float32)
        self._launch_rays(name, given.shape[1], given=given, found=found, **_parameters(medium), **arguments)
        return found

    def reflect_rays(self, down: RayTable, up: RayTable, up_first: float, aim: Aim, given: Array) -> Array:
        second = {f"up_{name}": value for name, value in _parameters(up).items() if name in _OF_UP}
        return self._aimed("reflect_rays", down, given, 17, aim=aim, up_first=up_first, **second)

    def aim_at_sources(self, medium: RayTable, given: Array) -> Array:
        return self._aimed("aim_at_sources", medium, given, 4 + 4 * len(medium.steps))

    def keep_paths(self, medium: RayTable, side: int, origin: Array, paths: RayPaths, merged: int, field: int) -> None:
        arguments = _parameters(medium) | vars(paths) | {"side": side, "merged": merged, "field": field}
        self._launch_rays("keep_paths", origin.shape[1], origin=origin, **arguments)

    def integrate_paths(self, paths: RayPaths, change: Array) -> Array:
        times = self.launcher.xp.empty(len(paths.starts) - 1, np.float32)
        self._launch_rays("integrate_paths", len(times), change=change, times=times, **vars(paths))
        return times

    def spread_paths(self, paths: RayPaths, times: Array, shape: tuple[int, ...]) -> Array:
        most = min(len(times) // _TOGETHER + 1, self.launcher.most_workers)  # more would each add a copy to sum
        workers, (levels, nx) = self.launcher.affordable(most, 4 * math.prod(shape)), shape
        change = self.launcher.zeros((workers, levels, nx))
        arguments = vars(paths) | {"rays": len(times), "levels": levels, "nx": nx, "change": change, "times": times}
        self.launcher.launch("spread_paths", workers, 0, levels, **arguments)
        return change.sum(axis=0) if workers > 1 else change[0]
