"""The lower part of the band, which is migrated on a coarser grid and with fewer plane waves."""

from typing import NamedTuple

from gpumva.core import Grid
from gpumva.gathers.plan import MigrationPlan
from gpumva.processing.common.preprocessing import Preprocessed, low_passed


class LowBand(NamedTuple):
    plan: MigrationPlan
    survey: Preprocessed
    grid: Grid


def low_band(plan: MigrationPlan, survey: Preprocessed, share: float) -> LowBand:
    """Up to that `share` of the top of the band, or to more if it would leave little over an octave."""
    share = plan.preprocessing.usable_share(share)
    if share == 1:
        return LowBand(plan, survey, plan.grid())
    return LowBand(plan.low_passed(share), low_passed(survey, share * plan.preprocessing.band[1]), plan.grid(share))
