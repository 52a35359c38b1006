"""The objectives: their gradients from slowness to value, and what they measure."""

import numpy as np
import pytest
from analytic import arrivals, flat_layers, small_survey, spread
from conftest import taylor_rates
from scipy.signal import hilbert

from gpumva import Axis, Profile, Survey, Well, register_objective
from gpumva import operators as op
from gpumva.inversion.wemva.delta_rho import DeltaRho, PrintedFocusing
from gpumva.inversion.wemva.focusing import Focusing
from gpumva.inversion.wemva.midpoint_focusing import AnalyticImage, MidpointFocusing
from gpumva.inversion.wemva.tape import Traced
from gpumva.methods import METHODS, awemva
from gpumva.methods.wemva import fixed_perturbation
from gpumva.workflow.runs import make_problem

TINY = flat_layers(
    *spread(np.arange(0, 601, 120), np.arange(-600, 601, 60)), [350, 520], [2000] * 2, Axis(100, 0.008), 8
)


AWEMVA, DSO = METHODS["awemva"], METHODS["dso"]


def last_stage(backend, survey, initial, method=AWEMVA, **keys):
    problem = make_problem(backend, survey, initial, method=method.name, **keys)
    return method.stage_maker(problem)(len(problem.settings.smoothing) - 1, backend.asarray(np.zeros(0)))


def assert_second_order(stage, function, first):
    rng, backend = np.random.default_rng(0), stage.backend
    point, direction = (backend.asarray(size * rng.standard_normal(len(stage.anchor))) for size in (2e-3, 1))
    direction = direction / stage.change(direction)
    value, gradient = function(point)
    slope = backend.dot(gradient(), direction)
    rates = taylor_rates(lambda h: function(point + h * direction)[0] - value - h * slope, first)
    assert rates == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (AWEMVA, {}),
        (AWEMVA, {"stack_weight": 0, "moveout_parameters": 1, "velocity_bounds": (2080, 2130)}),
        (AWEMVA, {"stack_weight": 30, "form": "printed"}),
        *((DSO, {"domain": d, "form": f}) for d in ("angle", "offset") for f in ("normalised", "printed")),
    ],
)
def test_the_gradient_is_exact_from_slowness_to_objective(double, method, settings):
    stage = last_stage(double, TINY, Profile((0,), (2100,), 650), method, **settings)
    assert_second_order(stage, method.solver(stage).function, 1e-5)


def test_the_gradient_is_exact_in_a_stage_that_takes_a_share_of_the_band(double):
    start, keys = Profile((0,), (2100,), 650), {"band": (3, 16), "parameters": ["velocity", "epsilon"]}
    whole, stage = (last_stage(double, TINY, start, band_shares=[1, share], **keys) for share in (1, 0.6))
    assert stage.domain.grid.x.step == pytest.approx(whole.domain.grid.x.step / 0.6, rel=0.1)
    assert_second_order(stage, AWEMVA.solver(stage).function, 1e-5)


def test_the_gradient_is_exact_with_epsilon_delta_and_a_well(double):
    well = Well("A", 310, [[200, 0.1], [500, 0.245]], sonic=np.c_[np.arange(100, 600, 10), np.full(50, 1 / 2050)])
    keys = {"parameters": ["velocity", "epsilon", "delta"], "wells": [well], "epsilon_bounds": (-0.01, 0.02)}
    stage = last_stage(double, TINY, Profile((0,), (2100,), 650), **keys)
    assert op.dot_test(stage.basis) < 1e-10
    assert_second_order(stage, AWEMVA.solver(stage).function, 1e-5)


def test_the_gradient_of_a_users_objective_is_exact(double):
    def residual(gathers, illumination):
        return (1 - 1 / (1 + gathers**2 / (gathers**2).mean())) * illumination

    register_objective("saturating", residual)
    stage = last_stage(double, TINY, Profile((0,), (2100,), 650), METHODS["saturating"])
    assert_second_order(stage, METHODS["saturating"].solver(stage).function, 1e-5)


@pytest.mark.parametrize("printed", [False, True])
def test_the_fixed_perturbation_of_wemva(double, printed):
    stage = last_stage(double, TINY, Profile((0,), (2100,), 650))
    first = stage.first_gathers()[0]
    norm, target = fixed_perturbation(awemva.residual_focusing(stage), first, printed)

    class Misfit(Focusing):
        def residual(self, gathers):
            return (gathers - first).through(norm) - target

    assert op.dot_test(norm) < 1e-10
    assert_second_order(stage, stage.function(Misfit()), 1e-5)


def test_the_compiled_gradient_is_that_of_numpy(fast, double):
    gradients = []
    for backend in (fast, double):
        stage = last_stage(backend, TINY, Profile((0,), (2100,), 650))
        gradients.append(backend.to_host(AWEMVA.solver(stage).start(stage.anchor).gradient))
    assert np.linalg.norm(gradients[0] - gradients[1]) < 1e-3 * np.linalg.norm(gradients[1])


def test_the_papers_gradients_are_parts_of_the_exact_one(double):
    """J is of degree 6 in R: 2 from the R that K acts on, 2 from C R, and 2 from the M[R] that eq. 21 leaves out."""
    stage = last_stage(double, TINY, Profile((0,), (2100,), 650))
    gathers = stage.first_gathers()[0]
    for gradient, degree in (("first-term", 2), ("two-term", 4), ("exact", 6)):
        value, derivative = PrintedFocusing(stage.domain, 1, gradient)(gathers)
        assert double.dot(derivative(), gathers) == pytest.approx(degree * value)


@pytest.fixture(scope="module")
def wide_survey():
    return flat_layers(
        *spread(np.arange(0, 3001, 50), np.arange(-2000, 2001, 40)), [500, 1000], [2000] * 2, Axis(220, 0.008), 15
    )


def at(stage, values, depth, x=1500):
    return stage.backend.to_host(values)[
        ..., round(depth / stage.domain.grid.z.step), round(stage.domain.grid.x.index(x))
    ]


@pytest.mark.parametrize("stack_weight", [0, 10])
@pytest.mark.parametrize("velocity", [1960, 2000, 2040])
def test_delta_rho_is_the_velocity_error(fast, wide_survey, velocity, stack_weight):
    stage = last_stage(fast, wide_survey, Profile((0,), (velocity,), 1300))
    measured = DeltaRho(stage.domain, stack_weight, coarse=False)(Traced(stage.first_gathers()[0])).delta_rho.value
    assert at(stage, measured, velocity / 2)[0] == pytest.approx(1 - 2000 / velocity, abs=0.005)


def test_the_papers_figure_2(fast, wide_survey):
    """K R is the image turned by 90 degrees, and K' K R is back in phase with it."""
    stage = last_stage(fast, wide_survey, Profile((0, 500, 500), (2000, 2000, 1900), 1300))
    domain, gathers = stage.domain, stage.first_gathers()[0]
    delta_rho = DeltaRho(domain, 0, coarse=False)(Traced(gathers)).delta_rho.value[0]
    k = op.DifferentialMigration(fast, domain.grid, domain.angles, delta_rho)
    image = (domain.average @ domain.to_angles).forward(gathers)
    deep, column = domain.grid.z.values > 750, round(domain.grid.x.index(1500))

    def turn(other):
        a, b = (hilbert(fast.to_host(panel)[:8, :, column])[:, deep] for panel in (image, other))
        return np.degrees(np.angle(np.vdot(a, b)))

    assert turn(k.forward(image)) == pytest.approx(-90, abs=5)  # too slow: the event must move down
    assert turn(k.adjoint(k.forward(image))) == pytest.approx(0, abs=5)


@pytest.mark.parametrize(("method", "domain"), [(AWEMVA, "angle"), (DSO, "angle"), (DSO, "offset")])
def test_the_objective_is_least_at_the_true_model(fast, wide_survey, method, domain):
    stage = last_stage(fast, wide_survey, Profile((0,), (2000,), 1300), method, domain=domain)
    function, scales = method.solver(stage).function, np.array([-0.08, -0.04, -0.01, 0, 0.01, 0.04, 0.08])
    uniform = fast.to_host(stage.anchor).copy()
    trend = np.eye(int((stage.damping == 0).sum()), len(uniform))
    columns = [fast.to_host(stage.basis.forward(unit)).ravel() for unit in trend]
    uniform[: len(columns)] = np.linalg.lstsq(np.transpose(columns), np.ones(len(columns[0])))[0]
    values = [function(fast.asarray(scale * uniform))[0] for scale in scales]
    assert (np.diff(values[:4]) < 0).all() and (np.diff(values[3:]) > 0).all()


def test_dimming_the_gathers_gains_nothing(fast):
    stage = last_stage(fast, small_survey(), Profile((0,), (2100,), 850))
    objective, gathers = awemva.residual_focusing(stage), stage.first_gathers()[0]
    half_empty = gathers * fast.asarray(1.0 * (stage.domain.grid.x.values < 600))
    assert objective(gathers * 1e-3)[0] == pytest.approx(objective(gathers)[0], rel=1e-3)
    assert objective(half_empty)[0] > 0.8 * objective(gathers)[0]


@pytest.fixture(scope="module")
def diffractors():
    """Points under a level reflector in 2000 m/s, at offsets that show little moveout."""
    (source, receiver), time = spread(np.arange(0, 2401, 30), np.arange(-240, 241, 40)), Axis(170, 0.008)
    points = [(700, 800), (650, 1250), (760, 1600)]
    delays = [(np.hypot(z, source - x) + np.hypot(z, receiver - x)) / 2000 for z, x in points]
    reflection = flat_layers(source, receiver, [560], [2000], time, 14).samples
    return Survey(reflection + 0.3 * arrivals(time, delays, 14), time, source, receiver)


@pytest.mark.parametrize("velocity", [1900, 2000, 2100])
def test_the_focusing_of_diffractions_measures_the_velocity_error(fast, diffractors, velocity):
    stage = last_stage(fast, diffractors, Profile((0,), (velocity,), 1100))
    domain = stage.domain
    gathers = (domain.average @ domain.to_angles).forward(stage.gathers.migrate(stage.medium(stage.anchor)[0]).gathers)
    focusing = MidpointFocusing(domain, gathers)
    found, precision = map(fast.to_host, (focusing(Traced(gathers)).value, focusing.precision))
    assert np.average(found, weights=precision**2) == pytest.approx(1 - 2000 / velocity, abs=0.012)
    assert max(map(op.dot_test, (AnalyticImage(fast, domain.grid), focusing._windows))) < 1e-4
