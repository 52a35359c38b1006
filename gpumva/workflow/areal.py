"""What a run takes, and what it refuses, when its survey covers an area."""

from gpumva.core import Model, Profile, Survey
from gpumva.errors import InputError


def require_a_line(survey: Survey) -> None:
    """For the work that only a 2D line can have."""
    if survey.is_3d:
        raise InputError(
            f"{survey.name}: this is a 3D survey and not a 2D line. `gpumva migrate` takes one, but `process` and "
            "`invert` do not. Extract a line; or if it is one, name the right bytes in data.headers"
        )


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
