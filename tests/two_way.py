"""Shot records by two-way acoustic finite differences. They share no code or approximation with the product."""

import numpy as np
from analytic import ricker

from gpumva import Survey

_SPONGE = 24  # cells on every side; there is no free surface
_WEIGHTS = (-49 / 9, 3 / 2, -3 / 20, 1 / 90)  # of the sixth-order Laplacian


def shot_records(velocity, spacing, shots, offsets, time, peak):
    """Sources and receivers lie in the top row of `velocity` (z, x). `shots` and `offsets` count cells."""
    every = int(np.ceil(time.step * velocity.max() / (0.4 * spacing)))
    dt = time.step / every
    courant = np.pad(velocity, _SPONGE, mode="edge") * dt / spacing
    into_sponge = np.pad(np.zeros(velocity.shape), _SPONGE, mode="linear_ramp", end_values=1)
    damping = np.exp(-0.4 * courant * into_sponge**2).astype(np.float32)[3:-3, 3:-3]
    courant2 = (courant**2).astype(np.float32)[3:-3, 3:-3]
    rows, columns = courant.shape
    records = np.zeros((len(shots), velocity.shape[1], time.count), np.float32)
    for record, shot in zip(records, shots, strict=True):
        now, before = np.full((2, rows, columns), 1e-20, np.float32)  # zero would breed denormals
        for step in range(-round(1.5 / peak / dt), every * time.count):
            if step >= 0 and step % every == 0:
                record[:, step // every] = now[_SPONGE, _SPONGE:-_SPONGE]
            inner = now[3:-3, 3:-3]
            laplacian = _WEIGHTS[0] * inner
            for n in (1, 2, 3):
                down = now[3 - n : rows - 3 - n, 3:-3] + now[3 + n : rows - 3 + n, 3:-3]
                along = now[3:-3, 3 - n : columns - 3 - n] + now[3:-3, 3 + n : columns - 3 + n]
                laplacian += _WEIGHTS[n] * (down + along)
            before[3:-3, 3:-3] = damping * (2 * inner - damping * before[3:-3, 3:-3] + courant2 * laplacian)
            before[_SPONGE, _SPONGE + shot] += ricker(step * dt, peak)
            now, before = before, now
    shot = np.repeat(np.arange(len(shots)), len(offsets))
    receiver = (shots[:, None] + offsets).ravel()
    inside = (receiver >= 0) & (receiver < velocity.shape[1])
    shot, receiver = shot[inside], receiver[inside]
    return Survey(records[shot, receiver], time, spacing * shots[shot], spacing * receiver)
