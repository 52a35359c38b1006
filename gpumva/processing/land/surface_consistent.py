"""What the traces of one shot, or of one receiver station, have in common."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gpumva.core import Acquisition, typical_spacing

_ROUNDS = 4  # of reweighting


def hats(values: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    """(value, knot): the weights of linear interpolation between at least two rising `knots`."""
    index = np.interp(values, knots, np.arange(len(knots))).clip(0, len(knots) - 1.000001)
    left, starts = index.astype(int), 2 * np.arange(len(index) + 1)
    weights, columns = np.c_[1 - index % 1, index % 1].ravel(), np.c_[left, left + 1].ravel()
    return sparse.csr_array((weights, columns, starts), (len(index), len(knots)))


def robust_weights(residual: np.ndarray, weights: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """The `weights` with those of outliers lowered; and the scatter of the rest, which is no less than `least`."""
    scatter = max(1.48 * float(np.median(np.abs(residual[weights > 0]))), least) if weights.any() else least
    return weights / (1 + (residual / (2.5 * scatter)) ** 2) ** 2, scatter


def least_squares(design: sparse.sparray, values: np.ndarray, weights: np.ndarray, prior: sparse.sparray) -> np.ndarray:
    """`prior` is the inverse covariance of the unknowns, and `weights` that of the values."""
    weighted = design.T @ sparse.diags_array(weights)
    return spsolve(sparse.csc_array(weighted @ design + prior), weighted @ values)


def station_numbers(survey: Acquisition, places: np.ndarray) -> np.ndarray:
    """From 0, of each trace's place or offset, to the nearest half of the receivers' spacing."""
    spacing = typical_spacing(survey.receiver_x, survey.shot) or 1.0
    return np.unique(np.rint((places - places.min()) / spacing * 2), return_inverse=True)[1]


class Terms(NamedTuple):
    """What `Stations.fit` finds."""

    stations: np.ndarray
    others: np.ndarray
    scatter: float  # of the values about the fit


class Stations:
    """The shots and then the receiver stations, at the places `x`. `matrix` adds up the two terms of each trace."""

    def __init__(self, survey: Acquisition) -> None:
        self.receiver, self.shots = station_numbers(survey, survey.receiver_x), len(survey.shot_x)
        receiver_x = np.bincount(self.receiver, survey.receiver_x) / np.bincount(self.receiver)
        self.x = np.r_[survey.shot_x, receiver_x]
        columns = np.c_[survey.shot, self.shots + self.receiver].ravel()
        self.matrix = sparse.csr_array((np.ones(len(columns)), columns, np.arange(0, len(columns) + 1, 2)))
        self.fold = self.matrix.sum(axis=0)

    def rms(self, terms: np.ndarray) -> float:
        """Over the traces, of the sum of their two terms."""
        return float(np.std(self.matrix @ terms))

    def short_part(self, terms: np.ndarray, length: float) -> np.ndarray:
        """Less their mean in a Gaussian of `length` metres along the line."""
        parts = []
        for x, fold, values in zip(*(np.split(each, [self.shots]) for each in (self.x, self.fold, terms)), strict=True):
            knots = np.arange(x.min(), x.max() + length, length / 3)
            window = np.exp(-0.5 * ((knots[:, None] - x) / length) ** 2) * fold
            parts.append(values - np.interp(x, knots, window @ values / (window.sum(axis=1) + 1e-30)))
        return np.concatenate(parts)

    def fit(self, values: np.ndarray, weights: np.ndarray, size: float, others: sparse.sparray | None = None) -> Terms:
        """The terms, of about this `size`, that fit the traces' `values` beside the columns of `others`."""
        design = self.matrix if others is None else sparse.hstack([self.matrix, others], format="csr")
        prior = sparse.diags_array(np.where(np.arange(design.shape[1]) < len(self.x), 1, 0.01) / size**2)
        robust, scatter = weights, size
        for _ in range(_ROUNDS):
            unknowns = least_squares(design, values, robust / scatter**2, prior)
            robust, scatter = robust_weights(values - design @ unknowns, weights, 0.03 * size)
        return Terms(unknowns[: len(self.x)], unknowns[len(self.x) :], scatter)
