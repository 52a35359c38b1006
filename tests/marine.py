"""A streamer line over flat layers, by rays and image sources, with any of the faults of raw marine records."""

from dataclasses import replace
from itertools import product

import numpy as np
from analytic import spread

from gpumva import Axis, Survey

WATER, FLOOR = 1490.0, 240.0
THICKNESSES, VELOCITIES, COEFFICIENTS = (FLOOR, 450, 320, 330), (WATER, 1900, 2150, 2400), (0.3, 0.06, -0.07, 0.08)
TIME, PEAK, DELAY, DEPTHS = Axis(210, 0.008), 14, 0.05, (6.0, 8.0)


def signature(f):
    """The spectrum of an air gun with a bubble."""
    pulse = 1j * f / PEAK * np.exp(-((f / PEAK) ** 2) - 2j * np.pi * f * DELAY)
    return pulse / (1 - 0.35 * np.exp(-2j * np.pi * f * 0.11))


def _times(legs, offsets, extra):
    """Of a ray that reflects from the base of each layer in `legs` in turn, through `extra` metres of water."""
    paths = sum(2 * np.array(THICKNESSES) * (np.arange(4) <= layer) for layer in legs) + extra * (np.arange(4) == 0)
    speeds = np.array(VELOCITIES)[paths > 0]
    sine = np.sin(np.linspace(0, 1.56, 3000))[:, None] * speeds / speeds.max()
    lengths = paths[paths > 0] / np.sqrt(1 - sine**2)
    return np.interp(np.abs(offsets), (lengths * sine).sum(1), (lengths / speeds).sum(1))


def marine_line(multiples=True, air_gun=True, direct=True, shots=np.arange(1300, 2501, 30), noise=0.002):  # noqa: B008
    """With no `air_gun`, the wavelet is of zero phase and has no ghosts."""
    offsets, f = np.arange(-1290.0, -80, 30), np.fft.rfftfreq(4 * TIME.count, TIME.step)
    images = [(a * b, -a * DEPTHS[0] - b * DEPTHS[1]) for a in (1, -1) for b in (1, -1)] if air_gun else [(1, 0)]
    events = []
    for order in range(1, 4 if multiples else 2):
        for legs in product(range(4), repeat=order):
            size = -np.prod([-COEFFICIENTS[layer] for layer in legs])
            events += [(sign * size, _times(legs, offsets, extra)) for sign, extra in images]
    if direct:
        pairs = ((1, DEPTHS[0] - DEPTHS[1]), (-1, sum(DEPTHS))) if air_gun else ((1, 0),)
        events += [(sign, np.hypot(offsets, depth) / WATER) for sign, depth in pairs]
    spectra = sum(size * np.exp(-2j * np.pi * f * t[:, None]) / np.sqrt(t[:, None]) for size, t in events)
    wavelet = signature(f) if air_gun else (f / PEAK) ** 2 * np.exp(-((f / PEAK) ** 2))
    shot = np.fft.irfft(spectra * wavelet * (f + 0.1) ** -0.5 * np.exp(-0.25j * np.pi))[:, : TIME.count]
    traces = np.tile(shot, (len(shots), 1))
    traces += noise * shot[-1, 30:].std() * np.random.default_rng(0).standard_normal(traces.shape)
    survey = Survey(traces, TIME, *spread(shots, offsets))
    if not air_gun:
        return survey
    source, receiver = (np.full(len(traces), -depth) for depth in DEPTHS)
    return replace(survey, source_elevation=source, receiver_elevation=receiver)


def with_swell(survey):
    """On a fifth of the traces, below 6 Hz."""
    rng, f = np.random.default_rng(1), np.fft.rfftfreq(TIME.count, TIME.step)
    swell = np.fft.irfft(np.fft.rfft(rng.standard_normal(survey.samples.shape)) * np.exp(-((f / 4) ** 2)))
    noisy = rng.random((len(swell), 1)) < 0.2
    return replace(survey, samples=survey.samples + 5 * survey.samples.std() / swell.std() * swell * noisy)
