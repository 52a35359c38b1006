"""Differential semblance optimisation, by L-BFGS."""

from collections.abc import Iterator

from gpumva.backends import Backend
from gpumva.checkpoint import Progress
from gpumva.methods.plan import Plan
from gpumva.methods.stages import AngleStage, QuasiNewton, angle_stages, descend
from gpumva.methods.tilt import unbiased
from gpumva.objectives.semblance import AngleSemblance, OffsetSemblance


def solver(stage: AngleStage) -> QuasiNewton:
    printed = stage.settings.form == "printed"
    objective = (AngleSemblance if stage.settings.domain == "angle" else OffsetSemblance)(stage.frame, printed)
    return QuasiNewton(
        stage, stage.function(objective) if printed else unbiased(stage, objective, stage.first_gathers()[1])
    )


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    return descend(backend, plan, saved, angle_stages(backend, plan), solver)
