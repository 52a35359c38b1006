"""The sea, the wavelet and the multiples, against image sources in flat layers."""

from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, plane_reflector, small_survey, spread
from marine import DELAY, FLOOR, TIME, WATER, marine_line, signature, with_swell

import gpumva
from gpumva import Axis, Grid, InputError, Model
from gpumva.core.spectra import analytic, padded_length
from gpumva.processing.cleaning import clean
from gpumva.processing.marine.lattice import Lattice
from gpumva.processing.marine.multiples import predict
from gpumva.processing.marine.sea import Sea
from gpumva.processing.marine.steps import sea_below_datum, subtract_multiples
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import NO_CLEANING, ProcessingSettings
from gpumva.processing.step import State


def cleaned(survey, **keys):
    settings = ProcessingSettings(**keys)
    return clean(State(Components(survey), settings, settings))


def demultipled(state, backend):
    outcome = subtract_multiples(backend, state)
    return outcome.apply(state.survey) if outcome else state.survey


def gun_signature():
    t = 0.002 * np.arange(400)
    return np.c_[t, np.fft.irfft(signature(np.fft.rfftfreq(2000, 0.002)))[:400]].tolist()


def floor_wavelet(survey):
    """Analytic, in the nearest channel: the times after the floor's reflection, and the values."""
    trace = survey.samples[survey.offset == -90].mean(axis=0)
    values = analytic(np.fft.irfft(np.fft.rfft(trace), 8 * TIME.count))
    t = np.arange(len(values)) * TIME.step / 8 - np.hypot(2 * FLOOR, 90) / WATER
    inside = (t > -0.12) & (t < 0.25)
    return t[inside], values[inside] / np.abs(values[inside]).max()


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("keys", [{}, {"signature": tuple(map(tuple, gun_signature()))}], ids=["found", "given"])
def test_the_wavelet_loses_its_delay_and_its_bubble_and_the_sea_is_found(direct, keys):
    raw = with_swell(marine_line(direct=direct))
    t, before = floor_wavelet(marine_line())
    assert t[np.abs(before).argmax()] == pytest.approx(DELAY, abs=0.005) and np.abs(before[t > 0.14]).max() > 0.3
    found = cleaned(raw, **keys)
    t, after = floor_wavelet(found.traces.z)
    assert t[np.abs(after).argmax()] == pytest.approx(0, abs=0.004)
    assert np.abs(after[t > 0.09]).max() < np.abs(before[t > 0.14]).max() / 3
    assert np.angle(after[np.abs(after).argmax()]) == pytest.approx(-np.pi / 4, abs=0.2)
    assert found.sea.velocity == pytest.approx(WATER, rel=0.007) and found.sea.depth == pytest.approx(FLOOR, abs=4)
    assert found.settings.demultiple and found.settings.noise_bursts


def test_the_resolved_settings_repeat_the_steps_exactly(double):
    raw = with_swell(marine_line())
    first = cleaned(raw)
    again = cleaned(raw, **vars(first.settings))
    assert again.settings == first.settings
    assert np.array_equal(demultipled(again, double).samples, demultipled(first, double).samples)


def test_a_dipping_floor_is_found_at_its_true_depth():
    geometry = spread(np.arange(1000, 3001, 25), np.arange(-800, -70, 25))
    survey = plane_reflector(*geometry, 1500, 2000, 500, 8, Axis(300, 0.004), 18)
    direct = arrivals(survey.time, [-survey.offset / 1500], 18)
    sea = cleaned(replace(survey, samples=0.3 * survey.samples + direct)).sea
    assert sea.velocity == pytest.approx(1500, abs=3)
    assert sea.depth[3:-3] == pytest.approx(500 + (sea.x[3:-3] - 2000) * np.tan(np.radians(8)), abs=2)


def test_water_has_a_sharp_base_that_keeps_its_traveltime():
    grid = Grid(Axis(50, 10.0), Axis(3, 100.0))
    model = Sea(1500.0, np.array([0.0, 200]), np.array([203.0, 267])).over(Model(np.full(grid.shape, 2500), grid))
    assert ((model.velocity > 1501) & (model.velocity < 2499)).sum(axis=0).max() == 1
    floor = np.array([203, 235, 267])
    assert np.trapezoid(1 / model.velocity, dx=10, axis=0) == pytest.approx(floor / 1500 + (490 - floor) / 2500)


def test_the_prediction_is_the_product_of_the_two_legs(backend):
    rng, (offsets, stations) = np.random.default_rng(0), (5, 17)
    legs = (rng.standard_normal((2, 3, offsets, stations, 2)) @ [1, 1j]).astype(np.complex64)
    apart, first = np.abs(np.arange(stations) - np.arange(stations)[:, None]), np.indices((stations,) * 2).min(axis=0)
    product = np.matmul(*(legs[:, :, apart.clip(0, offsets - 1), first] * (apart < offsets)))
    legs *= np.arange(offsets)[:, None] + np.arange(stations) < stations  # no pair reaches beyond the line
    predict(backend, *legs, out := np.empty_like(legs[0]))
    for offset in range(offsets):
        assert out[:, offset, : stations - offset] == pytest.approx(np.diagonal(product, offset, 1, 2), abs=1e-4)


def test_the_lattice_fills_the_near_offsets_and_gives_the_traces_back():
    survey = marine_line(multiples=False, air_gun=False, direct=False, noise=0)
    lattice = Lattice(survey, WATER, 60)
    spectra = lattice.spectra(survey.samples, np.full(len(survey.samples), -1.0), 0.07)
    zero_offset = np.fft.irfft(spectra[:, 0, lattice.stations.count * 2 // 3], 8 * padded_length(TIME.count))
    assert np.abs(analytic(zero_offset)).argmax() * TIME.step / 8 == pytest.approx(2 * FLOOR / WATER, abs=0.002)
    near = survey.offset > -1000  # the far ones are tapered
    scaled = survey.samples[near] / np.abs(survey.samples).max()
    assert lattice.traces(spectra)[near] == pytest.approx(scaled, abs=0.01)


@pytest.mark.parametrize(
    "shots",
    [np.arange(1300, 3701, 30), np.arange(1300, 3701, 90), 1300 + np.cumsum(np.tile([22, 61, 43], 19))],
    ids=len,
)
def test_multiples_are_subtracted_and_primaries_stay(fast, shots):
    raw, primaries = (marine_line(multiples, air_gun=False, direct=False, shots=shots) for multiples in (True, False))
    found = cleaned(raw)
    assert found.has_multiples and found.settings.wavelet == "zero-phase"
    middle = (np.abs(raw.source_x - 2500) < 500) & (raw.offset > -1000)
    before, after = ((each.samples - primaries.samples)[middle] for each in (raw, demultipled(found, fast)))
    assert np.linalg.norm(after) < 0.25 * np.linalg.norm(before)


@pytest.mark.parametrize("skipped", [-10, 22])
def test_the_record_need_not_start_at_the_shot(fast, skipped):
    def cut(survey):
        samples = np.pad(survey.samples, ((0, 0), (10, 0)))[:, 10 + skipped :]
        return replace(survey, samples=samples, time=Axis(samples.shape[1], TIME.step, skipped * TIME.step))

    shots = np.arange(1300, 3701, 90)
    raw, primaries = (cut(marine_line(multiples, air_gun=False, direct=False, shots=shots)) for multiples in (1, 0))
    middle = (np.abs(raw.source_x - 2500) < 500) & (raw.offset > -1000)
    before, after = ((each.samples - primaries.samples)[middle] for each in (raw, demultipled(cleaned(raw), fast)))
    assert np.linalg.norm(after) < 0.3 * np.linalg.norm(before)


def test_the_floor_counts_from_the_datum():
    survey = marine_line(multiples=False, air_gun=False)
    towed = replace(survey, source_elevation=0 * survey.offset - 6, receiver_elevation=0 * survey.offset - 10)
    found = cleaned(towed, demultiple=False)
    for datum, depth in ((None, FLOOR + 8), ("none", FLOOR), (20.0, FLOOR + 28)):
        assert sea_below_datum(replace(found, settings=replace(found.settings, datum=datum))).depth == pytest.approx(
            depth, abs=2
        )


@pytest.mark.parametrize("survey", [small_survey(), marine_line(multiples=False, air_gun=False)], ids=["land", "sea"])
def test_traces_that_need_nothing_are_not_touched(double, survey):
    assert demultipled(cleaned(survey), double) is survey


def test_every_step_can_be_turned_off(double):
    raw = with_swell(marine_line())
    assert demultipled(cleaned(raw, **NO_CLEANING), double) is raw


def test_the_user_can_give_the_sea_and_the_delay():
    found = gpumva.process(small_survey(), water_depth=[[0, 100], [1000, 150]], wavelet_delay=0.016, backend="numpy")
    plain = gpumva.process(small_survey(), mute_velocity=1500, band=found.config["processing"]["band"], backend="numpy")
    assert found.config["processing"]["hold_water"] and found.config["processing"]["water_velocity"] == 1500
    assert np.corrcoef(found.survey.samples[:, :-2].ravel(), plain.survey.samples[:, 2:].ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hold_water": True}, "processing.hold_water needs the sea floor.*give processing.water_depth"),
        ({"water_depth": [[5, 100], [5, 90]]}, "with x rising"),
        ({"water_depth": -30}, "a depth in metres"),
        ({"water_velocity": 1.5}, "at least 1300"),
        ({"signature": [[t, 1.0] for t in (0, 4, 8, 12)]}, "give its times in seconds"),
        ({"signature": [[t, 0.0] for t in (0, 0.004, 0.008, 0.012)]}, "not all zero"),
        ({"signature": gun_signature(), "wavelet": "zero-phase"}, "remove one of them"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gpumva.process(small_survey(), backend="numpy", **keys)
