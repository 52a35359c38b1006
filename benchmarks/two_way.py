"""The acoustic propagator beside Devito, on one thread, in processor time. It needs the `devito` extra.

usage: python benchmarks/two_way.py stencil | shot | gradient
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import devito_peer
import numpy as np
import stopwatch
from page import markdown
from scipy.ndimage import gaussian_filter
from scoring import reference_survey, stored_model

import gpumva
from gpumva import Axis, Grid, Model
from gpumva import operators as op
from gpumva.backends.time_steps import STRIP, TILE, Schedule
from gpumva.operators.twoway.stencil import RICKER_BAND

CPU = gpumva.get_backend("cpu", threads=1)
PEAK, DEPTH = 15.0, 10.0  # Hz, and the metres of the stations under a free surface
WAVELET_TIME, TIME = Axis(41, 0.004, -0.08), Axis(1001, 0.004)
WAVELET = op.ricker(WAVELET_TIME, PEAK)
TOLERATED = 1.0  # per cent
FINER = (1, 1.25, 1.5, 2)  # than the default cells
SPONGE = 800  # m, for Devito. It leaves a record about 1.5 % wrong, and a wider one only flatters the ratio
MEMORY = 110 * 2**20  # the budget. The table has the peak


def best_times(*works: Callable[[], object], rounds: int = 4) -> list[float]:
    return stopwatch.best_times(works, rounds, time.process_time)


def bare_stencil(shape: tuple[int, ...], steps: int) -> Callable[[], object]:
    """Of eighth order, on every cell of that `shape` in every step, and on none of the absorbing layers round it."""
    grid = Grid.of(*(Axis(count, 10.0) for count in shape))
    waves = op.Acoustic(CPU, Model(np.full(shape, 2000.0), grid), TIME, (10, 40), surface="free", grid=grid, radius=4)
    source = waves.patches(np.zeros(1, int), waves.points(np.full((1, len(shape)), 200.0)))
    pads = [(0, 0), (0, STRIP // TILE), *[(STRIP // TILE,) * 2] * len(grid.lateral)]
    first = np.pad(np.zeros([1, *(count // TILE for count in shape)]), pads, constant_values=np.inf)
    shot = waves.kernel.shots(source, source, Schedule(steps, steps, first, np.full(first.shape, steps)), None, 1)
    state, signals = shot.at_rest(), np.ones((steps, 1), np.float32)
    return lambda: shot.advance(state, range(steps), signals, None)


def stencil() -> list[tuple]:
    rows: list[tuple] = [("Cells", "Million a second", "Devito", "Ratio")]
    for shape, steps in (((304, 800), 600), ((2000, 4000), 40), ((128,) * 3, 80), ((320,) * 3, 12)):
        ours, theirs = best_times(bare_stencil(shape, steps), devito_peer.bare_stencil(shape, steps))
        rates = (f"{np.prod(shape) * steps / seconds / 1e6:.0f}" for seconds in (ours, theirs))
        rows.append((" x ".join(map(str, shape)), *rates, f"{theirs / ours:.2f}"))
    return rows


def smooth_rock() -> Model:
    """8 x 3 km, from 1500 to 4200 m/s."""
    grid = Grid(Axis(300, 10.0), Axis(800, 10.0))
    bumps = gaussian_filter(np.random.default_rng(0).standard_normal(grid.shape), (12, 30))
    depth = grid.z.values[:, None]
    return Model((1500 + 0.85 * depth) * (1 + 0.025 * np.tanh(depth / 800) * bumps / bumps.std()), grid)


def stations(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A shot near the middle, and a receiver every 25 m, from an offset of 100 m."""
    source, x = 0.45 * model.grid.x.last, np.arange(100, model.grid.x.last - 100, 25.0)
    x = x[np.abs(x - source) >= 100]
    return np.tile([DEPTH, source], (len(x), 1)), np.c_[np.full(len(x), DEPTH), x]


def propagator(model: Model, finer: float = 1, **options) -> op.Acoustic:
    step = model.velocity.min() / (RICKER_BAND * PEAK) / 3 / finer
    options = {"grid": model.grid.covering(step, step), "surface": "free", "wavelet_time": WAVELET_TIME} | options
    return op.Acoustic(CPU, model, TIME, (4, RICKER_BAND * PEAK), **options)


def our_shot(waves: op.Acoustic, model: Model) -> Callable[[], np.ndarray]:
    modelling = op.Modelling(waves, *stations(model))
    return lambda: modelling @ WAVELET[None]


def their_scheme(waves: op.Acoustic, model: Model, sponge: float) -> tuple[devito_peer.Shot, np.ndarray]:
    """With our cells, steps and weights; and the source's signal, through our transform of time."""
    sources, receivers = stations(model)
    cells = round(sponge / waves.grid.z.step)
    places, signal = np.r_[sources[:1], receivers], waves.wavelets.to_steps(CPU.asarray(WAVELET[None]))
    return devito_peer.Shot(1 / waves.slowness, waves.grid, waves.steps, waves.medium.weights, cells, places), signal


def their_shot(waves: op.Acoustic, model: Model, sponge: float) -> Callable[[], np.ndarray]:
    scheme, signal = their_scheme(waves, model, sponge)
    modelling = scheme.modelling()
    return lambda: waves.records.to_samples(modelling(signal))


def error(traces: np.ndarray, exact: np.ndarray) -> float:
    """In per cent: the RMS over the traces of the relative error of each."""
    return 100 * float(np.sqrt(np.mean(((traces - exact) ** 2).sum(axis=1) / (exact**2).sum(axis=1))))


def shot() -> list[tuple]:
    """On the coarsest cells that bring our record within the tolerance of one on much finer cells."""
    rows: list[tuple] = [("Earth", "Cells, m", "Error, %", "Seconds", "Devito's error, %", "Its seconds", "Ratio")]
    earths = ("Smooth", smooth_rock(), 2), ("Marmousi", stored_model(reference_survey("marmousi"), "true_vp"), 3)
    for name, model, finest in earths:
        exact = our_shot(propagator(model, finest), model)()
        for finer in FINER:
            waves = propagator(model, finer)
            ours = our_shot(waves, model)
            if (our_error := error(ours(), exact)) <= TOLERATED:
                break
        theirs = their_shot(waves, model, SPONGE)
        their_error, seconds = error(theirs(), exact), best_times(ours, theirs, rounds=3 if finer == 1 else 1)
        figures = (f"{each:.2f}" for each in (our_error, seconds[0], their_error, seconds[1]))
        rows.append((name, f"{waves.grid.z.step:.1f}", *figures, f"{seconds[1] / seconds[0]:.1f}"))
    return rows


def gradient() -> list[tuple]:
    """Devito takes the model's 800 x 300 cells at eighth order, and keeps every eighth step."""
    model = smooth_rock()
    model = replace(model, velocity=model.velocity.clip(1650))  # so that its cells are just fine enough for that order
    same, own = propagator(model, grid=model.grid, radius=4, memory=MEMORY), propagator(model, memory=MEMORY)
    observed = our_shot(propagator(replace(model, velocity=1.01 * model.velocity)), model)()
    scheme, signal = their_scheme(same, model, SPONGE / 2)
    forward, backward = scheme.modelling(every=8), scheme.correlation()

    def theirs() -> np.ndarray:
        return backward(same.records.to_steps(same.records.to_samples(forward(signal)) - observed))

    rows: list[tuple] = [("Scheme", "Cells", "Steps", "Seconds", "MiB", "Devito's time over it")]
    borns = [op.Born(waves, *stations(model), WAVELET) for waves in (same, own)]
    *seconds, peer = best_times(*(lambda born=born: born.gradient(observed) for born in borns), theirs)
    for name, waves, born, taken in zip(("On Devito's cells", "On our own"), (same, own), borns, seconds, strict=True):
        tracemalloc.start()
        born.gradient(observed)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        cells = " x ".join(map(str, waves.grid.shape))
        rows.append((name, cells, waves.steps.count, f"{taken:.2f}", f"{peak:.0f}", f"{peer / taken:.1f}"))
    kept = f"{scheme.snapshots.nbytes / 2**20:.0f}"
    return [*rows, ("Devito", *rows[1][1:3], f"{peer:.2f}", kept, "")]


if __name__ == "__main__":
    print("\n".join(markdown({"stencil": stencil, "shot": shot, "gradient": gradient}[sys.argv[1]]())))
