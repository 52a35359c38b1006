"""The guard against a method that makes things worse: each stage's model is judged, and the best is kept."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from gpumva.core import Array, Model, resample_smooth
from gpumva.core.survey import digest
from gpumva.gathers.low_band import low_band
from gpumva.gathers.shot_gathers import gather_migration
from gpumva.inversion.method import Method
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import START_KEPT, Progress
from gpumva.qc.flatness import Coherence
from gpumva.runtime.findings import Finding
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase

log = logger(__name__)

WORSE = 0.01  # of flatness: a smaller loss can come from the change of the illuminated angles alone
_SHARE_IN_3D = 0.6  # of the top of the band, which takes a fifth of the time


@phase("the check of flatness")
def flatness(problem: Problem, model: Model, relative: bool = False) -> float:
    """Of the gathers on the problem's grid.

    Where the offsets show little moveout, it favours a model that is too fast, since that lights fewer angles.
    `relative` takes that out, at three times the cost: it divides by the flatness of remodelled gathers.
    """
    backend, problem = problem.backend, problem.in_anisotropy_of(model)
    plan, survey, grid = low_band(problem.plan, problem.survey, _SHARE_IN_3D if problem.grid.is_3d else 1)
    slowness = resample_smooth(1 / model.velocity, model.grid, grid)
    migration = gather_migration(backend, plan, survey, grid, graded=True).step_for(slowness)

    def of(gathers: Array) -> float:
        coherence = Coherence(migration, slowness, migration.angle_gathers(gathers))
        return backend.communicator.agreed(coherence.flatness())

    if not relative:
        return of(migration.migrate(backend.asarray(slowness)).gathers)
    gathers, remodelled = migration.with_remodelled(backend.asarray(slowness))
    return of(gathers) / (of(remodelled.gathers) + 1e-30)


def confirmed_worse(problem: Problem, before: Model, after: Model) -> bool:
    """Whether a loss of flatness remains once that which the acquisition causes is taken out."""
    return flatness(problem, after, relative=True) < flatness(problem, before, relative=True) - WORSE


class BestModel:
    """Of one method. `progress` is where it was at its best so far, or None for its start."""

    def __init__(self, method: Method, problem: Problem, progress: Progress | None) -> None:
        self._method, self._problem, self.progress = method, problem, progress
        self._known: dict[Hashable, float] = {}  # by the number of iterations, and the update

    def _model(self, progress: Progress | None) -> Model:
        return self._method.model(self._problem, progress) if progress else self._problem.plan.model

    def _flatness(self, progress: Progress | None, judge: Problem) -> float:
        key = progress and (len(progress.history), digest(np.asarray(progress.update)))
        if key not in self._known:
            self._known[key] = flatness(judge, self._model(progress))
        return self._known[key]

    def consider(self, progress: Progress) -> None:
        """At the end of a stage that is not the last."""
        if self._flatness(progress, self._problem) > self._flatness(self.progress, self._problem):
            self.progress = replace(progress, optimizer=None)

    def verdict(self, last: Progress, judge: Problem) -> Finding | None:
        """Nothing if the `last` model stands, and otherwise what takes its place. `judge` makes the gathers."""
        best, found = self._flatness(self.progress, judge), self._flatness(last, judge)
        if found >= best - WORSE or not confirmed_worse(judge, self._model(self.progress), self._model(last)):
            return None
        kept = f"the model of its iteration {len(self.progress.history)}" if self.progress else "its start"
        log.warning(
            "%s made the gathers worse: their flatness fell from %.3f to %.3f, so %s was kept. "
            "Check the mute and the band, or try another inversion.method",
            *(self._method.name, best, found, kept),
        )
        kind = "stage-kept" if self.progress else START_KEPT
        return Finding(kind, f"that made the gathers worse, so {kept} was kept")
