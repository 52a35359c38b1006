"""Data with known answers, made without any of the product's operators."""

from dataclasses import replace

import numpy as np

from gpumva import Axis, Survey


def ricker(t, peak):
    a = (np.pi * peak * t) ** 2
    return (1 - 2 * a) * np.exp(-a)


def arrivals(time, delays, peak):
    """Traces with a line source's far-field wavelet at each of `delays` (event, trace)."""
    f = np.fft.rfftfreq(4 * time.count, time.step)
    wavelet = (f / peak) ** 1.5 * np.exp(-((f / peak) ** 2) - 0.25j * np.pi)
    distinct, which = np.unique(delays, axis=1, return_inverse=True)
    spectra = sum(np.exp(-2j * np.pi * f * (t[:, None] - time.first)) / np.sqrt(t[:, None]) for t in distinct)
    return np.fft.irfft(spectra * wavelet)[which.ravel(), : time.count]


def spread(shots, offsets):
    source_x = np.repeat(shots, len(offsets)).astype(float)
    return source_x, source_x + np.tile(offsets, len(shots))


def plane_reflector(source_x, receiver_x, velocity, x0, z0, dip, time, peak):
    """By the image source of a plane through (x0, z0) that deepens with x by `dip` degrees."""
    normal = np.array([-np.sin(np.radians(dip)), np.cos(np.radians(dip))])
    distance = (x0 - source_x) * normal[0] + z0 * normal[1]
    path = np.hypot(source_x + 2 * distance * normal[0] - receiver_x, 2 * distance * normal[1])
    return Survey(arrivals(time, [path / velocity], peak), time, source_x, receiver_x)


def patch(shots, receivers):
    """Every pair of the complex positions x + iy."""
    return np.repeat(np.ravel(shots), np.size(receivers)), np.tile(np.ravel(receivers), np.size(shots))


def lattice(x, y):
    return np.add.outer(np.asarray(x, float), 1j * np.asarray(y, float))


def plane_in_3d(sources, receivers, velocity, point, dip, azimuth, time, peak):
    """By the image source of a plane through the `point` (x + iy, z), which deepens towards the `azimuth` from x."""
    across, down = -np.sin(np.radians(dip)) * np.exp(1j * np.radians(azimuth)), np.cos(np.radians(dip))
    distance = ((point[0] - sources) * across.conjugate()).real + point[1] * down
    path = np.hypot(abs(sources + 2 * distance * across - receivers), 2 * distance * down)[:, None]
    samples = ricker(time.values - path / velocity, peak) / path
    return Survey(samples, time, sources.real, receivers.real, source_y=sources.imag, receiver_y=receivers.imag)


def small_volume(shots=None, spread=None):
    """Two level reflectors in 2000 m/s under a moving patch: small enough to invert in a few seconds."""
    shots = lattice(np.arange(4) * 160, np.arange(4) * 160) if shots is None else shots
    spread = lattice(np.arange(-800, 801, 80), np.arange(-800, 801, 80)) if spread is None else spread
    sources, offsets = patch(shots, spread[abs(spread) < 900])
    parts = [plane_in_3d(sources, sources + offsets, 2000, (0j, z), 0, 0, Axis(64, 0.016), 8) for z in (400, 620)]
    return replace(parts[0], samples=parts[0].samples - parts[1].samples)


def lateral_gradient(sources, receivers, velocity, gradient, depths, time, peak):
    """Level reflectors in rock of `velocity` at x = y = 0, whose `gradient` x + iy is in m/s for each metre.

    The rock is the same at every depth, so a reflection is the circular ray from the source's image.
    """
    source, receiver = (velocity + (places * np.conj(gradient)).real for places in (sources, receivers))
    samples = 0
    for n, depth in enumerate(depths):
        path = np.hypot(abs(receivers - sources), 2 * depth)
        delay = 2 * np.arcsinh(abs(gradient) * path / (2 * np.sqrt(source * receiver))) / abs(gradient)
        samples += (-1) ** n * ricker(time.values - delay[:, None], peak) / path[:, None]
    return Survey(samples, time, sources.real, receivers.real, source_y=sources.imag, receiver_y=receivers.imag)


def hills(places):
    """Elevations in metres, with 200 m of relief."""
    return 1000 + 60 * np.sin(places.real / 260) + 40 * np.cos(places.imag / 210)


def under_hills(survey, depths, peak):
    """The stations of a 3D `survey` on those `hills`, over level reflectors in 2000 m/s. Depths are below 1000 m."""
    source, receiver = (hills(x + 1j * y) for y, x in survey.stations)
    paths = [np.hypot(survey.offset, 2 * z + source + receiver - 2000)[:, None] for z in depths]
    samples = sum((-1) ** n * ricker(survey.time.values - path / 2000, peak) / path for n, path in enumerate(paths))
    return replace(survey, samples=samples, source_elevation=source, receiver_elevation=receiver)


def flat_layers(source_x, receiver_x, bases, velocities, time, peak):
    """Primaries from the base of each layer, by Snell's law."""
    thickness, velocities, delays = np.diff(bases, prepend=0), np.asarray(velocities, float), []
    for count in range(1, len(bases) + 1):
        h, v = thickness[:count], velocities[:count]
        sine = np.linspace(0, 0.9999, 4000)[:, None] * v / v.max()
        cosine = np.sqrt(1 - sine**2)
        offsets, times = (2 * h * sine / cosine).sum(1), (2 * h / v / cosine).sum(1)
        delays.append(np.interp(np.abs(receiver_x - source_x), offsets, times))
    return Survey(arrivals(time, delays, peak), time, source_x, receiver_x)


def converted_reflection(source_x, receiver_x, vp, vs, z0, dip):
    """By Fermat's principle, the PS time from a plane through (0, z0), and the signed sine of the incidence angle."""
    along, angle = np.arange(-3000, 3000, 0.5), np.radians(dip)
    x, z = along * np.cos(angle), z0 + along * np.sin(angle)
    times = np.hypot(x - source_x[:, None], z) / vp + np.hypot(x - receiver_x[:, None], z) / vs
    best = times.argmin(axis=1)
    return times.min(axis=1), np.sin(np.arctan2(x[best] - source_x, z[best]) + angle)


def small_survey():
    """Three flat reflectors in 2000 m/s: small enough to invert in a few seconds."""
    geometry = spread(np.arange(0, 1201, 60), np.arange(-720, 721, 40))
    return flat_layers(*geometry, [350, 520, 700], [2000] * 3, Axis(130, 0.008), 10)


def event_depth(trace, z):
    """Where the envelope peaks, to a fraction of a sample."""
    from scipy.signal import hilbert  # slow to import, and many tests import this module in a new process

    envelope = np.abs(hilbert(trace))
    i = envelope[1:-1].argmax() + 1
    a, b, c = envelope[i - 1 : i + 2]
    return z.values[i] + z.step * 0.5 * (a - c) / (a - 2 * b + c)


def vti_time(x, z, velocity, epsilon, delta):
    """From the origin through uniform acoustic VTI rock: the latest of the plane waves that pass there."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, 3601)
    half = 0.5 + epsilon * np.sin(angle) ** 2
    phase = velocity * np.sqrt(half + np.sqrt(half**2 - 0.5 * (epsilon - delta) * np.sin(2 * angle) ** 2))
    x, z = (np.asarray(each, float)[..., None] for each in (x, z))
    return ((x * np.sin(angle) + z * np.cos(angle)) / phase).max(axis=-1)


def vti_survey(epsilon=0.2, delta=0.08):
    """Flat reflectors in uniform VTI rock of 2000 m/s, with offsets long enough to show its epsilon."""
    (source_x, receiver_x), time = spread(np.arange(0, 1801, 60), np.arange(40, 1601, 40)), Axis(150, 0.008)
    delays = [2 * vti_time((receiver_x - source_x)[:40] / 2, z, 2000, epsilon, delta) for z in (350, 520, 700)]
    return Survey(np.tile(arrivals(time, delays, 10), (31, 1)), time, source_x, receiver_x)
