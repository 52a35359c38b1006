"""One bad trace or sample spoils only itself; and numbers that cannot all be right are named."""

import json
from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, small_survey, small_volume
from seismic_files import write

import gpumva
from gpumva import Axis, InputError, Model, Profile, describe, read_segy
from gpumva.cli import main
from gpumva.core.plausibility import check_plausibility
from gpumva.processing.cleaning import edited
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import ProcessingSettings

S = small_survey()
ON_MAP = {"sx": 512_000 + S.source_x, "gx": 512_000 + S.receiver_x, "sy": 6_712_000, "gy": 6_712_000}
ON_MAP |= {"selev": 1400, "gelev": 1400, "offset": S.offset, "delay": 0, "dt": 8000, "scalco": 1, "counit": 1}
BAD = np.arange(777) == 40
UNSET = dict.fromkeys(("sx", "gx", "sy", "gy"), 0)


@pytest.mark.parametrize("offsets", [True, False])
@pytest.mark.parametrize(
    "fault",
    [
        UNSET,
        {"gx": 0, "gy": 0},
        {"sy": 6_712_900},
        {"gx": 2**31 - 1},
        {"scalco": -100},
        {"gelev": 0},
        {"delay": 30000},
        {"dt": 17},
    ],
)
def test_a_trace_with_a_wrong_header_is_left_out(tmp_path, caplog, fault, offsets):
    headers = {name: np.where(BAD, fault.get(name, values), values) for name, values in ON_MAP.items()}
    found = read_segy(write(tmp_path / "line.sgy", S, **headers | {"offset": S.offset * offsets}))
    assert np.array_equal(found.samples, S.samples[~BAD]) and found.time == S.time
    assert found.offset == pytest.approx(S.offset[~BAD])
    assert "1 of 777 traces" in caplog.text and "trace 41" in caplog.text


def test_padding_does_not_turn_the_line(tmp_path):
    live = np.arange(777) % 3 > 0
    path = write(
        tmp_path / "line.sgy", S, samples=S.samples * live[:, None], **{n: v * live for n, v in ON_MAP.items()}
    )
    assert read_segy(path).offset == pytest.approx(S.offset[live])


def test_a_far_shot_that_its_offsets_vouch_for_stays(tmp_path):
    shift = 15_000 * (S.shot == 3)
    far = replace(S, source_x=S.source_x + shift, receiver_x=S.receiver_x + shift)
    assert len(read_segy(write(tmp_path / "line.sgy", far)).samples) == 777


@pytest.mark.parametrize("survey", [S, small_volume()], ids=["2D", "3D"])
@pytest.mark.parametrize(
    ("shifts", "whole_shot"),
    [((0, 20_000j), False), ((0, 3000), False), ((15_000, 0), False), ((9000j, 9000j), False), ((4000, 0), True)],
)
def test_an_offset_computed_from_a_stray_station_does_not_vouch_for_it(tmp_path, caplog, survey, shifts, whole_shot):
    bad = np.arange(len(survey.samples)) == 40
    bad |= whole_shot & (survey.shot == survey.shot[40]) & (np.cumsum(survey.shot == survey.shot[40]) <= 37)
    source = survey.source_x + 1j * (survey.source_y if survey.is_3d else 0) + shifts[0] * bad
    receiver = survey.receiver_x + 1j * (survey.receiver_y if survey.is_3d else 0) + shifts[1] * bad
    places = {"sx": source.real, "sy": source.imag, "gx": receiver.real, "gy": receiver.imag}
    found = read_segy(write(tmp_path / "line.sgy", survey, **places, offset=np.abs(receiver - source)))
    assert found.offset == pytest.approx(survey.offset[~bad]) and f"trace {bad.argmax() + 1}" in caplog.text


@pytest.mark.parametrize(("across", "kept"), [(150, 777), (900, 776)])
def test_a_station_stepped_off_the_line_stays_unless_it_stands_alone(tmp_path, across, kept):
    path = write(tmp_path / "line.sgy", S, gy=across * BAD, offset=np.hypot(S.offset, across * BAD))
    assert len(read_segy(path).samples) == kept


@pytest.mark.parametrize(("code", "value"), [(1, 7e75), (5, 3e38), (5, np.nan), (6, -np.inf), (6, 1e300)])
def test_corrupt_samples_are_mended(tmp_path, code, value):
    samples = S.samples.astype(float)
    samples[40, 50] = samples[90] = value
    found = read_segy(path := write(tmp_path / "line.sgy", S, samples=samples, code=code)).samples
    expected = S.samples * (np.arange(777) != 90)[:, None]
    assert np.abs(np.delete(found - expected, 40, axis=0)).max() < 1e-5
    assert np.abs(found - expected).max() < 0.3 * np.abs(expected[40]).max()
    assert "131 samples in 2 of 777 traces" in describe(path)["warnings"][0]


@pytest.mark.parametrize(("value", "kind"), [(1e30, np.float32), (1e300, np.float64)])
def test_so_are_those_of_arrays(value, kind):
    samples = S.samples.astype(kind)
    samples[40] = value
    assert np.array_equal(
        edited(Components(replace(S, samples=samples)), ProcessingSettings()).survey.samples, S.samples[~BAD]
    )


def test_a_trace_that_one_component_lacks_is_left_out_of_both():
    pair = Components(S, replace(S, samples=-S.samples).select(~BAD)).edited()
    assert np.array_equal(pair.z.samples, -pair.x.samples) and len(pair.z.samples) == 776


def scaled(factor):
    return replace(S, source_x=factor * S.source_x, receiver_x=factor * S.receiver_x)


@pytest.mark.parametrize(
    ("survey", "words"),
    [
        (replace(S, time=Axis(130, 8e-6)), "no wave reaches"),
        (scaled(1000), "no wave reaches"),
        (
            replace(S, source_x=S.source_x + 6.7e6 * (S.shot > 9), receiver_x=S.receiver_x + 6.7e6 * (S.shot > 9)),
            "6703 km",
        ),
        (replace(S, source_x=1000 * S.source_x, receiver_x=1000 * S.source_x + S.offset), "has no station"),
    ],
)
def test_what_is_impossible_is_named_by_info_and_stops_a_run(tmp_path, survey, words):
    assert words in "".join(describe(write(tmp_path / "line.sgy", survey))["warnings"])
    with pytest.raises(InputError, match=words):
        gpumva.estimate(survey, 2000, backend="numpy")


WITH_DIRECT = replace(S, samples=S.samples + 5 * arrivals(Axis(130, 0.008, 0.2), [0.2 + np.abs(S.offset) / 2000], 10))


@pytest.mark.parametrize(
    ("survey", "model", "words"),
    [
        (scaled(0.001), None, "longest offset is only"),
        (replace(S, receiver_elevation=100 * (1400 + S.receiver_x / 20)), None, "elevations run"),
        (S, Model.from_array(np.full((50, 9), 2000), 0.01), "ends at a depth of 0.49 m"),
        (S, Model.from_array(np.full((50, 9), 2000), 12_500), "ends at a depth"),
        (S, Profile.constant(100), "no wave reaches"),
        (WITH_DIRECT, Profile.constant(2000 / 0.3048), "in feet"),
        (WITH_DIRECT, Profile.constant(1500), ""),
    ],
)
def test_what_is_unlikely_is_a_warning(caplog, survey, model, words):
    check_plausibility(survey, model)
    assert words in caplog.text and len(caplog.records) == bool(words)


def test_info_checks_a_configs_model_and_says_how_each_file_was_read(tmp_path, capsys):
    write(tmp_path / "line.sgy", WITH_DIRECT, dt=0, su=True)
    (tmp_path / "v.csv").write_text("depth,vp (m/s)\n0,6500\n900,8000")
    (tmp_path / "job.toml").write_text('[data]\npath = "line.sgy"\ninterval = 0.008\n[model]\ninitial = "v.csv"')
    assert main(["info", str(tmp_path / "job.toml"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["dt"] == 0.008 and ["in feet" in warning for warning in facts["warnings"]] == [True]
    assert "Seismic Unix" in facts["readings"][0] and "velocities in m/s, depths in m" in facts["readings"][1]
