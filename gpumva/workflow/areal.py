"""What a run takes, and what it refuses, when its survey covers an area."""

from collections.abc import Iterable

import numpy as np

from gpumva.core import Model, Profile, Survey
from gpumva.errors import InputError
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.method import Method
from gpumva.methods import METHODS

# Wavelengths. A shorter spread is hardly wider than a Fresnel zone, so a shot's image shows little of its moveout.
_SHORTEST = 7.8


def check_methods_in_3d(methods: Iterable[Method], survey: Survey) -> None:
    if survey.is_3d and (flat := [method.name for method in methods if not method.takes_3d]):
        able = ", ".join(name for name, method in METHODS.items() if method.takes_3d)
        raise InputError(
            f"{flat[0]} is for 2D lines, and {survey.name} is a 3D survey; set inversion.method to auto, or to one of "
            f"{able}. If it is a line, name the right bytes in data.headers"
        )


def spread_too_short(plan: MigrationPlan) -> str:
    """Why the gathers of single shots cannot be trusted in a 3D survey; nothing if they can."""
    if not plan.acquisition.is_3d:
        return ""
    spread = float(np.percentile(plan.acquisition.offset, 90)) / plan.sensed_wavelength
    words = f"the offsets span only {spread:.1f} wavelengths, and the gathers of a 3D survey need {_SHORTEST:g}"
    return words * (spread < _SHORTEST)


def on_the_model(survey: Survey, model: Model | Profile) -> Survey:
    """With the x and y of a 3D `model`."""
    if not isinstance(model, Model):
        return survey
    if model.grid.is_3d != survey.is_3d:
        kinds = {True: "3D", False: "2D"}
        remedy = "a (z, y, x) array, or velocity against depth" if survey.is_3d else "a (z, x) section along the line"
        raise InputError(
            f"{survey.name} is a {kinds[survey.is_3d]} survey, but {model.name} is {kinds[model.grid.is_3d]}; "
            f"give {remedy}"
        )
    return survey.placed_by(model.line) if model.line and survey.is_3d else survey
