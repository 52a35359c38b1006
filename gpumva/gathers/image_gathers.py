"""The gathers that come with the image of a survey. Every model is judged by them, and every result has them."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Dataset, Grid
from gpumva.core.medium import Medium
from gpumva.gathers.angle_domain import GatherDomain
from gpumva.gathers.base import Gathers
from gpumva.gathers.illumination import resampled_medium
from gpumva.gathers.one_way import OneWayMigration
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.wavefields import Migrated
from gpumva.processing.common.preprocessing import Preprocessed

RESULT_WINDOWS = 1.4  # times those of the tomography


class Delivered(NamedTuple):
    """One model as the result shows it."""

    migrated: Migrated  # with the `panels` as its gathers, and no derivative
    image: np.ndarray  # on the result's grid
    angle_gathers: np.ndarray  # (angle, z, x), for no angles if the panels are not by angle
    grid: Grid  # of those, and of the gathers among the datasets
    datasets: dict[str, Dataset]  # by their paths in result.h5


class ImageGathers(Gathers):
    """They are made by a `driver`, with depth steps that suit the medium `near`. It takes the `keys`."""

    axis: str  # what the panels run over
    guard_share = 1.0  # of the top of the band, in which the model of each stage is judged
    shortest_spread = 0.0  # wavelengths of offset, below which they show too little of the moveout
    spectra = 0  # places along x at which a result has their semblance against an error of velocity
    imager: type | None = None  # that whose image `deliver` gives at no further cost
    near: Medium

    def __init__(self, backend: Backend, plan: MigrationPlan, survey: Preprocessed, grid: Grid, **keys: Any) -> None:
        super().__init__(backend, plan, grid)
        self.driver = OneWayMigration(backend, plan, survey, grid, **keys)

    @classmethod
    @abstractmethod
    def for_result(cls, backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> Self:
        """Those that `deliver` is to be called on."""

    def step_for(self, medium: Medium, share: float = 1.0, centred: bool = False) -> Self:
        """As `Band.step_for`. The encoded wavefields are kept."""
        self.near = resampled_medium(self.backend, medium, self.grid).mapped(self.backend.to_host)
        self.driver.step_for(self.near, share, centred)
        return self

    def with_remodelled(self, medium: Medium) -> tuple[Array, Migrated]:
        """The gathers, and those of data remodelled from their image."""
        gathers, _, image, _ = self.migrate(medium)
        return gathers, self.migrate(medium, image)

    def panels(self, gathers: Array) -> np.ndarray:
        """On the host, from `gathers` as they are migrated."""
        return self.backend.to_host(gathers)

    def per_shot(self, panels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `panels` as if each had the same fold, and between 0 and 1 where each has any."""
        return panels, np.ones(len(panels))

    def for_picking(self, panels: np.ndarray) -> tuple[Gathers, Array]:
        """The gathers in which the moveout of a result is picked, and their values on the device."""
        return self, self.backend.asarray(panels)

    @abstractmethod
    def illumination(self, grid: Grid) -> Array:
        """For each panel on `grid`, between 0 and 1: whether a level reflector was recorded."""

    @abstractmethod
    def domain(self, whole: MigrationPlan) -> GatherDomain:
        """As the objectives of WEMVA take them, in an inversion whose band is that of the plan `whole`."""

    @abstractmethod
    def deliver(self, medium: Medium, suffix: str) -> Delivered:
        """In a `medium` on the host. The names of the final model's arrays have no `suffix`."""
