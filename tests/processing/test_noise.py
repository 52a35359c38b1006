from dataclasses import replace

import numpy as np
import pytest
from analytic import plane_reflector, small_survey, spread
from marine import marine_line, with_swell

from gpumva import Axis, Survey
from gpumva.processing.common import noise


def misfit(survey, clean):
    return np.linalg.norm(survey.samples - clean.samples) / np.linalg.norm(clean.samples)


@pytest.mark.parametrize("size", [30, 1e30])
def test_spikes_are_mended_and_nothing_else_changes(size):
    clean = small_survey()
    samples = clean.samples.copy()
    samples[[5, 300, 301], [10, 0, 129]] = size * np.abs(samples).max()
    mended, count = noise.despiked(replace(clean, samples=samples))
    assert count == 3 and misfit(mended, clean) < 1e-3


def test_a_run_of_corrupt_samples_is_mended_but_a_loud_trace_is_left():
    clean = small_survey()
    samples = clean.samples.copy()
    samples[40, 5:9] = 1e20
    mended, count = noise.despiked(replace(clean, samples=samples))
    assert count == 4 and misfit(mended, clean) < 1e-3
    samples = clean.samples.copy()
    samples[40] *= 1000
    assert noise.despiked(replace(clean, samples=samples))[1] == 0


def test_traces_that_are_spikes_by_design_are_left():
    clean = small_survey()
    spikes = replace(clean, samples=np.broadcast_to(np.arange(130) == 50, clean.samples.shape))
    assert noise.despiked(spikes) == (spikes, 0)


def test_swell_is_scaled_down():
    clean = marine_line()
    noisy = with_swell(clean)
    assert noise.burst_share(noisy) > noise.BURST_SHARE
    assert misfit(noisy, clean) > 2 and misfit(noise.without_bursts(noisy), clean) < 0.25


def test_a_steep_reflector_is_no_noise():
    steep = plane_reflector(
        *spread(np.arange(0, 1500, 50), np.arange(-600, 601, 25)), 2000, 0, 300, 30, Axis(300, 0.004), 20
    )
    assert noise.burst_share(steep) < noise.BURST_SHARE
    assert noise.despiked(steep)[1] == noise.with_one_polarity(steep)[1] == 0


@pytest.mark.parametrize(
    "wrong", [lambda s: s.offset == -600, lambda s: s.receiver_x == 1390], ids=["channel", "station"]
)
def test_a_reversal_is_put_right(wrong):
    clean = marine_line(air_gun=False, direct=False)
    signs = np.where(wrong(clean), -1, 1)[:, None]
    fixed, count = noise.with_one_polarity(replace(clean, samples=clean.samples * signs))
    assert count == wrong(clean).sum() > 0 and misfit(fixed, clean) == 0


def test_one_trace_is_too_few_to_judge():
    single = Survey(np.sin(np.arange(40.0))[None], 0.004, [0.0], [50.0])
    assert noise.burst_share(single) == noise.despiked(single)[1] == noise.with_one_polarity(single)[1] == 0
