"""The operators in VTI rock, against exact traveltimes; and their derivatives by each field."""

import numpy as np
import pytest
from analytic import event_depth, vti_survey, vti_time
from conftest import taylor_rates

from gpumva import Axis, Grid, InputError
from gpumva import operators as op

ROCK = op.Anisotropy(0.2, 0.1)
FIELDS = ("slowness", "epsilon", "delta")


@pytest.mark.parametrize("velocity", [1900.0, 2000.0, 2100.0, 2200.0])  # all along a cell of references
def test_an_impulse_arrives_within_a_tenth_of_a_period_to_60_degrees(backend, velocity):
    grid, f = Grid(Axis(41, 10.0), Axis(241, 12.5, -1500.0)), np.array([16.0, 25.0])
    propagator, x = op.Propagator(backend, grid, f, 1.2), grid.x.values
    source = op.source_wavefield(propagator, op.shot_codes(f, 1), np.zeros(1))
    found = op.Extrapolation(propagator, np.full(grid.shape, 1 / velocity), anisotropy=ROCK).bottom(source)
    within = np.abs(x) <= 400 * np.tan(np.radians(60))
    cycles = f[:, None] * vti_time(x[within], 400, velocity, *ROCK)
    late = np.angle(backend.to_host(found)[:, 0, : len(x)][:, within] * np.exp(2j * np.pi * (cycles + 1 / 8)))
    assert np.abs(late).max() / (2 * np.pi) < 0.1
    assert (f[0] * np.hypot(x[within], 400) / velocity - cycles[0]).max() > 0.5  # isotropic rock would be far out


def rock_on(grid):
    z, x = grid.z.values[:, None], grid.x.values
    return np.stack(
        [1 / (1800 + 0.8 * z + 150 * np.sin(x / 350)), 0.15 + 0.05 * np.sin((x + z) / 400), 0.04 + z / 2e4 + 0 * x]
    )


@pytest.mark.parametrize("field", range(3), ids=FIELDS)
def test_wave_tomography_is_the_derivative_by_each_field(double, field):
    grid, f, rng = Grid(Axis(16, 15.0), Axis(40, 20.0)), np.array([9.0, 17.0]), np.random.default_rng(0)
    propagator, medium = op.Propagator(double, grid, f), rock_on(grid)
    source = op.source_wavefield(propagator, op.shot_codes(f, 2), np.array([200.0, 530.0]))
    receiver, change = rng.standard_normal(source.shape) + 0j, np.zeros(medium.shape)
    change[field] = medium[field] * (0.5 + 0.2 * rng.standard_normal(grid.shape))

    def migration(h):
        slowness, *rock = medium + h * change
        return op.Migration(propagator, slowness, source, op.ImagingCondition(True, 2), op.Anisotropy(*rock))

    tomography = op.Tomography(migration(0), receiver, FIELDS[field])
    base, linear = migration(0).forward(receiver), tomography.forward(change[field])
    rates = taylor_rates(lambda h: np.linalg.norm(migration(h).forward(receiver) - base - h * linear), 1e-4)
    assert rates == pytest.approx(2, abs=0.1) and op.dot_test(tomography) < 1e-10


GRID = Grid(Axis(101, 10.0), Axis(161, 25.0))


def reflections(backend, medium, dip=0.0):
    slowness, *rock = medium
    rays = op.RayMedium(backend, GRID, slowness, (1, 1), anisotropy=op.Anisotropy(*rock))
    z, x, dip, offsets = (backend.asarray(np.array(each)) for each in ([805.0], [2000.0], [dip], [-900.0, 0, 1700]))
    return op.Reflections.at_offsets(rays, z, x, dip, offsets)


def test_a_ray_ends_on_sloping_ground(backend):
    ground = op.Ground(GRID.x.values, *[20 + 0.15 * GRID.x.values] * 2, 2000.0)
    medium = op.RayMedium(backend, GRID, np.full(GRID.shape, 1 / 2000), (1, 1), ground, ROCK)
    rays = op.Reflections(medium, 805.0, 2000.0, 0.0, backend.asarray(np.linspace(-0.8, 0.8, 9)))
    x, time = backend.to_host(rays.source.x), backend.to_host(rays.source.time)
    assert time == pytest.approx(vti_time(abs(x - 2000), 785 - 0.15 * x, 2000, *ROCK), rel=1e-5)


@pytest.mark.parametrize("dip", [0.0, 0.3])
def test_a_reflection_has_the_least_time_of_any_on_its_plane(backend, dip):
    rays, along = reflections(backend, (np.full(GRID.shape, 1 / 2000), *ROCK), dip), np.linspace(-100, 100, 41)[:, None]
    ends = (backend.to_host(leg.x) - 2000 for leg in (rays.source, rays.receiver))
    times = sum(vti_time(x - along, 805 + np.tan(dip) * along, 2000, *ROCK) for x in ends)
    assert backend.to_host(rays.time) == pytest.approx(times.min(axis=0), rel=1e-4)
    assert (times.argmin(axis=0) == 20).all()


@pytest.mark.parametrize("field", range(3), ids=FIELDS)
def test_ray_tomography_is_the_derivative_by_each_field(double, field):
    medium, change = rock_on(GRID), np.zeros((3, *GRID.shape))
    change[field] = (medium[0], 1, -0.7)[field] * np.exp(-(((GRID.z.values[:, None] - 400) / 300) ** 2))
    rays = reflections(double, medium)
    tomography = op.ReflectionTomography(rays, fields=FIELDS[1:])
    shift = tomography.forward(change)

    def remainder(h):
        moved = op.Reflections(
            reflections(double, medium + h * change).media[0], rays.z + h * shift, rays.x, rays.dip, rays.angle
        )
        legs = (moved.source, rays.source), (moved.receiver, rays.receiver)
        return np.abs(moved.time + sum(new.p * (old.x - new.x) for new, old in legs) - rays.time).max()

    assert remainder(0.01) < 0.02 * np.abs(0.01 * shift * rays.delay).max()
    assert taylor_rates(remainder, 0.32).mean() > 1.8 and op.dot_test(tomography) < 1e-10


def test_beams_have_the_exact_traveltimes(backend):
    sampling = op.BeamSampling((5.0, 32.0), 2000)
    beams = op.GaussianBeams(backend, GRID, np.full(GRID.shape, 1 / 2000), sampling, [2000.0], anisotropy=ROCK)
    rays = backend.to_host(beams.table)[0, np.abs(beams.ray_parameters) < 3.2e-4, 80].astype(float)
    assert np.abs(rays[:, 0] - 2000).max() > 800
    assert rays[:, 1] == pytest.approx(vti_time(rays[:, 0] - 2000, 800, 2000, *ROCK), abs=1e-4)


def test_time_migration_flattens_with_the_right_eta_only(fast):
    survey, grid = vti_survey(*ROCK), Grid(Axis(80, 0.002, 0.62), Axis(2, 20.0, 1400.0))
    panel = np.select([survey.offset == 40, survey.offset == 1600], [0, 1], -1)

    def times(eta):
        migration = op.TimeMigration(fast, survey, grid, 2000 * 1.2**0.5, 25, panel, eta=eta)
        return [event_depth(each[:, 0], grid.z) for each in fast.to_host(migration.forward(survey.samples))]

    assert times(ROCK.eta) == pytest.approx([0.7, 0.7], abs=0.004)
    assert times(None)[1] < 0.685


def test_unphysical_rock_is_refused(double):
    with pytest.raises(InputError, match="epsilon, delta and eta must lie within"):
        op.RayMedium(double, GRID, np.ones(GRID.shape), (1, 1), anisotropy=op.Anisotropy(20.0, 10.0))
