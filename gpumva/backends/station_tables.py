"""The tables of kernels/stations.h."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpumva.backends.launcher import Launcher
from gpumva.backends.time_steps import PATCH, Patches
from gpumva.core import Array

Place = Callable[..., np.ndarray]


class StationTables:
    """For a kernel of so many `tasks`, each of which has `rows` depths.

    `task_of` takes a shot and the cell along each axis but x, and `cell_of` takes the cell along each axis.
    """

    def __init__(
        self, launcher: Launcher, patches: Patches, tasks: int, rows: int, task_of: Place, cell_of: Place
    ) -> None:
        self._launcher, self._patches, self._tasks, self._rows = launcher, patches, tasks, rows
        self._task_of, self._cell_of, self.count = task_of, cell_of, len(patches.shot)
        lanes, (_, corner, weights) = launcher.lanes, patches
        spread = np.zeros((*weights.shape[:-1], -(-(PATCH + lanes - 1) // lanes) * lanes), np.float32)
        for skip in np.unique(corner[:, -1] % lanes):
            chosen = corner[:, -1] % lanes == skip
            spread[chosen, ..., skip : skip + PATCH] = weights[chosen]
        blocks = spread.reshape(*weights.shape[:-1], -1, lanes)
        used = np.nonzero(blocks.any(axis=-1))
        self._station, self._weights = used[0], blocks[used]
        self._places = [corner[used[0], axis] + within for axis, within in enumerate(used[1:-1])]
        self._x = (corner[used[0], -1] // lanes + used[-1]) * lanes

    def _on_device(self, **tables: np.ndarray) -> dict[str, Array]:
        """Each with one more item, so that none is empty."""
        xp, found = self._launcher.xp, {}
        for name, table in tables.items():
            found[name] = xp.asarray(np.append(table, 0).astype(np.float32 if table.dtype.kind == "f" else np.int32))
        return found

    def _starts(self, sorted_tasks: np.ndarray) -> np.ndarray:
        return np.searchsorted(sorted_tasks, np.arange(self._tasks + 1))

    @cached_property
    def _senders(self) -> dict[str, Array]:
        task, row = self._task_of(self._patches.shot[self._station], *self._places), self._places[0] % self._rows
        block = (task * self._rows + row) * (self._x.max(initial=0) + 1) + self._x
        order = np.argsort(block, kind="stable")
        first = np.flatnonzero(np.diff(block[order], prepend=-1))
        leading = order[first]
        return self._on_device(
            send_tasks=self._starts(task[leading]),
            send_blocks=np.r_[np.c_[row[leading], self._x[leading], first], [(0, 0, len(order))]],
            send_stations=self._station[order],
            send_weights=self._weights[order],
        )

    @cached_property
    def _listeners(self) -> dict[str, Array]:
        task = self._task_of(self._patches.shot, *(self._patches.corner[:, :-1] + PATCH // 2 - 1).T)
        stations, order = np.argsort(task, kind="stable"), np.argsort(task[self._station], kind="stable")
        first = np.cumsum(np.r_[0, np.bincount(self._station, minlength=self.count)[stations]])
        return self._on_device(
            listen_tasks=self._starts(task[stations]),
            listen_stations=np.c_[np.r_[stations, 0], first],
            listen_cells=self._cell_of(*self._places, self._x)[order],
            listen_weights=self._weights[order],
        )

    def _idle(self, verb: str, *tables: str) -> dict[str, Array]:
        none = np.zeros(0, int)
        return self._on_device(**{f"{verb}_{name}": none for name in tables}, **{f"{verb}_weights": none * 0.0})

    def sending(self, signals: Array | None) -> dict[str, Array]:
        """The kernel's arguments for these (step, station), if there are any."""
        if signals is None:
            idle = self._idle("send", "tasks", "blocks", "stations")
            return idle | {"senders": 0, "signals": idle["send_weights"]}
        return self._senders | {"senders": self.count, "signals": signals}

    def listening(self, records: Array | None) -> dict[str, Array]:
        if records is None:
            idle = self._idle("listen", "tasks", "stations", "cells")
            return idle | {"listeners": 0, "records": idle["listen_weights"]}
        return self._listeners | {"listeners": self.count, "records": records}
