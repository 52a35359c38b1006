"""Image waves: what a migrated gather or section becomes in another velocity, without going back to the data."""

import math

import numpy as np
from scipy.fft import next_fast_len

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid, reading_at, require_2d
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space

_WIDEST = math.tan(math.radians(60))  # the steps of the implicit scheme are fine enough up to this aperture angle


def _check(domain: str, *velocities: float) -> None:
    if domain not in ("time", "depth"):
        raise InputError(f'the domain is {domain!r}, but must be "time" or "depth"')
    if not all(0 < velocity < math.inf for velocity in velocities):
        raise InputError(f"velocities must be positive and finite, not {velocities}")


class GatherContinuation(Operator):
    """From offset gathers (offset, time or depth, x) migrated in one velocity to those of another.

    Args:
        backend: Where it computes.
        grid: Two-way time in seconds or depth in metres, as its `z`, and positions in metres.
        offsets: The full offsets, in metres.
        start: The velocity that the gathers were migrated in, in m/s.
        end: The velocity to continue them to, in m/s.
        domain: "time" or "depth".
        scheme: "exact" reads each trace along the characteristics. "implicit" is the finite differences of
            eq. 31, which disperse an event unless it has tens of samples to a period.
        steps: Of the implicit scheme. By default an event moves one sample at most in each (eq. 36).

    It solves eqs. 22 and 27 of Schleicher, Costa and Novais, whose characteristics are eqs. 19 and 23:

        time    dp/dv = - h^2 / (v^3 t) dp/dt           h the full offset
        depth   dp/dv = - (h^2 + z^2) / (v z) dp/dz     h half of it
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        offsets: np.ndarray,
        start: float,
        end: float,
        domain: str = "time",
        scheme: str = "exact",
        steps: int | None = None,
    ) -> None:
        _check(domain, start, end)
        if scheme not in ("exact", "implicit") or (steps is not None and steps < 1):
            raise InputError(f'the scheme must be "exact" or "implicit", in one step or more; got {scheme!r}, {steps}')
        space, axis = Space((len(offsets), *grid.shape)), grid.z
        super().__init__(backend, space, space)
        h = np.abs(np.asarray(offsets, float))[:, None] / (1 if domain == "time" else 2)
        self._matrix, self.steps = None, 0
        if scheme == "exact":
            here = axis.values**2
            there = (
                here + h**2 * (end**-2 - start**-2) if domain == "time" else (here + h**2) * (start / end) ** 2 - h**2
            )
            index = np.where(there >= 0, axis.index(np.sqrt(there.clip(0))), np.nan)
            self._matrix = backend.csr(reading_at(index, axis.count))
            return
        at = axis.values.clip(axis.step / 2)
        # The velocity enters through 1 / v^2 or log v alone, and steps are even in that.
        if domain == "time":
            profile, whole = axis.step / at + 0 * h, h**2 * (start**-2 - end**-2) / (2 * axis.step**2)
            considered = h <= _WIDEST * min(start, end) * at
        else:
            profile, whole = (h**2 + at**2) / at / axis.step, math.log(end / start) + 0 * h
            considered = h <= _WIDEST * at
        considered[:, -1] = True
        self.steps = steps or max(1, math.ceil((np.abs(whole) * profile)[considered].max()))
        self._rates = backend.asarray(np.repeat(whole / (4 * self.steps), self.steps, axis=1))
        self._profile = backend.asarray(profile)

    def _forward(self, x: Array) -> Array:
        flat = x.reshape(*x.shape[:2], -1)
        if self._matrix is None:
            return self.backend.kernels.continue_gathers(self._rates, self._profile, flat).reshape(x.shape)
        return self.backend.multiply(self._matrix, flat.reshape(-1, flat.shape[2])).reshape(x.shape)

    def _adjoint(self, y: Array) -> Array:
        flat = y.reshape(*y.shape[:2], -1)
        if self._matrix is None:  # the difference is antisymmetric, so this is the way back, between weights
            weights = self._profile[:, :, None]
            back = self.backend.kernels.continue_gathers(-self._rates, self._profile, flat * weights)
            return (back / weights).reshape(y.shape)
        return self.backend.multiply(self._matrix.T, flat.reshape(-1, flat.shape[2])).reshape(y.shape)


class Remigration(Operator):
    """From a zero-offset section (time or depth, x) migrated in one velocity to that of another.

    Args:
        backend: Where it computes.
        grid: Two-way time in seconds or depth in metres, as its `z`, and positions in metres.
        start: The velocity that the section was migrated in, in m/s: a number, or (vertical v, horizontal u)
            for an elliptically anisotropic medium.
        end: The velocity to remigrate it to, in the same form.
        domain: "time" or "depth".

    It solves the kinematics of the image-wave equations of Schleicher, Costa and Novais in one step of any
    size. Every plane wave keeps its wavenumber kx and its frequency in the data:

        depth   v^2 kz^2 + u^2 kx^2      (eq. 5; eq. 16 at fixed u / v, 17 at fixed v, 18 at fixed u)
        time    4 w^2 + u^2 kx^2         (eqs. 6 and 15)
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        start: float | tuple[float, float],
        end: float | tuple[float, float],
        domain: str = "depth",
    ) -> None:
        (v0, u0), (v, u) = (np.broadcast_to(velocity, 2).astype(float).tolist() for velocity in (start, end))
        _check(domain, v0, u0, v, u)
        require_2d("Remigration", grid)
        super().__init__(backend, Space(grid.shape), Space(grid.shape))
        v0, v = (v0, v) if domain == "depth" else (2.0, 2.0)
        z = grid.z
        nz = next_fast_len(math.ceil(2.5 * max(1, v / v0) * (z.count + abs(z.first) / z.step)))
        nx = next_fast_len(2 * grid.x.count)
        self._size = nz, nx
        self._kz = kz = Axis((nz + 1) // 2, 2 * np.pi / (nz * z.step))
        kx = 2 * np.pi * np.fft.fftfreq(nx, grid.x.step)[:, None]
        squared = (v**2 * kz.values**2 + (u**2 - u0**2) * kx**2) / v0**2
        before = np.sqrt(squared.clip(0))
        live = (squared > 0) & (before <= kz.last) & (kz.values > 0)
        self._matrix = backend.csr(reading_at(np.where(live, kz.index(before), np.nan), kz.count))
        # The spectrum is interpolated with the middle of the section as origin, about which it is smoothest.
        middle = (z.first + z.last) / 2
        self._centre = backend.asarray(np.exp(1j * kz.values * (middle - z.first)))
        jacobian = (v / v0) ** 2 * kz.values / np.maximum(before, 0.3 * kz.values * v / v0 + 1e-30)
        self._factor = backend.asarray(2 * jacobian * np.exp(1j * (kz.values * z.first - before * middle)))

    def _spectrum(self, section: Array) -> Array:
        return self.backend.fft.fft2(section.T, self._size[::-1])[:, : self._kz.count]

    def _section(self, spectrum: Array) -> Array:
        nz, nx = self.domain.shape
        return self.backend.asarray(self.backend.fft.ifft2(spectrum, self._size[::-1])[:nx, :nz].real.T)

    def _forward(self, x: Array) -> Array:
        moved = self.backend.multiply(self._matrix, (self._spectrum(x) * self._centre).ravel())
        return self._section(moved.reshape(self._factor.shape) * self._factor)

    def _adjoint(self, y: Array) -> Array:
        moved = self.backend.multiply(self._matrix.T, (self._spectrum(y) * self._factor.conj()).ravel())
        return self._section(moved.reshape(self._factor.shape) * self._centre.conj())
