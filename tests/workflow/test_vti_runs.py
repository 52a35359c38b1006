"""Whole runs in VTI rock, and with wells."""

import numpy as np
import pytest
import segyio
from analytic import event_depth, vti_survey, vti_time

import gpumva
from gpumva import Profile, Well
from gpumva.cli import main
from gpumva.inversion.thomsen import ThomsenSettings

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

    config = gpumva.workflow.config.Config(tmp_path / "job.toml")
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
