"""A model from one file, for programs."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpumva.core import Model, Profile, Survey
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.logs import logger
from gpumva.core.provenance import with_provenance
from gpumva.core.schema import checked_table
from gpumva.errors import InputError
from gpumva.io.hdf5 import holds_a_volume
from gpumva.io.models.field_file import read_field
from gpumva.io.models.model_file import ModelFile
from gpumva.io.models.stored import ModelOptions
from gpumva.io.models.volume import read_volume

log = logger(__name__)


def read_model_for_an_area(path: Path, options: ModelOptions) -> Model | Profile:
    """For a 3D survey: a volume, or velocity against depth."""
    model = read_volume(path, options) or ModelFile(path, options).velocity()
    if isinstance(model, Model) and not model.grid.is_3d:
        raise InputError(
            f"{path}: it reads as a 2D section, but the survey is 3D; give a (z, y, x) grid as .npy, HDF5 or a SEG-Y "
            "cube, or velocity against depth"
        )
    return model


@with_provenance
def read_model(path: str | os.PathLike, survey: Survey | None = None, **options: Any) -> Model | Profile:
    """Read a velocity model, and convert it to m/s on a grid in metres. A grid keeps its epsilon and delta.

    Args:
        path: A file in any form that `model.initial` takes.
        survey: With it, a model that has map coordinates is placed on the line, and a transposed one is detected.
        options: The other keys of a config's [model] table, such as `spacing` in metres.
    """
    keys = checked_table("model", options, ModelOptions)
    if holds_a_volume(Path(path)):
        raise InputError(f"{path}: it is the result of a 3D run; its model is gpumva.read_result(path).model")
    if keys.map_origin or (survey and survey.is_3d):
        return read_model_for_an_area(Path(path), keys)
    file = ModelFile(Path(path), keys, survey)
    model, held = file.velocity(), [name for name in THOMSEN if file.holds(name)]
    if isinstance(model, Model):
        fields = {name: read_field(Path(path), name, keys, survey, file).on(model.grid) for name in held}
        return replace(model, fields=fields) if fields else model
    if held:
        log.warning("%s: a Profile holds no %s; pass that to the run as rows of depth and value", path, held[0])
    return model
