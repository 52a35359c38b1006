"""Two-way acoustic finite differences, to make test data that owe nothing to the one-way operators."""

import math

import numba
import numpy as np

from gpumva import Axis

PAD = 50  # cells of sponge on every side
WEIGHTS = tuple(np.float32(w) for w in (-205 / 36, 8 / 5, -1 / 5, 8 / 315, -1 / 560))  # eighth-order Laplacian


@numba.njit(fastmath=True)
def _advance(now, before, courant2, damping):
    for i in range(4, now.shape[0] - 4):
        for k in range(now.shape[1] - 8):
            j = k + 4
            laplacian = WEIGHTS[0] * now[i, j]
            for n in range(1, 5):
                laplacian += WEIGHTS[n] * (now[i - n, j] + now[i + n, j] + now[i, k + (4 - n)] + now[i, j + n])
            d, twice = damping[i, j], now[i, j] + now[i, j]
            before[i, j] = d * (twice - d * before[i, j] + courant2[i, j] * laplacian)


def ricker(t: np.ndarray, peak: float) -> np.ndarray:
    phase = (np.pi * peak * t) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def air_gun(t: np.ndarray, peak: float) -> np.ndarray:
    """A pulse that peaks 0.7 periods after it is fired, and four weaker and longer ones from its bubble."""
    t = t - 0.7 / peak
    pulses = [(1, 0, 1)] + [(0.3 * 0.5**n, (n + 1) * (0.125 - 0.005 * n), 0.7) for n in range(4)]
    return sum(
        -size * (t - at) * np.exp(-((np.pi * peak * scale * (t - at)) ** 2)) * peak for size, at, scale in pulses
    )


def shot_records(
    velocity: np.ndarray,
    spacing: float,
    shots: np.ndarray,
    peak: float,
    time: Axis,
    at_sea: bool = False,
    ground: np.ndarray | int = 0,
    inverse_q: np.ndarray | None = None,
) -> np.ndarray:
    """Pressure (shot, cell, time) along the top row, for Ricker sources in the cells `shots` of it.

    `at_sea` makes that row a free surface, and puts air guns and the receivers in the next. `ground` moves the
    stations of each column down by so many rows. `inverse_q` is the attenuation at the peak frequency.
    """
    every = math.ceil(time.step / min(0.5 * spacing / velocity.max(), 0.015 / peak))
    dt, lead = time.step / every, every * math.ceil(1.5 / peak / time.step)
    top = 4 if at_sea else PAD
    pads, row = ((top, PAD), (PAD, PAD)), top + at_sea + np.broadcast_to(ground, velocity.shape[1])
    courant = np.pad(velocity, pads, mode="edge") * dt / spacing
    depth_into_sponge = np.pad(np.zeros(velocity.shape), pads, mode="linear_ramp", end_values=1)
    courant2, damping = (a.astype(np.float32) for a in (courant**2, np.exp(-0.2 * courant * depth_into_sponge**2)))
    if inverse_q is not None:
        damping *= np.exp(-np.pi * peak * dt * np.pad(inverse_q, pads, mode="edge")).astype(np.float32)
    wavelet = (air_gun if at_sea else ricker)(dt * np.arange(-lead, every * time.count), peak)
    records = np.zeros((len(shots), velocity.shape[1], time.count), np.float32)
    for record, shot in zip(records, shots, strict=True):
        now, before = np.full((2, *courant.shape), 1e-20, np.float32)  # not zero, which would breed denormals
        for step, amplitude in enumerate(wavelet, start=-lead):
            if step >= 0 and step % every == 0:
                record[:, step // every] = now[row, PAD + np.arange(len(row))]
            _advance(now, before, courant2, damping)
            before[row[shot], PAD + shot] += amplitude
            if at_sea:
                before[top], before[:top] = 0, -before[2 * top : top : -1]
            now, before = before, now
    return records
