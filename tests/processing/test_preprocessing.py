"""Mute, band-pass, gain and balancing, and the defaults drawn from the data."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, flat_layers, spread

from gpumva import Axis, InputError
from gpumva.core.first_arrivals import direct_velocity
from gpumva.processing.common.preprocessing import Preprocessing, preprocess, signal_band

TIME = Axis(500, 0.004)
HOW = Preprocessing(mute_velocity=1800, mute_delay=0.06, band=(10, 45), gain=1, agc=0.3, balance=True)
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
    found, expected = (preprocess(survey, HOW).samples for survey in (replace(raw, samples=raw.samples * gains), CLEAN))
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.95


@pytest.mark.parametrize("scale", [2.0**-90, 2.0**90])
def test_the_scale_of_the_samples_does_not_matter(scale):
    scaled = replace(CLEAN, samples=CLEAN.samples * scale)
    assert np.allclose(preprocess(scaled, HOW).samples, preprocess(CLEAN, HOW).samples, atol=1e-4)
    assert signal_band(scaled, 1800) == signal_band(CLEAN, 1800)


def test_a_mute_that_leaves_nothing_is_refused():
    with pytest.raises(InputError, match="mute_velocity"):
        preprocess(CLEAN, replace(HOW, mute_velocity=1.8))
