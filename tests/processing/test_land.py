"""First breaks, statics, ground roll and coupling, against image sources in uniform rock."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, small_survey, spread
from land import DATUM, ROCK, SHOTS, TIME, delays, ground_roll, land_line, raw, thickness, weathered_line

import gpumva
from gpumva import InputError, Profile, Survey
from gpumva.core.first_arrivals import first_arrivals
from gpumva.core.spectra import filtered, padded_length
from gpumva.processing.cleaning import clean
from gpumva.processing.common.noise import station_jitter
from gpumva.processing.land.first_breaks import first_breaks
from gpumva.processing.land.ground_roll import find_cone, without_ground_roll
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import ProcessingSettings
from gpumva.processing.step import State

TRUE = Profile((0, 950), (ROCK, ROCK + 1), 950)


def cleaned(survey, **keys):
    settings = ProcessingSettings(**keys)
    return clean(State(Components(survey), settings, settings))


def likeness(a, b):
    return (a * b).sum() / np.linalg.norm(a) / np.linalg.norm(b)


def test_first_breaks_give_each_stations_delay_and_the_rock_under_relief():
    survey = land_line(statics=0.012)
    breaks, true = first_breaks(survey), delays(survey.source_x, survey.receiver_x, 0.012)
    found = breaks.stations.matrix @ breaks.refraction.delays + breaks.weathering
    assert np.sqrt(np.mean((found - true)[breaks.weights > 0] ** 2)) < 0.002 < true.std() / 5
    assert breaks.rock_velocity == pytest.approx(ROCK, rel=0.015) and not breaks.reversed.any()


def test_first_breaks_give_the_gradient_that_a_diving_wave_feels():
    xs, xr = spread(SHOTS, np.arange(-1600, 1601, 40))
    times = 2 / 1.5 * np.arcsinh(1.5 * np.abs(xr - xs) / (2 * 1800))
    late = gpumva.Axis(TIME.count, TIME.step, 0.2)
    refraction = first_breaks(Survey(arrivals(late, [times + 0.2], 14), TIME, xs, xr)).refraction
    z, column = refraction.grid.z.values, refraction.velocity[:, refraction.grid.x.count // 2]
    assert column[z < 220] == pytest.approx(1800 + 1.5 * z[z < 220], rel=0.03)


@pytest.mark.parametrize("survey", [small_survey(), land_line(direct=0)], ids=["flat", "relief"])
def test_a_reflection_is_not_taken_for_a_late_refraction(survey):
    assert first_breaks(survey) is None
    with pytest.raises(InputError, match=r"processing\.refraction_statics needs first breaks"):
        cleaned(survey, refraction_statics=True)


def test_a_sample_of_the_traces_shows_that_they_begin_with_a_reflection(monkeypatch):
    xs, xr = spread(np.arange(0, 4000, 80), np.arange(-1600, 1601, 40))
    reflected = Survey(arrivals(TIME, [np.hypot(0.5, (xr - xs) / 2000)], 14), TIME, xs, xr)
    assert first_breaks(Survey(arrivals(TIME, [np.hypot(xr - xs, 10) / 2000], 14), TIME, xs, xr)).velocity > 1800
    picked = []

    def counted(traces, *others):
        picked.append(len(traces))
        return first_arrivals(traces, *others)

    monkeypatch.setattr("gpumva.processing.land.first_breaks.first_arrivals", counted)
    assert first_breaks(reflected) is None and set(picked) == {1500}


def test_clean_land_records_are_not_touched():
    survey = land_line()
    assert cleaned(survey).traces.z is survey


def test_aliased_ground_roll_goes_and_the_reflections_under_it_stay():
    survey = land_line()
    noise = ground_roll(survey)
    noisy = replace(survey, samples=survey.samples + noise)
    cone = find_cone(noisy, ROCK, 0.09)
    assert cone.is_strong and cone.slowest < 400 and cone.fastest > 520 and not find_cone(survey, ROCK, 0.09).is_strong
    inside = (cone.inside(np.abs(survey.offset), TIME.values) == 1) & (TIME.values > 0.3)
    left = without_ground_roll(noisy, cone).samples
    assert np.linalg.norm((left - survey.samples)[inside]) < 0.05 * np.linalg.norm(noise[inside])
    assert (
        likeness(left[inside], survey.samples[inside])
        > 0.7
        > 5 * likeness(noisy.samples[inside], survey.samples[inside])
    )


def test_raw_records_come_out_like_the_clean_ones(fast):
    options = {"datum": DATUM, "band": (4, 20), "backend": fast}
    found, expected = gpumva.process(raw(land_line(statics=0.012)), **options), gpumva.process(land_line(), **options)
    steps = found.config["processing"]
    assert all(steps[word] for word in ("fix_polarity", "station_gains", "ground_roll", "refraction_statics"))
    station = found.survey.receiver_x
    assert likeness(found.survey.samples, expected.survey.samples) > 0.85 and not found.warnings
    assert likeness(found.survey.samples[station == 700], expected.survey.samples[station == 700]) > 0.8
    assert np.abs(found.survey.samples[station == 1100]).mean() < 0.5 * np.abs(found.survey.samples).mean()


def test_a_step_that_is_turned_off_is_named_as_the_cause(fast):
    survey, options = raw(land_line(statics=0.012)), {"datum": DATUM, "backend": fast}
    (warning,) = gpumva.process(survey, refraction_statics=False, **options).warnings
    assert "statics of 1" in warning and warning.endswith("Set processing.refraction_statics = true")
    assert any(
        "processing.ground_roll = true" in each
        for each in gpumva.process(survey, ground_roll=False, **options).warnings
    )
    (warning,) = gpumva.process(land_line(statics=0.012, direct=0), residual_statics=False, **options).warnings
    assert "from one receiver to the next" in warning and warning.endswith("Set processing.residual_statics = true")


def test_residual_statics_need_no_first_breaks(fast):
    survey, options = land_line(statics=0.01, direct=0), {"datum": DATUM, "band": (4, 20), "backend": fast}
    found, expected = gpumva.process(survey, TRUE, **options), gpumva.process(land_line(direct=0), TRUE, **options)
    assert found.config["processing"]["residual_statics"] and not expected.config["processing"]["residual_statics"]
    assert station_jitter(found.survey) < 0.02 < 0.1 < station_jitter(survey)
    before = gpumva.process(survey, TRUE, residual_statics=False, **options).survey
    assert (
        likeness(found.survey.samples, expected.survey.samples)
        > 0.9
        > 0.7
        > likeness(before.samples, expected.survey.samples)
    )


def test_the_stations_move_to_the_base_of_a_slow_layer():
    found = cleaned(weathered_line())
    survey, middle = found.traces.z, np.abs(found.traces.z.receiver_x - 800) < 800
    assert found.settings.weathering_velocity == pytest.approx(700, rel=0.15) and found.settings.datum == 0
    assert -survey.receiver_elevation[middle] == pytest.approx(thickness(survey.receiver_x[middle]), abs=7)
    given = cleaned(weathered_line(), weathering_velocity=700).traces.z
    assert -given.receiver_elevation[middle] == pytest.approx(thickness(survey.receiver_x[middle]), abs=4)
    with pytest.raises(InputError, match="show rock of"):
        cleaned(weathered_line(), weathering_velocity=2500)


def test_reflections_give_the_layers_velocity_where_no_trace_is_near_enough():
    found = cleaned(weathered_line(offsets=np.r_[-800:-179:20, 180:801:20]))
    assert found.settings.weathering_velocity == pytest.approx(700, rel=0.25)


def test_a_causal_wavelet_that_rings_is_shaped_to_zero_phase():
    survey, f = land_line(), np.fft.rfftfreq(padded_length(TIME.count), TIME.step)
    ringing = filtered(survey, np.exp(-2j * np.pi * f * 0.07) / (1 - 0.7 * np.exp(-2j * np.pi * f * 0.11)))
    found = cleaned(ringing)
    assert found.settings.signature and found.breaks.is_compact
    far = np.abs(survey.offset) > 300
    size = np.abs(gpumva.core.spectra.analytic(found.traces.z.samples[far]))
    direct = np.abs(gpumva.core.spectra.analytic(survey.samples[far])).argmax(axis=1)
    assert np.median(np.abs(size.argmax(axis=1) - direct)) <= 2


def test_the_radon_transform_takes_out_slower_events_and_leaves_the_primaries(fast):
    xs, xr = spread(np.sort(np.random.default_rng(0).uniform(0, 1600, 30)).round(), np.arange(60, 1101, 20))
    primaries = arrivals(TIME, [np.hypot(xr - xs, 2 * depth) / ROCK for depth in (500, 700, 900)], 14)
    multiples = arrivals(TIME, [np.hypot(t, (xr - xs) / 1450) for t in (0.6, 0.8)], 14)
    options = {
        "band": (5, 30),
        "agc": 0,
        "balance": False,
        "mute_velocity": ROCK,
        "residual_statics": False,
        "backend": fast,
    }

    def processed(samples, radon):
        return gpumva.process(Survey(samples, TIME, xs, xr), TRUE, radon=radon, **options).survey.samples[500:1100]

    expected = processed(primaries, False)
    assert likeness(processed(primaries + multiples, True), expected) > 0.93
    assert likeness(processed(primaries + multiples, False), expected) < 0.82
    assert likeness(processed(primaries, True), expected) > 0.995
