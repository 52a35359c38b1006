"""What the first arrivals say of the top of a model."""

from typing import NamedTuple

from gpumva.core.constraints import Constraint
from gpumva.processing.land.near_surface import NearSurface
from gpumva.processing.marine.sea import Sea
from gpumva.processing.marine.steps import sea_below_datum
from gpumva.processing.settings import ProcessingSettings
from gpumva.processing.step import State


class Top(NamedTuple):
    """In the run's depths. It constrains a model, or else checks it."""

    sea: Sea | None
    near_surface: NearSurface | None
    direct_velocity: float | None  # m/s

    @classmethod
    def of(cls, cleaned: State, height: float, bounds: tuple[float, float] | None) -> "Top":
        """For a run whose depth 0 is `height` above the datum."""
        sea, datum = sea_below_datum(cleaned), cleaned.settings.datum
        elevation = 0 if datum == "none" else datum + height
        near_surface = NearSurface(cleaned.breaks, elevation, bounds) if cleaned.breaks else None
        return cls(sea and sea.deeper_by(height), near_surface, cleaned.traces.direct_velocity)

    def held(self, settings: ProcessingSettings) -> tuple[Constraint, ...]:
        if self.sea and settings.hold_water:
            return (self.sea,)
        return (self.near_surface,) if self.near_surface and settings.hold_near_surface else ()
