"""Runs the methods of an inversion one after another, from the beginning or from a checkpoint."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.config.schema import filled, in_brief
from gpumva.core import Model
from gpumva.core.constraints import Region
from gpumva.errors import InputError
from gpumva.inversion.checkpoint import Checkpoint
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import START_KEPT, Completed, Progress, reached_cap
from gpumva.methods import METHODS
from gpumva.methods.auto import AUTO, FROM_A_MODEL, NoModel
from gpumva.optimize.search import finite
from gpumva.qc.best_model import BestModel
from gpumva.qc.trace_checks import spread_too_short
from gpumva.report import verdict as in_a_sentence
from gpumva.runtime.findings import GENERAL, Finding, collected_findings, report
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase
from gpumva.workflow import depth_axis
from gpumva.workflow.budget import Budget, within_budget
from gpumva.workflow.job import Job
from gpumva.workflow.method_checks import check_methods
from gpumva.workflow.plan import Plan, plan_for
from gpumva.workflow.session.progress import reporting
from gpumva.workflow.settings import Request, Settings

log = logger(__name__)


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


def log_verdict(warnings: tuple[str, ...], so_far: str = "") -> None:
    """The log gets it once before the first iteration, and again at the end."""
    log.info("verdict%s: %s", so_far, in_a_sentence(warnings))


def _check_finite(progress: Progress) -> None:
    """Whatever the method, a user's too: one that has broken down must not pass for one that has converged."""
    finite(np.abs(progress.update).max(initial=0), "the update of the model")
    for entry in progress.history:
        finite(entry.objective)
    if progress.optimizer:
        finite(progress.optimizer.value)


def _in_the_last_stage(reason: str | Finding) -> Finding:
    ending = reason if isinstance(reason, Finding) else Finding(GENERAL, reason or "the method finished")
    return replace(ending, message=f"in the last stage, {ending.message}")


class MethodSequence:
    """Making one checks the input. `plan`, `progress` and `earlier` follow the run."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._plan_all(job.request, job.auto)
        self.progress: Progress | None = None
        self.earlier: tuple[Completed, ...] = ()
        self._start: Model | None = None
        self._found: tuple[Region, ...] = ()  # the constraints that earlier methods have added
        self._best: Progress | None = None  # the end of the method's best stage so far; None for its start
        self.kept: Progress | None = None  # once the method has ended, where it was at the model that it hands on

    def _plan_all(self, request: Request, auto: tuple[str, ...]) -> None:
        """All in the initial model: a later method's mistake must not show hours from now."""
        self.request, self.auto, self._asked = request, auto, request.sequence(auto)
        check_methods(self._asked, self.job)
        self.plans = [plan_for(self.job, settings) for settings in self._asked]
        self.plan = self.plans[0]
        self.plan.require_moveout()
        self._hold_bounds(self.plans)
        if len({plan.height for plan in self.plans}) > 1:
            raise InputError(
                "the methods differ in processing.datum or processing.true_depths; set those once, for all"
            )

    def _hold_bounds(self, plans: list[Plan]) -> None:
        """Later methods get the widest bounds of these `plans`, and do not derive new ones from their own start."""
        lows, highs = zip(*(plan.settings.inversion.velocity_bounds for plan in plans), strict=True)
        self._settings, bounds = self._asked[:1], (min(lows), max(highs))
        for settings in self._asked[1:]:
            self._settings.append(replace(settings, inversion=filled(settings.inversion, velocity_bounds=bounds)))

    def resume(self, saved: Checkpoint) -> None:
        """Defaults may have changed since. The method in progress keeps its own, and all keep the run's depth axis."""
        _check_finite(saved.progress)
        for finding in saved.findings:
            report(finding)
        first = (saved.earlier[0].settings if saved.earlier else saved.settings)["processing"]
        planned = vars(self.plan.settings.processing)
        of_depths = {key: first[key] for key in ("datum", "true_depths") if first[key] != planned[key]}
        auto = tuple(saved.auto or FROM_A_MODEL)
        if of_depths or auto != self.auto:
            self._plan_all(Request.read(self.request.tables, **of_depths), auto)
        self.earlier, self._start, self.progress, self._best = saved.earlier, saved.start, saved.progress, saved.best
        self._found = saved.regions
        stored, method = Request.read(saved.settings).tables, self.settings.method
        stored["inversion"] = dict(method.former_defaults) | stored["inversion"]
        stored["inversion"] |= {"method": method.name, "iterations": self.settings.inversion.iterations}
        stored["migration"]["imager"] = self.settings.migration.imager
        if self._start or Settings.of(stored) != self.plan.settings:
            self.plan = plan_for(self.job, Settings.of(stored), self._start, self._found)
        self._hold_bounds([*self.plans, self.plan])
        log.info("resuming after iteration %d", self.iterations)

    @property
    def settings(self) -> Settings:
        """Those of the method in progress, before their defaults are resolved."""
        return self._settings[len(self.earlier)]

    @property
    def iterations(self) -> int:
        return sum(len(run.history) for run in self.earlier) + (len(self.progress.history) if self.progress else 0)

    def checkpoint(self, identity: dict[str, Any], backend: Backend, findings: tuple[Finding, ...]) -> Checkpoint:
        assert self.progress is not None
        methods = self.auto, self.earlier, self._start, self._best
        return Checkpoint(
            identity, self.plan.settings.tables(), backend.name, self.progress, *methods, findings, self._found
        )

    def plan_in(self, model: Model) -> Plan:
        """That of the method in progress, with the grid and the band that suit another `model`."""
        return plan_for(self.job, replace(self.settings, inversion=self.plan.settings.inversion), model, self._found)

    def _judged(self, problem: Problem, best: BestModel, last: Progress, budget: Budget) -> tuple[Finding, ...]:
        """Sets `kept`, and says so if that is not the `last` progress."""
        verdict, judge = None, problem
        if self._start or not isinstance(self.job.initial, NoModel):
            if self.settings.method.outgrows_plan:
                plan = self.plan_in(self.settings.method.constrained_model(problem, last))
                judge = plan.problem(within_budget(problem.backend, plan, budget))
            verdict = best.verdict(last, judge)
        self.kept = best.progress if verdict else last
        return (verdict,) if verdict else ()

    def _start_is_provisional(self) -> bool:
        changed = [done for done in self.earlier if done.endings[-1].kind != START_KEPT]
        return bool(changed) and METHODS[changed[-1].method].provisional

    def _would_mislead(self, following: Plan) -> bool:
        """Whether "auto" is to end with this method, which has found a start, and leave out the `following` one."""
        if short := self.request.method == AUTO and spread_too_short(following.migration):
            words = (
                "{why}. So the run ends with {method}, whose model has only the broad changes that time migration "
                "sees. Raise the top of processing.band if the data allow"
            )
            report(Finding("short-spread", words, {"why": short, "method": self.settings.method.name}))
        return bool(short)

    def run(self, backend: Backend, budget: Budget, keep: Callable, callback: Callback) -> tuple[Problem, Completed]:
        """To the end or to the cap, calling `keep` after every step. Returns the last method's problem and record."""
        while True:
            number = len(self.earlier) + 1
            if len(self._settings) > 1:
                log.info("method %d of %d: %s", number, len(self._settings), self.settings.method.name)
            announce(self.plan, "processing", "migration", "inversion")
            problem = self.plan.problem(within_budget(backend, self.plan, budget), self._start_is_provisional())
            self.plan.check_traces(problem.survey)
            if self.settings.method.needs_start and (short := spread_too_short(problem.plan)):
                words = (
                    "{why}. Their model may be several per cent wrong, and its uncertainty too small. Raise the top of "
                    "processing.band if the data allow, or leave out model.initial and inversion.method"
                )
                report(Finding("short-spread", words, {"why": short}))
            if number == 1:
                with collected_findings() as findings:
                    log_verdict(tuple(map(str, findings)), " on the traces")
            best = BestModel(self.settings.method, problem, self._best)
            progress, stopped = self._iterate(problem, best, keep, callback)
            verdict, is_last = self._judged(problem, best, progress, budget), number == len(self._settings)
            if not (is_last or stopped):
                start = self.settings.method.constrained_model(problem, self.kept)
                found = self._found + (self.kept.constraints if self.kept else ())
                following = plan_for(self.job, self._settings[number], start, found)
                is_last = progress.finished and self._would_mislead(following)
            if self.iterations == self.request.cap and not (is_last and progress.finished):
                stopped = reached_cap("iterations", self.iterations)
            ending = reached_cap("iterations", len(progress.history))
            if progress.finished:
                ending = _in_the_last_stage(progress.stage_ended)
            done = Completed(self.plan.settings.tables(), progress.history, (stopped or ending, *verdict))
            if is_last or stopped:
                return problem, done
            del problem, best  # before the next method makes its own copy of the traces
            self.earlier += (done,)
            self.plan, self._start, self._found, self.progress, self._best = following, start, found, None, None

    def _iterate(
        self, problem: Problem, best: BestModel, keep: Callable, callback: Callback
    ) -> tuple[Progress, Finding | None]:
        """The method's last progress, and the reason if the callback stopped it."""
        method, cap = self.settings.method, self.request.cap
        before = sum(len(run.history) for run in self.earlier)
        limit = min((n for n in (problem.settings.iterations, cap and cap - before) if n is not None), default=None)
        with phase(f"the start of {method.name}"):
            steps = method.iterate(problem, self.progress)
        with reporting(self.plan.settings, limit, self.progress, before) as show:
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
                show(self.progress)
                if callback and self.iterations > done:
                    stage, _, objective, *_ = self.progress.history[-1]
                    model = depth_axis.lowered(method.constrained_model(problem, self.progress), self.plan.height)
                    try:
                        callback(Iterate(self.iterations, method.name, stage, objective, model))
                    except StopIteration:
                        return self.progress, Finding("callback", "the callback stopped it")
        return self.progress, None
