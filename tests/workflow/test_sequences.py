"""From no model at all: the image-wave loop, sequences of methods, and the judging of a run."""

import json
from dataclasses import make_dataclass, replace

import h5py
import numpy as np
import pytest
from analytic import flat_layers, small_survey, spread
from released import FOLDER

import gpumva
from gpumva import Axis, InputError, Profile
from gpumva.inversion import checkpoint
from gpumva.runtime.findings import report

BASES, VELOCITIES = np.array([300, 500, 700, 900]), np.array([1900, 2100, 2300, 2500])
START = Profile((0,), (2150,), 850)


def layered():
    geometry = spread(np.arange(0, 1501, 50), np.arange(-800, 801, 40))
    return flat_layers(*geometry, BASES, VELOCITIES, Axis(140, 0.008), 13)


def rms_errors(result):
    thickness = np.diff(BASES, prepend=0)
    times = np.cumsum(2 * thickness / VELOCITIES)
    t, velocity = (result.datasets[name].values for name in ("t", "velocity_rms"))
    found = np.interp(times, t, velocity[:, result.grid.x.count // 2])
    return found / np.sqrt(np.cumsum(2 * thickness * VELOCITIES) / times) - 1


@pytest.mark.draws
@pytest.mark.parametrize(
    ("start", "settings"), [(None, {}), (2800, {}), (1900, {"update": "printed"}), (1900, {"continuation": "implicit"})]
)
def test_image_waves_find_the_rms_velocity(fast, start, settings, tmp_path):
    tables = {"inversion": {"method": "image-wave"} | settings}
    result = gpumva.invert(layered(), start, tables, backend=fast, directory=None if start else tmp_path)
    assert np.abs(rms_errors(result)).max() < 0.02 and len(result.history) <= 5
    assert result.flatness > result.initial.flatness and not result.warnings


def test_auto_needs_no_model_table(fast, tmp_path):
    gpumva.write_segy(tmp_path / "shots.sgy", layered())
    (tmp_path / "job.toml").write_text('[data]\npath = "shots.sgy"\n')
    gpumva.run_invert(tmp_path / "job.toml", backend=fast)
    result = gpumva.read_result(tmp_path / "out" / "result.h5")
    assert [method.method for method in result.methods] == ["image-wave", "sog"]
    z, middle = result.grid.z, result.grid.x.count // 2
    times = np.interp(BASES, z.values + z.step / 2, np.cumsum(z.step / result.velocity[:, middle])) - z.step / 2 / 1900
    assert times == pytest.approx(np.cumsum(np.diff(BASES, prepend=0) / VELOCITIES), rel=0.012)
    assert result.initial.flatness < 0.5 and result.flatness > 0.85
    known = result.datasets["constraint"].values
    assert known[z.values < 700, middle].mean() > 0.4
    assert known[-1, middle] < 0.15 and known[:, 0].max() < 0.15


def test_with_no_model_image_waves_find_a_start_for_a_method_that_needs_one(fast, tmp_path):
    gpumva.write_segy(tmp_path / "shots.sgy", layered())
    (tmp_path / "job.toml").write_text('[data]\npath = "shots.sgy"\n[inversion]\nmethod = "dso"')
    planned = gpumva.run_estimate(tmp_path / "job.toml", backend=fast).methods
    assert [method.settings["inversion"]["method"] for method in planned] == ["image-wave", "dso"]


def test_a_sequence_resumes_across_its_methods(fast, tmp_path):
    methods = [{"method": "image-wave", "iterations": 1}, {"method": "dso", "iterations": 2, "band": [4, 18]}, "awemva"]

    def run(cap, **options):
        settings = {"inversion": {"method": methods, "iterations": cap}}
        return gpumva.invert(small_survey(), START, settings, backend=fast, **options)

    for cap, reached in ((1, 0), (2, 1), (4, 2)):
        resumed = run(cap, directory=tmp_path, resume=True)
        assert len(checkpoint.load(tmp_path / "checkpoint.h5").earlier) == reached
    assert np.array_equal(resumed.velocity, run(4).velocity)
    assert [len(method.history) for method in resumed.methods] == [1, 2, 1]
    assert resumed.methods[1].settings["processing"]["band"] == (4, 18) != tuple(resumed.config["processing"]["band"])


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ([], "a list of methods"),
        (["image-wave", "auto"], "one of awemva"),
        (["image-wave", {"method": "dso", "bnad": [4, 18]}], "bnad"),
        (["image-wave", {"method": "dso", "band": [4, 90]}], "processing.band"),
        (["dso", {"method": "awemva", "form": "normalised", "gradient": "two-term"}], "belongs to the printed form"),
    ],
)
def test_a_mistake_in_a_later_method_is_refused_at_once(methods, message):
    with pytest.raises(InputError, match=message):
        gpumva.invert(small_survey(), START, {"inversion": {"method": methods}})


def test_flatness_peaks_at_the_true_velocity(fast):
    models = (Profile(np.repeat(BASES, 2)[:-2], np.repeat(VELOCITIES, 2)[1:-1] * k, 1100) for k in (0.93, 1, 1.07))
    results = [gpumva.migrate(layered(), model, backend=fast) for model in models]
    for result, error in zip(results, (-7, 0, 7), strict=True):
        errors, semblance = (result.datasets[f"moveout/{name}"].values for name in ("error", "semblance"))
        assert errors[semblance[:, :, 10:15].sum(axis=(1, 2)).argmax()] == pytest.approx(error, abs=2)
    found = [result.flatness for result in results]
    assert found[1] > 0.85 and max(found[0], found[2]) < found[1] - 0.03


class Scripted(gpumva.Method):
    """Each stage changes log slowness from the start by the next of its `changes`."""

    def __init__(self, name, *changes):
        self.name, self.changes = name, changes
        gpumva.register_method(self)

    def iterate(self, problem, saved):
        history = saved.history if saved else ()
        for stage, change in list(enumerate(self.changes))[len(history) :]:
            history += (gpumva.Iteration(stage, 1.0, 0.5, abs(change), 1),)
            update, last = np.full(problem.grid.shape, change), stage + 1 == len(self.changes)
            yield gpumva.Progress(update, stage=stage, history=history, stage_ended="it is done", finished=last)


def test_a_run_that_made_the_gathers_worse_delivers_its_start_and_says_so(fast, tmp_path):
    Scripted("harmful", 0.08)
    result = gpumva.invert(small_survey(), 2000, method="harmful", backend=fast, directory=tmp_path)
    assert result.velocity == pytest.approx(2000) and "its start was kept" in result.stop_reason
    assert "made the gathers worse" in result.warnings[0]
    assert "made the gathers worse" in (tmp_path / "report.html").read_text()


def test_the_best_stage_is_handed_on_even_after_resuming(fast, tmp_path):
    Scripted("overshooting", 0.1, 0.2, 0.3), Scripted("idle", 0.0)
    start, options = Profile((0,), (2000 * np.exp(0.1),), 850), {"backend": fast, "directory": tmp_path}
    gpumva.invert(small_survey(), start, method=["overshooting", "idle"], iterations=2, **options)
    result = gpumva.invert(small_survey(), start, method=["overshooting", "idle"], resume=True, **options)
    assert result.velocity == pytest.approx(2000, rel=1e-4)
    assert "the model of its iteration 1 was kept" in result.methods[0].stop_reason


def test_the_warnings_of_an_earlier_method_survive_resuming_but_not_those_of_a_removed_key(fast, tmp_path):
    Scripted("harmful", 0.08), Scripted("idle", 0.0, 0.0)
    options = {"method": ["harmful", "idle"], "band": (4, 14), "backend": fast, "directory": tmp_path, "resume": True}
    ignored, worse = gpumva.invert(small_survey(), 2000, iterations=2, inner_iterations=3, **options).warnings
    assert "is ignored" in ignored and "harmful made the gathers worse" in worse
    assert gpumva.invert(small_survey(), 2000, **options).warnings == (worse,)
    assert checkpoint.load(tmp_path / "checkpoint.h5").findings == gpumva.read_result(tmp_path / "result.h5").findings


def test_findings_and_endings_stay_data_through_the_checkpoint_and_the_result(fast, tmp_path):
    class Finder(Scripted):
        def iterate(self, problem, saved):
            report(gpumva.Finding("odd", "{name} is {size:.1f} m off", {"name": "{A}", "size": np.float32(2.5)}))
            yield from super().iterate(problem, saved)

    Finder("harmful", 0.08)
    options = {"method": ["harmful", "dso"], "stage_iterations": 1, "smoothing": [[200, 400]] * 2, "band": (4, 14)}
    for cap in (2, None):
        result = gpumva.invert(small_survey(), 2000, iterations=cap, directory=tmp_path, resume=True, **options)
    assert checkpoint.load(tmp_path / "checkpoint.h5").progress.stage_ended.kind in ("cap", "no-step")
    stored = gpumva.read_result(tmp_path / "result.h5")
    assert (stored.findings, stored.warnings) == (result.findings, tuple(map(str, result.findings)))
    assert stored.findings[0].values == {"name": "{A}", "size": 2.5} and stored.warnings[0] == "{A} is 2.5 m off"
    assert [each.endings for each in stored.methods] == [each.endings for each in result.methods]
    assert [ending.kind for ending in stored.methods[0].endings] == ["general", "start-kept"]
    with h5py.File(tmp_path / "result.h5") as file:
        words = json.loads(file.attrs["methods"])[0][2]
    assert words == "in the last stage, it is done; that made the gathers worse, so its start was kept"


def test_later_methods_keep_the_depth_axis_that_a_run_began_with_under_other_defaults(fast, tmp_path):
    Scripted("idle", 0.0)
    survey = gpumva.read_segy(FOLDER / "shots.sgy")
    options = {"method": ["idle", "idle"], "band": (4, 14), "backend": fast, "directory": tmp_path, "resume": True}
    assert not gpumva.process(survey, START, band=(4, 14)).config["processing"]["true_depths"]
    gpumva.invert(survey, START, iterations=1, true_depths=True, **options)
    saved = checkpoint.load(tmp_path / "checkpoint.h5")
    del saved.identity["processing.true_depths"]
    checkpoint.save(tmp_path / "checkpoint.h5", saved)
    methods = gpumva.invert(survey, START, **options).methods
    assert [each.settings["processing"]["true_depths"] for each in methods] == [True, True]


def test_a_key_that_a_users_method_gained_since_the_checkpoint_takes_its_former_default(fast, tmp_path):
    options = {"method": "idle", "band": (4, 14), "backend": fast, "directory": tmp_path, "resume": True}
    Scripted("idle", 0.0, 0.0)
    gpumva.invert(small_survey(), 2000, iterations=1, **options)

    class Later(Scripted):
        Settings = make_dataclass("Settings", [("sweeps", int, 5)], bases=(gpumva.MethodSettings,), frozen=True)

    Later("idle", 0.0, 0.0).former_defaults = {"sweeps": 1}
    assert gpumva.invert(small_survey(), 2000, **options).config["inversion"]["sweeps"] == 1


@pytest.mark.parametrize(("update", "objective"), [(np.nan, 1.0), (0.0, np.nan), (0.0, np.inf)])
def test_a_method_that_breaks_down_gives_no_result(fast, tmp_path, update, objective):
    class Broken(gpumva.Method):
        name = "broken"

        def iterate(self, problem, saved):
            history = (gpumva.Iteration(0, 1.0, objective, 0.0, 1),)
            yield gpumva.Progress(np.full(problem.grid.shape, update), history=history, finished=True)

    gpumva.register_method(Broken())
    with pytest.raises(InputError, match="is not finite"):
        gpumva.invert(small_survey(), START, method="broken", backend=fast, directory=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_slower_model_that_is_right_is_not_taken_for_a_worse_one(fast):
    """On so short a spread and so low a band, the plain flatness is higher in the fast start."""
    Scripted("right", np.log(2150 / 1925))
    result = gpumva.invert(small_survey(), START, method="right", band=(4, 15), backend=fast)
    assert result.flatness < result.initial.flatness - 0.01
    assert result.velocity == pytest.approx(1925, rel=1e-4) and not result.warnings


def test_the_bounds_hold_through_a_sequence(fast):
    Scripted("faster", -0.1), Scripted("idle", 0.0)
    survey = small_survey()
    fast_rock = replace(survey, time=Axis(survey.time.count, survey.time.step / 3))
    result = gpumva.invert(fast_rock, Profile((0,), (5400,), 850), method=["faster", "idle"], backend=fast)
    first, second = (method.settings["inversion"]["velocity_bounds"] for method in result.methods)
    assert result.velocity.mean() > 5900 and first == second
