"""migration.imager = "rtm"."""

import tracemalloc

import numpy as np
import pytest
import rtm
from analytic import arrivals, flat_layers, lattice, patch, plane_in_3d, small_survey, spread, vti_time
from scipy.interpolate import CubicSpline

import gpumva
from gpumva import Axis, Grid, InputError, Model, Profile, Survey
from gpumva.core.medium import Medium
from gpumva.gathers.reverse_time import ReverseTimeMigration
from gpumva.gathers.reverse_time_plan import ReverseTimePlan
from gpumva.workflow import reverse_time_images
from gpumva.workflow.budget.reverse_time import ReverseTimeCost
from gpumva.workflow.runs import make_problem

TIME = Axis(110, 0.008)


def alike(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def both(backend, survey, velocity, **keys):
    return [gpumva.migrate(survey, velocity, backend=backend, imager=imager, **keys) for imager in rtm.IMAGERS]


def one_bed(shots=range(0, 1201, 60)):
    return flat_layers(*spread(np.array(shots), np.arange(-1000, 1001, 40)), [400], [2000], TIME, 10)


def peak_depth(trace, z):
    depths = np.arange(z.first, z.last, 0.5)
    return depths[CubicSpline(z.values, trace)(depths).argmax()]


def depth_at(result, x):
    return peak_depth(result.image[:, result.grid.x.nearest(np.array(x))], result.grid.z)


@pytest.mark.parametrize("velocity", [2000, 2200])
def test_gathers_are_flat_in_the_true_model_and_curve_as_they_should_in_a_wrong_one(fast, velocity):
    one_way, two_way = both(fast, one_bed(), velocity, mute_velocity=0, agc=0)
    grid, ratio = two_way.gather_grid, velocity / 2000
    depths = [peak_depth(trace, grid.z) for trace in two_way.gathers[:11, :, grid.x.count // 2]]
    expected = 400 * np.sqrt(ratio**2 + (ratio**2 - 1) * np.tan(np.radians(two_way.angles[:11])) ** 2)
    assert depths == pytest.approx(expected, abs=4)
    assert 0.99 < alike(one_way.image, two_way.image) < 1 - 1e-5  # in phase and polarity too
    assert 0.99 < alike(one_way.gathers, two_way.gathers) < 1 - 1e-5
    assert two_way.flatness == one_way.flatness


def test_turning_waves_image_a_vertical_flank(fast):
    one_way, two_way = map(rtm.flank_in, both(fast, *rtm.flank_survey(fast, 450), image_only=True))
    assert one_way[0] < 0.2 and two_way[0] > 1 and two_way[1] < 10


def test_a_sharp_model_leaves_no_backscatter(fast):
    grid = Grid(Axis(91, 10.0), Axis(161, 10.0))
    z, x = np.meshgrid(grid.z.values, grid.x.values, indexing="ij")
    model, water = Model(np.where(z > 705, 4000, 2000), grid), Model(0 * z + 2000, grid)
    survey = rtm.recorded(fast, model, water, np.arange(200.0, 1401, 150), np.arange(0.0, 1601, 25), 1.3)
    result = gpumva.migrate(survey, model, image_only=True, backend=fast, imager="rtm")
    middle = np.abs(x - 800) < 400
    zones = middle & (z > 200) & (z < 450), middle & (np.abs(z - 705) < 100)
    assert rtm.backscatter(rtm.plain_correlation(fast, survey, model), grid, *zones) > 0.5
    assert rtm.backscatter(result.image, grid, *zones) < 0.03
    assert grid.z.values[result.image[:, 80].argmax()] == pytest.approx(705, abs=10)


def test_stations_on_relief_and_at_depth_image_a_bed_where_it_is(fast):
    source_x, receiver_x = spread(np.arange(0, 1201, 120), np.arange(-600, 601, 40))
    source, receiver = 60 * np.sin(source_x / 250) - 40, 60 * np.sin(receiver_x / 250)
    samples = arrivals(TIME, [np.hypot(receiver_x - source_x, 1000 + source + receiver) / 2000], 10)
    survey = Survey(samples, TIME, source_x, receiver_x, source_elevation=source, receiver_elevation=receiver)
    result = gpumva.migrate(survey, 2000, image_only=True, backend=fast, imager="rtm", datum=0, true_depths=True)
    assert [depth_at(result, x) for x in (300, 600, 900)] == pytest.approx([500] * 3, abs=5)
    assert not result.image[result.grid.z.values[:, None] < result.datasets["receiver_depth"].values].any()


def test_vti_rock_is_honoured_and_a_negative_eta_is_taken_as_zero(fast):
    source_x, receiver_x = spread(np.arange(0, 1201, 120), np.arange(700, 1201, 50))
    delays = 2 * vti_time((receiver_x - source_x) / 2, 400, 2000, 0.25, 0.1)
    survey = Survey(arrivals(TIME, [delays], 10), TIME, source_x, receiver_x)

    def migrated(epsilon):
        keys = {"image_only": True, "backend": fast, "imager": "rtm", "mute_velocity": 0}
        return gpumva.migrate(survey, 2000, epsilon=epsilon, delta=0.1, **keys)

    true, elliptic, negative = map(migrated, (0.25, 0.1, 0.0))
    assert depth_at(true, 1000) == pytest.approx(400, abs=6) and depth_at(elliptic, 1000) < depth_at(true, 1000) - 10
    assert np.array_equal(negative.image, elliptic.image)
    assert [[each.kind for each in r.findings].count("negative-eta") for r in (elliptic, negative)] == [0, 1]


def test_a_3d_survey_gets_the_image_and_the_gathers_that_one_way_waves_give(fast):
    sources, offsets = patch(lattice([0, 200], [0]), lattice(np.arange(-480, 481, 60), np.arange(-360, 361, 60)))
    survey = plane_in_3d(sources, sources + offsets, 2000, (0j, 450), 10, 60, Axis(48, 0.016), 6)
    one_way, two_way = both(fast, survey, 2000, band=(3, 12), mute_velocity=0)
    assert 0.95 < alike(one_way.image, two_way.image) < 1 - 1e-5
    assert 0.9 < alike(*(each.datasets["gathers/by_offset"].values for each in (one_way, two_way))) < 1 - 1e-5


def layout_of(problem):
    grid = problem.plan.result_grid
    return ReverseTimePlan(problem.plan, Medium.of(grid, problem.plan.slowness(grid)))


def test_a_long_line_is_migrated_in_windows_that_leave_no_seams(fast):
    problem = make_problem(fast, one_bed(range(0, 5701, 120)), Profile((0,), (2000,)))
    layout = layout_of(problem)
    assert len(layout.groups) == 3
    assert all(layout.cells.window(*group.columns).size < 0.65 * layout.cells.size for group in layout.groups)
    image, x = ReverseTimeMigration(fast, layout, problem.survey).image(), layout.medium.grid.x.values
    peaks = image[:, (x > 800) & (x < 4900)].max(axis=0)
    assert np.ptp(peaks) < 0.05 * peaks.mean()


def test_the_least_memory_that_is_planned_is_enough_and_gives_the_same_gathers(fast):
    problem = make_problem(fast, one_bed([0, 100]), Profile((0,), (2000,)), band=(5, 40))
    layout, grid = layout_of(problem), problem.plan.grid(1.5)
    cost = ReverseTimeCost(layout, gathers=True)
    ample = ReverseTimeMigration(fast, layout, problem.survey).with_angle_gathers(grid)
    tracemalloc.start()
    least = ReverseTimeMigration(fast, layout, problem.survey, cost.shots).with_angle_gathers(grid)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert all(map(np.array_equal, ample, least)) and cost.least / 3 < peak < cost.least


def test_a_job_that_is_too_large_is_refused_before_the_first_iteration(fast):
    keys = {"method": "sog", "backend": fast, "band": (4, 60), "spacing": 30}
    survey, start = small_survey(), Profile((0, 20, 40), (200, 2000, 2000), 900)
    plain, two_way = (gpumva.estimate(survey, start, imager=i, gpus=1, memory="80 GiB", **keys) for i in rtm.IMAGERS)
    assert plain.methods[0].least_memory < 2**30 < two_way.methods[0].least_memory
    with pytest.raises(InputError, match=r"reverse-time migration needs at least [\d.]+ GiB.*resources.memory"):
        gpumva.invert(survey, start, imager="rtm", memory="1 GiB", callback=pytest.fail, **keys)


def test_the_dry_run_has_its_time(fast):
    estimate = gpumva.estimate(one_bed([0, 100]), 2000, migration=True, image_only=True, backend=fast, imager="rtm")
    assert estimate.phases["reverse-time migration"] > 0 and 'imager = "rtm"' in str(estimate)


def test_a_finished_run_resumes_with_the_key_and_keeps_its_model(fast, tmp_path, monkeypatch):
    keys = {"method": "dso", "iterations": 1, "backend": fast, "directory": tmp_path, "resume": True}
    keys |= {"band": (4, 20), "analysis_band": (4, 14)}
    survey = one_bed(range(0, 901, 100))
    one_way, two_way = (gpumva.invert(survey, 2100, imager=imager, **keys) for imager in rtm.IMAGERS)
    assert np.array_equal(one_way.velocity, two_way.velocity) and two_way.config["migration"]["imager"] == "rtm"
    for first, second in ((one_way, two_way), (one_way.initial, two_way.initial)):
        assert 0.98 < alike(first.image, second.image) < 1 - 1e-5
        assert 0.98 < alike(first.gathers, second.gathers) < 1 - 1e-5

    monkeypatch.setattr(reverse_time_images, "_room", lambda run, problem: 1e6)  # as if the rock had proved very slow
    short = gpumva.invert(survey, 2100, imager="rtm", **keys)
    assert "no-room-for-rtm" in [each.kind for each in short.findings] and np.array_equal(short.image, one_way.image)


def test_the_migration_operator_points_to_born(fast):
    with pytest.raises(InputError, match=r"operators\.Born"):
        gpumva.migration_operator(one_bed([0, 100]), 2000, backend=fast, imager="rtm")
