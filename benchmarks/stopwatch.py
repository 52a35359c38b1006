"""Timing of calls, and of whole commands with their memory."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def best_times(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The least seconds of each. They take turns, so that all see the same machine."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def invert(config: Path, *flags: str, launcher: Sequence[str] = ()) -> tuple[float, float]:
    """The seconds and the peak resident GiB of `gpumva invert`. Its log goes beside the config."""
    started, path = time.perf_counter(), config.with_name("log.txt")
    with path.open("w") as log:
        command = [*launcher, sys.executable, "-m", "gpumva", "invert", config, "--overwrite", *flags]
        _, status, usage = os.wait4(subprocess.Popen(command, stderr=log).pid, 0)
    if status:
        raise SystemExit(f"the run failed; see {path}")
    return time.perf_counter() - started, usage.ru_maxrss / 2**20
