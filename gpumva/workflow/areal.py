"""What a run takes, and what it refuses, when its survey covers an area."""

from collections.abc import Iterable

import numpy as np

from gpumva.core import Model, Profile, Survey
from gpumva.errors import InputError
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.layout import layout_of
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.method import Method
from gpumva.methods import METHODS

_MODELS = {2: "a (z, x) section along the line", 3: "a (z, y, x) array, or velocity against depth"}


def check_methods_in_3d(methods: Iterable[Method], survey: Survey) -> None:
    if survey.is_3d and (flat := [method.name for method in methods if not method.takes_3d]):
        able = ", ".join(name for name, method in METHODS.items() if method.takes_3d)
        raise InputError(
            f"{flat[0]} is for 2D lines, and {survey.name} is a 3D survey; set inversion.method to auto, or to one of "
            f"{able}. If it is a line, name the right bytes in data.headers"
        )


def spread_too_short(plan: MigrationPlan) -> str:
    """Why the survey's kind of gathers cannot be trusted; nothing if it can."""
    spread = float(np.percentile(np.abs(plan.acquisition.offset), 90)) / plan.sensed_wavelength
    if spread >= (shortest := gathers_of(plan.acquisition).shortest_spread):
        return ""
    return f"the offsets span only {spread:.1f} wavelengths, and the gathers of a 3D survey need {shortest:g}"


def on_the_model(survey: Survey, model: Model | Profile) -> Survey:
    """With the x and y of a 3D `model`."""
    if not isinstance(model, Model):
        return survey
    own, given = 1 + len(survey.extents), len(model.grid.axes)
    if own != given:
        raise InputError(f"{survey.name} is a {own}D survey, but {model.name} is {given}D; give {_MODELS[own]}")
    line = layout_of(survey).map_line(model.line)
    return survey.placed_by(line) if line else survey
