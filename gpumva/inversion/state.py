"""Where an inversion stands, and how it got there."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpumva.core.constraints import Region
from gpumva.optimize.search import SearchState
from gpumva.runtime.findings import Finding

START_KEPT = "start-kept"  # the kind of ending of a method that made the gathers worse, and handed on its start


def reached_cap(key: str, count: int) -> Finding:
    """The ending of a stage or a method that has had as many iterations as this `key` of [inversion] allows."""
    return Finding("cap", "it reached inversion.{key} = {count}", {"key": key, "count": count})


def converged(what: str, tolerance: float) -> Finding:
    """The ending of a stage in which `what` changed by less than a relative `tolerance`."""
    return Finding("converged", what + " changed by less than {percent:g} %", {"percent": 100 * tolerance})


class Iteration(NamedTuple):
    """One row of the history. Objectives compare within a stage only, since each stage weighs the gathers afresh.

    Args:
        stage: The stage's number, from 0.
        objective_before: The objective at the start of the iteration.
        objective: That at its end.
        change: The largest change of log slowness.
        evaluations: How often the objective or the tomographic operator was applied.
    """

    stage: int
    objective_before: float
    objective: float
    change: float
    evaluations: int


@dataclass(frozen=True, eq=False)
class Progress:
    """Where a method stands, in host arrays. The checkpoint stores it, and a resumed method gets it back.

    Args:
        update: The change of log slowness from the start, (z, x) on `Problem.grid`, before the mask and the bounds.
        stage: The stage's number, from 0.
        anchor: The optimizer's point when the stage began.
        optimizer: The optimizer's state, if there is one.
        history: One `Iteration` for each so far.
        stage_ended: Why the stage ended, once it has, as text or as a `Finding`.
        finished: Whether the method has ended.
        state: Any other arrays that the method needs to go on.
        stage_name: What the log calls the stage, in place of its number.
        constraints: Regions that the method has found. They hold in its model, and for the methods after it.
    """

    update: np.ndarray
    stage: int = 0
    anchor: np.ndarray = field(default_factory=lambda: np.zeros(0))
    optimizer: SearchState | None = None
    history: tuple[Iteration, ...] = ()
    stage_ended: str | Finding = ""
    finished: bool = False
    state: dict[str, np.ndarray] = field(default_factory=dict)
    stage_name: str = ""
    constraints: tuple[Region, ...] = ()


class Completed(NamedTuple):
    """A method that has ended."""

    settings: dict[str, Any]  # as resolved
    history: tuple[Iteration, ...]
    endings: tuple[Finding, ...]  # why it ended, and which model was kept if not its last

    @property
    def stop_reason(self) -> str:
        return "; ".join(map(str, self.endings))

    @property
    def method(self) -> str:
        return self.settings["inversion"]["method"]
