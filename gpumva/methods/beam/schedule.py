"""The order of layer stripping: vp of every layer from the top down, then the vs and the depth match of each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpumva.backends import Backend
from gpumva.checkpoint import Iteration, Progress
from gpumva.errors import InputError
from gpumva.methods.beam.layers import Layers
from gpumva.methods.beam.products import slownesses
from gpumva.methods.beam.stripping import MATCH, VP, VS, Stripper, Task
from gpumva.methods.plan import Plan


def _following(plan: Plan, stripper: Stripper, task: Task, count: int) -> Task | None:
    if task.kind == VP:
        if task.layer < count:
            return Task(VP, task.layer + 1)
        return Task(VS, 0) if plan.shear else None
    if task.kind == VS and not stripper.given(task):
        return Task(MATCH, task.layer)
    return Task(VS, task.layer + 1) if task.layer + 1 < count else None


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    """A stage is one task. What follows a yield depends on it alone, so a resumed run repeats bit for bit."""
    stripper, settings, grid = Stripper(backend, plan), plan.settings.inversion, plan.grid()
    progress = saved or Progress(
        np.zeros(grid.shape), state=vars(Layers.none(stripper.points.count)) | {"task": np.array([VP, 0])}
    )
    layers, task = Layers.from_state(progress.state), Task(*progress.state["task"].tolist())
    while not progress.finished:
        if progress.stage_ended:
            following = _following(plan, stripper, task, len(layers))
            assert following is not None
            task, progress = following, replace(progress, stage=progress.stage + 1)
        update, history, reason = stripper.step(layers, task), progress.history, "there is no deeper reflector"
        if update is None and not len(layers):
            raise InputError(
                f"{plan.survey.name}: no continuous reflector has a moveout that {plan.model.name} comes near; "
                "check the mute and the velocity at the top of the model, or give the layers in model.picks"
            )
        if update:
            done = [entry for entry in history if entry.stage == progress.stage]
            before = done[-1].objective if done else update.misfit
            layers, history = (
                update.layers,
                (*history, Iteration(progress.stage, before, update.misfit, update.change, 1)),
            )
            reason, tolerance = "", settings.tolerance * (5 if task.kind == VS else 1)  # the match has the last word
            if update.misfit <= tolerance and (done or task.kind == MATCH or not update.change):
                reason = f"the velocity changed by less than {100 * tolerance:g} %"
            elif len(done) + 1 >= settings.stage_iterations:
                reason = f"it reached inversion.stage_iterations = {len(done) + 1}"
        progress = replace(
            progress,
            update=np.log(slownesses(plan, layers, grid)[0] / plan.slowness(grid)),
            state=vars(layers) | {"task": np.array(task)},
            history=history,
            stage_name=str(task),
            stage_ended=reason,
            finished=bool(reason) and _following(plan, stripper, task, len(layers)) is None,
        )
        yield progress
