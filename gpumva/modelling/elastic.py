"""Two-component synthetic surveys by elastic finite differences."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpumva.backends import Backend, get_backend
from gpumva.backends.base import ElasticShots
from gpumva.core import Axis, Grid, Model, Profile, Survey, resample_smooth
from gpumva.core.model import initial_shear
from gpumva.core.resampling import sinc_weights
from gpumva.errors import InputError
from gpumva.modelling.born import blank_survey, with_noise
from gpumva.runtime.phases import phase

_CELLS_PER_WAVELENGTH = 8  # of S waves at the peak frequency: 3.2 at the top of the band
_SPONGE = 4.0  # P wavelengths on every side. Its inner quarter does not damp, which spares grazing waves
_SHOTS_AT_ONCE = 64
_MOST_CELLS = 50_000_000


def _weights(x: Axis, positions: np.ndarray) -> sparse.csr_array:
    cells, weights = sinc_weights(x.index(positions))
    return sparse.csr_array((weights.ravel(), cells.ravel(), 8 * np.arange(len(cells) + 1)), (len(cells), x.count))


@phase("the modelling")
def synthesize_elastic(
    vp: Model,
    vs: Model | Profile,
    source_x: np.ndarray,
    receiver_x: np.ndarray,
    time: Axis,
    peak_frequency: float,
    *,
    noise: float = 0.0,
    seed: int = 0,
    backend: str | Backend = "auto",
) -> tuple[Survey, Survey]:
    """Model the particle velocity downwards and towards larger x, from explosions.

    Args:
        vp: The P velocity. Density follows it by Gardner's rule.
        vs: The S velocity.
        source_x: Each trace's source position, in metres.
        receiver_x: Each trace's receiver position, in metres.
        time: The samples to record, in seconds.
        peak_frequency: That of the Ricker wavelet in hertz. The wavelet is centred on time 0.
        noise: The RMS of Gaussian noise in the wavelet's band, relative to that of the vertical component.
        seed: Of the noise.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.

    It is two-way finite differences with no free surface; kernels/elastic.cu has the equations.
    """
    survey = blank_survey(vp, time, peak_frequency, source_x=source_x, receiver_x=receiver_x)
    shear = initial_shear(vs, vp)
    if time.first != 0:
        raise InputError(f"elastic synthetics start at time 0, not {time.first:g} s")
    h = float(shear.velocity.min()) / peak_frequency / _CELLS_PER_WAVELENGTH
    pad = math.ceil(_SPONGE * float(vp.velocity[0].mean()) / peak_frequency / h)
    z, x = (Axis.covering(axis.first - pad * h, axis.last + pad * h, h) for axis in (vp.grid.z, vp.grid.x))
    grid = Grid(z, replace(x, count=-(-x.count // 16) * 16))
    if grid.size > _MOST_CELLS:
        raise InputError(
            f"{shear.name} needs {grid.shape} cells of {h:g} m, over the limit of {_MOST_CELLS:,}; lower peak_frequency"
        )
    every = math.ceil(time.step / min(0.5 * h / float(vp.velocity.max()), 0.015 / peak_frequency))
    dt, lead = time.step / every, every * math.ceil(1.5 / peak_frequency / time.step)

    density = (vp.velocity / vp.velocity.mean()) ** 0.25

    def modulus(model: Model, on: Grid) -> np.ndarray:
        """Compliance is averaged over a cell, which keeps an interface where it is."""
        return (dt / h) ** 2 / resample_smooth(model.velocity**-2 / density, model.grid, on)

    corners = Grid(*(replace(axis, first=axis.first + h / 2) for axis in (grid.z, grid.x)))
    p, ends = modulus(vp, grid), [np.minimum(np.arange(n), np.arange(n)[::-1]) for n in grid.shape]
    into_sponge = [(1 - distance / (0.75 * pad)).clip(0) ** 2 for distance in ends]
    sponge = np.exp(-16 / pad * np.sqrt(p) * (into_sponge[0][:, None] + into_sponge[1]))
    staggered = Grid(grid.z, corners.x), Grid(corners.z, grid.x)
    buoyancy = [1 / resample_smooth(density, vp.grid, nodes) for nodes in staggered]
    device = get_backend(backend)
    medium = device.asarray(np.stack([p, p - 2 * modulus(shear, grid), modulus(shear, corners), sponge, *buoyancy]))
    phase = (np.pi * peak_frequency * dt * np.arange(-lead, every * (time.count - 1) + 1)) ** 2
    wavelet, traces = device.asarray((1 - 2 * phase) * np.exp(-phase)), np.empty((2, *survey.samples.shape), np.float32)
    for first in range(0, len(survey.shot_x), _SHOTS_AT_ONCE):
        sources = device.asarray(_weights(grid.x, survey.shot_x[first : first + _SHOTS_AT_ONCE]).toarray())
        records = device.kernels.elastic_shots(ElasticShots(medium, sources, wavelet, pad, lead, every))
        for shot, record in enumerate(device.to_host(records), first):
            chosen = np.flatnonzero(survey.shot == shot)
            for component, cells in enumerate((grid.x, corners.x)):
                traces[component, chosen] = _weights(cells, survey.receiver_x[chosen]) @ record[:, component].T
    traces /= np.abs(traces).max()
    level = noise * float(traces[0].std())
    down, along = (with_noise(replace(survey, samples=traces[n]), level, peak_frequency, seed + n) for n in (0, 1))
    return down, along
