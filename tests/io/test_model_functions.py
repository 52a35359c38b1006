"""Stacking velocities as processing systems deliver them, along a line and over an area."""

import numpy as np
import pytest

from gpumva import InputError, Profile, Survey, read_model

# Of 1600 m/s down to 400 m, over 2400 m/s. Each next function is a tenth faster.
TIMES = np.array([250, 500, 1000, 1500, 10000])
RMS = np.sqrt(1600**2 + (2400**2 - 1600**2) * (1 - 500 / TIMES).clip(0))
PICKS = {cdp: list(zip(TIMES, np.rint(scale * RMS).astype(int), strict=True)) for cdp, scale in ((40, 1), (240, 1.1))}
LINE, BY_CDP = Survey(np.zeros((2, 300)), 0.004, [400, 400], [400, 2400]), {"spacing": 10, "origin": 400}


def each(head, row="", tail=""):
    """Formats of `c`, the CDP, and of `t` and `v`."""
    rows = {c: "".join(row.format(c=c, t=t, v=v, x=10 * c) for t, v in picks) for c, picks in PICKS.items()}
    return "".join(head.format(c=c, x=10 * c) + rows[c] + tail for c in PICKS)


def lists(gap):
    times = ",".join(map(str, TIMES / 1000))
    return "".join(f"tnmo={times}{gap}vnmo={','.join(str(v) for _, v in picks)}{gap}" for picks in PICKS.values())


AVF = "# FUNCTION_TYPE = TVrms\n# LINEAR_UNITS = METERS\n# DATUM = 0.0\n"
FORMS = {
    "su.par": ("cdp=40,240\n" + lists("\n"), BY_CDP),
    "su in a script.sh": ("#!/bin/sh\nsunmo < in.su cdp=40,240 smute=2 \\\n" + lists(" \\\n"), BY_CDP),
    "esso.txt": (each("", "V2LINE 1  {c:5}{t:10}{v:20}\n"), BY_CDP),
    "esso with a long name.v2": (each("", "V2NS99-104{c:05}{t:10}{v:10}{v:10}\n"), BY_CDP),
    "esso of two lines": (each("", "V2 A {c} {t} {v}\n") + "V2 B 1 500 3000\n", BY_CDP | {"dataset": "A"}),
    "vfunc.vel": (each("VFUNC          1{c:8}\n", "{t:8}{v:8}", "\n"), BY_CDP),
    "handvel.dat": ("Final picks, line 7\n*CALL DEFINE\n" + each("HANDVEL {c}\n", "{t} {v}\n") + "END\n", BY_CDP),
    "handvel.csv": (each("HANDVEL,{c},,\n", "{t},{v},", "\n"), BY_CDP),
    "velf.txt": ("LINE  NS99\n" + each("SPNT{c:11}\nVELF{c:11}     ", "{t:5}{v:5}", "\n"), BY_CDP),
    "velf with no number": (each("SPNT {c}\n", "VELF{t:5}{v:5}\n"), BY_CDP),
    "a.avf": (AVF + each("", "F{c} {x} 0 {t} {v}\n"), {}),
    "short.avf": (AVF + each("{c} {x} 0 0 0\n", "      {t} {v}\n"), {}),
    "shotpoints.csv": ("shotpoint,twt,vrms\n" + each("", "{c},{t},{v}\n"), BY_CDP),
}


def read(tmp_path, text, *survey, name="f.txt", encoding="utf-8", **keys):
    (tmp_path / name).write_text(text, encoding)
    return read_model(tmp_path / name, *survey, **keys)


def layers(model, *column):
    return np.interp([200, 600], model.grid.z.values, model.velocity[:, *column])


@pytest.mark.parametrize("name", FORMS)
def test_along_a_line(tmp_path, name):
    text, keys = FORMS[name]
    model = read(tmp_path, text, LINE, name=name, **keys)
    assert (model.grid.x.first, model.grid.x.last) == (400, 2400)
    assert [*layers(model, 0), *layers(model, -1)] == pytest.approx([1600, 2400, 1760, 2640], rel=0.002)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_one_function_needs_no_place(tmp_path, encoding):
    found = read(tmp_path, "# vitesses été\r\ntnmo=0.5,1\r\nvnmo=1600,2040\r\n", name="f.par", encoding=encoding)
    assert isinstance(found, Profile) and found.depths[1] == 400 and found.velocities[-1] == pytest.approx(2400, abs=1)


def test_avf_states_its_type_units_and_datum(tmp_path):
    head = "# FUNCTION_TYPE = DVint\n# LINEAR_UNITS = FEET\n# DATUM = 100\n"
    model = read(tmp_path, head + "".join(f"{x} {x} 0 0 5000\n 1000 8000\n" for x in (0, 2000)))
    assert (model.datum, model.grid.x.last) == pytest.approx((30.48, 609.6))
    assert model.velocity[[0, -1], 0] == pytest.approx([1524, 2438.4], rel=0.002)


PLACES = [(0, 0), (0, 4), (3, 0), (3, 4), (1, 2)]  # inline and crossline, 100 m apart
CORNER = {"map_origin": (431000, 6512000), "map_angle": 0, "spacing": 100}
OVER_AN_AREA = {
    "table": ("x,y,twt (ms),vrms\n", "", "{x},{y},{t},{v}\n", {}),
    "table of numbers": ("inline,xline,twt (ms),vrms\n", "", "{i},{j},{t},{v}\n", CORNER),
    "numbered clockwise": ("inline,xline,twt (ms),vrms\n", "", "{j},{i},{t},{v}\n", CORNER | {"axes": "xyz"}),
    "vfunc": ("", "VFUNC {i} {j}\n", "{t} {v}\n", CORNER),
    "esso": ("", "", "V2{i:<8}{j:5}{t:10}{v:20}\n", CORNER),
    "esso on the map": ("", "", "V2L{i:<7}{j:5}{t:10}{v:20}{x:12}{y:12}\n", {}),
    "velf": ("", "SPNT {j} {x} {y} {i}\n", "VELF {t} {v}\n", {}),
    "avf": (AVF, "", "{i}{j} {x} {y} {t} {v}\n", {}),
}


@pytest.mark.parametrize("name", OVER_AN_AREA)
def test_over_an_area(tmp_path, name):
    text, head, row, keys = OVER_AN_AREA[name]
    for i, j in PLACES:
        place = {"i": 101 + i, "j": 21 + j, "x": 431000 + 100 * j, "y": 6512000 + 100 * i}
        picks = zip(TIMES, np.rint(RMS * (1 + 0.01 * i + 0.02 * j)), strict=True)
        text += head.format(**place) + "".join(row.format(t=t, v=int(v), **place) for t, v in picks)
    x, y = np.array([431100, 431600]), np.array([6512050, 6512250])
    model = read(tmp_path, text, Survey(np.zeros((2, 300)), 0.004, x, x, source_y=y, receiver_y=y), **keys)
    assert model.grid.x.last == pytest.approx(x[1]) and model.grid.y.first == pytest.approx(y[0])
    assert layers(model, 0, 0) == pytest.approx(1.025 * np.array([1600, 2400]), rel=0.002)
    assert layers(model, -1, -1) == pytest.approx(1.105 * np.array([1600, 2400]), rel=0.002)  # as at their outline
    with pytest.raises(InputError, match="the survey is a 2D line"):
        read(tmp_path, text, LINE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FORMS["vfunc.vel"][0], "CDP numbers; give the metres"),
        (FORMS["esso of two lines"][0], r"ESSO V2 cards are of the lines \['A', 'B'\]; name one in model.dataset"),
        ("V2 A 1 500\nV2 A 1 900\n", "line 1 of these ESSO V2 cards does not show"),
        ("cdp=1,2\ntnmo=1\nvnmo=1500\n", r"2 cdp\(s\), 1 list"),
        ("tnmo=1,2\nvnmo=1500\n", "line 2 of these Seismic Unix parameters has 1 velocities for 2 times"),
        ("tnmo=1,2\nvnmo=1500,1900\nanis1=0.1,0.1", "anis1 is anisotropy"),
        ("tmig=1,2\nvmig=1500,1900", "model.velocity_type"),
        ("HANDVEL 1\n500 1500 900\n", "HANDVEL cards begins a function that has a time with no velocity"),
        ("HANDVEL 1\n900 1500 500 1600\n", "do not rise"),
        ("VFUNC 1\n500 1500\nVFUNC 1\n500 1600\n", "line 3 of these VFUNC cards begins a second function"),
        ("VFUNC 1\n500 n/a\n", "line 2: 'n/a'.* VFUNC cards"),
        ("500 1500\nVFUNC 2\n500 1600\n", "line 1 of these VFUNC cards holds numbers that belong to no function"),
        (AVF + "A 0 0 n/a 1500\nA 0 0 900 1600\n", "line 4: 'n/a'.* AVF functions"),
        ("VELF 500 1500\n", "VELF cards is no LINE or SPNT card"),
        ("# FUNCTION_TYPE = TD\n1 0 0 0 0\n", "AVF functions are of the type 'td'"),
        ("GOCAD Voxet 1\nAXIS_N 2 2 2\n", "GOCAD format"),
    ],
)
def test_a_known_form_is_refused_by_its_name(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, LINE)


def test_a_sonic_log_serves_as_a_start(tmp_path):
    head = "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nNULL. -999.25 :\n~Curve\nDEPT.FT :\nDT.US/M :\n~A\n"
    log = head + "".join(f"{z / 0.3048:.3f} {1e6 / (1600 + z):.3f}\n" for z in range(200, 901, 5))
    found = read(tmp_path, log, name="a.dat")
    assert np.interp([100, 600], found.depths, found.velocities) == pytest.approx([1700, 2200], rel=0.005)
    with pytest.raises(InputError, match="LAS file names its curves and their units"):
        read(tmp_path, log, units="ft/s")
