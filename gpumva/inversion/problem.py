"""What a method is given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Grid, Model, Pick, require_2d, resample_smooth
from gpumva.core.model import FASTEST, LEAST_VP_VS, SLOWEST
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.plane_waves import bin_slopes
from gpumva.inversion.constraints.well_ties import Borehole
from gpumva.inversion.parameterisation import bounded_slowness, bounded_thomsen
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.processing.pipeline import Components
from gpumva.processing.step import State


@dataclass(frozen=True, eq=False)
class Problem:
    """One method's part of a run, with every default resolved. The run makes it.

    Args:
        backend: Where to compute.
        plan: The grids and the band. `plan.model` is the start, and `plan.wavelength` is in metres.
        survey: The preprocessed traces; with two components, their PP waves.
        settings: The method's own.
        mask: On the start's grid, from 0 (keep) to 1 (update).
        components: The two components before separation, or None if there is one.
        processing: What the processing steps did and found.
        picks: The user's horizons and picks.
        open_bottom: Whether the method may choose the depth of its model.
        inherited: Whether the start comes from an earlier method.
        provisional: Whether that method finds only a start, whose details need not be kept.
        has_multiples: Whether the traces are raw field records, in which some may be left.
        tied: The wells that the model is to fit, placed on the line.
    """

    backend: Backend
    plan: MigrationPlan
    survey: Preprocessed
    settings: Any
    mask: np.ndarray
    components: Components | None
    processing: State
    picks: tuple[Pick, ...]
    open_bottom: bool
    inherited: bool
    provisional: bool = False
    has_multiples: bool = False
    tied: tuple[Borehole, ...] = ()

    @cached_property
    def grid(self) -> Grid:
        """That of the inversion, in metres."""
        return self.plan.grid()

    @cached_property
    def bin_slopes(self) -> np.ndarray:
        """(offset bin, 2): the range of dt/dx that the traces hold in each, in s/m."""
        return bin_slopes(self.plan, self.survey, offset_bins(self.plan))

    def update_mask(self, grid: Grid) -> np.ndarray:
        return resample_smooth(self.mask, self.plan.model.grid, grid)

    def slowness(self, grid: Grid, update: np.ndarray) -> np.ndarray:
        """In s/m on any grid, after an `update` of log slowness on `self.grid`, within the mask and the bounds."""
        update = resample_smooth(update, self.grid, grid)
        bounds = self.settings.velocity_bounds
        return bounded_slowness(np, self.plan.slowness(grid), update, self.update_mask(grid), bounds)[0]

    def shear_slowness(self, grid: Grid, update: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        """Likewise for S waves, which stay slow enough against this P `slowness` for a positive bulk modulus."""
        update = resample_smooth(update, self.grid, grid) * self.update_mask(grid)
        return np.maximum(self.plan.slowness(grid, "vs") * np.exp(update), LEAST_VP_VS * slowness)

    @property
    def thomsen_bounds(self) -> list[tuple[float, float]]:
        return [getattr(self.settings, f"{name}_bounds") for name in self.settings.thomsen]

    def thomsen(self, grid: Grid, state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Epsilon and delta on any grid, after the changes that a `Progress.state` has for them; none if isotropic."""
        if not (start := self.plan.anisotropy(grid)):
            return {}
        changes = [resample_smooth(change, self.grid, grid) for change in state.get("thomsen", ())]
        found = bounded_thomsen(np, start, changes, self.update_mask(grid), self.thomsen_bounds)
        return start._asdict() | {name: values for name, (values, _) in zip(start._fields, found, strict=False)}

    def in_anisotropy_of(self, model: Model) -> "Problem":
        return replace(self, plan=self.plan.in_anisotropy_of(model)) if model.anisotropy else self

    def model(
        self, grid: Grid, slowness: np.ndarray, shear: np.ndarray | None = None, *, thomsen: Mapping | None = None
    ) -> Model:
        """From slownesses in s/m. With two components and no `shear` slowness, vs keeps its ratio to vp.

        Without the fields `thomsen`, it has the anisotropy of the start.
        """
        if self.components and shear is None:
            shear = slowness * self.plan.slowness(grid, "vs") / self.plan.slowness(grid)
        fields = {} if shear is None else {"vs": (1 / shear).clip(SLOWEST, FASTEST)}
        fields |= thomsen or self.thomsen(grid, {})
        velocity = (1 / slowness).clip(*self.settings.velocity_bounds).clip(SLOWEST, FASTEST)
        return Model(velocity, grid, fields=fields, line=self.survey.line if grid.is_3d else None)

    def angle_gathers(self, update: np.ndarray) -> np.ndarray:
        """The gathers (angle, z, x) after an `update` of log slowness on `self.grid`."""
        require_2d("an angle gather", self.grid)
        slowness = self.backend.asarray(self.slowness(self.grid, update))
        migration = SubsurfaceMigration(self.backend, self.plan, self.survey, self.grid).step_for(slowness)
        return migration.angle_gathers(migration.migrate(slowness).gathers)
