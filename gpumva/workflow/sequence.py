"""Runs the methods of an inversion one after another, from the beginning or from a checkpoint."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.config.schema import filled, in_brief
from gpumva.core import Model
from gpumva.errors import InputError
from gpumva.inversion.checkpoint import Checkpoint
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Completed, Progress
from gpumva.methods import METHODS
from gpumva.methods.auto import AUTO, FROM_A_MODEL, NoModel, automatic
from gpumva.optimize.search import finite
from gpumva.processing.settings import FORMER_SURFACE, NO_CLEANING
from gpumva.runtime.logs import collected_warnings, logger
from gpumva.runtime.phases import phase
from gpumva.workflow import frame
from gpumva.workflow.areal import check_methods_in_3d, spread_too_short
from gpumva.workflow.best_model import START_KEPT, BestModel
from gpumva.workflow.budget import Budget, within_budget
from gpumva.workflow.findings import check_traces, log_verdict
from gpumva.workflow.plan import Job, Plan
from gpumva.workflow.progress import reporting
from gpumva.workflow.rock import check_methods
from gpumva.workflow.settings import Request, Settings

log = logger(__name__)

_NO_APERTURE = 1e9  # m, for a run that began with every shot on the whole line


class Iterate(NamedTuple):
    """What the callback of `invert` gets after each iteration."""

    iteration: int  # from 1, over the whole run
    method: str
    stage: int  # from 0, within the method
    objective: float
    model: Model


Callback = Callable[[Iterate], object] | None


def announce(plan: Plan, *tables: str) -> None:
    survey, grid = plan.traces.z, plan.migration.grid()
    cells = " x ".join(map(str, grid.shape))
    log.info("%d live traces in %d shots; grid of %s cells", len(survey.samples), len(survey.shot_x), cells)
    for name in tables:
        keys = in_brief(plan.settings.tables()[name]).items()
        log.info("[%s] %s", name, ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys if value is not None))


def _check_finite(progress: Progress) -> None:
    """Whatever the method, a user's too: one that has broken down must not pass for one that has converged."""
    finite(np.abs(progress.update).max(initial=0), "the update of the model")
    for entry in progress.history:
        finite(entry.objective)
    if progress.optimizer:
        finite(progress.optimizer.value)


class MethodSequence:
    """Making one checks the input. `plan`, `progress` and `earlier` follow the run."""

    def __init__(self, job: Job, request: Request) -> None:
        self.job, self.request = job, request
        self.auto = automatic(
            job.initial, request.tables["inversion"], job.recorded.x is not None, job.recorded.z.is_3d
        )
        self._settings = request.sequence(self.auto)
        if job.picks and not any(settings.method.takes_picks for settings in self._settings):
            owners = " or ".join(f'"{name}"' for name, method in METHODS.items() if method.takes_picks)
            raise InputError(f"model.picks belongs to method = {owners}; remove it, or set inversion.method")
        check_methods_in_3d((settings.method for settings in self._settings), job.recorded.z)
        check_methods(self._settings, request, job.wells)
        # All in the initial model: a later method's mistake must not show hours from now.
        self.plans = [job.plan(settings) for settings in self._settings]
        self.plan = self.plans[0]
        self.plan.require_moveout()
        self.progress: Progress | None = None
        self.earlier: tuple[Completed, ...] = ()
        self._start: Model | None = None
        self._best: Progress | None = None  # the end of the method's best stage so far; None for its start
        self.kept: Progress | None = None  # once the method has ended, where it was at the model that it hands on
        self._hold_bounds(self.plans)
        if len({plan.height for plan in self.plans}) > 1:
            raise InputError(
                "the methods differ in processing.datum or processing.true_depths; set those once, for all"
            )

    def _hold_bounds(self, plans: list[Plan]) -> None:
        """Later methods get the widest bounds of these `plans`, and do not derive new ones from their own start."""
        lows, highs = zip(*(plan.settings.inversion.velocity_bounds for plan in plans), strict=True)
        for index, settings in enumerate(self._settings[1:], 1):
            held = filled(settings.inversion, velocity_bounds=(min(lows), max(highs)))
            self._settings[index] = replace(settings, inversion=held)

    def _leave_out(self, stored: dict[str, Any]) -> None:
        """The steps that a run began without stay out to its end, though this release might choose them."""
        asked, planned = self.settings.processing, self.plan.settings.processing
        off = {word: no for word, no in NO_CLEANING.items() if stored.get(word) == no and getattr(asked, word) is None}
        if dropped := [f"processing.{word}" for word, no in off.items() if getattr(planned, word) != no]:
            log.info("the run began without %s, and goes on so", ", ".join(dropped))
        self._settings = [replace(each, processing=filled(each.processing, **off)) for each in self._settings]
        narrows = planned.analysis_band != planned.band and asked.analysis_band is None
        if narrows and stored["analysis_band"] == stored["band"]:
            log.info("the run began to analyse the whole band, and goes on so")
            for index, each in enumerate(self._settings):
                band = self.job.plan(each).settings.processing.band
                self._settings[index] = replace(each, processing=filled(each.processing, analysis_band=band))

    def resume(self, saved: Checkpoint) -> None:
        """Defaults may have changed since: the run keeps its own."""
        _check_finite(saved.progress)
        for warning in saved.warnings:
            log.warning("%s", warning)
        self.auto = saved.auto or FROM_A_MODEL
        self.earlier, self._start, self.progress, self._best = saved.earlier, saved.start, saved.progress, saved.best
        self._settings = self.request.sequence(self.auto)
        stored = Request.read(saved.settings).tables
        method = self.settings.method
        former = NO_CLEANING | {"surface_velocity": FORMER_SURFACE}
        stored["processing"] = ({} if "despike" in saved.settings["processing"] else former) | stored["processing"]
        stored["processing"].setdefault("analysis_band", stored["processing"]["band"])
        self._leave_out(stored["processing"])
        stored["migration"] = {"step_wavelengths": 0.0, "aperture": _NO_APERTURE} | stored["migration"]
        stored["inversion"] = dict(method.former_defaults) | stored["inversion"]
        stored["inversion"] |= {"method": method.name, "iterations": self.settings.inversion.iterations}
        if self._start or Settings.of(stored) != self.plan.settings:
            self.plan = self.job.plan(Settings.of(stored), self._start)
        self._hold_bounds([*self.plans, self.plan])
        log.info("resuming after iteration %d", self.iterations)

    @property
    def settings(self) -> Settings:
        """Those of the method in progress, before their defaults are resolved."""
        return self._settings[len(self.earlier)]

    @property
    def iterations(self) -> int:
        return sum(len(run.history) for run in self.earlier) + (len(self.progress.history) if self.progress else 0)

    def checkpoint(self, identity: dict[str, Any], backend: Backend, warnings: tuple[str, ...]) -> Checkpoint:
        assert self.progress is not None
        settings = self.plan.settings.tables()
        return Checkpoint(
            identity, settings, backend.name, self.progress, self.auto, self.earlier, self._start, self._best, warnings
        )

    def model(self, problem: Problem, progress: Progress | None) -> Model:
        """That of the method in progress at this point, or with None its start."""
        if progress is None:
            return problem.plan.model
        method = self.settings.method
        return replace(method.model(problem, progress), name=f"the model from {method.name}")

    def plan_in(self, model: Model) -> Plan:
        """That of the method in progress, with the grid and the band that suit another `model`."""
        return self.job.plan(replace(self.settings, inversion=self.plan.settings.inversion), model)

    def _judged(self, problem: Problem, best: BestModel, last: Progress, budget: Budget) -> str:
        """Sets `kept`, and says so if that is not the `last` progress."""
        verdict, judge = "", problem
        if self._start or not isinstance(self.job.initial, NoModel):
            if self.settings.method.outgrows_plan:
                plan = self.plan_in(self.model(problem, last))
                judge = plan.problem(within_budget(problem.backend, plan, budget))
            verdict = best.verdict(last, judge)
        self.kept = best.progress if verdict else last
        return verdict

    def _start_is_provisional(self) -> bool:
        changed = [done for done in self.earlier if not done.stop_reason.endswith(START_KEPT)]
        return bool(changed) and METHODS[changed[-1].method].provisional

    def _rest_would_mislead(self, problem: Problem, progress: Progress) -> bool:
        """Whether "auto" is to end with this method, which has found a start."""
        if not (problem.grid.is_3d and self.request.method == AUTO and progress.finished):
            return False
        if short := spread_too_short(self.plan_in(self.model(problem, progress)).migration):
            log.warning(
                "%s. So the run ends with %s, whose model has only the broad changes that time migration sees. Raise "
                "the top of processing.band if the data allow",
                *(short, self.settings.method.name),
            )
        return bool(short)

    def run(self, backend: Backend, budget: Budget, keep: Callable, callback: Callback) -> tuple[Problem, Completed]:
        """To the end or to the cap, calling `keep` after every step. Returns the last method's problem and record."""
        while True:
            number = len(self.earlier) + 1
            if len(self._settings) > 1:
                log.info("method %d of %d: %s", number, len(self._settings), self.settings.method.name)
            announce(self.plan, "processing", "migration", "inversion")
            problem = self.plan.problem(within_budget(backend, self.plan, budget), self._start_is_provisional())
            check_traces(self.plan, problem.survey)
            if self.settings.method.needs_start and (short := spread_too_short(problem.plan)):
                log.warning(
                    "%s. Their model may be several per cent wrong, and its uncertainty too small. Raise the top of "
                    "processing.band if the data allow, or leave out model.initial and inversion.method",
                    short,
                )
            if number == 1:
                with collected_warnings() as warnings:
                    log_verdict(tuple(warnings), " on the traces")
            best = BestModel(self.settings.method, problem, self._best)
            progress, stopped = self._iterate(problem, best, keep, callback)
            last = number == len(self._settings) or (not stopped and self._rest_would_mislead(problem, progress))
            if self.iterations == self.request.cap and not (last and progress.finished):
                stopped = f"it reached inversion.iterations = {self.iterations}"
            reason = f"it reached inversion.iterations = {len(progress.history)}"
            if progress.finished:
                reason = f"in the last stage, {progress.stage_ended or 'the method finished'}"
            reason = (stopped or reason) + self._judged(problem, best, progress, budget)
            done = Completed(self.plan.settings.tables(), progress.history, reason)
            if last or stopped:
                return problem, done
            self._start = self.model(problem, self.kept)
            del problem, best  # before the next method makes its own copy of the traces
            self.earlier += (done,)
            self.progress = self._best = None
            self.plan = self.job.plan(self.settings, self._start)

    def _iterate(self, problem: Problem, best: BestModel, keep: Callable, callback: Callback) -> tuple[Progress, str]:
        """The method's last progress, and the reason if the callback stopped it."""
        method, cap = self.settings.method, self.request.cap
        before = sum(len(run.history) for run in self.earlier)
        limit = min((n for n in (problem.settings.iterations, cap and cap - before) if n is not None), default=None)
        with phase(f"the start of {method.name}"):
            steps = method.iterate(problem, self.progress)
        with reporting(self.plan.settings, limit, self.progress, before) as report:
            while self.progress is None or not (self.progress.finished or len(self.progress.history) == limit):
                done = self.iterations
                with phase(f"iteration {done + 1}"):
                    self.progress = next(steps, None) or (self.progress and replace(self.progress, finished=True))
                if not isinstance(self.progress, Progress):
                    raise InputError(f"the method {method.name} must yield a gpumva.Progress at least once")
                self.progress = problem.backend.communicator.agreed(self.progress)
                _check_finite(self.progress)
                if self.progress.stage_ended and not (self.progress.finished or method.outgrows_plan):
                    best.consider(self.progress)
                    self._best = best.progress
                if self.progress.stage_ended:
                    problem.backend.graphs.clear()
                keep()
                report(self.progress)
                if callback and self.iterations > done:
                    stage, _, objective, *_ = self.progress.history[-1]
                    model = frame.lowered(self.model(problem, self.progress), self.plan.height)
                    try:
                        callback(Iterate(self.iterations, method.name, stage, objective, model))
                    except StopIteration:
                        return self.progress, "the callback stopped it"
        return self.progress, ""
