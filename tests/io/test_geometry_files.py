"""SPS files and tables in data.geometry give each trace its stations, or name what is wrong."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from seismic_files import clean, write, write_seg2

from gpumva import Axis, InputError, Survey, read_segy
from gpumva.cli import main

S = clean()
CORNER = 431_000 + 6_512_000j


class Crew:
    """Six shots into twelve channels on each of some `lines`, which roll along. Every other line runs backwards."""

    def __init__(self, revision="2.1", lines=1, metres=1.0, headers=(), step=1):
        self.revision, self.metres, self.step, self.headers = revision, metres, step, list(headers)
        shot, line, channel = (each.ravel() for each in np.mgrid[:6, :lines, :12])
        station = 2 * shot + np.where(line % 2, 11 - channel, channel)
        self.record, self.channel = 101 + shot, 1 + 12 * line + channel
        self.sources = CORNER + 275 + 100 * shot + 1j * (lines - 1) * (40 + 50 * (shot % 2))
        self.receivers = CORNER + 50 * station + 150j * line
        self.heights = np.array([300.0 + shot - 12, 310.0 + station])
        self.cards = {
            "S": [self.point("S", 9, n, self.sources[shot == n][0], 300 + n, depth=12) for n in range(6)],
            "R": [self.point("R", k, n, CORNER + 50 * n + 150j * k, 310 + n) for k in range(lines) for n in range(22)],
            "X": [
                self.relation(101 + n, n, (12 * k + 1, 12 * k + 12), k, (2 * n, 2 * n + 11)[:: -1 if k % 2 else 1])
                for n in range(6)
                for k in range(lines)
            ],
        }

    def name(self, line, *points):
        if self.revision == "2.1":
            return "".join(f"{each:10.2f}" for each in (line + 1, *(1001 + self.step * n for n in points)))
        return f"91LW{line:<12}" + "".join(f"{1001 + self.step * n:8g}" for n in points)

    def point(self, letter, line, number, place, elevation, depth=0, index=1, code="G1"):
        place, elevation, depth = place / self.metres, elevation / self.metres, depth / self.metres
        before, after = ("  ", 12) if self.revision == "2.1" else ("", 10)
        middle = f"{before}{index}{code}    {depth:4.1f}{'':{after}}"
        return f"{letter}{self.name(line, number)}{middle}{place.real:9.1f}{place.imag:10.1f}{elevation:6.1f}121235959"

    def relation(self, record, shot, channels, line, points, increment=1, indices=(1, 1), records=1):
        wide, narrow = (8, 5) if self.revision == "2.1" else (4, 4)
        run = f"{channels[0]:{narrow}}{channels[1]:{narrow}}{increment}"
        source = f"{self.name(9, shot)}{indices[0]}"
        return f"XTAPE01{record:{wide}}{records}1{source}{run}{self.name(line, *points)}{indices[1]}"

    def save(self, folder, traces=slice(None), endings=("sps", "rps", "xps"), form=(), **text):
        self.paths = [folder / f"line.{ending}" for ending in endings]
        for path, cards in zip(self.paths, self.cards.values(), strict=True):
            path.write_text("\n".join([*self.headers, *cards, ""]), **text)
        record, channel = self.record[traces], self.channel[traces]
        survey = Survey(np.c_[record, channel], Axis(2, 0.03), 0 * record, 0 * record)
        self.data = write(folder / "line.sgy", survey, **{"fldr": record, "tracf": channel} | dict(form))
        return self

    def read(self, **options):
        return read_segy(self.data, **{"geometry": self.paths} | options)

    def check(self, found, traces=slice(None)):
        assert np.array_equal(found.samples, np.c_[self.record, self.channel][traces])
        for end, expected in zip(found.stations, (self.sources, self.receivers), strict=True):
            assert np.array([1, 1j]) @ found.line.to_map(*end[::-1]) == pytest.approx(expected[traces], abs=0.1)
        heights = np.array([found.source_elevation, found.receiver_elevation])
        assert heights == pytest.approx(self.heights[:, traces], abs=0.1)


def header(number, label, text):
    return f"H{number:<3}{label:<28}{text}"


FEET = [header("20", "Description of grid units", "AMERICAN FEET;"), header("201", "Factor to metre", "0.30480061")]


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(
    st.sampled_from(["0", "2.1"]),
    st.sampled_from([None, "SPS001,12.10.90;", "SPS 2.1;"]),
    st.sampled_from([1, 3]),
    st.sampled_from([1, 50, 0.5, -2]),
    st.booleans(),
    st.sampled_from([{}, {"newline": "\r\n"}, {"encoding": "utf-16"}]),
)
def test_sps_in_any_form(tmp_path_factory, revision, stated, lines, step, feet, text):
    headers = [header("00", "SPS format version num.", stated)] * bool(stated) + ["H26 Relev\xe9"] + FEET * feet
    crew = Crew(revision, lines, 0.30480061 if feet else 1, headers, step)
    order = np.random.default_rng(0).permutation(len(crew.record))
    found = crew.save(tmp_path_factory.getbasetemp(), order, **text).read(geometry=crew.paths[::-1])
    crew.check(found, order)
    assert found.is_3d == (lines > 1) and f"SPS of revision {revision}" in found.readings[0]


@pytest.mark.parametrize("endings", [("sps", "rps", "xps"), ("S01", "R01", "X01"), ("s", "r", "x")])
def test_one_file_names_the_three(tmp_path, endings):
    crew = Crew().save(tmp_path, endings=endings)
    for path in crew.paths:
        crew.check(crew.read(geometry=path))
    (tmp_path / "all.txt").write_text("".join(path.read_text() for path in crew.paths * 2))
    crew.check(crew.read(geometry=tmp_path / "all.txt"))
    crew.paths[1].unlink()
    with pytest.raises(InputError, match=r"no receiver points \(R records\); list the S, R and X files"):
        crew.read(geometry=crew.paths[0])


def test_a_config_lists_them(tmp_path, capsys):
    Crew().save(tmp_path, endings=("a", "b", "c"))
    (tmp_path / "job.toml").write_text('[data]\npath = "line.sgy"\ngeometry = ["line.a", "line.b", "line.c"]')
    assert main(["info", str(tmp_path / "job.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["offset_max"] == 275


def test_seg2_records_are_numbered_too(tmp_path):
    crew, paths = Crew().save(tmp_path), []
    for n in range(4):
        keys = {"SHOT_SEQUENCE_NUMBER": 101 + n, "CHANNEL_NUMBER": 2, "SOURCE_LOCATION": "none"}
        paths.append(write_seg2(tmp_path / f"{n}.sg2", S.select([0]), keys=keys))
    assert read_segy(paths, geometry=crew.paths).offset == pytest.approx([-225] * 4)


@pytest.mark.parametrize("revision", ["0", "2.1"])
def test_point_indices_and_record_increments(tmp_path, revision):
    crew = Crew(revision)
    crew.cards["S"].append(crew.point("S", 9, 4, CORNER + 690, 305, depth=12, index=2))
    crew.cards["R"].append(crew.point("R", 0, 21, CORNER + 1060, 333, index=2))
    crew.cards["X"][5:] = [
        crew.relation(106, 4, (1, 11), 0, (10, 20), indices=(2, 1), records=2),
        crew.relation(106, 4, (12, 12), 0, (21, 21), indices=(2, 2), records=2),
    ]
    crew.record[-12:], crew.sources[-12:] = 107, CORNER + 690
    crew.receivers[-1], crew.heights[1, -1] = CORNER + 1060, 333
    crew.check(crew.save(tmp_path).read())


def test_channels_that_alternate_between_two_runs(tmp_path):
    crew = Crew()
    crew.cards["X"][:1] = [crew.relation(101, 0, (n + 1, n + 11), 0, (6 * n, 6 * n + 5), increment=2) for n in (0, 1)]
    crew.channel[:12] = np.r_[1:12:2, 2:13:2]
    crew.check(crew.save(tmp_path).read())


def test_three_components_at_each_receiver(tmp_path):
    crew = Crew()
    crew.cards["X"] = [crew.relation(101 + n, n, (1, 34), 0, (2 * n, 2 * n + 11), increment=3) for n in range(6)]
    every, component = np.repeat(np.arange(72), 3), np.tile(np.arange(3), 72)
    form = {"tracf": 3 * crew.channel[every] - 2 + component, "samples": np.c_[crew.record[every], component]}
    with pytest.raises(InputError, match=r"3 components.*H409"):
        crew.save(tmp_path, every, form=form).read()
    crew.channel[:] = 2  # which the samples of the third component hold
    crew.check(crew.save(tmp_path, every, form=form | {"id": 14 - component}).read(trace_code=12))
    crew.headers = [header("409", "Multi component recording", "1,X,Y,Z;")]
    crew.check(crew.save(tmp_path, every, form=form).read())


def test_record_numbers_that_repeat_need_the_source_point(tmp_path):
    crew = Crew()
    points, crew.record = crew.record + 900, (crew.record - 101) % 3 + 1
    crew.cards["X"] = [crew.relation(n % 3 + 1, n, (1, 12), 0, (2 * n, 2 * n + 11)) for n in range(6)]
    with pytest.raises(InputError, match=r"several X records.*source_point"):
        crew.save(tmp_path).read()
    crew.check(crew.save(tmp_path, form={"ep": points}).read())


@pytest.mark.parametrize(
    ("letter", "change", "words", "lost"),
    [
        ("X", lambda card: [], "no X record", 12),
        ("X", lambda card: [card[:30]], "first is line 1", 12),
        ("S", lambda card: [], "no S record", 12),
        ("S", lambda card: [card, card.replace("431275", "431285")], "several S records", 12),
        ("R", lambda card: [card.replace("G1", "KL")], "code KL", 1),
        ("R", lambda card: [card[:65]], "no elevation", 1),
        ("R", lambda card: [card.replace("431000.0", "********")], "no R record", 1),
    ],
)
def test_a_bad_record_spoils_only_its_traces(tmp_path, caplog, letter, change, words, lost):
    crew = Crew()
    crew.cards[letter][:1] = change(crew.cards[letter][0])
    crew.check(crew.save(tmp_path).read(), slice(lost, None))
    assert words in caplog.text and f"{lost} of 72 traces" in caplog.text


def test_sps_of_other_records_is_refused(tmp_path):
    crew = Crew()
    crew.save(tmp_path, form={"fldr": 7, "at": {(201, "i4"): crew.record}})
    with pytest.raises(InputError, match=r"data have records 7 to 7 .* SPS has records 101 to 106.*data\.headers"):
        crew.read()
    crew.check(crew.read(headers={"record": 201}))


def test_units_of_sps(tmp_path, caplog):
    crew = Crew(metres=0.3048).save(tmp_path)
    crew.check(crew.read(units="feet"))
    for crew.headers in ([FEET[0][:32] + "Chains"], [FEET[0], FEET[1][:32] + "1.0"]):
        with pytest.raises(InputError, match=r"H20.*data\.units"):
            crew.save(tmp_path).read()
        crew.check(crew.read(units="feet"))
    crew.headers = ["H20 Grid units: feet"]
    crew.check(crew.save(tmp_path).read())
    assert "if they are in metres" in caplog.text
    assert crew.read(units="metres").receiver_elevation == pytest.approx(crew.heights[1] / 0.3048, abs=0.1)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"H0100SURVEY AREA               NORTH SEA\nH0102VESSEL DETAILS", "UKOOA P1/90"),
        (b"SLINE-0001      11   1001583012.34N0014501.23E 431000.06512000.0 120.5121235959\n", "UKOOA P1/90"),
        (b"H Shot points in SEG-P1\n", "SEG-P1"),
        (b" LINE-0001           1001 58301234N001450123E  431000 6512000  120\n", "SEG-P1"),
        (b"OGP,OGP P1,1,1.1,1\nHC,0,1,0,Project Name", "P1/11"),
        ("H00 SPS format version num.".ljust(80).encode("cp037") * 3, "EBCDIC"),
        (b"H00 SPS format version num.".ljust(80) * 3, "without line ends"),
        (b"H00 SPS format version num.\nS,1,1001,1,E1,431000.0,6512000.0\n", "fixed columns"),
    ],
)
def test_other_known_formats_are_named(tmp_path, content, name):
    (tmp_path / "nav.txt").write_bytes(content)
    with pytest.raises(InputError, match=rf"nav\.txt.*{name}"):
        read_segy(write(tmp_path / "line.sgy", S), geometry=tmp_path / "nav.txt")


def with_table(folder, text, **form):
    (folder / "g.csv").write_text(text, encoding="utf-16")
    return read_segy(write(folder / "line.sgy", S, sx=0, gx=0, **form), geometry=folder / "g.csv")


def table(order=slice(None), **more):
    columns = {"sx": S.source_x, "gx": S.receiver_x} | more
    rows = np.transpose(np.broadcast_arrays(*columns.values()))[order]
    return "\n".join(",".join(map(str, row)) for row in [columns, *rows])


def test_a_geometry_table(tmp_path):
    rows = [f"{n + 1};{S.source_x[n]:.1f};{S.receiver_x[n] / 1000:.4f};x".replace(".", ",") for n in range(36)]
    title = "H0100 From SEG-P1"
    found = with_table(tmp_path, "\r\n".join([title, "Trace;Source X (m);GX [km];note", *rows[::-1], ";;;"]))
    assert np.r_[found.source_x, found.receiver_x] == pytest.approx(np.r_[S.source_x, S.receiver_x])
    for text, message in (("sx,gx\n1,2", "1 rows for 36 traces"), ("sx;gx\n1,200;3", "thousands"), ("a,b", "source_x")):
        with pytest.raises(InputError, match=message):
            with_table(tmp_path, text)


def test_a_table_in_another_order_goes_by_record_and_channel(tmp_path):
    numbers = {"fldr": S.shot + 7, "tracf": np.arange(36) % 9 + 1}
    found = with_table(tmp_path, table(slice(None, None, -1), FFID=numbers["fldr"], chan=numbers["tracf"]), **numbers)
    assert found.receiver_x == pytest.approx(S.receiver_x)


@pytest.mark.parametrize("name", ["sz", "Receiver Z", "elevation", "hole_depth", "rec_y", "sstat", "scalco", "kill"])
def test_a_column_that_would_change_the_answer_is_refused(tmp_path, caplog, name):
    with pytest.raises(InputError, match=f"column {name.lower().replace(' ', '_')} is not read"):
        with_table(tmp_path, table(**{name: 10}))
    with_table(tmp_path, table(**{name: 0}, cdp_y=5, water_depth=80, offset=S.offset))
    assert "'cdp_y', 'water_depth', 'offset'] are ignored" in caplog.text
