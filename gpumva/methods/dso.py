"""Differential semblance optimisation, by L-BFGS."""

from dataclasses import dataclass
from typing import Literal

from gpumva.inversion.method import Cost
from gpumva.inversion.multiscale import QuasiNewton
from gpumva.inversion.wemva.angle_stage import AngleMethod, AngleStage
from gpumva.inversion.wemva.semblance import AngleSemblance, OffsetSemblance
from gpumva.inversion.wemva.stage import unbiased
from gpumva.methods.awemva import FormSettings

SEMBLANCE_TOLERANCE = 0.005  # most of a differential semblance is there at the true model too, so it falls by little


@dataclass(frozen=True)
class DifferentialSemblanceSettings(FormSettings):
    domain: Literal["angle", "offset"] = "angle"


class DifferentialSemblance(AngleMethod):
    name = "dso"
    Settings = DifferentialSemblanceSettings
    fixed_defaults = {"form": "normalised", "tolerance": SEMBLANCE_TOLERANCE}
    cost = Cost(iteration=5.0, stage=6.0)

    def solver(self, stage: AngleStage) -> QuasiNewton:
        printed = stage.settings.form == "printed"
        objective = (AngleSemblance if stage.settings.domain == "angle" else OffsetSemblance)(stage.domain, printed)
        function = stage.function(objective) if printed else unbiased(stage, objective, stage.first_gathers()[1])
        return QuasiNewton(stage, function)
