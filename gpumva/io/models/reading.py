"""A model from one file, for programs."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpumva.config.schema import checked_table
from gpumva.core import Model, Profile, Survey
from gpumva.io.models.field_file import companion, read_field
from gpumva.io.models.model_file import read_velocity
from gpumva.io.models.options import ModelOptions
from gpumva.io.models.site import Site
from gpumva.runtime.logs import logger
from gpumva.runtime.provenance import with_provenance

log = logger(__name__)


@with_provenance
def read_model(path: str | os.PathLike, survey: Survey | None = None, **options: Any) -> Model | Profile:
    """Read a 2D or 3D velocity model, and convert it to m/s on a grid in metres. A grid keeps its epsilon and delta.

    Args:
        path: A file in any form that `model.initial` takes.
        survey: With it, a model that has map coordinates is placed on the line, and a transposed one is detected.
        options: The other keys of a config's [model] table, such as `spacing` in metres.
    """
    keys, site = checked_table("model", options, ModelOptions), Site.of(survey)
    file = read_velocity(Path(path), keys, site)
    model, held = file.model, sorted(file.thomsen, reverse=True)
    if held and isinstance(model, Profile):
        log.warning("%s: a Profile holds no %s; pass that to the run as rows of depth and value", path, held[0])
    if not held or isinstance(model, Profile):
        return model
    fields = {name: read_field(companion(file, name), name, keys, site, file).on(model.grid) for name in held}
    return replace(model, fields=fields)
