"""The cells of a model that hold no value: above the ground, beyond a ragged outline, or in dead traces."""

import numpy as np

from gpumva.errors import InputError

ABSURD = 1e9  # in any unit. Programs mark undefined cells with such numbers as 1e30
_NINES = (9999, 99_999, 999_999, 9_999_999, 99_999_999)
_NULL = -99.0  # a value below this is a mark too, even where values may be negative


def defined(values: np.ndarray, positive: bool) -> np.ndarray:
    """Whether each holds a value. A number of nines does not, if it stands well clear of all the others."""
    with np.errstate(invalid="ignore"):
        known = (values > (0 if positive else _NULL)) & (values < ABSURD)
        largest = values.max(where=known, initial=0)
        if int(largest) in _NINES and values.max(where=known & (values < largest), initial=0) < 0.9 * largest:
            known &= values < largest
    return known


def known_values(values: np.ndarray, quantity: str) -> tuple[np.ndarray, float]:
    """A copy, with NaN where the file holds no value of that `quantity`; and a number that it has there, or NaN."""
    known = defined(values, quantity == "velocity")
    if not known.any():
        raise InputError(f"it holds no {quantity} at all; check that it is the right file")
    marks = values[~known]
    marks = marks[~np.isnan(marks)]
    return np.where(known, values, np.nan), float(marks[np.abs(marks).argmax()]) if marks.size else np.nan


def fill_gaps(values: np.ndarray, quantity: str, mark: float, extend: bool) -> np.ndarray:
    """In place: each NaN of (z, ...) takes the last value above it, or else the first below it. Returns those gaps.

    A column that holds nothing else is no gap. Without `extend`, gaps are refused, with the file's `mark` for them.
    """
    missing = np.isnan(values)
    missing &= ~missing.all(axis=0)
    if not missing.any():
        return missing
    if not extend:
        first = tuple(map(int, np.unravel_index(missing.argmax(), missing.shape)))
        water = ". A vs that is 0 in water belongs in model.initial_s" if quantity == "velocity" and not mark else ""
        raise InputError(
            f"{np.count_nonzero(missing)} cells hold no {quantity}, but {mark:g}, the first at index {first}; set "
            f"model.extend = true to fill them from the nearest rock{water}"
        )
    for rows in (values, values[::-1]):
        for index in range(1, len(rows)):
            np.copyto(rows[index], rows[index - 1], where=np.isnan(rows[index]))
    return missing
