"""Whole inversions of an earth that varies along the line, on data from two-way finite differences."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from two_way import shot_records

import gpumva

SPACING = 16.0
Z, X = SPACING * np.arange(76)[:, None], SPACING * np.arange(201)
LENS = 1 - 0.12 * np.exp(-(((X - 1600) / 450) ** 2) - ((Z - 480) / 220) ** 2)
BEDS = sum((-1) ** n * np.exp(-(((Z - top - 0.02 * X) / 16) ** 2)) for n, top in enumerate(range(200, 1150, 130)))
TRUE = (1900 + 0.6 * Z) * LENS * (1 + 0.05 * BEDS)
WINDOW = np.s_[6:62, 50:151]


def error(velocity):
    """RMS relative error of slowness in the window, after a Gaussian of 150 m."""
    found, true = (gaussian_filter(1 / model, 150 / SPACING, mode="nearest") for model in (velocity, TRUE))
    return np.sqrt(np.mean((found / true - 1)[WINDOW] ** 2))


def test_a_lens_is_found_from_too_weak_a_gradient(fast):
    survey = shot_records(TRUE, SPACING, np.arange(4, 200, 6), np.arange(-88, 89, 2), gpumva.Axis(190, 0.008), 10)
    result = gpumva.invert(survey, gpumva.Profile((0, 1200), (1900, 2300), 1200), backend=fast)
    axes = result.grid.z.values, result.grid.x.values
    velocity = RegularGridInterpolator(axes, result.velocity, bounds_error=False, fill_value=None)((Z, X))
    best_in_depth_alone = 1 / np.mean(1 / TRUE[:, WINDOW[1]], axis=1, keepdims=True) + 0 * X
    assert error(velocity) < 0.013 < error(best_in_depth_alone)
    assert X[WINDOW[1]][velocity[30, WINDOW[1]].argmin()] == pytest.approx(1600, abs=150)
