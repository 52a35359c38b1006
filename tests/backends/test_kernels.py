"""Every compiled kernel against NumPy in double precision."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import backend_or_skip, noise
from time_operators import time_operators

from gpumva.backends import sources
from gpumva.backends.fft_plan import fast_length
from gpumva.core.axes import Axis, Grid
from gpumva.diagnostics.specimens import OPERATORS, Specimens
from gpumva.operators import (
    DifferentialMigration,
    Encoding,
    Extrapolation,
    Imaging,
    Migration,
    Pairing,
    Propagator,
    ResidualMigration,
    Tomography,
)

IMAGING = [Imaging(), Imaging(stacked=True), Imaging(stacked=True, lags=5)]


def setting(backend, nx=50, waves=19, **options):
    rng = np.random.default_rng(1)
    grid = Grid(Axis(7, 15.0), Axis(nx, 20.0, -100.0))
    propagator = Propagator(backend, grid, np.array([6.0, 11.0, 23.0]), **options)
    velocity = rng.uniform(1700, 3200, grid.shape)
    velocity[:3] = rng.uniform(2050, 2300, (3, nx))  # slabs with two references, and with many
    source, receiver = noise(rng, (2, 3, waves, propagator.width), True)
    return propagator, 1 / velocity, source, receiver


def assert_same(build, backend, reference, within=3e-5):
    ours, theirs = build(backend), build(reference)
    rng = np.random.default_rng(2)
    for a, b in ((ours, theirs), (ours.H, theirs.H)):
        x = noise(rng, a.domain.shape, a.domain.complex)
        found, expected = backend.to_host(a.forward(x)), b.forward(x)
        assert np.abs(found - expected).max() < within * np.abs(expected).max()


@pytest.mark.parametrize("width", [64, 96, 128, 160, 256, 480, 512, 864, 2048])
@pytest.mark.parametrize("single", [False, True])
def test_extrapolation_at_every_radix(compiled, double, width, single):
    def build(backend):
        propagator, slowness, _, _ = setting(backend, width - 33, single_reference=single)
        assert propagator.width == width
        return Extrapolation(propagator, slowness, waves=3)

    assert_same(build, compiled, double)


@pytest.mark.parametrize("period", [(36, 40), (40, 72), (64, 48), (60, 128)])
def test_a_plane_at_every_radix(compiled, double, period):
    grid = Grid(Axis(4, 15.0), Axis(period[1] - 32, 20.0), y=Axis(period[0] - 32, 27.0))
    slowness = 1 / np.random.default_rng(1).uniform(1900, 2600, grid.shape)

    def build(backend):
        propagator = Propagator(backend, grid, np.array([9.0, 23.0]))
        assert propagator.period == period
        return Extrapolation(propagator, slowness, waves=2)

    assert_same(build, compiled, double)


@pytest.mark.parametrize(
    "name", [name for name in OPERATORS if name.startswith(("Migration in 3D", "Tomography in 3D"))]
)
@pytest.mark.parametrize("memory", [1, 4e6, 2**30])
def test_planes_in_batches_of_any_size_and_with_sparse_histories(compiled, double, name, memory):
    limited = replace(compiled, kernels=compiled.kernels.within(memory))
    assert_same(lambda backend: OPERATORS[name](Specimens(backend)), limited, double, 1e-4)


def test_bottom_is_the_last_level(backend):
    propagator, slowness, source, _ = setting(backend)
    down = Extrapolation(propagator, slowness, source.shape[1])
    assert np.array_equal(backend.to_host(down.bottom(source)), backend.to_host(down.forward(source))[:, :, -1])


@pytest.mark.parametrize("imaging", IMAGING)
@pytest.mark.parametrize("waves", [1, 19, 32])
def test_migration_and_born_modelling(compiled, double, imaging, waves):
    assert_same(lambda backend: Migration(*setting(backend, waves=waves)[:3], imaging), compiled, double)


@pytest.mark.parametrize("imaging", IMAGING)
def test_scattering_and_its_adjoint(compiled, double, imaging):
    def build(backend):
        *background, receiver = setting(backend)
        return Tomography(Migration(*background, imaging), receiver)

    assert_same(build, compiled, double)


@pytest.mark.parametrize("share", [0.1, 0.6, 1])
def test_receivers_that_share_sources(compiled, double, share):
    rng = np.random.default_rng(4)
    chosen = rng.random((40, 5)) < share
    chosen[16:32] &= share == 1  # a whole group of sources with no pair
    wave, panel = rng.permutation(np.argwhere(chosen)).T

    def migration(backend):
        return Migration(*setting(backend, waves=40)[:3], Pairing(wave, panel))

    assert_same(migration, compiled, double)
    assert_same(lambda backend: Tomography(migration(backend), setting(backend, waves=len(wave))[3]), compiled, double)


def test_encoding(compiled, double):
    def build(backend):
        rng = np.random.default_rng(3)
        codes, positions = noise(rng, (3, 21, 6), True), rng.uniform(-100, 880, 90)
        return Encoding(setting(backend)[0], codes, positions, rng.integers(0, 6, 90))

    assert_same(build, compiled, double)


@pytest.mark.parametrize("shift", ["migration", "moveout"])
def test_residual_migration(compiled, double, shift):
    grid, angles = Grid(Axis(37, 15.0), Axis(53, 20.0)), np.radians([0, 20, 45, 65])
    assert_same(lambda backend: DifferentialMigration(backend, grid, angles, shift=shift), compiled, double)
    assert_same(lambda backend: ResidualMigration(backend, grid, angles, 0.03, 400, shift), compiled, double)


@pytest.mark.parametrize("index", [0, 1, 3, 6])
def test_time_migration_and_continuation(compiled, double, index):
    assert_same(lambda backend: list(time_operators(backend))[index], compiled, double, 3e-4)


def test_results_repeat_bit_for_bit(compiled):
    *background, receiver = setting(compiled, waves=40)
    migration = Migration(*background)
    runs = [compiled.to_host(Tomography(migration, receiver).adjoint(migration.forward(receiver))) for _ in range(3)]
    assert all(np.array_equal(runs[0], run) for run in runs)


def test_fast_lengths():
    assert [fast_length(n) for n in (1, 32, 33, 200, 417, 800)] == [32, 32, 64, 256, 480, 800]


def test_a_launch_checks_its_arguments():
    launcher = backend_or_skip("cpu").kernels.launcher
    dtypes = {"int": np.int32, "float": np.float32, "Complex": np.complex64}
    ours = [p for p in sources.entry_points()["encode"].parameters if p.name not in ("scratch", "work_size")]
    good = {p.name: np.zeros(4, dtypes[p.type]) if p.pointer else 0 for p in ours}
    launcher.launch("encode", 1, 1, 1, **good)
    for name, bad in [("codes", np.zeros(4, complex)), ("weights", np.zeros(8, np.float32)[::2]), ("extra", 1)]:
        with pytest.raises(TypeError, match=name):
            launcher.launch("encode", 1, 1, 1, **good | {name: bad})
    with pytest.raises(TypeError):
        launcher.launch("encode", 1, 1, 1, **good | {"nw": 1.5})
