"""Rays from reflectors, against closed forms, and reflection tomography against the rays themselves."""

import numpy as np
import pytest
from analytic import converted_reflection
from conftest import taylor_rates

from gpumva import Axis, Grid, InputError
from gpumva import operators as op

GRID = Grid(Axis(121, 10.0), Axis(161, 25.0, 500_000.0))
Z, X = GRID.z.values[:, None], GRID.x.values - GRID.x.first
OFFSETS = np.array([-900.0, 0, 400, 1200])


def medium(backend, velocity):
    return op.RayMedium(backend, GRID, 1 / (velocity + np.zeros(GRID.shape)), (1, 1))


def traced(backend, down, up=None, dip=0.0, z=800.0):
    z, x, dip = (backend.asarray(np.full(1, value)) for value in (z, GRID.x.first + 2000, dip))
    return op.Reflections.at_offsets(down, z, x, dip, backend.asarray(OFFSETS), up)


@pytest.mark.parametrize("dip", [-0.3, 0.0, 0.4])
def test_a_dipping_plane_in_constant_velocity(backend, dip):
    rays = traced(backend, medium(backend, 2000), dip=dip)
    offset, midpoint, time = map(backend.to_host, (rays.offset, rays.midpoint - GRID.x.first, rays.time))
    normal = 800 * np.cos(dip) + (midpoint - 2000) * np.sin(dip)
    assert offset == pytest.approx(OFFSETS, abs=1)
    assert time == pytest.approx(np.hypot(2 * normal, offset * np.cos(dip)) / 2000, rel=1e-4)


def test_rays_are_arcs_in_a_tilted_gradient(backend):
    def velocity(z, x):
        return 1500 + 0.7 * z + 0.3 * x

    rays, gradient = traced(backend, medium(backend, velocity(Z, X)), dip=0.2), np.hypot(0.7, 0.3)
    for leg in (rays.source, rays.receiver):
        x = backend.to_host(leg.x).astype(float) - GRID.x.first
        stretch = gradient**2 * (800**2 + (x - 2000) ** 2) / (2 * velocity(800, 2000) * velocity(0, x))
        assert backend.to_host(leg.time) == pytest.approx(np.arccosh(1 + stretch) / gradient, rel=3e-4)


def test_converted_waves_obey_fermats_principle(backend):
    rays = traced(backend, medium(backend, 2400), medium(backend, 1300), dip=np.radians(12))
    source, receiver = (backend.to_host(leg.x).astype(float) - GRID.x.first for leg in (rays.source, rays.receiver))
    least = converted_reflection(source, receiver, 2400, 1300, 800 - 2000 * np.tan(np.radians(12)), 12)[0]
    assert backend.to_host(rays.time) == pytest.approx(least, rel=2e-4)


def test_a_ray_that_cannot_cross_a_fast_layer_never_arrives_and_has_no_sensitivity(backend):
    z, x, angle = map(backend.asarray, (np.full(1, 900.0), np.full(1, GRID.x.first + 2000), np.array([0.2, 0.7])))
    rays = op.Reflections(medium(backend, np.where(abs(Z - 400) < 100, 4500, 2000)), z, x, 0 * z, angle)
    shift = op.ReflectionTomography(rays).forward(backend.asarray(np.full((1, *GRID.shape), 1e-5)))
    assert list(backend.to_host(rays.cosine) > 0) == list(backend.to_host(shift) != 0) == [True, False]


@pytest.mark.parametrize("converted", [False, True])
def test_tomography_is_the_derivative_of_migrated_depth(double, converted):
    """After a change of slowness, the same source and receiver have the same time from the predicted depth."""
    slowness = np.stack([1 / (1800 + 0.6 * Z + 0.1 * X), 1 / (900 + 0.5 * Z + 0 * X)])[: 1 + converted]
    change = slowness * np.exp(-(((Z - 400) / 300) ** 2) - ((X - 1800) / 600) ** 2)

    def media(h):
        return [medium(double, 1 / each) for each in slowness + h * change]

    rays = traced(double, *media(0), z=805.0)
    shift = op.ReflectionTomography(rays).forward(change)

    def remainder(h):
        down, *up = media(h)
        moved = op.Reflections(down, rays.z + h * shift, rays.x, rays.dip, rays.angle, *up)
        legs = (moved.source, rays.source), (moved.receiver, rays.receiver)
        return np.abs(moved.time + sum(new.p * (old.x - new.x) for new, old in legs) - rays.time).max()

    assert remainder(0.01) < 0.01 * np.abs(0.01 * shift * rays.delay).min()
    assert min(taylor_rates(remainder, 0.32)) > 1.8


def test_a_slowness_of_the_wrong_shape_is_refused(double):
    with pytest.raises(InputError, match="it must fill the grid"):
        op.RayMedium(double, GRID, np.ones(GRID.shape).T, (1, 1))


def test_plane_waves_leave_the_surface_with_their_ray_parameter(backend):
    z, x, p = map(backend.asarray, (np.full(1, 800.0), np.full(1, GRID.x.first + 2000), np.array([-2e-4, 0, 3e-4])))
    rays = op.Reflections.of_plane_waves(medium(backend, 1500 + 0.7 * Z), z, x, 0 * z, p)
    assert np.sin(backend.to_host(rays.angle)) == pytest.approx(backend.to_host(p) * (1500 + 0.7 * 795), abs=1e-3)


@pytest.mark.parametrize("z", [795.0, 805.0])
def test_merged_slabs_give_the_same_moveout_for_a_smooth_change(backend, z):
    rays = traced(backend, medium(backend, 1800 + 0.6 * Z + 0.1 * X), z=z)
    change = backend.asarray(1e-5 * np.exp(-(((Z - 700) / 150) ** 2) - ((X - 1800) / 300) ** 2)[None])
    exact, merged = (backend.to_host(op.ReflectionTomography(rays, merged=n).forward(change)) for n in (1, 2))
    assert np.abs(merged - exact).max() < 0.003 * np.abs(exact).max()
    with pytest.raises(InputError, match="merged is 0"):
        op.ReflectionTomography(rays, merged=0)
