"""The wave operators on 3D grids, against analytic physics. selftest has their dot tests."""

import numpy as np
import pytest
from analytic import vti_time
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
    with pytest.raises(InputError, match="Ground is for 2D"):
        op.Propagator(double, SMALL, np.array([8.0]), ground=op.Ground(*np.zeros((3, 1)), 2000))
    with pytest.raises(InputError, match="a row of x and y"):
        op.source_wavefield(propagator, op.shot_codes(propagator.frequencies, 1), np.zeros(1))
