"""Velocity models from files. The readers say what a file states; `ModelFile` makes a model of that, or asks."""

from gpumva.io.models.field_file import read_field
from gpumva.io.models.model_file import ModelFile, inline_model
from gpumva.io.models.reading import read_model, read_model_for_an_area
from gpumva.io.models.stored import ModelOptions
from gpumva.io.models.volume import read_array_in_3d

__all__ = [
    "ModelFile",
    "ModelOptions",
    "inline_model",
    "read_array_in_3d",
    "read_field",
    "read_model",
    "read_model_for_an_area",
]
