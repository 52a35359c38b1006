"""Raw land synthetics."""

import numpy as np
import pytest
from analytic import spread

from gpumva import Axis, Grid, InputError, Profile, Survey
from gpumva.modelling.land import as_on_land, first_arrival_times, ground_from

MODEL = Profile((0, 1000), (1800, 3000)).on(Grid(Axis(101, 10.0), Axis(3, 1200.0)))
SOURCE_X, RECEIVER_X = spread([0, 100], np.arange(100, 2001, 100.0))
SILENT = Survey(np.zeros((len(SOURCE_X), 300)), Axis(300, 0.008), SOURCE_X, RECEIVER_X)


def test_first_arrivals_are_those_of_diving_waves():
    ground, top = ground_from(((0, 250), (2400, 250)), MODEL)
    exact = 2 / 1.2 * np.arcsinh(1.2 * SILENT.offset / (2 * 1800))
    assert top == 250 and first_arrival_times(MODEL, ground, SILENT, 25) == pytest.approx(exact, rel=0.005)


def test_ground_roll_is_slow_and_grows_later_with_offset():
    raw = as_on_land(SILENT, 1800, 15, 1.0, 0, 0)
    near = (raw.offset > 250) & (raw.offset < 850)
    speeds = raw.offset[near] / raw.time.values[np.abs(raw.samples[near]).argmax(axis=1)]
    assert ((speeds > 1800 / 5) & (speeds < 1800 / 2.5)).all()


def test_relief_that_the_model_cannot_hold_is_refused():
    with pytest.raises(InputError, match="less relief than half"):
        ground_from(((0, 0), (2400, 700)), MODEL)
