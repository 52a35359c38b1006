"""Runs the methods of an inversion one after another, from the beginning or from a checkpoint."""

import json
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpumva.backends import Backend
from gpumva.checkpoint import Checkpoint, Completed, Progress, Start
from gpumva.errors import InputError
from gpumva.methods import METHODS
from gpumva.methods.needs import fitted
from gpumva.methods.plan import Plan, conditioned
from gpumva.methods.sequence import Job, automatic, stages
from gpumva.methods.settings import Settings
from gpumva.progress import reporting

log = logging.getLogger(__name__)


def announce(plan: Plan, *tables: str) -> None:
    survey, grid = plan.survey, plan.grid()
    log.info("%d live traces in %d shots; grid of %d x %d cells", len(survey.samples), len(survey.shot_x), *grid.shape)
    for name in tables:
        keys = plan.settings.tables()[name].items()
        log.info("[%s] %s", name, ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys if value is not None))


class Chain:
    """Making one checks the input. `plan`, `progress` and `earlier` follow the run."""

    def __init__(self, job: Job, asked: Settings) -> None:
        self.job, self.asked, self._auto = job, asked, automatic(job.initial, asked)
        self._stages = stages(asked, self._auto)
        if job.picks and not any(stage.inversion.method == "beam" for stage in self._stages):
            raise InputError('model.picks belongs to method = "beam"; remove it, or set inversion.method')
        # All in the initial model: a later method's mistake must not show hours from now.
        self.outlines = [job.outline(stage) for stage in self._stages]
        self.plan = self.outlines[0]
        self.plan.require_moveout()
        self.progress: Progress | None = None
        self.earlier: tuple[Completed, ...] = ()
        self.start: Start | None = None

    def resume(self, saved: Checkpoint) -> None:
        """Defaults may have changed since: the run keeps its own."""
        self._auto, self.earlier, self.start, self.progress = saved.auto, saved.earlier, saved.start, saved.progress
        self._stages = stages(self.asked, self._auto)
        resolved, own = Settings.read(saved.settings), self.settings.inversion
        resolved = replace(
            resolved, inversion=replace(resolved.inversion, method=own.method, iterations=own.iterations)
        )
        if self.start or resolved != self.plan.settings:
            self.plan = self.job.outline(resolved, self.start)
        log.info("resuming after iteration %d", self.iterations)

    @property
    def settings(self) -> Settings:
        """Those of the method in progress, as asked for."""
        return self._stages[len(self.earlier)]

    @property
    def iterations(self) -> int:
        return sum(len(run.history) for run in self.earlier) + (len(self.progress.history) if self.progress else 0)

    def checkpoint(self, identity: dict[str, Any], backend: Backend) -> Checkpoint:
        assert self.progress is not None
        settings = self.plan.settings.tables()
        return Checkpoint(identity, settings, backend.name, self.progress, self._auto, self.earlier, self.start)

    def run(self, backend: Backend, budget: int, keep: Callable[[], object]) -> Completed:
        """To the end or to the cap, calling `keep` after every step. Returns the last method's record."""
        cap, self.outlines = self.asked.inversion.iterations, []  # they may hold copies of the traces
        while True:
            settings, number = self.plan.settings.inversion, len(self.earlier) + 1
            if len(self._stages) > 1:
                log.info("method %d of %d: %s", number, len(self._stages), settings.method)
            announce(self.plan, "processing", "migration", "inversion")
            device, self.plan = fitted(backend, self.plan, budget), conditioned(self.plan)
            progress = self._iterate(device, keep)
            if progress.finished:
                reason = f"in the last stage, {progress.stage_ended}"
            else:
                reason = f"it reached inversion.iterations = {cap if self.iterations == cap else settings.iterations}"
            if number < len(self._stages) and self.iterations == cap:
                return Completed(
                    self.plan.settings.tables(), progress.history, f"it reached inversion.iterations = {cap}"
                )
            done = Completed(self.plan.settings.tables(), progress.history, reason)
            if number == len(self._stages):
                return done
            self.start, self.earlier, self.progress = self.job.reached(self.plan, progress), (*self.earlier, done), None
            self.plan = self.job.outline(self._stages[number], self.start)

    def _iterate(self, backend: Backend, keep: Callable[[], object]) -> Progress:
        settings, before = self.plan.settings.inversion, sum(len(run.history) for run in self.earlier)
        cap = self.asked.inversion.iterations
        limit = min((n for n in (settings.iterations, cap and cap - before) if n is not None), default=None)
        steps = METHODS[settings.method](backend, self.plan, self.progress)
        with reporting(replace(settings, iterations=limit), self.progress, before) as report:
            while self.progress is None or not (self.progress.finished or len(self.progress.history) == limit):
                self.progress = next(steps)
                keep()
                report(self.progress)
        return self.progress
