"""From traces to the wavefields that are extrapolated: spectra, then shot or plane-wave encoding."""

import numpy as np
from scipy import sparse

from gpumva.backends import Backend
from gpumva.backends.base import Codebook
from gpumva.core import Array, Axis
from gpumva.core.resampling import sinc_weights
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.oneway.propagator import Propagator
from gpumva.runtime import storage


class Spectrum(Operator):
    """From traces (trace, time) to spectra (frequency, trace).

    Args:
        backend: Where it computes.
        traces: Their number.
        time: Their sampling, in seconds.
        frequencies: In hertz.

    It is a matrix product and not an FFT, so the frequencies need not fit the record's length:

        D(f) = dt sum over t of d(t) exp(-2 pi i f t)
    """

    def __init__(self, backend: Backend, traces: int, time: Axis, frequencies: np.ndarray) -> None:
        super().__init__(backend, Space((traces, time.count)), Space((len(frequencies), traces), complex=True))
        xp = backend.xp
        angle = xp.asarray(2 * np.pi * np.asarray(frequencies, float)[:, None]) * xp.asarray(time.values)
        self._cos, self._sin = (backend.asarray(time.step * part(angle)) for part in (xp.cos, xp.sin))

    def _forward(self, x: Array) -> Array:
        return self._cos @ x.T - 1j * (self._sin @ x.T)

    def _adjoint(self, y: Array) -> Array:
        contiguous = self.backend.xp.ascontiguousarray
        return contiguous(y.real.T) @ self._cos - contiguous(y.imag.T) @ self._sin

    def streamed(self, samples: np.ndarray, traces: np.ndarray | None = None) -> Array:
        """`forward` of host `samples`, or of these `traces` of them, which reach the device a block at a time."""
        spectra = self.backend.xp.empty(self.range.shape, self.backend.complex)

        def work(block: slice) -> None:
            part = samples[block] if traces is None else storage.rows(samples, traces[block])
            spectra[:, block] = self._forward(self.backend.asarray(part))

        self.backend.for_each(work, storage.blocks(samples, count=self.domain.shape[0]))
        return spectra

    def add_adjoint(self, spectra: Array, samples: np.ndarray) -> None:
        """Adds `adjoint(spectra)` to host `samples`, a block at a time."""
        for block in storage.blocks(samples):
            samples[block] += self.backend.to_host(self._adjoint(spectra[:, block]))


def plane_wave_codes(
    frequencies: np.ndarray, ray_parameters: np.ndarray, shot_x: np.ndarray, origin: float | None = None
) -> np.ndarray:
    """Codes (frequency, plane wave, shot) that delay the shots so that they add up to plane waves.

    Args:
        frequencies: In hertz.
        ray_parameters: In s/m. A positive one travels towards larger x. In 3D, rows of x and y.
        shot_x: The shots' positions, in metres. In 3D, rows of x and y.
        origin: The position with no delay, in metres. By default, the mean of `shot_x`.

    Each is exp(-2 pi i f p (x - origin)), as in eq. 4 of Liu and others (2017).
    """
    return delay_codes(frequencies, plane_wave_delays(ray_parameters, shot_x, origin), np.float64)


def plane_wave_delays(ray_parameters: np.ndarray, shot_x: np.ndarray, origin: float | None) -> np.ndarray:
    away = shot_x - (shot_x.mean(axis=0) if origin is None else origin)
    if np.shape(ray_parameters)[1:] != away.shape[1:]:
        raise InputError("ray parameters and shot positions must both be numbers, or in 3D both rows of x and y")
    return np.reshape(ray_parameters, (-1, away[0].size)) @ away.reshape(len(away), -1).T


def delay_codes(frequencies: np.ndarray, delays: np.ndarray, real: type) -> np.ndarray:
    """exp(-2 pi i f delay) for each frequency, at this precision. Whole turns go first, so none of it is lost."""
    parts: np.ndarray = np.empty((len(frequencies), *delays.shape, 2), real)
    for frequency, part in zip(frequencies, parts, strict=True):
        turns = frequency * delays
        angle = (2 * np.pi * (np.rint(turns) - turns)).astype(real)
        part[..., 0], part[..., 1] = np.cos(angle), np.sin(angle)
    return parts.view(np.result_type(real, np.complex64))[..., 0]


def shot_codes(frequencies: np.ndarray, shots: int) -> np.ndarray:
    """Codes (frequency, wavefield, shot) that keep each shot to itself, for shot-profile migration.

    Args:
        frequencies: In hertz.
        shots: Their number.
    """
    return np.broadcast_to(np.eye(shots, dtype=np.complex64), (len(frequencies), shots, shots))


def _spreading(propagator: Propagator, positions: np.ndarray) -> sparse.csr_array:
    """(position, cell): the weights of a sinc along each axis."""
    axes = propagator.grid.lateral
    if positions.shape[1:] != (2,) * (len(axes) - 1):
        raise InputError(f"positions have shape {positions.shape}; give an x for each, or in 3D a row of x and y")
    cells = np.zeros((len(positions), 1), np.int32)
    weights: np.ndarray = np.ones(cells.shape, propagator.backend.real)
    for axis, size, along in zip(axes, propagator.period, np.atleast_2d(positions.T)[::-1], strict=True):
        if not (along.min() >= axis.first - axis.step and along.max() <= axis.last + axis.step):
            raise InputError(
                f"positions from {along.min():g} to {along.max():g} m lie off the grid, "
                f"which runs from {axis.first:g} to {axis.last:g} m"
            )
        stations, station = np.unique(along, return_inverse=True)
        own, taps = sinc_weights(axis.index(stations))
        own, taps = (own % size).astype(np.int32)[station], taps.astype(weights.dtype)[station]
        cells = (size * cells[:, :, None] + own[:, None]).reshape(len(along), -1)
        weights = (weights[:, :, None] * taps[:, None]).reshape(len(along), -1)
    starts = cells.shape[1] * np.arange(len(positions) + 1, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape=(len(positions), propagator.width))


class Encoding(Operator):
    """From spectra (frequency, trace) to surface wavefields (frequency, wavefield, cell).

    Args:
        propagator: It sets the grid, the frequencies and the back end.
        codes: From `shot_codes` or `plane_wave_codes`.
        positions: That of each trace's receiver, in metres. It may lie between cells. In 3D, rows of x and y.
        shot: Each trace's index into the last axis of `codes`.

    The wavefields are those of Liu and others (2017), eq. 4:

        u(f, wave, x) = sum over traces of codes(f, wave, shot) D(f, trace) sinc(x - position)
    """

    def __init__(self, propagator: Propagator, codes: np.ndarray, positions: np.ndarray, shot: np.ndarray) -> None:
        backend, nw = propagator.backend, len(propagator.frequencies)
        if codes.ndim != 3 or len(codes) != nw or len(shot) != len(positions):
            raise InputError("codes must be (frequency, wavefield, shot), with a position and a shot for each trace")
        if shot.min() < 0 or shot.max() >= codes.shape[2]:
            raise InputError(f"shot numbers must lie between 0 and {codes.shape[2] - 1}")
        surface = Space((nw, codes.shape[1], propagator.width), complex=True)
        super().__init__(backend, Space((nw, len(shot)), complex=True), surface)
        matrix = _spreading(propagator, positions)
        on_device = backend.xp.asarray(np.ascontiguousarray(codes, backend.complex))
        self._book = Codebook(on_device, backend.asarray(shot), backend.rows(matrix.T.tocsr()), backend.rows(matrix))

    def _forward(self, x: Array) -> Array:
        return self.backend.kernels.encode(self._book, x)

    def _adjoint(self, y: Array) -> Array:
        return self.backend.kernels.decode(self._book, y)


def source_wavefield(propagator: Propagator, codes: np.ndarray, shot_x: np.ndarray) -> Array:
    """Encoded unit sources (frequency, wavefield, cell), with the phase of the Green's function.

    Args:
        propagator: It sets the grid, the frequencies and the back end.
        codes: From `shot_codes` or `plane_wave_codes`.
        shot_x: The shots' positions, in metres. In 3D, rows of x and y.

    With that phase, a zero-phase wavelet images a step in impedance as a zero-phase event.
    """
    encoding = Encoding(propagator, codes, shot_x, np.arange(len(shot_x)))
    return encoding.forward(propagator.backend.xp.full(encoding.domain.shape, -1j, propagator.backend.complex))
