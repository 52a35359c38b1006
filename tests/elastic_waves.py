"""Exact elastic waves in 2D, for a Ricker wavelet. Places are rows (z, x), and traces are (z, x, pressure)."""

import numpy as np
from scipy.special import hankel2

_LENGTH = 1024
_DAMPING = 2.0  # 1/s, which moves the poles off the real axis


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


class HalfSpace:
    """Rock under a level surface, by sums over wavenumbers (Bouchon, 1981), for receivers at these `offsets`."""

    def __init__(self, offsets, time, peak, vp, vs, density):
        self._time, self._peak, period = time, peak, 2 * (vp * time.last + np.abs(offsets).max())
        self._w = w = 2 * np.pi * _frequencies(time, peak) - 1j * _DAMPING
        highest = 16 * np.pi * peak / min(vs, 1500)
        self._k = k = np.arange(np.pi / period, 2 * highest, 2 * np.pi / period)[:, None]
        a, b, squared = np.sqrt(k**2 - (w / vp) ** 2), np.sqrt(k**2 - (w / vs) ** 2), (w / vs) ** 2
        rayleigh = ((2 * k**2 - squared) ** 2 - 4 * k**2 * a * b) * density * vs**2
        self._down, self._along = -a * squared / rayleigh, k * (2 * k**2 - squared - 2 * a * b) / rayleigh
        taper = np.cos(np.pi / 2 * (k.T / highest - 1).clip(0)) ** 2 * 2 / period
        self._even, self._odd = (taper * wave(offsets[:, None] * k.T) for wave in (np.cos, np.sin))

    def _pressed_by(self, load, pressure):
        down, along = (1j * self._w * load * each for each in (self._down, self._along))
        spectra = np.array([self._even @ down, self._odd @ along, self._even @ pressure])
        return _traces(spectra, self._time, self._peak, _DAMPING)

    def under_a_force(self):
        """Lamb's problem: the velocities on its free surface, from a vertical force on that."""
        return self._pressed_by(1, 0 * self._down)[:2]

    def under_water(self, depth, source, hydrophone):
        """From an explosion in a sea with a free surface: the velocities of its bed, and the pressure at a depth."""
        decay = np.sqrt(self._k**2 - (self._w / 1500) ** 2)

        def with_ghost(first, second):
            return np.exp(-decay * abs(first - second)) - np.exp(-decay * (first + second))

        yielding = self._down * 1000 * self._w**2 / decay
        reflection = (1 + yielding) / (1 - yielding)
        falling = with_ghost(source, depth) / (2 * decay) / (1 + reflection * np.exp(-2 * decay * depth))
        pressure = with_ghost(source, hydrophone) / (2 * decay) + falling * reflection * with_ghost(depth, hydrophone)
        return self._pressed_by(falling * (1 + reflection), pressure)
