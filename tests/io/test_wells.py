"""Wells, and epsilon and delta, from their files."""

import tracemalloc

import h5py
import lasio  # noqa: F401  # or its import would count as the memory of a log
import numpy as np
import pytest

import gpumva
from gpumva import Axis, Grid, InputError
from gpumva.io.wells import is_las, sonic_profile
from gpumva.workflow.commands.config_file import Config

LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
NULL. -999.25 :
~Curve
DEPT.{} :
GR.API :
{} :
~ASCII
1000 50 {value}
1001 55 -999.25
1002 60 {value}
"""


def config(folder, text, **files):
    for name, content in files.items():
        (folder / f"{name}.txt").write_text(content)
    (folder / "job.toml").write_text(f'[data]\npath = "shots.sgy"\n{text}')
    return Config(folder / "job.toml")


def well(folder, kind, content, keys=""):
    return config(folder, f'[[wells]]\nname = "A"\nx = 10\n{kind} = "a.txt"\n{keys}', a=content).wells()[0]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("depth,owt\n500,0.25\n1000,0.45", ""),
        ("TVD (ft);TWT (ms)\n1640,42;500\n3280,84;900", ""),
        ("md tvd time\n1001 1000 900\n501 500 500\n700 700 -999.25", 'times = "two-way"'),
        ("depth,one-way time\n1640.42,250\n3280.84,450", 'length_units = "ft"'),
    ],
)
def test_check_shots_in_any_unit(tmp_path, content, keys):
    found = well(tmp_path, "checkshots", content, keys)
    assert found.checkshots == pytest.approx(np.array([[500, 0.25], [1000, 0.45]]))
    assert "2 levels" in found.readings[0]


@pytest.mark.parametrize(
    ("depth", "curve", "value", "metres"),
    [("M", "DT.US/M", 400, 1), ("FT", "DTCO.US/F", 121.92, 0.3048), ("M", "VP.M/S", 2500, 1)],
)
def test_a_sonic_log_in_any_unit(tmp_path, depth, curve, value, metres):
    found = well(tmp_path, "sonic", LAS.format(depth, curve, value=value)).sonic
    assert found == pytest.approx(np.array([[1000 * metres, 1 / 2500], [1002 * metres, 1 / 2500]]))


def test_markers_by_time_or_by_their_depth_in_an_image(tmp_path):
    assert well(tmp_path, "markers", "name,depth,twt\nTop chalk,900,800").markers.tolist() == [[900, 0.8]]
    assert well(tmp_path, "markers", "depth,image depth\n900,950").image_markers.tolist() == [[900, 950]]


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("checkshots", "depth,time\n500,0.25", 'wells.times = "one-way" or "two-way"'),
        ("checkshots", "depth,owt (s)\n500,250", "the velocity is 2 m/s"),
        ("checkshots", "depth (s),owt\n500,0.25", "correct its name or its unit"),
        ("checkshots", "500,0.25\n600,0.3", "no line names the columns"),
        ("sonic", LAS.format("M", "DT.", value=400), "state a known one, as in DT.US/F"),
        ("sonic", LAS.format("M", "RHOB.G/C3", value=2), "name the sonic in wells.curve"),
        ("sonic", LAS.format("M", "DT.US/F", value=4), "which no rock has"),
        ("sonic", "depth,dt\n1,2", r"as in dt \(us/ft\)"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, kind, content, message):
    with pytest.raises(InputError, match=message):
        well(tmp_path, kind, content)


@pytest.mark.parametrize(
    ("kind", "content", "keys"),
    [
        ("markers", "depth,twt\n900,800", 'times = "one-way"'),
        ("checkshots", "depth,owt (ms)\n9,8", 'time_units = "s"'),
        ("sonic", LAS.format("M", "DT.US/M", value=400), 'length_units = "ft"'),
    ],
)
def test_a_key_that_may_be_meant_for_another_file_does_not_overrule_this_one(tmp_path, kind, content, keys):
    with pytest.raises(InputError, match=f"but wells.{keys.split()[0]} is"):
        well(tmp_path, kind, content, keys)


def below_the_sea(found, kind="checkshots"):
    """The rows that have a time, with their depths below sea level."""
    rows = getattr(found, kind)
    return rows[rows[:, 1] > 0] - (found.elevation, 0)


PETREL = (
    "# Petrel well tops\n# Unit in X and Y direction: ft\n# Unit in depth: m\nVERSION 2\nBEGIN HEADER\n{}\nEND HEADER\n"
)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (
            "Curve Name   TVDBTDD   TVD    TVDSS   Two Way Time\n"
            "CKS  0  25  0  0\nCKS 500 525 -500 500\nCKS 1000 1025 -1000 900",
            "",
        ),
        (
            "Wellname : A\nDepth datum : MSL\nTime datum : MSL\nMeasured Depth  Vertical Depth  Two-way Time\n"
            "MDMSL(m)  TVDMSL(m)  TWT(ms)\n--------  ------  -----\n510 500 500\n1020 1000 900",
            "",
        ),
        ("Measured Depth One Way Time\n525 250\n1025 450", "elevation = 25"),
        ("KB elevation: 82.02 ft\nDepths are in metres below the K.B.\nDepth\tOWT\n525\t.25\n1025\t.45", ""),
        ("# GL = 20 m; KB = 25 m\n# depths below ground level\ndepth,owt\n520,.25\n1020,.45", ""),
        ("# Water depth: 100 m\ndepth (mbsf),owt\n400,.25\n900,.45", ""),
        ("# Datum: MSL\n# two-way times\ndepth,time\n500,500\n1000,900", ""),
        ("MD,TVD,OWT\n525,500,.25\n1025,1000,.45", "elevation = 25"),
        ("Depth,Depth,Time\nm KB,m MSL,ms\n530,500,500\n1040,1000,900", 'times = "two-way"'),
        ("well,KB (m),MD,OWT\nB,70,500,.2\na,25,525,.25\n,25,1025,.45", ""),
        ("Well: B\ntvdss owt\n700 .3\nWell: A\ntvdss owt\n500 .25\n1000 .45\nWell: C\ntvdss owt\n800 .4", ""),
        ("name,tvdss,owt\nTop,500,.25\nBase,1000,.45\nTotal,1500,.7", ""),
        ("# OWT, relative to SRD (SL)\n#\tDepth\tTVD SS\tOWT(sec)\n#\t521\t500\t.25\n#\t1022\t1000\t.45", ""),
        (
            "Well DF-12. Gun depth below KB 9\nMD is from KB; TVD is subsea\nMD,TVD,OWT\n9,500,.25\n600,1000,.45",
            "",
        ),
        ("# Depths are TVDSS\ndepth,owt\n500,.25\n1000,.45", ""),
        ("TVDSS OWT TVDSS OWT\n500 .25 1000 .45", ""),
        ("level   MD     TVDSS   OWT   Vint\n1              500     .25\n2       1025   1000    .45   2500", ""),
        ("level,MD,TVDSS,OWT\n1,see note,500,.25\n2,1025,1000,.45\n3,1125,1100,1e30", ""),
        ("offset,elevation,raw time,corrected OWT\n60,-500,.26,.25\n60,-1000,.46,.45", ""),
        ("shots of 1989\n525 0.5\n1025 0.9", 'headings.checkshots = ["MD", "TWT"]\nelevation = 25'),
        (
            PETREL.format("Z\nTWT picked\nTWT auto\nSurface\nWell")
            + '-500 -999 -500 "Top 1" "A"\n-7 -9 -9 "x" "B 2"\n-1000 -999 -900 "" A',
            "",
        ),
    ],
)
def test_each_table_says_where_its_depths_count_from(tmp_path, content, keys):
    found = below_the_sea(well(tmp_path, "checkshots", content, keys))
    assert found == pytest.approx(np.array([[500, 0.25], [1000, 0.45]]), abs=1e-3)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("well,md,owt\nB,500,.25\nC,500,.26", "", "it holds the wells B, C; set wells.name"),
        ("md,owt\n500,.25\n900,.45\n600,.5", "", "line 3 is deeper than that on line 4, but earlier"),
        ("md,owt,source offset\n500,.25,300", "", "source offset would change the times"),
        ("md,twt,static (ms)\n500,500,12", "", r"static \(ms\) would change the times"),
        ("md,owt\n500,.25\n6OO,.3", "", "line 3: '6OO' .* in the column md"),
        ("# TD 9000 ft\nmd,owt\n500,.25", "", "may be in feet"),
        ("# KB: 31 m\nmd,owt\n500,.25", "elevation = 25", "at an elevation of 31.0 m, but wells.elevation is 25"),
        ("depth below mudline,owt\n500,.25", "", "count from the sea floor, and no file gives that level"),
        ("Datum: MSL\nKB: 30\ndepth,owt\n500,.25", "", "may count from its datum or from its rig floor"),
        ("md,inc,owt\n500,270,.25", "", "over 180 degrees"),
        ("500 .25 7", 'headings.checkshots = ["md", "owt"]', "no row has the 2 values"),
    ],
)
def test_a_table_that_leaves_the_answer_open_is_refused(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        well(tmp_path, "checkshots", content, keys)


def test_the_reading_names_what_was_not_used(tmp_path):
    found = well(
        tmp_path,
        "markers",
        "Top name     MD     TWT   quality\nTop Chalk 2   900   800   good\nBase   950   -999  poor",
    )
    assert found.markers.tolist() == [[900, 0.8]]
    assert "left out: 1, from line 3. Not used: Top name, quality" in found.readings[0]


DEPTHS = np.arange(200, 900.1, 0.5)
SONIC = 304800 / (1600 + DEPTHS)  # us/ft


def las(curves, items="", version="WRAP. NO :", gap=" ", over=""):
    rows = (gap.join(map(str, row)) for row in zip(*curves.values(), strict=True))
    names = (f"{name} :" if ":" not in name else name for name in curves)
    return "\n".join(["~V", "VERS. 2.0 :", version, "~W", items, "~C", *names, f"~A {over}", *rows])


def spoiled(value, first, last):
    return [value if first <= depth <= last else good for depth, good in zip(DEPTHS, SONIC, strict=True)]


PLAIN = {"DEPT.M": DEPTHS, "DT.US/F": SONIC}


@pytest.mark.parametrize(
    ("content", "top", "note"),
    [
        (las({"DEPT.M": DEPTHS, "DT.US/F": spoiled("****", 500, 503)}, "NULL. **** :"), 200, ""),
        (las({"DEPT.M": DEPTHS, "DT.US/F": spoiled(999.25, 500, 503)}), 200, "7 undeclared nulls"),
        (las({"DEPT.M": DEPTHS, "DT.US/F": spoiled(3, 500, 503)}), 200, "7 samples that no rock has"),
        (las({"DEPT.M": DEPTHS, "DT.US/F": spoiled(57, 0, 329.9) + np.sin(DEPTHS) * (DEPTHS < 330)}), 330, "casing"),
        (las({"DEPT.M": DEPTHS, "DT.US/F": spoiled(100, 0, 329.9)}), 330, "constant"),
        (las({"DEPT.": DEPTHS / 0.3048, "DT.US/F": SONIC}, "STRT.F 656.2 :\nTOP CHALK 815"), 200, "DEPT in ft"),
        (las({"TIME.MS": DEPTHS / 2, "DEPTH.M": DEPTHS, "DT.US/F": SONIC}), 200, "Not used: TIME"),
        (las({"DEPT.M": 1.25 * DEPTHS, "TVDSS.M": -DEPTHS, "DT.US/F": SONIC}), 200, "negative downwards"),
        (las({"DEPT.M": DEPTHS, "DTCO.US/F": ["-999.25"] * 1401, "DT.US/F": SONIC}), 200, "Not used: DTCO"),
        (las(PLAIN, version="WRAP. YES :", gap="\n"), 200, ""),
        (las(PLAIN, version="DLM. COMMA :", gap=",").replace("~C", "~Core_Data\n1,2\n~Log_Definition"), 200, ""),
        (las({"DEPT.M": DEPTHS, "SP.MV": ["-9.5"] * 1401, "DT.US/F": SONIC}).replace(" -9.5", "-9.5"), 200, ""),
    ],
    ids=range(12),
)
def test_only_the_rock_of_a_log_is_read(tmp_path, content, top, note):
    found = well(tmp_path, "sonic", content)
    depth, slowness = found.sonic.T
    assert (depth[0], depth[-1]) == pytest.approx((top, 900)) and 1 / slowness == pytest.approx(1600 + depth)
    assert note in found.readings[0]


@pytest.mark.parametrize(
    ("items", "elevation"),
    [
        ("LMF. KB :\nEKB.FT 100 :\nEDF.FT 96 :", 30.48),
        ("DREF. Drill floor :\nEKB.M 31 :\nEDF.M 29 :", 29),
        ("LMF. GL :\nEGL.M 20 :", 20),
        ("PDAT. GL :\nEPD.M 500 :\nAPD.M 6 :\nEKB.M -999.25 :", 506),
        ("EKB.M 0 :", None),
    ],
)
def test_a_log_counts_from_the_level_in_its_header(tmp_path, items, elevation):
    assert well(tmp_path, "sonic", las(PLAIN, items)).elevation == pytest.approx(elevation)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (las({"DEPT.M": DEPTHS, "GR.API": [""] * 1401, "DT.US/F": SONIC}), "2 values for the 3 curves"),
        (las(PLAIN, over="DT DEPT"), "orders the curves as DT, DEPT"),
        (
            las(PLAIN, version="WRAP. YES :", gap="\n").replace("\n300.0", "").replace("\n400.0", ""),
            "a value is missing",
        ),
        (las({"TIME.MS": DEPTHS, "DT.US/F": SONIC}), "its index is time"),
        (las(PLAIN, "STRT.FT 200 :"), "DEPT is in M, but STRT is in ft"),
        (las({"DEPT.M": DEPTHS, "DT.US/F": 57 + np.sin(DEPTHS)}), "read like casing"),
    ],
    ids=range(6),
)
def test_a_log_that_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        well(tmp_path, "sonic", content)


def with_a_log(folder, checkshots, keys=""):
    text = f'[[wells]]\nname = "A"\nx = 10\ncheckshots = "c.txt"\nsonic = "s.txt"\n{keys}'
    return config(folder, text, c=checkshots, s=las({"DEPT.M": DEPTHS + 60, "DT.US/F": SONIC})).wells()[0]


@pytest.mark.parametrize(
    ("checkshots", "keys"),
    [("tvdss,owt\n500,.27", "elevation = 60"), ("md,tvdss,owt\n560,500,.27", ""), ("tvd,tvdss,owt\n560,500,.27", "")],
)
def test_a_silent_log_takes_the_rig_of_its_well(tmp_path, checkshots, keys):
    found = with_a_log(tmp_path, checkshots, keys)
    assert below_the_sea(found)[0, 0] == 500 and below_the_sea(found, "sonic")[0, 0] == 200


def test_a_deviation_survey_and_check_shots_give_the_rig(tmp_path):
    (tmp_path / "d.txt").write_text("MD,inclination\n0,0\n900,0")
    assert with_a_log(tmp_path, "md,tvdss,owt\n560,500,.27", 'deviation = "d.txt"').elevation == 60


def test_files_that_cannot_be_brought_together_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"s\.txt: its depths count from .* give its elevation in wells\.elevation"):
        with_a_log(tmp_path, "tvdss,owt\n500,.27")
    with pytest.raises(InputError, match="whether depth counts from the rig floor, which another file puts at 60"):
        text = '[[wells]]\nname = "A"\nx = 10\ncheckshots = "c.txt"\nmarkers = "m.txt"'
        config(tmp_path, text, c="# KB: 60 m\nmd,owt\n500,.25", m="depth,twt\n500,500").wells()
    with pytest.raises(InputError, match=r"it begins 260 m along the hole, above md, tvd in c\.txt"):
        with_a_log(tmp_path, "md,tvd,owt\n800,700,.35\n900,780,.39")
    with pytest.raises(InputError, match="times that of its log"):
        with_a_log(tmp_path, "md,twt\n300,.17\n800,.4")


def test_a_large_log_is_read_in_less_memory_than_its_size(tmp_path):
    depths = np.linspace(200, 900, 15_000)
    curves = {"DEPT.M": depths, "DT.US/M": 1e6 / (1600 + depths)} | {
        f"C{n}.V": ["-999.2500000"] * 15_000 for n in range(60)
    }
    (tmp_path / "a.las").write_text(las(curves))
    tracemalloc.start()
    sonic_profile(tmp_path / "a.las")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.las").stat().st_size / 2


def test_a_log_as_a_start(tmp_path):
    (path := tmp_path / "log.txt").write_text(
        las({"DEPT.M": DEPTHS + 30, "DT.US/F": SONIC}, "EKB.M 30 :\nEGL.M -100 :")
    )
    depths, velocities, reading = sonic_profile(path)
    assert np.interp([50, 150, 600], depths, velocities) == pytest.approx([1500, 1750, 2200], rel=0.002)
    assert is_las(path) and "Depth 0 is sea level" in reading
    path.write_bytes(np.linspace(1500, 3000, 500, dtype="f4").tobytes() + b"\n~V")
    assert not is_las(path)


GRID = Grid(Axis(5, 100.0), Axis(8, 100.0))
DELTA = GRID.z.values[:, None] / 4000 + 0 * GRID.x.values


def delta_of(job):
    job.initial()
    return job.thomsen("model")["delta"].on(GRID)


@pytest.mark.parametrize(
    "content",
    [
        "depth (ft),delta\n0,0\n1312.336,0.1",
        "0 0\n400 0.1",
        "x,depth,delta\n0,0,0\n0,400,0.1\n700,0,0\n700,200,0.05\n700,400,0.1",
        "\n".join(" ".join(map(str, row)) for row in DELTA),
    ],
)
def test_delta_as_text(tmp_path, content):
    job = config(tmp_path, '[model]\ninitial = 2000\nspacing = 100\ndelta = "d.txt"', d=content)
    assert delta_of(job)[1:-1] == pytest.approx(DELTA[1:-1], abs=1e-3)


def test_a_bare_array_lies_as_the_velocity_does(tmp_path):
    np.save(tmp_path / "v.npy", (2000 + 9000 * DELTA).T)
    np.save(tmp_path / "d.npy", DELTA.T)
    job = config(tmp_path, '[model]\ninitial = "v.npy"\nspacing = 100\naxes = "xz"\ndelta = "d.npy"')
    assert delta_of(job) == pytest.approx(DELTA)


def test_a_file_of_velocity_brings_its_own_delta(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update(velocity=2000 + 9000 * DELTA, delta=DELTA, z=GRID.z.values, x=GRID.x.values)
    assert delta_of(config(tmp_path, '[model]\ninitial = "m.h5"')) == pytest.approx(DELTA)
    assert gpumva.read_model(tmp_path / "m.h5").fields["delta"] == pytest.approx(DELTA)
