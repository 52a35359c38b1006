"""Land records with known answers: image sources in uniform rock under relief, with what the near surface adds."""

from dataclasses import replace

import numpy as np
from analytic import arrivals, spread

from gpumva import Axis, Survey

ROCK, DATUM, PEAK = 2000.0, 400.0, 10
REFLECTORS = (450, 620, 800)  # below the datum
TIME = Axis(150, 0.008)
SHOTS, OFFSETS = np.arange(0, 1601, 80), np.arange(-800, 801, 20)


def hills(x):
    """Depth below the datum."""
    return 110 + 90 * np.sin(x / 330)


def by_station(x, seed):
    """A unit random number for each place."""
    return np.random.default_rng(seed).standard_normal(1000)[np.rint(x / 20).astype(int) + 100]


def delays(source_x, receiver_x, size):
    return size * (by_station(source_x, 1) + by_station(receiver_x, 2))


def reflection_times(offset, source, receiver):
    return [np.hypot(offset, 2 * depth - source - receiver) / ROCK for depth in REFLECTORS]


def land_line(source=hills, receiver=hills, statics=0.0, direct=5.0, shots=SHOTS, offsets=OFFSETS):
    """`source` and `receiver` give the depths of the stations, and `direct` the strength of the direct wave."""
    xs, xr = spread(shots, offsets)
    zs, zr, late = source(xs), receiver(xr), delays(xs, xr, statics)
    samples = arrivals(TIME, [t + late for t in reflection_times(xr - xs, zs, zr)], PEAK)
    first = np.hypot(xr - xs, zr - zs) / ROCK + late
    samples += direct * arrivals(Axis(TIME.count, TIME.step, 0.2), [first + 0.2], PEAK)
    return Survey(samples, TIME, xs, xr, source_elevation=DATUM - zs, receiver_elevation=DATUM - zr)


def thickness(x):
    return 25 + 9 * np.sin(x / 260) + 4 * np.sin(x / 60)


def weathered_line(slow=700.0, offsets=OFFSETS):
    """Flat stations with no elevations, on a layer of this velocity. Rays cross it as plane waves do."""
    xs, xr = spread(SHOTS, offsets)
    layer, distance = thickness(xs) + thickness(xr), np.abs(xr - xs)
    times = reflection_times(distance, thickness(xs), thickness(xr))
    samples = arrivals(TIME, [t + layer * np.sqrt(slow**-2 - (distance / ROCK**2 / t) ** 2) for t in times], PEAK)
    head = distance / ROCK + layer * np.sqrt(slow**-2 - ROCK**-2)
    early = Axis(TIME.count, TIME.step, 0.2)
    samples += 2 * arrivals(early, [head + 0.2], PEAK)
    samples += 30 * np.exp(-distance / 40)[:, None] * arrivals(early, [distance / slow + 0.2], PEAK)
    return Survey(samples, TIME, xs, xr)


def ground_roll(survey, strength=20):
    """A dispersive wave of 350 to 600 m/s, which the stations alias; against the strongest reflection."""
    f = np.fft.rfftfreq(4 * TIME.count, TIME.step)
    slowness = 1 / 600 + (1 / 420 - 1 / 600) * np.tanh(f / 10)
    roll = np.fft.irfft(
        (f / 8) ** 2 * np.exp(-((f / 8) ** 2) - 2j * np.pi * f * slowness * np.abs(survey.offset)[:, None])
    )
    return (
        strength
        * np.abs(survey.samples[:, 45:][np.abs(survey.offset) < 100]).max()
        * roll[:, : TIME.count]
        / roll.max()
    )


def raw(survey):
    """With ground roll, uneven coupling, noise, a reversed station at 700 m and a noisy one at 1100 m."""
    rng = np.random.default_rng(3)
    level = np.abs(survey.samples[:, 45:][np.abs(survey.offset) < 100]).max()
    gains = np.exp(0.3 * by_station(survey.receiver_x, 4)) * np.where(survey.receiver_x == 700, -1, 1)
    noise = level * np.where(survey.receiver_x == 1100, 3, 0.02)[:, None] * rng.standard_normal(survey.samples.shape)
    return replace(survey, samples=gains[:, None] * (survey.samples + ground_roll(survey)) + noise)
