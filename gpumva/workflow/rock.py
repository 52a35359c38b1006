"""The user's epsilon, delta and wells, as a run takes them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from gpumva.core import Acquisition, Model, Profile, Survey, Well
from gpumva.core.anisotropy import THOMSEN, Field, check_thomsen
from gpumva.core.model import covers
from gpumva.errors import InputError
from gpumva.imaging.plan import MigrationPlan, thomsen_of
from gpumva.inversion.well_ties import Borehole, column, vertical_times
from gpumva.methods import METHODS
from gpumva.processing.sea import Sea
from gpumva.workflow.settings import Request, Settings

_BESIDE = 2.0  # wavelengths, by which a well may miss the line
_RIG = 100.0  # metres. No rig floor is higher above the sea
_FACTOR = 1.6  # between a well and a model. Feet for metres make 3.3, and two-way times for one-way ones 2


def _field(value: Any, name: str, initial: Model | Profile) -> Field:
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
            fields[name] = found = _field(value, name, initial)
            check_thomsen(name, found.values, found.name)
            if survey and found.varies_along and not covers(x := found.grid.x, survey.extent):
                raise InputError(
                    f"{found.name} covers x from {x.first:g} to {x.last:g} m, but the stations lie from "
                    f"{survey.extent[0]:g} to {survey.extent[1]:g} m; check model.spacing, model.origin and model.axes"
                )
    return fields


def both_fields(given: Mapping[str, Field], height: float, sea: Sea | None, model: Model) -> dict[str, Field]:
    """In the run's depths. A `sea` that is held in the `model` is isotropic."""
    delta = given.get("delta") or Field.of_depth(np.zeros(1), np.zeros(1), "no delta")
    fields = {"epsilon": given.get("epsilon", delta).deeper_by(height), "delta": delta.deeper_by(height)}
    if not sea:
        return fields
    z, bottom = model.grid.z, max(each.grid.z.last for each in fields.values())
    grid = replace(model.grid, z=replace(z, count=int(np.clip(bottom / z.step + 2, z.count, 4 * z.count))))
    return {
        name: replace(each, values=each.on(grid) * (1 - sea.share(grid)), grid=grid) for name, each in fields.items()
    }


def _place(well: Well, survey: Acquisition, wavelength: float) -> float:
    (first, last), line = survey.extent, survey.line
    along = complex(*np.ravel(well.x))
    if np.ndim(well.x):
        along = (along - complex(*line.origin)) / complex(*line.direction)
    x, beside = along.real, abs(along.imag)
    if beside > _BESIDE * wavelength or not first <= x <= last:
        ends = " to ".join(f"({east:.0f}, {north:.0f})" for east, north in map(line.to_map, np.array(survey.extent)))
        raise well.fault(
            f"it is off the line, at x = {x:.0f} m and {beside:.0f} m to the side. The stations run from x = "
            f"{first:.0f} to {last:.0f} m, or on the map from {ends}; give its place in metres, or remove it"
        )
    return x


def borehole(well: Well, plan: MigrationPlan, datum: Any, height: float, initial: Model | None) -> Borehole:
    """`initial` is the user's model in the run's depths, if there is one."""
    x = _place(well, plan.acquisition, plan.wavelength)
    if datum == "none" and abs(well.elevation or 0) > _RIG:
        raise well.fault("it has an elevation, and the run has no datum; count its depths from depth 0 of the model")
    moved = well.deeper_by(height - (0 if well.elevation is None else well.elevation - (datum != "none" and datum)))
    if len(imaged := moved.image_markers):
        if initial is None:
            raise well.fault("its markers have depths in an image, but there is no model.initial; give their times")
        slowness, depths = column(1 / initial.velocity, initial.grid, x), np.r_[0, imaged[:, 1]] + height
        times = 2 * vertical_times(slowness, initial.grid.z, depths)
        markers = np.r_[moved.markers, np.c_[imaged[:, 0], times[1:] - times[0]]]
        moved = replace(moved, markers=markers, image_markers=imaged[:0])
    return Borehole(moved, x, height)


def check_against_start(hole: Borehole, plan: MigrationPlan, is_a_model: bool) -> None:
    """A start that is only a constant is that of the surface, under which rock is seldom slower."""
    model = plan.model
    ties = hole.ties(plan, model.grid.z.last if is_a_model else np.inf)
    if not len(ties):
        raise hole.well.fault(
            f"none of its data lie within the {model.grid.z.last:.0f} m of the model; check their unit"
        )
    ratio = hole.model_times(ties, 1 / model.velocity, model.grid).sum() / (ties[:, 2].sum() or 1e-30)
    if is_a_model and not 1 / _FACTOR < ratio < _FACTOR:
        raise hole.well.mismatch(ratio, model.name)
    if not is_a_model and (ratio := ratio * np.median(model.velocity) / plan.surface_velocity) < 1 / _FACTOR:
        raise hole.well.mismatch(ratio, "the surface")


def check_methods(sequence: Sequence[Settings], request: Request, wells: Sequence[Well]) -> None:
    """That some method of an inversion does what its `parameters` and its wells ask for."""
    names, has_ties = " and ".join(each.method.name for each in sequence), any(not well.hold_out for well in wells)
    if len(request.parameters) > 1 and not any(each.inversion.thomsen for each in sequence):
        able = ", ".join(name for name, method in METHODS.items() if hasattr(method.Settings, "parameters"))
        raise InputError(
            f"{names} cannot invert for {request.parameters[-1]}; set inversion.method to one of {able}, or remove "
            "inversion.parameters to migrate in model.epsilon and model.delta as they are"
        )
    if "delta" in request.parameters and not has_ties:
        raise InputError(
            "delta cannot be a parameter without a well: a change of delta and one of velocity give the same moveout, "
            "and differ only in depth. Add [[wells]] that are not held out, or give model.delta"
        )
    if has_ties and not any(each.method.takes_wells for each in sequence):
        raise InputError(f"{names} cannot tie a model to wells; change inversion.method, or set their hold_out = true")
