from dataclasses import replace

import numpy as np
import pytest
from analytic import flat_layers, spread

import gpumva
from gpumva import Axis
from gpumva.core.spectra import filtered, shifted
from gpumva.processing.common.echo import find_echoes


def layered(*bases):
    stations = spread(np.arange(0, 401, 100), np.linspace(-900, 900, 31))
    return flat_layers(*stations, bases, [2000] * len(bases), Axis(600, 0.004), 25)


def with_echo(survey, delay, size):
    return replace(survey, samples=survey.samples + size * shifted(survey, 0 * survey.offset + delay).samples)


@pytest.mark.parametrize(("delay", "size"), [(0.11, 0.35), (0.203, -0.2), (0.4, 0.1)])
def test_an_echo_is_measured_and_mostly_removed(delay, size):
    clean = layered(700, 1600)
    found = find_echoes(echoing := with_echo(clean, delay, size))
    assert found.delay == pytest.approx(delay, abs=0.005) and found.size == pytest.approx(abs(size), rel=0.1)
    before, after = (
        np.linalg.norm(each.samples - clean.samples) for each in (echoing, filtered(echoing, found.inverse))
    )
    assert after < 0.2 * before


@pytest.mark.parametrize("bases", [(700, 1600), (700, 850, 1600), (300, 600, 900, 1200, 1500, 1800)])
def test_beds_are_not_taken_for_an_echo(bases):
    assert find_echoes(layered(*bases)) is None


def test_an_echo_is_removed_unless_that_is_turned_off_and_then_the_verdict_names_it(fast):
    survey = with_echo(layered(700, 1600), 0.2, 0.3)
    left, removed = (gpumva.process(survey, backend=fast, agc=0, source_echoes=each) for each in (False, None))
    assert ["200 ms" in each and "source_echoes = true" in each for each in left.warnings] == [True]
    assert not removed.warnings and find_echoes(removed.survey) is None
