"""The parabolic Radon transform of gathers whose offsets need not be regular."""

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Pair, Space


class ParabolicRadon(Operator):
    """From spectra by curvature (frequency, curvature) to those of a gather's traces (frequency, trace).

    Args:
        backend: Where it computes.
        frequencies: In hertz.
        offsets: Those of the traces, in metres.
        curvatures: In s/m^2.

    Each event lies on t = tau + q offset^2 (Hampson, 1986):

        D(f, offset) = sum over q of M(f, q) exp(-2 pi i f q offset^2)
    """

    def __init__(self, backend: Backend, frequencies: np.ndarray, offsets: np.ndarray, curvatures: np.ndarray) -> None:
        if not all(np.ndim(values) == 1 and len(values) for values in (frequencies, offsets, curvatures)):
            raise InputError("a Radon transform needs lists of frequencies, offsets and curvatures, none of them empty")
        model, data = (Space((len(frequencies), len(values)), complex=True) for values in (curvatures, offsets))
        super().__init__(backend, model, data)
        delays = backend.asarray(np.outer(np.square(offsets), curvatures))
        phase = backend.asarray(-2 * np.pi * np.asarray(frequencies, float)[:, None, None]) * delays
        self._matrix = backend.xp.cos(phase) + 1j * backend.xp.sin(phase)

    def _forward(self, x: Array) -> Array:
        return (self._matrix @ x[:, :, None])[:, :, 0]

    def _adjoint(self, y: Array) -> Array:
        return (y.conj()[:, None] @ self._matrix)[:, 0].conj()

    def inverse(self, damping: float) -> Operator:
        """By least squares, with a `damping` that is a share of the number of traces."""
        xp, matrix = self.backend.xp, self._matrix
        adjoint = xp.ascontiguousarray(matrix.conj().transpose(0, 2, 1))
        _, traces, curvatures = matrix.shape
        ridge = self.backend.asarray(damping * traces * np.eye(min(traces, curvatures)))
        if traces < curvatures:  # the same, from the smaller system
            inverse = xp.ascontiguousarray(xp.linalg.solve(matrix @ adjoint + ridge, matrix).conj().transpose(0, 2, 1))
        else:
            inverse = xp.linalg.solve(adjoint @ matrix + ridge, adjoint)
        pair = (lambda y: (inverse @ y[:, :, None])[:, :, 0]), (lambda x: (x.conj()[:, None] @ inverse)[:, 0].conj())
        return Pair(self.backend, (self.range, self.domain), *pair, "inverse Radon")
