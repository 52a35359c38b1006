"""Exact elastic waves in 2D, for a Ricker wavelet. Places are rows (z, x), and traces are (z, x, pressure)."""

import numpy as np
from scipy.special import hankel2

_LENGTH = 2048


def _frequencies(time, peak):
    f = np.fft.rfftfreq(_LENGTH, time.step)[1:]
    return f[f < 4 * peak]


def _traces(spectra, time, peak, damping=0.0):
    """From the response to each of the `_frequencies`, which may have been taken with a `damping` in 1/s."""
    f = _frequencies(time, peak) - 0.5j * damping / np.pi
    wavelet = 2 / np.sqrt(np.pi) * f**2 / peak**3 * np.exp(-((f / peak) ** 2)) / time.step
    spectra = np.pad(spectra * wavelet, [(0, 0), (0, 0), (1, 0)])
    return np.fft.irfft(spectra, _LENGTH)[..., : time.count] * np.exp(damping * time.values)


def in_full_space(kind, source, receivers, time, peak, vp, vs, density, q=np.inf):
    """With a `q`, the velocities hold at the `peak` frequency."""
    f, power = _frequencies(time, peak), np.arctan(1 / q) / np.pi
    w, slower = 2 * np.pi * f, (f / peak) ** -power * (1 - 1j * np.tan(np.pi * power / 2))
    r = np.linalg.norm(receivers - source, axis=1)[:, None]
    ray, kp, ks = (receivers - source).T[..., None] / r, w / vp * slower, w / vs * slower
    bulk = 1 - (vs / vp) ** 2  # in 2D, over the modulus of P waves
    if kind == "explosion":
        radial, pressure = -bulk * kp * hankel2(1, kp * r) / (4000 * w), bulk**2 * density * hankel2(0, kp * r) / 4000j
        return _traces(np.array([*(ray * radial), pressure]), time, peak)
    down = np.array([1, 0])[:, None, None]
    p, s = (k**2 * (down * hankel2(0, k * r) - (2 * ray * ray[0] - down) * hankel2(2, k * r)) / 2 for k in (kp, ks))
    velocity = (p - s + down * ks**2 * hankel2(0, ks * r)) / (4 * density * w)
    return _traces(np.array([*velocity, bulk * kp * ray[0] * hankel2(1, kp * r) / 4j]), time, peak)


def on_half_space(offsets, time, peak, vp, vs, density):
    """Lamb's problem: the velocity on a free surface from a vertical force on it, by a sum over wavenumbers."""
    damping, period = 3 / (_LENGTH * time.step) + 1, 2 * (vp * time.last + np.abs(offsets).max())
    w = 2 * np.pi * _frequencies(time, peak) - 1j * damping
    highest = 16 * np.pi * peak / vs
    k = np.arange(np.pi / period, 2 * highest, 2 * np.pi / period)[:, None]
    a, b, squared = np.sqrt(k**2 - (w / vp) ** 2), np.sqrt(k**2 - (w / vs) ** 2), (w / vs) ** 2
    rayleigh = ((2 * k**2 - squared) ** 2 - 4 * k**2 * a * b) * density * vs**2
    taper = np.cos(np.pi / 2 * (k / highest - 1).clip(0)) ** 2 * 2 / period
    down = np.cos(offsets[:, None] * k.T) @ (taper * -a * squared / rayleigh)
    along = np.sin(offsets[:, None] * k.T) @ (taper * k * (2 * k**2 - squared - 2 * a * b) / rayleigh)
    return _traces(1j * w * np.array([down, along]), time, peak, damping)
