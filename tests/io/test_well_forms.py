"""One well, written in each form, depth reference, order and unit, reads back the same."""

import numpy as np
import pytest

from gpumva.io.wells import WellTable, read_well

RIG, GROUND, KICK_OFF, RADIUS, AZIMUTH = 187.0, 180.0, 300.0, 1500.0, 70.0
ZEROS = {"MD": RIG, "TVD": RIG, "TVDKB": RIG, "TVDGL": GROUND, "TVDSS": 0.0}
FORMS = ("comma", "semicolon", "tab", "aligned", "petrel", "las", "wrapped")
ENCODINGS = ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")


def course(measured):
    """The depth below the rig, the reach and the inclination of a hole that builds its angle on a circle."""
    angle = (measured - KICK_OFF).clip(0) / RADIUS
    return np.minimum(measured, KICK_OFF) + RADIUS * np.sin(angle), RADIUS * (1 - np.cos(angle)), np.degrees(angle)


def velocity(below_sea):
    return 2000 + below_sea


def one_way(below_sea):
    return np.log(velocity(below_sea) / velocity(-GROUND))


def as_las(columns, metres, is_wrapped):
    unit = columns[0][1]
    head = ["~Version", "VERS. 2.0 :", f"WRAP. {'YES' if is_wrapped else 'NO'} :", "~Well", "COMP. Société :"]
    head += [f"EKB.{unit} {RIG / metres} :", f"EGL.{unit} {GROUND / metres} :", "~Curve"]
    head += [f"{name}.{unit} :" for name, unit, _ in columns]
    rows = zip(*(values for *_, values in columns), strict=True)
    return [*head, "~A", *(("\n" if is_wrapped else " ").join(f"{value:.6f}" for value in row) for row in rows)]


def as_table(rng, columns, metres, form):
    """With its units in the headings or in comments, and perhaps with another well."""
    unit, is_headed = columns[0][1], form != "petrel" and rng.random() < 0.5
    head = ["# Société", f"# KB elevation: {RIG / metres:.3f} {unit}", f"# Ground level: {GROUND} m"]
    names = [f"{name} ({unit})" if is_headed or "/" in unit else name for name, unit, _ in columns]
    if not is_headed:
        head += [f"# Unit in depth: {unit}", *(f"# times in {unit}" for _, unit, _ in columns if unit in ("s", "ms"))]
    rows = [[f"{value:.6f}" for value in row] for row in zip(*(values for *_, values in columns), strict=True)]
    if rng.random() < 0.5:
        names, rows = [*names, "Well"], [[*row, '"A 1"'] for row in rows] + [["7.5"] * len(names) + ['"A 12"']]
    order = rng.permutation(len(names))
    names, *rows = ([row[index] for index in order] for row in (names, *rows))
    if form == "petrel":
        return [*head, "VERSION 1", "BEGIN HEADER", *names, "END HEADER", *map(" ".join, rows)]
    if form == "aligned":
        return [*head, *("".join(cell.rjust(20) for cell in row) for row in (names, *rows))]
    if form == "semicolon":
        return [*head, *(";".join(row).replace(".", ",") for row in (names, *rows))]
    return [*head, *(("," if form == "comma" else "\t").join(row) for row in (names, *rows))]


def write(rng, path, measured, reference, others):
    """`others` are the columns beside the depth, each as a name, a unit and values."""
    form, (unit, metres) = rng.choice(FORMS), [("m", 1), ("ft", 0.3048)][rng.integers(2)]
    depths = measured if reference == "MD" else course(measured)[0] - RIG + ZEROS[reference]
    sign, step = rng.choice([1, -1]) if reference == "TVDSS" else 1, rng.choice([1, -1])
    columns = [(reference, unit, sign * depths / metres), *others]
    columns = [(name, unit, values[::step]) for name, unit, values in columns]
    is_las = form in ("las", "wrapped")
    lines = as_las(columns, metres, form == "wrapped") if is_las else as_table(rng, columns, metres, form)
    path.write_text("\n".join(lines), rng.choice(ENCODINGS), newline=rng.choice(["\n", "\r\n"]))


@pytest.mark.parametrize("seed", range(60))
def test_a_well_reads_back_the_same(tmp_path, seed):
    rng = np.random.default_rng(seed)
    levels, logged, stations = np.sort(rng.uniform(50, 1500, 8)), np.arange(400, 1400.0, 20), np.arange(0, 1501.0, 30)
    at_levels, at_log = (course(measured)[0] - RIG for measured in (levels, logged))
    for kind in ("checkshots", "markers"):
        (way, ways), (unit, seconds) = (
            [("OWT", 1), ("TWT", 2)][rng.integers(2)],
            [("s", 1), ("ms", 1e-3)][rng.integers(2)],
        )
        times = rng.choice([1, -1]) * ways * one_way(at_levels) / seconds
        write(rng, tmp_path / kind, levels, rng.choice(list(ZEROS)), [(way, unit, times)])
    speed = velocity(at_log)
    sonics = ("DT", "us/ft", 304800 / speed), ("DTCO", "us/m", 1e6 / speed), ("VP", "km/s", speed / 1000)
    write(rng, tmp_path / "sonic", logged, rng.choice(list(ZEROS)), [sonics[rng.integers(3)]])
    angles = [("INCL", "deg", course(stations)[2]), ("AZIM", "deg", AZIMUTH + 0 * stations)]
    write(rng, tmp_path / "deviation", stations, "MD", angles)

    files = {kind: kind for kind in ("checkshots", "markers", "sonic", "deviation")}
    well = read_well(WellTable("A-1", map=(0, 0), **files), tmp_path.joinpath)

    assert well.elevation == pytest.approx(RIG, abs=0.01) and well.ground == pytest.approx(GROUND)
    for rows, depths, values in (
        (well.checkshots, at_levels, one_way(at_levels)),
        (well.markers, at_levels, 2 * one_way(at_levels)),
        (well.sonic, at_log, 1 / speed),
    ):
        assert rows[:, 0] - RIG == pytest.approx(depths, abs=0.1) and rows[:, 1] == pytest.approx(values, rel=1e-4)
    depths, reach, _ = course(stations)
    bearing = np.radians(AZIMUTH)
    assert well.track == pytest.approx(np.c_[depths, reach * np.sin(bearing), reach * np.cos(bearing)], abs=0.01)


def test_petrels_trace_places_a_log(tmp_path):
    measured = np.arange(0, 1501.0, 30)
    depths, reach, _ = course(measured)
    head = f"""WELL TRACE FROM PETREL
        WELL HEAD X-COORDINATE: 431000.0 (m)
        WELL DATUM (KB, Kelly bushing, from MSL): {RIG} (m)
        MD AND TVD ARE REFERENCED (=0) AT WELL DATUM
        DX DY ARE GIVEN IN m-UNITS
        DEPTH (Z, TVD) GIVEN IN ft-UNITS"""
    columns = np.c_[measured / 0.3048, 431000 + reach, 6512000 + 0 * reach, (RIG - depths) / 0.3048, depths / 0.3048]
    np.savetxt(tmp_path / "dev", columns, header=f"{head}\nMD X Y Z TVD")
    (tmp_path / "tops").write_text("name,MD,TWT\nChalk,1200,900")
    well = read_well(WellTable("A", map=(0, 0), markers="tops", deviation="dev"), tmp_path.joinpath)
    assert well.elevation == RIG and well.markers[0] == pytest.approx([depths[40], 0.9])
    assert well.track[-1] == pytest.approx([depths[-1], reach[-1], 0], abs=0.5)  # chords for arcs
