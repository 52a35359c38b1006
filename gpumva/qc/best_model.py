"""The guard against a method that makes things worse: each stage's model is judged, and the best is kept."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from gpumva.core import Model
from gpumva.core.survey import digest
from gpumva.inversion.method import Method
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import START_KEPT, Progress
from gpumva.runtime.findings import Finding, report

WORSE = 0.01  # of flatness: a smaller loss can come from the change of the illuminated angles alone


def confirmed_worse(method: Method, problem: Problem, before: Model, after: Model) -> bool:
    """Whether a loss of flatness remains once that which the acquisition causes is taken out."""
    return method.judge(problem, after, relative=True) < method.judge(problem, before, relative=True) - WORSE


class BestModel:
    """Of one method. `progress` is where it was at its best so far, or None for its start."""

    def __init__(self, method: Method, problem: Problem, progress: Progress | None) -> None:
        self._method, self._problem, self.progress = method, problem, progress
        self._model = partial(method.constrained_model, problem)
        self._known: dict[Hashable, float] = {}  # by the number of iterations, the constraints and the update

    def _flatness(self, progress: Progress | None, judge: Problem) -> float:
        key = progress and (len(progress.history), progress.constraints, digest(np.asarray(progress.update)))
        if key not in self._known:
            self._known[key] = self._method.judge(judge, self._model(progress))
        return self._known[key]

    def consider(self, progress: Progress) -> None:
        """At the end of a stage that is not the last."""
        if self._flatness(progress, self._problem) > self._flatness(self.progress, self._problem):
            self.progress = replace(progress, optimizer=None)

    def verdict(self, last: Progress, judge: Problem) -> Finding | None:
        """Nothing if the `last` model stands, and otherwise what takes its place. `judge` makes the gathers."""
        best, found = self._flatness(self.progress, judge), self._flatness(last, judge)
        if found >= best - WORSE:
            return None
        if not confirmed_worse(self._method, judge, self._model(self.progress), self._model(last)):
            return None
        kept = f"the model of its iteration {len(self.progress.history)}" if self.progress else "its start"
        words = (
            "{method} made the gathers worse: their flatness fell from {before:.3f} to {after:.3f}, so {kept} was "
            "kept. Check the mute and the band, or try another inversion.method"
        )
        values: dict = {"method": self._method.name, "before": best, "after": found, "kept": kept}
        report(Finding("method-made-worse", words, values))
        kind = "stage-kept" if self.progress else START_KEPT
        return Finding(kind, f"that made the gathers worse, so {kept} was kept")
