"""Depth steps of half a wavelength, with the image interpolated from its complex form."""

import numpy as np
import pytest

from gpumva import Axis, Grid, InputError
from gpumva import operators as op
from gpumva.backends import reference_backend
from gpumva.processing.common.preprocessing import band_taper

BAND = 5, 30
FREQUENCIES = np.arange(5.5, 30, 0.5)


def plane_wave_image(velocity, p, delays, **options):
    """Of reflections with these `delays`, in a `velocity` against depth. It is (z,), with the levels that made it."""
    backend, grid = reference_backend(), Grid(Axis(len(velocity), 8.0), Axis(224, 25.0))
    propagator, slowness = op.Propagator(backend, grid, FREQUENCIES, 1.1), np.tile(1 / velocity[:, None], 224)
    levels = op.SparseLevels(backend, grid, slowness, BAND[1], **options)
    x, turns = 25.0 * np.arange(propagator.width), -2j * np.pi * FREQUENCIES[:, None, None]
    source = np.exp(turns * p * x) * np.sin(np.pi * x / x[-1]).clip(0, 0.5) ** 2
    receiver = source * band_taper(FREQUENCIES, BAND)[:, None, None] * sum(np.exp(turns * each) for each in delays)
    return op.Migration(propagator, slowness, source, levels=levels).forward(receiver)[0, :, 120], levels


@pytest.mark.parametrize("angle", [0, 20])
def test_the_image_between_levels_is_the_analytic_one(angle):
    z = 8.0 * np.arange(150)
    velocity, p, delays = 1800 + 1.2 * z, np.sin(np.radians(angle)) / 1800, (0.3, 0.55, 0.8)
    image, levels = plane_wave_image(velocity, p, delays)
    fine = np.linspace(0, z[-1], 20_000)
    time = np.interp(z, fine, 2 * fine[1] * np.cumsum(np.sqrt((1800 + 1.2 * fine) ** -2.0 - p**2)))
    waves = (np.cos(2 * np.pi * np.outer(time - each, FREQUENCIES)) for each in delays)
    expected = sum(waves) @ band_taper(FREQUENCIES, BAND) / 16
    assert len(levels.thickness) < len(z) / 4 and len(levels.thicknesses) > 3
    assert np.linalg.norm(image - expected) < 0.06 * np.linalg.norm(expected)


def test_nothing_is_migrated_below_the_latest_time():
    velocity = np.full(150, 2000.0)
    (whole, every), (cut, fewer) = (plane_wave_image(velocity, 0, (0.3, 0.9), latest=time) for time in (9, 0.6))
    assert len(fewer.thickness) < 0.6 * len(every.thickness)
    assert not cut[80:].any() and np.abs(cut - whole)[:65].max() < 0.03 * whole.max()


def test_the_steps_are_cells_down_to_the_deepest_station():
    grid, x = Grid(Axis(60, 10.0), Axis(30, 25.0)), np.array([0.0, 700])
    ground = op.Ground(x, np.array([0.0, 43]), np.array([20.0, 0]), 2000)
    levels = op.SparseLevels(reference_backend(), grid, np.full(grid.shape, 5e-4), 25, ground=ground)
    steps = levels.thicknesses[levels.thickness]
    assert (steps[:5] == 10).all() and steps[5:] == pytest.approx(40, rel=0.08)


@pytest.mark.parametrize("centred", [False, True])
def test_the_tomographic_operator_is_still_the_derivative(centred):
    backend, grid, rng = reference_backend(), Grid(Axis(30, 10.0), Axis(40, 25.0)), np.random.default_rng(0)
    slowness = 1 / (1900 + 2 * grid.z.values[:, None] + 130 * np.sin(grid.x.values / 200))
    propagator, change = op.Propagator(backend, grid, FREQUENCIES[::12]), slowness * rng.standard_normal(grid.shape)
    levels = op.SparseLevels(backend, grid, slowness, BAND[1], centred=centred)
    source, receiver = rng.standard_normal((2, 5, 2, 2 * propagator.width)).view(complex)

    def migration(step):
        return op.Migration(propagator, slowness + step * change, source, op.Imaging(True, 2), levels=levels)

    slope, base = op.Tomography(migration(0), receiver).forward(change), migration(0).forward(receiver)
    large, small = (np.linalg.norm(migration(h).forward(receiver) - base - h * slope) for h in (2e-5, 1e-5))
    assert large / small == pytest.approx(4, rel=0.05)


def test_bad_steps_are_refused():
    backend, grid = reference_backend(), Grid(Axis(9, 10.0), Axis(9, 25.0))
    slowness = np.full(grid.shape, 5e-4)
    with pytest.raises(InputError, match=r"0\.6 wavelengths"):
        op.SparseLevels(backend, grid, slowness, 30, 0.9)
    with pytest.raises(InputError, match="positive"):
        op.SparseLevels(backend, grid, -slowness, 30)
    propagator = op.Propagator(backend, Grid(Axis(9, 20.0), grid.x), FREQUENCIES)
    source, levels = np.ones((len(FREQUENCIES), 1, propagator.width)), op.SparseLevels(backend, grid, slowness, 30)
    with pytest.raises(InputError, match="grid and the ground"):
        op.Migration(propagator, slowness, source, levels=levels)
