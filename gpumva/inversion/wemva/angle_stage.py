"""Stages that judge subsurface-offset gathers, and the angle gathers that come from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated, Any

from gpumva.config.types import DERIVED, Form, Meta, NonEmpty
from gpumva.core import Array
from gpumva.gathers.illumination import no_moveout
from gpumva.gathers.image_gathers import ImageGathers
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.low_band import low_band
from gpumva.gathers.wavefields import Migrated
from gpumva.inversion.method import Cost
from gpumva.inversion.multiscale import MultiscaleMethod, MultiscaleSettings
from gpumva.inversion.problem import Problem
from gpumva.inversion.wemva.stage import Stage

WHOLE_BAND = (1.0,)
_Share = Annotated[float, Meta(gt=0, le=1)]


@dataclass(frozen=True)
class AngleSettings(MultiscaleSettings):
    band_shares: Annotated[NonEmpty[_Share], Form("a list of shares of the top of the band, up to 1")] = DERIVED


class AngleStage(Stage):
    """It migrates its share of the band, on the grid that suits that. `in_band` gives the gathers for a share."""

    gathers: ImageGathers

    def __init__(self, problem: Problem, in_band: Callable[[float], ImageGathers], index: int, anchor: Array) -> None:
        super().__init__(problem, index, anchor)
        shares = getattr(self.settings, "band_shares", None) or WHOLE_BAND
        self.gathers = in_band(shares[max(index - len(self.settings.smoothing), -len(shares))])
        # The depth steps are held for the stage, so that the objective stays smooth. Centring them removes a bias from
        # the gradient, but moves the image by a few metres. That would mislead rays, so only these methods do it.
        self.domain: Any = self.gathers.step_for(self.medium(self.anchor)[0], centred=True).domain(self.plan)
        if max(self.backend.communicator.gathered(float(self.domain.illumination[2:].max()))) < 0.5:
            raise no_moveout(self.plan)

    def first_gathers(self) -> tuple[Array, Migrated]:
        """The gathers at the anchor, and those of data remodelled from them."""
        return self.gathers.with_remodelled(self.medium(self.anchor)[0])


class AngleMethod(MultiscaleMethod):
    cost = Cost(iteration=4.0, stage=6.0)

    def stage_maker(self, problem: Problem) -> Callable[[int, Array], AngleStage]:
        @lru_cache(1)  # stages with the same share have the same encoded wavefields
        def in_band(share: float) -> ImageGathers:
            return gathers_of(problem.survey)(problem.backend, *low_band(problem.plan, problem.survey, share))

        return partial(AngleStage, problem, in_band)
