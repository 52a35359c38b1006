"""What surrounds a run: its back end, its memory budget, its directory and its warnings."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from gpumva.backends import Backend, get_backend
from gpumva.config.schema import checked
from gpumva.config.types import Size
from gpumva.core import Survey
from gpumva.errors import InputError
from gpumva.runtime import storage, threads
from gpumva.runtime.findings import Finding, collected_findings
from gpumva.runtime.machine import INTERPRETER
from gpumva.runtime.stopping import StopRequests
from gpumva.workflow.budget import Budget
from gpumva.workflow.session import output
from gpumva.workflow.session.lock import locked

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Session:
    backend: Backend
    budget: Budget
    _folder: Path | None
    _findings: list[Finding]
    _stack: ExitStack
    _checks: list[Callable[[], None]] = field(default_factory=list)  # that the directory is still this run's

    def findings(self) -> tuple[Finding, ...]:
        return tuple(self._findings)

    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self._findings))

    def check_traces(self, survey: Survey) -> None:
        """That `ulimit -v` leaves room to make the plan, which copies the traces before it can check the memory."""
        size = survey.samples.nbytes // (self.backend.communicator.size if survey.station_pattern.shares_traces else 1)
        storage.check_address_space(size, 2 * size + INTERPRETER)

    def write(self, work: Callable[[Path], _Value], stop: StopRequests | None = None) -> _Value | None:
        """Rank 0 alone touches the directory, if there is one. With `stop`, a signal waits until it has finished."""
        folder = self._folder

        def while_locked(folder: Path) -> _Value:
            for check in self._checks:
                check()
            return work(folder)

        with stop.held() if stop else nullcontext():
            return None if folder is None else self.backend.communicator.from_root(lambda: while_locked(folder))

    def claim(self, identity: dict[str, Any], refuse_old: bool) -> None:
        """Checks that all ranks run one job, and locks its directory until the session ends."""
        ours = identity | {"the back end": self.backend.name, "output.directory": self._folder is None}
        ranks = self.backend.communicator.gathered(ours)
        if differing := {name for theirs in ranks for name in ours if theirs.get(name) != ours[name]}:
            raise InputError(
                f"the ranks differ in {', '.join(sorted(differing))}; give them all the same, or set GPUMVA_MPI=0 if "
                "they run separate jobs"
            )
        self.write(lambda folder: self._checks.append(self._stack.enter_context(locked(folder))))
        if refuse_old:
            self.write(output.refuse_if_used)


def checked_size(memory: int | str | None) -> int | None:
    return None if memory is None else checked("the memory budget", memory, Size)


def spilling(backend: Backend, memory: int | None, folder: Path | None) -> Any:
    """A budget is for the GPU if there is one. The traces then go by what is free on the host."""
    return storage.spilling(memory if backend.xp is np else None, folder, backend.communicator.local_size)


@contextmanager
def session(backend: str | Backend, memory: int | str | None, directory: str | Path | None) -> Iterator[Session]:
    folder = None if directory is None else Path(directory)
    device = get_backend(backend)
    with ExitStack() as stack:
        stack.enter_context(device.communicator.guarded())
        findings = stack.enter_context(collected_findings())
        budget = checked_size(memory)
        # The matrix products here are small, and BLAS threads spin on the cores that the kernels need.
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(threads.on_threads(device.threads))
        stack.enter_context(device.own_stream())
        stack.enter_context(spilling(device, budget, folder))
        stack.callback(device.graphs.clear)
        yield Session(device, Budget.of(device, budget), folder, findings, stack)
