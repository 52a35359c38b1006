"""What the user gave, checked and put into the types that a run works with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gpumva.core import Model, Pick, Profile, Survey, Well, require_2d
from gpumva.core.anisotropy import THOMSEN, Field, check_thomsen
from gpumva.core.constraints import Region
from gpumva.core.model import TWO_WAY_FIELDS, covers
from gpumva.core.picks import checked_picks
from gpumva.core.plausibility import check_plausibility
from gpumva.errors import InputError
from gpumva.gathers.layout import layout_of
from gpumva.gathers.plan import thomsen_of
from gpumva.inversion.result import Result
from gpumva.methods.auto import NoModel, automatic, from_nothing
from gpumva.processing.pipeline import Components
from gpumva.runtime.logs import logger
from gpumva.workflow.processor import Processor
from gpumva.workflow.settings import Request

log = logger(__name__)

Velocity = Model | Profile | Result | float
Thomsen = float | np.ndarray | Sequence[Sequence[float]] | Field | None

_MODELS = {2: "a (z, x) section along the line", 3: "a (z, y, x) array, or velocity against depth"}


@dataclass(frozen=True, eq=False)
class Job:
    """The input of a run, in the user's depths."""

    recorded: Components
    initial: Model | Profile
    request: Request
    initial_s: Model | Profile | None = None
    thomsen: Mapping[str, Field] = field(default_factory=dict)  # epsilon and delta, where they are given
    mask: np.ndarray | None = None  # on the grid of `initial`
    regions: tuple[Region, ...] = ()
    wells: tuple[Well, ...] = ()
    picks: tuple[Pick, ...] = ()
    inverts: bool = True  # a migration takes the user's model as it is
    image_only: bool = False  # whether a migration is to make no gathers

    @property
    def readings(self) -> tuple[str, ...]:
        """How the user's files were read."""
        inputs = self.recorded.z, self.recorded.x, self.initial, self.initial_s, *self.thomsen.values(), *self.wells
        return tuple(dict.fromkeys(line for each in inputs if each for line in each.readings))

    @property
    def auto(self) -> tuple[str, ...]:
        """The methods that "auto" stands for."""
        return automatic(self.initial, self.request.tables["inversion"], self.recorded)

    @cached_property
    def processor(self) -> Processor:
        return Processor(self.recorded)


def read_job(
    survey: Survey,
    initial: Velocity | None,
    request: Request,
    survey_x: Survey | None = None,
    initial_s: Velocity | None = None,
    epsilon: Thomsen = None,
    delta: Thomsen = None,
    wells: Iterable[Well] = (),
    mask: np.ndarray | None = None,
    picks: Iterable[Pick] = (),
    regions: Iterable[Region] = (),
) -> Job:
    """From the arguments of `invert`."""
    bounds = request.tables["inversion"].get("velocity_bounds")
    model = NoModel.within(bounds) if initial is None else _as_model(initial)
    request = _as_the_start_implies(request, model if initial is None else initial)
    if survey_x is not None:
        require_2d("data.x", survey, survey_x)
    survey = _on_the_model(survey, model)
    check_plausibility(survey, None if isinstance(model, NoModel) else model)
    if unused := [name for name in TWO_WAY_FIELDS if name in getattr(model, "fields", ())]:
        log.warning("%s: only modelling takes %s, and this run ignores it", model.name, " or ".join(unused))
    picks = tuple(picks)
    job = Job(
        Components(survey, survey_x),
        model,
        request,
        initial_s=_shear_start(model, initial_s, survey_x is not None),
        thomsen=given_thomsen(model, survey, epsilon, delta),
        mask=None if mask is None else _checked_mask(mask, model),
        regions=_checked_regions(tuple(regions), survey),
        wells=_checked_wells(tuple(wells), survey),
        picks=checked_picks(picks) if picks else (),
    )
    request.warn_of_ignored(job.auto)
    return job


def _as_model(initial: Velocity, name: str = "the model") -> Model | Profile:
    if isinstance(initial, Result):
        return initial.model
    if isinstance(initial, Model | Profile):
        return initial
    if not isinstance(initial, Real):
        raise InputError("the initial model must be a number, a Profile, a Model or a Result; see Model.from_array")
    return replace(Profile.constant(initial), name=name)


def _as_the_start_implies(request: Request, initial: Velocity) -> Request:
    """With no start, a method that finds one comes first. The depths of a result count from its datum."""
    if isinstance(initial, NoModel):
        return Request.read(request.tables, method=from_nothing(request.method))
    processing, datum = request.tables["processing"], getattr(initial, "datum", None)
    if isinstance(initial, Result):
        datum = initial.config["processing"].get("datum", "none")
        request = Request.read(request.tables, **{"datum": datum} | processing)
    if datum is not None and processing.get("datum", datum) != datum:
        log.warning("the start has its depth 0 at the datum %s, and is not shifted to processing.datum", datum)
    return request


def _on_the_model(survey: Survey, model: Model | Profile) -> Survey:
    """With the x and y of a 3D `model`."""
    if not isinstance(model, Model):
        return survey
    own, given = 1 + len(survey.extents), len(model.grid.axes)
    if own != given:
        raise InputError(f"{survey.name} is a {own}D survey, but {model.name} is {given}D; give {_MODELS[own]}")
    line = layout_of(survey).map_line(model.line)
    return survey.placed_by(line) if line else survey


def shear_model(model: Model | Profile) -> Model | None:
    if isinstance(model, Model) and "vs" in model.fields:
        if not model.fields["vs"].all():
            raise InputError(f"{model.name} has a vs of 0, which only modelling takes; give a positive one everywhere")
        return Model(model.fields["vs"], model.grid, f"the vs of {model.name}")
    return None


def _shear_start(initial: Model | Profile, initial_s: Velocity | None, has_x: bool) -> Model | Profile | None:
    if initial_s is None:
        return shear_model(initial) if has_x else None
    model = _as_model(initial_s, "the vs model")
    if not has_x:
        log.warning("model.initial_s is ignored: the data have one component; add data.x, or remove it")
    return shear_model(model) or model


def as_field(value: Any, name: str, initial: Model | Profile) -> Field:
    if isinstance(value, Field):
        return value
    try:
        values = np.array([(0, value)] if isinstance(value, Real) else value, np.float64)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if isinstance(initial, Model) and values.shape == initial.grid.shape and isinstance(value, np.ndarray):
        return Field(values, initial.grid, f"model.{name}")
    if values.shape[1:] != (2,) or not len(values):
        raise InputError(f"{name} must be a number, rows of depth and {name}, or an array of the initial model's shape")
    return Field.of_depth(values[:, 0], values[:, 1], f"model.{name}")


def given_thomsen(initial: Model | Profile, survey: Survey | None, epsilon: Any, delta: Any) -> dict[str, Field]:
    """Those that are given, or else that the initial model has."""
    own = thomsen_of(initial) if isinstance(initial, Model) else {}
    fields = {name: each for name, each in own.items() if name in getattr(initial, "fields", ())}
    for name, value in zip(THOMSEN, (epsilon, delta), strict=True):
        if value is not None:
            fields[name] = found = as_field(value, name, initial)
            check_thomsen(name, found.values, found.name)
            if survey and found.varies_along and not covers(x := found.grid.x, survey.extent):
                raise InputError(
                    f"{found.name} covers x from {x.first:g} to {x.last:g} m, but the stations lie from "
                    f"{survey.extent[0]:g} to {survey.extent[1]:g} m; check model.spacing, model.origin and model.axes"
                )
    return fields


def _checked_mask(mask: np.ndarray, model: Model | Profile) -> np.ndarray:
    if not isinstance(model, Model):
        raise InputError("model.update_mask needs model.initial to be a grid in depth, of the same shape")
    mask = np.asarray(mask, np.float64)
    if mask.shape != model.grid.shape:
        raise InputError(f"model.update_mask has shape {mask.shape}, but {model.name} has {model.grid.shape}; match it")
    if not (((mask >= 0) & (mask <= 1)).all() and mask.any()):
        raise InputError("model.update_mask must lie between 0 (keep) and 1 (update), and not be 0 everywhere")
    return mask


def _checked_regions(regions: tuple[Region, ...], survey: Survey) -> tuple[Region, ...]:
    for region in regions:
        if not isinstance(region, Region):
            raise InputError(f"each of the constraints must be a gpumva.Region, not {type(region).__name__}")
        if len(region.grid.lateral) > len(survey.extents):
            raise InputError(f"{survey.name} is a 2D line, but {region.name} is 3D; give {_MODELS[2]}")
    return regions


def _checked_wells(wells: tuple[Well, ...], survey: Survey) -> tuple[Well, ...]:
    if wells:
        require_2d("a well", survey)
    if not all(isinstance(well, Well) for well in wells) or len({well.name for well in wells}) < len(wells):
        raise InputError("each of the wells must be a gpumva.Well with a name of its own")
    return wells
