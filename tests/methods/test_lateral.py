"""Whole inversions of an earth that varies along the line, on data from two-way finite differences."""

import numpy as np
import pytest
from analytic import spread
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

import gpumva
from gpumva import operators as op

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


def shot_records(backend):
    """Split spreads at depth 0, with no free surface."""
    source_x, receiver_x = spread(X[4:200:6], SPACING * np.arange(-88, 89, 2))
    source_x, receiver_x = (x[(receiver_x >= 0) & (receiver_x <= X[-1])] for x in (source_x, receiver_x))
    model, time, wavelet_time = (
        gpumva.Model.from_array(TRUE, SPACING),
        gpumva.Axis(190, 0.008),
        gpumva.Axis(39, 0.008, -0.152),
    )
    propagator = op.Acoustic(backend, model, time, (2.5, 27.5), wavelet_time=wavelet_time, grid=model.grid)
    modelling = op.Modelling(propagator, np.c_[0 * source_x, source_x], np.c_[0 * receiver_x, receiver_x])
    wavelets = np.tile(op.ricker(wavelet_time, 10), (modelling.domain.shape[0], 1))
    return gpumva.Survey(backend.to_host(modelling @ wavelets), time, source_x, receiver_x)


def test_a_lens_is_found_from_too_weak_a_gradient(fast):
    """The last stage crosses a plateau, on which rounding decides whether the default tolerance ends it."""
    start = gpumva.Profile((0, 1200), (1900, 2300), 1200)
    result = gpumva.invert(shot_records(fast), start, tolerance=0.01, backend=fast)
    axes = result.grid.z.values, result.grid.x.values
    velocity = RegularGridInterpolator(axes, result.velocity, bounds_error=False, fill_value=None)((Z, X))
    best_in_depth_alone = 1 / np.mean(1 / TRUE[:, WINDOW[1]], axis=1, keepdims=True) + 0 * X
    assert error(velocity) < 0.013 < error(best_in_depth_alone)
    assert X[WINDOW[1]][velocity[30, WINDOW[1]].argmin()] == pytest.approx(1600, abs=150)
