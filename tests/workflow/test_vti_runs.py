"""Whole runs in VTI rock, and with wells."""

import numpy as np
import pytest
import segyio
from analytic import event_depth, vti_survey, vti_time

import gpumva
from gpumva import Profile, Well
from gpumva.cli import main
from gpumva.diagnostics.info import described
from gpumva.inversion.thomsen import ThomsenSettings
from gpumva.io.options import DataOptions
from gpumva.io.prestack import read_recording
from gpumva.workflow.commands.config_file import Config
from gpumva.workflow.runs import make_problem

pytestmark = pytest.mark.usefixtures("fast")

SURVEY, ISOTROPIC = vti_survey(), vti_survey(0, 0)
START = Profile((0, 900), (2080, 2250), 900)
SMALL = {"spacing": (22, 45), "band": (4, 18), "mute_velocity": 0, "agc": 0, "stage_iterations": 3}
DEPTHS = np.arange(100.0, 751, 50)
CONFIG = """
[data]
path = "shots.sgy"
[processing]
band = [4, 18]
mute_velocity = 0
agc = 0
[migration]
spacing = [22, 45]
[inversion]
stage_iterations = 3
{inversion}
[model]
initial = [[0, 2080], [900, 2250]]
depth = 900
{rest}
"""
WELL = '[[wells]]\nname = "{}"\nx = {}\ncheckshots = "{}.csv"\n'
ALL = 'parameters = ["velocity", "epsilon", "delta"]'


def middle(result, values):
    z, x = result.grid.z.values, result.grid.x.values
    return values[np.ix_((z > 0) & (z < 700), (x > 900) & (x < 1700))].mean()


def deepest_reflector(result):
    return event_depth(
        result.image[:, result.grid.x.nearest(np.array(1300))] * (result.grid.z.values > 610), result.grid.z
    )


@pytest.fixture
def job(tmp_path):
    gpumva.write_segy(tmp_path / "shots.sgy", SURVEY)
    for name, depth, time in (("right", 1, 1), ("feet", 1 / 0.3048, 1), ("two-way", 1, 2)):
        np.savetxt(tmp_path / f"{name}.csv", np.c_[depth * DEPTHS, time * DEPTHS / 2000], header="depth owt")

    def run(inversion="", rest="", *flags, command="invert"):
        (tmp_path / "job.toml").write_text(CONFIG.format(inversion=inversion, rest=rest))
        return main([command, str(tmp_path / "job.toml"), *flags])

    return run


@pytest.mark.parametrize("method", ["awemva", "beam"])
def test_a_migration_in_the_right_rock_is_as_good_as_in_isotropic_rock(method):
    true = Profile((0,), (2000,), 900)
    result = gpumva.migrate(SURVEY, true, epsilon=0.2, delta=0.08, method=method, **SMALL)
    twin = gpumva.migrate(ISOTROPIC, true, method=method, **SMALL)
    assert deepest_reflector(result) == pytest.approx(deepest_reflector(twin), abs=4)
    assert result.flatness > twin.flatness - 0.02 and result.model.fields["epsilon"] == pytest.approx(0.2)


def test_image_waves_give_the_vertical_velocity():
    result = gpumva.invert(SURVEY, START, method="image-wave", epsilon=0.2, delta=0.08, **SMALL)
    twin = gpumva.invert(ISOTROPIC, START, method="image-wave", **SMALL)
    assert middle(result, result.velocity) == pytest.approx(middle(twin, twin.velocity), rel=0.015)


def test_epsilon_without_delta_gives_the_nmo_velocity_and_says_so():
    well = Well("blind", 1300, np.c_[DEPTHS, DEPTHS / 2000], hold_out=True)
    result = gpumva.invert(SURVEY, START, parameters=["velocity", "epsilon"], wells=[well], **SMALL)
    assert middle(result, result.velocity) == pytest.approx(2000 * 1.16**0.5, rel=0.015)
    assert middle(result, result.datasets["epsilon"].values) == pytest.approx(0.12 / 1.16, abs=0.025)
    assert middle(result, result.datasets["uncertainty"].values) > 0.05
    assert result.datasets["wells/1/mistie"].values[-2] == pytest.approx(700 * (1.16**0.5 - 1), abs=10)
    assert "delta was taken as 0" in str(result.warnings) and "too deep at well blind" in str(result.warnings)


@pytest.mark.draws
def test_a_well_gives_delta_and_a_resumed_run_the_same(job, tmp_path):
    wells = WELL.format("$<b>A", 1000, "right") + WELL.format("B", 1600, "right") + "hold_out = true"
    assert job(ALL, wells) == 0
    result = gpumva.read_result(tmp_path / "out" / "result.h5")
    found = [middle(result, result.datasets[name].values) for name in ("epsilon", "delta")]
    assert found == pytest.approx([0.2, 0.08], abs=0.025) and not result.warnings
    assert middle(result, result.velocity) == pytest.approx(2000, rel=0.01)
    assert np.abs(result.datasets["wells/2/mistie"].values).max() < 7
    sigma = middle(result, result.datasets["uncertainty_epsilon"].values)
    assert abs(found[0] - 0.2) < sigma < ThomsenSettings.epsilon_scale / 2  # the data halve the prior's
    with segyio.open(tmp_path / "out" / "delta.sgy", ignore_geometry=True) as file:
        assert np.allclose(file.trace.raw[:].T, result.datasets["delta"].values)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<h2>Wells</h2>" in page and "<h2>Anisotropy</h2>" in page and "<b>" not in page

    def interrupt(iterate):
        if iterate.iteration == 2:
            raise ZeroDivisionError

    config = Config(tmp_path / "job.toml")
    arguments = {"wells": config.wells(), "directory": tmp_path / "again", "resume": True}
    inputs = config.surveys()[0], config.initial(), config.settings
    with pytest.raises(ZeroDivisionError):
        gpumva.invert(*inputs, **arguments, callback=interrupt)
    with pytest.raises(gpumva.InputError, match="the input has changed: wells"):
        gpumva.invert(*inputs, **arguments | {"wells": config.wells()[:1]})
    assert np.array_equal(gpumva.invert(*inputs, **arguments).datasets["delta"].values, result.datasets["delta"].values)


@pytest.mark.parametrize(
    ("inversion", "rest", "message"),
    [
        ("", "epsilon = 20", "give it as a fraction"),
        ("", "delta = -0.6", "delta is -0.6"),
        ("", "epsilon = -0.15\ndelta = 0.5", "are the two swapped?"),
        (ALL, "", "delta cannot be a parameter without a well"),
        (ALL, WELL.format("A", 900, "right") + "hold_out = true", "not held out"),
        ('parameters = ["epsilon"]', "", 'a list of "velocity" and'),
        ('method = "dso"\nparameters = ["velocity", "epsilon"]', "", "dso cannot invert for epsilon"),
        ('method = "image-wave"', WELL.format("A", 900, "right"), "image-wave cannot tie"),
        ('method = "beam"\nparameterisation = "layers"', "delta = 0.1", "layers of beam are isotropic"),
        ("", WELL.format("A", 9000, "right"), "well A: it is off the line"),
        ("", WELL.format("A", 900, "right").replace("x = 900", "map = [900, 2000]"), "2000 m to the side"),
        ("", WELL.format("A", 900, "feet"), "well A: its velocities are 3."),
        ("", WELL.format("A", 900, "two-way"), "one-way or two-way"),
    ],
)
def test_bad_rock_and_bad_wells_are_refused(job, capsys, inversion, rest, message):
    assert job(inversion, rest) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("factors", [(1 / 0.3048, 1), (1, 2)])
def test_a_well_in_the_wrong_unit_is_refused_with_no_starting_model(factors):
    well = Well("A", 1000, np.c_[DEPTHS, DEPTHS / 2000] * factors)
    with pytest.raises(gpumva.InputError, match="well A: its velocities are"):
        gpumva.invert(SURVEY, wells=[well], **SMALL)


def tied(well, datum="none"):
    """The hole, its ties, and the plan."""
    problem = make_problem(gpumva.get_backend(), SURVEY, START, wells=[well], datum=datum, method="sog", **SMALL)
    return problem.tied[0], problem.tied[0].ties(problem.plan, 900), problem.plan


def test_a_deviated_well_is_tied_where_it_is(caplog):
    track = [(0, 0, 0), (300, 0, 0), (700, 400, 0), (750, 400, 3000)]
    hole, ties, plan = tied(Well("A", 900, np.c_[DEPTHS, DEPTHS / 2000], track=track))
    grid = plan.model.grid
    slowness = np.broadcast_to(1e-7 * grid.x.values, grid.shape)
    depths = DEPTHS[:-1]
    assert hole.model_times(ties, slowness, grid) == pytest.approx(1e-7 * (900 + (depths - 300).clip(0)) * depths)
    assert "strays from the line" in caplog.text


@pytest.mark.parametrize(
    ("rows", "keys", "datum", "first"),
    [
        ([(-50, 0.05), (350, 0.25)], {"elevation": 0}, 150, (0, 100, 0.05)),
        ([(-50, 0.3), (350, 0.5)], {"elevation": 0, "has_own_datum": True}, 150, (100, 500, 0.2)),
        ([(-150, 0), (350, 0.25)], {"elevation": 0, "has_own_datum": True}, 150, (0, 500, 0.25)),
        ([(-300, 0), (-50, 0.3), (350, 0.5)], {"elevation": 0}, 150, (100, 500, 0.2)),
        ([(106, 0.05)], {"elevation": 806, "ground": 800}, "none", (0, 100, 0.05)),
    ],
)
def test_depths_and_times_are_brought_to_the_datum(rows, keys, datum, first):
    assert tied(Well("A", 900, rows, **keys), datum)[1][0, :3] == pytest.approx(first)


@pytest.mark.parametrize(
    ("keys", "datum", "remedy"),
    [({"needs_elevation": True}, 0, "wells.elevation"), ({"elevation": 806}, "none", "processing.datum")],
)
def test_a_well_that_cannot_be_brought_to_the_datum_is_refused(keys, datum, remedy):
    with pytest.raises(gpumva.InputError, match=remedy):
        tied(Well("A", 900, [(500, 0.25)], **keys), datum)


def test_a_table_as_dense_as_a_log_weighs_no_more_than_a_sparse_one():
    dense, sparse = (tied(Well("A", 900, np.linspace(50, 850, n)[:, None] / (1, 2000)))[1] for n in (20_000, 100))
    assert len(dense) <= 501 and dense[:, 2] == pytest.approx(dense[:, 1] / 2000)
    assert np.sum(dense[:, 3] ** -2) == pytest.approx(np.sum(sparse[:, 3] ** -2), rel=0.1)


def test_info_describes_wells(job, tmp_path):
    recording = read_recording(tmp_path / "shots.sgy", DataOptions())

    def facts(file):
        (tmp_path / "job.toml").write_text(CONFIG.format(inversion="", rest=WELL.format("A", 900, file)))
        return described(recording, wells=Config(tmp_path / "job.toml").wells)

    summary, reading = facts("right")["readings"][-2:]
    assert "14 check shots from 100 to 750 m, at 2000 m/s" in summary and "owt as one-way time in s" in reading
    assert "absent.csv" in facts("absent")["warnings"][-1]


def test_a_bound_that_holds_epsilon_back_gives_a_warning():
    bounded = {"parameters": ["velocity", "epsilon"], "epsilon_bounds": (-0.05, 0.04)}
    assert "widen inversion.epsilon_bounds" in str(gpumva.invert(SURVEY, START, **bounded, **SMALL).warnings)


def test_the_model_command_makes_vti_data(job, tmp_path):
    table = "[synthetic]\nvelocity = 2000\nreflectors = [700]\nshots = [0, 0, 1]\noffsets = [40, 1600, 1560]\n"
    table += "duration = 1.2\npeak_frequency = 10\nepsilon = 0.2\ndelta = [[0, 0.08], [900, 0.08]]"
    assert job("", table, "--overwrite", command="model") == 0
    made = gpumva.read_segy(tmp_path / "shots.sgy")
    times = [event_depth(trace, made.time) for trace in made.samples]
    assert times == pytest.approx(2 * vti_time([20, 800], 700, 2000, 0.2, 0.08), abs=0.005)
