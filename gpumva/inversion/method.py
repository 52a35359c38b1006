"""What a run asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpumva.analysis.flatness import flatness
from gpumva.backends import Backend
from gpumva.config.schema import filled, rounded
from gpumva.config.types import DERIVED, Form, Meta, Positive, rising
from gpumva.core import Dataset, Grid, Model, Pick, Survey
from gpumva.core.constraints import constrained
from gpumva.core.medium import Medium
from gpumva.gathers.image import DepthMigration
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Progress
from gpumva.operators import Operator
from gpumva.processing.common.preprocessing import Preprocessed

Slownesses = Mapping[str, np.ndarray]  # in s/m, by the suffix of their names in result.h5
_FASTEST_ROCK = 7000.0  # m/s, the default upper bound unless the start comes near it


@dataclass(frozen=True)
class MethodSettings:
    """The keys of [inversion] that every method has. A subclass adds its own, each with a default.

    Args:
        iterations: A cap on the method's iterations.
        stage_iterations: A cap on those of each stage.
        tolerance: The relative change below which a stage ends.
        velocity_bounds: The least and greatest velocity, in m/s.
    """

    iterations: Annotated[int, Meta(ge=1)] | None = None
    stage_iterations: Annotated[int, Meta(ge=1)] = DERIVED
    tolerance: Annotated[float, Meta(ge=0, lt=1)] = DERIVED
    velocity_bounds: Annotated[tuple[Positive, Positive], Form("[least, greatest] in m/s", after=rising)] = DERIVED

    def ignored(self) -> tuple[str, ...]:
        """The keys that the others switch off."""
        return ()

    @property
    def thomsen(self) -> tuple[str, ...]:
        """Those of "epsilon" and "delta" that the method changes."""
        return ()

    @property
    def migration_defaults(self) -> dict[str, Any]:
        """Of the keys of [migration], where these keys call for others."""
        return {}


@dataclass(frozen=True)
class Outputs:
    """What a method adds to the result."""

    datasets: dict[str, Dataset] = field(default_factory=dict)  # by their paths in result.h5
    images: dict[str, np.ndarray] = field(default_factory=dict)  # by suffix, in place of the wave-equation images
    picks: tuple[Pick, ...] = ()


class Footprint(NamedTuple):
    """The arrays that a method holds at its peak, as measured, with a margin."""

    angle_gathers: int = 21  # copies, while it iterates
    offset_bins: int = 0  # at most, in the gathers that it delivers
    paired_receivers: int = 0  # receiver wavefields for each source, if they share sources
    depth_wavefields: int = 4  # real arrays at all depths that each lane keeps for the way back up
    spectrum_bytes: int = 0  # for each trace and frequency, if it holds all spectra
    ray_sections: int = 0  # of the gathers from whose every window it keeps the paths of rays
    shot_gathers: int = 30  # in 3D, copies of the gathers by offset and azimuth. Most are those of the picker


class Cost(NamedTuple):
    """The time that a method takes, counted in migrations of its own kind."""

    iteration: float = 1.0
    stage: float = 0.0  # what the start of each stage adds
    stages: int = 1  # the usual number for each field of the model, if the method cannot say in advance
    migration: Callable[[Backend, MigrationPlan, Survey], Operator] | None = None  # if it is not by the wave equation
    outputs: float = 0.0  # what its own gathers add to the result


class Traces(NamedTuple):
    """What a method asks of the traces that it gets. The user's own keys come first."""

    processing: Mapping[str, Any] = {}  # its defaults of the keys of [processing]
    whole_band: bool = False  # whether to analyse all of it, since the method delivers images from those traces


Imager = Callable[[Backend, MigrationPlan, Preprocessed, Medium], Any]
"""From traces and a medium on the result's grid to a migration, whose `image()` is on that grid."""


class Method(ABC):
    """A way to find the velocity. A subclass sets `name` and implements `iterate`; the rest is optional.

    The same object serves every run, so it must keep nothing of one.
    """

    name: str
    Settings: type[MethodSettings] = MethodSettings
    fixed_defaults: Mapping[str, Any] = {}  # of its own keys, where the data do not matter
    former_defaults: Mapping[str, Any] = {}  # of its newer keys, for resuming from a checkpoint that lacks them
    memory = Footprint()
    cost = Cost()
    traces = Traces()
    imager: Imager = DepthMigration  # of the delivered image
    offset_bin_keys: tuple[str, ...] = ()  # those of [migration] that it reads
    needs_start = True  # whether a constant is too poor a start
    outgrows_plan = False  # whether its model may be so far from the start that the image needs new defaults
    provisional = False  # whether its model is only a start, whose details the next method need not keep
    takes_3d = False  # whether it runs on a 3D survey, where arrays are (z, y, x)
    takes_picks = False
    takes_wells = False
    finds_vs = False

    def defaults(self, settings: Any, plan: MigrationPlan) -> Any:
        """`settings` with each key that is None derived from the data and the start."""
        low, high = float(plan.model.velocity.min()), float(plan.model.velocity.max())
        return filled(settings, velocity_bounds=(rounded(0.5 * low), rounded(max(1.5 * high, _FASTEST_ROCK))))

    def stages(self, settings: Any) -> int | None:
        """How many there will be; None if that depends on the data."""
        return 1

    @abstractmethod
    def iterate(self, problem: Problem, saved: Progress | None) -> Iterator[Progress]:
        """Yield the progress after every iteration. On resuming, `saved` is the last that was yielded."""

    def model(self, problem: Problem, progress: Progress) -> Model:
        """The model at this point, for the result or the next method."""
        grid = problem.plan.result_grid
        return problem.model(grid, **problem.medium(grid, progress).fields)

    def constrained_model(self, problem: Problem, progress: Progress | None) -> Model:
        """That `model` under the constraints that the method has found; or with no `progress`, its start."""
        if progress is None:
            return problem.plan.model
        model = constrained(self.model(problem, progress), progress.constraints)
        return replace(model, name=f"the model from {self.name}")

    def judge(self, problem: Problem, model: Model, relative: bool = False) -> float:
        """How good a `model` is, from 0 to 1. The run keeps an earlier model if the last is worse by this measure.

        It confirms such a loss by the `relative` measure, which leaves out what the acquisition alone causes.
        """
        return flatness(problem.backend, problem.plan, problem.survey, model, relative)

    def outputs(self, problem: Problem, progress: Progress | None, grid: Grid, slownesses: Slownesses) -> Outputs:
        """What else goes into the result. `progress` is None for a migration.

        `slownesses` are on the result's `grid`: "" is the final one, and "_initial" the user's start.
        """
        return Outputs()
