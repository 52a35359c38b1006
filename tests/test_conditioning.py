"""Mute, band-pass, gain and balancing, and the defaults drawn from the data."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, flat_layers, spread

from gpumva import Axis, Grid, InputError
from gpumva.conditioning import Conditioning, condition, direct_velocity, signal_band
from gpumva.resampling import resample_image, resample_smooth, sinc_weights

TIME = Axis(500, 0.004)
HOW = Conditioning(mute_velocity=1800, mute_delay=0.06, band=(10, 45), gain=1, agc=0.3, balance=True)
CLEAN = flat_layers(*spread([0, 50], np.arange(50, 1201, 25)), [600, 1000, 1500], [1800, 2200, 2600], TIME, 20)


def with_arrival(survey, velocity, peak, strength):
    event = arrivals(TIME, [np.abs(survey.offset) / velocity], peak)
    return replace(survey, samples=survey.samples + strength * event)


def test_the_direct_wave_is_found_beside_stronger_ground_roll():
    assert direct_velocity(with_arrival(with_arrival(CLEAN, 1800, 20, 20), 500, 6, 60)) == pytest.approx(1800, rel=0.02)


def test_reflections_are_not_taken_for_a_direct_wave():
    assert direct_velocity(CLEAN) is None


@pytest.mark.parametrize("peak", [8, 20, 40])
def test_the_band_follows_the_wavelet(peak):
    low, high = signal_band(flat_layers(CLEAN.source_x, CLEAN.receiver_x, [900], [2000], TIME, peak), 2000)
    assert 0.2 * peak < low < 0.5 * peak and 1.7 * peak < high < 2.2 * peak


def test_a_raw_land_record_comes_out_like_the_clean_one():
    raw = with_arrival(with_arrival(CLEAN, 1800, 20, 20), 500, 3, 30)
    gains = np.random.default_rng(0).lognormal(0, 2, (len(raw.samples), 1))
    found, expected = (condition(survey, HOW).samples for survey in (replace(raw, samples=raw.samples * gains), CLEAN))
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("scale", [2.0**-90, 2.0**90])
def test_the_scale_of_the_samples_does_not_matter(scale):
    scaled = replace(CLEAN, samples=CLEAN.samples * scale)
    assert np.allclose(condition(scaled, HOW).samples, condition(CLEAN, HOW).samples, atol=1e-4)
    assert signal_band(scaled, 1800) == signal_band(CLEAN, 1800)


def test_a_mute_that_leaves_nothing_is_refused():
    with pytest.raises(InputError, match="mute_velocity"):
        condition(CLEAN, replace(HOW, mute_velocity=1.8))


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
