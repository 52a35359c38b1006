"""What a method is given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Grid, Model, Pick, require_2d, resample_smooth
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.constraints import Constraint, free_share
from gpumva.core.medium import Medium
from gpumva.core.model import FASTEST, SLOWEST
from gpumva.gathers.angle_gathers import AngleGathers
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.plane_waves import bin_slopes
from gpumva.inversion.constraints.well_ties import Borehole
from gpumva.inversion.parameterisation import bounded_fields
from gpumva.inversion.state import Progress
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.processing.pipeline import Components
from gpumva.processing.step import State

_STORED = {"shear": ("shear",), "thomsen": THOMSEN}  # the arrays of `Progress.state`, and the fields that each stacks


@dataclass(frozen=True, eq=False)
class Problem:
    """One method's part of a run, with every default resolved. The run makes it.

    Args:
        backend: Where to compute.
        plan: The grids and the band. `plan.model` is the start, and `plan.wavelength` is in metres.
        survey: The preprocessed traces; with two components, their PP waves.
        settings: The method's own.
        constraints: All that is known apart from the moveout: the sea, the near surface, the mask, regions and wells.
        components: The two components before separation, or None if there is one.
        processing: What the processing steps did and found.
        picks: The user's horizons and picks.
        open_bottom: Whether the method may choose the depth of its model.
        inherited: Whether the start comes from an earlier method.
        provisional: Whether that method finds only a start, whose details need not be kept.
        has_multiples: Whether the traces are raw field records, in which some may be left.
    """

    backend: Backend
    plan: MigrationPlan
    survey: Preprocessed
    settings: Any
    constraints: tuple[Constraint, ...]
    components: Components | None
    processing: State
    picks: tuple[Pick, ...]
    open_bottom: bool
    inherited: bool
    provisional: bool = False
    has_multiples: bool = False

    @cached_property
    def mask(self) -> np.ndarray:
        """On the start's grid, from 0 (keep) to 1 (update)."""
        return free_share(self.plan.model.grid, self.constraints)

    @property
    def tied(self) -> tuple[Borehole, ...]:
        """The wells that the model is to fit."""
        return tuple(each for each in self.constraints if isinstance(each, Borehole))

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

    def start(self, grid: Grid, names: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
        """By their names in a `Medium`: the slowness, any epsilon and delta, and "shear" if it is among the `names`."""
        fields = {"slowness": self.plan.slowness(grid)}
        if "shear" in names:
            fields["shear"] = self.plan.slowness(grid, "vs")
        return fields | self.plan.thomsen_on(grid)

    def changes(self, progress: Progress) -> Medium:
        """Those from the start, on `self.grid`, of each field that the method changes."""
        state = progress.state
        others = dict(zip(self.settings.thomsen, state.get("thomsen", ()), strict=False))
        if self.components and "shear" in state:
            (others["shear"],) = state["shear"]
        return Medium.of(self.grid, progress.update, **others)

    @staticmethod
    def with_changes(progress: Progress, changes: Medium) -> Progress:
        """The inverse of `changes`."""
        stacks = {key: [changes[name] for name in names if name in changes.names] for key, names in _STORED.items()}
        state = progress.state | {key: np.array(fields) for key, fields in stacks.items() if fields}
        return replace(progress, update=changes["slowness"], state=state)

    def medium(self, grid: Grid, progress: Progress) -> Medium:
        """On any grid, after the changes of a `progress`, within the mask and the bounds."""
        changes = self.changes(progress).on(grid)
        start = self.start(grid, changes.names)
        found = bounded_fields(np, start, changes.fields, self.update_mask(grid), self.settings)
        return Medium.of(grid, **start | {name: values for name, (values, _) in found.items()})

    def slowness(self, grid: Grid, update: np.ndarray) -> np.ndarray:
        """In s/m on any grid, after an `update` of log slowness on `self.grid`, within the mask and the bounds."""
        return self.medium(grid, Progress(update))["slowness"]

    def model(self, grid: Grid, slowness: np.ndarray, shear: np.ndarray | None = None, **others: np.ndarray) -> Model:
        """From the fields of a `Medium`. With two components and no `shear` slowness, vs keeps its ratio to vp.

        Without epsilon and delta among the `others`, it has the anisotropy of the start.
        """
        if self.components and shear is None:
            shear = slowness * self.plan.slowness(grid, "vs") / self.plan.slowness(grid)
        fields = {} if shear is None else {"vs": (1 / shear).clip(SLOWEST, FASTEST)}
        fields |= self.plan.thomsen_on(grid) | others
        velocity = (1 / slowness).clip(*self.settings.velocity_bounds).clip(SLOWEST, FASTEST)
        return Model(velocity, grid, fields=fields, line=self.plan.layout.map_line(self.survey.line))

    def angle_gathers(self, update: np.ndarray) -> np.ndarray:
        """The gathers (angle, z, x) after an `update` of log slowness on `self.grid`."""
        require_2d("an angle gather", self.grid)
        medium = Medium.of(self.grid, self.backend.asarray(self.slowness(self.grid, update)))
        gathers = AngleGathers(self.backend, self.plan, self.survey, self.grid).step_for(medium)
        return gathers.panels(gathers.migrate(medium).gathers)
