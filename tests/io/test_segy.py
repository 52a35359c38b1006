"""SEG-Y in and out, as segyio edits and reads it."""

import numpy as np
import pytest
import segyio
from analytic import spread
from segyio import BinField, TraceField

from gpumva import Axis, Grid, InputError, Survey, describe, read_segy, write_segy
from gpumva.core.survey import Line
from gpumva.io.segy import write_gathers, write_section


@pytest.fixture
def survey():
    source_x, receiver_x = spread([100.25, 300.5, 512.75], np.arange(-200, 201, 50) + 0.25)
    return Survey(np.random.default_rng(0).standard_normal((27, 40)), Axis(40, 0.004, -0.02), source_x, receiver_x)


@pytest.fixture
def path(tmp_path, survey):
    write_segy(tmp_path / "line.sgy", survey)
    return tmp_path / "line.sgy"


def edit(path, binary=None, **columns):
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.bin.update(binary or {})
        for name, values in columns.items():
            for index, value in enumerate(np.broadcast_to(values, file.tracecount)):
                file.header[index].update({getattr(TraceField, name): round(value)})


def assert_same(found, expected, within=1e-9):
    assert found.time == expected.time
    assert np.array_equal(found.samples, expected.samples)
    assert found.source_x == pytest.approx(expected.source_x, abs=within)
    assert found.receiver_x == pytest.approx(expected.receiver_x, abs=within)


def test_round_trip(path, survey):
    assert_same(read_segy(path), survey)


@pytest.mark.parametrize(("scalar", "unit"), [(-1000, 0.001), (0, 1), (1, 1), (10, 10)])
def test_coordinate_scalars(path, survey, scalar, unit):
    edit(path, SourceGroupScalar=scalar, SourceX=survey.source_x / unit, GroupX=survey.receiver_x / unit)
    assert_same(read_segy(path), survey, within=unit * 0.51)


def test_feet(path, survey):
    edit(path, {BinField.MeasurementSystem: 2})
    assert read_segy(path).receiver_x == pytest.approx(0.3048 * survey.receiver_x)


def test_trace_order_does_not_matter(tmp_path, survey):
    write_segy(tmp_path / "shuffled.sgy", survey.select(np.random.default_rng(1).permutation(27)))
    assert_same(read_segy(tmp_path / "shuffled.sgy").sorted(), survey)


@pytest.mark.parametrize("azimuth", [30, 90, -60])
def test_a_line_across_the_map_gives_distance_along_it(tmp_path, survey, azimuth):
    line = Line((512_000.0, 6_700_000.0), (np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))))
    write_segy(tmp_path / "map.sgy", Survey(survey.samples, survey.time, survey.source_x, survey.receiver_x, line))
    found = read_segy(tmp_path / "map.sgy")
    assert found.receiver_x == pytest.approx(survey.receiver_x - survey.extent[0], abs=0.02)
    assert np.allclose(found.line.to_map(found.source_x), line.to_map(survey.source_x), rtol=0, atol=0.02)


def test_dead_and_auxiliary_traces_are_left_out(path, survey):
    codes = np.r_[2, 6, np.ones(25)]
    edit(path, TraceIdentificationCode=codes)
    assert_same(read_segy(path), survey.select(codes == 1))
    assert "2 of 27 traces are flagged dead" in describe(path)["warnings"][0]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"SourceX": 0, "GroupX": 0}, "no geometry"),
        ({"SourceX": 7, "GroupX": 7}, "no geometry"),
        ({"SourceX": 0}, "offset field"),
        ({"CoordinateUnits": 3}, "degrees"),
        ({"GroupY": np.arange(27) % 3 * 20000}, "not a 2D line"),
        ({"TRACE_SAMPLE_INTERVAL": 2000}, "sample interval disagrees"),
        ({"TraceIdentificationCode": 2}, "every trace"),
    ],
)
def test_bad_headers_are_named(path, columns, cause):
    edit(path, **columns)
    with pytest.raises(InputError, match=f"line.sgy.*{cause}"):
        read_segy(path)


@pytest.mark.parametrize("size", [0, 3000, 3600, 3700, 8001])
def test_a_truncated_file_is_refused(path, size):
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match="truncated"):
        read_segy(path)


def test_describe(path):
    facts = describe(path)
    assert facts["warnings"] == []
    expected = {"traces": 27, "samples": 40, "dt": 0.004, "t0": -0.02, "shots": 3, "offset_min": 0.25}
    assert facts.items() >= (expected | {"offset_max": 200.25, "receiver_spacing": 50}).items()


def test_outputs_state_their_sorting_fold_channels_and_datum(path, survey):
    grid = Grid(Axis(5, 12.5), Axis(3, 6.25))
    write_section(path.with_name("v.sgy"), np.ones((5, 3)), grid, Line(), "Velocity", 123.5)
    write_gathers(path.with_name("g.sgy"), np.ones((4, 5, 3)), grid, Line(), np.arange(4), "offsets", 123.5)
    for name, sorting, size, fold in (("line.sgy", 5, 9, 2), ("v.sgy", 4, 1, 1), ("g.sgy", 2, 4, 4)):
        with segyio.open(path.with_name(name), ignore_geometry=True) as file:
            stated = [file.bin[field] for field in (BinField.SortingCode, BinField.Traces, BinField.EnsembleFold)]
            assert stated == [sorting, size, fold]
            assert np.array_equal(file.attributes(TraceField.TraceNumber)[:], np.tile(np.arange(size) + 1, 3))
            text, first = file.text[0].decode(), file.header[0]
            assert text[-160:].split() == ["C39", "SEG", "Y", "REV1", "C40", "END", "TEXTUAL", "HEADER"]
            if name != "line.sgy":
                assert first[TraceField.SourceDatumElevation] / -first[TraceField.ElevationScalar] == 123.5
                assert "123.5" in text
        assert path.with_name(name).read_bytes()[3500:3502] == b"\1\0"


def test_a_section_carries_its_coordinates(tmp_path):
    grid, values = Grid(Axis(5, 12.5), Axis(3, 6.25, 1000.0)), np.arange(15.0).reshape(5, 3)
    write_section(tmp_path / "v.sgy", values, grid, Line(), "Velocity")
    with segyio.open(tmp_path / "v.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:].T, values)
        assert file.samples == pytest.approx(grid.z.values)
        assert file.attributes(TraceField.CDP_X)[:] / 100 == pytest.approx(grid.x.values)
