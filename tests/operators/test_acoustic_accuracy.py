"""Two-way acoustic waves against exact answers, and over long times."""

import numpy as np
import pytest
import two_way_accuracy as cases
from two_way_accuracy import box, model_on, record, shot


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("surface", ["absorbing", "ghosts", "free"])
def test_traces_in_uniform_rock_are_the_analytic_ones(fast, axes, surface):
    assert cases.uniform(fast, axes, surface).max() < 0.01


@pytest.mark.parametrize("radius", [4, 8])
def test_the_other_stencils_are_as_exact(fast, radius):
    assert cases.uniform(fast, 2, "absorbing", radius=radius).max() < 0.01


@pytest.mark.parametrize("rock", ["uniform", "water over rock", "VTI"])
@pytest.mark.parametrize("is_grazing", [False, True])
def test_the_edges_return_little(fast, rock, is_grazing):
    assert cases.edge_returns(fast, rock, is_grazing).max() < 0.01


def test_a_step_of_density_has_its_reflection_coefficient(fast):
    assert cases.density_step(fast).max() < 0.03


def test_vti_rock_has_its_traveltimes_and_little_false_shear(fast):
    times, shear = cases.vti(fast)
    assert times.max() < 0.003 and shear.max() < 0.02


def test_elliptic_rock_that_is_slower_sideways_gets_finer_cells(fast):
    source, receivers, time = np.array([200.0, 100]), np.array([[200, 2100.0]]), record(1.5)
    found = shot(fast, model_on(box(400, 2200), epsilon=-0.2, delta=-0.2), source, receivers, time)
    expected = cases.exact((receivers - source) / 0.6**0.5, time)
    assert cases.errors(found / np.linalg.norm(found), expected / np.linalg.norm(expected)) < 0.005


@pytest.mark.parametrize(("q", "frequency", "within"), [(60, 15, 0.012), (20, 15, 0.045), (20, 1e4, 0.045)])
def test_q_is_kjartanssons_wherever_the_velocity_is_given(fast, q, frequency, within):
    """The farthest trace has lost half of its amplitude at Q = 60, and nine tenths at 20."""
    found = cases.constant_q(fast, q, frequency)
    assert found[0] < 0.01 and found.max() < within


@pytest.mark.parametrize(
    ("axes", "degrees", "shallow", "deep"),
    [(2, 0, 0.04, 0.015), (2, 15, 0.07, 0.035), (2, 30, 0.06, 0.015), (3, 15, 0.11, 0.02), (3, 30, 0.11, 0.075)],
)
def test_a_tilted_surface_gives_the_image_source(fast, axes, degrees, shallow, deep):
    near_the_ground, far_below = cases.relief(fast, axes, degrees)
    assert near_the_ground.max() < shallow and far_below.max() < deep


def test_the_layers_stay_quiet_for_a_thousand_periods(fast):
    """A static mode once grew in them."""
    (trace,) = np.abs(shot(fast, model_on(box(300, 300)), np.array([100.0, 100]), np.array([[290, 200.0]]), record(24)))
    assert trace[-1000:].max() < 1e-4 * trace.max()


@pytest.mark.parametrize(("delta", "surface"), [(0.2, "free"), (-0.2, "absorbing")])
def test_vti_rock_stays_quiet(fast, delta, surface):
    """Elliptic rock has a mode with no stiffness. Other rock sends false shear into the layers."""
    model, places = model_on(box(300, 300), epsilon=0.2, delta=delta), np.array([[100, 100], [290, 200.0]])
    (trace,) = np.abs(shot(fast, model, places[0], places[1:], record(20), surface=surface))
    assert trace[-1000:].max() < (1e-3 if delta > 0 else 0.02) * trace.max()


@pytest.mark.parametrize(("axes", "q"), [(2, 5), (2, np.inf), (3, 5)])
def test_the_worst_rock_under_the_roughest_ground_is_stable(fast, axes, q):
    """Blocks of water and salt, of each extreme of density, and of an eta of 0 and 1. With no Q they ring for ever."""
    rng, grid = np.random.default_rng(0), box(*[400] * axes) if axes == 2 else box(200, 100, 100)

    def blocks(*values):
        return np.kron(rng.choice(values, [9] * axes), np.ones([5] * axes))[tuple(map(slice, grid.shape))]

    fields = {"density": blocks(800, 4000), "q": blocks(q, np.inf), "epsilon": blocks(0, 1), "delta": 0}
    ground = np.where(grid.x.values < 60, 30, 90) + rng.uniform(-30, 30, grid.shape[1:])
    places, time = np.c_[np.full(5, 150), rng.uniform(0, 100, (5, axes - 1))], record(15 if axes == 2 else 0.5)
    model = model_on(grid, blocks(1480, 5500), **fields)
    found = shot(fast, model, places[0], places[1:], time, surface="free", ground=ground)
    early, *_, late = (np.linalg.norm(part) for part in np.array_split(found, 5, axis=1))
    assert late < (0.1 if q == 5 else 1) * early


def test_stations_just_under_rough_ground_have_no_wild_gain(fast):
    grid, rng = box(600, 1000), np.random.default_rng(0)
    ground = 100 + 40 * np.sin(grid.x.values / 50) + rng.uniform(-4, 4, grid.x.count)
    receivers, source = np.c_[ground + 5, grid.x.values], np.array([550.0, 500])
    found = shot(fast, model_on(grid), source, receivers, record(0.5), surface="free", ground=ground)
    gain = np.abs(found).max(axis=1) / np.abs(cases.exact(receivers - source, record(0.5))).max(axis=1)
    assert gain.min() > 0.02 and gain.max() < 1.5, gain  # under level ground, about 0.5
