"""Measuring residual moveout, and the operators that predict its change."""

from types import SimpleNamespace

import numpy as np
import pytest
from analytic import flat_layers, ricker, spread
from conftest import taylor_rates

from gpumva import Axis, Grid, Profile
from gpumva import operators as op
from gpumva.analysis.depth_match import DepthMatch
from gpumva.analysis.moveout import Moveout
from gpumva.analysis.rmo import RmoPicker
from gpumva.analysis.structure import local_dip
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import ray_media
from gpumva.inversion.tomography.misfit import relative_shift
from gpumva.inversion.tomography.ray_model import RayModel
from gpumva.methods import METHODS
from gpumva.operators.base import diagonal
from gpumva.workflow.runs import make_problem

GRID, CYCLE = Grid(Axis(150, 12.0), Axis(40, 20.0)), 70.0


def events(shifts, depths=(500, 590, 700, 820, 900, 1010), dip=0.0):
    z = GRID.z.values[:, None] - np.reshape(shifts, (-1, 1, 1)) - np.tan(dip) * GRID.x.values
    return sum(ricker(z - depth, 1 / CYCLE) for depth in depths)


def measure(backend, gathers):
    windows = op.Windows(backend, GRID, len(gathers), (80, 120))
    found = RmoPicker(windows, np.ones(windows.range.shape), backend.asarray(gathers)).pick()
    at = (slice(None), round(windows.centres.z.index(760)), 3)
    return backend.to_host(found.shift)[at], backend.to_host(found.coherence)[at]


@pytest.mark.parametrize("far", [2.5, -30, 200])
def test_moveout_is_measured_to_a_fraction_of_a_sample_over_many_cycles(backend, far):
    shifts = far * np.linspace(0, 1, 14) ** 2
    found, coherence = measure(backend, events(shifts))
    assert found - found[0] == pytest.approx(shifts, abs=0.1 * GRID.z.step)
    assert coherence.min() > 0.95


def test_a_panel_of_noise_has_no_confidence_and_is_bridged(backend):
    shifts = 120 * np.linspace(0, 1, 14) ** 2
    gathers = events(shifts)
    gathers[6] = gathers.std() * np.random.default_rng(0).standard_normal(GRID.shape)
    found, coherence = measure(backend, gathers)
    assert coherence[6] < 0.3 < 0.9 < np.delete(coherence, 6).min()
    assert np.delete(found - found[0] - shifts, 6) == pytest.approx(0, abs=0.2 * GRID.z.step)


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_depth_match_of_ps_to_pp_and_its_adjoint(backend, polarity):
    windows, rng = op.Windows(backend, GRID, 3, (80, 120)), np.random.default_rng(0)
    lit = backend.asarray(np.ones(windows.range.shape))

    def wave(gathers):
        gathers = backend.asarray(gathers)
        picks = {"panels": gathers, "picker": RmoPicker(windows, lit, gathers), "cycles": lit / CYCLE}
        return SimpleNamespace(gathers=SimpleNamespace(backend=backend, windows=windows), illumination=lit, **picks)

    match = DepthMatch(wave(events([0] * 3)), [wave(polarity * events([9] * 3))] * 2)
    pp, ps = backend.to_host(match.rmo.shift)[:, round(windows.centres.z.index(760)), 3]
    assert match.polarity == polarity and ps - pp == pytest.approx(9, abs=1)
    changes = [diagonal(backend, rng.standard_normal(lit.shape)) for _ in range(3)]
    assert op.dot_test(match.sensitivity(changes)) < 1e-4


def test_dot_tests(backend):
    rng, windows = np.random.default_rng(0), op.Windows(backend, GRID, 4, (80, 120))
    gathers, pilot = backend.asarray(rng.standard_normal((2, *windows.domain.shape)))
    shift = backend.asarray(rng.uniform(-90, 90, windows.range.shape))
    operators = (
        windows,
        op.EventShift(windows, gathers),
        op.EventShift(windows, gathers, pilot, shift),
        relative_shift(backend, abs(shift)),
        RmoPicker(windows, (shift / 90).clip(0, 1), gathers).pick().averaging,
    )
    assert max(map(op.dot_test, operators)) < 1e-4


def test_event_shift_is_the_derivative_of_the_correlation_peak(double):
    gathers, windows = events([0, 0]), op.Windows(double, GRID, 2, (80, 120))
    operator, level = op.EventShift(windows, gathers), round(windows.centres.z.index(760))

    def remainder(h):
        return operator.forward(events([h, -h]) - gathers)[0, level, 3] - h

    assert abs(remainder(1)) < 0.01
    assert min(taylor_rates(remainder, 16)) > 1.8


@pytest.mark.parametrize("dip", [-0.3, 0, 0.5])
def test_the_dip_is_measured(double, dip):
    windows = op.Windows(double, GRID, 1, (80, 120))
    (measured,) = local_dip(windows, events([0], dip=dip)[0])
    assert measured[round(windows.centres.z.index(800)), 3] == pytest.approx(dip, abs=0.04)


def problem_of(backend, survey, bottom, method, **keys):
    start = Profile((0,), (2100,), bottom)
    return make_problem(backend, survey, start, method=method, encoding="plane-wave", reference_ratio=1.05, **keys)


@pytest.mark.parametrize("method", ["sog", "pig"])
def test_waves_and_rays_predict_the_analytic_change_of_depth(fast, method):
    """dz = -z ds / (s cos^2 angle), by eq. 11 for an offset and by eq. 9 for a plane wave."""
    geometry = spread(np.arange(0, 2401, 40), np.arange(0, 1201, 30))
    problem = problem_of(fast, flat_layers(*geometry, [700], [2100], Axis(150, 0.008), 14), 1000, method=method)
    slowness, model = fast.asarray(problem.plan.slowness(problem.grid)), RayModel(problem)
    medium = Medium.of(problem.grid, slowness)
    kind = METHODS[method].gathers(problem, 0.8, medium)
    migrated, centres = kind.migrate(medium), kind.windows.centres
    moveout = Moveout(kind, ray_media(fast, problem.plan, medium), migrated)
    level, column = round(centres.z.index(700)), round(centres.x.index(1500))
    chosen = (fast.to_host(moveout.illumination)[:, level, column] > 0.9, level, column)
    expected = -0.01 / np.cos(fast.to_host(moveout.rays.angle)[chosen]) ** 2
    assert expected.min() < -0.013
    by_rays = model.depth_change(moveout, slowness[None]) @ model.coarsen
    for operator, change, depth in (
        (op.EventShift(kind.windows, migrated.gathers) @ migrated.tomography, 0.01 * medium.values, 700),
        (by_rays, 0.01 + 0 * slowness[None], centres.z.values[level]),
    ):
        assert fast.to_host(operator.forward(change))[chosen] == pytest.approx(depth * expected, rel=0.06)
        assert op.dot_test(operator) < 1e-4


def test_the_gradient_of_the_difference_objective_is_exact(double):
    geometry = spread(np.arange(0, 901, 100), np.arange(0, 601, 100))
    survey = flat_layers(*geometry, [350, 450], [2000] * 2, Axis(110, 0.008), 7)
    problem = problem_of(double, survey, 550, method="sog", objective="difference")
    stage, rng = METHODS["sog"].stage_maker(problem)(1, np.zeros(0)), np.random.default_rng(0)
    function, direction = METHODS["sog"].solver(stage).function, rng.standard_normal(len(stage.anchor))
    point, direction = 2e-3 * rng.standard_normal(len(direction)), direction / stage.change(direction)
    value, gradient = function(point)
    slope = gradient() @ direction
    rates = taylor_rates(lambda h: function(point + h * direction)[0] - value - h * slope, 1e-5)
    assert rates == pytest.approx(2, abs=0.1)
