"""Each ordinary form of a data file gives the clean survey, or names the key that settles it."""

import os
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from analytic import arrivals, small_survey
from hypothesis import given, settings
from hypothesis import strategies as st
from seismic_files import KINDS, clean, write, write_seg2

import gpumva
from gpumva import Axis, InputError, Profile, Survey, describe, read_segy
from gpumva.cli import main
from gpumva.io import traces
from gpumva.io.options import DataOptions
from gpumva.io.prestack import read_recording, read_samples
from gpumva.workflow.commands.config_file import Config

S = clean()
MID, REV2 = (S.source_x + S.receiver_x) / 2, {(3501, "u1"): 2}
UNSET = {"sx": 0, "gx": 0}
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=120)


def assert_clean(found, within=1e-6, relative=False):
    assert found.time == S.time
    assert np.array_equal(found.samples, S.samples)
    shift = found.source_x[0] - S.source_x[0] if relative else 0
    assert np.r_[found.source_x, found.receiver_x] - shift == pytest.approx(np.r_[S.source_x, S.receiver_x], abs=within)


FORMS = {
    "IEEE flagged as IBM": {"code": 1, "stored": "f4"},
    "IBM flagged as IEEE": {"code": 5, "stored": "ibm"},
    "little-endian SU": {"su": True, "order": "<"},
    "big-endian SU": {"su": True},
    "extended text": {"binary": {(3501, "u1"): 1, (3505, "i2"): 2}, "text": ["a", "b"]},
    "uncounted extended text": {"binary": REV2 | {(3505, "i2"): -1}, "text": ["a", "((SEG: EndText))"]},
    "rubbish in revision 0": {"binary": {(3505, "i2"): 31000, (3521, "u8"): 77}, "scalt": 20},
    "longer headers and a trailer": {"binary": REV2 | {(3507, "i4"): 1, (3529, "i4"): 1}, "order": "<"},
    "longer headers counted in two bytes": {"binary": REV2 | {(3507, "i2"): 1}},
    "coordinates in the extension header": {
        "binary": REV2 | {(3507, "i4"): 1},
        "sx": 7,
        "at": {(337, "f8"): S.source_x, (473, "u4"): int.from_bytes(b"SEG0")},
    },
    "integers with weights": {
        "code": 2,
        "samples": S.samples * 2 ** (np.arange(36) % 3)[:, None],
        "at": {(169, "i2"): np.arange(36) % 3},
    },
    "extended counts": {"binary": REV2 | {(3221, "u2"): 0, (3269, "i4"): 96, (3273, "f8"): 8000.0, (3217, "i2"): 1}},
    "no count in the binary header": {"binary": {(3221, "u2"): 0}},
    "a wrong count in the traces": {"ns": 462},
    "the interval in one header": {"dt": 0},
    "the interval in the other": {"binary": {(3217, "i2"): 0}},
    "a scalar that the offsets disprove": {"scalco": 32},
    "a scalar of the wrong sign": {"scalco": 100, "sx": 100 * S.source_x, "gx": 100 * S.receiver_x},
    "a missing scalar": {"scalco": 0, "sx": 10 * S.source_x, "gx": 10 * S.receiver_x},
    "offsets in centimetres": {"offset": 100 * S.offset},
    "unsigned offsets": {"offset": np.abs(S.offset)},
    "no offsets": {"offset": 0},
    "the CDP's coordinates and the offset": UNSET | {"cdpx": MID},
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    assert_clean(read_segy(write(tmp_path / "LINE.SeGy", S, **FORMS[form])))


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ({"dt": 4000}, {"interval": 0.008}),
        ({"dt": 0, "su": True}, {"interval": 0.008}),
        ({"delay": np.arange(36) * 900}, {"start": 0}),
        (UNSET | {"cdp": MID / 12.5}, {"cdp_spacing": 12.5}),
        ({"sx": 4 * S.source_x, "gx": 4 * S.receiver_x}, {"coordinate_scale": 0.25}),
        ({"sx": 0}, {"headers": {"source_x": 0}}),
        ({"gx": 0}, {"headers": {"receiver_x": 0}}),
        ({"offset": np.arange(36) + 1}, {"headers": {"offset": 0}}),
        (
            UNSET | {"at": {(233, "i4"): S.source_x, (237, "f4"): S.receiver_x}},
            {"headers": {"source_x": 233, "receiver_x": [237, "float32"]}},
        ),
        ({"code": 0, "stored": "ibm"}, {"format": "ibm"}),
        ({"code": 0, "stored": "f4", "order": "<"}, {"format": "ieee"}),
        (
            {"sx": 1e3 * S.source_x, "gx": 1e3 * S.receiver_x, "offset": 1e3 * S.offset, "scalco": -3},
            {"coordinate_scale": 1e-3},
        ),
        ({"id": 9}, {"trace_code": 9}),
    ],
)
def test_ambiguous_forms_name_the_key_that_settles_them(tmp_path, form, options):
    path = write(tmp_path / "line.sgy", S, **form)
    with pytest.raises(InputError, match=rf"line\.sgy.*data\.{next(iter(options))}"):
        read_segy(path)
    assert_clean(read_segy(path, **options))


def test_white_noise_with_a_wrong_flag_is_ambiguous(tmp_path):
    noise = np.random.default_rng(0).standard_normal(S.samples.shape).astype(np.float32)
    path = write(tmp_path / "line.sgy", S, samples=noise, code=1, stored="f4")
    with pytest.raises(InputError, match=r"data\.format"):
        read_segy(path)
    assert np.array_equal(read_segy(path, format="ieee").samples, noise)


def test_ibm_floats_that_are_not_normalised(tmp_path):
    words = (S.samples < 0) * 2**31 + 70 * 2**24 + np.abs(S.samples).astype(np.int64)
    assert_clean(read_segy(write(tmp_path / "line.sgy", S, samples=words, code=1, stored="u4")))


def test_feet_that_the_file_does_not_flag(tmp_path):
    feet = {"sx": S.source_x / 0.003048, "gx": S.receiver_x / 0.003048, "offset": S.offset / 0.3048, "scalco": -100}
    assert_clean(read_segy(write(tmp_path / "line.sgy", S, **feet), units="feet"), 0.01)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"sx": 2e6 + S.source_x * 9, "gx": 2e6 + S.receiver_x * 9, "sy": 6e5, "gy": 6e5, "scalco": -30000}, "degrees"),
        (
            {"sy": abs(S.source_x - np.mean(S.extent)), "gy": abs(S.receiver_x - np.mean(S.extent)), "offset": 0},
            "too crooked",
        ),
        ({"id": 12 + np.arange(36) % 2}, "mixes the components"),
    ],
)
def test_what_is_not_one_line_in_metres_is_refused(tmp_path, form, cause):
    with pytest.raises(InputError, match=cause):
        read_segy(write(tmp_path / "line.sgy", S, **form))


def test_a_crooked_line_is_projected_with_a_warning(tmp_path, caplog):
    bend = {f"{end}y": 15 * np.cos((x - 400) / 200) for end, x in (("s", S.source_x), ("g", S.receiver_x))}
    assert_clean(read_segy(write(tmp_path / "line.sgy", S, **bend)), 0.1)
    assert "crooked" in caplog.text


def test_several_files_of_different_forms_make_one_line(tmp_path):
    first, second = S.select(slice(18)), S.select(slice(18, 36))
    paths = write(tmp_path / "a.sgy", first, code=1), write(tmp_path / "b.su", second, su=True, order="<")
    assert_clean(read_segy(paths))
    with pytest.raises(InputError, match="each once"):
        read_segy([paths[0], paths[0]])


@pytest.mark.parametrize(
    ("delay", "scalar", "start"), [(-40, 0, -0.04), (25, 10, 0.25), (100, 37, 0.1), (-125, -10, -0.0125)]
)
def test_delays(tmp_path, delay, scalar, start):
    path = write(tmp_path / "line.sgy", S, delay=delay, scalt=scalar, binary={(3501, "u1"): 1})
    assert read_segy(path).time == Axis(96, 0.008, start)


def test_traces_that_start_at_different_times_are_aligned(tmp_path):
    delay, event = np.arange(36) % 5 * 6, np.full(36, 0.4)
    found = read_segy(
        write(tmp_path / "line.sgy", S, samples=arrivals(S.time, [event - delay / 1000], 12), delay=delay)
    )
    assert np.abs(found.samples - found.samples[0]).max() < 0.05 * np.abs(found.samples).max()


@pytest.mark.parametrize("su", [False, True])
def test_traces_of_different_lengths(tmp_path, su):
    long = write(tmp_path / "a", S.select(slice(20)), su=su).read_bytes()
    short = write(tmp_path / "b", S.select(slice(20, 36)), samples=S.samples[20:, :57], su=su).read_bytes()
    (tmp_path / "line").write_bytes(long + short[0 if su else 3600 :])
    expected = S.samples * ((np.arange(36) < 20)[:, None] | (np.arange(96) < 57))
    assert np.array_equal(read_segy(tmp_path / "line").samples, expected)


def test_shots_a_metre_apart_stay_apart(tmp_path):
    source_x = np.repeat([0.0, 1, 2], 12)
    close = Survey(S.samples, S.time, source_x, source_x + np.tile(np.arange(1, 13), 3))
    assert np.array_equal(read_segy(write(tmp_path / "a", close, sx=0), headers={"source_x": 0}).source_x, source_x)


def test_depths_in_the_elevation_fields(tmp_path, caplog):
    path = write(tmp_path / "line.sgy", S, gelev=100, sdepth=30)
    read_segy(path)
    assert "receiver_depth = 41" in caplog.text
    found = read_segy(path, headers={"receiver_elevation": 0, "receiver_depth": 41})
    assert (found.source_elevation[0], found.receiver_elevation[0]) == (-30, -100)


def test_seg2_records(tmp_path):
    def records(**keys):
        return [write_seg2(tmp_path / f"{n}.dat", S.select(S.shot == n), 0.3048, **keys) for n in range(4)]

    assert_clean(read_segy(records(UNITS="FEET")))
    assert read_segy(records(UNITS="FEET", keys={"DELAY": -0.02})).time.first == -0.02
    with pytest.raises(InputError, match=r"data\.units"):
        read_segy(paths := records())
    assert_clean(read_segy(paths, units="feet"))
    os.truncate(paths[0], paths[0].stat().st_size - 8)
    with pytest.raises(InputError, match="truncated"):
        read_segy(paths, units="feet")


@pytest.mark.parametrize(
    "words",
    [
        *({"ACQUISITION_DATE": date} for date in ("03/14/2019", "2019-03-14", "14/MRZ/19", "31/FEB/2019", "")),
        {"ACQUISITION_TIME": "noon"},
        {"copy": 1, "": "?", "NOTE": "\xe9"},
        {"keys": {"TRACE_TYPE": "Seismic data", "CHANNEL_NUMBER": "A1", "FIXED_GAIN": "?"}},
    ],
)
def test_a_seg2_word_that_is_not_used_does_not_matter(tmp_path, words):
    usual = {"ACQUISITION_DATE": "14/MAR/2019", "ACQUISITION_TIME": "10:15:00", "units": "METERS"}
    content = bytearray(write_seg2(tmp_path / "a.sg2", S, **usual | words).read_bytes())
    content[2] = content[8] = content[11] = 0  # the revision, and the sizes of the terminators
    (tmp_path / "b.sg2").write_bytes(content)
    for name in ("a.sg2", "b.sg2"):
        assert_clean(read_segy(tmp_path / name))


@pytest.mark.parametrize(
    ("of_traces", "of_file", "interval"),
    [(40000, 40000, 0.04), (33333, 33333, 0.033333), (0, 50000, 0.05), (33333, 8000, 0.008), (-4000, -1, None)],
)
def test_an_interval_may_be_over_32767_microseconds(tmp_path, of_traces, of_file, interval):
    path = write(tmp_path / "a.sgy", S, at={(117, "u2"): of_traces % 2**16}, binary={(3217, "u2"): of_file % 2**16})
    assert describe(path)["dt"] == interval


@pytest.mark.parametrize("microseconds", [32768, 40000, 65500])
def test_an_interval_over_32767_microseconds_is_written(tmp_path, microseconds):
    gpumva.write_segy(tmp_path / "a.sgy", replace(S, time=microseconds / 1e6))
    assert read_segy(tmp_path / "a.sgy").time.step == microseconds / 1e6


def test_prestack_rsf(tmp_path):
    def rsf(header, name="line.rsf", values=S.samples):
        (tmp_path / f"{name}@").write_bytes(values.tobytes())
        (tmp_path / name).write_text(f'n1=96 d1=8 unit1=ms n2=9 n3=4 in="/gone/{name}@" {header}')
        return tmp_path / name

    shots = 'o3=0.1 d3=0.2 unit3="km" unit2=m'
    assert_clean(read_segy(rsf(f"{shots} o2=-200 d2=50 label2=Offset label3=Shot")))
    assert_clean(read_segy(rsf(f"{shots} o2=-100 d2=25 label2=Half-offset label3=Source")))
    assert read_segy(rsf(f"{shots} o2=-200 d2=50 label2=Offset label3=CMP")).source_x == pytest.approx(
        S.source_x - S.offset / 2
    )
    with pytest.raises(InputError, match=r"data\.axes"):
        read_segy(path := rsf(f"{shots} o2=-200 d2=50 label2=h label3=Shot"))
    assert_clean(read_segy(path, axes=("offset", "shot")))
    headers = np.zeros((36, 91), np.int32)
    headers[:, [20, 21, 23]] = np.c_[np.full(36, -10), 10 * S.source_x, 10 * S.receiver_x]
    rsf("n1=91 data_format=native_int", "tfile.rsf", headers)
    assert_clean(read_segy(rsf('n2=36 n3=1 head="tfile.rsf"')))


def image(survey, backend, **processing):
    tables = {"processing": {"band": [4, 20], "mute_velocity": 2000} | processing}
    return gpumva.migrate(survey, Profile((0,), (2000,), 850), tables, backend=backend).image


def similarity(a, b):
    return (a * b).sum() / np.linalg.norm(a) / np.linalg.norm(b)


def test_scale_repeats_and_gaps_leave_the_image_alone(fast, tmp_path):
    survey = small_survey()
    expected, samples = image(survey, fast), survey.samples.astype(float)
    for scale, code in ((1e60, 1), (1e-200, 6), (1e-36, 5), (1e38, 5)):
        found = read_segy(write(tmp_path / "line.sgy", survey, samples=scale * samples, code=code))
        assert similarity(image(found, fast), expected) > 0.9999
    assert np.allclose(replace(survey, samples=samples * 2.0**400).samples.max(), samples.max(), rtol=1e3)
    assert np.allclose(image(survey.select(np.r_[:777, 100:300]), fast), expected, atol=1e-4 * expected.max())
    kept = np.random.default_rng(0).random(777) > 0.05
    assert similarity(image(survey.select(kept), fast), expected) > 0.98


def test_elevations_and_source_depths_are_corrected_to_the_datum(fast, tmp_path):
    survey = small_survey()
    hill = [300 + 25 * np.sin(x / 300) for x in (survey.source_x, survey.receiver_x)]
    late = (hill[0] - 12 + hill[1] - 600) / 2000
    times = [np.hypot(survey.offset, 2 * depth) / 2000 + late for depth in (350, 520, 700)]
    heights = {"selev": 10 * hill[0], "gelev": 10 * hill[1], "sdepth": 120, "scalel": -10}
    found = read_segy(write(tmp_path / "line.sgy", survey, samples=arrivals(survey.time, times, 10), **heights))
    expected = image(survey, fast)
    assert similarity(image(found, fast, datum=300), expected) > 0.995
    assert similarity(image(found, fast, datum="none"), expected) < 0.8
    with pytest.raises(InputError, match=r"processing\.datum"):
        image(found, fast, datum=0)


def test_arrays_are_checked():
    for samples in (S.samples * 1j, S.samples.astype(str), S.samples.T, np.ma.masked_less(S.samples, 0)):
        with pytest.raises(InputError, match="samples must be"):
            Survey(samples, S.time, S.source_x, S.receiver_x)


def test_limits_are_met_before_reading(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe.sgy")
    with pytest.raises(InputError, match="not an ordinary file"):
        read_segy(tmp_path / "pipe.sgy")
    path = write(tmp_path / "line.sgy", S.select([0]))
    os.truncate(path, 3600 + (traces.MOST_TRACES + 1) * (240 + 4 * 96))  # sparse
    with pytest.raises(InputError, match="over the limit"):
        read_segy(path)
    with pytest.raises(InputError, match="over the limit"):
        Config(path)


@SEEDED
@given(
    st.sampled_from(sorted(set(KINDS) - {8})),
    st.sampled_from("<>"),
    st.sampled_from([-1000, -100, -10]),
    st.floats(-85, 85),
    st.tuples(st.floats(1e3, 2e6), st.floats(1e3, 2e6)),
    st.booleans(),
)
def test_any_format_on_a_line_anywhere(tmp_path_factory, code, order, scalar, azimuth, origin, su):
    direction, headers = (np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))), {"scalco": scalar}
    for end, x in (("s", S.source_x), ("g", S.receiver_x)):
        headers |= {end + axis: (at + x * way) * -scalar for axis, at, way in zip("xy", origin, direction, strict=True)}
    path = write(tmp_path_factory.getbasetemp() / "any", S, code=5 if su else code, order=order, su=su, **headers)
    assert_clean(read_segy(path), 0.2, relative=True)


@SEEDED
@given(
    st.lists(st.tuples(st.integers(3200, 3900), st.integers(0, 255)), max_size=25),
    st.integers(0, 1) | st.integers(0, 26000),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, changes, cut):
    path = write(tmp_path_factory.getbasetemp() / "damaged.sgy", S)
    content = bytearray(path.read_bytes())
    for place, value in changes:
        content[place] = value
    path.write_bytes(content[: len(content) - cut])
    try:
        assert len(read_segy(path).samples) <= describe(path)["traces"]
    except InputError as error:
        assert str(error).startswith(str(path))


def test_init_suits_the_file(tmp_path, capsys):
    path = write(tmp_path / 'a "b"\n[model] é.sgy', small_survey())
    assert main(["init", str(path)]) == 0
    (tmp_path / "job.toml").write_text(text := capsys.readouterr().out)
    assert len(Config(tmp_path / "job.toml").surveys()[0].samples) == 777 and "# band = [" in text
    text = gpumva.starter_config(write(tmp_path / "cdp.su", S, su=True, dt=0, cdp=MID / 12.5, **UNSET))
    filled = tomllib.loads(text.replace("# interval", "interval").replace("# cdp_spacing", "cdp_spacing"))["data"]
    assert read_segy(**filled).source_x == pytest.approx(S.source_x)


def samples_of(path, **options):
    recording = read_recording(path, DataOptions(**options))
    return read_samples(recording, recording.time), recording.time


@pytest.mark.parametrize("name", ["f3", "f3-lsb", *(f"Format{n}{e}sb" for n in (1, 2, 5, 6) for e in "lm")])
def test_other_peoples_sample_formats(shared, name):
    samples, time = samples_of(shared / "formats" / "segyio" / f"{name}.sgy")
    assert (samples.shape, samples.min(), samples.max(), samples.sum()) == ((414, 75), -10239, 10827, 780251)
    assert time == Axis(75, 0.004, 0.004)


def test_other_peoples_traces(shared):
    for path in (shared / "formats" / "obspy").glob("*_trace"):
        assert np.array_equal(samples_of(path)[0], np.load(f"{path}.npy").reshape(1, -1))
    folder = shared / "formats" / "segyio"
    for name in ("small.su", "small-lsb.su"):
        assert np.allclose(samples_of(folder / name, interval=0.004)[0], samples_of(folder / "small.sgy")[0])


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("segyio/delay-scalar.sgy", {"t0": 1}),
        ("segyio/long.sgy", {"traces": 3, "samples": 60000}),
        ("segyio/interval-neg-bin-pos-trace.sgy", {"dt": 0.004}),
        ("segyio/interval-pos-bin-neg-trace.sgy", {"dt": 0.002}),
        ("segyio/multi-text.sgy", {"traces": 1, "samples": 1}),
        ("segyio/stanzas-known-count.sgy", {"traces": 6, "samples": 4}),
        ("segyio/small.su", {"traces": 25, "samples": 50, "dt": None}),
        ("judi/unit_test_shot_records_2.segy", {"shots": 2, "x_min": 50, "x_max": 1150, "dt": 0.002}),
        ("field/seismiclab_cdp700.su", {"traces": 24, "samples": 1100, "offset_max": 2057}),
        ("field/subarna_shot3360.su", {"traces": 280, "shots": 1, "offset_min": 69, "offset_max": 4811}),
        ("field/yilmaz_oz16.su", {"traces": 48, "samples": 1325, "offset_max": None}),
        ("../surveys/east_texas/shots.sgy", {"shots": 18, "offset_max": 7040 * 0.3048}),
    ],
)
def test_other_peoples_headers(shared, name, facts):
    found = describe(shared / "formats" / name)
    for key, value in facts.items():
        assert found[key] == (None if value is None else pytest.approx(value, rel=0.007)), key


def test_other_peoples_cdp_gathers(shared):
    survey = read_segy(shared / "formats" / "field" / "su_cdp601to610.su", cdp_spacing=26.8)
    assert (survey.offset.min(), survey.offset.max()) == pytest.approx((264, 3439), abs=1)
    assert np.ptp(survey.source_x + survey.receiver_x) / 2 == pytest.approx(9 * 26.8, abs=1)
