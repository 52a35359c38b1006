"""The one checked way into a compiled kernel.

Neither CuPy nor ctypes checks the number, type or strides of arguments, so this does.
"""

import copy
import math
import operator
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, Self

import numpy as np

from gpumva.backends.sources import Constants, Parameter, entry_points
from gpumva.core import Array

_DTYPES = {"int": np.int32, "float": np.float32, "Lane": np.float32, "Complex": np.complex64}
_VISITS = 6  # to a cell in device memory take about as long as the depth step of a sample. An estimate, never timed
ELEMENTS = 128  # that a worker takes at a time, as in kernels/elements.h
_marks: ContextVar[list | None] = ContextVar("marks", default=None)
held_by_graph: ContextVar[list | None] = ContextVar("held", default=None)  # while one is being recorded


class Launcher(ABC):
    """Runs the entry points of kernels/ on one device."""

    xp: ModuleType
    lanes: int  # wavefields that a worker carries at once
    description: str
    shared_memory = 0  # bytes on the chip that a worker may ask for
    most_workers: int  # enough to keep the device busy in a sweep
    memory: float  # bytes for the private arrays of all workers together
    is_gpu = False
    longest_launch = math.inf  # samples times depth steps that one worker may take without a break
    shortest_launch = 0.0  # samples that a pass over planes needs, to take longer than its launch
    constants: Constants = ()

    def built_for(self, **constants: int) -> Self:
        """One whose kernels are compiled with these macros, when they are first launched.

        Each build is cached. acoustic.cu and elastic.cu are built for each kind of rock, so that an absent property
        costs nothing.
        """
        launcher = copy.copy(self)
        launcher.constants = tuple(constants.items())
        return launcher

    def fits_on_chip(self, work_size: int) -> bool:
        """Whether so many lanes of workspace go into shared memory."""
        return 4 * self.lanes * work_size <= self.shared_memory

    def at_once(self, name: str, width: int, work_size: int = 0) -> int:
        """How many workers of a kernel run side by side. The arguments are those of `launch`."""
        return self.most_workers

    def affordable(self, workers: int, bytes_each: int) -> int:
        """Of so many, if each needs this much memory to itself."""
        return max(1, int(min(workers, self.memory / bytes_each)))

    def pieces(self, count: int, visits: float) -> list[slice]:
        """Of `count` items, one for each launch. An item costs a worker so many plain `visits` to a cell."""
        size = int(max(1, min(count, _VISITS * self.longest_launch / visits)))
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def zeros(self, shape: tuple[int, ...]) -> Array:
        """A float32 array that kernels may read and write as whole lanes."""
        return self.xp.zeros(shape, np.float32)

    def empty(self, shape: tuple[int, ...]) -> Array:
        """The same, for a kernel that writes before it reads."""
        return self.xp.empty(shape, np.float32)

    def in_lanes(self, values: Array, shape: tuple[int, ...]) -> Array:
        """Broadcast to `shape`, with zeros after the last axis up to a whole number of lanes."""
        padded = self.zeros((*shape[:-1], -(-shape[-1] // self.lanes) * self.lanes))
        padded[..., : shape[-1]] = values
        return padded

    @abstractmethod
    def _run(self, name: str, workers: int, width: int, work_size: int, arguments: list[Any]) -> None: ...

    def launch(self, name: str, workers: int, work_size: int, width: int, /, **arguments: Any) -> None:
        """Run `workers` workers, each with `work_size` lanes of workspace, and loops about `width` long."""
        if work_size:
            scratch = self.empty((1 if self.fits_on_chip(work_size) else workers * work_size, self.lanes))
            arguments |= {"scratch": scratch, "work_size": work_size}
        parameters = entry_points()[name].parameters
        if wrong := arguments.keys() ^ {parameter.name for parameter in parameters}:
            raise TypeError(f"kernel {name}: missing or unknown arguments {sorted(wrong)}")
        checked = [self._checked(name, parameter, arguments[parameter.name]) for parameter in parameters]
        self._timed(name, self._run, name, workers, width, work_size, checked)

    def launch_tasks(self, name: str, tasks: int, width: int, /, **arguments: Any) -> None:
        """For a kernel with no workspace, whose workers share out so many `tasks`."""
        self.launch(name, max(1, min(tasks, self.at_once(name, width))), 0, width, **arguments)

    def launch_elements(self, name: str, count: int, /, **arguments: Any) -> None:
        """For one that loops over so many elements by kernels/elements.h."""
        self.launch_tasks(name, -(-count // ELEMENTS), ELEMENTS, **arguments)

    def _timed(self, name: str, launch: Callable, *arguments: Any) -> None:
        marks = _marks.get()
        if marks is None or held_by_graph.get() is not None:
            launch(*arguments)
            return
        started = self._mark()
        launch(*arguments)
        marks.append((name, started, self._mark()))

    def keep(self, table: object) -> None:
        """A `table` that a cache may drop lives as long as any graph that is being recorded."""
        if (held := held_by_graph.get()) is not None:
            held.append(table)

    def properties(self) -> dict[str, Any]:
        """Those of the device, as numbers and text."""
        return {"lanes": self.lanes, "workers": self.most_workers}

    def _mark(self) -> Any:
        """The moment at which the device gets this far."""
        return time.perf_counter()

    def _seconds(self, start: Any, end: Any) -> float:
        return end - start

    @contextmanager
    def timed(self) -> Iterator[Callable[[], dict[str, dict[str, float]]]]:
        """Yields a function for the launches and the seconds of each kernel, since it was last called."""
        marks: list[tuple[str, Any, Any]] = []

        def taken() -> dict[str, dict[str, float]]:
            kernels = {name: {"launches": 0, "seconds": 0.0} for name, _, _ in marks}
            for name, *moments in marks:
                kernels[name]["launches"] += 1
                kernels[name]["seconds"] += self._seconds(*moments)
            marks.clear()
            return kernels

        token = _marks.set(marks)
        try:
            yield taken
        finally:
            _marks.reset(token)

    def _checked(self, kernel: str, parameter: Parameter, value: Any) -> Any:
        dtype = _DTYPES[parameter.type]
        if not parameter.pointer:
            return dtype(operator.index(value) if parameter.type == "int" else value)
        if not isinstance(value, self.xp.ndarray) or value.dtype != dtype or not value.flags.c_contiguous:
            raise TypeError(
                f"kernel {kernel}: {parameter.name} must be a contiguous {self.xp.__name__} array of {dtype.__name__}"
            )
        return value
