"""The memory budget of a rank: what limits it, the refusal of a job that cannot fit, and its sharing out."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.cuda import device_memory
from gpumva.errors import InputError
from gpumva.runtime.machine import ADDRESS_SPACE, free_memory, room_in_ulimits, size_in_words
from gpumva.workflow.budget.gathers import run_memory
from gpumva.workflow.budget.model import Hardware, RunMemory
from gpumva.workflow.plan import Plan

_GRAPHS = 8  # on a GPU, one part in so many of the spare memory is for CUDA graphs


def _nine_tenths(free: int) -> int:
    """Rounded down, so that a budget seldom differs when a run resumes."""
    return int(2 ** (np.floor(4 * np.log2(0.9 * max(free, 2))) / 4))


def _refusal(memory: RunMemory, need: int, kind: str, room: str, limit: str | None) -> InputError:
    plan, cells = memory.plan, " x ".join(map(str, memory.plan.migration.grid().shape))
    name = "migration" if plan.job.image_only else plan.settings.method.name
    if memory.is_mostly_two_way:  # whose cells come from the band alone
        cells = " x ".join(map(str, max((cost.shape for cost in memory.reverse_time), key=math.prod)))
        return InputError(
            f"reverse-time migration needs at least {size_in_words(need)} of {kind} on each rank for {cells} cells, "
            f"and {room}; raise {limit or 'that'}, lower the top of processing.band or migration.aperture, or remove "
            "migration.imager"
        )
    remedy = f"{limit} or migration.spacing" if limit else "migration.spacing"
    return InputError(
        f"{name} needs at least {size_in_words(need)} of {kind} on each rank for {cells} cells, and {room}; raise "
        f"{remedy}, lower the top of processing.band, {memory.last_resort}"
    )


class Budget(NamedTuple):
    """The bytes that each rank may take, as they were when the run began."""

    size: int  # on its GPU if it has one
    host: float = np.inf  # that are free there
    ulimits: Mapping[str, int] = {}  # that each leaves, by the command that sets it

    @classmethod
    def of(cls, backend: Backend, stated: int | None) -> "Budget":
        """With no `stated` size, it is nine tenths of what is free."""
        host = free_memory(backend.communicator.local_size)
        free = free_memory(backend.sharers) if backend.xp is np else device_memory(backend.xp, backend.sharers)
        return cls(stated or _nine_tenths(free), host, room_in_ulimits())

    def granted(self, memory: RunMemory) -> int:
        """The size, less what a ulimit withholds of it. It raises if the plan cannot fit."""
        size, on_gpu, least = self.size, memory.hardware.on_gpu, memory.use.least
        need, kind = (memory.images, "the host's memory") if on_gpu else (least, "memory")
        for command, room in self.ulimits.items():
            scratch = memory.scratch if command == ADDRESS_SPACE else 0
            if need > (left := _nine_tenths(room - scratch)):
                words = f"`{command}` leaves a budget of {size_in_words(left)}"
                if scratch:
                    words += f", since {size_in_words(scratch)} of traces in scratch files count against it too"
                raise _refusal(memory, need, kind, words, "that limit")
            size = size if on_gpu else min(size, left)
        if on_gpu and need > self.host:
            raise _refusal(memory, need, kind, f"{size_in_words(self.host)} are free for each", None)
        if least > size:
            words = f"the budget is {size_in_words(size)}"
            raise _refusal(memory, least, "GPU memory" if on_gpu else "memory", words, "resources.memory")
        return size

    def shared_out(self, backend: Backend, memory: RunMemory) -> Backend:
        """The back end, with its workers, wavefields and graphs held within this budget."""
        use, size = memory.use, self.granted(memory)
        records = backend.gpu and backend.gpu.records and not memory.waits_for_ranks
        graphs = (size - use.least) // _GRAPHS if records else 0
        # Idle workers cost more than wavefields that are encoded again.
        workers = use.worker + min(3 * (size - graphs - use.least) // 4, (use.workers - 1) * use.worker)
        kernels, wavefields = backend.kernels.within(workers), size - graphs - use.fixed - workers
        return replace(backend, kernels=kernels, wavefield_memory=wavefields, graph_memory=graphs)


def within_budget(backend: Backend, plan: Plan, budget: Budget) -> Backend:
    """The back end on which the `plan` stays within the `budget`. It raises if the plan cannot fit."""
    return budget.shared_out(backend, run_memory(Hardware.of(backend), plan))
