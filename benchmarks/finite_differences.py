"""Two-way acoustic finite differences, to make test data that owe nothing to the one-way operators."""

import math

import numba
import numpy as np

from gpumva import Axis

PAD = 50  # cells of sponge on every side
WEIGHTS = tuple(np.float32(w) for w in (-205 / 36, 8 / 5, -1 / 5, 8 / 315, -1 / 560))  # eighth-order Laplacian


@numba.njit(fastmath=True, nogil=True)
def _advance(now, before, courant2, damping):
    for i in range(4, now.shape[0] - 4):
        for k in range(now.shape[1] - 8):
            j = k + 4
            laplacian = WEIGHTS[0] * now[i, j]
            for n in range(1, 5):
                laplacian += WEIGHTS[n] * (now[i - n, j] + now[i + n, j] + now[i, k + (4 - n)] + now[i, j + n])
            d, twice = damping[i, j], now[i, j] + now[i, j]
            before[i, j] = d * (twice - d * before[i, j] + courant2[i, j] * laplacian)


@numba.njit(fastmath=True)
def _advance_vti(now, before, courant2, damping, horizontal, cross):
    """The vertical and the horizontal stress of an acoustic VTI medium."""
    for i in range(4, courant2.shape[0] - 4):
        for k in range(courant2.shape[1] - 8):
            j, half = k + 4, np.float32(0.5) * WEIGHTS[0]
            down, along = half * now[0, i, j], half * now[1, i, j]
            for n in range(1, 5):
                down += WEIGHTS[n] * (now[0, i - n, j] + now[0, i + n, j])
                along += WEIGHTS[n] * (now[1, i, k + (4 - n)] + now[1, i, j + n])
            d, c, p, q = damping[i, j], courant2[i, j], now[0, i, j], now[1, i, j]
            before[0, i, j] = d * (p + p - d * before[0, i, j] + c * (down + cross[i, j] * along))
            before[1, i, j] = d * (q + q - d * before[1, i, j] + c * (cross[i, j] * down + horizontal[i, j] * along))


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
    free_surface: bool = False,
    ground: np.ndarray | int = 0,
    inverse_q: np.ndarray | None = None,
    thomsen: list[np.ndarray] | None = None,
) -> np.ndarray:
    """Pressure (shot, cell, time) along the top row, for Ricker sources in the cells `shots` of it.

    With `free_surface`, that row is free, and air guns and the receivers lie in the next. `ground` moves the
    stations of each column down by so many rows. `inverse_q` is the attenuation at the peak frequency.
    `thomsen` holds epsilon and delta. They must be equal at the stations, or the sources make false shear waves.
    """
    fastest = (velocity * np.sqrt(1 + 2 * thomsen[0])).max() if thomsen else velocity.max()
    every = math.ceil(time.step / min(0.5 * spacing / fastest, 0.015 / peak))
    dt, lead = time.step / every, every * math.ceil(1.5 / peak / time.step)
    top = 4 if free_surface else PAD
    pads, row = ((top, PAD), (PAD, PAD)), top + free_surface + np.broadcast_to(ground, velocity.shape[1])
    courant = np.pad(velocity, pads, mode="edge") * dt / spacing
    depth_into_sponge = np.pad(np.zeros(velocity.shape), pads, mode="linear_ramp", end_values=1)
    courant2, damping = (a.astype(np.float32) for a in (courant**2, np.exp(-0.2 * courant * depth_into_sponge**2)))
    if inverse_q is not None:
        damping *= np.exp(-np.pi * peak * dt * np.pad(inverse_q, pads, mode="edge")).astype(np.float32)
    wavelet = (air_gun if free_surface else ricker)(dt * np.arange(-lead, every * time.count), peak)
    records = np.zeros((len(shots), velocity.shape[1], time.count), np.float32)
    if thomsen:
        epsilon, delta = (np.pad(each, pads, mode="edge").astype(np.float32) for each in thomsen)
        stiffness = 1 + 2 * epsilon, np.sqrt(1 + 2 * delta)
    for record, shot in zip(records, shots, strict=True):
        shape = 2, 2 if thomsen else 1, *courant.shape
        now, before = np.full(shape, 1e-20, np.float32)  # not zero, which would breed denormals
        for step, amplitude in enumerate(wavelet, start=-lead):
            if step >= 0 and step % every == 0:
                record[:, step // every] = now[0, row, PAD + np.arange(len(row))]
            if thomsen:
                _advance_vti(now, before, courant2, damping, *stiffness)
            else:
                _advance(now[0], before[0], courant2, damping)
            before[:, row[shot], PAD + shot] += amplitude
            if free_surface:
                before[:, top], before[:, :top] = 0, -before[:, 2 * top : top : -1]
            now, before = before, now
    return records
