"""The top of a model, as the first breaks give it."""

from dataclasses import dataclass, replace

import numpy as np

from gpumva.core import Grid, Model, ramp, resample_smooth
from gpumva.core.constraints import Constraint
from gpumva.processing.land.first_breaks import FirstBreaks

_DEEPEST = (1.25, 0.5)  # wavelengths under the top of the rays, where the model is free and held. There the mute ends


@dataclass(frozen=True, eq=False)
class NearSurface(Constraint):
    """`top` is the elevation of depth 0, and `bounds` are in m/s."""

    breaks: FirstBreaks
    top: float
    bounds: tuple[float, float] | None

    def _on(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        return resample_smooth(values, self.breaks.refraction.grid.deeper_by(self.top), grid)

    def share(self, grid: Grid) -> np.ndarray:
        breaks = self.breaks
        covered, z = breaks.refraction.is_covered, breaks.refraction.grid.z
        under = z.step * (np.arange(z.count)[:, None] - covered.argmax(axis=0)) / (breaks.period * breaks.velocity)
        held = ramp(under, *_DEEPEST) * np.maximum.accumulate(covered[::-1])[::-1]
        held[-1] = 0
        return self._on(held, grid)

    def slowness(self, grid: Grid) -> np.ndarray:
        return self._on(1 / self.breaks.refraction.velocity, grid)

    def over(self, model: Model) -> Model:
        bounded = super().over(model).velocity.clip(*self.bounds or (0, np.inf))
        return replace(model, velocity=np.where(self.share(model.grid) > 0, bounded, model.velocity))
