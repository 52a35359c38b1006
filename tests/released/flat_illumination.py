"""The weights of angles as the release had them. With these, a resumed run must repeat the release's own steps."""

import numpy as np
from scipy import ndimage

from gpumva.core import ramp, typical_spacing
from gpumva.gathers.illumination import _longest_offsets

_RAYS = 48


def illumination(backend, plan, grid, slowness, angles):
    survey = plan.acquisition
    longest = float(np.abs(survey.offset).max())
    velocity = 1 / ndimage.gaussian_filter(slowness, (2, 0.25 * longest / grid.x.step), mode="nearest")
    reach = max(typical_spacing(survey.shot_x) or 0, 3 * grid.x.step)
    spread = _longest_offsets(survey, grid.x.values, reach)
    ray_step = 1 / velocity.min() / (_RAYS - 1)
    wanted = np.abs(np.sin(angles))[:, None, None] / velocity / ray_step
    weights = np.zeros(wanted.shape)
    for ray in range(_RAYS):
        sine = np.minimum(ray * ray_step * velocity, 0.98)
        cosine = np.sqrt(1 - sine**2)
        offset, time = (2 * grid.z.step * np.cumsum(rate / cosine, axis=0) for rate in (sine, 1 / velocity))
        in_spread = ramp(offset, 1.05 * spread, 0.75 * spread)
        recorded = plan.preprocessing.recorded(survey.time, offset, time, (0.5, 2.5), (0, 3), in_spread)
        weights += recorded * np.maximum(1 - np.abs(wanted - ray), 0)
    return backend.asarray(weights)
