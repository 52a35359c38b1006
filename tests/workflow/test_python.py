"""The Python interface, and what users add through it."""

import logging
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
import segyio
from analytic import small_survey

import gpumva
from gpumva import InputError, Profile
from gpumva.methods import METHODS
from gpumva.operators import dot_test

START = Profile((0,), (2150,), 850)
QUICK = {"method": "dso", "band": (4, 14), "stage_iterations": 2}


def test_keywords_are_settings_and_override_the_tables(fast):
    tables = {"processing": {"band": [4, 18], "gain": 0}, "inversion": {"method": "wemva"}}
    (planned,) = gpumva.estimate(
        small_survey(), START, tables, method="sog", band=np.array([4, 14]), backend=fast
    ).methods
    processing, inversion = planned.settings["processing"], planned.settings["inversion"]
    assert (processing["band"], processing["gain"], inversion["method"]) == ((4, 14), 0, "sog")
    with pytest.raises(InputError, match='unknown key "bnad"; did you mean "band"'):
        gpumva.invert(small_survey(), bnad=(4, 20))


def test_a_method_and_a_band_are_enough(fast):
    result = gpumva.invert(small_survey(), method="sog", band=(4, 20), backend=fast)
    assert [method.method for method in result.methods] == ["image-wave", "sog"]
    assert result.velocity[result.grid.z.values < 700, result.grid.x.count // 2].mean() == pytest.approx(2000, rel=0.03)


def test_the_callback_sees_each_iteration_and_can_stop_the_run(fast, tmp_path):
    seen = []

    def callback(state):
        seen.append(state)
        if state.iteration == 3:
            raise StopIteration

    options = QUICK | {"backend": fast, "directory": tmp_path, "iterations": 4}
    result = gpumva.invert(small_survey(), START, callback=callback, **options)
    assert [(state.iteration, state.method, state.stage) for state in seen] == [
        (1, "dso", 0),
        (2, "dso", 0),
        (3, "dso", 1),
    ]
    assert [state.objective for state in seen] == [entry.objective for entry in result.history]
    assert seen[-1].model.velocity == pytest.approx(result.velocity) and "callback" in result.stop_reason
    gpumva.invert(small_survey(), START, callback=callback, resume=True, **options)
    assert [state.iteration for state in seen] == [1, 2, 3, 4]


def test_the_warnings_of_the_readers_reach_the_result_and_the_report(fast, tmp_path):
    gpumva.write_segy(tmp_path / "shots.sgy", small_survey())
    with segyio.open(tmp_path / "shots.sgy", "r+", ignore_geometry=True) as file:
        file.trace[5] = np.where(np.arange(130) == 9, np.nan, file.trace[5])
    (tmp_path / "start.csv").write_text("depth,vp,epsilon\n0,2000,0.1\n850,2100,0.1")
    survey, start = gpumva.read_segy(tmp_path / "shots.sgy"), gpumva.read_model(tmp_path / "start.csv")
    survey, options = pickle.loads(pickle.dumps(survey.select(np.arange(400)))), {"band": (4, 14), "backend": fast}
    result = gpumva.migrate(survey, start, image_only=True, directory=tmp_path, **options)
    for words in ("are NaN, infinite or absurdly large", "holds no epsilon"):
        assert sum(words in warning for warning in result.warnings) == 1
        assert words in (tmp_path / "report.html").read_text()
    assert gpumva.process(survey, start, **options).warnings[:2] == result.warnings[:2]


def test_a_result_is_the_next_start_and_keeps_its_datum(fast):
    survey = replace(small_survey(), source_elevation=np.full(777, 20.0), receiver_elevation=np.full(777, 20.0))
    first = gpumva.invert(survey, START, datum=30, iterations=1, backend=fast, **QUICK)
    assert np.array_equal(first.model.velocity, first.velocity) and first.model.grid == first.grid
    second = gpumva.invert(survey, first, iterations=1, backend=fast, **QUICK)
    assert second.initial.velocity.mean() == pytest.approx(first.velocity.mean(), rel=1e-4)
    assert second.config["processing"]["datum"] == 30
    assert "is not shifted" in gpumva.migrate(survey, first, datum=0, band=(4, 14), backend=fast).warnings[0]
    assert np.array_equal(pickle.loads(pickle.dumps(second)).model.velocity, second.velocity)


def test_the_sample_interval_may_be_a_number():
    survey = small_survey()
    assert gpumva.Survey(survey.samples, 0.008, survey.source_x, survey.receiver_x).time == survey.time
    with pytest.raises(InputError, match="not in seconds"):
        gpumva.Survey(survey.samples, 8, survey.source_x, survey.receiver_x)


def test_a_model_refuses_a_field_that_no_run_would_use():
    model = gpumva.Model.from_array(np.full((3, 3), 2000), 10)
    with pytest.raises(InputError, match="no run can use a field 'tilt'"):
        replace(model, fields={"tilt": np.ones((3, 3))})


@pytest.mark.parametrize("encoding", ["shot", "plane-wave"])
def test_the_migration_operator_is_that_of_migrate_in_any_order_of_traces(fast, encoding):
    survey = small_survey().select(np.random.default_rng(0).permutation(np.r_[:777, 5]))
    survey = replace(survey, samples=survey.samples * (np.arange(778) != 9)[:, None])  # one is dead, and one repeats
    keys = {"band": (4, 16), "encoding": encoding, "backend": fast}
    operator, image = gpumva.migration_operator(survey, START, **keys), gpumva.migrate(survey, START, **keys).image
    assert np.abs(fast.to_host(operator @ operator.survey.samples) - image).max() < 1e-5 * np.abs(image).max()
    assert np.array_equal(operator.survey.source_x, survey.source_x)
    assert np.corrcoef(fast.to_host(operator @ survey.samples).ravel(), image.ravel())[0, 1] > 0.5
    assert dot_test(operator) < 1e-4


@pytest.mark.parametrize(
    ("keys", "ignored"),
    [
        ({"method": "sog", "stack_weight": 1, "knots": (0.2, 500)}, ["inversion.knots", "inversion.stack_weight"]),
        ({"method": "dso", "gradient": "two-term", "max_dip": 30}, ["inversion.gradient", "migration.max_dip"]),
        ({"method": "beam", "parameterisation": "layers", "smoothing": [(100, 500)]}, ["inversion.smoothing"]),
        ({"method": "sog", "objective": "difference", "sensitivity": "ray"}, ["inversion.sensitivity"]),
        ({"method": ["image-wave", {"method": "dso", "update": "printed"}]}, ["inversion.update"]),
        ({"method": ["image-wave", "dso"], "update": "printed", "domain": "offset", "max_dip": 30}, []),
        ({"initial_s": 1000}, ["model.initial_s"]),
    ],
)
def test_a_key_that_the_methods_ignore_warns_by_name(fast, caplog, keys, ignored):
    gpumva.estimate(small_survey(), START, band=(4, 12), backend=fast, **keys)
    assert [message.split()[0] for message in caplog.messages if "is ignored" in message] == ignored


def test_an_ignored_key_is_in_the_report_and_may_be_removed_on_resuming(fast, tmp_path):
    options = QUICK | {"backend": fast, "directory": tmp_path}
    gpumva.invert(small_survey(), START, iterations=1, knots=(0.2, 500), **options)
    assert "inversion.knots is ignored" in (tmp_path / "report.html").read_text()
    assert not gpumva.invert(small_survey(), START, iterations=2, resume=True, **options).warnings


def test_a_silenced_log_takes_no_warning_from_the_result(fast, caplog):
    caplog.set_level(logging.ERROR, "gpumva")
    result = gpumva.invert(small_survey(), START, iterations=1, knots=(0.2, 500), backend=fast, **QUICK)
    assert result.warnings[0].startswith("inversion.knots is ignored") and not caplog.messages


@dataclass(frozen=True)
class CreepSettings(gpumva.MethodSettings):
    creep: float = 0.01


class Creep(gpumva.Method):
    name = "creep"
    Settings = CreepSettings

    def iterate(self, problem, saved):
        history = saved.history if saved else ()
        for count in range(len(history) + 1, 4):
            history += (gpumva.Iteration(0, 1.0, 1.0, problem.settings.creep, 0),)
            yield gpumva.Progress(np.full(problem.grid.shape, count * problem.settings.creep), history=history)

    def outputs(self, problem, progress, grid, slownesses):
        outputs = super().outputs(problem, progress, grid, slownesses)
        outputs.datasets["slowness"] = gpumva.Dataset(slownesses[""], ("z", "x"), "s/m")
        return outputs


def test_a_users_method_has_its_own_settings_and_resumes_in_a_sequence(fast, tmp_path):
    gpumva.register_method(Creep())
    options = {"method": ["creep", "dso"], "creep": 0.02, "band": (4, 14), "backend": fast, "directory": tmp_path}
    result = gpumva.invert(small_survey(), START, iterations=2, **options)
    assert result.velocity == pytest.approx(2150 * np.exp(-0.04), rel=1e-4)
    assert gpumva.read_result(tmp_path / "result.h5").datasets["slowness"].values == pytest.approx(1 / result.velocity)
    result = gpumva.invert(small_survey(), START, iterations=4, resume=True, **options)
    assert [(run.method, len(run.history)) for run in result.methods] == [("creep", 3), ("dso", 1)]


def test_mistakes_in_what_users_add_are_named(fast):
    with pytest.raises(InputError, match="not an instance"):
        gpumva.register_method(Creep)
    with pytest.raises(InputError, match="one of gpumva's own"):
        gpumva.register_objective("sog", lambda gathers, illumination: gathers)
    assert METHODS["sog"].name == "sog"
    with pytest.raises(InputError, match="register_step"):
        gpumva.invert(small_survey(), START, steps=["despike"])
    gpumva.register_step("forgetful", lambda survey: None)
    with pytest.raises(InputError, match="'forgetful' returned NoneType"):
        gpumva.invert(small_survey(), START, steps=["forgetful"])
    gpumva.register_objective("constant", lambda gathers, illumination: illumination)
    with pytest.raises(InputError, match="an expression of the gathers"):
        gpumva.invert(small_survey(), START, method="constant", band=(4, 14), backend=fast)


def test_a_users_step_comes_before_the_defaults_and_the_migration(fast):
    gpumva.register_step("near", lambda survey: survey.select(np.abs(survey.offset) < 500))
    ours = gpumva.migrate(small_survey(), START, steps=["near"], backend=fast)
    near = small_survey().select(np.abs(small_survey().offset) < 500)
    assert np.array_equal(ours.image, gpumva.migrate(near, START, backend=fast).image)
