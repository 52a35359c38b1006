"""The ground on which a migration puts the stations, and the vertical statics that bring each station onto it."""

from contextlib import suppress

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import ndimage

from gpumva.core import Axis, Ground, Survey

# At 45 degrees a vertical static is wrong by 0.3 of itself, so across this many wavelengths by a twentieth of a period.
_NEGLIGIBLE = 1 / 6
_UNSEEN = 1 / 4  # wavelengths: ground that rises no further above the datum is levelled, and the grid stays as it is


def _depths(survey: Survey, datum: float) -> np.ndarray:
    assert survey.elevations is not None
    return datum - survey.elevations


def needs_true_depths(survey: Survey, datum: float, wavelength: float) -> bool:
    return float(np.percentile(np.abs(_depths(survey, datum)), 98)) > _NEGLIGIBLE * wavelength


def _surface(x: np.ndarray, depth: np.ndarray, along: Axis) -> np.ndarray:
    places, place = np.unique(x.round(2), return_inverse=True)
    through = np.interp(along.values, places, np.bincount(place, depth) / np.bincount(place))
    return ndimage.gaussian_filter1d(through, 1, mode="nearest")


def _surface_in_3d(places: np.ndarray, depth: np.ndarray, axes: list[Axis]) -> np.ndarray:
    """Linear between the stations, and level beyond them. `places` has rows of y and x."""
    known, place = np.unique(places.T.round(2), axis=0, return_inverse=True)
    depth = np.bincount(place.ravel(), depth) / np.bincount(place.ravel())
    nodes = np.stack(np.broadcast_arrays(*np.ix_(*(axis.values for axis in axes))), axis=-1)
    through = scipy.interpolate.griddata(known, depth, nodes, "nearest")
    with suppress(scipy.spatial.QhullError):  # if they all lie on one line
        linear = scipy.interpolate.griddata(known, depth, nodes)
        through = np.where(np.isnan(linear), through, linear)
    return ndimage.gaussian_filter(through, 1, mode="nearest")


def _surfaces_on_a_line(survey: Survey, depths: np.ndarray, along: Axis, wavelength: float) -> list[np.ndarray]:
    """Sources share the receivers' surface unless they lie well off it, so that the two can change places."""
    source, receiver = depths
    lower, upper = _surface(survey.source_x, source, along), _surface(survey.receiver_x, receiver, along)
    among = (survey.source_x >= survey.receiver_x.min()) & (survey.source_x <= survey.receiver_x.max())
    apart = np.abs(source - np.interp(survey.source_x, along.values, upper))[among if among.any() else ...]
    if np.percentile(apart, 80) < _NEGLIGIBLE * wavelength:
        x, depth = np.r_[survey.source_x[~among], survey.receiver_x], np.r_[source[~among], receiver]
        lower = upper = _surface(x, depth, along)
    return [lower, upper]


def ground_of(survey: Survey, datum: float, velocity: float, wavelength: float) -> Ground:
    """With its depths below the `datum`."""
    axes, depths = [Axis.covering(*ends, wavelength / 8) for ends in survey.extents], _depths(survey, datum)
    if survey.is_3d:
        lower, upper = (_surface_in_3d(*each, axes) for each in zip(survey.stations, depths, strict=True))
    else:
        lower, upper = _surfaces_on_a_line(survey, depths, axes[0], wavelength)
    if -min(lower.min(), upper.min()) < _UNSEEN * wavelength:
        lower, upper = lower.clip(0), upper.clip(0)
    reach = max(float(np.abs(survey.offset).max()) / 4, wavelength) / axes[0].step
    floating = ndimage.gaussian_filter((lower + upper) / 2, reach, mode="nearest")
    places = {name: axis.values for name, axis in zip("xy", axes[::-1], strict=False)}
    return Ground(source=lower, receiver=upper, velocity=velocity, floating=floating, **places)


def onto_ground(survey: Survey, datum: float, ground: Ground) -> np.ndarray:
    """The seconds that vertical rays would add to each trace, were its stations on the `ground`."""
    return (_depths(survey, datum) - ground.at_stations(survey)).sum(axis=0) / ground.velocity
