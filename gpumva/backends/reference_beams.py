"""kernels/beams.cu in NumPy."""

from typing import NamedTuple

import numpy as np

from gpumva.backends.base import BeamPairs
from gpumva.core import ramp

_BEAM_EDGE = 4.5


class _Leg:
    def __init__(self, rows: np.ndarray, spread: float) -> None:
        self.x, self.time, self.p, self.q = rows.T[:4]
        self.m, self.root = rows[:, 4] + 1j * rows[:, 5], rows[:, 6] + 1j * rows[:, 7]
        self.w = self.root**2
        spreading = (1 / self.w).imag / spread
        self.bend, self.trust = self.w * spreading, ramp(abs(spreading) * (self.p**2 + self.q**2) / self.time, 0, 0.4)
        self.angle = np.arctan2(self.p, self.q)


class _Taps(NamedTuple):
    """One section's migration as a list: image[cell] += Re weight (f0 - decay f1)[sample + share]."""

    cell: np.ndarray
    sample: np.ndarray  # counted through all slopes
    share: np.ndarray
    decay: np.ndarray
    weight: np.ndarray


def _crossings(pairs: BeamPairs, section: int, slopes: int) -> tuple[np.ndarray, ...]:
    """The slope, the source's ray, the receiver's ray and the row of every crossing."""
    down, up = pairs.source_position[pairs.centre[section]], pairs.receiver_position[pairs.station[section]]
    partner = pairs.first_sum + 2 * np.arange(slopes)[:, None] - np.arange(len(down))
    gap = down - up[partner.clip(0, len(up) - 1)] - pairs.shift[section]
    gap[(partner < 0) | (partner >= len(up))] = np.nan
    before, after = gap[:, :-1], gap[:, 1:]
    slope, ray, row = where = np.nonzero(((before < 0) & (after >= 0)) | ((before >= 0) & (after < 0)))
    ray = ray + (abs(after[where]) < abs(before[where]))
    return slope[row > 0], ray[row > 0], partner[slope, ray][row > 0], row[row > 0]


def _taps(pairs: BeamPairs, section: int, slopes: int, nt: int, nx: int, rows: int) -> _Taps:
    slope, ray, partner, row = _crossings(pairs, section, slopes)
    up, aside, omega = pairs.receiver_table[pairs.station[section]], pairs.shift[section], 2 * np.pi * pairs.frequency
    s, r = _Leg(pairs.source_table[pairs.centre[section], ray, row], pairs.spread), _Leg(up[partner, row], pairs.spread)
    opening, dip = s.angle - r.angle, np.arctan2(s.p + r.p, s.q + r.q)
    taper = ramp(np.cos(opening), pairs.opening_none, pairs.opening_full)
    taper = taper * ramp(np.cos(dip), pairs.dip_none, pairs.dip_full)
    taper = taper * s.trust * r.trust
    if pairs.converted:
        taper = taper * np.sin(opening) / np.sqrt(np.sin(opening) ** 2 + 0.01)
    flat, apart = 1 / (s.bend + r.bend), s.x - r.x
    g0, g1, take_off = aside - r.w * apart, s.w - r.w, (partner - (len(up) - 1) / 2).astype(s.p.dtype) * pairs.ray_step
    a = s.time + r.time + r.p * apart - take_off * aside + (r.m * apart**2 + g0**2 * flat) / 2
    b, c = s.p + r.p + r.m * apart + g0 * g1 * flat, (s.m + r.m + g1**2 * flat) / 2
    amplitude = s.root * r.root * np.sqrt(flat.real + 1j * abs(flat.imag)) * taper / np.sqrt(s.q * r.q)
    narrowing = np.maximum(c.imag, 1e-20)
    middle = -0.5 * b.imag / narrowing
    reach = np.sqrt(np.maximum(_BEAM_EDGE / omega - a.imag - 0.5 * b.imag * middle, 0) / narrowing)
    origin = s.x - pairs.first
    left = ((origin + middle - reach) / pairs.step).clip(0, nx).astype(int)
    right = ((origin + middle + reach) / pairs.step + 1).clip(0, nx).astype(int)
    count = (right - left) * (taper != 0) * (c.imag > 0)
    beam = np.repeat(np.arange(len(count)), count)
    column = np.arange(len(beam)) + (left + count - np.cumsum(count))[beam]
    u = column.astype(origin.dtype) * pairs.step - origin[beam]
    time = a[beam] + u * (b[beam] + u * c[beam])
    index, decay = time.real / pairs.dt, (omega * time.imag).clip(0, _BEAM_EDGE)
    held = index.clip(0, nt - 2)
    fade = (np.exp(-decay) - float(np.exp(-_BEAM_EDGE))) * (index == held)
    weight = amplitude[beam] * fade * np.exp(1j * omega * time.real)
    return _Taps(column * rows + row[beam], slope[beam] * nt + held.astype(int), held % 1, decay, weight)


class ReferenceBeams:
    """Part of `ReferenceKernels`."""

    def sum_beams(self, pairs: BeamPairs, traces: np.ndarray, image: np.ndarray) -> None:
        """Adds to `image`, which is (panels, nx, rows)."""
        for section, panel in enumerate(pairs.panel):
            taps = _taps(pairs, section, *traces.shape[1:3], *image.shape[1:])
            f0, f1 = traces[section].reshape(-1, 2).T
            early, late = (f0[at] - taps.decay * f1[at] for at in (taps.sample, taps.sample + 1))
            values = (taps.weight * (early + taps.share * (late - early))).real
            image[panel] += np.bincount(taps.cell, values, image[panel].size).reshape(image.shape[1:])

    def spread_beams(self, pairs: BeamPairs, image: np.ndarray, slopes: int, nt: int) -> np.ndarray:
        traces = np.zeros((len(pairs.panel), slopes * nt, 2), np.result_type(image, np.complex64))
        for section, panel in enumerate(pairs.panel):
            taps = _taps(pairs, section, slopes, nt, *image.shape[1:])
            values = taps.weight.conj() * image[panel].ravel()[taps.cell]
            for at, share in ((taps.sample, 1 - taps.share), (taps.sample + 1, taps.share)):
                np.add.at(traces[section, :, 0], at, values * share)
                np.add.at(traces[section, :, 1], at, -taps.decay * values * share)
        return traces.reshape(len(traces), slopes, nt, 2)
