"""Two-component synthetic surveys by elastic finite differences."""

from dataclasses import replace

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend, get_backend
from gpumva.core import Axis, Model, Profile, Survey
from gpumva.core.model import initial_shear
from gpumva.errors import InputError
from gpumva.modelling.born import blank_survey, with_noise
from gpumva.operators.twoway.stencil import RICKER_BAND
from gpumva.runtime.phases import phase

_GARDNER = 310.0  # kg/m3, times the fourth root of the velocity in m/s
_LOWEST = 0.25  # of the peak frequency: the bottom of the band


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

    It is two-way finite differences with no free surface. `operators.Elastic` can do more.
    """
    survey = blank_survey(vp, time, peak_frequency, source_x=source_x, receiver_x=receiver_x)
    shear = initial_shear(vs, vp)
    if time.first != 0:
        raise InputError(f"elastic synthetics start at time 0, not {time.first:g} s")
    model = Model(vp.velocity, vp.grid, vp.name, fields={"vs": shear.velocity, "density": _GARDNER * vp.velocity**0.25})
    device, band = get_backend(backend), (_LOWEST * peak_frequency, RICKER_BAND * peak_frequency)
    wavelet_time = Axis(31, 0.1 / peak_frequency, -1.5 / peak_frequency)
    propagator = op.Elastic(device, model, time, band, wavelet_time=wavelet_time)
    modelling = op.ElasticModelling(propagator, *(np.c_[0 * x, x] for x in (survey.source_x, survey.receiver_x)))
    # The Ricker wavelet is the rate at which the stress rises, so the explosion takes the negative of its derivative.
    turn = np.pi * peak_frequency * wavelet_time.values
    wavelets = np.tile(turn * (3 - 2 * turn**2) * np.exp(-(turn**2)), (modelling.domain.shape[0], 1))
    traces = device.to_host(modelling @ wavelets).astype(np.float32)
    traces /= np.abs(traces).max()
    level = noise * float(traces[0].std())
    down, along = (with_noise(replace(survey, samples=traces[n]), level, peak_frequency, seed + n) for n in (0, 1))
    return down, along
