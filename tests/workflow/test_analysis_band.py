"""The lower band in which a long or broadband record is analysed, and the depth step that goes with a spread."""

import numpy as np
import pytest
from analytic import flat_layers, small_survey, spread

import gpumva
from gpumva import Axis, InputError, Profile
from gpumva.core.resampling import resample_image
from gpumva.processing import pipeline

START = Profile((0,), (2150,), 850)


def planned(backend, survey, *start, **keys):
    return gpumva.estimate(survey, *start, backend=backend, **keys).methods[-1]


def top_wavenumber(image, grid):
    spectrum = (np.abs(np.fft.rfft(image, 1024, axis=0)) ** 2).sum(axis=1)
    return np.interp(0.95 * spectrum.sum(), spectrum.cumsum(), np.fft.rfftfreq(1024, grid.z.step))


def test_the_grid_of_the_analysis_does_not_grow_with_the_top_frequency(fast):
    survey, short = (
        flat_layers(*spread(np.arange(0, 301, 100), np.linspace(0, longest, 7)), [500], [2000], Axis(1251, 0.004), 25)
        for longest in (1800, 600)
    )
    low, high = (planned(fast, survey, START, band=(6, top)) for top in (40, 80))
    assert low.cells == pytest.approx(high.cells, abs=1)
    assert planned(fast, short, START, band=(6, 80)).settings["processing"]["analysis_band"][1] > 50
    assert high.settings["processing"]["analysis_band"] == (6, pipeline.ANALYSIS_CYCLES / 5)
    found = planned(fast, survey, START).settings["processing"]
    assert found["analysis_band"][0] < found["band"][0] and found["analysis_band"][1] < 0.7 * found["band"][1]
    for keys in ({"migration": True}, {"method": "beam"}):
        assert planned(fast, survey, START, band=(6, 40), **keys).settings["processing"]["analysis_band"] == (6, 40)


def test_the_image_has_the_whole_band_and_the_model_is_right(fast, tmp_path):
    keys = {"method": "sog", "band": (4, 24), "analysis_band": (4, 16), "backend": fast}
    result = gpumva.invert(small_survey(), START, **keys)
    assert result.velocity[result.grid.z.values < 700, result.grid.x.count // 2].mean() == pytest.approx(
        2000, rel=0.015
    )
    again = gpumva.migrate(small_survey(), result, band=(4, 24), image_only=True, backend=fast)
    assert np.corrcoef(resample_image(result.image, result.grid, again.grid).ravel(), again.image.ravel())[0, 1] > 0.98
    assert top_wavenumber(result.image, result.grid) > 1.2 * top_wavenumber(result.gathers.sum(0), result.gather_grid)
    gpumva.invert(small_survey(), START, iterations=1, directory=tmp_path, **keys)
    resumed = gpumva.invert(small_survey(), START, directory=tmp_path, resume=True, **keys)
    assert np.array_equal(resumed.velocity, result.velocity) and np.array_equal(resumed.image, result.image)


def test_an_analysis_above_the_band_is_refused(fast):
    with pytest.raises(InputError, match=r"analysis_band reaches 30 Hz, but processing\.band ends at 20 Hz"):
        planned(fast, small_survey(), START, band=(4, 20), analysis_band=(4, 30))


def test_the_config_shows_the_depth_step_that_is_taken(fast):
    def step(longest, **keys):
        geometry = spread(np.arange(0, 301, 100), np.linspace(0, longest, 7))
        survey = flat_layers(*geometry, [500], [2000], Axis(200, 0.008), 12)
        return planned(fast, survey, START, band=(5, 25), **keys).settings["migration"]["step_wavelengths"]

    assert (step(1500), step(600), step(1500, method="pig")) == (0.5, 0, 0)
    assert step(600, step_wavelengths=0.4) == step(1500, method="pig", step_wavelengths=0.4) == 0.4
