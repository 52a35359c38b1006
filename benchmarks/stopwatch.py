"""Timing of calls, and of whole commands with their memory."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple


def best_times(
    works: Sequence[Callable[[], object]], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The least seconds of each. They take turns, so that all see the same machine."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            started = clock()
            work()
            best[index] = min(best[index], clock() - started)
    return best


class Usage(NamedTuple):
    seconds: float
    processor_seconds: float
    gibibytes: float  # the peak resident memory


def build_kernels(checkout: Path) -> None:
    """So that no timed run waits for the compiler."""
    subprocess.run([sys.executable, "-c", "import gpumva; gpumva.get_backend()"], cwd=checkout, check=True)


def run(
    name: str,
    config: Path,
    *flags: str,
    launcher: Sequence[str] = (),
    checkout: Path | None = None,
    threads: int | None = None,
) -> Usage:
    """Runs that command of gpumva, from the package in `checkout` if one is given. Its log goes beside the config."""
    path = config.with_name("log.txt")
    command = [*launcher, sys.executable, "-m", "gpumva", name, config.resolve(), "--overwrite", *flags]
    environment = os.environ | ({"GPUMVA_THREADS": str(threads)} if threads else {})
    started = time.perf_counter()
    with path.open("w") as log:
        _, status, usage = os.wait4(subprocess.Popen(command, stderr=log, cwd=checkout, env=environment).pid, 0)
    if status:
        raise SystemExit(f"the run failed; see {path}")
    return Usage(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)


invert = partial(run, "invert")
