"""Interpolation between axes."""

import numpy as np

from gpumva import Axis, Grid
from gpumva.core.resampling import read_at, reading_at, resample_image, resample_smooth, sinc_weights


def test_sinc_interpolation_keeps_its_stated_error():
    index = np.linspace(20, 21, 41)
    samples, weights = sinc_weights(index)
    for k in np.linspace(0, 2 * np.pi / 3, 30):
        assert np.abs((np.exp(1j * k * samples) * weights).sum(1) - np.exp(1j * k * index)).max() < 0.01


def test_resampling_is_exact_for_what_it_is_meant_for():
    fine, coarse = Grid(Axis(61, 5.0), Axis(81, 4.0, 10.0)), Grid(Axis(21, 15.0), Axis(17, 20.0, 10.0))

    def plane(grid):
        return grid.z.values[:, None] + 2 * grid.x.values

    assert np.allclose(resample_smooth(plane(coarse), coarse, fine), plane(fine))
    assert np.allclose(resample_smooth(plane(fine), fine, coarse)[1:-1, 1:-1], plane(coarse)[1:-1, 1:-1])
    error = resample_image(np.sin(plane(coarse) / 40), coarse, fine) - np.sin(plane(fine) / 40)
    assert np.abs(error[12:-12, 20:-20]).max() < 0.02


def test_reading_by_a_table_agrees_with_the_matrix_up_to_the_ends_and_beyond():
    rng = np.random.default_rng(0)
    signals, index = np.cos(0.9 * np.arange(40) + rng.uniform(0, 6, (3, 1))), rng.uniform(-12, 52, (3, 500))
    assert np.abs(read_at(signals, index).ravel() - reading_at(index, 40) @ signals.ravel()).max() < 1e-3
