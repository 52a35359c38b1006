"""The cells of a model that hold no value: above the ground, beyond a ragged outline, or in dead traces."""

import numpy as np
import scipy  # which loads a submodule when it is first used

from gpumva.errors import InputError

ABSURD = 1e9  # in any unit. Programs mark undefined cells with such numbers as 1e30
_NINES = (9999, 99_999, 999_999, 9_999_999, 99_999_999)
_NULL = -99.0  # a value below this is a mark too, even where values may be negative
_NEAR = 2.0  # cells. A station so close to a column that holds values is on the model


def defined(values: np.ndarray, positive: bool) -> np.ndarray:
    """Whether each holds a value. A number of nines does not, if it stands well clear of all the others."""
    with np.errstate(invalid="ignore"):
        known = (values > (0 if positive else _NULL)) & (values < ABSURD)
        largest = values.max(where=known, initial=0)
        if int(largest) in _NINES and values.max(where=known & (values < largest), initial=0) < 0.9 * largest:
            known &= values < largest
    return known


def gaps(values: np.ndarray) -> np.ndarray:
    """The cells of (z, ...) that are NaN, apart from those of columns that hold nothing else."""
    missing = np.isnan(values)
    return missing & ~missing.all(axis=0)


def refusal(missing: np.ndarray, quantity: str, mark: float) -> InputError:
    """Of `gaps` in which the file has that `mark`."""
    first = tuple(map(int, np.unravel_index(missing.argmax(), missing.shape)))
    water = ". A vs that is 0 in water belongs in model.initial_s" if quantity == "velocity" and not mark else ""
    return InputError(
        f"{np.count_nonzero(missing)} cells hold no {quantity}, but {mark:g}, the first at index {first}; set "
        f"model.extend = true to fill them from the nearest rock{water}"
    )


def fill_gaps(values: np.ndarray) -> None:
    """In place: each NaN of (z, ...) takes the last value above it, or else the first below it."""
    for rows in (values, values[::-1]):
        for index in range(1, len(rows)):
            np.copyto(rows[index], rows[index - 1], where=np.isnan(rows[index]))


def fill_columns(values: np.ndarray, stations: np.ndarray | None) -> None:
    """In place: each empty column takes the nearest that is not. None may lie under these (axis, station) indices."""
    empty = np.isnan(values[0])
    if not empty.any():
        return
    if empty.all():
        raise InputError("none of its values lie under the survey; check its coordinates")
    distance, nearest = scipy.ndimage.distance_transform_edt(empty, return_indices=True)
    if stations is not None and (far := distance[*stations] > _NEAR).any():
        raise InputError(
            f"{100 * far.mean():.2g} % of the stations stand where its traces are missing, dead or undefined; set "
            "model.extend = true to fill those from the nearest that hold values"
        )
    values[:, empty] = values[:, *nearest[:, empty]]
