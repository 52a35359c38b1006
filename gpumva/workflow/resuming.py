"""What must not change between a checkpoint and the run that resumes from it."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Grid, Model, Well
from gpumva.core.anisotropy import THOMSEN, Field
from gpumva.core.constraints import Region
from gpumva.core.survey import digest, trace_order
from gpumva.core.wells import KINDS
from gpumva.errors import InputError
from gpumva.inversion import checkpoint
from gpumva.inversion.checkpoint import Checkpoint
from gpumva.runtime import storage
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase
from gpumva.workflow.job import Job
from gpumva.workflow.settings import known_keys

log = logger(__name__)

_CAP = "inversion.iterations"
_IMAGER = "migration.imager"  # which no iteration depends on


def _of_grid(grid: Grid) -> dict[str, dict]:
    return {name: axis for name, axis in asdict(grid).items() if axis}


def _of_field(field: Field | None) -> list | None:
    return [digest(field.values), _of_grid(field.grid)] if field else None


def _of_region(region: Region) -> list:
    return [digest(region.held, np.asarray(0.0 if region.velocity is None else region.velocity)), _of_grid(region.grid)]


def _of_well(well: Well) -> list:
    rows = [digest(getattr(well, kind)) if getattr(well, kind).size else None for kind in KINDS]
    if well.track.size or well.ground is not None:
        rows.append(digest(np.r_[well.track.ravel(), well.ground or 0]))
    return [np.array(well.x, float).tolist(), well.elevation, well.weight, well.hold_out, *rows]


@phase("the digest of the input")
def identify(job: Job) -> dict[str, Any]:
    """Digests of the input, and the user's settings."""
    survey, initial, vs, order = job.recorded.z, job.initial, job.initial_s, trace_order(job.recorded.z)
    shear = () if vs is None else (vs.velocity,) if isinstance(vs, Model) else (np.array([vs.depths, vs.velocities]),)
    heights: Any = survey.source_elevation, survey.receiver_elevation
    picks = np.array([json.dumps(pick[:-1]) for pick in job.picks], bytes)
    samples = storage.checksums(survey.samples)[order] if survey.is_3d else survey.select(order).samples
    identity = {
        "the data's samples": digest(samples),
        "the data's geometry": digest(*np.concatenate(survey.stations)[:, order]),
        "the data's time axis": asdict(survey.time),
        "model.initial": digest(initial.velocity)
        if isinstance(initial, Model)
        else [initial.depths, initial.velocities],
        "the model's grid": _of_grid(initial.grid) if isinstance(initial, Model) else initial.bottom,
        "model.update_mask": None if job.mask is None else digest(job.mask),
        "the data's elevations": None if heights[0] is None else digest(*(each[order] for each in heights)),
        "data.x": digest(job.recorded.x.sorted().samples) if job.recorded.x else None,
        "model.initial_s": digest(*shear) if shear else None,
        "model.picks": digest(picks) if job.picks else None,
        "wells": [_of_well(well) for well in job.wells] or None,
        "constraints": [_of_region(region) for region in job.regions] or None,
    }
    identity |= {f"model.{name}": _of_field(job.thomsen.get(name)) for name in THOMSEN}
    # Defaults count as unset, so that a release with other defaults can still resume.
    for table, keys in known_keys().items():
        for word, item in keys.items():
            value = job.request.tables[table].get(word)
            identity[f"{table}.{word}"] = None if value == item.default else value
    return json.loads(json.dumps(identity))


def load_matching(path: Path, identity: dict[str, Any], ignored: set[str], backend: Backend) -> Checkpoint | None:
    """The checkpoint, if there is one. The keys that the run `ignored` may have changed."""
    if not path.exists():
        return None
    saved = checkpoint.load(path, identity)
    before, cap = saved.identity[_CAP], identity[_CAP]
    raised = cap is None or (before is not None and cap >= before)
    known = dict.fromkeys(identity) | saved.identity  # a key that the checkpoint lacks was unset
    changes = [
        f"{name} (was {json.dumps(old)}, now {json.dumps(identity.get(name))})".replace("null", "unset")
        for name, old in known.items()
        if old != identity.get(name) and name not in (*ignored, _IMAGER) and not (name == _CAP and raised)
    ]
    if changes:
        raise InputError(
            f"{path}: cannot resume, because the input has changed: {'; '.join(changes)}. "
            "Restore it, or start a new run in another output.directory"
        )
    if saved.backend != backend.name:
        log.warning("the checkpoint is from the %s back end, so results will differ by rounding", saved.backend)
    return saved
