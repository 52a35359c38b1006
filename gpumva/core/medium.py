"""What waves and rays travel through."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gpumva.core.axes import Array, Grid
from gpumva.core.resampling import resample_smooth


@dataclass(frozen=True, eq=False)
class Medium:
    """Named fields on a grid, or changes of them, stacked as the operators take them: on the host or on the device.

    "slowness" is that of P waves in s/m, and comes first. "shear" is that of S waves, and "epsilon" and "delta" are
    Thomsen's. A migration takes from its plan any field that the medium lacks.
    """

    grid: Grid
    names: tuple[str, ...]
    values: Array = field(repr=False)  # (field, z, x) or (field, z, y, x)

    @classmethod
    def of(cls, grid: Grid, slowness: Array, **others: np.ndarray) -> "Medium":
        return cls(grid, ("slowness", *others), np.stack([slowness, *others.values()]) if others else slowness[None])

    def __getitem__(self, name: str) -> Array:
        return self.values[self.names.index(name)]

    @property
    def fields(self) -> dict[str, Array]:
        return {name: self[name] for name in self.names}

    def mapped(self, function: Callable[[Array], Array]) -> "Medium":
        """With a `function` of its values, such as `Backend.asarray`."""
        return replace(self, values=function(self.values))

    def on(self, grid: Grid) -> "Medium":
        """Resampled on the host."""
        return Medium.of(grid, **{name: resample_smooth(self[name], self.grid, grid) for name in self.names})
