"""Two-way acoustic finite differences, to make test data that owe nothing to the one-way operators."""

import math

import numba
import numpy as np

from gpumva import Axis

PAD = 50  # cells of sponge on every side; there is no free surface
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


def shot_records(velocity: np.ndarray, spacing: float, shots: np.ndarray, peak: float, time: Axis) -> np.ndarray:
    """Pressure (shot, cell, time) along the top row, for Ricker sources in the cells `shots` of it."""
    every = math.ceil(time.step / min(0.5 * spacing / velocity.max(), 0.015 / peak))
    dt, lead = time.step / every, every * math.ceil(1.5 / peak / time.step)
    courant = np.pad(velocity, PAD, mode="edge") * dt / spacing
    depth_into_sponge = np.pad(np.zeros(velocity.shape), PAD, mode="linear_ramp", end_values=1)
    courant2, damping = (a.astype(np.float32) for a in (courant**2, np.exp(-0.2 * courant * depth_into_sponge**2)))
    phase = (np.pi * peak * dt * np.arange(-lead, every * time.count)) ** 2
    records = np.zeros((len(shots), velocity.shape[1], time.count), np.float32)
    for record, shot in zip(records, shots, strict=True):
        now, before = np.full((2, *courant.shape), 1e-20, np.float32)  # not zero, which would breed denormals
        for step, amplitude in enumerate((1 - 2 * phase) * np.exp(-phase), start=-lead):
            if step >= 0 and step % every == 0:
                record[:, step // every] = now[PAD, PAD:-PAD]
            _advance(now, before, courant2, damping)
            before[PAD, PAD + shot] += amplitude
            now, before = before, now
    return records
