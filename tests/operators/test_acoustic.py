"""The operators of two-way acoustic waves: their kernel, their derivatives, their memory and their refusals."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from conftest import taylor_rates
from scipy.ndimage import gaussian_filter
from two_way_accuracy import BAND, WAVELET, WAVELET_TIME, box, model_on, record

from gpumva import Axis, InputError
from gpumva import operators as op
from gpumva.backends.time_steps import Schedule
from gpumva.diagnostics.selftest import disagreement
from gpumva.operators.twoway import shots
from gpumva.operators.twoway.footprint import Footprint
from gpumva.operators.twoway.stations import ShotLayout

LINE, VOLUME = box(240, 700, step=14), box(56, 42, 70, step=14)
RANGES = {"density": (1300, 2700), "q": (15, 60), "epsilon": (0.1, 0.25), "delta": (-0.05, 0.1)}
EVERYTHING = tuple(RANGES)
KINDS = {
    "plain": (LINE, (), "absorbing"),
    "ghosts": (box(100, 700, step=14), (), "ghosts"),
    "density under relief": (LINE, ("density",), "relief"),
    "q": (LINE, ("q",), "free"),
    "vti": (LINE, ("epsilon", "delta"), "absorbing"),
    "everything": (LINE, EVERYTHING, "free"),
    "everything in 3D": (VOLUME, EVERYTHING, "free"),
}


def smooth(grid, low, high, seed=0):
    values = gaussian_filter(np.random.default_rng(seed).standard_normal(grid.shape), 2)
    return np.interp(values, (values.min(), values.max()), (low, high))


def setting(backend, extent=LINE, names=(), surface="absorbing", seconds=0.3, velocity=None, **keys):
    """The arguments of `Modelling`, for two shots whose traces are mixed."""
    fields = {name: smooth(extent, *RANGES[name], seed) for seed, name in enumerate(names, 1)}
    model = model_on(extent, smooth(extent, 2100, 2700) if velocity is None else velocity, **fields)
    if surface == "relief":
        surface, keys["ground"] = "free", 30 + 25 * np.sin(extent.x.values / 70)
    time = record(0.03 if extent.is_3d else seconds)
    propagator = op.Acoustic(backend, model, time, BAND, wavelet_time=WAVELET_TIME, surface=surface, **keys)
    places = np.random.default_rng(0).uniform(0.3, 1, (10, len(extent.axes))) * [axis.last for axis in extent.axes]
    return propagator, places[[0, 1, 1, 0, 0, 1, 0, 1]], places[2:]


def born_of(*given, **keys):
    return op.Born(*setting(*given, **keys), WAVELET)


def results(propagator, *places):
    """All that the two operators give, for random input."""
    rng, modelling = np.random.default_rng(1), op.Modelling(propagator, *places)
    born = op.Born(propagator, *places, WAVELET)
    traces = rng.standard_normal(born.range.shape)
    found = [each @ rng.standard_normal(each.domain.shape) for each in (modelling, born)]
    found += [modelling.H @ traces, born.H @ traces, born.gradient(0 * traces)[1]]
    return [propagator.backend.to_host(each) for each in found]


def differences(found, expected):
    return [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, expected, strict=True)]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "3D" not in kind])
def test_the_kernel_agrees_with_numpy(compiled, double, kind):
    """Born modelling takes every route through it. The selftest has a volume."""
    assert disagreement(born_of(compiled, *KINDS[kind]), born_of(double, *KINDS[kind])) < 1e-4


def test_the_kernel_agrees_with_numpy_in_a_volume_with_everything(compiled, double):
    def traces(backend):
        propagator, sources, receivers = setting(backend, *KINDS["everything in 3D"])
        return backend.to_host(op.Modelling(propagator, 0 * sources + sources[0], receivers) @ WAVELET[None])

    assert differences([traces(compiled)], [traces(double)])[0] < 1e-4


@pytest.mark.parametrize("shift", [1, 11])
def test_images_by_lag_agree_with_numpy(compiled, double, shift):
    def images(backend):
        propagator, *places = setting(backend, *KINDS["everything"])
        batches = shots.Shots(propagator, ShotLayout.on(propagator.grid, *places), True, 5, shift)
        wavelets = backend.asarray(np.tile(WAVELET, (2, 1)))
        found = batches.each(lambda batch: batch.correlated(batch.own_shots(wavelets), lambda traces: traces))
        return np.concatenate([backend.to_host(each) for each in found])[(..., *propagator.cells.inner)].swapaxes(0, 1)

    assert max(differences(images(compiled), images(double))) < 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_both_operators_pass_the_dot_test(fast, kind):
    given = setting(fast, *KINDS[kind])
    assert op.dot_test(op.Modelling(*given)) < 1e-4 and op.dot_test(op.Born(*given, WAVELET)) < 1e-4


@pytest.mark.parametrize("kind", ["ghosts", "everything"])
def test_they_pass_it_in_double_precision(double, kind):
    given = setting(double, *KINDS[kind], seconds=0.15)
    assert op.dot_test(op.Modelling(*given)) < 1e-10 and op.dot_test(op.Born(*given, WAVELET)) < 1e-10


@pytest.mark.parametrize("rock", ["uniform", "a fast layer", "3D"])
def test_the_tiles_that_are_left_out_change_nothing(fast, monkeypatch, rock):
    """Uniform rock is the hardest, since its waves go as fast as their bound."""
    grid = box(60, 400, 700) if rock == "3D" else box(600, 3000)
    velocity = np.where(abs(grid.z.values - 300) < 20, 4500, 2000)[:, None] if rock == "a fast layer" else 2500
    propagator, *places = setting(fast, grid, surface="free", seconds=1.2, velocity=velocity)
    if grid.is_3d:
        propagator = op.Acoustic(fast, model_on(grid, velocity), record(0.2), BAND, wavelet_time=WAVELET_TIME)
    skipping, shares = results(propagator, *places), []

    def whole(steps, every, first, last):
        shares.append((last - first).clip(0).mean() / steps)
        return Schedule.whole(steps, every, (len(first), *propagator.cells.shape))

    monkeypatch.setattr(shots, "Schedule", whole)
    assert max(differences(skipping, results(propagator, *places))) < 5e-5
    assert max(shares) < 0.9


def test_threads_and_batches_change_nothing(fast, compiled):
    """Five threads take two shots, so each shot has two."""
    given = setting(replace(fast, threads=1), *KINDS["everything"])
    alone, shared = results(*given), results(*setting(compiled, *KINDS["everything"]))
    assert max(differences(shared, alone)) < 1e-5
    born = op.Born(*given, WAVELET)
    born._shots._shares.in_a_batch = 2
    assert differences([fast.to_host(born.gradient(np.zeros(born.range.shape))[1])], alone[-1:])[0] < 1e-5


@pytest.mark.parametrize(("names", "threads"), [((), 1), (EVERYTHING, 1), ((), 2)])
def test_the_least_memory_changes_nothing_and_is_kept_to(compiled, monkeypatch, names, threads):
    backend, counts, segments = replace(compiled, threads=threads), [], shots.Batch._segments

    def work(memory):
        born = born_of(backend, box(1000, 2500), names, seconds=3.5, memory=memory)
        gradient = born.gradient(np.zeros(born.range.shape, np.float32))[1]
        return born._shots, [backend.to_host(each) for each in (gradient, born @ gradient)]

    def counted(batch, saves):
        runs, snapshots = segments(batch, saves)
        counts.append(len(runs))
        return runs, snapshots

    ample, expected = work(1e9)
    need = Footprint.of(ample.propagator, 4, ample.every, 1)
    monkeypatch.setattr(shots.Batch, "_segments", counted)
    tracemalloc.start()
    try:
        _, found = work(memory := need.shared + threads * need.least + 1e5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert min(counts) > 2 and peak < memory and (backend.gpu or peak > 0.6 * memory)
    assert max(differences(found, expected)) < 1e-5


def soft_misfit(modelled, observed):
    """It grows like the absolute value of a large residual."""
    residual = 100 * (modelled - observed)
    root = (1 + residual**2) ** 0.5
    return float((root - 1).sum(dtype=np.float64)), 100 * residual / root


@pytest.mark.parametrize(("kind", "misfit"), [("plain", {}), ("everything", {"misfit": soft_misfit})])
def test_the_gradient_passes_a_taylor_test(fast, kind, misfit):
    slowness, taper = 1 / smooth(LINE, 2100, 2700), np.outer(*map(np.hanning, LINE.shape))
    change = slowness * taper * smooth(LINE, 0, 1, 9)

    def at(size):
        keys = {"velocity": 1 / (slowness + size * change), "fastest": 2800, "grid": LINE}
        return setting(fast, *KINDS[kind], **keys)

    observed = op.Modelling(*at(0.1)) @ np.tile(WAVELET, (2, 1))
    value, gradient = op.Born(*at(0), WAVELET).gradient(observed, **misfit)
    slope = float((fast.to_host(gradient) * change).sum())
    rates = taylor_rates(lambda h: op.Born(*at(h), WAVELET).gradient(observed, **misfit)[0] - value - h * slope, 0.01)
    assert rates == pytest.approx(2, abs=0.15)


def test_a_wavelet_and_a_record_may_have_any_samples(fast):
    """Here the record starts long before the wavelet, and the wavelet's axis goes on long after the record."""
    places, model, early = np.array([[[50, 100.0]], [[90, 400]]]), model_on(LINE), Axis(651, 0.002, -1.0)
    usual = op.Modelling(op.Acoustic(fast, model, record(0.3), BAND, wavelet_time=WAVELET_TIME), *places)
    other = op.Modelling(op.Acoustic(fast, model, early, BAND, wavelet_time=(long := Axis(4000, 0.001, -0.1))), *places)
    expected, found = fast.to_host(usual @ WAVELET[None]), fast.to_host(other @ op.ricker(long, 15)[None])
    assert np.abs(found[:, :400]).max() < 1e-3 * expected.max()
    assert differences([found[:, 500::2]], [expected])[0] < 2e-3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"grid": box(240, 700, step=20)}, "cells of 20 m are too coarse for 2000 m/s at 41.25 Hz.* at most 16.16 m"),
        ({"memory": 1e5}, "would need .* and the budget is"),
        ({"grid": box(240, 700, step=0.001)}, "cells would need .* GiB"),
        ({"grid": box(240, 700, step=0.02), "memory": np.inf}, "over the limit of 150,000,000"),
        ({"time": Axis(10**9, 0.004)}, "too long .* cut it to 72.7 s"),
        ({"time": record(70), "memory": 1e8}, "steps would need"),
        ({"time": Axis(10, 0.004, -1)}, "the wavelet only begins"),
        ({"band": (4, 130)}, "at most 125 Hz"),
        ({"band": (np.nan, 30)}, "the band must rise"),
        ({"fastest": 1900}, "reaches 2000 m/s"),
        ({"fastest": np.nan}, "fastest is nan"),
        ({"fastest": 3e6}, "give it in m/s"),
        ({"q_frequency": -1}, "q_frequency is -1"),
        ({"surface": "rigid"}, "the surface must be"),
        ({"ground": [10.0] * 51}, 'needs surface = "free"'),
        ({"ground": [np.nan] * 51, "surface": "free"}, "the ground must lie inside"),
        ({"model": model_on(LINE, epsilon=0.1, delta=0.15)}, "raise epsilon to delta"),
    ],
)
def test_a_propagator_that_cannot_work_is_refused(double, keys, words):
    usual = {"model": model_on(LINE), "time": record(0.3), "band": BAND, "wavelet_time": WAVELET_TIME}
    with pytest.raises(InputError, match=words):
        op.Acoustic(double, **usual | keys)


@pytest.mark.parametrize(
    ("surface", "receiver", "words"),
    [
        ("absorbing", (50, 800), "x from 100 to 800 m, but the model covers 0 to"),
        ("absorbing", (-5, 300), "keep the stations on it"),
        ("absorbing", (np.nan, 300), "trace 0 is not a finite number"),
        ("absorbing", (50, 0, 300), r"a row \(z, x\) for every trace"),
        ("free", (0, 300), "on or above the free surface"),
        ("relief", (40, 110), r"\(40, 110\) m lies on or above"),
        ("ghosts", (200, 300), "model a free surface instead"),
    ],
)
def test_a_station_out_of_place_is_refused(double, surface, receiver, words):
    with pytest.raises(InputError, match=words):
        op.Modelling(setting(double, surface=surface)[0], [(100, 100)], [receiver])


def test_shots_that_do_not_fit_are_refused_before_any_step(double):
    propagator, sources, receivers = setting(double, box(1000, 3000), seconds=1.5, memory=1e7)
    op.Modelling(propagator, sources, receivers)
    with pytest.raises(InputError, match=r"would need \d+ MiB, and the budget is 10 MiB"):
        op.Born(propagator, sources, receivers, WAVELET)
    with pytest.raises(InputError, match="would need"):  # for the traces, of which each shot has few
        op.Modelling(propagator, *np.random.default_rng(0).uniform(0, 900, (2, 4000, 2)))
