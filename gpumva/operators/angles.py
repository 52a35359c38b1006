"""Angle gathers: the transform from subsurface offset, and residual migration."""

import numpy as np
from scipy import sparse
from scipy.fft import next_fast_len

from gpumva.backends import Backend
from gpumva.backends.base import ResidualShift
from gpumva.core import Array, Grid, ramp
from gpumva.errors import InputError
from gpumva.operators.base import Map, Operator, Space

_SHIFTS = ("migration", "moveout")
_NONE, _FULL = 0.1, 0.3  # the taper in cos^2(dip) - sin^2(angle), which is zero where the shifts are singular


def _each_wavenumber(backend: Backend, matrices: np.ndarray) -> Map:
    """The product of `matrices` (kz, row, column) with a spectrum (kz, column, x).

    Real ones take half of the arithmetic. On a GPU they avoid cuBLAS too, which a graph cannot hold.
    """
    if np.iscomplexobj(matrices):
        whole = backend.asarray(matrices)
        return lambda spectrum: whole @ spectrum
    if backend.xp is np:
        whole = backend.asarray(matrices)
        return lambda spectrum: (whole @ spectrum.view(backend.real)).view(backend.complex)
    rows = backend.rows(sparse.block_diag(matrices, "csr"))

    def product(spectrum: Array) -> Array:
        parts = spectrum.view(backend.real).reshape(1, -1, 2 * spectrum.shape[2])
        return backend.kernels.multiply_rows(rows, parts).reshape(*matrices.shape[:2], -1).view(backend.complex)

    return product


class AngleTransform(Operator):
    """From subsurface-offset gathers (offset, z, x) to angle gathers (angle, z, x).

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres.
        lags: The largest subsurface half-offset, in cells. The gathers run from -lags to lags.
        angles: The aperture angles, in radians.
        reciprocal: Average each angle with its negative, which reciprocity makes equal. That completes
            the gathers of an off-end spread.

    It is a slant stack along kz, without the wavenumbers that the offsets alias:

        R(angle, z, x) = sum over h of taper(h) I(h, z - h tan(angle), x)

    These are the gathers of Biondi, "Automatic wave-equation migration velocity analysis".
    """

    def __init__(self, backend: Backend, grid: Grid, lags: int, angles: np.ndarray, reciprocal: bool = False) -> None:
        super().__init__(backend, Space((2 * lags + 1, *grid.shape)), Space((len(angles), *grid.shape)))
        h, tangent = grid.x.step * np.arange(-lags, lags + 1), np.tan(angles)
        reach = h[-1] + grid.x.step
        self._length = next_fast_len(grid.z.count + int(reach * np.abs(tangent).max() / grid.z.step) + 1, real=True)
        kz = 2 * np.pi * np.fft.rfftfreq(self._length, grid.z.step)
        kh, nyquist = (kz[:, None] * tangent)[:, :, None], np.pi / grid.x.step
        shift = np.cos(kh * h) if reciprocal else np.exp(-1j * kh * h)
        matrix = shift * ramp(np.abs(h), reach, 0.7 * reach) * ramp(np.abs(kh), 1.1 * nyquist, 0.8 * nyquist)
        if self._length % 2 == 0:
            matrix[-1] = matrix[-1].real
        self._matrix, self._adjoint_matrix = (_each_wavenumber(backend, m) for m in (matrix, matrix.conj().mT))

    def _mix(self, product: Map, panels: Array) -> Array:
        xp, fft = self.backend.xp, self.backend.fft
        spectrum = self.backend.asarray(fft.rfft(panels.transpose(1, 0, 2), self._length, axis=0))
        mixed = fft.irfft(product(spectrum), self._length, axis=0)
        return xp.ascontiguousarray(mixed[: panels.shape[1]].transpose(1, 0, 2))

    def _forward(self, x: Array) -> Array:
        return self._mix(self._matrix, x)

    def _adjoint(self, y: Array) -> Array:
        return self._mix(self._adjoint_matrix, y)


class _WavenumberShift(Operator):
    """kernels/residual.cu between FFTs, on (angle, z, x) gathers padded so that little wraps round."""

    def __init__(self, backend: Backend, grid: Grid, angles: np.ndarray, shift: str, amount: float | None) -> None:
        if shift not in _SHIFTS:
            raise InputError(f"unknown shift {shift!r}; choose one of {', '.join(_SHIFTS)}")
        space = Space((len(angles), *grid.shape))
        super().__init__(backend, space, space)
        farthest = abs(amount or 0) / _FULL
        self._shape = tuple(next_fast_len(a.count + 8 + int(farthest / a.step), real=True) for a in (grid.z, grid.x))
        kz = 2 * np.pi * np.fft.fftfreq(self._shape[0], grid.z.step)
        if len(kz) % 2 == 0:
            kz[len(kz) // 2] = 0  # its own negative: any other phase would not keep the gathers real
        kx = 2 * np.pi * np.fft.rfftfreq(self._shape[1], grid.x.step)
        sines, kz, kx = map(backend.asarray, (np.sin(angles), kz, kx))
        self._shift = ResidualShift(sines, kz, kx, _SHIFTS.index(shift), amount is not None, _NONE, _FULL)
        self._amount = 1.0 if amount is None else amount

    def _cropped(self, spectra: Array) -> Array:
        nz, nx = self.domain.shape[1:]
        return self.backend.xp.ascontiguousarray(self.backend.fft.irfft2(spectra, self._shape)[..., :nz, :nx])

    def _apply(self, amount: float, gathers: Array) -> Array:
        spectra = self.backend.fft.rfft2(gathers, self._shape)
        return self._cropped(self.backend.kernels.residual_migration(self._shift, amount, spectra))

    def _forward(self, x: Array) -> Array:
        return self._apply(self._amount, x)

    def _adjoint(self, y: Array) -> Array:
        return self._apply(-self._amount, y)


class ResidualMigration(_WavenumberShift):
    """Residual migration of angle gathers (angle, z, x) by a finite, uniform error.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres.
        angles: The aperture angles, in radians.
        delta_rho: (true slowness - migration slowness) / true slowness.
        depth: That of the events for which it is exact, in metres.
        shift: "migration", or "moveout" to leave zero angle where it is.

    It is Biondi's eq. A-4, with the shifts of kernels/residual.cu:

        R' = FFT^-1 { exp(i delta_rho depth shift(kz, kx, angle)) FFT R }
    """

    def __init__(
        self, backend: Backend, grid: Grid, angles: np.ndarray, delta_rho: float, depth: float, shift: str = "migration"
    ) -> None:
        super().__init__(backend, grid, angles, shift, float(delta_rho * depth))


class TrialMigrations(_WavenumberShift):
    """`ResidualMigration` of `images` (image, z, x) at zero angle, for each of the `lifts`: delta_rho times depth."""

    def __init__(self, backend: Backend, grid: Grid, images: int, lifts: np.ndarray) -> None:
        super().__init__(backend, grid, np.zeros(1), "migration", float(np.abs(lifts).max()))
        self.domain, self.range = Space((images, *grid.shape)), Space((len(lifts), images, *grid.shape))
        shape, shift = (1, self._shape[0], self._shape[1] // 2 + 1), backend.kernels.residual_migration
        phases = [shift(self._shift, float(lift), backend.xp.ones(shape, backend.complex)) for lift in lifts]
        self._phases = backend.asarray(backend.xp.stack(phases))

    def _forward(self, x: Array) -> Array:
        return self._cropped(self._phases * self.backend.fft.rfft2(x, self._shape))

    def _adjoint(self, y: Array) -> Array:
        return self._cropped((self._phases.conj() * self.backend.fft.rfft2(y, self._shape)).sum(axis=0))


class DifferentialMigration(_WavenumberShift):
    """The operator K: the change of angle gathers (angle, z, x) for a small error that varies in space.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres.
        angles: The aperture angles, in radians.
        delta_rho: The relative error of slowness: a number, or (z, x).
        shift: "migration", or "moveout" to leave zero angle where it is.

    It is Biondi's eq. A-7, or A-8 for "moveout", with the depth factor of A-1:

        K R = delta_rho(z, x) z FFT^-1 { i shift(kz, kx, angle) FFT R }
    """

    def __init__(
        self, backend: Backend, grid: Grid, angles: np.ndarray, delta_rho: Array = 1.0, shift: str = "migration"
    ) -> None:
        super().__init__(backend, grid, angles, shift, None)
        self._scale = backend.asarray(grid.z.values[:, None]) * backend.asarray(delta_rho * 1.0)

    def _forward(self, x: Array) -> Array:
        return self._scale * super()._forward(x)

    def _adjoint(self, y: Array) -> Array:
        return super()._adjoint(self._scale * y)


class ImagePerturbation(Operator):
    """The operator M: from a relative error of slowness (z, x) to the change of the angle gathers.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres.
        angles: The aperture angles, in radians.
        gathers: The angle gathers R, (angle, z, x).
        shift: "migration", or "moveout" to leave zero angle where it is.

    It is Biondi's eq. 5: M[R] delta_rho = K[delta_rho] R.
    """

    def __init__(
        self, backend: Backend, grid: Grid, angles: np.ndarray, gathers: Array, shift: str = "migration"
    ) -> None:
        unit = DifferentialMigration(backend, grid, angles, shift=shift)
        super().__init__(backend, Space(grid.shape), unit.range)
        self._response = unit.forward(gathers)

    def _forward(self, x: Array) -> Array:
        return self._response * x

    def _adjoint(self, y: Array) -> Array:
        return (self._response * y).sum(axis=0)
