"""The draws, the files and the tables of benchmarks/family.py. Nothing is modelled or inverted."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from family import design as kinds
from family.design import SEEDS, Design
from family.earth import earth_of
from family.headers import datum_of, write_shots
from family.spread import spread_of
from family.summary import by_part

import gpumva

DESIGNS = [Design(seed) for seed in SEEDS]
SWITCHES = *kinds.PHYSICS, *kinds.NOISES, *kinds.SLIPS
KINDS = {*kinds.EARTHS, *kinds.TOPS, *kinds.FLOORS, *kinds.SOURCES, *kinds.SPREADS, *SWITCHES}


def velocity_of(design):
    spread = spread_of(design)
    return earth_of(design, spread.length, spread.middle).model.velocity


def test_a_seed_always_draws_the_same_survey():
    assert np.array_equal(velocity_of(Design(4)), velocity_of(Design(4)))
    assert Design(4).kinds[:4] == ["blocky", "relief", "anisotropic", "free-surface"]
    assert len({design.wavelength for design in DESIGNS}) == len(SEEDS) == 120


def test_a_new_choice_changes_no_other(monkeypatch):
    before = [design.kinds for design in DESIGNS]
    monkeypatch.setattr(kinds, "PHYSICS", {"tilted": 6} | kinds.PHYSICS)
    after = [Design(seed).kinds for seed in SEEDS]
    assert sum("tilted" in words for words in after) == 60
    assert [[word for word in words if word != "tilted"] for words in after] == before


def test_the_odd_seeds_and_two_earths_are_for_reporting_only():
    tuning = [design for design in DESIGNS if design.is_for_tuning]
    assert len(kinds.HELD_OUT) == 2
    assert tuning == [design for design in DESIGNS[::2] if design.earth not in kinds.HELD_OUT]


@pytest.mark.parametrize("tuning", [True, False])
def test_each_part_has_every_kind_that_it_may(tuning):
    counts = Counter(kind for design in DESIGNS if design.is_for_tuning == tuning for kind in design.kinds)
    assert set(counts) == KINDS - set(kinds.HELD_OUT if tuning else ())
    assert min(counts.values()) >= 5


def test_the_offsets_reach_the_depth_that_is_scored():
    for design in DESIGNS:
        spread = spread_of(design)
        assert np.abs(spread.dense_x - spread.sparse_x).max() > design.thickness


@pytest.mark.parametrize("slip", kinds.SLIPS)
def test_the_stations_can_be_had_from_a_file_with_a_slip(slip, tmp_path):
    design = next(each for each in DESIGNS if not each.is_at_sea and set(each.kinds) & set(kinds.SLIPS) == {slip})
    source_x = np.repeat(100.0 * np.arange(10, 25), 40)
    receiver_x, ground = source_x + np.tile(25.0 * np.arange(-20, 20), 15), np.full(600, datum_of(design))
    samples = np.random.default_rng(0).standard_normal((600, 100))
    survey = gpumva.Survey(samples, gpumva.Axis(100, 0.008, -0.08 * (slip == "delay")), source_x, receiver_x)
    write_shots(tmp_path / "a.sgy", design, replace(survey, source_elevation=ground - 9, receiver_elevation=ground), 9)

    read = gpumva.read_segy(tmp_path / "a.sgy")
    places = read.source_x + 1j * read.receiver_x
    same = np.abs(places[:, None] - (source_x + 1j * receiver_x)).argmin(axis=1)
    assert len(set(same)) == (598 if slip == "strays" else 600) and read.time == survey.time
    assert np.c_[read.source_x, read.receiver_x] == pytest.approx(np.c_[source_x, receiver_x][same], abs=0.1)
    assert read.source_elevation == pytest.approx(ground[same] - 9, abs=0.01)
    assert read.samples == pytest.approx(samples[same], abs=1e-5)


def test_a_failure_counts_as_the_worst_error():
    run = {"tuning": True, "outside": 10, "ratio": 2}
    rows = [run | {"error": error, "warnings": ["uncertain"] * (error == 5)} for error in (1, 1, 1, 1, 2, 2, 2, 4, 5)]
    _, line = by_part([*rows, {"tuning": True, "failure": "refused"}])
    assert line == ("Tuning", 10, 1, "2.0/5.0/failed", "10/10/100", "2.0", 2, 1)
