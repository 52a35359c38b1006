"""The split-step kernel against a SciPy loop with precomputed tables, and against FFTW, one thread each.

Each is timed with a single reference velocity, and with the several that the methods use.

usage: python benchmarks/split_step.py      needs the `benchmarks` extra
"""

from collections.abc import Callable

import numpy as np
import pyfftw
from scipy import fft
from stopwatch import best_times

import gpumva.operators as op
from gpumva.backends import get_backend
from gpumva.core.axes import Axis, Grid
from gpumva.gathers.plan import MigrationSettings

LEVELS, WAVES, FREQUENCIES = 129, 32, np.linspace(8.0, 30.0, 6)


def scipy_loop(surface: np.ndarray, screens: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """The fastest plain form: complex64, in place, one frequency's wavefields per transform."""
    bottom = np.empty_like(surface)
    for w, field in enumerate(surface.copy()):
        for screen, phase in zip(screens[w], phases[w], strict=True):
            field *= screen
            field = fft.fft(field, overwrite_x=True)
            field *= phase
            field = fft.ifft(field, overwrite_x=True)
        bottom[w] = field
    return bottom


def scipy_references(surface: np.ndarray, slabs: list[list[tuple[np.ndarray, np.ndarray]]]) -> np.ndarray:
    """The same for several references. For each frequency and slab, `slabs` has their screens and phase shifts."""
    bottom = np.empty_like(surface)
    for w, field in enumerate(surface):
        for screens, phases in slabs[w]:
            spectrum = None
            for screen, phase in zip(screens, phases, strict=True):
                part = fft.fft(field * screen, overwrite_x=True)
                part *= phase
                spectrum = part if spectrum is None else np.add(spectrum, part, out=spectrum)
            field = fft.ifft(spectrum, overwrite_x=True)
        bottom[w] = field
    return bottom


def fftw_pairs(width: int, count: int) -> Callable[[], None]:
    """The bare transforms, in cache, by the best plan that FFTW measures."""
    a, b = (pyfftw.zeros_aligned((WAVES // 2, width), np.complex64) for _ in "ab")
    forward, backward = pyfftw.FFTW(a, b), pyfftw.FFTW(b, a, direction="FFTW_BACKWARD")
    a[:] = b[:] = 0

    def run() -> None:
        for _ in range(2 * count):
            forward.execute()
            backward.execute()

    return run


def compare(width: int) -> str:
    grid = Grid(Axis(LEVELS, 10.0), Axis(width - 32, 12.5))
    slowness = 1 / (1800 + 0.6 * grid.z.values[:, None] + 100 * np.sin(grid.x.values / 700))
    rng = np.random.default_rng(0)
    surface = rng.standard_normal((len(FREQUENCIES), WAVES, 2 * width), np.float32).view(np.complex64)

    slabs = op.Propagator(get_backend("numpy"), grid, FREQUENCIES, single_reference=True).slabs(slowness)
    screens = slabs.absorber * np.exp(-2j * np.pi * slabs.cycles[:, None, None] * slabs.slowness)
    phases = slabs.phase[:, slabs.span[:, 0]]
    assert screens.dtype == phases.dtype == np.complex64
    propagator = op.Propagator(get_backend("cpu", threads=1), grid, FREQUENCIES, single_reference=True)
    kernel = op.Extrapolation(propagator, slowness, WAVES)

    ratio = MigrationSettings().reference_ratio
    slabs = op.Propagator(get_backend("numpy"), grid, FREQUENCIES, ratio).slabs(slowness)
    used = [np.arange(first, last + 1) for first, last in slabs.span]
    blends = [
        (1 - np.abs(at - each[:, None])).clip(0).astype(np.float32)
        for at, each in zip(slabs.position, used, strict=True)
    ]
    tables = [
        [(screen * blend, phase[each]) for screen, blend, each in zip(by_slab, blends, used, strict=True)]
        for by_slab, phase in zip(screens, slabs.phase, strict=True)
    ]
    several = op.Extrapolation(op.Propagator(propagator.backend, grid, FREQUENCIES, ratio), slowness, WAVES)

    runs = (
        lambda: scipy_references(surface, tables),
        lambda: several.bottom(surface),
        lambda: scipy_loop(surface, screens, phases),
        lambda: kernel.bottom(surface),
    )
    results = [run() for run in runs]
    difference = max(np.abs(results[n + 1] - results[n]).max() / np.abs(results[n]).max() for n in (0, 2))
    best = best_times([*runs, fftw_pairs(width, len(FREQUENCIES) * (LEVELS - 1))], 7)
    loop, ours, single_loop, single, bare = (1e9 * seconds / (surface.size * (LEVELS - 1)) for seconds in best)
    as_run = f"{np.mean([len(each) for each in used]):.1f} | {ours:.2f} | {loop / ours:.1f}"
    return (
        f"| {width} | {as_run} | {single:.2f} | {single_loop / single:.1f} | {bare / single:.2f} | {difference:.0e} |"
    )


if __name__ == "__main__":
    print(
        "| Samples | References | ns | Speed over the SciPy loop | One reference: ns | Over the SciPy loop "
        "| Over FFTW's pair | Difference |\n" + "|---" * 8 + "|"
    )
    for length in (256, 480, 768, 1024, 1440, 2048):
        print(compare(length))
