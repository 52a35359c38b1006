"""`Kernels` through a launcher: allocates, shares out the work, and sums the workers' results."""

import math
from typing import Any

import numpy as np

from gpumva.axes import Array
from gpumva.backends.base import Codebook, Imaging, ResidualShift, Slabs, SparseRows
from gpumva.backends.fft_plan import fft_plan
from gpumva.backends.launcher import Launcher

_STEPPER_LINES = 5  # as in kernels/step.h


class _Sweep:
    """One launch of a kernel of kernels/sweeps.cu."""

    def __init__(self, launcher: Launcher, slabs: Slabs, waves: int, imaging: Imaging | None, histories: int) -> None:
        self.launcher, self.slabs, self.waves = launcher, slabs, waves
        self.imaging = imaging or Imaging()
        self.arguments = {"stacked": imaging.stacked, "lags": imaging.lags} if imaging else {}
        self.nw, self.nz, self.n = len(slabs.cycles), slabs.slowness.shape[0] + 1, slabs.slowness.shape[1]
        lanes = launcher.lanes
        self.groups = -(-waves // lanes)
        floats_each = self.nz * self.n * (2 * histories * lanes + self.imaging.panels(lanes))
        workers = launcher.workers(4 * floats_each)
        # A task for every worker; and the same number for each, where that takes few copies of the gathers.
        enough, even = -(-workers // self.groups), workers // math.gcd(workers, self.groups)
        self.chunks = min(self.nw, even if even <= 4 * enough else enough)
        self.workers = min(workers, self.groups * self.chunks)
        if histories:
            self.arguments["history"] = launcher.zeros((self.workers, histories, self.nz, self.n, 2, lanes))

    def surface(self, *levels: int) -> Array:
        return self.launcher.xp.empty((self.nw, self.waves, *levels, self.n), np.complex64)

    def partial_gathers(self) -> Array:
        if self.imaging.stacked:
            return self.launcher.zeros((self.workers, self.nz, self.imaging.panels(self.waves), self.n))
        return self.launcher.zeros((self.chunks, self.groups, self.nz, self.n, self.launcher.lanes))

    def unpack(self, partial: Array) -> Array:
        total = partial.sum(axis=0) if len(partial) > 1 else partial[0]
        if self.imaging.stacked:
            return self.launcher.xp.ascontiguousarray(total.transpose(1, 0, 2))
        panels = self.launcher.xp.ascontiguousarray(total.transpose(0, 3, 1, 2))
        return panels.reshape(-1, self.nz, self.n)[: self.waves]

    def pack(self, gathers: Array) -> Array:
        if self.imaging.stacked:
            return self.launcher.xp.ascontiguousarray(gathers.transpose(1, 0, 2))
        lanes = self.launcher.lanes
        packed = self.launcher.zeros((self.groups, self.nz, self.n, lanes))
        whole, rest = divmod(self.waves, lanes)
        packed[:whole] = gathers[: whole * lanes].reshape(whole, lanes, self.nz, self.n).transpose(0, 2, 3, 1)
        if rest:
            packed[whole, :, :, :rest] = gathers[-rest:].transpose(1, 2, 0)
        return packed


class CompiledKernels:
    """`Kernels` in single precision, on the launcher's device."""

    def __init__(self, launcher: Launcher) -> None:
        self.launcher = launcher
        self._plans: dict[int, dict[str, Any]] = {}

    def phase_table(self, phase: Array) -> Array:
        xp, n = self.launcher.xp, phase.shape[-1]
        return xp.ascontiguousarray(phase[..., xp.asarray(fft_plan(n).order)] / n)

    def extrapolate(self, slabs: Slabs, surface: Array) -> Array:
        sweep = self._sweep(slabs, surface)
        volume = sweep.surface(sweep.nz)
        self._launch("extrapolate", sweep, 1, surface=surface, volume=volume)
        return volume

    def extrapolate_up(self, slabs: Slabs, volume: Array) -> Array:
        sweep = self._sweep(slabs, volume)
        surface = sweep.surface()
        self._launch("extrapolate_up", sweep, 1, volume=volume, surface=surface)
        return surface

    def redatum(self, slabs: Slabs, surface: Array) -> Array:
        sweep = self._sweep(slabs, surface)
        bottom = sweep.surface()
        self._launch("redatum", sweep, 1, surface=surface, bottom=bottom)
        return bottom

    def migrate(self, slabs: Slabs, imaging: Imaging, source: Array, receiver: Array) -> Array:
        sweep = self._sweep(slabs, source, imaging)
        gathers = sweep.partial_gathers()
        self._launch("migrate", sweep, 2, source=source, receiver=receiver, gathers=gathers)
        return sweep.unpack(gathers)

    def demigrate(self, slabs: Slabs, imaging: Imaging, source: Array, gathers: Array) -> Array:
        sweep = self._sweep(slabs, source, imaging, histories=1)
        receiver = sweep.surface()
        self._launch("demigrate", sweep, 1, source=source, gathers=sweep.pack(gathers), receiver=receiver)
        return receiver

    def scatter(self, slabs: Slabs, imaging: Imaging, source: Array, receiver: Array, change: Array) -> Array:
        sweep = self._sweep(slabs, source, imaging)
        gathers = sweep.partial_gathers()
        self._launch("scatter", sweep, 4, source=source, receiver=receiver, change=change, gathers=gathers)
        return sweep.unpack(gathers)

    def backproject(self, slabs: Slabs, imaging: Imaging, source: Array, receiver: Array, gathers: Array) -> Array:
        sweep = self._sweep(slabs, source, imaging, histories=2)
        change, packed = self.launcher.zeros((sweep.workers, *slabs.slowness.shape)), sweep.pack(gathers)
        self._launch("backproject", sweep, 3, source=source, receiver=receiver, gathers=packed, change=change)
        return change.sum(axis=0)

    def encode(self, book: Codebook, spectra: Array) -> Array:
        surface = self.launcher.xp.empty((*book.codes.shape[:2], len(book.by_cell.starts) - 1), np.complex64)
        self._code("encode", book, book.by_cell, spectra, surface)
        return surface

    def decode(self, book: Codebook, surface: Array) -> Array:
        spectra = self.launcher.xp.zeros((len(book.codes), len(book.shot)), np.complex64)
        self._code("decode", book, book.by_trace, spectra, surface)
        return spectra

    def residual_migration(self, shift: ResidualShift, amount: float, spectrum: Array) -> Array:
        angles, nkz, nkx = spectrum.shape
        kx = self.launcher.zeros((nkx + self.launcher.lanes,))
        kx[:nkx] = shift.kx
        spectrum = self.launcher.xp.ascontiguousarray(spectrum)
        arguments = vars(shift) | {"kx": kx, "angles": angles, "nkz": nkz, "nkx": nkx, "amount": amount}
        self.launcher.launch("residual_migration", self.launcher.workers(), 0, spectrum=spectrum, **arguments)
        return spectrum

    def _sweep(self, slabs: Slabs, field: Array, imaging: Imaging | None = None, histories: int = 0) -> _Sweep:
        return _Sweep(self.launcher, slabs, field.shape[1], imaging, histories)

    def _plan(self, n: int) -> dict[str, Any]:
        if n not in self._plans:
            plan, on_device = fft_plan(n), self.launcher.xp.asarray
            self._plans[n] = {
                "middle_passes": len(plan.passes),
                "plan": on_device(plan.passes),
                "twiddles": on_device(plan.twiddles),
            }
        return self._plans[n]

    def _launch(self, name: str, sweep: _Sweep, lines: int, **arrays: Array) -> None:
        sizes = {key: getattr(sweep, key) for key in ("nw", "nz", "n", "waves", "chunks")}
        arguments = sizes | vars(sweep.slabs) | self._plan(sweep.n) | sweep.arguments | arrays
        work_size = 2 * (_STEPPER_LINES + lines) * sweep.n
        self.launcher.launch(name, sweep.workers, work_size, references=sweep.slabs.phase.shape[1], **arguments)

    def _code(self, name: str, book: Codebook, rows: SparseRows, spectra: Array, surface: Array) -> None:
        (nw, waves, shots), n = book.codes.shape, surface.shape[2]
        sizes = {"nw": nw, "waves": waves, "shots": shots, "traces": len(book.shot), "n": n}
        arrays = {"codes": book.codes, "shot": book.shot, "spectra": spectra, "surface": surface}
        self.launcher.launch(name, min(nw, self.launcher.workers()), 2 * (shots + n), **sizes, **arrays, **vars(rows))
