"""2D and 3D models from files. The readers say what a file states; `read_velocity` makes a model of that, or asks."""

from gpumva.io.models.field_file import companion, read_field, read_mask
from gpumva.io.models.model_file import ModelFile, inline_model, read_velocity
from gpumva.io.models.options import ModelOptions
from gpumva.io.models.reading import read_model
from gpumva.io.models.site import Site

__all__ = [
    "ModelFile",
    "ModelOptions",
    "Site",
    "companion",
    "inline_model",
    "read_field",
    "read_mask",
    "read_model",
    "read_velocity",
]
