"""The second component of a plan: the raw traces, the PS waves separated from them, and the initial vs."""

from dataclasses import dataclass, replace

import numpy as np

from gpumva.conditioning import Conditioning, condition
from gpumva.errors import InputError
from gpumva.model import Model, Profile
from gpumva.resampling import resample_smooth
from gpumva.separation import separate
from gpumva.survey import Survey


@dataclass(frozen=True, eq=False)
class Shear:
    z: Survey  # as recorded
    x: Survey
    model: Model  # the initial vs, on the grid of the initial vp

    def separated(self, how: Conditioning, vp: np.ndarray, vs: np.ndarray) -> tuple[Survey, Survey]:
        """PP and PS, conditioned, for the velocities under each shot."""
        pp, ps = separate(self.z, self.x, how, vp, vs)
        return condition(pp, how), condition(ps, replace(how, balance=False))  # PS is zero at normal incidence


def initial_shear(given: Model | Profile | None, vp: Model) -> Model:
    """On the grid of `vp`; with none given, half of it."""
    if given is None:
        return Model(vp.velocity / 2, vp.grid, f"half of {vp.name}")
    if isinstance(given, Profile):
        vs = given.on(vp.grid)
    else:
        vs = Model(1 / resample_smooth(1 / given.velocity, given.grid, vp.grid), vp.grid, given.name)
    if (faster := np.argwhere(vs.velocity >= vp.velocity)).size:
        row, column = faster[0]
        raise InputError(
            f"{vs.name}: vs must be below vp, but at a depth of {vp.grid.z.values[row]:g} m it is "
            f"{vs.velocity[row, column]:g} m/s, and {vp.name} has {vp.velocity[row, column]:g}; are the two swapped?"
        )
    return vs


def under_shots(model: Model, survey: Survey) -> np.ndarray:
    return np.interp(survey.shot_x, model.grid.x.values, model.velocity[0])
