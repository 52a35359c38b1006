"""From the checkpoints of earlier releases to today's. Nothing else knows of their formats.

Format 1 has the input's digests, the resolved settings and the progress. Format 2 adds the best model so far. Format 3
adds findings, constraints, and a SHA-256 of the file in its HDF5 user block.

Each function changes the `stored` fields of a `Checkpoint` in place. `now` identifies the input as it is read today.
"""

from dataclasses import replace
from typing import Any

from gpumva.errors import InputError
from gpumva.runtime.findings import GENERAL, Finding

_ELEVATIONS, _GRID = "the data's elevations", "the model's grid"
_ON_THE_GRID = _GRID, "model.initial", "model.initial_s", "model.update_mask", "model.epsilon", "model.delta"
_READ_ANEW = "{what} not as an earlier release read them; the run goes on with them as they are read now"


def _from_1_to_2(stored: dict[str, Any], now: dict[str, Any]) -> None:
    """Format 1 lacks keys that set the start and the grid, without which its update would mean another model."""
    stored.setdefault("auto", [])
    stored["identity"].setdefault(_ELEVATIONS, now.get(_ELEVATIONS))  # with no datum they play no part
    for settings in (stored["settings"], *(row[0] for row in stored.setdefault("earlier", []))):
        processing = settings["processing"]
        implied = {"datum": "none", "true_depths": False, "hold_water": False, "hold_near_surface": False}
        settings["processing"] = implied | {"analysis_band": processing["band"]} | processing
    if isinstance(initial := stored["identity"]["model.initial"], list):  # depths and velocities
        stored["settings"]["processing"].setdefault("surface_velocity", initial[1][0])  # the start, with no model


def _gained_rows(old: Any, new: Any) -> bool:
    """Whether the `new` grid of a model is the `old` one with whole rows above depth 0."""
    if not (isinstance(old, dict) and isinstance(new, dict) and new["z"]["first"] < 0):
        return False
    z = new["z"]
    return old == new | {"z": z | {"first": 0, "count": z["count"] + round(z["first"] / z["step"], 6)}}


def _from_2_to_3(stored: dict[str, Any], now: dict[str, Any]) -> None:
    """Format 2 has only words for why a method ended. Its release read wells and models in another way."""
    for row in stored["earlier"]:
        row[2] = [{"kind": "start-kept" if row[2].endswith("its start was kept") else GENERAL, "message": row[2]}]
    progress, identity, read_anew = stored["progress"], stored["identity"], []
    if progress.optimizer and not progress.stage_ended:  # its value and gradient are those of another objective
        stored["progress"] = replace(progress, anchor=progress.optimizer.point, optimizer=None)
    if identity.get("wells") and now.get("wells") and identity["wells"] != now["wells"]:
        identity["wells"] = now["wells"]
        read_anew.append("the wells are")
    if _gained_rows(identity[_GRID], now.get(_GRID)):
        if stored["settings"]["processing"]["true_depths"]:  # otherwise the run cuts those rows off
            raise InputError(
                "cannot resume from checkpoint.h5: an earlier release began this run without the rows of model.initial "
                "above depth 0. Give the model without those rows, or start a new run in another output.directory"
            )
        identity |= {name: now[name] for name in _ON_THE_GRID if identity.get(name) and now[name]}
        read_anew.append("the rows of the model are")
    stored["findings"] = [vars(Finding("read-anew", _READ_ANEW.format(what=what))) for what in read_anew]


UPGRADES = _from_1_to_2, _from_2_to_3
