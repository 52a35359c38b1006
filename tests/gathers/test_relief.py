"""Stations at their true depths, in every migration and ray, against image sources in uniform rock."""

import numpy as np
import pytest
from analytic import event_depth
from land import DATUM, REFLECTORS, ROCK, hills, land_line, reflection_times

import gpumva
from gpumva import Axis, Grid, InputError, Profile
from gpumva import operators as op

TRUE = Profile((0,), (ROCK,), 950)
OPTIONS = {"datum": DATUM, "band": (4, 20), "mute_velocity": ROCK, "agc": 0}
SURFACES = {
    "hills": (hills, hills),
    "buried shots": (lambda x: hills(x) + 70, hills),
    "nodes": (lambda x: 0 * x + 5, lambda x: 200 + 0.04 * x),
}


def ground(name):
    x = np.arange(-900.0, 2500, 10)
    return op.Ground(x, *(depth(x) for depth in SURFACES[name]), ROCK)


def depths(trace, z, reflector):
    """Of the highest peak near the `reflector`, to a fraction of a sample."""
    near = np.flatnonzero(np.abs(z.values - reflector) < 80)
    a, b, c = trace[(row := near[trace[near].argmax()]) - 1 : row + 2]
    return z.values[row] + z.step * 0.5 * (a - c) / (a - 2 * b + c)


@pytest.mark.parametrize(
    ("surfaces", "method"),
    [
        ("hills", "sog"),
        ("buried shots", "sog"),
        ("nodes", "sog"),
        ("buried shots", "pig"),
        ("hills", "beam"),
        ("nodes", "beam"),
    ],
)
def test_every_migration_puts_the_reflectors_at_their_depths_in_flat_gathers(fast, surfaces, method):
    result = gpumva.migrate(land_line(*SURFACES[surfaces], direct=0), TRUE, method=method, backend=fast, **OPTIONS)
    gathers = result.datasets["gathers/by_ray_parameter" if method == "pig" else "gathers/by_offset"].values
    for x in (500, 1050):  # a valley and a slope
        image = result.image[:, round(result.grid.x.index(x))]
        assert [depths(image, result.grid.z, each) for each in REFLECTORS] == pytest.approx(REFLECTORS, abs=7)
        gather = gathers[1 : 2 * len(gathers) // (5 if method == "pig" else 3), :, round(result.gather_grid.x.index(x))]
        assert [depths(trace, result.gather_grid.z, 800) for trace in gather] == pytest.approx(
            [800] * len(gather), abs=10
        )
    assert result.flatness > 0.85


def test_vertical_statics_do_not(fast):
    survey = land_line(direct=0)
    flatness = [
        gpumva.migrate(survey, TRUE, true_depths=flag, backend=fast, **OPTIONS).flatness for flag in (True, False)
    ]
    assert flatness[0] > flatness[1] + 0.05


@pytest.mark.parametrize("surfaces", SURFACES)
def test_rays_end_on_the_ground_with_the_time_of_the_image_source(fast, surfaces):
    grid, on_device = Grid(Axis(20, 50.0), Axis(70, 50.0, -900)), fast.asarray
    medium = op.RayMedium(fast, grid, np.full(grid.shape, 1 / ROCK), (0, 0), ground(surfaces))
    x, angle = on_device(np.linspace(300, 1300, 9)), on_device(np.radians([[0.0], [20], [-45]]))
    rays = op.Reflections(medium, on_device(np.array(800.0)), x, 0 * x, angle)
    source, receiver = (
        depth(leg.x) for depth, leg in zip(SURFACES[surfaces], (rays.source, rays.receiver), strict=True)
    )
    assert rays.time == pytest.approx(reflection_times(rays.offset, source, receiver)[-1], abs=1e-3)
    change = op.ReflectionTomography(rays).forward(on_device(np.full((1, *grid.shape), 0.01 / ROCK)))
    assert change == pytest.approx(-0.01 * rays.time / rays.delay, rel=0.01)


def test_time_migration_counts_from_the_floating_datum(fast):
    survey, grid = land_line(direct=0), Grid(Axis(200, 0.005), Axis(5, 200.0, 400))
    panel = (np.abs(survey.offset) // 210).astype(int)
    gathers = op.TimeMigration(fast, survey, grid, ROCK, 20, panel, ground=ground("hills")).forward(survey.samples)
    for column, x in enumerate(grid.x.values):
        expected = 2 * (800 - hills(x)) / ROCK
        window = np.exp(-(((grid.z.values - expected) / 0.09) ** 4))
        assert [event_depth(trace * window, grid.z) for trace in gathers[:, :, column]] == pytest.approx(
            [expected] * 4, abs=0.006
        )


def test_stations_below_the_grid_are_refused(fast):
    with pytest.raises(InputError, match="deepen the model"):
        gpumva.migrate(land_line(direct=0), Profile((0,), (ROCK,), 150), backend=fast, **OPTIONS)
