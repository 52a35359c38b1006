"""The default offset bins warn only of traces that are missing."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from analytic import lattice, patch, spread

from gpumva import Axis, Survey
from gpumva.gathers.offset_bins import offset_bins


def bins_of(survey, narrow=False):
    plan = SimpleNamespace(acquisition=survey, wavelength=55.0, settings=SimpleNamespace(offset_classes=None))
    return offset_bins(plan, narrow)


def moving_patch(step, angle=0):
    side = np.arange(-640, 641, step)
    sources, offsets = patch(lattice([0, 200, 400], [0, 200]), lattice(side, side))
    sources, receivers = np.exp(1j * np.radians(angle)) * np.array([sources, sources + offsets])
    across = {"source_y": sources.imag, "receiver_y": receivers.imag}
    return Survey(np.ones((len(sources), 1)), Axis(1, 0.004), sources.real, receivers.real, **across)


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize(("step", "angle"), [(80, 0), (160, 0), (128, 25)])
def test_a_complete_patch_gets_no_warning_and_keeps_its_bins(caplog, step, angle, narrow):
    survey = moving_patch(step, angle)
    bins, span = bins_of(survey, narrow), np.ptp(survey.offset)
    count = round(span / max(55 / 3, span / 48)) if narrow else 16
    edges = np.linspace(survey.offset.min(), survey.offset.max(), count + 1)
    label = np.searchsorted(edges[:-1], survey.offset, side="right")
    assert not caplog.records and np.array_equal(bins.of_trace, np.unique(label, return_inverse=True)[1])


def test_nor_does_a_line_whose_last_bin_lies_past_its_offsets(caplog):
    sources, receivers = spread(np.arange(9) * 100, np.arange(-335, 400, 50))
    bins_of(Survey(np.ones((len(sources), 1)), Axis(1, 0.004), sources, receivers), narrow=True)
    assert not caplog.records


def test_missing_offsets_are_still_named(caplog):
    survey = moving_patch(80)
    bins_of(replace(survey, name="a.sgy").select(np.abs(survey.offset - 450) > 110))
    assert "a.sgy has no traces at offsets of 395" in caplog.text
