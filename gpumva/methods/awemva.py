"""Automatic WEMVA, after Biondi: L-BFGS on the residual migration that the gathers still ask for."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from gpumva.config.schema import filled
from gpumva.config.types import DERIVED, Meta, NotNegative
from gpumva.core import require_2d
from gpumva.errors import InputError
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.plan import MigrationPlan, has_short_spread
from gpumva.inversion.multiscale import QuasiNewton
from gpumva.inversion.thomsen import ThomsenSettings
from gpumva.inversion.wemva.angle_stage import WHOLE_BAND, AngleMethod, AngleSettings, AngleStage
from gpumva.inversion.wemva.delta_rho import DeltaRho, PrintedFocusing, ResidualFocusing

# Less for the two stages whose updates are smooth. The lower the band, the more of the gathers the mute bends.
# A first share of 0.6 is faster, but on a short spread it can go the wrong way.
_BAND_SHARES = (0.8, 0.8, 1.0, 1.0)


@dataclass(frozen=True)
class FormSettings(AngleSettings):
    form: Literal["normalised", "printed"] = DERIVED


@dataclass(frozen=True)
class DeltaRhoSettings(FormSettings):
    stack_weight: NotNegative = 1.0
    moveout_parameters: Annotated[int, Meta(ge=1, le=24)] = 3


@dataclass(frozen=True)
class AutomaticWemvaSettings(ThomsenSettings, DeltaRhoSettings):
    gradient: Literal["exact", "two-term", "first-term"] = "exact"
    midpoint_focusing: bool = True

    def ignored(self) -> tuple[str, ...]:
        if self.form == "printed" or self.gradient != "exact":
            return (*super().ignored(), "moveout_parameters", "midpoint_focusing")
        return super().ignored()


def residual_focusing(stage: AngleStage, midpoint: bool = False) -> ResidualFocusing:
    """With one moveout parameter while the errors are large, and several in the last stage."""
    parameters = stage.settings.moveout_parameters if stage.is_last else 1
    gathers, (remodelled, *_) = stage.first_gathers()
    measure = DeltaRho(stage.domain, stage.settings.stack_weight, parameters)
    return ResidualFocusing(measure, gathers, remodelled, midpoint)


class AutomaticWemva(AngleMethod):
    name = "awemva"
    Settings = AutomaticWemvaSettings
    takes_3d = True

    def defaults(self, settings: AutomaticWemvaSettings, plan: MigrationPlan) -> AutomaticWemvaSettings:
        exact = settings.gradient == "exact"
        if settings.form == "normalised" and not exact:
            raise InputError(f'inversion.gradient = "{settings.gradient}" belongs to the printed form; remove it')
        settings = filled(settings.with_thomsen_defaults(plan), form="normalised" if exact else "printed")
        if settings.form == "printed":
            require_2d("the printed form of awemva", plan.acquisition)
        if gathers_of(plan.acquisition).axis != "angle":  # it sharpens the stack over angle
            settings = replace(settings, midpoint_focusing=False)
        needs_all = settings.form == "printed" or has_short_spread(plan.acquisition, plan.wavelength)
        settings = filled(settings, band_shares=WHOLE_BAND if needs_all else _BAND_SHARES)
        return super().defaults(settings, plan)

    def solver(self, stage: AngleStage) -> QuasiNewton:
        settings = stage.settings
        if settings.form == "printed":
            printed = PrintedFocusing(stage.domain, settings.stack_weight, settings.gradient)
            return QuasiNewton(stage, stage.function(printed))
        return QuasiNewton(stage, stage.function(residual_focusing(stage, settings.midpoint_focusing)))
