"""A run takes the traces, the imager and the judge from what its method declares."""

import numpy as np
import pytest
from analytic import small_survey

import gpumva
from gpumva.gathers.image import DepthMigration
from gpumva.inversion.method import Traces
from gpumva.methods import METHODS


class Negative(DepthMigration):
    def image(self):
        return -super().image()


class Declaring(gpumva.Method):
    """It finds the true velocity, but its judge prefers a fast one."""

    name = "declaring"
    traces = Traces({"agc": 0.3})
    imager = Negative

    def iterate(self, problem, saved):
        yield gpumva.Progress(np.full(problem.grid.shape, np.log(1.1)), finished=True)

    def judge(self, problem, model, relative=False):
        return float(model.velocity.mean()) / 3000


def test_a_method_gets_what_it_declares(fast, monkeypatch):
    monkeypatch.setitem(METHODS, "declaring", Declaring())
    start, keys = gpumva.Profile((0,), (2200,), 760), {"band": (4, 12), "backend": fast}
    result = gpumva.invert(small_survey(), start, method="declaring", **keys)
    assert result.config["processing"]["agc"] == 0.3
    assert result.velocity == pytest.approx(2200, rel=1e-4)
    plain = gpumva.migrate(small_survey(), start, agc=0.3, **keys).image
    assert np.corrcoef(result.image.ravel(), plain.ravel())[0, 1] < -0.99
