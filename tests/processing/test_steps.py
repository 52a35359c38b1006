"""Steps as a user writes them, and the surveys that a step says it can take."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import lattice, small_survey, small_volume

import gpumva
from gpumva import Axis, InputError
from gpumva.processing.cleaning import RAW_STEPS
from gpumva.processing.settings import CleaningSettings


def measure_bias(state):
    samples = state.survey.samples
    percent = 100 * float(np.abs(samples.mean(axis=1)).mean() / np.abs(samples).mean())
    if percent < 10:
        return None
    message = "the traces have a DC bias of {percent:.0f} % of their amplitude; check the recorder"
    return gpumva.Outcome(
        apply=lambda survey: replace(survey, samples=survey.samples - survey.samples.mean(axis=1, keepdims=True)),
        note="the mean of each trace was subtracted",
        findings=[gpumva.Finding("dc-bias", message, {"percent": percent})],
    )


def titles(found):
    return [title.decode() for title in found.datasets["processing/step"].values]


@pytest.mark.draws
def test_a_users_step_and_its_finding_reach_the_warnings_and_the_report(fast, tmp_path):
    gpumva.register_step("debias", gpumva.Step("DC bias", measure_bias, takes_3d=True))
    clean, keys = small_survey(), {"steps": ["debias"], "band": (4, 14), "backend": fast}
    biased = replace(clean, samples=clean.samples + np.abs(clean.samples).max())
    found, expected = gpumva.process(biased, directory=tmp_path, **keys), gpumva.process(clean, **keys)
    (warning,) = found.warnings
    assert warning.startswith("the traces have a DC bias of") and not expected.warnings
    assert titles(found) == ["Recorded", "DC bias", "Mute, filter and gain"] and "DC bias" not in titles(expected)
    assert np.corrcoef(found.survey.samples.ravel(), expected.survey.samples.ravel())[0, 1] > 0.99
    page = (tmp_path / "processing.html").read_text()
    assert warning[1:] in page and "Processing: dc bias" in page and "The mean of each trace was subtracted" in page


def test_a_step_that_drops_traces_and_samples_is_shown_on_the_axes_that_it_leaves(fast):
    def trimmed(survey):
        near = survey.select(np.flatnonzero(np.abs(survey.offset) < 500)[::-1])
        return replace(near, samples=near.samples[:, :-10], time=Axis(near.time.count - 10, near.time.step))

    gpumva.register_step("rognée", trimmed)
    result = gpumva.migrate(small_survey(), 2000, steps=["rognée"], band=(4, 14), image_only=True, backend=fast)
    before, after, _ = result.datasets["processing/shot"].values
    assert titles(result)[1] == "rognée" and after / np.abs(after).max() == pytest.approx(before / np.abs(before).max())


def test_a_users_fault_follows_those_of_the_built_in_steps(fast):
    outcome = gpumva.Outcome(faults=[gpumva.Finding("hum", "the traces hum")])
    gpumva.register_step("hum", gpumva.Step("Hum", lambda state: outcome, takes_3d=True))
    found = gpumva.process(small_volume(lattice([0, 240], [0, 240])), 2000, steps=["hum"], band=(3, 8), backend=fast)
    assert len(found.warnings) == 2 and "3D survey had none" in found.warnings[0] and "hum" in found.warnings[1]


def test_a_step_for_lines_is_refused_in_3d_and_so_is_one_that_returns_no_outcome(fast):
    assert {word for step in RAW_STEPS for word in step.keys} == set(vars(CleaningSettings()))
    gpumva.register_step("flat", gpumva.Step("Flat", lambda state: state.survey))
    volume = small_volume(lattice([0, 240], [0, 240]))
    for word, value in (("steps", ["flat"]), ("ground_roll", True), ("wavelet_delay", 0.01)):
        with pytest.raises(InputError, match=f"processing.{word} is for 2D lines"):
            gpumva.process(volume, 2000, backend=fast, **{word: value})
    with pytest.raises(InputError, match=r"'Flat' returned Survey; return a gpumva\.Outcome"):
        gpumva.process(small_survey(), steps=["flat"], backend=fast)
