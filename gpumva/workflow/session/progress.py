"""Progress of an inversion: a bar on a terminal, and plain log lines anywhere else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from gpumva.inversion.state import Progress
from gpumva.runtime.logs import logger
from gpumva.workflow.settings import Settings

log = logger(__name__)


def _most_iterations(settings: Settings, limit: int | None, progress: Progress | None) -> int | None:
    """The total if no further stage stalls; None if the method cannot say."""
    stages = settings.method.stages(settings.inversion)
    per_stage = settings.inversion.stage_iterations
    if stages is None or per_stage is None:
        return limit
    total = stages * per_stage
    if progress:
        ended = progress.stage + bool(progress.stage_ended)
        total -= ended * per_stage - sum(entry.stage < ended for entry in progress.history)
    return total if limit is None else min(total, limit)


@contextmanager
def reporting(
    settings: Settings, limit: int | None, saved: Progress | None, before: int
) -> Iterator[Callable[[Progress], None]]:
    """Yields the function to call with each new progress. It is silent unless gpumva logs at INFO.

    `limit` caps this method's iterations, and `before` counts those of earlier methods.
    """
    stages = settings.method.stages(settings.inversion)
    first = shown = len(saved.history) if saved else 0
    started = time.monotonic()
    on_terminal = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
    with tqdm(
        total=_most_iterations(settings, limit, saved), initial=first, disable=not on_terminal, smoothing=0
    ) as bar:

        def report(progress: Progress) -> None:
            nonlocal shown
            done = len(progress.history)
            bar.total = _most_iterations(settings, limit, progress)
            stage = progress.stage_name or f"stage {progress.stage + 1}/{stages or '?'}"
            if done > shown:
                entry = progress.history[-1]
                state = f"{stage}, objective {entry.objective:.4g}, largest change {100 * entry.change:.2f} %"
                bar.set_postfix_str(state, refresh=False)
                bar.update(done - shown)
                if bar.total:
                    left = (time.monotonic() - started) / (done - first) * (bar.total - done)
                    state += f", up to {tqdm.format_interval(left)} left"
                if not on_terminal:
                    log.info("iteration %d: %s", before + done, state)
            shown = done
            if progress.stage_ended:
                log.info("%s ended: %s", stage, progress.stage_ended)

        yield report
