"""Elastic waves against exact ones, and over long runs."""

import numpy as np
import pytest
from elastic_accuracy import (
    BAND,
    PEAK,
    WAVELET_TIME,
    beds,
    in_rock,
    misfit,
    on_a_seabed,
    on_a_slope,
    on_level_ground,
    returned_by_edges,
    shot,
)

from gpumva import Axis, Grid, InputError, Model
from gpumva import operators as op
from gpumva.backends.time_steps import Schedule
from gpumva.diagnostics.selftest import disagreement
from gpumva.workflow.job import shear_model


@pytest.mark.parametrize("source", ["explosion", "force"])
def test_traces_in_uniform_rock_are_the_exact_ones(fast, source):
    assert in_rock(fast, source) < 0.01


def test_constant_q(fast):
    """The relaxations hold Q to 2 %, and the farthest S wave loses 0.7 nepers."""
    assert in_rock(fast, "force", q=30) < 0.015


@pytest.mark.parametrize("surface", ["absorbing", "free"])
def test_the_pressure_in_water_is_the_acoustic_one(fast, surface):
    model, time, receivers = beds((300, 600), vp=1500, vs=0), Axis(110, 0.004), np.array([[7, 333.0], [203, 500]])
    source, finer = np.array([6.0, 104]), Grid(Axis(38, 8.0), Axis(76, 8.0))
    acoustic = op.Acoustic(fast, model, time, BAND, wavelet_time=WAVELET_TIME, surface=surface, grid=finer)
    expected = op.Modelling(acoustic, source + 0 * receivers, receivers) @ op.ricker(WAVELET_TIME, PEAK)[None]
    assert misfit(shot(fast, model, time, source, receivers, surface=surface)[2:], fast.to_host(expected)[None]) < 0.01


@pytest.mark.parametrize("vs", [1440, 800])
def test_rayleigh_waves_on_level_ground(fast, vs):
    speed, traces = on_level_ground(fast, vs)
    assert abs(speed) < 0.001 and traces < 0.06


def test_rayleigh_waves_on_a_slope(fast):
    assert abs(on_a_slope(fast, 15)) < 0.025


@pytest.mark.parametrize("depth", [100.5, 105.5])
def test_streamers_and_nodes_over_a_seabed_between_cells(fast, depth):
    down, along, streamer = on_a_seabed(fast, depth)
    assert streamer < 0.03 and down < 0.07 and along < 0.12


def test_p_waves_in_vti_rock_come_at_their_times(fast):
    """From an explosion, along the axes and at 45 degrees, where delta matters."""
    vp, vs, epsilon, delta, time = 2500, 1300, 0.25, -0.05, Axis(330, 0.001)
    angles, distances = np.radians([0, 45, 90]), np.array([250.0, 550])
    rays = np.c_[np.cos(angles), np.sin(angles)]
    model = beds((600, 600), vp=vp, vs=vs, epsilon=epsilon, delta=delta)
    pressure = shot(fast, model, time, np.array([20.0, 20]), 20 + np.kron(distances[:, None], rays))[2]
    near, far = np.split(np.abs(pressure).argmax(axis=1) * time.step, 2)
    phase, f = np.linspace(0, np.pi / 2, 500)[:, None], 1 - (vs / vp) ** 2
    root = np.sqrt((1 + 2 * epsilon * np.sin(phase) ** 2 / f) ** 2 - 2 * (epsilon - delta) * np.sin(2 * phase) ** 2 / f)
    speed = vp * np.sqrt(1 + epsilon * np.sin(phase) ** 2 - f / 2 + f / 2 * root)  # Tsvankin (1996)
    assert far - near == pytest.approx(300 * (np.cos(phase - angles) / speed).max(axis=0), abs=0.0015)


def test_the_edges_return_little(fast):
    assert returned_by_edges(fast) < 0.01


_RELIEF = 30 + 25 * np.sin(np.arange(9))
_LONG_RUNS = {
    "a soft bed": ({"tops": [45], "vp": (1700, 4000), "vs": (700, 2300), "density": (1800, 2500)}, None),
    "a sea": ({"tops": [35, 75], "vp": (1500, 1900, 4000), "vs": (0, 800, 2300), "density": (1000, 1800, 2500)}, None),
    "delta above epsilon": ({"vp": 2500, "vs": 700, "epsilon": 0.1, "delta": 0.18}, None),
    "relief": ({"vp": 2500, "vs": 1400, "epsilon": 0.3}, _RELIEF),
}


@pytest.mark.parametrize("case", _LONG_RUNS)
def test_nothing_grows_in_a_long_run_under_a_free_surface(fast, case):
    rock, ground = _LONG_RUNS[case]
    propagator = op.Elastic(fast, beds((120, 80), **rock), Axis(9, 0.004), BAND, surface="free", ground=ground)
    count, points = 10_000, propagator.points(np.array([[60, 20.0], [60, 75], [100, 5]]))
    signals = fast.asarray(op.ricker(Axis(count, propagator.steps.step, -0.06), 25)[:, None])
    ends = (propagator.patches(np.zeros(len(at), int), at, way) for at, way in ((points[:1], "z"), (points, "x")))
    schedule = Schedule.whole(count, count, (1, *propagator.cells.shape))
    records = fast.to_host(propagator.kernel.records(*ends, schedule, range(count), signals, 1))
    first, *_, before, last = np.abs(records).reshape(4, -1).max(axis=1)
    assert last < 0.1 * first and last < max(before, 1e-4 * first)


@pytest.mark.parametrize(("source", "relief"), [("explosion", False), ("force", True)])
def test_the_kernel_agrees_with_numpy_and_has_its_adjoint(compiled, double, source, relief):
    """On a line that is long enough for tiles to be left out."""
    model = beds((80, 900), tops=[25], vp=(1500, 2600), vs=(1000 * relief, 1500), density=(1000, 2200))
    ground = 20 + 15 * np.sin(model.grid.x.values / 70) if relief else None
    sources, receivers = np.array([[40, 33.0], [36, 450], [40, 33]]), np.array([[42, 170.0], [37, 290], [80, 3]])
    ours, theirs = (
        op.ElasticModelling(
            op.Elastic(backend, model, Axis(8, 0.02), (2, 6 if relief else 12), surface="free", ground=ground),
            *(sources, receivers),
            source=source,
            components=("z", "pressure", "x"),
        )
        for backend in (compiled, double)
    )
    assert disagreement(ours, theirs) < 1e-4 and op.dot_test(ours) < 1e-4


@pytest.mark.parametrize(
    ("rock", "options", "message"),
    [
        ({}, {}, "need an S velocity"),
        ({"vs": 2600}, {}, "vs must be below vp"),
        ({"vs": 300, "epsilon": 0, "delta": 0.2}, {}, "no rock has such"),
        ({"vs": 1400}, {"surface": "ghosts"}, '"absorbing" or "free"'),
        ({"vs": 300}, {"grid": Grid(Axis(9, 10.0), Axis(9, 10.0))}, "S waves of 300 m/s.*at most 2.424 m"),
        ({"vs": 60}, {"memory": 1e6}, "would need"),
    ],
)
def test_a_propagator_refuses(double, rock, options, message):
    with pytest.raises(InputError, match=message):
        op.Elastic(double, beds((120, 80), vp=2500, **rock), Axis(9, 0.004), BAND, **options)


@pytest.mark.parametrize(
    ("depth", "options", "message"),
    [(60, {"source": "vibrator"}, "source must"), (60, {"components": "z"}, "components must"), (1, {}, "above the")],
)
def test_modelling_refuses(double, depth, options, message):
    model, places = beds((120, 80), vp=2500, vs=1400), np.array([[depth, 20.0]])
    propagator = op.Elastic(double, model, Axis(9, 0.004), BAND, surface="free", ground=_RELIEF)
    with pytest.raises(InputError, match=message):
        op.ElasticModelling(propagator, places, places, **options)


def test_only_modelling_takes_water():
    model = beds((120, 80), tops=[25], vp=2500, vs=(0, 1400))
    with pytest.raises(InputError, match="only modelling"):
        shear_model(model)
    with pytest.raises(InputError, match="positive"):
        Model(model.fields["vs"], model.grid)
