"""The methods of a run in their order, and the hand-over of the model from one to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gpumva.checkpoint import Progress, Start
from gpumva.errors import InputError
from gpumva.methods import beam, image_wave
from gpumva.methods.plan import Plan, checked_mask, outline_plan
from gpumva.methods.settings import OWNERS, TABLES, Settings, check_belonging
from gpumva.model import Model, Profile
from gpumva.picks import Pick
from gpumva.resampling import resample_smooth
from gpumva.survey import Survey

WATER = 1500.0  # m/s: the start when there is none
_FROM_NOTHING, _FROM_A_MODEL = ("image-wave", "sog"), ("awemva",)


def automatic(initial: Model | Profile, asked: Settings) -> tuple[str, ...]:
    """What "auto" runs. A constant says nothing about the earth; any other model is worth keeping."""
    varies = np.ptp(initial.velocity if isinstance(initial, Model) else initial.velocities)
    for_awemva = asked.inversion.gradient != "exact" or asked.inversion.form
    return _FROM_A_MODEL if varies or for_awemva else _FROM_NOTHING


def default_start(asked: Settings) -> float:
    if stages(asked, _FROM_NOTHING)[0].inversion.method != "image-wave":
        raise InputError('model.initial is missing; add it under [model]. Only "auto" and "image-wave" start without')
    return float(np.clip(WATER, *asked.inversion.velocity_bounds or (WATER, WATER)))


def stages(asked: Settings, auto: Sequence[str]) -> tuple[Settings, ...]:
    """The settings of each method. Its `iterations` are its own cap, not the run's."""
    method = asked.inversion.method
    listed: Sequence[Any] = auto if method == "auto" else (method,) if isinstance(method, str) else method
    items = [{"method": item} if isinstance(item, str) else item for item in listed]
    names, result = {item["method"] for item in items}, []
    for item in items:
        # A key that belongs to another method of the run is left to that one.
        others = [key for key, owners in OWNERS.items() if item["method"] not in owners and names & set(owners)]
        values = {key: getattr(Settings().inversion, key) for key in (*others, "iterations")} | item
        tables = {
            name: replace(
                getattr(asked, name), **{key.name: values[key.name] for key in fields(kind) if key.name in values}
            )
            for name, kind in TABLES.items()
        }
        result.append(Settings(**tables))
        check_belonging(result[-1].inversion)
    return tuple(result)


@dataclass(frozen=True, eq=False)
class Job:
    """What the user gave, apart from the settings."""

    survey: Survey
    initial: Model | Profile
    mask: np.ndarray | None = None
    survey_x: Survey | None = None
    initial_s: Model | Profile | None = None
    picks: tuple[Pick, ...] = ()

    def outline(self, settings: Settings, start: Start | None = None) -> Plan:
        """From the `start` that an earlier method left, or else from the user's model."""
        initial, shear, mask = self.initial, self.initial_s, self.mask
        if start:
            if mask is not None:
                given = initial if isinstance(initial, Model) else self.outline(settings).model
                mask = resample_smooth(checked_mask(mask, given), given.grid, start.vp.grid).clip(0, 1)
            initial, shear = start.vp, start.vs
        picks = self.picks if settings.inversion.method == "beam" else ()
        return outline_plan(self.survey, initial, mask, settings, survey_x=self.survey_x, initial_s=shear, picks=picks)

    def reached(self, plan: Plan, progress: Progress) -> Start:
        """The models at this point of a method."""
        grid, method, shear = plan.result_grid, plan.settings.inversion.method, None
        if method == "image-wave":
            open_ended = isinstance(self.initial, Profile) and self.initial.bottom is None and self.mask is None
            grid, slowness = image_wave.depth_model(plan, progress.state, open_ended)
        elif method == "beam":
            slowness, *both = beam.slownesses(plan, beam.Layers.from_state(progress.state), grid)
            shear = both[0] if both else None
        else:
            slowness = plan.slowness(grid, progress.update)
        if plan.shear and shear is None:  # keep the ratio of vs to vp
            shear = slowness * plan.shear_slowness(grid) / plan.slowness(grid)
        vp = Model((1 / slowness).clip(*plan.settings.inversion.velocity_bounds), grid, f"the model from {method}")
        return Start(vp, None if shear is None else Model(1 / shear, grid, f"the vs from {method}"))
