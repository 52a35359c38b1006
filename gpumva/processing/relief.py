"""The ground on which a migration puts the stations, and the vertical statics that bring each station onto it."""

import numpy as np
from scipy import ndimage

from gpumva.core import Axis, Ground, Survey
from gpumva.core.ground import RECEIVERS, SOURCES

# At 45 degrees a vertical static is wrong by 0.3 of itself, so across this many wavelengths by a twentieth of a period.
_NEGLIGIBLE = 1 / 6
_UNSEEN = 1 / 4  # wavelengths: ground that rises no further above the datum is levelled, and the grid stays as it is


def _depths(survey: Survey, datum: float) -> tuple[np.ndarray, np.ndarray]:
    assert survey.source_elevation is not None and survey.receiver_elevation is not None
    return datum - survey.source_elevation, datum - survey.receiver_elevation


def needs_true_depths(survey: Survey, datum: float, wavelength: float) -> bool:
    return float(np.percentile(np.abs(_depths(survey, datum)), 98)) > _NEGLIGIBLE * wavelength


def _surface(x: np.ndarray, depth: np.ndarray, along: Axis) -> np.ndarray:
    places, place = np.unique(x.round(2), return_inverse=True)
    through = np.interp(along.values, places, np.bincount(place, depth) / np.bincount(place))
    return ndimage.gaussian_filter1d(through, 1, mode="nearest")


def ground_of(survey: Survey, datum: float, velocity: float, wavelength: float) -> Ground:
    """With its depths below the `datum`. Sources share the receivers' surface unless they lie well off it."""
    along, (source, receiver) = Axis.covering(*survey.extent, wavelength / 8), _depths(survey, datum)
    lower, upper = _surface(survey.source_x, source, along), _surface(survey.receiver_x, receiver, along)
    among = (survey.source_x >= survey.receiver_x.min()) & (survey.source_x <= survey.receiver_x.max())
    apart = np.abs(source - np.interp(survey.source_x, along.values, upper))[among if among.any() else ...]
    if np.percentile(apart, 80) < _NEGLIGIBLE * wavelength:
        lower = upper = _surface(
            np.r_[survey.source_x[~among], survey.receiver_x], np.r_[source[~among], receiver], along
        )
    if -min(lower.min(), upper.min()) < _UNSEEN * wavelength:
        lower, upper = lower.clip(0), upper.clip(0)
    reach = max(float(np.abs(survey.offset).max()) / 4, wavelength) / along.step
    floating = ndimage.gaussian_filter1d((lower + upper) / 2, reach, mode="nearest")
    return Ground(along.values, lower, upper, velocity, floating)


def onto_ground(survey: Survey, datum: float, ground: Ground) -> np.ndarray:
    """The seconds that vertical rays would add to each trace, were its stations on the `ground`."""
    source, receiver = _depths(survey, datum)
    off = source - ground.depths(survey.source_x)[SOURCES] + receiver - ground.depths(survey.receiver_x)[RECEIVERS]
    return off / ground.velocity
