"""The 3D split-step kernel against a SciPy loop with precomputed tables, and against FFTW, one thread each.

usage: python benchmarks/plane_step.py      needs the `benchmarks` extra
"""

from collections.abc import Callable

import numpy as np
import pyfftw
from page import markdown
from scipy import fft
from stopwatch import best_times

import gpumva.operators as op
from gpumva import Axis, Grid, get_backend
from gpumva.operators.oneway.periodic import MARGIN

LEVELS, WAVES, FREQUENCY = 65, 16, np.array([18.0])


def scipy_loop(surface: np.ndarray, screens: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """The fastest plain form: complex64, in place, and one plane at a time so that it stays in cache."""
    bottom = np.empty_like(surface)
    for wave, field in enumerate(surface.copy()):
        for screen, phase in zip(screens, phases, strict=True):
            field *= screen
            field = fft.fft2(field, overwrite_x=True)
            field *= phase
            field = fft.ifft2(field, overwrite_x=True)
        bottom[wave] = field
    return bottom


def fftw_pairs(period: tuple[int, int]) -> Callable[[], None]:
    """The bare transforms of one plane, by the best plan that FFTW measures."""
    a, b = (pyfftw.zeros_aligned(period, np.complex64) for _ in "ab")
    forward, backward = pyfftw.FFTW(a, b, (0, 1)), pyfftw.FFTW(b, a, (0, 1), "FFTW_BACKWARD")
    a[:] = b[:] = 0

    def run() -> None:
        for _ in range(WAVES * (LEVELS - 1)):
            forward.execute()
            backward.execute()

    return run


def compare(*period: int) -> tuple:
    z, y, x = Axis(LEVELS, 20.0), *(Axis(size - MARGIN, 25.0) for size in period)
    grid, waviness = Grid(z, x, y=y), 100 * np.outer(np.cos(y.values / 900), np.sin(x.values / 700))
    slowness = 1 / (1800 + 0.6 * z.values[:, None, None] + waviness)
    surface = np.random.default_rng(0).standard_normal((WAVES, period[0], 2 * period[1]), np.float32).view(np.complex64)
    slabs = op.Propagator(get_backend("numpy"), grid, FREQUENCY, single_reference=True).slabs(slowness)
    screens = slabs.absorber * np.exp(-2j * np.pi * slabs.cycles * slabs.slowness)
    tables = [each.reshape(-1, *period) for each in (screens, slabs.phase[0, slabs.span[:, 0]])]
    propagator = op.Propagator(get_backend("cpu", threads=1), grid, FREQUENCY, single_reference=True)
    kernel = op.Extrapolation(propagator, slowness, WAVES)
    runs = lambda: scipy_loop(surface, *tables), lambda: kernel.bottom(surface.reshape(1, WAVES, -1))
    theirs, ours = (run().ravel() for run in runs)
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    loop, own, bare = best_times([*runs, fftw_pairs(period)], 3)
    each = 1e9 * own / (surface.size * (LEVELS - 1))
    return "{} x {}".format(*period), f"{each:.2f}", f"{loop / own:.1f}", f"{bare / own:.2f}", f"{difference:.0e}"


if __name__ == "__main__":
    heads = "Samples", "ns", "Speed over the SciPy loop", "Over FFTW's pair", "Difference"
    periods = (72, 80), (128, 128), (144, 160), (256, 256)
    print(*markdown([heads, *(compare(*period) for period in periods)]), sep="\n")
