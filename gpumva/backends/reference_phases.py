"""The table of kernels/phases.cu in NumPy. The cpu back end takes it too."""

import numpy as np

from gpumva.backends.base import PhaseShifts
from gpumva.core import Anisotropy


def phase_table(shifts: PhaseShifts, real: type) -> np.ndarray:
    """exp(i (k - kz) dz), as (frequency and thickness, reference, n).

    It is damped from 72 degrees on, or grazing waves would wrap round.
    """
    k = 2 * np.pi * shifts.frequencies[:, None, None, None] / shifts.velocities[:, None]
    sine2 = (shifts.wavenumbers / k) ** 2
    if shifts.epsilons is None:
        cosine = np.sqrt(np.maximum(1 - sine2, 0))
    else:
        vti = Anisotropy(shifts.epsilons[:, None, None], 0.0)
        cosine, sine2 = vti.cosine(sine2), sine2 * (1 + 2 * vti.epsilon)
    dz: np.ndarray = shifts.thicknesses[:, None, None, None].astype(real)
    rates = k * (1 - cosine), k * 10 * np.maximum(sine2 - 0.9, 0) ** 2
    turn, damping = (each.astype(real)[:, None] * dz for each in rates)
    size = np.exp(-np.minimum(damping, 20))
    parts = np.stack([size * np.cos(turn), size * np.sin(turn)], axis=-1)
    phase = parts.view(np.result_type(real, np.complex64))[..., 0]
    return np.take(phase.reshape(len(phase) * len(dz), -1, phase.shape[-1]), shifts.mirrored, axis=-1)
