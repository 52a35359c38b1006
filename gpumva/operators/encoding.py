"""From traces to the wavefields that are extrapolated: spectra, then shot or plane-wave encoding."""

import numpy as np
from scipy import sparse

from gpumva import storage
from gpumva.axes import Array, Axis
from gpumva.backends import Backend
from gpumva.backends.base import Codebook, SparseRows
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.propagator import Propagator
from gpumva.resampling import sinc_weights


class Spectrum(Operator):
    """From (trace, sample) to (frequency, trace): D(f) = dt sum d(t) exp(-2 pi i f t).

    A matrix product, not an FFT: the frequencies are few, and need not fit the record's length.
    """

    def __init__(self, backend: Backend, traces: int, time: Axis, frequencies: np.ndarray) -> None:
        super().__init__(backend, Space((traces, time.count)), Space((len(frequencies), traces), complex=True))
        angle = 2 * np.pi * np.outer(frequencies, time.values)
        self._cos, self._sin = backend.asarray(time.step * np.cos(angle)), backend.asarray(time.step * np.sin(angle))

    def _forward(self, x: Array) -> Array:
        return self._cos @ x.T - 1j * (self._sin @ x.T)

    def _adjoint(self, y: Array) -> Array:
        contiguous = self.backend.xp.ascontiguousarray
        return contiguous(y.real.T) @ self._cos - contiguous(y.imag.T) @ self._sin

    def streamed(self, samples: np.ndarray, traces: np.ndarray | None = None) -> Array:
        """`forward` of host `samples`, or of these `traces` of them, which reach the device a block at a time."""
        spectra = self.backend.xp.empty(self.range.shape, self.backend.complex)
        for block in storage.blocks(samples, count=self.domain.shape[0]):
            part = samples[block] if traces is None else storage.rows(samples, traces[block])
            spectra[:, block] = self._forward(self.backend.asarray(part))
        return spectra

    def add_adjoint(self, spectra: Array, samples: np.ndarray) -> None:
        """Adds `adjoint(spectra)` to host `samples`, a block at a time."""
        for block in storage.blocks(samples):
            samples[block] += self.backend.to_host(self._adjoint(spectra[:, block]))


def plane_wave_codes(
    frequencies: np.ndarray, ray_parameters: np.ndarray, shot_x: np.ndarray, origin: float | None = None
) -> np.ndarray:
    """Codes that delay each shot by p x, for each ray parameter p in s/m. Positive p travels towards larger x.

    x counts from `origin`, by default the mean of `shot_x`.
    """
    delays = np.outer(ray_parameters, shot_x - (shot_x.mean() if origin is None else origin))
    return np.exp(-2j * np.pi * frequencies[:, None, None] * delays)


def shot_codes(frequencies: np.ndarray, shots: int) -> np.ndarray:
    """Codes that keep each shot to itself, for shot-profile migration."""
    return np.broadcast_to(np.eye(shots, dtype=np.complex64), (len(frequencies), shots, shots))


class Encoding(Operator):
    """From (frequency, trace) to surface wavefields:

        u(f, wave, x) = sum over traces of codes(f, wave, shot) D(f, trace) sinc(x - position)

    `positions` in metres and `shot` numbers are per trace. Positions may lie between cells.
    """

    def __init__(self, propagator: Propagator, codes: np.ndarray, positions: np.ndarray, shot: np.ndarray) -> None:
        backend, x, nw = propagator.backend, propagator.grid.x, len(propagator.frequencies)
        if codes.ndim != 3 or len(codes) != nw or len(shot) != len(positions):
            raise InputError("codes must be (frequency, wavefield, shot), with a position and a shot for each trace")
        if shot.min() < 0 or shot.max() >= codes.shape[2]:
            raise InputError(f"shot numbers must lie between 0 and {codes.shape[2] - 1}")
        if not (positions.min() >= x.first - x.step and positions.max() <= x.last + x.step):
            raise InputError(
                f"positions from {positions.min():g} to {positions.max():g} m lie off the grid, "
                f"which runs from {x.first:g} to {x.last:g} m"
            )
        surface = Space((nw, codes.shape[1], propagator.width), complex=True)
        super().__init__(backend, Space((nw, len(shot)), complex=True), surface)
        stations, station = np.unique(positions, return_inverse=True)
        cells, weights = sinc_weights(x.index(stations))
        cells, weights = (cells % propagator.width).astype(np.int32)[station], weights.astype(backend.real)[station]
        starts = cells.shape[1] * np.arange(len(shot) + 1, dtype=np.int32)
        matrix = sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape=(len(shot), propagator.width))

        def rows(of: sparse.csr_array) -> SparseRows:
            return SparseRows(*map(backend.asarray, (of.indptr, of.indices, of.data)))

        on_device = backend.xp.asarray(np.ascontiguousarray(codes, backend.complex))
        self._book = Codebook(on_device, backend.asarray(shot), rows(matrix.T.tocsr()), rows(matrix))

    def _forward(self, x: Array) -> Array:
        return self.backend.kernels.encode(self._book, x)

    def _adjoint(self, y: Array) -> Array:
        return self.backend.kernels.decode(self._book, y)


def source_wavefield(propagator: Propagator, codes: np.ndarray, shot_x: np.ndarray) -> Array:
    """Unit sources at `shot_x`, encoded, with the phase of the 2D Green's function.

    With that phase, a zero-phase wavelet images a step in impedance as a zero-phase event.
    """
    encoding = Encoding(propagator, codes, shot_x, np.arange(len(shot_x)))
    return encoding.forward(propagator.backend.xp.full(encoding.domain.shape, -1j, propagator.backend.complex))
