"""The lower part of the band, which is migrated on a coarser grid and with fewer plane waves."""

import math
from dataclasses import replace

from gpumva.core import Grid
from gpumva.gathers.plan import MigrationPlan
from gpumva.processing.common.preprocessing import Preprocessed, low_passed


def low_band(plan: MigrationPlan, survey: Preprocessed, share: float) -> tuple[MigrationPlan, Preprocessed, Grid]:
    """Up to that `share` of the top of the band, or to more if it would leave little over an octave."""
    share = plan.preprocessing.usable_share(share)
    if share == 1:
        return plan, survey, plan.grid()
    (low, high), waves = plan.preprocessing.band, plan.settings.plane_waves
    steps = replace(plan.preprocessing, band=(low, share * high))
    settings = replace(plan.settings, plane_waves=waves and math.ceil(share * waves))
    return replace(plan, preprocessing=steps, settings=settings), low_passed(survey, share * high), plan.grid(share)
