"""Automatic WEMVA: L-BFGS on the residual migration that the gathers still ask for."""

from collections.abc import Iterator

from gpumva.backends import Backend
from gpumva.checkpoint import Progress
from gpumva.methods.plan import Plan
from gpumva.methods.stages import AngleStage, QuasiNewton, angle_stages, descend
from gpumva.objectives.delta_rho import DeltaRho, PrintedFocusing, ResidualFocusing


def residual_focusing(stage: AngleStage) -> ResidualFocusing:
    """With one moveout parameter while the errors are large, and several in the last stage."""
    parameters = stage.settings.moveout_parameters if stage.is_last else 1
    gathers, (ideal, _) = stage.first_gathers()
    return ResidualFocusing(DeltaRho(stage.frame, stage.settings.stack_weight, parameters), gathers, ideal)


def solver(stage: AngleStage) -> QuasiNewton:
    settings = stage.settings
    if settings.form == "printed":
        return QuasiNewton(
            stage, stage.function(PrintedFocusing(stage.frame, settings.stack_weight, settings.gradient))
        )
    return QuasiNewton(stage, stage.function(residual_focusing(stage)))


def run(backend: Backend, plan: Plan, saved: Progress | None) -> Iterator[Progress]:
    return descend(backend, plan, saved, angle_stages(backend, plan), solver)
