"""The operators on 3D grids, against analytic physics. selftest has their dot tests."""

import numpy as np
import pytest
from analytic import event_depth, hills, lattice, patch, plane_in_3d, under_hills, vti_time
from scipy.ndimage import map_coordinates

from gpumva import Axis, Grid, InputError
from gpumva import operators as op

SMALL = Grid(Axis(6, 20.0), Axis(14, 25.0), y=Axis(9, 30.0))


@pytest.mark.parametrize("rock", [None, op.Anisotropy(0.2, 0.08)])
def test_an_impulse_response_is_round_and_on_time(fast, rock):
    """On cells that are not square, from a source between them, and midway between two reference velocities."""
    grid = Grid(Axis(21, 20.0), Axis(72, 20.0, -713.0), y=Axis(56, 25.0, -690.0))
    velocity, frequencies, depth = 2140, np.linspace(6, 30, 25), grid.z.last
    propagator = op.Propagator(fast, grid, frequencies)
    source = op.source_wavefield(propagator, op.shot_codes(frequencies, 1), np.zeros((1, 2)))
    down = op.Extrapolation(propagator, np.full(grid.shape, 1 / velocity), anisotropy=rock)
    spectra, t = propagator.crop(down.bottom(source))[:, 0], np.linspace(0.15, 0.35, 2001)
    for radius in (150, 400):
        ring = radius * np.exp(1j * np.radians(np.arange(0, 360, 15)))
        at = grid.y.index(ring.imag), grid.x.index(ring.real)
        on_ring = np.array([map_coordinates(each, at, order=5) for each in spectra])
        traces = (np.exp(2j * np.pi * np.outer(t, frequencies)) * np.hanning(25) / frequencies @ on_ring).real
        times, sizes = t[traces.argmax(axis=0)], traces.max(axis=0)
        assert np.ptp(times) < 0.001 * times.mean() and sizes == pytest.approx(sizes.mean(), rel=0.01)
        assert times.mean() == pytest.approx(vti_time(radius, depth, velocity, *(rock or (0, 0))), rel=0.01)


def test_tomography_is_the_derivative_of_migration(double):
    rng, propagator = np.random.default_rng(0), op.Propagator(double, SMALL, np.array([8.0, 19.0]))
    source, receiver = rng.standard_normal((2, 2, 2, 2 * propagator.width)).view(complex)
    slowness, change = 1 / rng.uniform(1900, 2600, SMALL.shape), 1e-8 * rng.standard_normal(SMALL.shape)

    def migration(model):
        return op.Migration(propagator, model, source, op.ImagingCondition(stacked=True))

    image, slope = migration(slowness) @ receiver, op.Tomography(migration(slowness), receiver) @ change
    left = [np.linalg.norm(migration(slowness + h * change) @ receiver - image - h * slope) for h in (1, 0.5)]
    assert left[0] / left[1] == pytest.approx(4, rel=0.05) and left[0] < 1e-3 * np.linalg.norm(slope)


def test_a_wave_that_does_not_vary_with_y_travels_as_in_2d(double):
    line = Grid(Axis(8, 20.0), Axis(32, 25.0))
    grid, frequencies = Grid(line.z, line.x, y=Axis(96, 50.0)), np.array([14.0])
    slowness, bottoms = 1 / (2000 + 400 * np.sin(line.x.values / 150) + line.z.values[:, None]), []
    for cells, model in ((line, slowness), (grid, np.repeat(slowness[:, None], 96, axis=1))):
        propagator = op.Propagator(double, cells, frequencies)
        surface = propagator.pad(np.broadcast_to(np.hanning(32) + 0j, (1, 1, *cells.shape[1:])))
        bottoms.append(propagator.crop(op.Extrapolation(propagator, model).bottom(surface))[0, 0])
    assert bottoms[1][48] == pytest.approx(bottoms[0], abs=2e-3)  # the ends in y diffract a little


def test_what_is_only_for_lines_says_so(double):
    propagator, slowness = op.Propagator(double, SMALL, np.array([8.0])), np.full(SMALL.shape, 5e-4)
    with pytest.raises(InputError, match="subsurface offset is for 2D"):
        op.Migration(propagator, slowness, np.zeros((1, 1, propagator.width)), op.ImagingCondition(True, 2))
    with pytest.raises(InputError, match="Ground needs a y"):
        op.Propagator(double, SMALL, np.array([8.0]), ground=op.Ground(*np.zeros((3, 1)), 2000))
    with pytest.raises(InputError, match="a row of x and y"):
        op.source_wavefield(propagator, op.shot_codes(propagator.frequencies, 1), np.zeros(1))


ROCK = Grid(Axis(41, 25.0), Axis(41, 50.0, -1000.0), y=Axis(31, 60.0, -900.0))
SLOW = np.full(ROCK.shape, 1 / 2000)


def reflections(backend, slowness, source, dip=0.0, rock=None, z=800.0):
    """From the point under the origin. Places are x + iy, and so are the tangents of the `dip`."""
    medium = op.RayMedium(backend, ROCK, slowness + np.zeros(ROCK.shape), (0, 0), None, rock)
    pairs = (np.array([np.imag(each), np.real(each)], float) for each in (0j, dip, source))
    return op.ShotReflections(medium, z, next(pairs), np.arctan(next(pairs)), next(pairs))


def test_a_reflection_from_an_oblique_plane_comes_from_the_image_of_its_source(fast):
    sources, slope = np.array([0, 300 - 200j, -500 + 100j, 450j]), 0.25 - 0.15j
    rays = reflections(fast, 1 / 2000, sources, slope)
    normal = np.array([slope.real, slope.imag, -1]) / np.hypot(1, abs(slope))
    above = np.c_[sources.real, sources.imag, np.full(4, -800)]
    onward = 2 * np.outer(above @ normal, normal) - above
    receivers = onward[:, :2] * 800 / -onward[:, 2:]
    assert rays.source[1] + 1j * rays.source[0] == pytest.approx(sources, abs=0.1)
    assert rays.receiver[::-1] == pytest.approx(receivers.T, abs=0.5)
    lengths = np.linalg.norm(above, axis=1) + np.hypot(800, np.linalg.norm(receivers, axis=1))
    assert rays.time == pytest.approx(lengths / 2000, rel=2e-4)
    assert np.cos(rays.angle) == pytest.approx(above @ normal / np.linalg.norm(above, axis=1), abs=1e-4)


def test_rays_take_the_times_of_an_oblique_gradient_and_of_vti_rock(fast):
    sources, (z, y, x) = np.array([600j, -400 + 300j, 700]), np.ix_(*(axis.values for axis in ROCK.axes))
    rays = reflections(fast, 1 / (2000 + 0.6 * z + 0.2 * y - 0.1 * x), sources)
    gradient, expected = np.linalg.norm([0.6, 0.2, 0.1]), 0
    for y, x in (rays.source, rays.receiver):
        ratio = gradient**2 * (x**2 + y**2 + 800**2) / (2 * 2480 * (2000 + 0.2 * y - 0.1 * x))
        expected += np.arccosh(1 + ratio) / gradient
    assert rays.source[1] + 1j * rays.source[0] == pytest.approx(sources, abs=1)
    assert rays.time == pytest.approx(expected, rel=5e-4)
    rays = reflections(fast, 1 / 2000, sources, rock=op.Anisotropy(0.2, 0.08))
    assert rays.offset == pytest.approx(2 * abs(sources), rel=2e-3)
    assert rays.time == pytest.approx(2 * vti_time(rays.offset / 2, 800, 2000, 0.2, 0.08), rel=2e-4)


@pytest.mark.parametrize("anisotropy", [None, op.Anisotropy(0.2, 0.08)])
def test_rays_in_a_volume_that_does_not_vary_with_y_are_those_of_a_line(fast, anisotropy):
    line, sources = Grid(ROCK.z, ROCK.x), np.array([-500.0, 0.0, 350.0])
    slowness = 1 / (2000 + 0.6 * line.z.values[:, None] + 150 * np.sin(line.x.values / 400))
    medium = op.RayMedium(fast, line, slowness, (0, 0), None, anisotropy)
    flat = op.ShotReflections(medium, 800.0, np.zeros(1), np.arctan([0.1]), sources[None])
    solid = reflections(fast, slowness[:, None], sources, 0.1, anisotropy)
    by_angle = op.Reflections.at_offsets(medium, 800.0, 0.0, np.arctan(0.1), flat.receiver[0] - flat.source[0])
    assert solid.receiver[1] == pytest.approx(flat.receiver[0], abs=0.01)
    assert solid.time == pytest.approx(flat.time, rel=1e-5) and by_angle.time == pytest.approx(flat.time, rel=1e-4)
    shifts = op.ReflectionTomography(solid) @ (slowness[:, None] + np.zeros((1, *ROCK.shape)))
    assert shifts == pytest.approx(op.ReflectionTomography(flat) @ slowness[None], rel=1e-4)
    with pytest.raises(InputError, match="a row for x"):
        op.ShotReflections(medium, 800.0, np.zeros(2), np.zeros(2), np.zeros(2))


def test_rays_end_on_the_ground_of_their_own_side(fast):
    """Shots on a slope, and receivers on another far below it, as on a seabed."""
    x, y = ROCK.places
    depths = (lambda at: 90 + 0.06 * at.real - 0.03 * at.imag), (lambda at: 310 - 0.1 * at.real + 0.15 * at.imag)
    ground = op.Ground(ROCK.x.values, *(each(x + 1j * y) for each in depths), 2000, y=ROCK.y.values)
    sources, medium = np.array([0, 400 - 300j, -600 + 100j]), op.RayMedium(fast, ROCK, SLOW, (0, 0), ground)
    rays = op.ShotReflections(medium, 800.0, np.zeros(2), np.zeros(2), np.array([sources.imag, sources.real]))
    heights, receivers = 800 - depths[0](sources), rays.receiver[1] + 1j * rays.receiver[0]
    assert rays.source[1] + 1j * rays.source[0] == pytest.approx(sources, abs=0.5)
    assert receivers == pytest.approx(-sources * (800 - depths[1](receivers)) / heights, abs=0.5)
    length = np.hypot(abs(sources), heights) + np.hypot(abs(receivers), 800 - depths[1](receivers))
    assert rays.time == pytest.approx(length / 2000, rel=5e-4)
    shifts = op.ReflectionTomography(rays) @ np.full((1, *ROCK.shape), 1e-6)
    assert shifts == pytest.approx(-1e-6 * length / rays.delay, rel=2e-3)
    assert op.ShotReflections(medium, 200.0, np.zeros(2), np.zeros(2), np.zeros(2)).cosine == 0  # above the seabed


def test_tomography_tells_the_azimuth_that_crosses_an_anomaly(fast):
    """A trench along x, which only the rays along y cross. By Fermat, its delay is its integral along them."""
    trench = 1e-5 * np.exp(-(((ROCK.y.values[:, None] - 300) / 120) ** 2)) + np.zeros(ROCK.shape)
    shifts = op.ReflectionTomography(reflections(fast, 1 / 2000, np.array([600, 600j])), merged=2) @ trench[None]
    delay = 1e-5 * 120 * np.pi**0.5 * 1000 / 600
    assert shifts == pytest.approx([0, -delay / (2 * 0.8 / 2000)], rel=0.03, abs=0.06)


def test_time_migration_keeps_a_level_reflector_and_places_an_oblique_one(fast):
    sources, offsets = patch(lattice(np.arange(-900, 901, 30), np.arange(-900, 901, 30)), np.array([200 + 150j]))
    grid, time = Grid(Axis(120, 0.005), Axis(2, 150.0, 100.0), y=Axis(2, 100.0, 75.0)), Axis(100, 0.008)
    level, dipping = (plane_in_3d(sources, sources + offsets, 2000, (0j, 350), dip, 60, time, 10) for dip in (0, 20))
    migration = op.TimeMigration(fast, level, grid, 2000.0, 30)
    trace = (migration @ level.samples)[0, :, 0, 0]
    assert grid.z.values[trace.argmax()] == pytest.approx(0.35) and trace.max() == pytest.approx(1 / 743, rel=0.05)
    image, places = (migration @ dipping.samples)[0], lattice(grid.x.values, grid.y.values).T
    depths = 350 + np.tan(np.radians(20)) * (places * np.exp(-1j * np.radians(60))).real
    assert np.apply_along_axis(event_depth, 0, image, grid.z) == pytest.approx(depths / 1000, abs=0.002)


def test_time_migration_counts_from_the_floating_datum_of_hills(fast):
    sources, offsets = patch(lattice(np.arange(-900, 901, 30), np.arange(-900, 901, 30)), np.array([200 + 150j]))
    survey = under_hills(plane_in_3d(sources, sources + offsets, 2000, (0j, 1), 0, 0, Axis(110, 0.008), 10), (450,), 10)
    places, grid = np.arange(-900, 1101, 20.0), Grid(Axis(140, 0.005), Axis(2, 300.0, -100.0), y=Axis(2, 250.0, -50.0))
    depth = 1000 - hills(places + 1j * places[:, None])
    ground = op.Ground(places, depth, depth, 2000, 0 * depth + places / 10, y=places)
    image = (op.TimeMigration(fast, survey, grid, 2000.0, 30, ground=ground) @ survey.samples)[0]
    expected = np.tile(450 - grid.x.values / 10, (2, 1)) / 1000
    assert np.apply_along_axis(event_depth, 0, image, grid.z) == pytest.approx(expected, abs=0.002)
